"""Singular values and their thresholding, through the small Gram matrix where that is safe."""

import numpy as np

from solvers.linalg.threads import factoring
from solvers.types import Floats

_RESOLVED = 1e-4
"""The Gram matrix gives singular values down to this share of the largest to about 1e-8."""
_SPARE, _CHUNK = 10, 1 << 20


class Shrinker:
    """Thresholds a matrix that changes slowly. While few values survive, it only follows their
    subspace, and takes the whole decomposition when that does not settle."""

    def __init__(self, partial: bool) -> None:
        self._partial, self._basis = partial, np.zeros((0, 0))
        self._rest = 0

    def __call__(self, M: Floats, threshold: float, out: Floats) -> Floats:
        flat, self._rest = M.T if M.shape[0] > M.shape[1] else M, self._rest - 1
        found = self._leading(flat, threshold) if self._basis.size and self._rest < 0 else None
        values, vectors = found or _left_singular(flat, threshold)
        count = int((values > threshold).sum()) + _SPARE
        few = self._partial and 8 * count <= len(flat)
        self._basis = vectors[:, np.argsort(-values)[: count if few else 0]]
        return _shrunk(M, values, vectors, threshold, out)

    def _leading(self, M: Floats, threshold: float) -> tuple[Floats, Floats] | None:
        basis = self._basis
        for _ in range(3):
            right = basis.T @ M
            rotation, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(right.T, mode="r")))
            basis, image, kept = basis @ rotation, M @ right.T @ rotation, values > threshold
            errors = (image - basis * values**2)[:, kept] / values[kept]
            if kept.sum() > len(kept) - _SPARE // 2:
                break
            if np.linalg.norm(errors) <= 1e-7 * threshold and values[~kept][0] < 0.95 * threshold:
                return values, basis
            basis = np.linalg.qr(image)[0]
        self._rest = 10
        return None


def shrink_singular_values(M: Floats, threshold: float) -> Floats:
    """The proximal map of threshold·‖·‖_*."""
    values, vectors = _left_singular(M.T if M.shape[0] > M.shape[1] else M, threshold)
    return _shrunk(M, values, vectors, threshold, None)


def _shrunk(
    M: Floats, values: Floats, vectors: Floats, threshold: float, out: Floats | None
) -> Floats:
    tall = M.shape[0] > M.shape[1]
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
    with factoring(len(gram)):
        return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)))


def _left_singular(
    M: Floats, smallest: float, within: Floats | None = None
) -> tuple[Floats, Floats]:
    """A flat matrix's singular values and left vectors, accurate from `smallest` up. With
    `within`, those of withinᵀM, which is never held whole."""
    if within is None:
        gram = M @ M.T
    else:
        parts = (within.T @ part for part in np.array_split(M, 1 + M.size // _CHUNK, axis=1))
        gram = np.asarray(sum(part @ part.T for part in parts))
    if not np.isfinite(gram).all():
        return np.full(len(M), np.inf), np.full(gram.shape, np.nan)
    with factoring(len(gram)):
        squares, vectors = np.linalg.eigh(gram)
    values = np.sqrt(np.maximum(squares, 0))
    inexact = values < _RESOLVED * values[-1]
    if smallest < _RESOLVED * values[-1] and inexact.any():
        # Without the large directions, the small ones have a Gram matrix of their own.
        small = vectors[:, inexact] if within is None else within @ vectors[:, inexact]
        values[inexact], rotation = _left_singular(M, smallest, small)
        vectors[:, inexact] = vectors[:, inexact] @ rotation
    return values, vectors
