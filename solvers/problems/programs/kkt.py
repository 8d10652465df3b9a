"""Solve (P + σI + Aᵀ diag(ρ) A) x = r, for weights ρ that change on a fixed pattern."""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from solvers.linalg.shifted import Cholesky
from solvers.types import Floats


class SparseSystem:
    """LDLᵀ of the quasi-definite [P + σI, Aᵀ; A, −1/ρ]. Rows of one entry join the diagonal."""

    def __init__(self, P: sparse.csr_array, A: sparse.csr_array) -> None:
        counts, self._n = np.diff(A.indptr), P.shape[0]
        self._single, self._general = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        first = A.indptr[self._single]
        self._single_columns, self._single_values = A.indices[first], A.data[first]
        self._diagonal = P.diagonal()
        upper, rows = P.tocoo(), A[self._general].tocoo()
        above, size = upper.row < upper.col, self._n + len(self._general)
        every = np.arange(size)
        values = np.concatenate([upper.data[above], rows.data, np.ones(size)])
        places = (
            np.concatenate([upper.row[above], rows.col, every]),
            np.concatenate([upper.col[above], self._n + rows.row, every]),
        )
        self._matrix = sparse.csc_matrix((values, places), shape=(size, size))
        self._matrix.sort_indices()
        self._on_diagonal = self._matrix.indptr[1:] - 1
        self._solver: Any = None
        self._right = np.zeros(size)

    def factor(self, sigma: float | Floats, rho: Floats) -> None:
        self._single_weights = rho[self._single]
        extra = np.bincount(
            self._single_columns, self._single_weights * self._single_values**2, self._n
        )
        self._matrix.data[self._on_diagonal] = np.concatenate(
            [self._diagonal + sigma + extra, -1 / np.maximum(rho[self._general], 1e-40)]
        )
        if self._solver is None:
            self._solver = qdldl.Solver(self._matrix, upper=True)
        else:
            self._solver.update(self._matrix, upper=True)

    def solve(self, r: Floats) -> Floats:
        self._right[: self._n] = r
        return np.asarray(self._solver.solve(self._right)[: self._n])

    def solve_with_rows(self, r: Floats, target: Floats) -> tuple[Floats, Floats]:
        """x and y = ρ(Ax − target), for the right side r + Aᵀρ·target. No large ρ cancels."""
        columns, values, weights = self._single_columns, self._single_values, self._single_weights
        r = r + np.bincount(columns, weights * values * target[self._single], self._n)
        both, y = self._solver.solve(np.append(r, target[self._general])), np.zeros(len(target))
        y[self._general] = both[self._n :]
        y[self._single] = weights * (values * both[columns] - target[self._single])
        return both[: self._n], y


class DenseSystem:
    """Cholesky, which BLAS makes much faster than LDLᵀ once the factor is full anyway."""

    def __init__(self, P: sparse.csr_array, A: sparse.csr_array) -> None:
        self._whole, self._general = A, np.diff(A.indptr) > 1
        self._P, self._A = P.toarray(), A[self._general].toarray()
        self._single_squares = A[~self._general].power(2).T

    def factor(self, sigma: float | Floats, rho: Floats) -> None:
        self._rho, weights = rho, rho[self._general]
        rows = self._A[weights > 0] * np.sqrt(weights[weights > 0, None])
        shift = sigma + self._single_squares @ rho[~self._general]
        self._factor = Cholesky(self._P + rows.T @ rows, shift)

    def solve(self, r: Floats) -> Floats:
        return self._factor.solve(r)

    def solve_with_rows(self, r: Floats, target: Floats) -> tuple[Floats, Floats]:
        x = self.solve(r + (self._rho * target) @ self._whole)
        return x, self._rho * (self._whole @ x - target)


System = SparseSystem | DenseSystem


def system_for(P: sparse.csr_array, A: sparse.csr_array) -> System:
    n, general = P.shape[0], int(np.sum(np.diff(A.indptr) > 1))
    dense = n >= 100 and P.nnz + A.nnz > 0.25 * n * (n + general)
    return DenseSystem(P, A) if dense else SparseSystem(P, A)
