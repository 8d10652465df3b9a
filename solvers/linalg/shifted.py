"""Solve (G + shift·I)x = r for a positive semidefinite G and a shift that keeps changing."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from solvers.linalg.threads import factoring
from solvers.types import EPS, TINY, Floats

# These values are judgements.
_FACTORISATIONS_PER_EIGH = 12
"""An eigendecomposition is taken to cost as much as this many Cholesky factorisations."""
_DECOMPOSED_ORDERS = range(33, 2001)
"""A smaller matrix costs little to factor again, and a larger one's vectors take over 32 MB."""
_MOST_DIAGONAL_RATIO = 1e9
"""A matrix is badly scaled if its positive diagonal entries differ by this factor."""
_REGULARISATIONS = (0.0, *(EPS * 100.0**power for power in range(1, 11)))
"""The shares by which the diagonal is raised, in turn, until a factorisation succeeds."""


class Cholesky:
    """The factor of G + diag(shift), which is regularised if rounding has made it indefinite."""

    def __init__(self, G: Floats, shift: float | Floats = 0.0) -> None:
        diagonal = np.maximum(G.diagonal(), 0) + shift
        diagonal[diagonal <= 0] = max(diagonal.max(initial=0.0), TINY)
        work = np.empty(G.shape)
        for regularisation in _REGULARISATIONS:
            work[:] = G
            np.fill_diagonal(work, diagonal * (1 + regularisation))
            with factoring(len(G)):
                self._factor, failed = lapack.dpotrf(work.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                break

    def solve(self, r: Floats) -> Floats:
        if r.ndim == 1:  # On one vector, this is twice as fast as dpotrs.
            half = blas.dtrsv(self._factor, r, lower=1)
            return np.asarray(blas.dtrsv(self._factor, half, lower=1, trans=1, overwrite_x=1))
        return np.asarray(lapack.dpotrs(self._factor, r, lower=1)[0])


class Shifted:
    """Refactors for each shift until that has cost as much as one eigendecomposition.

    The eigendecomposition then serves every shift. For several right sides it is made at once. It
    loses the small eigenvalues of a badly scaled matrix and takes more memory, so such matrices,
    and large ones, keep refactoring.
    """

    def __init__(self, G: Floats) -> None:
        self.G = G
        self._shift = np.nan
        self._factorisations = 0
        self._cholesky: Cholesky | None = None
        self._eigen: tuple[Floats, Floats] | None = None

    @cached_property
    def _may_decompose(self) -> bool:
        diagonal = self.G.diagonal()[self.G.diagonal() > 0]
        even = diagonal.size > 0 and diagonal.max() < _MOST_DIAGONAL_RATIO * diagonal.min()
        return bool(even and len(self.G) in _DECOMPOSED_ORDERS)

    def solve(self, r: Floats, shift: float) -> Floats:
        if self._eigen is None and shift != self._shift:
            self._shift = shift
            self._cholesky = None
            self._factorisations += 1
            repaid = self._factorisations > _FACTORISATIONS_PER_EIGH or r.ndim > 1
            if repaid and self._may_decompose:
                values, vectors = np.linalg.eigh(self.G)
                self._eigen = np.maximum(values, EPS * values[-1]), vectors
        if self._eigen is not None:
            values, vectors = self._eigen
            return vectors @ ((r.T @ vectors) / (values + shift)).T
        self._cholesky = self._cholesky or Cholesky(self.G, shift)
        return self._cholesky.solve(r)
