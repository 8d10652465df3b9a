"""Weights chosen by cross-validation, against scikit-learn on the same folds."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import metrics
from sklearn.datasets import load_iris
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from solvers import InvalidInput, solve
from solvers.inputs.source import Source
from solvers.problems import PROBLEM_ADAPTER
from solvers.run.options import Options
from solvers.run.series import begin

IRIS = dict(zip("Xy", load_iris(return_X_y=True), strict=True))


def regression(width, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, width)) * rng.uniform(0.1, 10, width) + rng.normal(size=(60, 1))
    return X, X[:, :3] @ [1, -2, 0.5] + 3 * rng.normal(size=60) + 50


@pytest.mark.parametrize("width", [8, 200])
@pytest.mark.parametrize("method", ["auto", "aradmm"])
def test_each_fold_learns_its_own_fills_and_scales(width, method):
    (X, y), folds = regression(width), np.arange(60) % 4
    X[::7, 1] = np.nan
    data, cv = {"X": X, "y": y, "impute": True}, {"folds": folds, "count": 6}
    problem = {"type": "elastic_net", "data": data, "standardize": True}
    result = solve(
        problem | {"l1": "auto", "cv": cv}, method=method, tol=1e-8, max_iterations=10**5
    )
    path = result.path
    for value, score, error in zip(
        *(path[k] for k in ("values", "scores", "standard_errors")), strict=True
    ):
        lasso = Lasso(value / 45, tol=1e-10, max_iter=10**6)
        peer = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), lasso)
        each = -cross_val_score(
            peer, X, y, cv=PredefinedSplit(folds), scoring="neg_mean_squared_error"
        )
        assert (score, error) == pytest.approx((each.mean(), each.std(ddof=1) / 2), rel=2e-3)
    assert path["nonzeros"][0] == 0 < path["nonzeros"][1]
    assert result.chosen == {"l1": path["values"][np.argmin(path["scores"])]}
    assert result.objective == pytest.approx(solve(problem | result.chosen).objective, rel=1e-6)
    assert max(result.trace["gap"]) <= 1e-8 and result.iterations == 5 * 6 + 1


@pytest.mark.parametrize("metric", ["log_loss", "accuracy", "balanced_accuracy", "auc"])
@pytest.mark.parametrize("classes", [2, 3])
def test_metrics(metric, classes):
    X, y, folds = IRIS["X"][:135, :2], IRIS["y"][:135] % classes, np.arange(135) % 3
    cv = {"folds": folds, "metric": metric}
    result = solve(
        {"type": "logistic_regression", "data": {"X": X, "y": y}, "l1": 0, "l2": 2, "cv": cv}
    )
    scorer = metrics.get_scorer(
        {"log_loss": "neg_log_loss", "auc": "roc_auc_ovr"}.get(metric, metric)
    )
    peer = LogisticRegression(C=0.5, tol=1e-10)
    expected = cross_val_score(peer, X, y, cv=PredefinedSplit(folds), scoring=scorer).mean()
    assert result.path["scores"] == pytest.approx([abs(expected)], rel=1e-3)
    assert np.sum(result.path["confusion"], axis=1).tolist() == np.bincount(y).tolist()


@pytest.mark.parametrize(
    "fields",
    [
        {"type": "logistic_regression", "l1": "auto", "l2": "auto"},
        {"type": "linear_svm", "C": "auto"},
        {"type": "kernel_svm", "C": "auto", "kernel_gamma": "auto"},
    ],
)
def test_iris(fields):
    result = solve(fields | {"data": IRIS, "cv": {"count": 5, "folds": 3, "metric": "accuracy"}})
    assert result.status == "converged" and set(result.chosen) == fields.keys() - {"type"}
    assert None not in result.path["scores"] and result.path["scores"][result.path["index"]] > 0.92


@pytest.mark.parametrize(
    "fields",
    [
        {"l1": "auto", "l2": "auto"},
        {"l1": 0, "l2": "auto"},
        {"l1": "auto", "loss": "huber"},
        {"l1": "auto", "loss": "quantile"},
        {"l1": "auto", "loss": "poisson"},
        {"l1": "auto", "coef_upper": 0.7},
        {"l1": "auto", "penalty_factors": [0, 1, 1, 2, 1, 1, 1, 1]},
        {"type": "low_rank_least_squares", "nuclear": "auto"},
    ],
)
def test_the_one_standard_error_rule_is_the_stronger(fields):
    X, y = regression(8)
    problem = {"type": "elastic_net", "data": {"X": sparse.csr_array(X), "y": np.abs(y)}} | fields
    best, simple = (
        solve(problem | {"cv": {"count": 8, "folds": 3, "rule": rule}}).path
        for rule in ("best", "one_standard_error")
    )
    scores, at = best["scores"], best["index"]
    limit = min(scores) + best["standard_errors"][at]
    assert scores[at] == min(scores) < scores[0]
    assert simple["index"] == next(k for k in range(at - at % 8, at + 1) if scores[k] <= limit)


@pytest.mark.parametrize("done", [3, 10, 27, 30])
def test_a_search_goes_on_from_a_checkpoint(done):
    X, y = regression(8)
    problem = {"type": "elastic_net", "data": {"X": X, "y": y}, "l1": "auto", "cv": {"count": 5}}
    first, second = (
        begin(PROBLEM_ADAPTER.validate_python(problem).build(Source()), Options()) for _ in range(2)
    )
    next(row for row in first.iterate() if row.iteration == done)
    assert first.result().status == "cancelled" and not first.result().arrays
    second.resume(first.checkpoint())
    assert [row.iteration for row in second.iterate()] == list(range(done + 1, 32))
    whole, resumed = solve(problem), second.result()
    assert resumed.path["scores"] == pytest.approx(whole.path["scores"])
    assert (resumed.chosen, resumed.path["nonzeros"]) == (whole.chosen, whole.path["nonzeros"])


def test_a_class_too_rare_for_the_folds():
    data = {"X": IRIS["X"][:103], "y": np.array(["a", "b", "rare"])[IRIS["y"][:103]]}
    with pytest.raises(InvalidInput, match="'rare' has only 3"):
        solve({"type": "linear_svm", "data": data, "C": "auto"})
