"""Estimates of the noise's deviation."""

import numpy as np

from solvers.types import Floats

_SAMPLE = 300_000
_MAD = 0.6745
_PATCH = 6
_RAMPS = np.indices((_PATCH, _PATCH)).reshape(2, -1).T - (_PATCH - 1) / 2


def _patches(planes: Floats) -> Floats:
    """Runs of a large image's longest axis, as more channels."""
    axis = 1 + int(np.argmax(planes.shape[1:]))
    length = max(33, _SAMPLE * planes.shape[axis] // planes.size // 8)
    if 8 * length >= planes.shape[axis]:
        return planes
    starts = np.linspace(0, planes.shape[axis] - length, 8).astype(int)
    return np.concatenate([planes.take(range(at, at + length), axis) for at in starts])


def _usable(planes: Floats) -> Floats:
    """With NaN at the least and the greatest value, where many pixels are clipped to them."""
    planes = _patches(planes).copy()
    for end in (np.nanmin(planes), np.nanmax(planes)) if np.isfinite(planes).any() else ():
        if (clipped := planes == end).sum() > max(4, planes.size // 200):
            planes[clipped] = np.nan
    return planes


def image_noise(planes: Floats) -> tuple[float, Floats]:
    """From the median of the finest diagonal wavelet details. Also gives a sample of the image,
    with NaN where it is clipped or is flat padding."""
    details = planes = _usable(planes)
    axes = [axis for axis in range(1, planes.ndim) if planes.shape[axis] > 1]
    high = low = planes
    for axis in axes:
        details = np.diff(details, axis=axis) / 2**0.5
        high, low = _pairs(np.maximum, high, axis), _pairs(np.minimum, low, axis)
    flat = high == low
    for axis in axes:  # padding is flat over more than a few pixels
        wider = flat & np.roll(flat, 1, axis) & np.roll(flat, -1, axis)
        flat = wider & np.roll(wider, 1, axis) & np.roll(wider, -1, axis)
    sizes = np.abs(details[~flat & np.isfinite(details)])
    if not axes or not sizes.size:
        return 0.0, planes
    noise = float(np.median(sizes)) / _MAD
    clear = np.where(flat, np.nan, planes[tuple(map(slice, flat.shape))])
    return min(noise, _quietest(clear, axes[-2:])) if len(axes) > 1 else noise, clear


def _quietest(planes: Floats, axes: list[int]) -> float:
    """Texture fills the finest details too, but leaves some direction among small patches empty.
    The least variance in a sample of patches falls short by a known share."""
    if min(planes.shape[axis] for axis in axes) < _PATCH:
        return np.inf
    windows = np.lib.stride_tricks.sliding_window_view(planes, (_PATCH, _PATCH), tuple(axes))
    count = windows.size // _PATCH**2
    chosen = np.unravel_index(np.arange(0, count, 1 + count // 20_000), windows.shape[:-2])
    patches = windows[chosen].reshape(-1, _PATCH**2)
    patches = patches[np.isfinite(patches).all(axis=1)]
    if len(patches) < 2000:
        return np.inf
    # Ranked by their slow changes, which say little of the noise in the other directions.
    slopes = np.abs(patches @ _RAMPS).sum(axis=1)
    calm = patches[slopes <= np.median(slopes)]
    centred = calm - calm.mean(axis=1, keepdims=True)
    least = np.linalg.eigvalsh(centred.T @ centred / len(calm))[3]
    return float(np.sqrt(max(least, 0.0)) / (1 - _PATCH / len(calm) ** 0.5))


def _pairs(combine: np.ufunc, x: Floats, axis: int) -> Floats:
    lines = np.moveaxis(x, axis, 0)
    return np.asarray(np.moveaxis(combine(lines[1:], lines[:-1]), 0, axis))


def matrix_noise(matrix: Floats) -> float:
    """What is left once outliers and the singular values above the noise's own are taken out."""
    flat = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    M = flat[:: 1 + len(flat) // 400, :: 1 + flat.shape[1] // 1500]
    seen, edge = np.isfinite(M), sum(np.sqrt(M.shape))
    low, rank, noise = np.zeros(M.shape), 0, np.inf
    for _ in range(40 if seen.any() else 0):
        left = np.where(seen, M - low, 0.0)
        sizes = np.abs(left[seen & (M != 0)] if (M[seen] != 0).any() else left)
        sizes = sizes[sizes <= 4 * noise]  # outliers would raise the median
        free = max(1 - rank * (sum(M.shape) - rank) / seen.sum(), 0.25)
        before, noise = noise, float(np.median(sizes)) / _MAD / free**0.5
        if not noise < 0.99 * before:
            break
        cleaned = low + np.where(np.abs(left) < 4 * noise, left, 0.0)
        squares, vectors = np.linalg.eigh(cleaned @ cleaned.T)
        basis = vectors[:, squares > (1.1 * noise * edge) ** 2]
        low, rank = basis @ (basis.T @ cleaned), basis.shape[1]
    return noise if seen.any() else 0.0
