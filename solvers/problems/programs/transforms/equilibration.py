"""A program as its algorithms see it: equilibrated, and with the bounds on x as further rows.

Ruiz's method scales the rows and the columns. The cost is then scaled so that x and the multipliers
come out about the same size, which lets one set of settings suit programs in any units.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.linalg.csr import Csr, diagonal
from solvers.linalg.kernels import In, Out, Places, exact_kernel, inlined, kernel
from solvers.linalg.vectors import peak, select
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.model.terms.base import Function
from solvers.types import EPS, NOTHING, Floats, Indices

# The kernels read these, so they are constants. All are judgements.
_RUIZ_ROUNDS = 12
"""Each round about halves the logarithm of the imbalance that is left, and reads P and A once.
OSQP and Clarabel take 10."""
_HUGE_BOUND = 1e12
"""A scaled bound this large probably stands for none, and sets no size unless all are so large."""
_NEGLIGIBLE_BOUND = 1e-13
"""A bound below this share of the largest, about 450 roundings, is probably meant to be zero."""
_DEFECT_MARGIN = 2.0
"""P's diagonal is raised by this many times what it lacks to be semidefinite."""
_LEAST_CONVEXIFIER = 1e-12
"""It is raised by this share of itself in any case, so that rounding leaves no pivot negative."""


class Scaled(NamedTuple):
    """The stated x is `columns`·x; the stated multipliers are `rows`·y/`cost`."""

    P: Csr
    q: Out
    A: Csr
    lower: Out
    upper: Out
    columns: Out
    rows: Out
    cost: float
    bounded: Places
    """The variables whose bounds make up the last rows."""
    natural_size: float
    """How large x can be expected to be."""


class Scaling(NamedTuple):
    """The fields of `Scaled` that need no copy of a matrix, and that a certificate needs."""

    lower: Out
    upper: Out
    columns: Out
    rows: Out
    cost: float
    bounded: Places
    natural_size: float

    @classmethod
    def of(cls, p: Scaled) -> "Scaling":
        return cls(p.lower, p.upper, p.columns, p.rows, p.cost, p.bounded, p.natural_size)


def scale(program: Program, equilibrate: bool) -> Scaled:
    p = program.numbers
    if not equilibrate:
        return scaled_by(p, np.ones(len(p.q)), np.ones(len(p.lower)), NOTHING, False)
    columns, rows = _ruiz(p.P, p.A)
    term_slopes = [NOTHING]
    for own, function in program.terms:
        rows[own] = _alike_in_groups(function, rows[own], p.A.counts[own] > 0)
        if not function.constrains:
            term_slopes.append(function.weight / rows[own])
    return scaled_by(p, columns, rows, np.concatenate(term_slopes), True)


def _alike_in_groups(function: Function, scales: Floats, has_entries: NDArray[np.bool_]) -> Floats:
    """The rows of one cone or group must be scaled alike. They get the geometric mean of the scales
    of those among them that have entries."""
    groups = function.groups
    if groups is None:
        return scales
    logs = groups.sums(np.where(has_entries, np.log(scales), 0.0))
    counts = groups.sums(has_entries.astype(float))
    return groups.spread(np.exp(logs / np.maximum(counts, 1)))


def linear_rows(program: Program, p: Scaled) -> NDArray[np.bool_]:
    """Which rows belong to no term. The bounds on x are among them."""
    return np.append(program.linear, np.ones(len(p.bounded), dtype=bool))


def scaled_multipliers(p: Scaled, y: Floats, z: Floats) -> Floats:
    """The scaled program's y, for the stated multipliers of the rows and of the bounds on x."""
    return np.asarray(np.append(y, z[p.bounded]) * p.cost / p.rows)


def convexifier_of(p: Scaled, defect: float) -> Floats:
    """A diagonal regularisation that makes up for P's lack of convexity. The `defect` is what P
    lacks to be semidefinite, as a share of its own diagonal."""
    return (_DEFECT_MARGIN * defect + _LEAST_CONVEXIFIER) * diagonal(p.P)


@kernel
def scaled_by(p: Numbers, columns: Out, rows: In, term_slopes: In, balance: bool) -> Scaled:
    """To `balance` is to scale the cost so that x and y come out about the same size. For that,
    the `term_slopes` of any penalties count as further entries of q."""
    P = scaled_matrix(p.P, columns, columns)
    scaling = scaling_of(p, columns, rows, peak(P.values), term_slopes, balance)
    for k in range(P.values.size):
        P.values[k] *= scaling.cost
    return Scaled(
        P,
        scaling.cost * (columns * p.q),
        _with_bound_rows(p.A, rows, columns, scaling.bounded),
        scaling.lower,
        scaling.upper,
        columns,
        scaling.rows,
        scaling.cost,
        scaling.bounded,
        scaling.natural_size,
    )


@kernel
def scaled_matrix(M: Csr, rows: In, columns: In) -> Csr:
    """It shares its pattern with M."""
    values = np.empty(M.values.size)
    for i in range(rows.size):
        for k in range(M.starts[i], M.starts[i + 1]):
            values[k] = M.values[k] * rows[i] * columns[M.columns[k]]
    return Csr(M.starts, M.columns, values, M.width)


@kernel
def _with_bound_rows(A: Csr, rows: In, columns: In, bounded: Places) -> Csr:
    """A, scaled, and below it a row of the identity for each bounded variable."""
    m, entries = rows.size, A.values.size
    starts = np.zeros(m + bounded.size + 1, np.uint32)
    places = np.empty(entries + bounded.size, np.uint32)
    values = np.ones(entries + bounded.size)
    for i in range(m):
        starts[i + 1] = A.starts[i + 1]
        for k in range(A.starts[i], A.starts[i + 1]):
            places[k] = A.columns[k]
            values[k] = A.values[k] * rows[i] * columns[A.columns[k]]
    for k, j in enumerate(bounded):
        starts[m + k + 1] = entries + k + 1
        places[entries + k] = j
    return Csr(starts, places, values, A.width)


@kernel
def scaling_of(
    p: Numbers, columns: Out, rows: In, curvature: float, term_slopes: In, balance: bool
) -> Scaling:
    """`curvature` is P's largest entry once its rows and columns are scaled."""
    bounded = _bounded_variables(p)
    m = rows.size
    all_rows = np.empty(m + bounded.size)
    lower = np.empty(m + bounded.size)
    upper = np.empty(m + bounded.size)
    for i in range(m):
        all_rows[i] = rows[i]
        lower[i] = rows[i] * p.lower[i]
        upper[i] = rows[i] * p.upper[i]
    for k, j in enumerate(bounded):
        all_rows[m + k] = 1 / columns[j]
        lower[m + k] = all_rows[m + k] * p.x_lower[j]
        upper[m + k] = all_rows[m + k] * p.x_upper[j]

    # The bounds show how large x is. Failing that, the minimum of the cost alone does.
    q = columns * p.q
    size = _usual_bound(lower, upper)
    if not size and curvature:
        size = peak(q) / curvature
    size = size or 1.0

    cost = 1.0
    if balance:
        slope = _mean_slope(q, term_slopes.sum(), term_slopes.size)
        cost = 1 / (max(curvature, slope / size) or 1.0)
    return Scaling(lower, upper, columns, all_rows, cost, bounded, size)


@exact_kernel
def _mean_slope(q: In, total: float, count: int) -> float:
    """The mean size of q's entries that are not zero, and of `count` more with this `total`."""
    for j in range(q.size):
        if q[j] != 0:
            total += abs(q[j])
            count += 1
    return total / max(count, 1)


@inlined
def _bounded_variables(p: Numbers) -> Indices:
    found = np.empty(p.q.size, np.intp)
    count = 0
    for j in range(p.q.size):
        if p.x_lower[j] > -np.inf or p.x_upper[j] < np.inf:
            found[count] = j
            count += 1
    return found[:count]


@inlined
def _usual_bound(lower: Floats, upper: Floats) -> float:
    """The median size of the bounds that are neither huge nor negligible, or zero if none is."""
    sizes = np.empty(2 * lower.size)
    for i in range(lower.size):
        sizes[2 * i] = abs(upper[i])
        sizes[2 * i + 1] = abs(lower[i])
    largest_modest = largest_finite = 0.0
    for size in sizes:
        if size < _HUGE_BOUND:
            largest_modest = max(largest_modest, size)
        if size < np.inf:
            largest_finite = max(largest_finite, size)
    limit = largest_modest or largest_finite
    if not limit > EPS:
        return 0.0

    count = 0
    for size in sizes:
        if _NEGLIGIBLE_BOUND * limit < size <= limit:
            sizes[count] = size
            count += 1
    return (select(sizes[:count], count // 2) + select(sizes[:count], (count - 1) // 2)) / 2


@kernel
def _ruiz(P: Csr, A: Csr) -> tuple[Floats, Floats]:
    """The scales of the columns and of the rows that bring the largest entry in each row and column
    of [P Aᵀ; A 0] near to 1."""
    columns = np.ones(A.width)
    rows = np.ones(A.starts.size - 1)
    column_peaks = np.empty(A.width)
    # P is weighed so that the objective's unit makes no difference.
    weight = (peak(A.values) or 1.0) / (peak(P.values) or 1.0)
    # A row of one entry is only a bound, and says nothing of its variable's scale. A scale of zero
    # keeps it out of the rounds, and it is scaled last.
    for i in range(rows.size):
        if A.starts[i + 1] - A.starts[i] == 1:
            rows[i] = 0.0

    for _ in range(_RUIZ_ROUNDS):
        for j in range(columns.size):
            most = 0.0
            for k in range(P.starts[j], P.starts[j + 1]):
                most = max(most, abs(P.values[k]) * columns[P.columns[k]])
            column_peaks[j] = weight * most * columns[j]
        for i in range(rows.size):
            most = 0.0
            row_scale = rows[i]
            for k in range(A.starts[i], A.starts[i + 1]):
                entry = abs(A.values[k]) * row_scale * columns[A.columns[k]]
                most = max(most, entry)
                column_peaks[A.columns[k]] = max(column_peaks[A.columns[k]], entry)
            if most > 0:
                rows[i] /= np.sqrt(most)
        for j in range(columns.size):
            if column_peaks[j] > 0:
                columns[j] /= np.sqrt(column_peaks[j])

    for i in range(rows.size):
        if rows[i] == 0:
            rows[i] = 1 / abs(A.values[A.starts[i]] * columns[A.columns[A.starts[i]]])
    return columns, rows
