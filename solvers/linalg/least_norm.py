"""The shortest solution of sparse equations, which may be dependent."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from solvers.linalg.csr import Csr
from solvers.linalg.krylov import conjugate_gradients
from solvers.linalg.ldl import Ldl
from solvers.types import Floats

# These are judgements. A caller refines the solution, so they decide only how soon that succeeds.
_REGULARISATION = 1e-13
_CONJUGATE_GRADIENT_STEPS = 100
"""In each solve, where no factor may be made."""


def least_norm_solver(B: sparse.coo_array, may_factor: bool) -> Callable[[Floats], Floats]:
    """The function that gives the shortest u with Bu = r. Each row has an absolute sum of 1."""
    return _by_factor(B) if may_factor else _matrix_free(B)


def _by_factor(B: sparse.coo_array) -> Callable[[Floats], Floats]:
    """From a factor of [I Bᵀ; B 0]."""
    m, n = B.shape
    signs = np.repeat([1.0, -1.0], [n, m])
    system = Ldl(B.col.astype(np.intp), n + B.row.astype(np.intp), signs, np.arange(n, n + m))
    system.factor(B.data, np.where(signs > 0, 1.0, -_REGULARISATION))
    return lambda r: system.solve(np.append(np.zeros(n), r))[:n]


def _matrix_free(B: sparse.coo_array) -> Callable[[Floats], Floats]:
    """As u = Bᵀw with BBᵀw = r, by conjugate gradients."""
    rows = Csr.of(B.tocsr())
    diagonal = np.bincount(B.row, B.data**2).astype(float) + _REGULARISATION

    def times(w: Floats) -> Floats:
        return rows.times(rows.transpose_times(w)) + _REGULARISATION * w

    def shortest_solution(r: Floats) -> Floats:
        w = conjugate_gradients(times, diagonal, r, _CONJUGATE_GRADIENT_STEPS)
        return rows.transpose_times(w)

    return shortest_solution
