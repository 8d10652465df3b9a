"""A picture for ADMM to start from, made from the measurements."""

import numpy as np
from scipy import ndimage

from solvers.problems.imaging.restoration.model import RestorationModel
from solvers.types import Floats

_MEDIAN_WINDOW = 3
"""The side of the median filter that removes impulses. It is the smallest, so it blurs least."""


def first_guess(model: RestorationModel) -> Floats:
    """It has its channels first, and is less the model's level."""
    K = model.operator
    if not K.keeps_constants:  # The measurements are no picture.
        return np.full(K.grid.planes_shape, model.flat_value)
    term = model.data_term
    x = term.data - term.background if term.background.size else term.data
    x = x.reshape(K.torus.planes_shape)[K.measured]
    if np.isnan(x).any():
        x = np.array([_filled(plane) for plane in x])
    if model.loss == "absolute":
        x = ndimage.median_filter(x, (1, *[_MEDIAN_WINDOW] * K.grid.axes))
    return np.pad(x, K.margins, "edge")


def _filled(plane: Floats) -> Floats:
    """Each missing pixel takes the value of the nearest observed one."""
    missing = np.isnan(plane)
    if missing.all():
        return np.zeros(plane.shape)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(plane[tuple(nearest)])
