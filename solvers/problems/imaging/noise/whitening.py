"""Give a blurred picture from a camera the white noise that a search by held-out pixels needs.

Compression and demosaicing remove the finest noise and leave the rest. A held-out pixel's noise can
then be predicted from its neighbours, so the search would choose a weight that is far too small.
Noise is therefore added to the finer octaves, until they have as much as the coarse one.
"""

import numpy as np

from solvers.problems.imaging.noise.camera import is_demosaiced, jpeg_compression
from solvers.problems.imaging.noise.image import Noise, strips
from solvers.problems.imaging.noise.octaves import CHROMA, floors, whitened
from solvers.problems.imaging.noise.statistics import root_mean_square
from solvers.types import Floats

# These were chosen on five of scikit-image's photographs under four blurs, and `benchmarks.cameras`
# measures them on others. Too much noise costs a deblurring far less than too little.
_COARSE_RATIO = 1.3
"""The coarse octave of a colour picture is taken to have up to this many times the middle one's."""
_ALIASING = 1.2
"""Demosaicing errs at edges, where no flat patch shows it. That error counts as noise of this many
times the finest details of the colours' differences."""
_LEAST_LACK = 1.25
"""Nothing is added unless the fine octave has this many times less noise than it should."""


class Whitener:
    """It measures a whole picture, and then treats any tiles of it."""

    def __init__(self, planes: Floats, noises: list[Noise]) -> None:
        self._octaves: tuple[float, float, float] | None = None
        if planes.ndim != 3:
            return
        jpeg, has_mosaic = jpeg_compression(planes), is_demosaiced(planes)
        # In floats with no such marks, what looks like shared noise may be blurred grain.
        is_shared = all(noise.correlated and noise.is_rounded for noise in noises)
        if not (jpeg or has_mosaic or is_shared):
            return

        sample = strips(planes)
        fine, middle, coarse = np.nan_to_num(floors(sample)).tolist()
        ratio = _COARSE_RATIO if len(planes) == 3 else 1.0
        of_noise = min(ratio * middle, coarse or np.inf)
        of_noise = max(of_noise, *(noise.deviation for noise in noises if noise.correlated), 0.0)
        of_jpeg = jpeg.deviation if jpeg else 0.0
        of_mosaic = _aliasing(sample, fine) if has_mosaic else 0.0
        wanted = float(np.linalg.norm([of_noise, of_jpeg, of_mosaic]))
        if wanted > _LEAST_LACK * fine:
            self._octaves = fine, middle, wanted

    def __call__(self, tiles: Floats) -> Floats:
        return whitened(tiles, *self._octaves) if self._octaves else tiles


def _aliasing(planes: Floats, fine_noise: float) -> float:
    chroma = np.tensordot(CHROMA, planes, 1)
    bends = np.concatenate([np.diff(chroma, 2, axis).ravel() for axis in (1, 2)])
    # A second difference has six times the variance of white noise.
    details = root_mean_square(np.nan_to_num(bends)) / np.sqrt(6)
    return _ALIASING * float(np.sqrt(max(details**2 - fine_noise**2, 0.0)))
