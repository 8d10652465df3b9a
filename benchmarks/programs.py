"""The public linear and quadratic programs, each with its expected status and optimum."""

import csv
import tempfile
from pathlib import Path

import highspy
import numpy as np
from scipy import io, sparse

from worker.datasets.features.matrices import cone_fields
from worker.datasets.formats.dispatch import read_file
from worker.datasets.reading import Hints
from worker.datasets.stored import Dataset
from worker.settings import Settings

QP = {"type": "quadratic_program"}


def from_mps(path):
    """As HiGHS reads it, so that a fault of our own reader cannot hide here."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    lp = highs.getLp()
    parts = np.array(lp.a_matrix_.value_), lp.a_matrix_.index_, lp.a_matrix_.start_
    return QP | {
        "q": np.array(lp.col_cost_),
        "constant": lp.offset_,
        "A": sparse.csc_array(parts, shape=(lp.num_row_, lp.num_col_)),
        "lower": np.array(lp.row_lower_),
        "upper": np.array(lp.row_upper_),
        "x_lower": np.array(lp.col_lower_),
        "x_upper": np.array(lp.col_upper_),
    }


ORDERS = {"as given": 0, "permuted": 1}
"""The seeds under which programs are counted as solved."""


def permuted(problem, seed):
    """A program with its rows and columns shuffled. Seed 0 leaves them as they are."""
    if not seed:
        return problem
    rng = np.random.default_rng(seed)
    if "terms" in problem:
        return _permuted_composite(problem, rng)
    rows, columns = (rng.permutation(size) for size in problem["A"].shape)
    shuffled = {"A": _reordered(problem["A"], rows, columns)}
    shuffled |= {name: problem[name][rows] for name in problem.keys() & {"lower", "upper"}}
    by_variable = problem.keys() & {"q", "x_lower", "x_upper"}
    shuffled |= {name: problem[name][columns] for name in by_variable}
    if "P" in problem:
        shuffled["P"] = _reordered(problem["P"], columns, columns)
    return problem | shuffled


def _permuted_composite(problem, rng):
    """The rows of a cone have fixed roles, so only those of the linear terms are shuffled."""
    columns, terms = rng.permutation(len(problem["q"])), []
    for term in problem["terms"]:
        rows = np.arange(len(term["b"]))
        if term["function"] in ("zero", "nonnegative"):
            rng.shuffle(rows)
        terms.append(term | {"A": _reordered(term["A"], rows, columns), "b": term["b"][rows]})
    return problem | {"q": problem["q"][columns], "terms": terms}


def _reordered(matrix, rows, columns):
    by_rows = matrix.tocsr() if sparse.issparse(matrix) else matrix
    return by_rows[rows][:, columns]


def recorded_lps(folder):
    for row in csv.DictReader((folder / "expected.csv").open()):
        problem = from_mps(folder / row["file"])
        yield row["file"].split(".")[0], problem, row["status"], float(row["optimum"] or "nan")


def netlib(folder):
    return recorded_lps(folder / "netlib")


def mpc(folder):
    for path in sorted((folder / "mpc").glob("*.npz")):
        steps = dict(np.load(path))
        for step, optimum in enumerate(steps["optimum"]):
            problem = QP | {"P": steps["P"], "A": steps["A"]}
            problem |= {"q": steps["q"][step], "upper": steps["upper"][step]}
            yield f"{path.stem}-{step}", problem, "converged", float(optimum)


def from_matlab(path):
    file = io.loadmat(path)
    problem = QP | {
        name: sparse.csc_array(file[name], dtype=float) for name in "PA" if name in file
    }
    names = {"q": "q", "l": "lower", "u": "upper", "lb": "x_lower", "ub": "x_upper"}
    for stored, name in names.items():
        problem |= {name: file[stored].ravel().astype(float)} if stored in file else {}
    return problem | {"constant": float(np.sum(file.get("r", 0)))}


def from_cone_file(path):
    """A CBF or SDPA file as a composite, negated if it maximises, and the sign that undoes that."""
    with tempfile.TemporaryDirectory() as scratch:
        upload, stored = Path(scratch) / "upload", Path(scratch) / "stored"
        upload.write_bytes(path.read_bytes())
        read_file(upload, stored, Hints(), Settings())
        fields = cone_fields(Dataset(stored, "stored"))
    sense = -1 if fields.get("maximise") else 1
    terms = [{name: x for name, x in term if x is not None} for term in fields["terms"]]
    cost = {"q": sense * np.array(fields["q"]), "constant": sense * fields["constant"]}
    return {"type": "composite", "terms": terms} | cost, sense


def maros_meszaros(folder):
    for row in csv.DictReader((folder / "maros_meszaros/peers.csv").open()):
        problem = from_matlab(folder / "maros_meszaros" / f"{row['name']}.mat")
        yield row["name"], problem, "converged", float(row["optimum"] or "nan")


def is_false(result, status, optimum, tol):
    """Whether a result claims what is not so. Some recorded optima are only right to 1e-5."""
    if result.status not in ("converged", "infeasible", "unbounded"):
        return False
    if result.status != status or status != "converged":
        return result.status != status
    return abs(result.objective - optimum) > max(tol, 1e-5) * (1 + abs(optimum))


def is_complementary(problem, x, y, z):
    """Whether each z belongs to a bound that x is exactly on, and each y to a row with no slack."""
    on_bounds = x == np.where(z > 0, problem["x_upper"], problem["x_lower"])
    slack = np.abs(problem["A"] @ x - np.where(y > 0, problem["upper"], problem["lower"]))
    # A row is a sum, so it can only meet its bound to rounding error.
    is_tight = slack <= 1e-6 + 1e-9 * (abs(problem["A"]) @ np.abs(x))
    return bool((on_bounds | (z == 0)).all() and (is_tight | (y == 0)).all())


def as_rows(problem):
    """P, q, A, lower and upper, with the bounds on x as further rows."""
    n, A = len(problem["q"]), problem["A"]
    low, high = problem["lower"], problem["upper"]
    if "x_lower" in problem:
        A = sparse.vstack([A, sparse.eye_array(n)])
        low, high = np.append(low, problem["x_lower"]), np.append(high, problem["x_upper"])
    low, high = np.where(low <= -1e20, -np.inf, low), np.where(high >= 1e20, np.inf, high)
    return (
        sparse.csc_matrix(problem.get("P", (n, n))),
        problem["q"],
        sparse.csc_matrix(A),
        low,
        high,
    )


def errors(P, q, A, low, high, x, y):
    """The three measures that must all be under 1e-5."""

    def size(vector):
        return np.abs(vector).max()

    y = np.where(np.isfinite(np.where(y > 0, high, low)), y, 0)
    Ax, Px, Ay = A @ x, P @ x, A.T @ y
    primal = x @ Px / 2 + q @ x
    dual = -x @ Px / 2 - y[y > 0] @ high[y > 0] - y[y < 0] @ low[y < 0]
    return (
        size(Ax - np.clip(Ax, low, high)) / (1 + size(Ax)),
        size(Px + q + Ay) / (1 + max(size(Px), size(q), size(Ay))),
        abs(primal - dual) / (1 + abs(primal) + abs(dual)),
    )
