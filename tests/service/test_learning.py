"""Weights chosen for the user, several classes and spread rows, through a server."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from aradmm import AradmmError, Client
from solvers import solve
from tests.harness import Service, until
from tests.samples import classification, regression


@pytest.fixture(scope="module")
def client(server):
    return Client(server.url)


@pytest.mark.parametrize("kind", ["logistic_regression", "linear_svm", "kernel_svm"])
def test_three_classes_with_folds_by_a_column(client, kind):
    table = load_iris(as_frame=True).frame
    table["target"] = table["target"].map(dict(enumerate("cab")))
    table["site"] = ["north", "south", "west"] * 50
    weight = "l1" if kind == "logistic_regression" else "C"
    cv = {"folds": "site", "count": 5, "metric": "accuracy"}
    result = client.solve(
        {"type": kind, "data": {"dataset": table, "target": "target"}, weight: "auto", "cv": cv}
    )
    assert (result.status, result.classes) == ("converged", ["a", "b", "c"])
    assert len(result.feature_names) == 4 and result.iterations == 4 * 5 + 1
    assert result.job.info()["result"]["chosen"] == result.chosen
    if kind != "kernel_svm":
        assert result.job.download("coef.csv").startswith(b"name,a,b,c\n")
    assert client._transport.request("GET", f"/v1/jobs/{result.id}/plot.svg").status_code == 200
    reply = result.job.predict(table)
    assert reply["accuracy"] > 0.93 and reply["scores"].shape == (150, 3)
    if kind == "logistic_regression":
        assert reply["probabilities"].sum(axis=1) == pytest.approx(1)


def test_a_search_shows_progress_and_is_cancelled(client):
    X, y = regression()
    cv = {"count": 1000, "folds": 20}
    job = client.submit(
        {
            "type": "elastic_net",
            "data": {"X": X, "y": y},
            "loss": "quantile",
            "l1": "auto",
            "cv": cv,
        }
    )
    until(lambda: job.info()["progress"]["iteration"])
    assert job.info()["progress"]["solves"] == 21_001
    job.cancel()
    result = job.result()
    assert (result.status, result.chosen, result.solution) == ("cancelled", None, {})


def test_a_studys_auc_is_the_mean_of_its_folds(client):
    X, y = classification()
    problem = {"type": "logistic_regression", "data": {"X": X, "y": y}, "l1": 0}
    study = client.study(problem, {"problem.l2": [1]}, 3, metric="auc")
    each = cross_val_score(LogisticRegression(), X, y, cv=3, scoring="roc_auc")
    assert study["best"]["score"] == pytest.approx(each.mean(), rel=1e-3)
    folds = np.arange(len(y)) % 2
    folds[0] = 2
    with pytest.raises(AradmmError, match="only one class"):
        client.study(problem, {"problem.l2": [1]}, folds, metric="auc")


def test_poisson_predicts_counts(client):
    table = pd.DataFrame({"group": list("aabb"), "count": [1, 3, 10, 30]})
    data = {"dataset": table, "target": "count"}
    result = client.solve({"type": "elastic_net", "loss": "poisson", "l1": 0, "data": data})
    assert result.job.predict(table)["predictions"] == pytest.approx([2, 2, 20, 20], rel=1e-4)


@pytest.mark.parametrize("metric", ["balanced_accuracy", "log_loss", "loss"])
def test_a_study_takes_a_metric(client, metric):
    X, y = classification()
    folds = np.arange(len(y)) % 3
    problem = {"type": "logistic_regression", "data": {"X": X, "y": y}}
    study = client.study(problem, {"problem.l1": [0.5, 1000]}, folds, metric=metric)
    expected = solve(problem | {"l1": 0.5, "cv": {"folds": folds, "metric": metric}})
    assert (study["best"]["metric"], study["best"]["values"]) == (metric, {"problem.l1": 0.5})
    assert study["best"]["score"] == pytest.approx(expected.path["scores"][0], rel=1e-3)


@pytest.mark.parametrize("kind", ["elastic_net", "linear_svm"])
def test_every_linear_model_can_be_distributed(client, kind):
    X, y = classification()
    problem = {"type": kind, "data": {"X": X, "y": y * 1.0}, "standardize": True}
    result = client.solve(problem | {"blocks": 3, "distributed": True})
    assert result.status == "converged"
    assert result.objective == pytest.approx(solve(problem).objective, rel=2e-6)


@pytest.mark.slow
def test_a_search_goes_on_after_its_solver_is_killed(tmp_path):
    X, y = classification()
    problem = {"type": "linear_svm", "data": {"X": X, "y": y}, "C": "auto", "cv": {"count": 150}}
    with Service(tmp_path, workers=1) as service:
        job = Client(service.url).submit(problem)
        until(lambda: job.info()["progress"]["seconds"] > 0.5)
        service.kill("solver")
        result = job.result()
        assert (result.status, job.info()["attempts"]) == ("converged", 2)
        assert job.trace()["iteration"].tolist() == list(range(1, 902))
    assert result.path["scores"] == pytest.approx(solve(problem).path["scores"], rel=1e-2)


@pytest.mark.parametrize(
    "fields, level",
    [
        ({"loss": "huber", "delta": 1.0}, 3.0),
        ({"loss": "quantile", "level": 0.7}, 4.0),
        ({"coef_upper": 2.5}, 2.5),
        ({"coef_lower": [30]}, 30.0),
    ],
)
def test_a_loss_or_a_bound_tames_an_outlier(client, fields, level):
    data = {"X": [[1]] * 5, "y": [1, 2, 3, 4, 100]}
    result = client.solve(
        {"type": "elastic_net", "data": data, "l1": 0, "intercept": False} | fields
    )
    assert result.status == "converged"
    assert result.job.predict([[1]])["predictions"] == pytest.approx([level], rel=1e-3)


@pytest.mark.parametrize("targets", [["y"], ["y", "other"]])
def test_a_category_enters_or_leaves_whole(api, targets):
    rng = np.random.default_rng(0)
    town, street = rng.integers(4, size=300), rng.integers(25, size=300)
    area = rng.normal(size=300)
    y = np.array([0, 0, 2, -1])[town] + area + rng.normal(size=300) / 2
    rows = zip(town, street, area, y, y + rng.normal(size=300), strict=True)
    lines = ["town,street,area,y,other", *("t{},s{},{},{},{}".format(*row) for row in rows)]
    data = {"dataset": api.upload("\n".join(lines))["id"]}
    chosen = {"target": targets, "features": ["town", "street", "area"]}
    problem = {"type": "elastic_net", "data": data | chosen, "feature_groups": "columns"}
    result = api.solve(problem | {"l1": "auto", "cv": {"rule": "one_standard_error"}})
    assert result["status"] == "converged" and result["quality"]["r2"] > 0.6
    for name, coef in zip(result["feature_names"], result["solution"]["coef"], strict=True):
        assert np.any(coef) != name.startswith("street")
    reply = api.post(f"/v1/jobs/{result['id']}/predict", json={"data": data}).json()
    assert np.size(reply["predictions"]) == 300 * len(targets) and reply["rmse"] < 1
    for name in ("plot.png?kind=path", "result/coef.csv"):
        assert api.get(f"/v1/jobs/{result['id']}/{name}").is_success
