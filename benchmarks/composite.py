"""Models with their own prox, beside SCS and Clarabel through CVXPY."""

import time

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks import data
from benchmarks.report import publish, publish_speed
from benchmarks.timing import timed
from solvers import solve
from solvers.linalg import kernels

PATIENCE = 20
"""Times our own time, after which a peer is stopped."""


def group_logistic(rng, rows=3000, width=300):
    X = rng.normal(size=(rows, width)) + 0.5 * rng.normal(size=(rows, 1))
    A = -np.sign(X[:, :30] @ rng.normal(size=30) + 3 * rng.normal(size=rows))[:, None] * X
    terms = [
        {"function": "logistic", "A": A},
        {"function": "l2", "sizes": [10] * (width // 10), "weight": 50},
    ]
    w = cp.Variable(width)
    groups = cp.norm(cp.reshape(w, (width // 10, 10), order="C"), axis=1)
    return terms, cp.sum(cp.logistic(A @ w)) + 50 * cp.sum(groups)


def trend_filter(rng, count=100_000):
    y = np.cumsum(np.repeat(rng.normal(size=count // 500), 500)) / 50 + rng.standard_t(2, count)
    D = sparse.diags_array(
        [1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count), format="csr"
    )
    terms = [{"function": "huber", "b": y}, {"function": "l1", "A": D, "weight": 100}]
    x = cp.Variable(count)
    return terms, cp.sum(cp.huber(x - y)) / 2 + 100 * cp.norm1(D @ x)


def completion(rng, side=200):
    truth = (rng.normal(size=(side, 5)) @ rng.normal(size=(5, side))).ravel()
    seen = np.flatnonzero(rng.random(side**2) < 0.3)
    A, b = (
        sparse.eye_array(side**2, format="csr")[seen],
        truth[seen] + rng.normal(0, 0.1, len(seen)),
    )
    terms = [
        {"function": "sum_squares", "A": A, "b": b},
        {"function": "nuclear", "shape": [side, side], "weight": 2},
    ]
    X = cp.Variable((side, side))
    return terms, cp.sum_squares(A @ cp.vec(X, order="C") - b) / 2 + 2 * cp.normNuc(X)


def root_lasso(_rng):
    X, y = data.small("german.numer")
    terms = [{"function": "l2", "A": X, "b": y}, {"function": "l1", "weight": 1}]
    w = cp.Variable(X.shape[1])
    return terms, cp.norm(X @ w - y) + cp.norm1(w)


def bounded_median(_rng):
    X, y = data.wine()
    y = y - np.median(y)
    terms = [{"function": "l1", "A": X, "b": y}, {"function": "linf", "weight": 300}]
    w = cp.Variable(X.shape[1])
    return terms, cp.norm1(X @ w - y) + 300 * cp.norm_inf(w)


MODELS = {
    "Group-lasso logistic regression, 3,000×300, made up": group_logistic,
    "Robust trend filter, 100,000 samples, made up": trend_filter,
    "Completing a 200×200 matrix, made up": completion,
    "Square-root lasso, german.numer": root_lasso,
    "Median regression with an ∞-norm regulariser, winequality-red": bounded_median,
}


def peer_seconds(cost, optimum, limit, solver):
    """At its loosest setting that comes within 1e-5 of the optimum."""
    for eps in (1e-4, 1e-5, 1e-6):
        settings = {"eps": eps, "time_limit_secs": limit}
        if solver == "CLARABEL":
            settings = {"time_limit": limit, "tol_gap_rel": eps / 10}
        problem, began = cp.Problem(cp.Minimize(cost)), time.perf_counter()
        try:
            problem.solve(solver=solver, **settings)
        except cp.SolverError:
            return np.inf
        if (seconds := time.perf_counter() - began) > limit:
            return np.inf
        if cost.value <= optimum * (1 + 1e-5):
            return seconds
    return np.inf


def main():
    kernels.compile_all()
    table, ratios, stopped = [], [], []
    for title, make in MODELS.items():
        terms, cost = make(np.random.default_rng(0))
        ours, result = timed(solve, {"type": "composite", "terms": terms})
        assert result.status == "converged"
        limit = min(max(PATIENCE * ours, 2), 30)
        # Clarabel would need a dense matrix of 50 GB for the semidefinite cone.
        names = ["SCS"] if make is completion else ["SCS", "CLARABEL"]
        best, name = min((peer_seconds(cost, result.objective, limit, one), one) for one in names)
        ratios.append(min(best, limit) / ours)
        stopped.append(best == np.inf)
        ratio = f"{ratios[-1]:.2g} ({name})" if best < np.inf else f"over {ratios[-1]:.2g}"
        table.append([title, f"{ours:.2g}", ratio])
    publish_speed("Composite models", ["SCS", "Clarabel"], ratios, stopped)
    publish("composite", ["Model", "Ours, s", "The better peer's time ÷ ours"], table)


if __name__ == "__main__":
    main()
