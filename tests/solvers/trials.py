"""One seeded trial of an invariance: a restated problem, held against an independent solver."""

from dataclasses import dataclass

import numpy as np

from solvers import solve
from tests.samples import dense
from tests.solvers import variations
from tests.solvers.oracles import cvxpy_objective, objective
from tests.solvers.variations import LEARNING, PROGRAM_VARIATIONS, ROW_VARIATIONS

PAIRS = [(kind, variation) for kind in LEARNING for variation in ROW_VARIATIONS]
PAIRS += [("quadratic_program", variation) for variation in PROGRAM_VARIATIONS]
SLACK = 2e-6
"""Twice the default tolerance."""


@dataclass
class Trial:
    status: str
    faults: list[str]
    compared: bool
    """Whether the independent solver gave an answer."""


def trial(kind, variation, seed, oracle=True):
    """Odd seeds store the restated problem sparse; every third starts warm from another answer."""
    rng = np.random.default_rng(seed)
    if kind == "quadratic_program":
        plain = variations.program(rng)
        restated, origin = variation(rng, plain)
    else:
        plain, restated = variation(rng, variations.learning(rng, kind))
    stored = variations.stored_sparse(rng, restated) if seed % 2 else restated
    start = None if seed % 3 else solve(_another(stored), max_iterations=30)
    result, first = (
        solve(stored, warm_start=start, max_iterations=3000),
        solve(plain, max_iterations=3000),
    )
    if result.status != "converged":
        proof = result.status in ("infeasible", "unbounded")
        return Trial(result.status, [result.status] if proof else [], False)

    optimum = None
    if oracle:
        usable = plain if "data" not in plain else _with_weight(plain)
        like = {
            name: x[: len(usable["sample_weight"])] if name == "alpha" else x
            for name, x in first.solution.items()
        }
        optimum = cvxpy_objective(usable, like)
    known = [optimum, first.objective if first.status == "converged" else None]
    known = [value for value in known if value is not None]
    if kind == "quadratic_program":
        faults = _program_faults(plain, restated, origin, result, known)
    else:
        faults = _learning_faults(restated, result, known)
    return Trial(result.status, faults, optimum is not None)


def _another(problem):
    name = next(name for name in ("l1", "nuclear", "C", "q") if name in problem)
    return problem | {name: problem[name] * 3 + 1}


def _with_weight(problem):
    return variations.rows_of(problem, np.flatnonzero(problem["sample_weight"]))


def _learning_faults(problem, result, known):
    """`known` are objectives that some point attains."""
    solution, kept = dict(result.solution), np.flatnonzero(problem["sample_weight"])
    problem = _with_weight(problem)
    if "alpha" in solution:
        value = objective(problem, {"alpha": solution["alpha"][kept]})
    else:
        scores = variations.exact_scores(
            problem["data"]["X"], solution["coef"], solution["intercept"]
        )
        value = objective(problem, solution, scores)
    size = SLACK * abs(value) + 1e-12
    faults = [f"{value} where {other} is attained" for other in known if value > other + size]
    if abs(result.objective - value) > size / 2:
        faults.append(f"reported {result.objective}, but the arrays give {value}")
    return faults


def _program_faults(plain, restated, origin, result, known):
    x = result.solution["x"]
    near, last_digit = x - origin, np.spacing(np.abs(x))
    rows = variations.exact_scores(dense(restated["A"]), near, 0.0)
    shift = restated["A"] @ origin
    violation = np.maximum(
        restated["lower"] - shift - rows, rows - (restated["upper"] - shift)
    ).clip(0)
    faults = []
    if (violation > SLACK + 16 * np.abs(restated["A"]) @ last_digit).any():
        faults.append(f"violated by {violation.max()}")
    if abs(result.violation - violation.max()) > 1e-9 + 1e-15 * np.abs(rows).max():
        faults.append(f"reported a violation of {result.violation}, not {violation.max()}")
    value = near @ plain["P"] @ near / 2 + plain["q"] @ near
    size = SLACK * (1 + abs(value)) + 4 * np.abs(plain["P"] @ near + plain["q"]) @ last_digit
    size += last_digit @ np.abs(plain["P"]) @ last_digit
    return faults + [f"{value} for {other}" for other in known if abs(value - other) > size]
