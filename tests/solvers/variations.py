"""Ways to restate a problem that must not change its answer, and problems to apply them to.

Features lie on a grid of 2⁻¹⁰, so that adding an offset of up to 1e12 rounds nothing.
"""

from fractions import Fraction

import numpy as np
from scipy import sparse

LINEAR = ("elastic_net", "low_rank_least_squares", "logistic_regression", "linear_svm")
LEARNING = (*LINEAR, "kernel_svm")


def on_grid(values, bits=10):
    return np.round(np.asarray(values) * 2**bits) / 2**bits


def learning(rng, kind):
    rows, columns = rng.choice([20, 60]), rng.choice([1, 3, 8, 8, 30])
    X = on_grid(
        rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < rng.choice([0.6, 1]))
    )
    y = X @ rng.normal(size=columns) + rng.normal(size=rows)
    if kind == "low_rank_least_squares":
        y = np.outer(y, rng.normal(size=3)) + 0.3 * rng.normal(size=(rows, 3))
    elif kind != "elastic_net":
        y = np.where(y > np.median(y), 1.0, -1.0)
    weight, ridge = 10 ** rng.uniform(-1.5, 0.7), float(rng.choice([0, 0.5]))
    problem = {"type": kind, "data": {"X": X, "y": y}, "sample_weight": np.ones(rows)}
    problem |= {
        "elastic_net": {"l1": weight * rng.choice([0, 1, 1]), "l2": ridge},
        "low_rank_least_squares": {"nuclear": weight, "l2": ridge},
        "logistic_regression": {
            "l1": weight * (rng.random() < 0.8 or 20 * columns > rows),
            "blocks": int(rng.integers(1, 3)),
        },
        "linear_svm": {"C": weight},
        "kernel_svm": {"C": weight, "kernel_gamma": 1 / columns},
    }[kind]
    return problem | {"standardize": bool(rng.random() < 0.25 and kind != "kernel_svm")}


def program(rng):
    n, m = rng.choice([2, 6, 20]), rng.choice([1, 5, 25])
    factor = on_grid(rng.normal(size=(rng.choice([0, n // 2, 2 * n]), n)), 1)
    A = on_grid(rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.4, 1])), 1)
    x, width = on_grid(rng.normal(size=n), 3), on_grid(rng.exponential(size=(2, m)), 3)
    return {
        "type": "quadratic_program",
        "P": factor.T @ factor,
        "q": on_grid(3 * rng.normal(size=n), 3),
        "A": A,
        "lower": A @ x - width[0] * (rng.random(m) < 0.8),
        "upper": A @ x + width[1] * (rng.random(m) < 0.8),
        "x_lower": x - on_grid(rng.exponential(size=n), 3),
        "x_upper": x + on_grid(rng.exponential(size=n), 3),
    }


def rows_of(problem, rows):
    data = {name: array[rows] for name, array in problem["data"].items()}
    return problem | {"data": data, "sample_weight": problem["sample_weight"][rows]}


def with_features(problem, X):
    return problem | {"data": problem["data"] | {"X": X}}


# Each takes a problem and gives two statements of one problem.


def idle_rows(rng, problem):
    other = rows_of(problem, np.r_[0, : len(problem["sample_weight"]), 1])
    other["sample_weight"][[0, -1]] = 0
    for array in other["data"].values():
        array[[0, -1]] = rng.choice([0, -9999, 1e12, 1e90, np.nan], array[[0, -1]].shape)
    return problem, other


def repeated_rows(rng, problem):
    counts = rng.integers(1, 4, len(problem["sample_weight"]))
    weighted = problem | {"sample_weight": problem["sample_weight"] * counts}
    return weighted, rows_of(problem, np.repeat(np.arange(len(counts)), counts))


def reordered(rng, problem):
    other = rows_of(problem, rng.permutation(len(problem["sample_weight"])))
    X = other["data"]["X"]
    return problem, with_features(other, X[:, rng.permutation(X.shape[1])])


def offsets(rng, problem):
    X = problem["data"]["X"]
    offset = np.round(10 ** rng.uniform(3, 12, X.shape[1])) * rng.choice([-1, 0, 1], X.shape[1])
    offset[0] = rng.choice([1.7e9, 1e12])
    return problem, with_features(problem, X + offset)


def heavy_rows(rng, problem):
    weights = problem["sample_weight"].copy()
    if rng.random() < 0.5:
        weights[rng.integers(len(weights))] = 10.0 ** rng.choice([6, 9, 12])
    else:
        weights *= 10 ** rng.uniform(0, rng.choice([4, 8, 12]), len(weights))
    weights[rng.integers(len(weights))] = 0
    problem = problem | {"sample_weight": weights}
    if problem["type"] != "kernel_svm" and rng.random() < 0.3:
        return reordered(rng, problem | {"intercept": False})
    return rng.choice([reordered, offsets])(rng, problem)


def stray_zero(rng, problem):
    """A column of timestamps in which one is missing, beside the same column less its offset."""
    X, offset = problem["data"]["X"].copy(), rng.choice([1.7e9, 1.7e12])
    X[rng.integers(len(X)), 0] = -offset
    plain = with_features(problem, X)
    return plain, with_features(problem, X + offset * np.eye(1, X.shape[1]))


def stored_sparse(rng, problem):
    form = rng.choice([sparse.csr_array, sparse.csc_array])
    if "data" in problem:
        return with_features(problem, form(problem["data"]["X"]))
    return problem | {"A": form(problem["A"]), "P": form(problem["P"])}


def origin_moved(rng, problem):
    """The constant that comes with it is left out, so compare the points and not the objectives."""
    n, size = len(problem["q"]), 10.0 ** rng.choice([4, 6, 9, 12])
    origin = np.round(size * rng.uniform(0.1, 1, n)) * (rng.random(n) < rng.choice([0.5, 1]))
    shift = {"q": -problem["P"] @ origin, "x_lower": origin, "x_upper": origin}
    shift |= dict.fromkeys(("lower", "upper"), problem["A"] @ origin)
    return problem | {name: problem[name] + shift[name] for name in shift}, origin


def row_units(rng, problem):
    units = 2.0 ** rng.integers(-30, 30, len(problem["lower"]))
    scaled = {name: problem[name] * units for name in ("lower", "upper")}
    return problem | scaled | {"A": problem["A"] * units[:, None]}, 0 * problem["q"]


def program_reordered(rng, problem):
    rows = rng.permutation(len(problem["lower"]))
    return problem | {name: problem[name][rows] for name in ("A", "lower", "upper")}, 0 * problem[
        "q"
    ]


ROW_VARIATIONS = (idle_rows, repeated_rows, reordered, offsets, heavy_rows, stray_zero)
PROGRAM_VARIATIONS = (origin_moved, row_units, program_reordered)


def exact_scores(X, coef, intercept):
    """Xw + b in rational arithmetic, rounded at the end."""
    rational = np.vectorize(Fraction, otypes=[object])
    return (rational(X) @ rational(coef) + rational(intercept)).astype(float)
