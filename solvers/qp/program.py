"""A quadratic program's checked data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from solvers.arrays import require_finite, to_vector
from solvers.errors import InvalidInput
from solvers.types import EPS, Floats, Matrix

NO_BOUND = 1e20 * (1 - 1e-12)
"""Public models hold 1e20 less a rounding error, too."""
_ROUNDED = 2e-6
"""The share of ‖P‖ by which writing P to six digits can push an eigenvalue below zero,
or computing it in float32 can make it asymmetric."""
_ROUNDINGS = 8 * EPS
"""Of a number: the error that the few operations which made it may have left."""
_LARGEST_ZERO = 1e-12
"""No bound beyond this is taken for a zero with rounding error."""


@dataclass(frozen=True)
class Program:
    """min ½xᵀPx + qᵀx + constant, with lower ≤ Ax ≤ upper and x_lower ≤ x ≤ x_upper."""

    P: sparse.csr_array
    q: Floats
    constant: float
    A: sparse.csr_array
    lower: Floats
    upper: Floats
    x_lower: Floats
    x_upper: Floats

    @cached_property
    def zero_error(self) -> float:
        """How far rounding may have moved a bound that was meant to be zero."""
        sizes = np.abs(np.concatenate([self.lower, self.upper, self.x_lower, self.x_upper]))
        sizes = sizes[np.isfinite(sizes)]
        largest = float(sizes.max()) if len(sizes) > 1 and sizes.max() > _ROUNDINGS else 1.0
        return min(_ROUNDINGS * largest, _LARGEST_ZERO)

    def bound_errors(self, lower: Floats, upper: Floats) -> Floats:
        """How far rounding may have moved each of these bounds."""
        sizes = [np.where(np.isfinite(bound), np.abs(bound), 0.0) for bound in (lower, upper)]
        return _ROUNDINGS * np.maximum(sizes[0], sizes[1]) + self.zero_error

    def reconciled(self) -> "Program":
        """With the bounds made to meet that cross, or miss a row of zeros, by rounding alone."""

        def meeting(lower: Floats, upper: Floats) -> Floats:
            crossed = lower > upper
            if not crossed.any():
                return lower
            return np.where(
                crossed & (lower - upper <= self.bound_errors(lower, upper)), upper, lower
            )

        lower, upper = self.lower, self.upper
        if (empty := np.diff(self.A.indptr) == 0).any():
            lower, upper = (
                np.where(empty & (np.abs(x) <= self.zero_error), 0.0, x) for x in (lower, upper)
            )
        x_lower = meeting(self.x_lower, self.x_upper)
        return replace(self, lower=meeting(lower, upper), upper=upper, x_lower=x_lower)


def checked_matrix(matrix: Matrix | None, field: str, columns: int, rows: int) -> sparse.csr_array:
    """An absent matrix is zero, with `rows` rows."""
    if matrix is None or 0 in matrix.shape:
        return sparse.csr_array((rows, columns))
    if matrix.ndim != 2 or matrix.shape[1] != columns or rows not in (0, matrix.shape[0]):
        raise InvalidInput(
            field,
            f"has shape {matrix.shape}, but needs {rows or 'some'} rows and "
            f"{columns} columns, one for each entry of q",
        )
    require_finite(matrix, field)
    result = sparse.csr_array(matrix, copy=True)
    result.eliminate_zeros()
    return result


def checked_bound(value: Matrix | None, field: str, length: int, of: str, none: float) -> Floats:
    if value is None:
        return np.full(length, none)
    bound = to_vector(value, field, length, of)
    return np.where(np.abs(bound) < NO_BOUND, bound, none)


def symmetric(P: sparse.csr_array) -> sparse.csr_array:
    difference = P - P.T
    if not difference.nnz:
        return P
    entries, root = difference.tocoo(), np.sqrt(np.abs(P.diagonal()))
    wrong = np.abs(entries.data) > _ROUNDED * root[entries.row] * root[entries.col]
    if wrong.any():
        i, j = entries.row[wrong][0], entries.col[wrong][0]
        raise InvalidInput(
            "P",
            f"must be symmetric, but P[{i}][{j}] is {P[i, j]:g} and P[{j}][{i}] is {P[j, i]:g}. "
            "Send (P + Pᵀ)/2, or mirror the triangle if P holds only one",
        )
    return sparse.csr_array(P - difference / 2)


def convexity_defect(P: sparse.csr_array) -> float:
    """The share of its diagonal that P lacks to be semidefinite: zero, or as much as rounding
    explains. More is refused."""
    diagonal = P.diagonal()
    used = np.flatnonzero(np.diff(P.indptr))
    if (diagonal[used] > 0).all():
        if P.nnz == len(used):
            return 0.0
        inverse = sparse.diags_array(diagonal[used] ** -0.5)
        unit = sparse.csc_array(inverse @ P[used][:, used] @ inverse)
        size = float(abs(unit).sum(axis=0).max())
        if _definite(unit, 1e-11 * size):
            return 0.0
        for share in (1e-3 * _ROUNDED, _ROUNDED):
            if _definite(unit, share * size):
                return share * size
    raise InvalidInput(
        "P",
        "has a negative eigenvalue, so the problem is not convex. Check its signs, or add a "
        "multiple of the identity that makes it positive semidefinite",
    )


def _definite(matrix: sparse.csc_array, shift: float) -> bool:
    shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
    if matrix.nnz > 0.1 * matrix.shape[0] ** 2:
        return not lapack.dpotrf(shifted.toarray(), clean=0, overwrite_a=1)[1]
    try:
        return bool((qdldl.Solver(sparse.csc_matrix(shifted)).factors()[1] > 0).all())
    except (RuntimeError, ValueError):  # a pivot of exactly zero
        return False
