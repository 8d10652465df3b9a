"""A parametric active-set method, which takes a sparse program's answer on to the next program's.

A round minimises the proximal augmented Lagrangian of `augmented_lagrangian.py`, with one large ρ
and one small σ. Its gradient is piecewise linear, and on each piece the Newton matrix is

    M = P + σ + ρ Σ aᵢaᵢᵀ,  over the active rows i.

The round follows the path on which the gradient falls to zero in a straight line. Where that meets
the edge of a piece, one row joins or leaves: a *pivot*. So it makes the changes of the active set
one at a time, as a simplex method does, and as qpOASES does between two programs (Ferreau, Bock and
Diehl, 2008). As M is positive definite for any active set, degeneracy needs no further care.

A pivot changes M by one rank. M's sparse factor is kept, and Sherman and Morrison's formula adds
the latest pivots to its solves. Both carry over to the next program.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import times, transpose_times
from solvers.linalg.kernels import In, Out, Out2, Places, inlined, kernel
from solvers.linalg.vectors import add_multiple, dot
from solvers.problems.programs.algorithms.kkt import (
    SparseParts,
    SparseSystem,
    factor_parts,
    solve_parts,
)
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.types import Floats

# The kernels read these, so they are constants. They are in scaled units, and the first two were
# chosen by the pivots and rounds that the sequences of `benchmarks.resolve` take.
_PENALTY = 1e5
"""With this ρ, a round gains about five digits. With a ρ of 1e6 and a σ of 1e-6, rounding error
makes the method fail on that benchmark's backtest."""
_PROXIMAL_WEIGHT = 1e-5
"""This is σ."""
_MOST_UPDATES = 32
"""The pivots after which M is factored anew. It is a judgement: each makes every solve dearer."""
_NOISE = 1e-13
"""A slack or a multiplier below this share of the natural size is rounding error, and makes no
pivot. It is a judgement, of some hundreds of roundings."""
_UNFACTORED = -1
_EQUALITY = 2.0
"""In `sides`, for a row that is active whatever its multiplier's sign."""


class Basis(NamedTuple):
    """The active rows, and M⁻¹ = (the factor's inverse) − Σ zzᵀ/pivot, over the updates z."""

    system: SparseParts
    proximal_weights: Out
    sides: Out
    """For each row: 1 at its upper bound, −1 at its lower one, `_EQUALITY`, or 0 if it is free."""
    weights: Out
    """Each row's ρ in M, or zero."""
    updates: Out2
    pivots: Out
    tally: Places
    """How many updates there are, or `_UNFACTORED`. It is in an array so that it can change."""


def basis_of(p: Scaled, system: SparseSystem, convexifier: Floats) -> Basis:
    """`convexifier` is the least diagonal that makes P positive definite."""
    n, m = len(p.q), len(p.lower)
    updates, pivots = np.empty((_MOST_UPDATES, n)), np.empty(_MOST_UPDATES)
    weights = convexifier + _PROXIMAL_WEIGHT
    tally = np.array([_UNFACTORED], np.intp)
    return Basis(system.parts, weights, np.zeros(m), np.zeros(m), updates, pivots, tally)


@inlined
def drop_updates(basis: Basis) -> None:
    """If there are any, the next round factors M anew."""
    if basis.tally[0]:
        basis.tally[0] = _UNFACTORED


@kernel
def take_round(p: Scaled, basis: Basis, x: Out, y: Out, most_pivots: int) -> int:
    """Improves x and y in place. Returns its pivots, which are over `most_pivots` if it gave up."""
    # An active row's level is its multiplier, and a free row's is its value of Ax + y/ρ.
    levels = _classify(p, basis, x, y)
    _match_weights(p, basis)
    centre = x.copy()
    step = _newton_step(p, basis, x, centre, levels)
    row_step = times(p.A, step)
    for count in range(most_pivots + 1):
        length, row = _longest_step(p, basis.sides, levels, row_step)
        add_multiple(length, step, x)
        for i in range(levels.size):
            levels[i] += length * row_step[i] * (_PENALTY if basis.sides[i] else 1.0)
        if row < 0:
            for i in range(y.size):
                is_signed = basis.sides[i] == _EQUALITY or basis.sides[i] * levels[i] > 0
                y[i] = levels[i] if is_signed else 0.0
            return count

        _flip(p, basis.sides, levels, row, row_step[row])
        if _update(p, basis, row):
            # By Sherman and Morrison's formula, the newest update turns the step into that of the
            # new M. The share 1 − length of the gradient is left, and so that share of the step.
            newest = basis.tally[0] - 1
            add_multiple(-row_step[row] / basis.pivots[newest], basis.updates[newest], step)
            for j in range(step.size):
                step[j] *= 1 - length
        else:
            _factor(basis)
            step = _newton_step(p, basis, x, centre, levels)
        row_step = times(p.A, step)
    return most_pivots + 1


@kernel
def _classify(p: Scaled, basis: Basis, x: In, y: In) -> Floats:
    """Sets each row's side, and returns its level. A row on the edge stays as it was."""
    levels = times(p.A, x)
    noise = _NOISE * p.natural_size
    for i in range(levels.size):
        above, below = levels[i] - p.upper[i], levels[i] - p.lower[i]
        at_upper = y[i] + (_PENALTY * above if abs(above) > noise else 0.0)
        at_lower = y[i] + (_PENALTY * below if abs(below) > noise else 0.0)
        if p.lower[i] == p.upper[i]:
            basis.sides[i] = _EQUALITY
            levels[i] = y[i] + _PENALTY * above
        elif at_upper > 0 or (at_upper == 0 and basis.sides[i] == 1):
            basis.sides[i] = 1.0
            levels[i] = at_upper
        elif at_lower < 0 or (at_lower == 0 and basis.sides[i] == -1):
            basis.sides[i] = -1.0
            levels[i] = at_lower
        else:
            basis.sides[i] = 0.0
            levels[i] += y[i] / _PENALTY
    return levels


@kernel
def _longest_step(p: Scaled, sides: In, levels: In, row_step: In) -> tuple[float, int]:
    """The ratio test. It gives the step's share up to the first pivot, and that row or else −1."""
    noise = _NOISE * p.natural_size
    length, first = 1.0, -1
    for i in range(sides.size):
        if sides[i] == _EQUALITY:
            continue
        if sides[i]:
            room, rate = sides[i] * levels[i], -sides[i] * _PENALTY * row_step[i]
        elif row_step[i] > 0:
            room, rate = p.upper[i] - levels[i], row_step[i]
        else:
            room, rate = levels[i] - p.lower[i], -row_step[i]
        if rate > 0 and room + noise < length * rate:
            length, first = max((room + noise) / rate, 0.0), i
    return length, first


@inlined
def _flip(p: Scaled, sides: Floats, levels: Floats, row: int, direction: float) -> None:
    """The row is on the edge, where its multiplier is zero and its value is its bound."""
    if sides[row]:
        levels[row] = p.upper[row] if sides[row] > 0 else p.lower[row]
        sides[row] = 0.0
    else:
        levels[row] = 0.0
        sides[row] = 1.0 if direction > 0 else -1.0


@kernel
def _newton_step(p: Scaled, basis: Basis, x: In, centre: In, levels: In) -> Floats:
    multipliers = np.zeros(levels.size)
    for i in range(levels.size):
        if basis.sides[i]:
            multipliers[i] = levels[i]
    descent = transpose_times(p.A, multipliers)
    Px = times(p.P, x)
    for j in range(x.size):
        descent[j] = basis.proximal_weights[j] * (centre[j] - x[j]) - Px[j] - p.q[j] - descent[j]

    step = solve_parts(basis.system, descent)
    for k in range(basis.tally[0]):
        add_multiple(-dot(descent, basis.updates[k]) / basis.pivots[k], basis.updates[k], step)
    return step


@kernel
def _match_weights(p: Scaled, basis: Basis) -> None:
    """Brings M into line with the rows' sides, by updates if there is room for them."""
    differing = 0
    for i in range(basis.sides.size):
        if _is_out_of_date(basis.sides[i], basis.weights[i]):
            differing += 1
    if basis.tally[0] == _UNFACTORED or basis.tally[0] + differing > _MOST_UPDATES:
        _factor(basis)
        return
    for i in range(basis.sides.size):
        if _is_out_of_date(basis.sides[i], basis.weights[i]) and not _update(p, basis, i):
            _factor(basis)
            return


@inlined
def _is_out_of_date(side: float, weight: float) -> bool:
    """Whether a row is active but missing from M, or free but still in it."""
    return (side != 0) != (weight != 0)


@kernel
def _factor(basis: Basis) -> None:
    for i in range(basis.sides.size):
        basis.weights[i] = _PENALTY if basis.sides[i] else 0.0
    factor_parts(basis.system, basis.proximal_weights, basis.weights)
    basis.tally[0] = 0


@kernel
def _update(p: Scaled, basis: Basis, row: int) -> bool:
    """Adds the row to M, or takes it out. It fails if there is no room, or the pivot is lost."""
    count, A = basis.tally[0], p.A
    if count == _MOST_UPDATES:
        return False
    entries = np.zeros(A.width)
    for k in range(A.starts[row], A.starts[row + 1]):
        entries[A.columns[k]] = A.values[k]
    z = solve_parts(basis.system, entries)
    for earlier in range(count):
        product = _row_times(p, row, basis.updates[earlier])
        if product:
            add_multiple(-product / basis.pivots[earlier], basis.updates[earlier], z)

    change = _PENALTY if basis.sides[row] else -_PENALTY
    pivot = 1 / change + _row_times(p, row, z)
    if not pivot * change > 0:  # M stays positive definite, so the pivot has the change's sign.
        return False
    for j in range(z.size):
        basis.updates[count, j] = z[j]
    basis.pivots[count] = pivot
    basis.weights[row] += change
    basis.tally[0] = count + 1
    return True


@inlined
def _row_times(p: Scaled, row: int, x: Floats) -> float:
    total = 0.0
    for k in range(p.A.starts[row], p.A.starts[row + 1]):
        total += p.A.values[k] * x[p.A.columns[k]]
    return total
