"""Reruns and answers by name, through a real server."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from aradmm import Client, Program
from benchmarks import resolve_cases
from solvers import solve
from tests.harness import Service, until
from tests.samples import ENDLESS, TINY, regression

PLAN = """Maximize
 profit: 3 chairs + 5 tables - waste
Subject To
 wood: chairs + 2 tables <= 14
 hours: 3 chairs + tables <= 18
 order: chairs + waste >= 1
Bounds
 tables <= 10
End
"""
INLINE = {"type": "quadratic_program", "model": {"text": PLAN}}


def try_rerun(api, job_id, headers=None, **body):
    headers = {"Prefer": "wait=30"} | (headers or {})
    return api.post(f"/v1/jobs/{job_id}/rerun", json=body, headers=headers)


def rerun(api, job_id, **changes):
    response = try_rerun(api, job_id, changes=changes)
    assert response.status_code == 200, response.text
    return response.json()["result"] | {"id": response.json()["id"]}


def table(api, job_id, name):
    rows = csv.DictReader(io.StringIO(api.get(f"/v1/jobs/{job_id}/result/{name}.csv").text))
    return {row.pop("name"): {k: float(x) if x else None for k, x in row.items()} for row in rows}


@pytest.mark.parametrize("is_inline", [True, False])
def test_a_price_is_what_a_change_by_name_then_earns(api, is_inline):
    model = INLINE["model"] if is_inline else {"dataset": api.upload(PLAN.encode())["id"]}
    first = api.solve(INLINE | {"model": model})
    rows, variables = table(api, first["id"], "rows"), table(api, first["id"], "variables")
    wood = {"value": 14, "lower": None, "upper": 14, "slack": 0, "price": 2.4}
    assert rows["wood"] == pytest.approx(wood, abs=1e-6)
    assert (rows["order"]["slack"], rows["order"]["price"]) == pytest.approx((3.4, 0))
    assert variables["waste"] == {"value": 0, "lower": 0, "upper": None, "reduced_cost": -1}

    second = rerun(api, first["id"], upper={"wood": 15})
    assert second["objective"] == pytest.approx(first["objective"] + 2.4)
    third = rerun(api, second["id"], x_lower={"waste": 1})
    assert third["objective"] == pytest.approx(second["objective"] - 1)
    assert table(api, third["id"], "rows")["wood"]["upper"] == 15
    assert rerun(api, first["id"])["objective"] == pytest.approx(first["objective"])


def test_a_step_after_an_infeasible_one_works(api):
    first = api.solve(INLINE)
    impossible = rerun(api, first["id"], x_lower={"chairs": 100})
    assert impossible["status"] == "infeasible"
    assert api.get(f"/v1/jobs/{impossible['id']}/result/rows.csv").status_code == 409
    mended = rerun(api, impossible["id"], x_lower={"chairs": 0})
    assert mended["objective"] == pytest.approx(first["objective"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"upper": {"wodo": 1}}, "wodo"),
        ({"upper": {"wood": "much"}}, "upper"),
        ({"upper": [1, 2]}, "3 rows"),
        ({"q": {"chairs": None}}, "q"),
        ({"uper": 1}, "uper"),
        ({"model.text": ""}, "model.text"),
        ({"model": {"text": "Maximize"}}, "model.text"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(api, changes, cause):
    response = try_rerun(api, api.submit(INLINE), changes=changes)
    assert response.status_code == 422
    assert cause in response.text


def test_a_name_in_a_table_stays_text(api):
    text = "NAME\nROWS\n N c\n G =1+1\nCOLUMNS\n @x c 1 =1+1 1\nRHS\n r =1+1 2\nENDATA\n"
    job = api.solve(INLINE | {"model": {"text": text}})["id"]
    assert [*table(api, job, "rows"), *table(api, job, "variables")] == ["'=1+1", "'@x"]


def test_a_retry_makes_one_job_and_an_unfinished_job_can_be_rerun(api):
    job, key = api.submit(TINY), {"Idempotency-Key": "step 1"}
    made = [try_rerun(api, job, key, changes={"l1": 0.3}).json() for _ in range(2)]
    assert made[0]["id"] == made[1]["id"]
    assert made[0]["result"]["objective"] == pytest.approx(solve(TINY | {"l1": 0.3}).objective)
    assert try_rerun(api, job, key, changes={"l1": 0.4}).status_code == 422


def test_a_large_inline_request_outlasts_the_job_that_brought_it(api):
    X, y = regression(rows=3000, columns=8)
    problem = TINY | {"data": {"X": X.tolist(), "y": y.tolist()}}
    first = api.solve(problem)["id"]
    second = rerun(api, first, l1=30)["id"]
    api.delete(f"/v1/jobs/{first}")
    expected = solve(problem | {"l1": 30, "l2": 5}).objective
    assert rerun(api, second, l2=5)["objective"] == pytest.approx(expected)
    study = api.post(f"/v1/jobs/{second}/compare", headers={"Prefer": "wait=30"}).json()
    assert {run["state"] for run in study["runs"]} == {"finished"}


def test_the_clients_own_uploads_are_kept_unless_it_says_otherwise(server):
    X, y = regression(rows=3000, columns=8)
    client, problem = Client(server.url), TINY | {"data": {"X": X, "y": y}}
    job = client.solve(problem).job
    assert job.rerun({"l1": 30}).objective == pytest.approx(solve(problem | {"l1": 30}).objective)
    assert job.compare(["aradmm", "vanilla"])["state"] == "finished"
    dropped = client.solve(problem, keep=False).id
    response = try_rerun(server.api, dropped)
    assert response.status_code == 404 and "keep" in response.text


def test_a_term_is_changed_by_its_name(server):
    terms = [{"name": "near", "function": "l2", "b": [3, 4]}, {"function": "box", "upper": 0}]
    program = Program({"type": "composite", "q": [0, 0], "terms": terms}, Client(server.url))
    assert program.solve().objective == pytest.approx(5, 1e-4)
    assert program.solve(terms={"near": {"b": [5, 12]}}).objective == pytest.approx(13, 1e-4)


@pytest.fixture(params=["in this process", "on a server"])
def program(request, server):
    return Program(INLINE, Client(server.url) if "server" in request.param else None)


def test_a_new_file_drops_the_changes_to_the_old_one(program):
    program.solve(upper={"wood": 15})
    other = {"text": PLAN.replace("<= 14", "<= 10").replace("<= 18", "<= 30")}
    assert program.solve(model=other).objective == pytest.approx(30)


def test_a_files_sense_can_be_changed_both_ways(program):
    program.solve(x_upper={"waste": 2})
    assert program.solve(maximize=False).objective == pytest.approx(-2)
    assert program.solve(maximize=True).objective == pytest.approx(37.2)


def test_a_series_is_read_by_its_labels(program):
    limits = pd.Series({"order": np.inf, "hours": 18.0, "wood": 15.0})
    assert program.solve(upper=limits).objective == pytest.approx(39.6)


def test_a_file_of_another_size_loses_its_names(api):
    resized = rerun(api, api.submit(INLINE), A=[[1, 1, 1]], upper=5, lower=None)
    assert list(table(api, resized["id"], "rows")) == ["0"]
    assert list(table(api, resized["id"], "variables")) == ["chairs", "tables", "waste"]


def test_a_change_that_a_batch_would_hide_is_refused(api):
    job = api.submit(INLINE | {"batch": {"x_upper": [[1, 1, 1], [2, 2, 2]]}})
    assert "change it in `batch`" in try_rerun(api, job, changes={"x_upper": 5}).text


def test_a_folds_rerun_holds_out_the_same_rows(server):
    X, y = regression()
    problem = TINY | {"data": {"X": X.tolist(), "y": y.tolist()}}
    body = {"problem": problem, "vary": {"problem.l1": [1]}, "folds": 2}
    study = server.api.post("/v1/studies", json=body, headers={"Prefer": "wait=30"}).json()
    run = study["runs"][1]
    again = rerun(server.api, run["job"])
    assert again["objective"] == pytest.approx(run["result"]["objective"], 1e-4)


def steps_agree(program, sequence, problem, count):
    result = None
    for _ in range(count):
        changes = sequence.send(result.solution["x"]) if result else {}
        problem = problem | changes
        result = program.solve(**changes)
        assert result.objective == pytest.approx(solve(problem).objective, 1e-4, 1e-6)
        yield result


def test_a_controllers_step_is_one_request(server):
    client, sequence = (
        Client(server.url),
        resolve_cases.quadratic_sequences()["A controller of 64 variables"],
    )
    problem = next(sequence)
    steps = steps_agree(Program(problem, client), sequence, problem, 6)
    next(steps)
    requests = []
    client._transport.http.event_hooks["request"].append(requests.append)
    assert [one.solved_by for one in steps] == ["active_set"] * 5
    assert len(requests) == 5


@pytest.mark.slow
def test_a_chain_goes_on_after_its_solver_is_killed_and_its_service_restarts(tmp_path):
    with Service(tmp_path, workers=1) as service:
        step = rerun(service.api, service.api.submit(INLINE), upper={"wood": 15})
        body = {
            "changes": {"upper": {"wood": 1e6, "hours": 1e6}},
            "solver": ENDLESS | {"penalty": 1e9},
        }
        endless = try_rerun(service.api, step["id"], {"Prefer": ""}, **body).json()["id"]
        until(lambda: service.api.iteration(endless))
        service.kill("solver")
        reached = service.api.iteration(endless)
        until(lambda: service.api.iteration(endless) > reached)
        service.api.post(f"/v1/jobs/{endless}/cancel")
        step = rerun(service.api, step["id"], upper={"hours": 19})
    with Service(tmp_path, workers=1) as service:
        step = rerun(service.api, step["id"], q={"chairs": 4})
    assert np.allclose(step["solution"]["x"], [4.6, 5.2, 0])
