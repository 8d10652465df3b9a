"""A program as matrix-free ADMM sees it: rows of one entry are bounds on x, and ‖A‖ is 1."""

from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import Csr, diagonal, times_in_pieces
from solvers.linalg.kernels import In, Out, Places, kernel
from solvers.linalg.krylov import greatest
from solvers.problems.programs.certificate.conditions import OPTIMUM_MARGIN
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.model.terms.base import Function
from solvers.problems.programs.transforms.equilibration import Scaled, linear_rows
from solvers.problems.programs.transforms.geometric import geometric_scales
from solvers.types import Floats, Indices


class Boxed(NamedTuple):
    P: Csr
    curvature: Out
    """A diagonal that is at least P."""
    q: Out
    A: Csr
    transposed: Csr
    """Aᵀ, so that both products run along rows."""
    lower: Out
    upper: Out
    x_lower: Out
    x_upper: Out


class BoxedTerm(NamedTuple):
    """It adds cost·function(r/scales) to the objective, where r is what its `rows` hold."""

    rows: slice
    function: Function
    scales: Floats
    cost: float


class Sources(NamedTuple):
    """Where a boxed program's rows and variables are in the scaled program that it came from."""

    rows: Places
    row_scales: Out
    """The scaled program's y is this times the boxed one's."""
    variables: Places
    column_scales: Out
    """Likewise for x."""
    lower_rows: Places
    """For each variable, the row that gives its lower bound, or −1 if none does."""
    upper_rows: Places


class _Box(NamedTuple):
    """The tightest bounds that some rows of one entry put on each variable, and which rows do."""

    lower: Out
    upper: Out
    lower_rows: Places
    upper_rows: Places


def boxed(program: Program, p: Scaled, equilibrate: bool) -> tuple[Boxed, Sources, list[BoxedTerm]]:
    """To `equilibrate` is to divide each row and column by the root of its absolute sum (Pock and
    Chambolle, 2011). A linear program may first be scaled by geometric means."""
    box, rows = _box_and_rows(program, p)
    A = p.A.only(rows)
    # A product with Aᵀ is fastest if its rows are sorted by length, as those of A already are.
    variables = np.argsort(np.bincount(A.columns, minlength=A.width), kind="stable")
    A = _renumbered(A, variables)
    P = _renumbered(p.P.only(variables), variables)
    term_rows = _term_rows(program)

    row_scales, column_scales = np.ones(len(rows)), np.ones(A.width)
    if equilibrate and not (term_rows or P.values.size):
        row_scales, column_scales = geometric_scales(A)
        _rescale(A, row_scales, column_scales)
    if equilibrate:
        row_sums, column_sums = _absolute_sums(A)
        for own, function in term_rows:
            row_sums[own] = function.tied(row_sums[own])
        by_row, by_column = _inverse_roots(row_sums), _inverse_roots(column_sums)
        _rescale(A, by_row, by_column)
        row_scales *= by_row
        column_scales *= by_column

    transposed = A.transposed()
    squared_norm = greatest(lambda x: times_in_pieces(transposed, times_in_pieces(A, x)), A.width)
    A_norm = squared_norm**0.5
    for array in (column_scales, A.values, transposed.values):
        array /= A_norm or 1.0
    _rescale(P, column_scales, column_scales)

    data = Boxed(
        P,
        _diagonal_above(P),
        column_scales * p.q[variables],
        A,
        transposed,
        lower=row_scales * p.lower[rows],
        upper=row_scales * p.upper[rows],
        x_lower=box.lower[variables] / column_scales,
        x_upper=box.upper[variables] / column_scales,
    )
    lower_rows, upper_rows = box.lower_rows[variables], box.upper_rows[variables]
    sources = Sources(rows, row_scales, variables, column_scales, lower_rows, upper_rows)
    terms = [
        BoxedTerm(own, function, row_scales[own] * p.rows[rows[own]], p.cost)
        for own, function in term_rows
    ]
    return data, sources, terms


def _box_and_rows(program: Program, p: Scaled) -> tuple[_Box, Indices]:
    """The bounds on x, and the rows that remain: first those of the terms, then the linear ones."""
    linear = linear_rows(program, p)
    singletons = np.flatnonzero(linear & (p.A.counts == 1))
    # Bounds that cross stay rows, so that their multipliers can grow into a proof of infeasibility.
    box = _box(p, singletons)
    their_variables = p.A.columns[p.A.starts[singletons]]
    crosses = (box.lower > box.upper)[their_variables]
    box = _box(p, singletons[~crosses])

    stays = p.A.counts > 1
    stays[singletons[crosses]] = True
    has_bound = np.isfinite(p.lower) | np.isfinite(p.upper)
    rows = np.flatnonzero(linear & stays & has_bound)
    # A product is over twice as fast where neighbouring rows are equally long.
    rows = rows[np.argsort(p.A.counts[rows], kind="stable")]
    return box, np.append(np.flatnonzero(~linear), rows)


def _term_rows(program: Program) -> list[tuple[slice, Function]]:
    """The program's terms, with their rows moved to the top."""
    terms = []
    start = 0
    for rows, function in program.terms:
        stop = start + rows.stop - rows.start
        terms.append((slice(start, stop), function))
        start = stop
    return terms


def _inverse_roots(sizes: Floats) -> Floats:
    """An empty row or column keeps a scale of 1."""
    return np.where(sizes > 0, sizes, 1.0) ** -0.5


def _renumbered(M: Csr, order: Indices) -> Csr:
    """With its columns in this order."""
    return M._replace(columns=np.argsort(order).astype(np.uint32)[M.columns])


def _diagonal_above(P: Csr) -> Floats:
    """The least multiple of P's diagonal that is at least P."""
    own = diagonal(P)
    if len(P.values) == np.count_nonzero(own):
        return own
    scales = _inverse_roots(own)
    return own * greatest(lambda x: scales * times_in_pieces(P, scales * x), P.width)


@kernel
def _absolute_sums(A: Csr) -> tuple[Floats, Floats]:
    rows, columns = np.zeros(A.starts.size - 1), np.zeros(A.width)
    for i in range(rows.size):
        for k in range(A.starts[i], A.starts[i + 1]):
            rows[i] += abs(A.values[k])
            columns[A.columns[k]] += abs(A.values[k])
    return rows, columns


@kernel
def _rescale(A: Csr, rows: In, columns: In) -> None:
    for i in range(rows.size):
        for k in range(A.starts[i], A.starts[i + 1]):
            A.values[k] *= rows[i] * columns[A.columns[k]]


@kernel
def _box(p: Scaled, singletons: Places) -> _Box:
    n = p.q.size
    box = _Box(np.full(n, -np.inf), np.full(n, np.inf), np.full(n, -1), np.full(n, -1))
    for i in singletons:
        j = p.A.columns[p.A.starts[i]]
        entry = p.A.values[p.A.starts[i]]
        low, high = p.lower[i] / entry, p.upper[i] / entry
        if entry < 0:
            low, high = high, low
        if low > box.lower[j]:
            box.lower[j] = low
            box.lower_rows[j] = i
        if high < box.upper[j]:
            box.upper[j] = high
            box.upper_rows[j] = i
    return box


@kernel
def unboxed(
    p: Boxed, sources: Sources, scaled: Scaled, x: In, y: In, gradient: In
) -> tuple[Floats, Floats]:
    """The scaled program's x and y. `gradient` is Px + q + Aᵀy in the boxed one.

    The bounds on x have no multipliers here. So the bound that a variable's gradient pushes it
    towards gets the multiplier that cancels that gradient. If the bound is very far away it gets
    none, as the certificate then charges less for the gradient than it would for the multiplier.
    """
    scaled_x = np.empty(x.size)
    scaled_y = np.zeros(scaled.lower.size)
    for k, i in enumerate(sources.rows):
        scaled_y[i] = sources.row_scales[k] * y[k]
    x_size = 0.0
    for k, j in enumerate(sources.variables):
        scaled_x[j] = sources.column_scales[k] * x[k]
        x_size = max(x_size, abs(scaled_x[j]))
    for j in range(x.size):
        if gradient[j] > 0:
            row = sources.lower_rows[j]
            distance = x[j] - p.x_lower[j]
        else:
            row = sources.upper_rows[j]
            distance = p.x_upper[j] - x[j]
        if row >= 0 and distance * sources.column_scales[j] <= OPTIMUM_MARGIN * x_size:
            entry = scaled.A.values[scaled.A.starts[row]]
            scaled_y[row] = -gradient[j] / sources.column_scales[j] / entry
    return scaled_x, scaled_y
