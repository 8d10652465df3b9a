"""Large programs: those of the public folder `large`, and made-up ones of common kinds."""

import csv

import numpy as np
from scipy import sparse

from benchmarks import data, programs
from benchmarks.programs import QP


def scattered(rng, height, width, each, values=None):
    """With so many entries in random places of each row."""
    places = np.arange(height).repeat(each), rng.integers(width, size=height * each)
    entries = rng.normal(size=height * each) if values is None else np.full(height * each, values)
    return sparse.csr_array((entries, [x.astype(np.int32) for x in places]), (height, width))


def random_qp(n, rows=2.0, each=5, coupled=True):
    rng = np.random.default_rng(0)
    A, P = scattered(rng, int(rows * n), n, each), sparse.diags_array(rng.uniform(0.1, 1, n))
    if coupled:
        root = scattered(rng, n, n, 3)
        P = root.T @ root + P / 10
    middle, (below, above) = A @ rng.normal(size=n), rng.random((2, A.shape[0]))
    fields = {"P": P.tocsr(), "q": rng.normal(size=n), "A": A}
    return QP | fields | {"lower": middle - below, "upper": middle + above}


def lasso_qp(rows=3000, width=10000):
    """Over the coefficients' two signs and the residuals."""
    rng = np.random.default_rng(0)
    X = scattered(rng, rows, width, 40)
    y = X @ (rng.normal(size=width) * (rng.random(width) < 0.05)) + 0.1 * rng.normal(size=rows)
    residual = np.arange(2 * width + rows) >= 2 * width
    return QP | {
        "P": sparse.diags_array(residual.astype(float), format="csr"),
        "q": np.abs(X.T @ y).max() / 50 * ~residual,
        "A": sparse.hstack([X, -X, -sparse.eye_array(rows)], format="csr"),
        "lower": y,
        "upper": y,
        "x_lower": np.where(residual, -np.inf, 0),
        "x_upper": np.full(len(residual), np.inf),
    }


def set_cover(n):
    rng = np.random.default_rng(0)
    A = scattered(rng, n, 2 * n, 9, 1.0)
    return QP | {
        "q": rng.uniform(1, 10, 2 * n),
        "A": A,
        "lower": np.ones(n),
        "upper": np.full(n, np.inf),
        "x_lower": np.zeros(2 * n),
        "x_upper": np.full(2 * n, np.inf),
    }


def transport(n):
    rng = np.random.default_rng(0)
    here, there, ones, each = (
        rng.random((n, 2)),
        rng.random((n, 2)),
        np.ones((1, n)),
        sparse.eye_array(n),
    )
    masses = np.concatenate([n * rng.dirichlet(np.full(n, 5.0)) for _ in range(2)])
    return QP | {
        "q": np.linalg.norm(here[:, None] - there, axis=2).ravel(),
        "A": sparse.vstack([sparse.kron(each, ones), sparse.kron(ones, each)], format="csr"),
        "lower": masses,
        "upper": masses,
        "x_lower": np.zeros(n * n),
        "x_upper": np.full(n * n, np.inf),
    }


def sums_of_norms(n):
    """Second-order cones of four rows, whose factor fills in. Half are tight at the optimum."""
    rng = np.random.default_rng(0)
    A, tails, tight = scattered(rng, 4 * n, n, 4), rng.normal(size=(n, 3)), rng.random(n) < 0.5
    lengths = np.linalg.norm(tails, axis=1)
    s = np.column_stack([lengths + ~tight, tails]).ravel()
    z = (np.column_stack([lengths, -tails]) * (tight * rng.random(n))[:, None]).ravel()
    term = {
        "function": "second_order_cone",
        "A": A,
        "b": A @ rng.normal(size=n) - s,
        "sizes": [4] * n,
    }
    return {"type": "composite", "q": z @ A, "terms": [term]}


def public(name, folder="large"):
    path = next(data.public(folder).glob(f"{name}.*"))
    return programs.from_matlab(path) if path.suffix == ".mat" else programs.from_cone_file(path)[0]


def optimum(name):
    """As recorded with the public data, or else None."""
    rows = csv.DictReader((data.public("large") / "expected.csv").read_text().splitlines())
    return next((float(row["optimum"]) for row in rows if row["file"].startswith(f"{name}.")), None)


def _public(*names, folder="large"):
    return {name: lambda name=name: public(name, folder) for name in names}


LINEAR = _public("nug12", "dfl001", "pds_10", "ken_13") | {
    "set cover, 5,000 rows": lambda: set_cover(5000),
    "set cover, 20,000 rows": lambda: set_cover(20000),
    "transport, 400 × 400": lambda: transport(400),
}
FILLING = _public("CVXQP1_L", "CVXQP3_L", folder="maros_meszaros") | {
    "random QP, 5,000 variables": lambda: random_qp(5000),
    "random QP, 20,000 variables": lambda: random_qp(20000),
    "lasso as a QP, 3,000 × 10,000": lasso_qp,
}
CONIC = _public("theta4", "mcp500-1", "maxG11", "thetaG11", "sched_100_100_scaled") | {
    "5,000 random second-order cones": lambda: sums_of_norms(5000)
}
