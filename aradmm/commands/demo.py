"""`aradmm demo`: each method on the paper's synthetic elastic net."""

import numpy as np

from solvers import solve
from solvers.algorithms.admm.rules import RULES
from solvers.types import Json


def correlated_regression(seed: int = 0) -> Json:
    """Zou and Hastie's example: 50 rows, three groups of five near copies, 25 noise features."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(rng.normal(size=(50, 3)), 5, axis=1) + 0.1 * rng.normal(size=(50, 15))
    X = np.hstack([groups, rng.normal(size=(50, 25))])
    y = 3 * groups.sum(axis=1) + 0.1 * rng.normal(size=50)
    return {"type": "elastic_net", "data": {"X": X, "y": y}, "l1": 1, "l2": 1, "intercept": False}


def demo(seed: int) -> None:
    problem = correlated_regression(abs(seed))
    print("Elastic net on 50×40 correlated data, each method with its defaults.\n")
    print(f"{'method':20}{'status':12}{'steps':>6}{'objective':>14}{'gap':>8}  solved by")
    for method in reversed(RULES):
        result = solve(problem, method=method)
        figures = f"{len(result.trace['gap']):6}{result.objective:14.6f}{result.gap:8.0e}"
        print(f"{method:20}{result.status:12}{figures}  {result.solved_by}")
