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
from tests.harness import until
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


GAPPED = b"a,b,y,z,w,n\n" + b"".join(
    b"%d,%s,%d,%d,%d,%d\n" % (i, b"%d" % (i % 5) if i else b"", i > 5, i % 2, 1 + i % 3, 2 + i)
    for i in range(12)
)


@pytest.mark.parametrize(
    ("fields", "vary", "metric", "cause"),
    [
        ({}, {"type": ["elastic_net", "logistic_regression"]}, None, "only one of them"),
        ({}, {"type": ["linear_svm", "elastic_net"]}, "loss", "only one of them"),
        ({}, {"type": ["linear_svm", "logistic_regression"]}, "loss", "loss of linear_svm"),
        ({}, {"loss": ["squared", "quantile"]}, "loss", "the squared loss"),
        ({}, {"loss": ["poisson", "tweedie"]}, "deviance", "the poisson loss"),
        ({"loss": "tweedie"}, {"power": [1.2, 1.8]}, "deviance", "power 1.8"),
        ({"loss": "quantile"}, {"level": [0.5, 0.99]}, "loss", "level 0.99"),
        ({"loss": "huber"}, {"delta": [1, 0.01]}, "loss", "delta 0.01"),
        ({"loss": "huber", "delta": "auto"}, {"data.features": [["a"], ["n"]]}, "loss", "auto"),
        ({}, {"data.target": ["y", "z"]}, None, "different targets"),
        ({}, {"data.weight": [None, "w"]}, None, "different weights"),
        ({}, {"sample_weight": [[1] * 12, [1, 2] * 6]}, "mae", "different weights"),
        ({}, {"data.features": [["a"], ["b"]]}, None, "different rows (12 and 11"),
    ],
)
def test_scores_that_cannot_be_compared_are_refused(api, gapped, fields, vary, metric, cause):
    vary = {f"problem.{path}": values for path, values in vary.items()}
    problem = {"type": "elastic_net", "data": gapped} | fields
    body = {"problem": problem, "vary": vary, "folds": 2, "metric": metric}
    response = api.post("/v1/studies", json=body)
    assert response.status_code == 422 and cause in response.json()["detail"]


@pytest.fixture(scope="module")
def gapped(api):
    dataset = api.upload(GAPPED)["id"]
    return {"dataset": dataset, "target": "y", "features": ["a"], "drop_missing": True}


def test_losses_and_features_may_vary_under_a_shared_metric(api, gapped):
    vary = {"problem.loss": ["squared", "huber"], "problem.data.features": [["z"], ["a"]]}
    problem = {"type": "elastic_net", "l1": 0, "data": gapped | {"target": "n"}}
    study = run(api, problem=problem, vary=vary, folds=2, metric="mae")
    assert study["best"]["values"]["problem.data.features"] == ["a"]
    assert study["best"]["score"] == pytest.approx(0, abs=1e-6)


def test_a_tie_between_types_is_not_settled_by_their_unlike_losses(api):
    data = {"X": [[-3], [-2], [-3], [-2], [2], [3], [2], [3]], "y": [0] * 4 + [1] * 4}
    vary = {"problem.type": ["logistic_regression", "linear_svm"]}
    study = run(api, problem={"type": "linear_svm", "data": data}, vary=vary, folds=2)
    logistic, hinge = study["path"]
    assert logistic["score"] == hinge["score"] == 1 and hinge["loss"] < logistic["loss"]
    assert study["best"]["values"] == logistic["values"]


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


@pytest.mark.slow
def test_a_study_can_be_deleted_while_its_jobs_write_their_answers(server, api):
    """A job's folder appears just as it is being removed in about one deletion in sixty."""
    folders = server.settings["data_dir"] / "jobs"
    before = set(folders.glob("*"))
    for _ in range(200):
        body = {"problem": TINY, "vary": {"problem.l1": list(range(60))}}
        study = api.post("/v1/studies", json=body).json()["id"]
        api.wait(f"{study}-0")
        assert api.delete(f"/v1/studies/{study}").status_code == 204
    until(lambda: set(folders.glob("*")) <= before)
