"""A model's quality, its features' effects, and its predictions as a file."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import metrics

from aradmm import Client
from tests.aradmm.test_client import command
from tests.samples import classification, regression


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_quality_of_a_regression(server, form):
    X, y = regression()
    weights = np.linspace(0.5, 2, len(y))
    problem = {"type": "elastic_net", "data": {"X": form(X), "y": y}, "sample_weight": weights}
    fit = Client(server.url).solve(problem)
    found = X @ fit.solution["coef"] + fit.solution["intercept"]
    assert fit.quality["rows"] == "training"
    assert fit.quality["r2"] == pytest.approx(metrics.r2_score(y, found, sample_weight=weights))
    assert fit.quality["rmse"] ** 2 == pytest.approx(np.average((y - found) ** 2, weights=weights))
    assert fit.feature_spreads == pytest.approx(X.std(axis=0))
    search = Client(server.url).solve(problem | {"l1": "auto"})
    assert search.quality["rows"] == "held_out"
    assert search.quality["rmse"] ** 2 == pytest.approx(search.path["scores"][search.path["index"]])


@pytest.mark.parametrize("name", ["logistic_regression", "linear_svm", "kernel_svm"])
def test_the_quality_of_a_classifier(server, name):
    X, y = classification()
    fit = Client(server.url).solve({"type": name, "data": {"X": X, "y": y}})
    assert fit.quality["accuracy"] == pytest.approx(np.mean(fit.job.predict(X)["predictions"] == y))
    assert fit.quality["guessing"] == pytest.approx(0.6)
    assert fit.job.info()["result"]["quality"] == fit.quality
    predicted = fit.job.predict(X)["predictions"]
    assert fit.confusion == metrics.confusion_matrix(y, predicted).tolist()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_each_features_unusual_rows_are_counted(server, form):
    X, y = regression(columns=3)
    X[2:, 1] = 0
    X[:, 2] = np.arange(len(y)) >= 3
    fit = Client(server.url).solve({"type": "elastic_net", "data": {"X": form(X), "y": y}})
    assert fit.feature_rows == [len(y) - 1, 2, 3]


def test_notes_are_the_routine_warnings(api):
    dataset = api.upload(b"kind,x,y\na,1,0\nb,2,0\na,3,1\nb,4,1\n")["id"]
    result = api.solve(
        {"type": "logistic_regression", "l1": 0, "data": {"dataset": dataset, "target": "y"}}
    )
    assert ["One-hot" in text for text in result["notes"]] == [True]
    assert any("separable" in text for text in set(result["warnings"]) - set(result["notes"]))


def test_a_file_comes_back_with_its_predictions(api):
    old = api.upload(b"x,y\n-3,no\n-2,no\n-1,=yes\n1,no\n2,=yes\n3,=yes\n")["id"]
    job = api.solve(
        {"type": "logistic_regression", "l1": 0.1, "data": {"dataset": old, "target": "y"}}
    )
    new = api.upload(b"who,x\n@ann,-2.5\nbo,\ncy,4\n")["id"]
    body = {"data": {"dataset": new, "drop_missing": True}}
    text = api.post(f"/v1/jobs/{job['id']}/predict.csv", json=body).text
    table = pd.read_csv(io.StringIO(text), keep_default_na=False, dtype=str)
    assert list(table) == ["who", "x", "prediction", "probability of no"]
    assert table.to_numpy()[:, :3].tolist() == [
        ["'@ann", "-2.5", "no"],
        ["bo", "", ""],
        ["cy", "4", "'=yes"],
    ]


@pytest.mark.slow
def test_the_command_fits_and_predicts(server, tmp_path):
    X, y = regression(columns=2)
    table = pd.DataFrame({"small": X[:, 0] * 1e6, "large": X[:, 1] / 1e6})
    table["y"] = 10 * X[:, 0] + X[:, 1] + y / 100
    table.to_csv(tmp_path / "t.csv", index=False)
    fit = command(tmp_path, "solve", "t.csv", "--target", "y", "--url", server.url).stdout
    assert re.search(r"after \d+ fits", fit) and "iteration" not in fit and "RMSE" in fit
    assert fit.index("small") < fit.index("large")
    job = fit.split("aradmm predict ")[1].split()[0]
    assert (
        command(tmp_path, "predict", job, "t.csv", "-o", "p.csv", "--url", server.url).returncode
        == 0
    )
    written = pd.read_csv(tmp_path / "p.csv")
    np.testing.assert_allclose(written[list(table)], table)
    np.testing.assert_allclose(written["prediction"], table["y"], atol=0.5)
    for arguments in (["f" * 24, "t.csv"], [job, "t.csv", "-o", "t.csv"]):
        assert command(tmp_path, "predict", *arguments, "--url", server.url).returncode == 2


def test_comparing_needs_the_dataset(api):
    dataset = api.upload(b"x,y\n1,2\n2,5\n3,5\n")["id"]
    job = api.solve({"type": "elastic_net", "data": {"dataset": dataset, "target": "y"}})
    api.delete(f"/v1/datasets/{dataset}")
    refusal = api.post(f"/v1/jobs/{job['id']}/compare")
    assert (refusal.status_code, dataset in refusal.text) == (404, True)
