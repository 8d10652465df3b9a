"""Singular values and their thresholding, through the small Gram matrix where that is safe."""

import numpy as np

from solvers.linalg.kernels import one_thread
from solvers.types import Floats

_RESOLVED = 1e-4
"""The Gram matrix gives singular values down to this share of the largest to about 1e-8."""


def shrink_singular_values(M: Floats, threshold: float, out: Floats | None = None) -> Floats:
    """The proximal map of threshold·‖·‖_*."""
    tall = M.shape[0] > M.shape[1]
    values, vectors = _left_singular(M.T if tall else M, threshold)
    kept = values > threshold
    basis = vectors[:, kept]
    scaled = basis * (1 - threshold / values[kept])
    if 2 * basis.shape[1] < len(basis):
        left, right = (M @ basis, scaled.T) if tall else (scaled, basis.T @ M)
    else:
        left, right = (M, basis @ scaled.T) if tall else (scaled @ basis.T, M)
    return np.asarray(np.matmul(left, right, out=out))


def singular_values(M: Floats) -> Floats:
    """Each within about 1e-12 of the largest."""
    flat = M if M.shape[0] <= M.shape[1] else M.T
    return _left_singular(flat, 1e-4 * _RESOLVED * float(np.linalg.norm(flat)))[0]


def spectral_norm(M: Floats) -> float:
    gram = M @ M.T if M.shape[0] <= M.shape[1] else M.T @ M
    if not np.isfinite(gram).all():
        return np.inf
    with one_thread(len(gram)):
        return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)))


def _left_singular(M: Floats, smallest: float) -> tuple[Floats, Floats]:
    """A flat matrix's singular values and left vectors, accurate from `smallest` up."""
    gram = M @ M.T
    if not np.isfinite(gram).all():
        return np.full(len(M), np.inf), np.full(gram.shape, np.nan)
    with one_thread(len(gram)):
        squares, vectors = np.linalg.eigh(gram)
    values = np.sqrt(np.maximum(squares, 0))
    inexact = values < _RESOLVED * values[-1]
    if smallest < _RESOLVED * values[-1] and inexact.any():
        # Without the large directions, the small ones have a Gram matrix of their own.
        values[inexact], rotation = _left_singular(vectors[:, inexact].T @ M, smallest)
        vectors[:, inexact] = vectors[:, inexact] @ rotation
    return values, vectors
