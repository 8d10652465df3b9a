"""Grids of jobs, and cross-validation."""

import io

import numpy as np
import pytest
from PIL import Image
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from aradmm.encode import plain
from solvers import solve
from solvers.algorithms.admm.rules import RULES
from tests.samples import ENDLESS, TINY, classification, reference, slow_problem


def run(api, **body):
    response = api.post("/v1/studies", json=plain(body), headers={"Prefer": "wait=120"})
    assert response.status_code == 200, response.text
    study = response.json()
    assert (
        Image.open(io.BytesIO(api.get(f"/v1/studies/{study['id']}/plot.png").content)).width > 500
    )
    return study


def test_the_six_methods(api):
    problem = reference("elastic_net")
    study = run(api, problem=problem, vary={"solver.method": list(RULES)}, name="$\\bad{$")
    assert (study["state"], study["best"]) == ("finished", None)
    for method, one in zip(RULES, study["runs"], strict=True):
        assert one["values"] == {"solver.method": method}
        assert one["result"]["iterations"] == solve(problem, method=method).iterations
        assert api.job(one["job"])["study"] == study["id"]


def test_a_sweep_runs_every_combination(api):
    vary = {"solver.method": ["vanilla", "aradmm"], "solver.penalty": [0.01, 1, 100]}
    study = run(api, problem=TINY, vary=vary)
    first = [api.read(f"/v1/jobs/{one['job']}/trace")["penalty"][0] for one in study["runs"]]
    assert first == [0.01, 1, 100] * 2
    assert api.delete(f"/v1/studies/{study['id']}").status_code == 204
    assert api.get(f"/v1/jobs/{study['runs'][0]['job']}").status_code == 404


@pytest.mark.parametrize("kind", ["linear_svm", "kernel_svm"])
def test_cross_validation_matches_scikit_learn(api, kind):
    X, y = classification(103)
    grid = [0.01, 0.1, 1, 10]
    study = run(
        api, problem={"type": kind, "data": {"X": X, "y": y}}, vary={"problem.C": grid}, folds=4
    )
    peer = SVC(kernel="linear" if kind == "linear_svm" else "rbf", tol=1e-9)
    search = GridSearchCV(peer, {"C": grid}, cv=4).fit(X, y)
    scores = [point["score"] for point in study["path"]]
    np.testing.assert_allclose(scores, search.cv_results_["mean_test_score"])
    tied = [point for point in study["path"] if point["score"] == pytest.approx(search.best_score_)]
    assert study["best"]["values"] == min(tied, key=lambda point: point["loss"])["values"]
    assert study["best"]["result"]["status"] == "converged"


def test_cancelling(api):
    body = {
        "problem": slow_problem(api)[0],
        "solver": ENDLESS,
        "vary": {"problem.weight": [1, 2, 3, 4]},
    }
    path = api.post("/v1/studies", json=body).headers["Location"]
    api.post(f"{path}/cancel")
    study = api.get(path, headers={"Prefer": "wait=60"}).json()
    assert {study["state"], *(one["state"] for one in study["runs"])} == {"cancelled"}
    assert api.get(f"{path}/plot.svg").status_code == 200


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"vary": {"problem.l1": [1] * 40, "problem.l2": [1] * 40}}, "1600 runs"),
        ({"vary": {"problem.l1": [1, -1]}}, "problem.l1"),
        ({"vary": {"solver.speed": [1]}}, "unknown field"),
        ({"vary": {"problem.l1": [1]}, "folds": 7}, "only 6 rows"),
        ({"vary": {"problem.l1": [1]}, "folds": [0, 1]}, "2 entries"),
    ],
)
def test_refusals(api, fields, cause):
    response = api.post("/v1/studies", json={"problem": TINY} | fields)
    assert response.status_code == 422 and cause in response.json()["detail"]
