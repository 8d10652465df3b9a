"""A verdict with its proof cut down, its message, and a result's `conflict`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.linalg.vectors import largest
from solvers.problems.programs.explanation import wording
from solvers.problems.programs.explanation.budget import Budget
from solvers.problems.programs.explanation.conflict import ConflictSearch
from solvers.problems.programs.explanation.deletion import reduced
from solvers.problems.programs.explanation.ray import RaySearch
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Program
from solvers.run.certificate import Certificate, Verdict
from solvers.types import Floats, Json

_ADVICE = "Set `relax` to find the least changes that mend them all."
_TIED = 1e-6
"""Multipliers that differ by less than this share count as equal. It is a judgement."""


class Explanation(NamedTuple):
    proof: Certificate
    conflict: Json | None


def explained(
    proof: Certificate, program: Program, names: ProgramNames, budget: Budget
) -> Explanation:
    assert proof.verdict is not None
    if proof.verdict.status == "unbounded":
        ray = reduced(RaySearch(program, budget), proof.arrays).proof
        variables = [names.variable(index) for index in np.flatnonzero(ray["x"]).tolist()]
        verdict = Verdict("unbounded", wording.ray_message(variables))
        return Explanation(replace(proof, arrays=ray, verdict=verdict), None)

    if proof.arrays:
        search = ConflictSearch(program, budget)
        arrays, is_minimal = reduced(search, proof.arrays)
        conflict = _members(program, names, arrays["y"], arrays["z"])
        conflict |= {"minimal": is_minimal, "shortfall": search.shortfall(arrays), "remedy": None}
        if is_minimal and not search.has_cones(arrays):
            conflict["remedy"] = _remedy(program, names, arrays["y"], conflict["shortfall"])
    else:
        arrays, conflict = {}, _crossed_bounds(program, names)
    verdict = Verdict("infeasible", f"{wording.conflict_message(conflict)} {_ADVICE}")
    return Explanation(replace(proof, arrays=arrays, verdict=verdict), conflict)


def _side(multiplier: float) -> Json:
    return {"side": "upper" if multiplier > 0 else "lower"}


def _members(program: Program, names: ProgramNames, y: Floats, z: Floats) -> Json:
    rows = np.flatnonzero((y != 0) & program.linear).tolist()
    terms = [index for index, term in enumerate(names.terms) if y[term.rows].any()]
    return {
        "rows": [names.row(index) | _side(y[index]) for index in rows],
        "variables": [names.variable(j) | _side(z[j]) for j in np.flatnonzero(z).tolist()],
        "terms": [names.term(index) | {"side": None} for index in terms],
    }


def _remedy(program: Program, names: ProgramNames, y: Floats, shortfall: float) -> Json:
    """The least change to one row that ends a conflict, which is to a row with the largest
    multiplier. Of those, it takes the one with the largest bound, as a slip usually gives one."""
    p = program.numbers
    candidates = np.flatnonzero(np.abs(y) >= (1 - _TIED) * largest(y))
    bounds = np.where(y > 0, p.upper, p.lower)[candidates]
    index = int(candidates[np.abs(bounds).argmax()])
    amount = shortfall * largest(y) / abs(float(y[index]))
    return {"kind": "row"} | names.row(index) | _side(y[index]) | {"amount": amount}


def _crossed_bounds(program: Program, names: ProgramNames) -> Json:
    """The first row of zeros whose bounds exclude zero, or else the first bounds that cross."""
    p = program.reconciled().numbers
    conflict: Json = {"rows": [], "variables": [], "terms": []}
    excludes_zero = np.flatnonzero(program.empty & ((p.lower > 0) | (p.upper < 0))).tolist()
    crossed_rows = np.flatnonzero(p.lower > p.upper).tolist()
    if excludes_zero:
        index = excludes_zero[0]
        kind, member = "row", names.row(index)
        if p.lower[index] > 0:
            sides = ["lower"]
            shortfall = p.lower[index]
        else:
            sides = ["upper"]
            shortfall = -p.upper[index]
    elif crossed_rows:
        index = crossed_rows[0]
        kind, member = "row", names.row(index)
        sides = ["lower", "upper"]
        shortfall = p.lower[index] - p.upper[index]
    else:
        index = int(np.argmax(p.x_lower > p.x_upper))
        kind, member = "variable", names.variable(index)
        sides = ["lower", "upper"]
        shortfall = p.x_lower[index] - p.x_upper[index]

    conflict[f"{kind}s"] = [member | {"side": side} for side in sides]
    if names.terms:
        conflict["terms"] = [names.term(member["term"]) | {"side": None}]
    remedy = {"kind": kind} | member | {"side": sides[0], "amount": float(shortfall)}
    return conflict | {"minimal": True, "shortfall": float(shortfall), "remedy": remedy}
