"""Singular values and their thresholding, through the small Gram matrix where that is safe."""

import numpy as np

from solvers.linalg.threads import factoring
from solvers.types import Floats

_RESOLVED = 1e-4
"""Down to this share of the largest, a Gram matrix gives singular values to about eight digits."""

# These values are judgements.
_CHUNK = 1 << 20
"""The entries of the matrix that go into one temporary product."""
_SPARE = 10
"""The vectors that are followed beyond those whose values survive the threshold."""
_FEW_DIVISOR = 8
"""A subspace is followed only if it has at most the matrix's shorter side over this."""
_SUBSPACE_STEPS = 3
_SETTLED = 1e-7
"""The subspace has settled once its residual is this share of the threshold."""
_CLEARLY_BELOW = 0.95
"""The first value that is dropped must also be below this share of it, as it may be too low."""
_PAUSE = 10
"""If the subspace does not settle, it is not tried again for this many calls."""


class Shrinker:
    """Thresholds the singular values of a matrix that changes slowly.

    While few values survive, it follows their vectors by subspace iteration. It takes the whole
    decomposition whenever that does not settle.
    """

    def __init__(self, partial: bool) -> None:
        self._partial = partial
        self._basis = np.zeros((0, 0))
        """The last call's leading left vectors. It is empty if they are not to be followed."""
        self._pause = 0

    def __call__(self, M: Floats, threshold: float, out: Floats) -> Floats:
        wide = _wide(M)
        self._pause -= 1
        leading = None
        if self._basis.size and self._pause < 0:
            leading = self._leading(wide, threshold)
        values, vectors = leading or _left_singular(wide, threshold)

        count = int((values > threshold).sum()) + _SPARE
        is_few = _FEW_DIVISOR * count <= len(wide)
        followed = count if self._partial and is_few else 0
        self._basis = vectors[:, np.argsort(-values)[:followed]]
        return _shrunk(M, values, vectors, threshold, out)

    def _leading(self, M: Floats, threshold: float) -> tuple[Floats, Floats] | None:
        """The leading singular values and left vectors, or None if they do not settle."""
        basis = self._basis
        for _ in range(_SUBSPACE_STEPS):
            # A Rayleigh–Ritz step turns the basis into the best vectors within its span.
            projected = basis.T @ M
            triangle = np.linalg.qr(projected.T, mode="r")
            rotation, values, _ = np.linalg.svd(np.transpose(triangle))
            basis = basis @ rotation
            image = M @ projected.T @ rotation  # This is MMᵀ times the new basis.

            kept = values > threshold
            if kept.sum() > len(kept) - _SPARE // 2:  # Some that survive may lie outside the span.
                break
            residuals = (image - basis * values**2)[:, kept] / values[kept]
            has_settled = np.linalg.norm(residuals) <= _SETTLED * threshold
            if has_settled and values[~kept][0] < _CLEARLY_BELOW * threshold:
                return values, basis
            basis = np.linalg.qr(image).Q
        self._pause = _PAUSE
        return None


def shrink_singular_values(M: Floats, threshold: float) -> Floats:
    """The proximal map of threshold·‖·‖_*."""
    values, vectors = _left_singular(_wide(M), threshold)
    return _shrunk(M, values, vectors, threshold, None)


def _wide(M: Floats) -> Floats:
    """The matrix, or its transpose if it has more rows than columns."""
    return M.T if M.shape[0] > M.shape[1] else M


def _shrunk(
    M: Floats, values: Floats, vectors: Floats, threshold: float, out: Floats | None
) -> Floats:
    """M with its singular values thresholded. The `vectors` are those of its shorter side."""
    tall = M.shape[0] > M.shape[1]
    kept = values > threshold
    basis = vectors[:, kept]
    scaled = basis * (1 - threshold / values[kept])
    # The three factors are multiplied in the cheaper order.
    if 2 * basis.shape[1] < len(basis):
        left, right = (M @ basis, scaled.T) if tall else (scaled, basis.T @ M)
    else:
        left, right = (M, basis @ scaled.T) if tall else (scaled @ basis.T, M)
    return np.asarray(np.matmul(left, right, out=out))


def singular_values(M: Floats) -> Floats:
    """The error of each is at most about 1e-12 times the largest."""
    wide = _wide(M)
    smallest = 1e-4 * _RESOLVED * float(np.linalg.norm(wide))
    values, _ = _left_singular(wide, smallest)
    return values


def spectral_norm(M: Floats) -> float:
    gram = M @ M.T if M.shape[0] <= M.shape[1] else M.T @ M
    if not np.isfinite(gram).all():
        return np.inf
    with factoring(len(gram)):
        return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)))


def _left_singular(
    M: Floats, smallest: float, within: Floats | None = None
) -> tuple[Floats, Floats]:
    """A wide matrix's singular values and left vectors, accurate from `smallest` up. With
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
