"""Ten small CVXPY models: the whole of `solve`, with CVXPY's own work, beside Clarabel.

Each timed run states its model anew. Words on the command line pick models.
"""

from functools import partial

import cvxpy as cp
import numpy as np

from aradmm.cvxpy import Aradmm
from benchmarks.report import chosen, publish, publish_speed
from benchmarks.timing import timed


def lasso(rng):
    X, w = rng.normal(size=(100, 30)), cp.Variable(30)
    return cp.sum_squares(X @ w - X[:, 0] - rng.normal(size=100)) + 10 * cp.norm1(w), []


def portfolio(rng):
    risk, w = rng.normal(size=(40, 40)) / 20, cp.Variable(40)
    return -rng.random(40) @ w, [cp.sum(w) == 1, w >= 0, cp.norm(risk @ w) <= 0.1]


def diet(rng):
    A, x = rng.random((30, 50)), cp.Variable(50)
    return rng.random(50) @ x, [A @ x >= 1, x >= 0, x <= 1]


def control(rng):
    A, B = np.eye(4) + 0.1 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    x, u = cp.Variable((4, 21)), cp.Variable((2, 20))
    limits = [x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 1, x[:, 0] == 3 * rng.normal(size=4)]
    return cp.sum_squares(x) + cp.sum_squares(u), limits


def logistic(rng):
    X, w = rng.normal(size=(100, 10)), cp.Variable(10)
    y = np.sign(X[:, 0] + rng.normal(size=100))
    return cp.sum(cp.logistic(-cp.multiply(y, X @ w))) + cp.norm1(w), []


def entropy(rng):
    A, p = rng.normal(size=(10, 50)), cp.Variable(50)
    return -cp.sum(cp.entr(p)), [cp.sum(p) == 1, A @ p == A @ rng.dirichlet(np.ones(50))]


def facility(rng):
    places, x = rng.normal(size=(50, 2)), cp.Variable((1, 2))
    return cp.sum(cp.norm(places - np.ones((50, 1)) @ x, axis=1)), []


def cut(rng):
    weights, X = rng.random((12, 12)), cp.Variable((12, 12), PSD=True)
    return cp.trace((weights + weights.T) @ X), [cp.diag(X) == 1]


def robust_fit(rng):
    X, w = rng.normal(size=(80, 10)), cp.Variable(10)
    return cp.sum(cp.huber(X @ w - rng.standard_t(2, 80))), [cp.norm(w) <= 0.3]


def utilities(rng):
    x = cp.Variable(20)
    return -cp.sum(cp.power(x, 0.3, approx=False)), [rng.random((8, 20)) @ x <= 1]


MODELS = {
    "A lasso": lasso,
    "A portfolio with a limit on risk": portfolio,
    "A linear program": diet,
    "A controller's 20 steps": control,
    "Logistic regression": logistic,
    "Maximum entropy": entropy,
    "A facility's place among 50": facility,
    "A semidefinite bound on a cut": cut,
    "Huber regression in a ball": robust_fit,
    "Concave utilities, with power cones": utilities,
}


def stated(make):
    cost, limits = make(np.random.default_rng(0))
    return cp.Problem(cp.Minimize(cost), limits)


def main():
    rows, ratios = [], []
    for name, make in MODELS.items():
        if chosen(name):
            runs = [
                [timed(partial(stated(make).solve, solver=one)) for one in (Aradmm(), "CLARABEL")]
                for _ in range(15)
            ]
            (ours, value), (theirs, optimum) = np.min(runs, axis=0)
            assert abs(value - optimum) <= 1e-5 * abs(optimum)
            ratios.append(theirs / ours)
            rows.append([name, f"{1e3 * ours:.1f}", f"{1e3 * theirs:.1f}", f"{ratios[-1]:.2f}"])
    publish_speed("Small CVXPY models", ["Clarabel"], ratios)
    publish("small models", ["Model", "Ours, ms", "Clarabel, ms", "Ratio"], rows)


if __name__ == "__main__":
    main()
