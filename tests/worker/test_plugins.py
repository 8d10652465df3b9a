"""A plug-in's problem is served like any other, and outlives the plug-in."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from celery import Celery
from scipy import sparse
from sklearn.covariance import graphical_lasso as scikit_learns

import aradmm
from examples.graphical_lasso import graphical_lasso
from tests.harness import Service, until
from tests.samples import ENDLESS, TINY, saved

EXAMPLE = Path(__file__).parents[2] / "examples/graphical_lasso.py"
MORE = """
from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import sparse

import aradmm


@aradmm.plugin(example={"values": [1, 2, 3]})
def spectrum(
    values: NDArray[np.float64],
    mixing: sparse.sparray | None = None,
    repeats: Annotated[int, Field(ge=1)] = 1,
    fault: Literal["none", "nan", "raise"] = "none",
):
    wanted = np.fft.fft(np.tile(values if mixing is None else mixing.toarray() @ values, repeats))
    wanted[2]

    def solve_v(target, tau):
        if fault == "raise":
            raise RuntimeError("a secret")
        return target * (np.nan if fault == "nan" else tau / (1 + tau))

    return aradmm.Splitting(lambda t, tau: (wanted + tau * t) / (1 + tau), solve_v, 0 * wanted)
"""


def covariance(size=12, seed=0):
    return np.corrcoef(np.random.default_rng(seed).normal(size=(300, size)).cumsum(axis=1).T)


def stated(size=12, **fields):
    return {"type": "graphical_lasso", "covariance": covariance(size).tolist()} | fields


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    (folder / "mine").mkdir()
    (folder / "mine/signal.py").write_text(MORE)
    with Service(folder, plugins=f"{EXAMPLE}, mine/signal.py", lease_seconds=3) as service:
        yield service


def test_it_is_in_the_catalogue_and_the_schema(service):
    api = service.api
    listed = {one["type"]: one for one in api.read("/v1/problems")["problems"]}
    assert listed["graphical_lasso"]["schema"]["properties"]["l1"]["minimum"] == 0
    assert listed["spectrum"]["schema"]["properties"]["repeats"]["minimum"] == 1
    assert api.solve(listed["graphical_lasso"]["example"])["status"] == "converged"

    schema = api.read("/openapi.json")
    for request in ("JobRequest", "StudyRequest"):
        problem = schema["components"]["schemas"][request]["properties"]["problem"]
        assert "graphical_lasso" in problem["discriminator"]["mapping"]
    body = schema["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
    assert "spectrum" in body["examples"]


@pytest.mark.parametrize("form", ["inline", "npy", "csv", "large"])
def test_its_answer_is_scikit_learns(service, form):
    api, matrix = service.api, covariance(170 if form == "large" else 12)
    problem = {"type": "graphical_lasso", "covariance": matrix.tolist(), "l1": 0.3}
    if form in ("npy", "csv"):
        content = (
            saved(np.save, matrix) if form == "npy" else saved(np.savetxt, matrix, delimiter=",")
        )
        problem["covariance"] = {"dataset": api.upload(content)["id"]}
    result = api.solve(problem, tol=1e-7)
    assert (result["status"], result["gap"], result["certificate"]) == (
        "converged",
        None,
        "residuals",
    )
    if form == "large":  # Such a body is read in a process of its own.
        right = aradmm.solve(graphical_lasso(matrix, 0.3), tol=1e-7).solution["v"]
    else:
        right = scikit_learns(matrix, 0.3, tol=1e-10, enet_tol=1e-12, max_iter=1000)[1]
    np.testing.assert_allclose(result["solution"]["v"], right, atol=1e-4)
    for file in ("trace.csv", "plot.png", "plot.svg?x=seconds", "result/v.csv", "result/v.png"):
        assert api.get(f"/v1/jobs/{result['id']}/{file}").status_code == 200


def test_warm_starts_studies_and_comparisons(service):
    with aradmm.Client(service.url) as client:
        first = client.solve(stated())
        assert client.solve(stated(), warm_start=first).iterations <= 2
        study = client.study(stated(), {"problem.l1": [0.1, 0.2, 0.4]})
        assert [run["result"]["status"] for run in study["runs"]] == ["converged"] * 3
        compared = first.job.compare(["aradmm", "sra", "aradmm_plus"])
    here = aradmm.compare(graphical_lasso(covariance()), ["aradmm", "sra", "aradmm_plus"])
    assert str(here).endswith(compared["verdict"]["message"])


def test_the_queue_and_the_command_know_it(service, tmp_path):
    app = Celery(broker=service.broker)
    task = app.send_task("aradmm.submit", [{"problem": stated()}], queue="aradmm")
    app.close()
    until(lambda: service.api.get(f"/v1/jobs/{task.id}").status_code == 200)
    assert service.api.result(task.id)["status"] == "converged"

    np.save(tmp_path / "s.npy", covariance())
    command = [sys.executable, "-m", "aradmm", "solve", "s.npy", "--url", service.url]
    command += ["--problem", "graphical_lasso", "--set", "l1=2", "-o", "answer.npz"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    np.testing.assert_allclose(np.load(tmp_path / "answer.npz")["v"], np.eye(12), atol=1e-4)


def test_optional_sparse_fields_and_a_complex_answer(service):
    problem = {"type": "spectrum", "values": [1, 2], "mixing": sparse.eye(2) * 2, "repeats": 2.0}
    with aradmm.Client(service.url) as client:
        result = client.solve(problem)
        assert b"j" in result.job.download("v.csv")
    np.testing.assert_allclose(result.solution["v"], np.fft.fft([1, 2, 1, 2]), atol=1e-3)
    assert service.api.get(f"/v1/jobs/{result.id}/result/v.png").status_code == 422


@pytest.mark.parametrize(
    ("problem", "solver", "cause"),
    [
        (stated(l1=-1), {}, "problem.l1"),
        (stated(l2=1), {}, "unknown field"),
        (stated(covariance=[[1, 2, 3]]), {}, "must be a symmetric matrix"),
        (stated(covariance=[[None]]), {}, "covariance: row 0, column 0"),
        (stated(), {"stop": "gap"}, "has no gap"),
        (stated(), {"method": "os.system"}, "solver.method"),
        ({"type": "spectrum", "values": [1]}, {}, "could not be set up from these fields"),
        ({"type": "examples.l0_regression"}, {}, "graphical_lasso"),
    ],
)
def test_bad_input_is_refused_at_once(service, problem, solver, cause):
    response = service.api.try_submit(problem, **solver)
    assert response.status_code == 422 and cause in response.json()["detail"]


@pytest.mark.parametrize(
    ("fault", "detail"), [("nan", "solve_v: returned NaN"), ("raise", "Runtime")]
)
def test_a_fault_in_a_subproblem_fails_only_its_job(service, fault, detail):
    api = service.api
    job = api.wait(api.submit({"type": "spectrum", "values": [1, 2, 3], "fault": fault}))
    assert detail in job["error"]["detail"] and "secret" not in job["error"]["detail"]
    assert api.solve(TINY)["status"] == "converged"


def test_it_resumes_after_a_crash_and_keeps_its_last_iterate_when_cancelled(service):
    api = service.api
    job_id = api.submit(stated(60), **ENDLESS)
    until(lambda: api.job(job_id)["progress"].get("seconds", 0) > 0.5)
    first = api.read(f"/v1/jobs/{job_id}/trace")
    service.kill("solver")
    until(lambda: api.job(job_id)["attempts"] == 2)
    reached = api.iteration(job_id)
    until(lambda: api.iteration(job_id) > reached + 50)
    api.post(f"/v1/jobs/{job_id}/cancel")

    result, trace = api.result(job_id), api.read(f"/v1/jobs/{job_id}/trace")
    assert trace["seconds"][0] == first["seconds"][0]
    assert result["status"] == "cancelled" and "last iterate" in result["message"]
    solver = ENDLESS | {"max_iterations": result["iterations"]}
    whole = aradmm.solve(graphical_lasso(covariance(60)), **solver)
    np.testing.assert_allclose(result["solution"]["u"], whole.solution["u"], rtol=1e-6, atol=1e-6)


def test_its_jobs_open_once_it_is_removed(tmp_path):
    with Service(tmp_path, plugins=EXAMPLE, workers=1) as service:
        result = service.api.solve(stated())
        path = f"/v1/jobs/{result['id']}"
        study = service.api.post(f"{path}/compare", headers={"Prefer": "wait=60"}).json()
        unfinished = service.api.submit(stated(), **ENDLESS)
    with Service(tmp_path, workers=1) as service:
        api = service.api
        assert api.result(result["id"]) == result
        assert api.read(f"/v1/studies/{study['id']}") == study
        assert len(api.read("/v1/jobs")["jobs"]) == 8
        for file in (f"{path}/trace", f"{path}/plot.png", f"/v1/studies/{study['id']}/plot.png"):
            assert api.get(file).status_code == 200
        np.testing.assert_array_equal(
            np.load(io.BytesIO(api.get(f"{path}/result/v.npy").content)), result["solution"]["v"]
        )
        assert "no plug-in for graphical_lasso" in api.wait(unfinished)["error"]["detail"]
        assert api.post(f"{path}/compare").status_code == 422
        assert api.try_submit(stated()).status_code == 422
        assert "Traceback" not in service.log.read_text()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "No such file"),
        ("import numpy\nimport no_such_library", "line 2"),
        ("def broken(:", "SyntaxError"),
        ("import sys; sys.exit(0)", "SystemExit"),
        ("x = 1", "no function that is marked"),
        (MORE.replace("def spectrum", "def elastic_net"), "named elastic_net already"),
        (MORE.replace("values: NDArray[np.float64]", "values"), "values of spectrum needs an"),
        (MORE.replace("[1, 2, 3]", "[1]"), "IndexError"),
        (MORE.replace("return aradmm.Splitting", "aradmm.Splitting"), "must return an aradmm"),
    ],
    ids=range(9),
)
def test_a_broken_one_stops_the_start(tmp_path, source, cause):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    service = Service(tmp_path, plugins="mine.py").launch()
    try:
        assert service.process.wait(60) == 1
    finally:
        service.stop()
    log = service.log.read_text()
    assert "The plug-in mine.py cannot be used" in log and cause in log
    assert "importlib" not in log and "is ready" not in log
