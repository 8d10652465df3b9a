"""Problems and files that several tests use."""

import io
import json
from pathlib import Path

import numpy as np
from scipy import sparse

from solvers.problems import PROBLEMS

REFERENCE = Path(__file__).parent / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
EDGE_CASES = json.loads((REFERENCE / "edge_cases.json").read_text())
WRONG_ANSWERS = json.loads((REFERENCE / "wrong_answers.json").read_text())
PROGRAMS = json.loads((REFERENCE / "programs.json").read_text())
TINY = {"type": "elastic_net"} | PROBLEMS["elastic_net"].example
ENDLESS = {"method": "vanilla", "penalty": 1e-7, "tol": 1e-15, "max_iterations": 10**9}
"""Solver fields under which a job runs until it is stopped."""


def reference(name):
    arrays = dict(np.load(REFERENCE / f"{name}.npz"))
    return EXPECTED[name]["problem"] | ({"data": arrays} if "X" in arrays else arrays)


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def regression(rows=60, columns=5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) * rng.uniform(0.5, 3, columns) + 1
    return X, X @ (rng.normal(size=columns) * (np.arange(columns) % 3 < 2)) + rng.normal(size=rows)


def classification(rows=120, columns=5, seed=0):
    X, y = regression(rows, columns, seed)
    return X, np.where(y > np.quantile(y, 0.6), 1.0, -1.0)


def slow_problem(api, side=160):
    """About a millisecond an iteration."""
    image = np.random.default_rng(0).normal(size=(side, side))
    stored = {"dataset": api.upload(saved(np.save, image))["id"]}
    return {"type": "tv_denoising", "image": stored, "weight": 1.0}, image
