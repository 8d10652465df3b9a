"""Check a program's matrices and bounds as they come in."""

from typing import Any

import numpy as np
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite
from solvers.linalg.csr import Csr
from solvers.types import Floats, Matrix, Sparse

_NO_BOUND = 1e20 * (1 - 1e-12)
"""A bound of 1e20 or more stands for none. Some public models hold 1e20 less a rounding error."""
ROUNDED = 2e-6
"""The share of ‖P‖ by which writing P to six digits can push an eigenvalue below zero,
or computing it in float32 can make it asymmetric."""


def checked_matrix(matrix: Matrix, field: str, columns: int, rows: int = 0) -> Matrix:
    """If `rows` is zero, the matrix may have any number of them."""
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


def height_of(matrix: Matrix | None, otherwise: int) -> int:
    """The rows that a matrix will add to a program, even before it has been checked."""
    if matrix is None:
        return otherwise
    return matrix.shape[0] if matrix.ndim == 2 and matrix.shape[1] else 0


def checked_bound(bound: Floats, none: float) -> Floats:
    """With `none`, which is an infinity, in place of each entry that stands for no bound."""
    return np.where(np.abs(bound) < _NO_BOUND, bound, none)


def checked_curvature(P: Matrix | None, n: int, sense: float = 1.0) -> Csr:
    """The symmetric P of the objective to minimise. An absent P is zero."""
    if P is None:
        return Csr.zero(n, n)
    P = checked_matrix(P, "P", n, n)
    return Csr.of(_symmetric(P if sense > 0 else -P))


def _symmetric(P: Matrix) -> Matrix:
    """Its symmetric part, if it lacks no more symmetry than rounding explains."""
    if not isinstance(P, np.ndarray):
        by_rows, by_columns = P.tocsr(), P.tocsc()
        if _are_stored_alike(by_rows, by_columns):  # This is the usual case, and quick to see.
            return by_rows
    difference: Any = P - P.T
    entries = difference if isinstance(difference, np.ndarray) else difference.data
    if not entries.any():
        return P
    rows, columns = difference.nonzero()
    root = np.sqrt(np.abs(P.diagonal()))
    wrong = np.abs(difference[rows, columns]) > ROUNDED * root[rows] * root[columns]
    if wrong.any():
        i, j = rows[wrong][0], columns[wrong][0]
        raise InvalidInput(
            "P",
            f"must be symmetric, but P[{i}][{j}] is {P[i, j]:g} and P[{j}][{i}] is {P[j, i]:g}. "
            "Send (P + Pᵀ)/2, or mirror the triangle if P holds only one",
        )
    mean: Matrix = P - difference / 2
    return mean


def _are_stored_alike(first: Sparse, second: Sparse) -> bool:
    return (
        np.array_equal(first.indptr, second.indptr)
        and np.array_equal(first.indices, second.indices)
        and np.array_equal(first.data, second.data)
    )
