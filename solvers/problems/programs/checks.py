"""Check a program's matrices and bounds as they come in."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite
from solvers.linalg.csr import Csr
from solvers.linalg.ldl import Ldl
from solvers.linalg.threads import factoring
from solvers.types import Floats, Matrix

CHECKED_AT_ONCE = 1000
"""Variables up to which convexity is checked in the request. More belong in the worker."""
_NO_BOUND = 1e20 * (1 - 1e-12)
"""Public models hold 1e20 less a rounding error, too."""
_ROUNDED = 2e-6
"""The share of ‖P‖ by which writing P to six digits can push an eigenvalue below zero,
or computing it in float32 can make it asymmetric."""
_FACTORING = 1e-11
"""The share of ‖P‖ by which factoring a singular P can seem to show a negative eigenvalue."""


def checked_matrix(matrix: Matrix, field: str, columns: int, rows: int = 0) -> Matrix:
    """Any number of `rows` will do if that is zero."""
    if 0 in matrix.shape:
        return sparse.csr_array((rows, columns))
    if matrix.ndim != 2 or matrix.shape[1] != columns or rows not in (0, matrix.shape[0]):
        raise InvalidInput(
            field,
            f"has shape {matrix.shape}, but needs {rows or 'some'} rows and "
            f"{columns} columns, one for each variable",
        )
    require_finite(matrix, field)
    return matrix


def checked_bound(bound: Floats, none: float) -> Floats:
    return np.where(np.abs(bound) < _NO_BOUND, bound, none)


def checked_curvature(P: Matrix | None, n: int, sense: float = 1.0) -> Csr:
    """Of the objective to minimise. An absent P is zero."""
    if P is None:
        return Csr.zero(n, n)
    P = checked_matrix(P, "P", n, n)
    return Csr.of(_symmetric(P if sense > 0 else -P))


def _symmetric(P: Matrix) -> Matrix:
    difference: Any = P - P.T
    if not (difference if isinstance(difference, np.ndarray) else difference.data).any():
        return P
    rows, columns = difference.nonzero()
    root = np.sqrt(np.abs(P.diagonal()))
    wrong = np.abs(difference[rows, columns]) > _ROUNDED * root[rows] * root[columns]
    if wrong.any():
        i, j = rows[wrong][0], columns[wrong][0]
        raise InvalidInput(
            "P",
            f"must be symmetric, but P[{i}][{j}] is {P[i, j]:g} and P[{j}][{i}] is {P[j, i]:g}. "
            "Send (P + Pᵀ)/2, or mirror the triangle if P holds only one",
        )
    mean: Matrix = P - difference / 2
    return mean


def convexity_defect(P: Csr) -> float:
    """The share of its diagonal that P lacks to be semidefinite: zero, or as much as rounding
    explains. More is refused."""
    n, rows, columns = P.width, P.rows, P.columns.astype(np.intp)
    if len(rows) == n * n and n <= 64 and not lapack.dpotrf(P.values.reshape(n, n), clean=0)[1]:
        return 0.0
    diagonal = np.bincount(rows, P.values * (rows == columns), n)
    if (diagonal[rows] > 0).all():
        units = P.values / np.sqrt(diagonal[rows]) / np.sqrt(diagonal[columns])
        size = float(np.bincount(rows, np.abs(units), n).max())
        if size <= 2:  # the diagonal outweighs the rest
            return 0.0
        above, places = rows < columns, np.cumsum(diagonal > 0) - 1
        left, right, units = places[rows[above]], places[columns[above]], units[above]
        count = int(places[-1]) + 1
        for share in (_FACTORING, _ROUNDED / 1000, _ROUNDED):
            shifted = np.full(count, 1 + share * size)
            if n > CHECKED_AT_ONCE and len(units) < 0.05 * count**2:
                definite = Ldl(left, right, np.ones(count)).factor(units, shifted)
            else:
                whole = np.diag(shifted)
                whole[left, right] = units
                with factoring(count):
                    definite = not lapack.dpotrf(whole.T, lower=1, clean=0, overwrite_a=1)[1]
            if definite:
                return 0.0 if share == _FACTORING else share * size
    raise InvalidInput(
        "P",
        "has a negative eigenvalue, so the problem is not convex. Check its signs, or add a "
        "multiple of the identity that makes it positive semidefinite",
    )
