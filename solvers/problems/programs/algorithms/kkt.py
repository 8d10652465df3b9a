"""A program's KKT system: (P + diag(σ) + Aᵀ diag(ρ) A) x = r.

σ is a regularisation or a proximal weight, and ρ has a weight for each row. They change from one
factorisation to the next, while the pattern of P and A stays the same.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.linalg.csr import Csr, diagonal
from solvers.linalg.kernels import In, Out, Places, kernel
from solvers.linalg.krylov import conjugate_gradients
from solvers.linalg.ldl import Factor, Ldl, factor_in_place, solve_with
from solvers.linalg.shifted import Cholesky
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.types import NOTHING, Floats, Indices

LEAST_WEIGHT = 1e-40
"""The sparse system holds −1/ρ, which must be finite. A row with this ρ has no effect."""

# These three are judgements, which change the time taken and the rounding, but not the system.
_DENSE_SHARE = 0.25
"""Where P and A have more than this share of all possible entries, a factor is taken to be full."""
_LEAST_DENSE_VARIABLES = 100
"""With fewer, calling BLAS from Python would cost more than it saves."""
_ROUGH_STEPS = 50
"""An unfactored solve takes up to so many steps of conjugate gradients. Its caller refines it."""

_LONGEST_EARLY = 30
"""A longer column would fill in the normal equations. The length is a judgement."""


class Fill(NamedTuple):
    """What a factor would take."""

    size: float
    """Its count of entries."""
    flops: float
    fits: bool
    """In the job's memory."""


class _Rows(NamedTuple):
    """A's rows by kind. A row of one entry only adds to the diagonal, and a row of none to nothing.
    Each longer one is *general*, and has an unknown of its own in the sparse system."""

    singletons: Places
    columns: Places
    values: Out
    """These two are of each singleton's one entry."""
    general: Places


class _Triangle(NamedTuple):
    """The entries above the diagonal of the sparse system."""

    rows: Places
    columns: Places
    values: Out
    signs: Out
    """Of the pivots."""


class SparseParts(NamedTuple):
    """A sparse system as kernels take it."""

    factor: Factor
    rows: _Rows
    entries: Out
    P_diagonal: Out


class SparseSystem:
    """LDLᵀ of the quasi-definite [P + σ, Aᵀ; A, −1/ρ]."""

    rho = NOTHING
    """Of the last factorisation, so that an algorithm can tell whether that was its own."""

    def __init__(self, P: Csr, A: Csr, equal: NDArray[np.bool_]) -> None:
        """The rows marked `equal` may get so large a ρ that −1/ρ is too small to be a pivot. The
        ordering puts them late, so that other rows have added to their diagonal by then."""
        self._rows = _rows_by_kind(A)
        self._P_diagonal = diagonal(P)
        triangle = _upper_triangle(P, A, self._rows)
        self._entries = triangle.values
        weak_pivots = P.width + np.flatnonzero(equal[self._rows.general])
        early = _early_variables(self._rows, triangle, P)
        self._ldl = Ldl(triangle.rows, triangle.columns, triangle.signs, weak_pivots, early)

    @property
    def fill(self) -> Fill:
        return Fill(self._ldl.size, self._ldl.flops, self._ldl.fits)

    @cached_property
    def parts(self) -> SparseParts:
        return SparseParts(self._ldl.storage, self._rows, self._entries, self._P_diagonal)

    def factor(self, sigma: Floats, rho: Floats) -> None:
        self.rho = rho
        factor_parts(self.parts, sigma, rho)

    def solve(self, r: Floats) -> Floats:
        return self._ldl.solve(r)[: len(r)]

    def solve_with_rows(self, r: Floats, target: Floats) -> tuple[Floats, Floats]:
        """x and y = ρ(Ax − target), for the right side r + Aᵀρ·target.

        A general row's y is an unknown of the system, so a large ρ magnifies no rounding error.
        """
        solution = self._ldl.solve(_right_side(self._rows, self.rho, r, target))
        return solution[: len(r)], _multipliers(self._rows, self.rho, solution, target)


class DenseSystem:
    """Cholesky, which BLAS makes much faster than LDLᵀ once the factor is full anyway."""

    rho = NOTHING

    def __init__(self, P: Csr, A: Csr) -> None:
        self._A = A
        self._rows = _rows_by_kind(A)
        self._dense_P = P.scipy().toarray()
        self._general_rows = A.scipy()[self._rows.general].toarray()

    @property
    def fill(self) -> Fill:
        """Forming AᵀρA takes mn²/2 multiplications, and factoring it n³/6."""
        m, n = self._general_rows.shape
        return Fill(size=n * n / 2, flops=n * n * (m + n / 3) / 2, fits=True)

    def factor(self, sigma: Floats, rho: Floats) -> None:
        self.rho = rho
        weights = rho[self._rows.general]
        active = weights > 0
        rows = self._general_rows[active] * np.sqrt(weights[active, None])
        shift = _diagonal(self._rows, sigma, rho)[: len(sigma)]
        self._factor = Cholesky(self._dense_P + rows.T @ rows, shift)

    def solve(self, r: Floats) -> Floats:
        return self._factor.solve(r)

    def solve_with_rows(self, r: Floats, target: Floats) -> tuple[Floats, Floats]:
        x = self.solve(r + self._A.transpose_times(self.rho * target))
        return x, self.rho * (self._A.times(x) - target)


class UnfactoredSystem:
    """Conjugate gradients, for when a rough solution will do."""

    def __init__(self, P: Csr, A: Csr) -> None:
        self._P = P
        self._A = A

    def factor(self, sigma: Floats, rho: Floats) -> None:
        """It only works out the diagonal, as a preconditioner."""
        self._sigma = sigma
        self._rho = rho
        squared_A = self._A._replace(values=self._A.values**2)
        self._diagonal = diagonal(self._P) + sigma + squared_A.transpose_times(rho)

    def _times(self, x: Floats) -> Floats:
        from_rows = self._A.transpose_times(self._rho * self._A.times(x))
        return self._P.times(x) + self._sigma * x + from_rows

    def solve(self, r: Floats) -> Floats:
        return conjugate_gradients(self._times, self._diagonal, r, _ROUGH_STEPS)


System = SparseSystem | DenseSystem


def is_dense(P: Csr, A: Csr) -> bool:
    general_rows = int(np.sum(A.counts > 1))
    return len(P.values) + len(A.values) > _DENSE_SHARE * P.width * (P.width + general_rows)


def system_for(p: Scaled) -> System:
    if p.P.width >= _LEAST_DENSE_VARIABLES and is_dense(p.P, p.A):
        return DenseSystem(p.P, p.A)
    return SparseSystem(p.P, p.A, p.lower == p.upper)


@kernel
def factor_parts(system: SparseParts, sigma: In, rho: In) -> None:
    diagonal = _diagonal(system.rows, system.P_diagonal + sigma, rho)
    factor_in_place(system.factor, system.entries, diagonal, True)


@kernel
def solve_parts(system: SparseParts, r: In) -> Floats:
    return solve_with(system.factor, r)[: r.size]


@kernel
def _rows_by_kind(A: Csr) -> _Rows:
    m = A.starts.size - 1
    singletons = np.empty(m, np.intp)
    columns = np.empty(m, np.intp)
    values = np.empty(m)
    general = np.empty(m, np.intp)
    count = general_count = 0
    for i in range(m):
        first = A.starts[i]
        if A.starts[i + 1] - first == 1:
            singletons[count] = i
            columns[count] = A.columns[first]
            values[count] = A.values[first]
            count += 1
        elif A.starts[i + 1] > first:
            general[general_count] = i
            general_count += 1
    return _Rows(singletons[:count], columns[:count], values[:count], general[:general_count])


@kernel
def _upper_triangle(P: Csr, A: Csr, kinds: _Rows) -> _Triangle:
    n = P.width
    most = P.values.size + A.values.size
    rows = np.empty(most, np.intp)
    columns = np.empty(most, np.intp)
    values = np.empty(most)
    signs = np.ones(n + kinds.general.size)
    count = 0
    for j in range(n):
        for k in range(P.starts[j], P.starts[j + 1]):
            if P.columns[k] > j:
                rows[count] = j
                columns[count] = P.columns[k]
                values[count] = P.values[k]
                count += 1
    for at, i in enumerate(kinds.general):
        signs[n + at] = -1
        for k in range(A.starts[i], A.starts[i + 1]):
            rows[count] = A.columns[k]
            columns[count] = n + at
            values[count] = A.values[k]
            count += 1
    return _Triangle(rows[:count], columns[:count], values[:count], signs)


@kernel
def _early_variables(rows: _Rows, triangle: _Triangle, P: Csr) -> Indices:
    """The variables to eliminate before any row, which leaves the normal equations.

    Those are positive definite, so their factor is accurate however widely the weights range. In
    any other order, a tiny −1/ρ may be a pivot, and swamp all that it is added to. A variable
    qualifies if a bound or P gives it a pivot, its column is short and P couples it to no other.
    """
    n = P.width
    has_pivot = np.zeros(n, np.bool_)
    for j in rows.columns:
        has_pivot[j] = True
    lengths = np.zeros(n, np.intp)
    for j in triangle.rows:
        lengths[j] += 1

    early = np.empty(n, np.intp)
    count = 0
    for j in range(n):
        in_P = P.starts[j + 1] - P.starts[j]
        if in_P <= 1 and (has_pivot[j] or in_P == 1) and lengths[j] <= _LONGEST_EARLY:
            early[count] = j
            count += 1
    return early[:count]


@kernel
def _diagonal(rows: _Rows, own: In, rho: In) -> Floats:
    """Of the sparse system. `own` is what the variables have before the singletons are added."""
    whole = np.empty(own.size + rows.general.size)
    for j in range(own.size):
        whole[j] = own[j]
    for at, i in enumerate(rows.singletons):
        whole[rows.columns[at]] += rho[i] * rows.values[at] ** 2
    for at, i in enumerate(rows.general):
        whole[own.size + at] = -1 / max(rho[i], LEAST_WEIGHT)
    return whole


@kernel
def _right_side(rows: _Rows, rho: In, r: In, target: In) -> Floats:
    whole = np.empty(r.size + rows.general.size)
    for j in range(r.size):
        whole[j] = r[j]
    for at, i in enumerate(rows.singletons):
        whole[rows.columns[at]] += rho[i] * rows.values[at] * target[i]
    for at, i in enumerate(rows.general):
        whole[r.size + at] = target[i]
    return whole


@kernel
def _multipliers(rows: _Rows, rho: In, solution: In, target: In) -> Floats:
    y = -rho * target  # A row of zeros keeps this value.
    for at, i in enumerate(rows.singletons):
        y[i] = rho[i] * (rows.values[at] * solution[rows.columns[at]] - target[i])
    for at, i in enumerate(rows.general):
        y[i] = solution[solution.size - rows.general.size + at]
    return y
