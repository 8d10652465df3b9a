"""Pictures as a camera gives them: in whole numbers, compressed or demosaiced."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from benchmarks.restoration_cases import photograph

ENCODINGS = ["uncompressed", "JPEG 70", "JPEG 85", "JPEG 95", "demosaiced"]


def whole(values):
    return np.clip(np.rint(values), 0, 255)


def jpeg(values, quality):
    file = io.BytesIO()
    Image.fromarray(whole(values).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), dtype=float)


def demosaiced(values):
    """Each pixel keeps one colour of a Bayer pattern, and the others are interpolated linearly."""
    rows, columns = np.indices(values.shape[:2]) % 2
    planes = []
    for channel in range(3):
        kernel = [[0, 1, 0], [1, 4, 1], [0, 1, 0]] if channel == 1 else np.outer(*[[1, 2, 1]] * 2)
        sampled = values[..., channel] * (rows + columns == channel)
        planes.append(ndimage.convolve(sampled, np.array(kernel) / 4, mode="mirror"))
    return np.stack(planes, axis=-1)


def taken(name, encoding, noise, psf=None, side=256, colour=False):
    """A clean picture from 0 to 255, and what the camera makes of it."""
    colour = colour or "demosaiced" in encoding
    margin = 0 if psf is None else len(psf) // 2
    clean = 255 * photograph(name, side + 2 * margin, colour)
    if colour and clean.ndim == 2:
        clean = np.dstack([clean] * 3)
    image = clean
    if psf is not None:
        each = psf[..., None] if colour else psf
        image = signal.fftconvolve(clean, each, "valid", axes=(0, 1))
        clean = clean[margin:-margin, margin:-margin]
    image = image + noise * np.random.default_rng(0).normal(size=image.shape)
    if "demosaiced" in encoding:
        image = demosaiced(image)
    if "JPEG" in encoding:
        image = jpeg(image, int(encoding.split()[-1]))
    return clean, whole(image)


def decibels(image, clean):
    return 10 * np.log10(255**2 / np.mean((image - clean) ** 2))
