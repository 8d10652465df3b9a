"""Tell from its pixels whether a picture was compressed as a JPEG, or demosaiced.

JPEG rounds each cosine coefficient of each 8×8 block of the brightness to a multiple of a *step*.
Demosaicing interpolates two of each pixel's three colours, so red and blue bend less at every other
pixel. The pixels show either, unless the picture has since been resized.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from solvers.problems.imaging.noise.statistics import quantisation_step
from solvers.types import Floats

_SIDE = 8
_BRIGHTNESS = np.array([0.299, 0.587, 0.114])
"""JPEG's weights for red, green and blue."""
_FREQUENCIES = [(0, 1), (1, 0), (1, 1)]
"""The lowest after the mean. Few of their coefficients are rounded to zero."""
_STEPS = np.arange(2.0, 65.0)
"""A step of 1 cannot be told from the pixels' rounding. One of 64 is a quality of about 10."""

# These are judgements. The tests check them on photographs, from a quality of 20 to 95.
_MOST_SIDE = 512
"""Only so much of a picture's middle is examined."""
_MOST_BLOCKS = 400
_FEWEST_BLOCKS = 50
_FEWEST_LEVELS = 16
"""A drawing of squares in fewer levels can have such multiples too."""
_FEWEST_COEFFICIENTS = 8
_LEAST_FIT = 0.5
"""The mean cosine of the coefficients' phases in a step. It is 1 for exact multiples."""
_CHANCE = 3.0
"""With n coefficients, chance gives a fit of this over √n once in 100,000 times."""
_BLOCK_EDGE = 1.2
"""The blocks' edges have at least this many times the fine detail that is within them. Photographs
that were never compressed reached 1.11, and most of those at a quality of 95 were over 1.2."""
_INTERPOLATED = 1.3
"""A colour was interpolated if it bends this many times as much at every other pixel."""


class Compression(NamedTuple):
    step: float
    """The mean of the steps that the lowest frequencies were rounded to, in levels."""
    level: float
    """One of the file's 256 levels, in the picture's units."""

    @property
    def deviation(self) -> float:
        """The deviation of an error that is uniform over one step."""
        return float(self.level * self.step / np.sqrt(12))


def jpeg_compression(planes: Floats) -> Compression | None:
    if planes.ndim != 3 or len(planes) not in (1, 3) or min(planes.shape[1:]) < 3 * _SIDE:
        return None
    middle = _middle(planes)
    level = quantisation_step(middle)
    if not level or not 0 <= np.nanmin(middle) <= np.nanmax(middle) < 256 * level:
        return None
    levels = middle / level
    if len(np.unique(levels[0, ::2, ::2])) < _FEWEST_LEVELS:
        return None
    brightness = np.tensordot(_BRIGHTNESS, levels, 1) if len(levels) == 3 else levels[0]
    edges = [_block_edge(lines) for lines in (brightness, brightness.T)]

    # Clipping spoils a block's coefficients.
    unclipped = np.where(((levels > 0.5) & (levels < 254.5)).all(axis=0), brightness, np.nan)
    # A picture that was turned upright may have its whole blocks at the far end of an axis.
    starts = (
        dict.fromkeys([edge, 0, side % _SIDE])
        for edge, side in zip(edges, planes.shape[1:], strict=True)
    )
    steps = [_mean_step(unclipped[top:, left:]) for top, left in product(*starts)]
    return Compression(max(steps), level) if any(steps) else None


def is_demosaiced(planes: Floats) -> bool:
    if planes.ndim != 3 or len(planes) != 3 or min(planes.shape[1:]) < 2 * _SIDE:
        return False
    red, green, blue = _middle(planes)

    def is_interpolated(colour: Floats) -> bool:
        bends = (_by_place(np.diff(lines, 2, axis=0), 2) for lines in (colour, colour.T))
        return all(own.max() > _INTERPOLATED * own.min() for own in bends)

    # Simple methods interpolate each colour, and better ones its difference from green.
    return all(is_interpolated(one) or is_interpolated(one - green) for one in (red, blue))


def _middle(planes: Floats) -> Floats:
    """A crop of the picture's middle, which begins a whole number of blocks from the corner."""
    top, left = (max(side - _MOST_SIDE, 0) // (2 * _SIDE) * _SIDE for side in planes.shape[1:])
    return planes[:, top : top + _MOST_SIDE, left : left + _MOST_SIDE]


def _by_place(differences: Floats, period: int) -> Floats:
    """The typical size of the differences in each row of the period.

    It is the square of their mean square root, which keeps edges from dominating.
    """
    roots = np.sqrt(np.abs(np.nan_to_num(differences)))
    return np.array([roots[place::period].mean() ** 2 for place in range(period)])


def _block_edge(lines: Floats) -> int:
    """The row in the period of 8 before which the picture jumps most. A cropped JPEG's blocks
    probably begin there."""
    jumps = _by_place(np.diff(lines, 3, axis=0), _SIDE)
    return (int(jumps.argmax()) + 2) % _SIDE  # A third difference is centred before its third row.


def _mean_step(brightness: Floats) -> float:
    """The mean step of a grid of blocks that begins in the corner, or 0 if they show none."""
    coefficients = _coefficients(brightness)
    steps = [_step(coefficients[:, down, across]) for down, across in _FREQUENCIES]
    found = [step for step in steps if step]
    if len(found) > 1:
        return float(np.mean(found))
    # At the finest qualities those steps are 1. The highest frequencies are still rounded to zero,
    # which blocks that straddle the true ones do not show.
    straddling = _coefficients(brightness[_SIDE // 2 :, _SIDE // 2 :])
    if min(len(coefficients), len(straddling)) < _FEWEST_BLOCKS:
        return 0.0
    is_high = np.add.outer(range(_SIDE), range(_SIDE)) >= _SIDE
    own, other = (np.median(np.abs(one[:, is_high])) for one in (coefficients, straddling))
    return 1.0 if other > _BLOCK_EDGE * own > 0 else 0.0


def _coefficients(brightness: Floats) -> Floats:
    """The cosine coefficients of evenly spread blocks that have no missing or clipped pixel."""
    windows = np.lib.stride_tricks.sliding_window_view(brightness, (_SIDE, _SIDE))
    blocks = windows[::_SIDE, ::_SIDE].reshape(-1, _SIDE, _SIDE)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    sample = blocks[:: 1 + len(blocks) // _MOST_BLOCKS]
    return np.asarray(fft.dctn(sample, axes=(1, 2), norm="ortho"))


def _step(coefficients: Floats) -> float:
    """The step of which the coefficients are most nearly multiples, or 0 if none fits."""
    multiples = coefficients / _STEPS[:, None]
    cosines = np.cos(2 * np.pi * multiples)
    # Zero is a multiple of any step, so the others must fit by themselves.
    is_nonzero = np.abs(multiples) > 0.5
    counts = np.maximum(is_nonzero.sum(axis=1), 1)
    fits = cosines.sum(axis=1, where=is_nonzero) / counts
    passes = fits > np.maximum(_LEAST_FIT, _CHANCE / np.sqrt(counts))
    passes &= counts >= _FEWEST_COEFFICIENTS
    passes &= cosines.sum(axis=1) > _LEAST_FIT * len(coefficients)
    return float(_STEPS[passes][fits[passes].argmax()]) if passes.any() else 0.0
