"""Measure a picture's noise in three octaves, as compression and demosaicing leave it uneven.

The noise of an octave is that of white noise with the same power there. It is measured in the
picture itself, and in its means over 2×2 and 4×4 pixels. Texture is taken out in two ways:

- Among small patches, the finest details grow with the coarser ones, from a floor that is the
  noise. A regression finds that floor.
- Texture that fills every patch still grows from one octave to the next, where noise does not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from solvers.types import TINY, Floats


@dataclass(frozen=True)
class Settings:
    """These were chosen on eight of scikit-image's photographs, with noise of 3, 8 and 20 levels.
    `benchmarks.cameras` measures them on others."""

    # The regression. A frequency is the sum of a cosine's two indices.
    patch_side: int = 6
    least_fine_frequency: int = 7
    coarse_frequencies: tuple[int, int] = (2, 5)
    most_patches: int = 6000
    fewest_patches: int = 200
    smooth_share: float = 0.6
    """The patches with more coarse detail than this share of them are left out."""
    rounds: int = 6
    """The regression is reweighted so often, as a patch's error grows with its expected detail."""
    outlier_ratio: float = 5
    steepest_slope: float = 0.5

    # The growth of texture's power into the next octave. Gravel has about these.
    fine_growth: float = 12
    middle_growth: float = 8

    most_coarse_ratio: float = 2
    """Demosaicing leaves up to this much more noise in the coarse octave than in the middle one."""


SETTINGS = Settings()

_LEAST_INTERCEPT = 1e-3
"""This share of the mean fine detail keeps flat patches' weights finite. It is a judgement."""
CHROMA = np.array([[1, 0, -1] / np.sqrt(2), [1, -2, 1] / np.sqrt(6)])
"""Two orthonormal differences of red, green and blue."""


class Octaves(NamedTuple):
    fine: float
    middle: float
    coarse: float
    fine_with_texture: float
    """The fine octave's noise, before the texture that fills every patch is taken out."""


def noise_by_octave(planes: Floats) -> Octaves | None:
    """None if the picture is too small. A NaN marks a pixel to leave out."""
    fine, middle, coarse = floors(planes)
    if np.isnan([fine, middle, coarse]).any():
        return None
    in_middle = _without_growth(middle, coarse, SETTINGS.middle_growth)
    # No octave follows the coarse one. But texture is mostly in the brightness, so the differences
    # of colours show the noise there, if each channel has its own.
    in_coarse = in_middle
    if len(planes) == 3:
        of_chroma = 4 * _floor(np.tensordot(CHROMA, binned(binned(planes)), 1))
        found = min(coarse, of_chroma, SETTINGS.most_coarse_ratio * in_middle)
        in_coarse = max(in_middle, found)
    return Octaves(_without_growth(fine, middle, SETTINGS.fine_growth), in_middle, in_coarse, fine)


def floors(planes: Floats) -> tuple[float, float, float]:
    """Each octave's noise, with any texture that fills every patch. Too few patches give NaN."""
    halved = binned(planes)
    return _floor(planes), 2 * _floor(halved), 4 * _floor(binned(halved))


def binned(planes: Floats) -> Floats:
    """The means of 2×2 pixels. An odd last row or column is dropped."""
    _, height, width = planes.shape
    even = planes[:, : height // 2 * 2, : width // 2 * 2]
    rows = even[:, ::2] + even[:, 1::2]
    return np.asarray(rows[:, :, ::2] + rows[:, :, 1::2]) / 4


def whitened(planes: Floats, fine: float, middle: float, coarse: float) -> Floats:
    """With as much noise added to the two finer octaves as they lack beside the coarse one."""
    channels, height, width = planes.shape
    # The seed is unusual, so that this noise is independent of any that a user has made up.
    white = np.random.default_rng(0x9E3779B9).normal(size=(channels, height + 3, width + 3))
    halved = binned(white)
    below_fine = halved.repeat(2, 1).repeat(2, 2)[:, :height, :width]
    below_middle = binned(halved).repeat(4, 1).repeat(4, 2)[:, :height, :width]
    added = (white[:, :height, :width] - below_fine) * _lack(fine, coarse)
    added += (below_fine - below_middle) * _lack(middle, coarse)
    return np.asarray(planes + added)


def _lack(own: float, wanted: float) -> float:
    return float(np.sqrt(max(wanted**2 - own**2, 0.0)))


def _without_growth(own: float, next_octave: float, growth: float) -> float:
    """Solves own² = noise² + t and next_octave² = noise² + growth·t, for the noise."""
    texture = max(next_octave**2 - own**2, 0.0) / (growth - 1)
    return float(np.sqrt(max(own**2 - texture, 0.0)))


def _floor(planes: Floats) -> float:
    """The deviation of the finest details in a patch that has no texture, or NaN."""
    fine, coarse = _details(planes)
    if len(fine) < SETTINGS.fewest_patches:
        return np.nan
    is_smooth = coarse <= np.quantile(coarse, SETTINGS.smooth_share)
    unit = float(fine[is_smooth].mean())
    if not unit > TINY:
        return 0.0
    fine, coarse = fine[is_smooth] / unit, coarse[is_smooth] / unit

    # The noise is in both, so fine = noise² + slope·(coarse − noise²).
    expected = np.ones(len(fine))
    for _ in range(SETTINGS.rounds):
        ratios = np.minimum(fine / expected, SETTINGS.outlier_ratio)
        design = np.column_stack([1 / expected, coarse / expected])
        intercept, slope = np.linalg.lstsq(design, ratios)[0]
        intercept = max(intercept, _LEAST_INTERCEPT)
        slope = np.clip(slope, 0, SETTINGS.steepest_slope)
        expected = intercept + slope * coarse
    return float(np.sqrt(unit * intercept / (1 - slope)))


def _details(planes: Floats) -> tuple[Floats, Floats]:
    """Each patch's mean square in its finest cosines, and in its coarser ones."""
    side = SETTINGS.patch_side
    if min(planes.shape[1:]) < side:
        return np.zeros(0), np.zeros(0)
    windows = np.lib.stride_tricks.sliding_window_view(planes, (side, side), (1, 2))
    count = windows.size // side**2
    # They are drawn at random, as a fixed stride could fall in step with a JPEG's blocks.
    chosen = np.arange(count)
    if count > SETTINGS.most_patches:
        chosen = np.random.default_rng(0).integers(count, size=SETTINGS.most_patches)
    patches = windows[np.unravel_index(chosen, windows.shape[:3])].reshape(-1, side**2)
    patches = patches[np.isfinite(patches).all(axis=1)]

    cosines = fft.dct(np.eye(side), norm="ortho")
    squares = (patches @ np.kron(cosines, cosines)) ** 2
    frequencies = np.add.outer(range(side), range(side)).ravel()
    lowest, highest = SETTINGS.coarse_frequencies
    is_coarse = (lowest <= frequencies) & (frequencies <= highest)
    is_fine = frequencies >= SETTINGS.least_fine_frequency
    return squares[:, is_fine].mean(axis=1), squares[:, is_coarse].mean(axis=1)
