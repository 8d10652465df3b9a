"""Jobs through a real server: submitting, following, controlling and downloading."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from celery import Celery
from PIL import Image

from solvers import solve
from tests.harness import until
from tests.samples import EDGE_CASES, ENDLESS, TINY, regression, saved, slow_problem
from worker.running.solver_process import is_traced


@pytest.mark.parametrize("case", EDGE_CASES, ids=lambda case: case["name"])
def test_edge_case(api, case):
    expect = case["expect"]
    if "refused_naming" in expect:
        response = api.try_submit(case["problem"])
        assert response.status_code == 422
        assert expect["refused_naming"] in response.json()["detail"]
        return
    result = api.solve(case["problem"])
    assert result["status"] == expect["status"]
    if "objective" in expect:
        assert result["objective"] == pytest.approx(expect["objective"], rel=1e-6, abs=1e-6)
    for name, values in expect.get("solution", {}).items():
        np.testing.assert_allclose(result["solution"][name], values, atol=1e-4, rtol=0)


def test_every_example_runs_with_every_method(api):
    methods = [method["example"] for method in api.read("/v1/methods")["methods"]]
    problems = api.read("/v1/problems")["problems"]
    assert (len(methods), len(problems)) == (9, 10)
    for problem in problems:
        assert problem["formula"] and "type" in problem["schema"]["properties"]
        results = [api.solve(problem["example"], **method) for method in methods]
        assert results[0]["status"] == "converged"
        for method, result in zip(methods, results, strict=True):
            if (method.get("method"), problem["example"]["type"]) == ("sra", "composite"):
                assert result["status"] == "max_iterations"  # This baseline's τ never settles.
                continue
            assert result["objective"] == pytest.approx(results[0]["objective"], rel=1e-2)


def test_the_catalogue_names_the_variants_of_a_method(api):
    methods = {one["name"]: one["description"] for one in api.read("/v1/methods")["methods"]}
    assert "Programs and TV restoration" in methods["aradmm_plus"]


def test_waiting_and_location(api):
    response = api.post(
        "/v1/jobs", json={"problem": TINY, "name": "é"}, headers={"Prefer": "wait=60"}
    )
    assert response.status_code == 200
    job = api.read(response.headers["Location"])
    assert (job["name"], job["state"], job["attempts"]) == ("é", "finished", 1)
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert job["progress"]["iteration"] == sum(stage["steps"] for stage in job["stages"])
    assert "solution" not in job["result"]


def changed(**fields):
    return json.dumps({"problem": TINY | fields})


@pytest.mark.parametrize(
    ("body", "word"),
    [
        (changed(l1=-1), "problem.l1"),
        (changed(l1=float("nan")), "problem.l1"),
        (changed(l1=1e101), "equal to 1e+100"),
        (changed(l1="1"), "problem.l1"),
        (changed(lambda_=1), "problem.lambda_: unknown field"),
        (changed(type="lasso"), "elastic_net"),
        (changed(data={"X": [[1, 2], [3]], "y": [1, 2]}), "differ in length"),
        (changed(data={"X": [[1], [None]], "y": [1, 2]}), "row 1, column 0"),
        (changed(data={"X": [[1], [float("nan")]], "y": [1, 2]}), "NaN"),
        (changed(data={"X": [[1], ["\ud800"]], "y": [1, 2]}), "not a number"),
        (changed(data={"X": [[1], [10**400]], "y": [1, 2]}), "finite"),
        (changed(data={"X": [], "y": []}), "data.X"),
        (
            changed(
                data={"X": {"shape": [1, 1], "rows": [1], "cols": [0], "values": [1]}, "y": [1]}
            ),
            "rows",
        ),
        (changed(sample_weight=[1, 1, 1, 1, 1, -1]), "sample_weight"),
        (changed(penalty_factors=[1]), "penalty_factors"),
        (json.dumps({"problem": TINY, "name": "\ud800"}), "name"),
        (json.dumps({"problem": TINY, "solver": {"method": "newton"}}), "solver.method"),
        ('{"problem": ', "not valid JSON"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_input_is_refused_with_its_cause(api, body, word):
    response = api.post("/v1/jobs", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code == 422
    assert response.headers["content-type"] == "application/problem+json"
    assert word in response.json()["detail"]


def test_unknown_ids(api):
    for response in (
        api.get("/v1/jobs/nothing/result"),
        api.delete("/v1/datasets/nothing"),
        api.try_submit(TINY | {"data": {"dataset": "nothing"}}),
        api.try_submit(TINY, warm_start="nothing"),
    ):
        assert response.status_code == 404
        assert "nothing" in response.json()["detail"]


def test_a_job_that_cannot_fit_is_refused_with_the_estimate(api):
    X = {"shape": [300_000, 2], "rows": [0], "cols": [0], "values": [1]}
    problem = {"type": "kernel_svm", "data": {"X": X, "y": [0, 1] * 150_000}}
    response = api.try_submit(problem, method="aradmm")
    assert response.status_code == 422
    assert "1.8e+03 GB of memory" in response.json()["detail"]


def test_a_fault_that_only_the_worker_can_find_fails_the_job(api):
    data = {"X": [[1, 2], [2, 1]], "y": [0, 1]}
    job = api.wait(api.submit({"type": "kernel_svm", "data": data, "kernel": "precomputed"}))
    assert job["state"] == "failed" and "semidefinite" in job["error"]["detail"]
    assert api.get(f"/v1/jobs/{job['id']}/result").status_code == 409


def test_listing_is_newest_first_and_paged(api):
    ids = [api.solve(TINY)["id"] for _ in range(3)]
    first = api.read("/v1/jobs", limit=2, state="finished")
    second = api.read("/v1/jobs", limit=1, state="finished", cursor=first["next"])
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert not {job["id"] for job in api.read("/v1/jobs", state="queued")["jobs"]} & set(ids)


def test_a_running_job_is_traced_and_keeps_its_answer_when_cancelled(api):
    problem, image = slow_problem(api)
    job_id = api.submit(problem, **ENDLESS)
    until(lambda: api.iteration(job_id) > 20)
    trace = api.read(f"/v1/jobs/{job_id}/trace", after=5)
    assert trace["iteration"][:3] == [6, 7, 8]
    assert len({len(column) for column in trace.values()}) == 1
    assert api.get(f"/v1/jobs/{job_id}/result").status_code == 409
    api.post(f"/v1/jobs/{job_id}/cancel")
    result = api.result(job_id)
    assert api.job(job_id)["state"] == result["status"] == "cancelled"
    assert np.shape(result["solution"]["image"]) == image.shape and result["gap"] > 0


def test_time_limit(api):
    result = api.solve(slow_problem(api)[0], **ENDLESS, time_limit=0.5)
    assert result["status"] == "time_limit" and result["objective"] > 0


@pytest.mark.parametrize("status", ["time_limit", "cancelled"])
def test_a_long_factorisation_is_interrupted(api, status):
    X = np.random.default_rng(0).normal(size=(14_000, 2))
    data = {"dataset": api.upload(saved(np.savez, X=X, y=np.sign(X[:, 0])))["id"]}
    limit = {"time_limit": 0.2} if status == "time_limit" else {}
    job_id = api.submit({"type": "kernel_svm", "data": data}, method="aradmm", **limit)
    if not limit:
        until(lambda: api.job(job_id)["started_at"])
        api.post(f"/v1/jobs/{job_id}/cancel")
    result = api.result(job_id)
    assert (result["status"], result["iterations"], result["solution"]) == (status, 0, {})


def events(api, job_id, **headers):
    text = api.get(f"/v1/jobs/{job_id}/events", headers=headers).text
    return [
        dict(line.split(": ", 1) for line in event.splitlines())
        for event in text.strip().split("\n\n")
    ]


def test_events_follow_a_job_and_resume(api):
    job_id = api.submit(slow_problem(api)[0], **ENDLESS | {"max_iterations": 400})
    whole = events(api, job_id)
    assert [int(event["id"]) for event in whole if "id" in event] == list(range(1, 401))
    assert json.loads(whole[-1]["data"])["state"] == "finished"
    assert [e.get("id") for e in events(api, job_id, **{"Last-Event-ID": "398"})] == [
        "399",
        "400",
        None,
    ]


def test_a_long_trace_is_bounded():
    assert all(map(is_traced, range(1, 20_001)))
    assert sum(map(is_traced, range(1, 10**6))) < 27_000


def test_concurrent_retries_make_one_job(api):
    def post(problem):
        return api.post("/v1/jobs", json={"problem": problem}, headers={"Idempotency-Key": "k"})

    X, y = regression(600)
    problem = TINY | {"data": {"X": X.tolist(), "y": y.tolist()}}
    with ThreadPoolExecutor(8) as pool:
        (job_id,) = {response.json()["id"] for response in pool.map(post, [problem] * 16)}
    assert api.result(job_id)["objective"] == pytest.approx(solve(problem).objective)
    assert api.job(job_id)["attempts"] == 1
    assert post(TINY).status_code == 422


def test_deleting_spares_waiting_jobs_and_frees_the_space(server, api):
    def stored():
        """By job and by dataset, as an earlier job's trace may move into its folder meanwhile."""
        root = server.settings["data_dir"]
        return {p.relative_to(root).parts[:2] for p in root.glob("[dj]*/**/*") if p.is_file()}

    before = stored()
    problem, _ = slow_problem(api, 30)
    blocker = api.submit(problem, **ENDLESS)
    follower = api.submit(problem, warm_start=blocker)
    assert api.delete(f"/v1/datasets/{problem['image']['dataset']}").status_code == 204
    assert api.job(follower)["state"] == "queued"
    assert api.delete(f"/v1/jobs/{blocker}").status_code == 204
    assert api.result(follower)["status"] == "converged"
    api.delete(f"/v1/jobs/{follower}")
    assert api.get(f"/v1/jobs/{follower}/trace").status_code == 404
    until(lambda: stored() <= before)


def test_warm_start(api):
    first = api.solve(TINY)
    assert api.solve(TINY | {"l1": 0.6}, warm_start=first["id"])["polish_steps"] == 1
    other = TINY | {"data": {"X": [[1], [2]], "y": [1, 2]}}
    assert "same type and size" in api.try_submit(other, warm_start=first["id"]).json()["detail"]


def test_downloads(api):
    problem, image = slow_problem(api, 330)
    result = api.solve(problem, max_iterations=3)
    link, base = result["solution"]["image"], f"/v1/jobs/{result['id']}"
    array = np.load(io.BytesIO(api.get(link["href"]).content))
    expected = solve(problem | {"image": image}, max_iterations=3).solution["image"]
    np.testing.assert_allclose(array, expected, atol=1e-9)
    text = api.get(f"{base}/result/image.csv").text
    np.testing.assert_array_equal(np.loadtxt(io.StringIO(text), delimiter=","), array)
    assert api.get(f"{base}/trace.csv").text.startswith("iteration,primal_residual")
    assert np.load(io.BytesIO(api.get(f"{base}/trace.npy").content))[:, 0].tolist() == [1, 2, 3]
    assert Image.open(io.BytesIO(api.get(f"{base}/plot.png").content)).width > 500
    assert "<svg" in api.get(f"{base}/plot.svg").text
    assert api.get(f"{base}/result/_dual.npy").status_code == 404


def test_submitting_with_celery_alone(server, api):
    with Celery(broker=server.broker, set_as_current=False) as app:
        good, bad = (
            app.send_task("aradmm.submit", [{"problem": TINY | {"l1": l1}}]).id for l1 in (0.5, -1)
        )
    assert api.result(good)["objective"] == pytest.approx(solve(TINY).objective)
    assert "problem.l1" in api.wait(bad)["error"]["detail"]


def test_operations(server, api):
    job_id = api.solve(TINY)["id"]
    assert api.get("/healthz").status_code == api.get("/readyz").status_code == 200
    assert [worker["slots"] for worker in api.read("/v1/workers")["workers"]] == [2]
    metrics = api.get("/metrics").text
    assert "aradmm_workers 1.0" in metrics and 'route="submit_job"' in metrics
    assert f"job={job_id} running" in server.log.read_text()
