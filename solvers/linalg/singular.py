"""Singular values and their thresholding, through the small Gram matrix where that is safe."""

import numpy as np

from solvers.types import Floats

_RESOLVED = 1e-4
"""The Gram matrix gives singular values down to this share of the largest to about 1e-8."""


def shrink_singular_values(M: Floats, threshold: float) -> tuple[Floats, float]:
    """The proximal map of threshold·‖·‖_*, and the nuclear norm of its value."""
    if M.shape[0] > M.shape[1]:
        shrunk, total = shrink_singular_values(M.T, threshold)
        return np.ascontiguousarray(shrunk.T), total
    values, vectors = _left_singular(M, threshold)
    kept = values > threshold
    values, vectors = values[kept], vectors[:, kept]
    scaled = vectors * (1 - threshold / values)
    shrunk = scaled @ (vectors.T @ M) if 2 * len(values) < len(M) else scaled @ vectors.T @ M
    return shrunk, float(np.sum(values - threshold))


def singular_values(M: Floats) -> Floats:
    """Each within about 1e-12 of the largest."""
    flat = M if M.shape[0] <= M.shape[1] else M.T
    return _left_singular(flat, 1e-4 * _RESOLVED * float(np.linalg.norm(flat)))[0]


def spectral_norm(M: Floats) -> float:
    gram = M @ M.T if M.shape[0] <= M.shape[1] else M.T @ M
    if not np.isfinite(gram).all():
        return np.inf
    return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)))


def _left_singular(M: Floats, smallest: float) -> tuple[Floats, Floats]:
    """A flat matrix's singular values and left vectors, accurate from `smallest` up."""
    gram = M @ M.T
    if not np.isfinite(gram).all():
        return np.full(len(M), np.inf), np.full(gram.shape, np.nan)
    squares, vectors = np.linalg.eigh(gram)
    values = np.sqrt(np.maximum(squares, 0))
    blurred = values < _RESOLVED * values[-1]
    if smallest < _RESOLVED * values[-1] and blurred.any():
        # Without the large directions, the small ones have a Gram matrix of their own.
        values[blurred], rotation = _left_singular(vectors[:, blurred].T @ M, smallest)
        vectors[:, blurred] = vectors[:, blurred] @ rotation
    return values, vectors
