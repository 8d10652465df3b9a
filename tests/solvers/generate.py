"""Seeded random problems over shapes, sparsity, scales and options."""

import numpy as np
from scipy import sparse


def scale(rng):
    return 10.0 ** rng.choice([-6, -3, 0, 0, 3, 6])


def features(rng):
    rows, columns = rng.choice([6, 25, 60]), rng.choice([1, 4, 15, 40])
    X = rng.normal(size=(rows, columns)) + rng.choice([0, 3])
    X *= rng.random(X.shape) < rng.choice([0.3, 1])
    if rng.random() < 0.2:
        X[:, -1] = X[:, 0]
    signal = X @ (rng.normal(size=columns) * (rng.random(columns) < 0.5))
    units = scale(rng) * 10.0 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, columns))
    return X * units, signal + rng.normal(size=rows)


def learning(rng, kind):
    X, y = features(rng)
    problem = {"type": kind, "standardize": bool(rng.random() < 0.2)}
    if rng.random() < 0.3:
        problem["sample_weight"] = rng.uniform(0.1, 3, len(y))
    if kind in ("elastic_net", "low_rank_least_squares"):
        y = y * scale(rng)
    else:
        y = np.where(y > np.median(y), 1.0, -1.0)
    if kind == "low_rank_least_squares":
        y = np.outer(y, rng.normal(size=3)) + 0.3 * y.std() * rng.normal(size=(len(y), 3))
    size = 1.0 if problem["standardize"] else float(np.abs(X).mean()) or 1.0
    pull = size * len(y) * float(np.abs(y).mean()) * 10 ** rng.uniform(-4, 0)
    ridge = rng.choice([0, 1]) * size**2 * 10 ** rng.uniform(-2, 1)
    if rng.random() < 0.25:  # weights that ignore the data's scale, as a default does
        pull, ridge, size = 1.0, float(rng.choice([0, 1])), 1.0
    problem |= {
        "elastic_net": {"l1": pull * rng.choice([0, 1, 1, 1]), "l2": ridge},
        "low_rank_least_squares": {"nuclear": pull, "l2": ridge},
        "logistic_regression": {"l1": pull, "blocks": int(rng.integers(1, 4))},
        "linear_svm": {"C": 10 ** rng.uniform(-2, 2) / size**2},
        "kernel_svm": {"C": 10 ** rng.uniform(-2, 3), "standardize": False},
    }[kind]
    if kind == "kernel_svm":
        problem["kernel_gamma"] = 10 ** rng.uniform(-2, 1) / (X.var(axis=0).sum() or 1)
    else:
        problem["intercept"] = bool(rng.random() < 0.7)
    if "l1" in problem and rng.random() < 0.3:
        problem["penalty_factors"] = rng.choice([0, 0.5, 1, 2], X.shape[1])
    return problem | {"data": {"X": sparse.csr_array(X) if rng.random() < 0.4 else X, "y": y}}


def quadratic_program(rng):
    n, m = rng.choice([2, 8, 25]), rng.choice([1, 6, 30])
    factor = rng.normal(size=(rng.choice([0, n // 2, 2 * n]), n))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.3, 1]))
    x, width = rng.normal(size=n), rng.exponential(size=(2, m)) * (rng.random(m) < 0.8)
    unit, cost, rows = scale(rng), scale(rng), 10.0 ** rng.uniform(-2, 2, m)
    return {
        "type": "quadratic_program",
        "P": factor.T @ factor * cost / unit**2,
        "q": rng.normal(size=n) * 3 * cost / unit,
        "A": sparse.csr_array(A * rows[:, None]),
        "lower": (A @ x - width[0]) * rows * unit,
        "upper": (A @ x + width[1]) * rows * unit,
        "x_lower": (x - rng.exponential(size=n)) * unit,
        "x_upper": (x + rng.exponential(size=n)) * unit,
    }


def random_problem(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "quadratic_program":
        return quadratic_program(rng)
    if kind == "tv_restoration":
        problem = random_problem("tv_denoising", seed)
        rows, columns = problem["image"].shape
        K = rng.random((rows * columns, rows * columns)) ** 8 * (gain := scale(rng))
        image, weight = K @ problem["image"].ravel(), problem["weight"] * gain**2
        problem |= {"type": kind, "image": image, "weight": weight, "boundary": "unknown"}
        return problem | {"operator": sparse.csr_array(K), "shape": [int(rows), int(columns)]}
    if kind not in ("tv_denoising", "robust_pca"):
        return learning(rng, kind)
    shape, unit = (rng.choice([1, 4, 9]), rng.choice([2, 7, 12])), scale(rng)
    if kind == "tv_denoising":
        return {
            "type": kind,
            "image": unit * (rng.normal(size=shape) + 5 * (np.arange(shape[1]) > 3)),
            "weight": unit * 10 ** rng.uniform(-3, 3),
            "isotropic": bool(rng.random() < 0.5),
            "boundary": str(rng.choice(["reflect", "periodic"])),
        }
    matrix = np.outer(*(rng.normal(size=size) for size in shape)) + 5 * (rng.random(shape) < 0.1)
    matrix.flat[1:][rng.random(matrix.size - 1) < rng.choice([0, 0.2])] = np.nan
    return {"type": kind, "matrix": unit * matrix, "weight": rng.uniform(0.1, 0.9)}
