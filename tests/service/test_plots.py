"""Each kind of job gets its own picture, with no empty panel and no idle legend entry."""

import re
from types import SimpleNamespace

import pytest

from service.plots.studies import _work
from solvers.problems import PROBLEMS
from tests.samples import TINY
from worker.store.job import Summary


def texts(api, job, **params):
    """Matplotlib leaves each text in a comment beside its outline."""
    response = api.get(f"/v1/jobs/{job['id']}/plot.svg", params=params)
    assert response.status_code == 200, response.text
    return [text.strip() for text in re.findall(r"<!-- (.*?) -->", response.text)]


def test_one_solve(api):
    direct, admm = texts(api, api.solve(TINY)), texts(api, api.solve(TINY, method="aradmm"))
    assert {"gap", "coordinate descent, 2 steps", "active set, 1 step"} <= set(direct)
    assert not {"penalty τ", "primal residual"} & set(direct)
    assert {"gap", "primal residual", "penalty τ", "relaxation γ"} <= set(admm)


def test_a_search(api):
    data = TINY["data"] | {"y": [1e6 * y for y in TINY["data"]["y"]]}
    job = api.solve(TINY | {"data": data, "l1": "auto", "cv": {"folds": 3}})
    chosen = f"chosen: l1 = {job['chosen']['l1']:.3g}"
    assert {"held-out mse", chosen} <= set(texts(api, job))
    assert {"feature 0", chosen} <= set(texts(api, job, kind="path"))
    assert "gap when it ended" in texts(api, job, kind="convergence")


@pytest.mark.parametrize(
    ("name", "fields", "label"),
    [
        ("kernel_svm", {"C": "auto", "kernel_gamma": "auto"}, "support vectors"),
        ("low_rank_least_squares", {"nuclear": "auto"}, "nuclear"),
        ("linear_svm", {}, None),
    ],
)
def test_other_searches(api, name, fields, label):
    job = api.solve({"type": name} | PROBLEMS[name].example | fields | {"cv": {"folds": 2}})
    assert any(text.startswith("held-out") for text in texts(api, job))
    if label:
        assert label in texts(api, job, kind="path")
    else:
        assert api.get(f"/v1/jobs/{job['id']}/plot.png?kind=path").status_code == 409


@pytest.mark.parametrize("lower", [[[0], [5]], [[5], [6]]])
def test_a_batch(api, lower):
    problem = {"type": "quadratic_program", "q": [1], "A": [[1]], "x_upper": 1}
    job = api.solve(problem | {"batch": {"lower": lower}})
    found = texts(api, job)
    assert ("objective" in found) == ("converged: 1" in found) == (lower[0] == [0])
    assert api.post(f"/v1/jobs/{job['id']}/compare").status_code == 409


def test_a_proof_and_a_kind_that_does_not_apply(api):
    job = api.solve({"type": "quadratic_program", "q": [1], "x_lower": 1, "x_upper": 0})
    assert any("presolve" in text for text in texts(api, job))
    refusal = api.get(f"/v1/jobs/{job['id']}/plot.png?kind=validation")
    assert (refusal.status_code, "search" in refusal.json()["detail"]) == (409, True)


def test_a_sweep_plots_the_steps_of_a_searchs_stages(api):
    job = api.solve(TINY | {"l1": "auto", "cv": {"folds": 3}})
    summary = Summary.model_validate(api.read(f"/v1/jobs/{job['id']}")["result"])
    run = SimpleNamespace(job=SimpleNamespace(ended=True, summary=summary))
    assert _work(run, "steps") == sum(stage["steps"] for stage in job["stages"])

    as_an_old_release_stored_it = {"stages": [], "iterations": 7, "polish_steps": 2}
    run.job.summary = summary.model_copy(update=as_an_old_release_stored_it)
    assert _work(run, "steps") == 9
