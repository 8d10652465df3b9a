"""The rules that remove a row or fix a variable, for a program with no terms.

- A *singleton* row has one variable that is not fixed, and becomes a bound on that.
- A *redundant* row holds for every x within the bounds. An empty row is one of these.
- A *forcing* row can only hold with each of its variables at one bound, and so fixes them.
- A *dominated* variable has a cost and rows that all favour one direction, and is fixed at the
  bound that lies that way.

Each removal can allow others, so the rules are applied in rounds. None changes an entry of A.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import Csr
from solvers.linalg.kernels import Out, Places, exact_kernel, inlined
from solvers.problems.programs.model.program import Numbers
from solvers.types import EPS

_ROUNDING = 8 * EPS
"""An activity that is within this share of the row's terms of a bound counts as meeting it. The
proofs allow a bound the same error."""
_MOST_ROUNDS = 50
"""It only bounds the work on a long chain of rows, each of which settles the next."""

# What has become of a row.
KEPT = 0
REDUNDANT = 1
SINGLETON = 2
FORCED_TO_LOWER = 3
FORCED_TO_UPPER = 4

NOWHERE = -1
"""It stands in the place of an index where there is none."""


class Record(NamedTuple):
    """What the rules have done, which is all that is needed to undo it."""

    x_lower: Out
    x_upper: Out
    """The tightened bounds. A variable is fixed if they are equal."""
    lower_rows: Places
    upper_rows: Places
    """For each variable, the singleton row that gave that bound, or `NOWHERE`."""
    forcing_rows: Places
    """For each variable, the forcing row that fixed it, or `NOWHERE`."""
    fates: Places
    """One for each row."""
    is_due: Places
    """For each row, whether any of its bounds on x has changed since it was last looked at."""


class Outcome(NamedTuple):
    record: Record
    removed: Places
    """The rows, in the order of their removal."""
    impossible_row: int
    """A row that no x within the bounds meets, or `NOWHERE`. The rules stop at it."""
    impossible_sign: float
    """1 if that row always exceeds its upper bound, and −1 if it never reaches its lower one."""


class _Activity(NamedTuple):
    """The range of a row's value over the bounds on x."""

    least: float
    most: float
    least_terms: float
    most_terms: float
    """The sizes of the finite terms in those two sums."""
    fixed_part: float
    unfixed: int
    """How many of its variables are not fixed."""
    last_unfixed: np.intp
    """The place of such an entry in A."""


@exact_kernel
def apply_rules(p: Numbers, transposed: Csr) -> Outcome:
    m, n = p.lower.size, p.q.size
    record = Record(
        p.x_lower.copy(),
        p.x_upper.copy(),
        np.full(n, NOWHERE),
        np.full(n, NOWHERE),
        np.full(n, NOWHERE),
        np.full(m, KEPT),
        np.ones(m, np.intp),
    )
    removed = np.empty(m, np.intp)
    count = 0
    for _ in range(_MOST_ROUNDS):
        earlier_count = count
        for i in range(m):
            if record.fates[i] != KEPT or not record.is_due[i]:
                continue
            record.is_due[i] = False
            activity = _activity(p.A, record.x_lower, record.x_upper, i)
            sign = _missed_side(activity, p.lower[i], p.upper[i])
            if sign:
                return Outcome(record, removed[:count], i, sign)
            fate = _fate(activity, p.lower[i], p.upper[i])
            record.fates[i] = fate
            if fate == KEPT:
                continue
            removed[count] = i
            count += 1
            if fate == SINGLETON:
                _make_a_bound(p, transposed, record, i, activity)
            elif fate != REDUNDANT:
                _force(p, transposed, record, i)
        has_fixed = _fix_dominated(p, transposed, record)
        if count == earlier_count and not has_fixed:
            break
    return Outcome(record, removed[:count], NOWHERE, 0.0)


@inlined
def _activity(A: Csr, x_lower: Out, x_upper: Out, i: int) -> _Activity:
    least = most = least_terms = most_terms = fixed_part = 0.0
    unfixed, last_unfixed = 0, np.intp(0)
    for k in range(A.starts[i], A.starts[i + 1]):
        j, entry = A.columns[k], A.values[k]
        low, high = entry * x_lower[j], entry * x_upper[j]
        if entry < 0:
            low, high = high, low
        least += low
        most += high
        least_terms += abs(low) if low > -np.inf else 0.0
        most_terms += abs(high) if high < np.inf else 0.0
        if x_lower[j] == x_upper[j]:
            fixed_part += low
        else:
            unfixed += 1
            last_unfixed = np.intp(k)
    return _Activity(least, most, least_terms, most_terms, fixed_part, unfixed, last_unfixed)


@inlined
def _missed_side(activity: _Activity, lower: float, upper: float) -> float:
    if activity.least - upper > _ROUNDING * activity.least_terms:
        return 1.0
    if lower - activity.most > _ROUNDING * activity.most_terms:
        return -1.0
    return 0.0


@inlined
def _fate(activity: _Activity, lower: float, upper: float) -> int:
    """What becomes of a row, given that some x within the bounds meets it."""
    if not activity.unfixed or (lower <= activity.least and activity.most <= upper):
        return REDUNDANT
    if activity.unfixed == 1:
        return SINGLETON
    if upper - activity.least <= _ROUNDING * activity.least_terms:
        return FORCED_TO_UPPER
    if activity.most - lower <= _ROUNDING * activity.most_terms:
        return FORCED_TO_LOWER
    return KEPT


@inlined
def _make_a_bound(p: Numbers, transposed: Csr, record: Record, i: int, activity: _Activity) -> None:
    j, entry = p.A.columns[activity.last_unfixed], p.A.values[activity.last_unfixed]
    low = (p.lower[i] - activity.fixed_part) / entry
    high = (p.upper[i] - activity.fixed_part) / entry
    if entry < 0:
        low, high = high, low
    # Rounding may have put a new bound just beyond the other one.
    if low > record.x_lower[j]:
        record.x_lower[j] = min(low, record.x_upper[j])
        record.lower_rows[j] = i
    if high < record.x_upper[j]:
        record.x_upper[j] = max(high, record.x_lower[j])
        record.upper_rows[j] = i
    _mark_rows(transposed, record.is_due, j)


@inlined
def _force(p: Numbers, transposed: Csr, record: Record, i: int) -> None:
    must_be_least = record.fates[i] == FORCED_TO_UPPER
    for k in range(p.A.starts[i], p.A.starts[i + 1]):
        j = p.A.columns[k]
        if record.x_lower[j] == record.x_upper[j]:
            continue
        if (p.A.values[k] > 0) == must_be_least:
            record.x_upper[j] = record.x_lower[j]
        else:
            record.x_lower[j] = record.x_upper[j]
        record.forcing_rows[j] = i
        _mark_rows(transposed, record.is_due, j)


@inlined
def _fix_dominated(p: Numbers, transposed: Csr, record: Record) -> bool:
    """Returns whether it fixed any. A variable with curvature is left alone."""
    x_lower, x_upper, fates = record.x_lower, record.x_upper, record.fates
    has_fixed = False
    for j in range(p.q.size):
        if x_lower[j] == x_upper[j] or p.P.starts[j] < p.P.starts[j + 1]:
            continue
        may_fall = p.q[j] >= 0 and x_lower[j] > -np.inf
        may_rise = p.q[j] <= 0 and x_upper[j] < np.inf
        for k in range(transposed.starts[j], transposed.starts[j + 1]):
            if not (may_fall or may_rise):
                break
            i = transposed.columns[k]
            if fates[i] != KEPT:
                continue
            stops_a_fall, stops_a_rise = p.lower[i] > -np.inf, p.upper[i] < np.inf
            if transposed.values[k] < 0:
                stops_a_fall, stops_a_rise = stops_a_rise, stops_a_fall
            may_fall = may_fall and not stops_a_fall
            may_rise = may_rise and not stops_a_rise
        if may_fall or may_rise:
            if may_fall:
                x_upper[j] = x_lower[j]
            else:
                x_lower[j] = x_upper[j]
            _mark_rows(transposed, record.is_due, j)
            has_fixed = True
    return has_fixed


@inlined
def _mark_rows(transposed: Csr, is_due: Places, j: int | np.integer) -> None:
    for k in range(transposed.starts[j], transposed.starts[j + 1]):
        is_due[transposed.columns[k]] = True
