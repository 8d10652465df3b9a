"""Pictures, blurs and scanners for the benchmarks of TV restoration."""

import numpy as np
from scipy import signal, sparse
from skimage import color, data, transform


def photograph(name, side, colour=False):
    """Its middle square, with values from 0 to 1."""
    pixels = getattr(data, name)()
    pixels = color.rgb2gray(pixels) if pixels.ndim == 3 and not colour else pixels
    short = min(pixels.shape[:2])
    top, left = ((length - short) // 2 for length in pixels.shape[:2])
    return transform.resize(pixels[top : top + short, left : left + short], (side, side))


def gaussian(deviation):
    line = signal.windows.gaussian(2 * int(np.ceil(3 * deviation)) + 1, deviation)
    return np.outer(line, line) / line.sum() ** 2


def box(size):
    return np.full((size, size), size**-2.0)


def shake(size):
    """The path of a camera under random forces."""
    path = np.random.default_rng(3).normal(size=(200, 2)).cumsum(axis=0).cumsum(axis=0)
    path = np.rint((path - path.min(axis=0)) * (size - 1) / np.ptp(path, axis=0)).astype(int)
    psf = np.zeros((size, size))
    np.add.at(psf, tuple(path.T), 1 / len(path))
    return psf


def scanner(side, views):
    """Parallel rays. Each pixel's value is shared between the two nearest detectors."""
    down, across = np.indices((side, side)).reshape(2, 1, -1) - (side - 1) / 2
    angles, detectors = np.linspace(0, np.pi, views, endpoint=False)[:, None], int(1.42 * side) + 3
    places = down * np.sin(angles) + across * np.cos(angles) + (detectors - 1) / 2
    rows = (places.astype(int) + detectors * np.arange(views)[:, None]).ravel()
    shares, columns = places.ravel() % 1, np.tile(np.arange(side**2), 2 * views)
    entries = np.concatenate([1 - shares, shares]), (np.concatenate([rows, rows + 1]), columns)
    return sparse.csr_array(entries, shape=(views * detectors, side**2))


def coarser(side, factor):
    """A sensor whose pixels are so many times as wide."""
    line = sparse.kron(sparse.eye_array(side // factor), np.full((1, factor), 1 / factor))
    return sparse.csr_array(sparse.kron(line, line))


def _problem(measured, noise, **fields):
    rng, loss = np.random.default_rng(0), fields.get("loss", "squared")
    if loss == "poisson":
        image = rng.poisson(np.maximum(measured, 0)).astype(float)
    elif loss == "absolute":
        struck = rng.random(measured.shape) < noise
        image = np.where(struck, rng.integers(2, size=measured.shape), measured)
    else:
        image = measured + noise * rng.normal(size=measured.shape)
    return {"type": "tv_restoration", "image": image} | fields


def blurred(clean, psf, noise=0.0, **fields):
    """`noise` is a deviation, or under the absolute loss the share of pixels that are struck."""
    each = psf.reshape(*psf.shape, *[1] * (clean.ndim - 2))
    return _problem(signal.fftconvolve(clean, each, "valid", axes=(0, 1)), noise, psf=psf, **fields)


def sampled(clean, matrix, noise=0.0, **fields):
    shape = list(clean.shape)
    return _problem(matrix @ clean.ravel(), noise, operator=matrix, shape=shape, **fields)
