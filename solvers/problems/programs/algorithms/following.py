"""Carry an active set from each program to the next, where they share P and A.

Each kernel solves the programs from `first` up to `end`, and has each answer certified. It returns
`end`, or else the first program that it could not solve. `scaled` is one scaling for all of them,
in which each variable that ever has a bound has a row. `x` and `y` are in its units.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import Out, Out2, inlined, kernel
from solvers.problems.programs.algorithms.dual_active_set import Dual, most_pivots, refine
from solvers.problems.programs.algorithms.parametric_active_set import (
    Basis,
    drop_updates,
    take_round,
)
from solvers.problems.programs.certificate.sequence import Answers, accept
from solvers.problems.programs.model.program import Numbers, in_order, reconciled
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.types import Floats

_LEAST_ROUNDS = 3
"""The parametric method gains about five digits in a round, so these leave only rounding error."""
_MOST_ROUNDS = 10
"""It is a judgement. The sequences of `benchmarks.resolve` seldom need more than six."""


class Rows(NamedTuple):
    """The fields that may vary. Each has a row for each program, or one row for all."""

    q: Out2
    lower: Out2
    upper: Out2
    x_lower: Out2
    x_upper: Out2

    @classmethod
    def of(cls, p: Numbers) -> "Rows":
        return cls(p.q[None], p.lower[None], p.upper[None], p.x_lower[None], p.x_upper[None])


@inlined
def _row(field: Floats, index: int) -> Floats:
    is_shared = len(field) == 1
    row: Floats = field[0 if is_shared else index]
    return row


@inlined
def _program(shared: Numbers, rows: Rows, index: int) -> Numbers:
    return Numbers(
        shared.P,
        _row(rows.q, index),
        shared.constant,
        shared.A,
        _row(rows.lower, index),
        _row(rows.upper, index),
        _row(rows.x_lower, index),
        _row(rows.x_upper, index),
    )


@kernel
def _load(p: Numbers, scaled: Scaled) -> bool:
    """Overwrites the cost and the bounds of `scaled` with those of this program.

    It fails if bounds cross, or if a variable has a bound for which `scaled` has no row.
    """
    m = p.lower.size
    has_row = np.zeros(p.q.size, np.bool_)
    for i in range(m):
        scaled.lower[i] = scaled.rows[i] * p.lower[i]
        scaled.upper[i] = scaled.rows[i] * p.upper[i]
    for k, j in enumerate(scaled.bounded):
        scaled.lower[m + k] = scaled.rows[m + k] * p.x_lower[j]
        scaled.upper[m + k] = scaled.rows[m + k] * p.x_upper[j]
        has_row[j] = True
    for j in range(p.q.size):
        scaled.q[j] = scaled.cost * scaled.columns[j] * p.q[j]
        if not has_row[j] and (p.x_lower[j] > -np.inf or p.x_upper[j] < np.inf):
            return False
    return in_order(p)


@kernel
def follow_dense(
    shared: Numbers,
    rows: Rows,
    scaled: Scaled,
    dual: Dual,
    x: Out,
    y: Out,
    first: int,
    end: int,
    tolerance: float,
    answers: Answers,
) -> int:
    """By the dual active-set method."""
    for index in range(first, end):
        stated = _program(shared, rows, index)
        p = stated if in_order(stated) else reconciled(stated)
        if not (_load(p, scaled) and refine(scaled, dual, x, y, most_pivots(y.size))):
            return index
        if not accept(stated, p, scaled, x, y, tolerance, answers, index):
            return index
    return end


@kernel
def follow_sparse(
    shared: Numbers,
    rows: Rows,
    scaled: Scaled,
    basis: Basis,
    pivots: int,
    x: Out,
    y: Out,
    first: int,
    end: int,
    tolerance: float,
    answers: Answers,
) -> int:
    """By the parametric active-set method, with at most so many `pivots` for each program."""
    for index in range(first, end):
        stated = _program(shared, rows, index)
        p = stated if in_order(stated) else reconciled(stated)
        if not _load(p, scaled):
            return index
        pivots_left = pivots
        for rounds in range(1, _MOST_ROUNDS + 1):
            pivots_left -= take_round(scaled, basis, x, y, pivots_left)
            if pivots_left < 0:
                return index
            if rounds < _LEAST_ROUNDS:
                continue
            if accept(stated, p, scaled, x, y, tolerance, answers, index):
                break
            if rounds == _MOST_ROUNDS:
                return index
            drop_updates(basis)  # They may have cost the digits that are missing.
    return end
