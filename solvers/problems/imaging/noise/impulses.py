"""Find impulses, such as dead or hot pixels, which a squared loss takes for detail."""

import numpy as np

from solvers.problems.imaging.noise.image import strips
from solvers.problems.imaging.noise.statistics import deviation_by_median
from solvers.types import Floats

# These are judgements. None of scikit-image's photographs passes them but those of stars.
_LEAST_SHARE_OF_RANGE = 0.3
_LEAST_DEVIATIONS = 5.0
"""An impulse is beyond all eight of its neighbours by both of these."""
_FEWEST_LEVELS = 16
"""In a drawing, or in low counts, a lone pixel is no fault."""
_FEWEST = 3
_LEAST_SHARE = 1e-4
"""A warning needs both that many impulses, and this share of the pixels."""


def impulse_warnings(planes: Floats) -> list[str]:
    if planes.ndim not in (3, 4) or min(planes.shape[-2:]) < 3:
        return []
    sample = strips(planes.reshape(-1, *planes.shape[-2:]))
    middle = sample[:, 1:-1, 1:-1]
    least = _LEAST_SHARE_OF_RANGE * (np.fmax.reduce(sample, None) - np.fmin.reduce(sample, None))
    # The neighbours in a row rule out nearly every pixel, at little cost.
    places = np.nonzero(np.abs(2 * middle - sample[:, 1:-1, :-2] - sample[:, 1:-1, 2:]) > 2 * least)
    if len(places[0]) < _FEWEST or len(np.unique(sample[:, ::3, ::3])) < _FEWEST_LEVELS:
        return []

    windows = np.lib.stride_tricks.sliding_window_view(sample, (3, 3), (1, 2))[places]
    neighbours = np.delete(windows.reshape(-1, 9), 4, axis=1)
    excess = np.maximum(middle[places] - neighbours.max(1), neighbours.min(1) - middle[places])
    steps = np.abs(np.diff(sample[:, ::4], axis=2))
    noise = deviation_by_median(np.nan_to_num(steps)) / np.sqrt(2)
    count = int(np.sum(excess > max(least, _LEAST_DEVIATIONS * noise)))
    if count < max(_FEWEST, _LEAST_SHARE * middle.size):
        return []
    return [
        f"About {100 * count / middle.size:.2g}% of the pixels stand alone, far from all their "
        "neighbours, and a squared loss keeps them. If they are dead or hot pixels, use "
        '`tv_restoration` with `loss` "absolute", or mark them in `mask`.'
    ]
