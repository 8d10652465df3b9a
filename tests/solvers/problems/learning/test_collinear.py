"""Nearly dependent columns, where a gradient of about zero does not mean that the fit is done."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy import sparse

from solvers import solve
from solvers.linalg import collinear
from solvers.linalg.design import Design
from tests.samples import classification, regression

YEARS = np.arange(1990.0, 2021)
TREND = np.sin((YEARS - 1990) / 4) + 0.05 * np.random.default_rng(0).normal(size=31)


def assert_truthful(result, reachable):
    assert result.objective - reachable <= (result.gap + 1e-6) * result.objective


@pytest.mark.parametrize("kind", ["elastic_net", "low_rank_least_squares"])
@pytest.mark.parametrize(
    ("x", "degree"),
    [(YEARS, 3), (YEARS, 4), (YEARS, 5), *(((YEARS - 1990) / 30, d) for d in (9, 14))],
)
def test_raw_polynomials(kind, x, degree):
    optimum = np.sum((Chebyshev.fit(x, TREND, degree)(x) - TREND) ** 2) / 2
    data = {"X": x[:, None] ** np.arange(1, degree + 1), "y": TREND}
    weight = "l1" if kind == "elastic_net" else "nuclear"
    result = solve({"type": kind, "data": data, weight: 0}, max_iterations=300)
    assert_truthful(result, optimum)
    assert result.objective == pytest.approx(optimum, rel=1e-2)
    assert result.status == "converged" or degree in (5, 14)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("l1", [0, 1e-13, 1e-10])
@pytest.mark.parametrize("apart", [1e-5, 1e-7, 1e-9])
def test_a_near_copy_of_a_column(store, l1, apart):
    X, y = regression()
    extra = X[:, 0] + apart * y
    coef = np.array([-1, 0, 0, 0, 0, 1]) / apart
    X = np.column_stack([X, extra])
    reachable = np.sum((X @ coef - y) ** 2) / 2 + l1 * np.abs(coef).sum()
    problem = {"type": "elastic_net", "data": {"X": store(X), "y": y}, "l1": l1}
    result = solve(problem, max_iterations=300)
    assert result.objective <= reachable * (1 + 1e-3) + 1e-9
    assert_truthful(result, reachable + 1e-9)


@pytest.mark.parametrize("apart", [1e-6, 1e-8, 1e-10])
def test_classes_that_a_near_copy_separates(apart):
    X, y = classification()
    X = np.column_stack([X, X[:, 0] + apart * y])
    result = solve(
        {"type": "logistic_regression", "data": {"X": X, "y": y}, "l1": 0}, max_iterations=100
    )
    assert result.status != "converged" or result.objective < 1e-6


@pytest.mark.parametrize("kind", ["elastic_net", "logistic_regression"])
def test_exact_dependence_is_no_obstacle(kind):
    X, y = classification()
    dummies = np.eye(3)[np.arange(len(y)) % 3]
    X[:, 2] = np.random.default_rng(1).normal(size=len(y))
    full, least = (
        solve({"type": kind, "data": {"X": np.column_stack(parts), "y": y}, "l1": 0})
        for parts in ([X[:, 1:], dummies, X[:, 1] + 0.1 * X[:, 2]], [X[:, 1:], dummies[:, 1:]])
    )
    assert full.status == "converged"
    assert full.objective == pytest.approx(least.objective, rel=1e-6)


def many_levels(apart):
    """Too many dummies to factor, and two columns whose difference predicts the target."""
    random = np.random.default_rng(0)
    level = np.arange(12400) // 4
    dummies = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))
    base, noise = random.normal(size=(2, len(level)))
    y = np.tile([-1.0, 1.0], len(level) // 2)
    return [
        {"X": sparse.hstack([dummies, np.column_stack([base, extra])], format="csr"), "y": y}
        for extra in (base + apart * (y + noise), y + noise)
    ]


@pytest.mark.parametrize("apart", [1, 1e-8, 1e-10])
@pytest.mark.parametrize(
    ("kind", "weight"),
    [("elastic_net", "l1"), ("low_rank_least_squares", "nuclear"), ("logistic_regression", "l1")],
)
def test_a_near_copy_among_thousands_of_columns(kind, weight, apart):
    result, same_span = (
        solve({"type": kind, "data": data, weight: 0, "intercept": True}, max_iterations=20)
        for data in many_levels(apart)
    )
    assert same_span.status == "converged"
    assert not same_span.warnings
    assert result.status == "converged" or apart < 1
    assert_truthful(result, same_span.objective)


def test_a_withheld_certificate_comes_with_its_remedy():
    problem = {"type": "low_rank_least_squares", "data": many_levels(1e-10)[0], "nuclear": 0}
    result = solve(problem, max_iterations=20)
    assert result.status == "max_iterations"
    assert "near copies" in result.warnings[0]


@pytest.mark.parametrize("apart", [1, 1e-3, 1e-6, 1e-10])
def test_the_gain_along_a_near_copy(apart, monkeypatch):
    monkeypatch.setattr(collinear, "_CHUNK", 50)
    base, other, third = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 3)))[0].T
    X = np.column_stack([base, base + apart * other, third, 2 * third, 0 * third])
    design, slope = Design.of(sparse.csr_array(X)), np.array([0, apart, 0, 0, 0])  # Xᵀ·other
    assert collinear.Factored(design, np.zeros(5)).gain(slope) == pytest.approx(0.5, rel=1e-3)
    assert 0.5 <= collinear.Probed(design, np.zeros(5)).gain(slope) < 10


@pytest.mark.parametrize("width", [20, 250])
def test_a_timestamp_among_the_features_of_an_svm(width):
    X, y = classification(300, width)
    stamps = 1.7e9 + np.random.default_rng(0).integers(3 * 10**7, size=len(y))
    plain, stamped = (
        solve({"type": "linear_svm", "data": {"X": features, "y": y}}, max_iterations=40)
        for features in (X, np.column_stack([X, stamps]))
    )
    assert stamped.status == "converged"
    assert stamped.objective <= plain.objective * (1 + 1e-6)
