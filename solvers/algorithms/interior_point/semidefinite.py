"""Semidefinite cones of one order, under the scaling of Nesterov and Todd.

s and z hold the packed triangles of matrices S and Z. Each cone's R makes RᵀZR = R⁻¹SR⁻ᵀ a diagonal
matrix of entries λ, and H takes X to WXW, where W = RRᵀ.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.algorithms.interior_point.cones import (
    Change,
    Cone,
    Pattern,
    block_pattern,
    step_to_boundary,
)
from solvers.linalg.groups import matrices, triangle, triangles
from solvers.linalg.kernels import In, In2, Places, kernel
from solvers.types import Floats, Indices

# The cost model, in about a nanosecond of one core. The powers count operations. The coefficients
# are rough judgements, which only choose between ways to the same answer; `benchmarks.conic` and
# `benchmarks.large` show their effect.
_EXPLICIT_OVERHEAD = 2e4
_ELIMINATED_OVERHEAD = 1e6
"""For one cone. An eliminated one takes many more calls from Python in each step."""
_PER_SYSTEM_ENTRY = 60
"""To form an entry of the Newton system, and to use it in the solves of a step."""
_LDL_RATE = 25
_LU_RATE = 40
"""A factorisation of side n takes n³ over its rate."""
_PER_MATRIX_ENTRY = 300
_PER_CUBED_ORDER = 2
"""An eliminated cone's matrices are packed and unpacked, and multiplied, in each solve."""

# The two formulas for a Schur complement are weighed in units of their own, also by judgement.
_PER_KRONECKER_ENTRY = 100
_PER_SPARSE_PRODUCT = 20
"""Going entry by entry forms a block of H⁻¹, and multiplies it by sparse columns."""
_CONGRUENCE_FLOPS = 4
_PER_UNPACKED_ENTRY = 200
"""Going by matrices unpacks each column, and takes two products of 2k³ flops at order k."""


def explicit_cost(order: int) -> float:
    """What a step costs for one cone whose H is a block of the Newton system."""
    length = order * (order + 1) / 2
    return _EXPLICIT_OVERHEAD + _PER_SYSTEM_ENTRY * length**2 + length**3 / _LDL_RATE


def eliminated_cost(order: int) -> float:
    """What it costs for a cone that is eliminated, without the dense system that this leaves."""
    return _ELIMINATED_OVERHEAD + _PER_MATRIX_ENTRY * order**2 + _PER_CUBED_ORDER * order**3


def dense_cost(side: int) -> float:
    """What a step costs for a dense system of so many unknowns."""
    return _PER_SYSTEM_ENTRY * side**2 + side**3 / _LU_RATE


class SchurColumns(NamedTuple):
    """One cone's rows of A, transposed, and parted by how its Schur complement is best formed."""

    thin_columns: Indices
    """The columns of A that have few entries in this cone."""
    thin_rows: Indices
    """The rows in which those have entries."""
    thin: sparse.csc_array
    thick_columns: Indices
    thick: sparse.csc_array


class SemidefiniteCones(Cone):
    def __init__(self, rows: Indices, order: int) -> None:
        super().__init__(rows)
        self.order = order
        self.length = order * (order + 1) // 2
        """The rows of one cone."""
        self.count = len(rows) // self.length
        self.degree = self.count * order

    def centre(self) -> Floats:
        return np.tile(triangles(np.eye(self.order)[None]), self.count)

    def linearise(self) -> None:
        S_factor = np.linalg.cholesky(matrices(self.s, self.order))
        Z_factor = np.linalg.cholesky(matrices(self.z, self.order))
        left, self._lam, right = np.linalg.svd(Z_factor.mT @ S_factor)
        roots = np.sqrt(self._lam)[:, None]
        self._R = S_factor @ right.mT / roots
        self._inverse = (Z_factor @ left / roots).mT
        """R⁻¹."""

    def _congruence(self, M: Floats, x: Floats) -> Floats:
        """MXMᵀ, for each matrix X that is packed in x."""
        return np.asarray(M @ matrices(x, self.order) @ M.mT)

    def times(self, dz: Floats) -> Floats:
        return triangles(self._R @ self._congruence(self._R.mT, dz) @ self._R.mT)

    def inverse_times(self, r: Floats) -> Floats:
        """H⁻¹r."""
        return triangles(self._inverse.mT @ self._congruence(self._inverse, r) @ self._inverse)

    def _kronecker(self, W: Floats, places: Indices) -> Floats:
        """These rows and columns of the matrix that takes a packed X to the packed WXW."""
        i, j, factors = triangle(self.order)
        i, j, factors = i[places], j[places], factors[places]
        first = W[..., i, :] * (factors[:, None] / 2)
        second = W[..., j, :]
        block = first.take(i, -1) * second.take(j, -1)
        block += first.take(j, -1) * second.take(i, -1)
        block *= factors
        return np.asarray(block)

    def entries(self) -> Floats:
        stacked = (self._R @ self._R.mT).reshape(-1, self.order)
        return _minus_kroneckers(stacked, *triangle(self.order))

    @cached_property
    def pattern(self) -> Pattern:
        return block_pattern(self.count, self.length)

    def columns_of(self, A: sparse.csr_array) -> list[SchurColumns]:
        """For each cone in turn. A holds the rows of these cones alone."""
        starts = range(0, self.count * self.length, self.length)
        return [self._parted(A[start : start + self.length]) for start in starts]

    def _parted(self, block: sparse.csr_array) -> SchurColumns:
        """Parts the columns into *thin* ones, whose Schur complement is formed entry by entry, and
        *thick* ones, which are unpacked as dense matrices.

        Three choices of thin columns are tried: all, those with no more entries than a diagonal,
        and none. The first is taken for which going entry by entry is the cheaper way.
        """
        order = self.order
        columns, counts = np.unique(block.indices.astype(np.intp), return_counts=True)
        every = np.ones(len(columns), dtype=bool)
        for is_thin in (every, counts <= order, ~every):
            thin = block[:, columns[is_thin]]
            rows = np.flatnonzero(np.diff(thin.indptr))
            height, width = len(rows), thin.shape[1]
            by_entries = _PER_KRONECKER_ENTRY * height**2 + _PER_SPARSE_PRODUCT * height * thin.nnz
            per_entry = _CONGRUENCE_FLOPS * order + width + _PER_UNPACKED_ENTRY
            by_matrices = width * order**2 * per_entry
            if by_entries < by_matrices:
                break
        thick_columns = columns[~is_thin]
        thick = block[:, thick_columns]
        return SchurColumns(columns[is_thin], rows, thin[rows].T, thick_columns, thick.T)

    def add_schur(self, columns: list[SchurColumns], total: Floats) -> None:
        """Adds AᵀH⁻¹A to `total`."""
        for inverse, own in zip(self._inverse, columns, strict=True):
            thin, thick = own.thin_columns, own.thick_columns
            if len(thin):
                weights = self._kronecker(inverse.T @ inverse, own.thin_rows)
                total[thin[:, None], thin] += own.thin @ (own.thin @ weights).T
            if len(thick):
                scaled = self._congruence(inverse, own.thick.toarray())
                packed = triangles(scaled).reshape(len(thick), -1)
                total[thick[:, None], thick] += packed @ packed.T
            if len(thin) and len(thick):
                weighted = triangles(inverse.T @ scaled @ inverse).reshape(len(thick), -1)
                mixed = own.thin @ weighted[:, own.thin_rows].T
                total[thin[:, None], thick] += mixed
                total[thick[:, None], thin] += mixed.T

    def aim(self, mu: float, predictor: Change | None) -> Floats:
        if predictor is None:
            return -self.s
        scaled_ds = self._congruence(self._inverse, predictor.ds)
        scaled_dz = self._congruence(self._R.mT, predictor.dz)
        second_order = scaled_ds @ scaled_dz
        # This solves λ∘X = μ − ds∘dz, in the symmetrised product of the scaled matrices.
        X = 2 * mu * np.eye(self.order) - second_order - second_order.mT
        X /= self._lam[:, None] + self._lam[..., None]
        return triangles(self._R @ X @ self._R.mT) - self.s

    def longest(self, ds: Floats, dz: Floats, most: float) -> float:
        """Where S and Z are scaled to the identity, a change's eigenvalues are its rates."""
        roots = np.sqrt(self._lam)[..., None]
        s_rates = -np.linalg.eigvalsh(self._congruence(self._inverse / roots, ds))
        z_rates = -np.linalg.eigvalsh(self._congruence(self._R.mT / roots, dz))
        return step_to_boundary(most, np.asarray(s_rates, float), np.asarray(z_rates, float))


@kernel
def _minus_kroneckers(stacked: In2, i: Places, j: Places, factors: In) -> Floats:
    """For each W in turn, the upper triangle of the map from X to −WXW, by rows."""
    order = stacked.shape[1]
    length = i.size
    values = np.empty(len(stacked) // order * length * (length + 1) // 2)
    count = 0
    for top in range(0, len(stacked), order):
        for row in range(length):
            first, second = stacked[top + i[row]], stacked[top + j[row]]
            for k in range(row, length):
                both = first[i[k]] * second[j[k]] + first[j[k]] * second[i[k]]
                values[count] = -factors[row] * factors[k] / 2 * both
                count += 1
    return values
