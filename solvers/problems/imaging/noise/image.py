"""Estimate the noise in a signal, a picture or a volume.

`white.py` measures it between neighbouring pixels. Where alternate rows are missing, or the picture
was enlarged with its noise, neighbours do not show it. It is then measured between pixels that are
a *stride* apart. `octaves.py` finds the noise that compression or demosaicing has smoothed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from solvers.problems.imaging.noise.octaves import noise_by_octave, whitened
from solvers.problems.imaging.noise.resampling import is_resampled
from solvers.problems.imaging.noise.statistics import COARSE_STEPS, quantisation_step
from solvers.problems.imaging.noise.white import WhiteNoise, white_noise
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Each value is a judgement, and no benchmark is on record for it. Those for enlargement lean
    towards finding none, as detail that is taken for noise is then removed."""

    # The sample of a large image.
    sample_size: int = 300_000
    """About how many values are measured. More give a steadier estimate, and cost more."""
    strips: int = 8
    narrowest_strip: int = 33

    # Channels.
    like_noise_ratio: float = 1.25
    """Channels share an estimate if their noises are within this ratio, plus the next term."""
    chance_ratio: float = 8
    """Over the square root of a channel's pixels: an allowance for the estimates' own error."""

    # Octaves. These were chosen with the settings of `octaves.py`.
    correlated_ratio: float = 1.12
    """Noise is correlated if its coarse octave has this many times that of its fine one."""
    correlated_margin: float = 1.08
    """Its estimate is then raised by this factor. Whitening is rough, and on a smooth picture a
    noise that is taken a little too low costs far more than one a little too high."""
    least_fine_share: float = 0.5
    """The octaves may lower the usual estimate to this share of it."""

    most_rounded_steps: float = 100
    """Noise of more steps than this is in floats, or in more bits than a JPEG has."""

    # Strides.
    longest_stride: int = 8
    fewest_strided_pixels: int = 8
    """When testing for enlargement, a stride must leave this many pixels along each side."""

    # Enlargement.
    neighbours_ratio: float = 15
    """Noise at the longest stride must be this many times that between neighbours, unless the
    latter is only rounding."""
    least_rise: float = 4
    """Noise at the chosen stride must be this many times both the neighbours' and the rounding."""
    most_further_rise: float = 1.45
    """It must rise by less than this when the stride is doubled. Detail would keep rising."""
    most_share_of_contrast: float = 0.5
    """It must be below this share of the picture's own deviation."""
    most_share_if_repeated: float = 0.8
    """The same, where neighbours differ only by rounding, as when pixels were repeated."""
    weight_per_stride: float = 0.8
    """Enlarging by s multiplies the squared error by s² and the TV by s, so the weight should grow
    by s. A little less is used."""


SETTINGS = Settings()


class Noise(NamedTuple):
    deviation: float
    sample: Floats
    """Planes in which the noise is white, with NaN where they are clipped or are flat padding."""
    counts: bool
    """Whether the variance follows the value, as that of low counts does."""
    step: float
    """The step between the levels that the values were rounded to. It is tiny if they were not."""
    weight_scale: float
    """The weight of TV that suits the whole picture, over the one that suits the sample."""
    enlarged: bool = False
    correlated: bool = False
    """Whether neighbours share their noise. The deviation is then that of its coarse octave, and
    the sample has noise added to the finer ones."""

    @property
    def is_rounded(self) -> bool:
        """Whether the values are whole steps that the noise is not far above."""
        return self.deviation < SETTINGS.most_rounded_steps * self.step


def image_noise(planes: Floats, may_be_enlarged: bool = True) -> Noise:
    """One estimate for all of these channels."""
    step = quantisation_step(planes)
    planes = strips(planes)
    long_sides = [side for side in planes.shape[1:] if side > 1]
    is_signal = len(long_sides) < 2

    @cache
    def at_stride(stride: int) -> WhiteNoise:
        return white_noise(_subsampled(planes, stride), step)

    if np.isnan(at_stride(1).deviation):  # No neighbours are observed together.
        white = _first_measurable(at_stride)
        # Only the observed pixels have a squared error, so the TV should weigh that much less.
        scale = 1.0 if is_signal else float(np.isfinite(planes).mean())
        return Noise(white.deviation, white.sample, white.counts, step, scale)

    stride = 1
    if may_be_enlarged and not is_signal:
        longest = min(SETTINGS.longest_stride, min(long_sides) // SETTINGS.fewest_strided_pixels)
        stride = _enlargement(planes, at_stride, longest, step)
    white = at_stride(stride)
    scale = max(SETTINGS.weight_per_stride * stride, 1)
    noise = Noise(white.deviation, white.sample, white.counts, step, scale, enlarged=stride > 1)
    is_picture = planes.ndim == 3 and not is_signal
    return _refined(noise) if is_picture and not noise.enlarged else noise


def _refined(noise: Noise) -> Noise:
    """With the octaves' view of a picture, which tells texture from noise better."""
    octaves = noise_by_octave(noise.sample)
    if octaves is None:
        return noise
    usual, fine = noise.deviation, octaves.fine_with_texture
    if noise.counts:
        # The smoothest patches of true counts are the darker ones, and so have less than the mean.
        if fine <= SETTINGS.correlated_ratio * usual:
            return noise
        usual = fine
        noise = noise._replace(counts=False)

    least = SETTINGS.least_fine_share * usual
    fine = max(fine, least)
    is_correlated = octaves.coarse > SETTINGS.correlated_ratio * min(fine, usual)
    if is_correlated and octaves.middle > noise.step / 2:
        sample = whitened(noise.sample, fine, octaves.middle, octaves.coarse)
        deviation = SETTINGS.correlated_margin * octaves.coarse
        return noise._replace(deviation=deviation, sample=sample, correlated=True)
    if usual <= COARSE_STEPS * noise.step:  # Rounding this coarse needs the usual estimate.
        return noise
    return noise._replace(deviation=min(usual, max(octaves.fine, least)))


def channel_noises(planes: Floats, may_be_enlarged: bool = True) -> list[tuple[list[int], Noise]]:
    """The groups of channels whose noises differ by little more than chance, and their noises."""
    alone = [image_noise(plane[None], may_be_enlarged) for plane in planes]
    if len(planes) == 1:
        return [([0], alone[0])]
    # Demosaicing leaves red and blue looking enlarged, but not green.
    is_enlarged = all(noise.enlarged for noise in alone)
    for channel, noise in enumerate(alone):
        if noise.enlarged and not is_enlarged:
            alone[channel] = image_noise(planes[channel, None], may_be_enlarged=False)

    groups = [list(range(len(planes)))]
    is_from_a_camera = len(planes) == 3 and sum(noise.correlated for noise in alone) > 1
    if not is_from_a_camera:
        groups = _alike([noise.deviation for noise in alone], planes[0].size)
    if len(groups) == 1:  # There is then no need to copy the planes.
        return [(groups[0], image_noise(planes, is_enlarged))]
    return [
        (group, alone[group[0]] if len(group) == 1 else image_noise(planes[group], is_enlarged))
        for group in groups
    ]


def _alike(deviations: list[float], pixels: int) -> list[list[int]]:
    widest_ratio = SETTINGS.like_noise_ratio + SETTINGS.chance_ratio / pixels**0.5
    groups: list[list[int]] = []
    for channel in np.argsort(deviations).tolist():
        # A group starts with its quietest channel.
        if not groups or deviations[channel] > widest_ratio * deviations[groups[-1][0]]:
            groups.append([])
        groups[-1].append(channel)
    return [sorted(group) for group in groups]


def _first_measurable(at_stride: Callable[[int], WhiteNoise]) -> WhiteNoise:
    """The noise at the shortest stride that has observed neighbours, or else none."""
    for stride in range(2, SETTINGS.longest_stride + 1):
        if at_stride(stride).deviation >= 0:
            return at_stride(stride)
    return at_stride(1)._replace(deviation=0.0)


def _enlargement(
    planes: Floats, at_stride: Callable[[int], WhiteNoise], longest: int, step: float
) -> int:
    """The stride at which noise that was enlarged with its picture is white, or else 1.

    Soft detail can look much the same, and must not be removed. So neighbours must show next to no
    noise, and the picture must bear the marks of resampling. What is found must also level off with
    the stride, and be smaller than the picture's contrast, which rules out a code made of squares.
    """
    if longest < 2:
        return 1
    of_neighbours = at_stride(1).deviation
    if of_neighbours > max(step / 2, at_stride(longest).deviation / SETTINGS.neighbours_ratio):
        return 1
    if not is_resampled(planes):
        return 1

    of_rounding = step / 12**0.5  # The deviation of an error that is uniform over one step.
    least = SETTINGS.least_rise * max(of_neighbours, of_rounding)
    is_repeated = of_neighbours <= step / 2
    share = SETTINGS.most_share_if_repeated if is_repeated else SETTINGS.most_share_of_contrast
    most = float(np.nanstd(planes)) * share
    for stride in range(2, longest + 1):
        noise = at_stride(stride).deviation
        if not least < noise < most:
            continue
        if at_stride(2 * stride).deviation < SETTINGS.most_further_rise * noise:
            return stride
    return 1


def _subsampled(planes: Floats, stride: int) -> Floats:
    """All the pictures that are made of pixels `stride` apart, each as further channels."""

    def offsets(side: int) -> list[slice]:
        if side < stride:
            return [slice(None)]
        return [slice(first, side // stride * stride, stride) for first in range(stride)]

    choices = product(*(offsets(side) for side in planes.shape[1:]))
    return np.concatenate([planes[(slice(None), *choice)] for choice in choices])


def strips(planes: Floats) -> Floats:
    """A sample of a large image: strips spread along its longest axis, each as further channels."""
    axis = 1 + int(np.argmax(planes.shape[1:]))
    side = planes.shape[axis]
    width = SETTINGS.sample_size * side // planes.size // SETTINGS.strips
    width = max(SETTINGS.narrowest_strip, width)
    if SETTINGS.strips * width >= side:
        return planes
    starts = np.linspace(0, side - width, SETTINGS.strips).astype(int)
    return np.concatenate([planes.take(range(start, start + width), axis) for start in starts])
