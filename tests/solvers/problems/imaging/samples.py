"""Pictures and matrices that the tests of imaging share, and the gradient as matrices."""

import numpy as np
from scipy import sparse
from skimage import data

from tests.samples import REFERENCE

IMAGES = REFERENCE / "images"
CAMERA = data.camera()[60:252, 150:342].astype(float)


def decibels(image, clean, peak=255):
    return 10 * np.log10(peak**2 / np.mean((image - clean) ** 2))


def differences(shape, spacing, periodic):
    for axis, step in enumerate(spacing):
        places = np.arange(np.prod(shape)).reshape(shape)
        after = places.take(range(1, shape[axis] + 1), axis, mode="wrap" if periodic else "clip")
        identity = sparse.eye_array(places.size, format="csr")
        yield (identity[after.ravel()] - identity) / step


def spiked(rng, rows, columns, rank, noise):
    matrix = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))
    spikes = (rng.random(matrix.shape) < 0.05) * rng.choice([-10, 10], matrix.shape)
    return matrix + spikes + rng.normal(0, noise, matrix.shape)
