"""A quadratic program's checked data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite
from solvers.problems.programs.terms.base import Function
from solvers.types import EPS, Floats, Matrix

NO_BOUND = 1e20 * (1 - 1e-12)
"""Public models hold 1e20 less a rounding error, too."""
_ROUNDED = 2e-6
"""The share of ‖P‖ by which writing P to six digits can push an eigenvalue below zero,
or computing it in float32 can make it asymmetric."""
_FACTORING = 1e-11
"""The share of ‖P‖ by which factoring a singular P can seem to show a negative eigenvalue."""
_ROUNDINGS = 8 * EPS
"""Of a number: the error that the few operations which made it may have left."""
_LARGEST_ZERO = 1e-12
"""No bound beyond this is taken for a zero with rounding error."""


@dataclass(frozen=True)
class Program:
    """min ½xᵀPx + qᵀx + constant, with lower ≤ Ax ≤ upper and x_lower ≤ x ≤ x_upper.

    The rows of a term are not held to their bounds. Both are its b, and it adds f(Ax − b).
    """

    P: sparse.csr_array
    q: Floats
    constant: float
    A: sparse.csr_array
    lower: Floats
    upper: Floats
    x_lower: Floats
    x_upper: Floats
    terms: tuple[tuple[slice, Function], ...] = ()

    @cached_property
    def linear(self) -> NDArray[np.bool_]:
        """Which rows belong to no term."""
        linear = np.ones(len(self.lower), dtype=bool)
        for rows, _ in self.terms:
            linear[rows] = False
        return linear

    @cached_property
    def empty(self) -> NDArray[np.bool_]:
        """Which linear constraints are rows of zeros."""
        return np.asarray(self.linear & (np.diff(self.A.indptr) == 0))

    def tied(self, each: Floats) -> Floats:
        """With the largest of each cone or group in all of its rows, in place."""
        for rows, function in self.terms:
            each[rows] = function.tied(each[rows])
        return each

    @cached_property
    def zero_errors(self) -> tuple[Floats, Floats]:
        """How far rounding may have moved a bound that was meant to be zero, for each row and
        each variable: by the last digits of the largest bound, in that row's units."""
        units = np.zeros(len(self.lower))
        filled = np.diff(self.A.indptr) > 0
        units[filled] = np.maximum.reduceat(np.abs(self.A.data), self.A.indptr[:-1][filled])
        units[~filled] = units.max(initial=0.0) or 1.0
        bounds = [self.lower / units, self.upper / units, self.x_lower, self.x_upper]
        reach = float(_finite_sizes(np.concatenate(bounds)).max())
        error = _ROUNDINGS * (reach if reach > _ROUNDINGS else 1.0)
        return np.minimum(error * units, _LARGEST_ZERO), np.full(
            len(self.q), min(error, _LARGEST_ZERO)
        )

    @cached_property
    def bound_errors(self) -> tuple[Floats, Floats]:
        """How far rounding may have moved the bounds of each row, and of each variable."""
        rows = np.maximum(_finite_sizes(self.lower), _finite_sizes(self.upper))
        variables = np.maximum(_finite_sizes(self.x_lower), _finite_sizes(self.x_upper))
        return _ROUNDINGS * rows + self.zero_errors[0], _ROUNDINGS * variables + self.zero_errors[1]

    def reconciled(self) -> "Program":
        """With the bounds made to meet that cross, or miss a row of zeros, by rounding alone."""
        lower, upper, x_lower = self.lower, self.upper, self.x_lower
        if (empty := self.empty).any():
            lower, upper = (
                np.where(empty & (np.abs(x) <= self.zero_errors[0]), 0.0, x) for x in (lower, upper)
            )
        if (lower > upper).any() or (x_lower > self.x_upper).any():
            lower, x_lower = (
                np.where((low > high) & (low - high <= error), high, low)
                for low, high, error in zip(
                    (lower, x_lower), (upper, self.x_upper), self.bound_errors, strict=True
                )
            )
        return replace(self, lower=lower, upper=upper, x_lower=x_lower)


def _finite_sizes(bounds: Floats) -> Floats:
    return np.where(np.isfinite(bounds), np.abs(bounds), 0.0)


def checked_matrix(matrix: Matrix | None, field: str, columns: int, rows: int) -> sparse.csr_array:
    """An absent matrix is zero, with `rows` rows."""
    if matrix is None or 0 in matrix.shape:
        return sparse.csr_array((rows, columns))
    if matrix.ndim != 2 or matrix.shape[1] != columns or rows not in (0, matrix.shape[0]):
        raise InvalidInput(
            field,
            f"has shape {matrix.shape}, but needs {rows or 'some'} rows and "
            f"{columns} columns, one for each variable",
        )
    require_finite(matrix, field)
    result = sparse.csr_array(matrix, copy=True)
    result.eliminate_zeros()
    return result


def checked_bound(bound: Floats, none: float) -> Floats:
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
        if _definite(unit, _FACTORING * size):
            return 0.0
        for share in (_ROUNDED / 1000, _ROUNDED):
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
