"""The default weight of TV denoising: the one with the least estimated error.

The estimate is Stein's unbiased one, by Monte Carlo (Ramani, Blu and Unser, 2008). For the answer
x(y) to data y with noise of variance 1, the error is ‖x − y‖² + 2·div x(y), but for a constant. For
a small random perturbation b, the divergence is about bᵀ(x(y + b) − x(y)) over b's mean square.

Weights are tried on some tiles of a picture. A signal, a volume or a small picture gets a fixed
multiple of its noise instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.problems.imaging.denoising.model import DenoisingModel
from solvers.problems.imaging.denoising.plan import DenoisingByLines
from solvers.problems.imaging.noise.camera import jpeg_compression
from solvers.problems.imaging.noise.image import Noise, channel_noises
from solvers.problems.imaging.picture.fields import listed
from solvers.problems.imaging.picture.layout import Layout
from solvers.run.driver import solved
from solvers.run.options import Options
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Weights and perturbations are in units of the noise's deviation. Each value is a judgement.
    The tests check them together: the chosen weight must come within 1 dB of the best."""

    # Without a search.
    signal_weight: float = 2.0
    picture_weight: float = 0.6
    """A search also starts from this one."""
    volume_weight: float = 0.45
    """With more axes, more differences act on each pixel, so each needs less weight."""
    noiseless_weight: float = 1e-3
    """This one is a share of the image's range. With no noise, missing pixels still need a weight
    to fill them. A smaller one changes the others less, but fills more slowly."""

    clean_weight: float = 0.013
    filling_weight: float = 1e-4
    """With a mask, a weight below the first share of the range becomes the second share, which
    moves no intact pixel by more than a tenth of a level in 255. Texture is partly taken for noise:
    of eleven clean photographs and a crop of each, all but one got less than the first share."""
    jpeg_weight: float = 0.4
    """Times the square root of a JPEG's step: the weight that its own error needs, which lies at
    edges and so is not seen as noise. It fits the best weights of six photographs at qualities of
    40, 70 and 85."""

    # The tiles.
    tile_side: int = 32
    fewest_tiles: int = 8
    """With fewer, the estimated error is too noisy to guide a search."""
    most_tiles: int = 36
    """More give a steadier estimate, and cost more in each trial."""
    most_missing: float = 0.02
    """A tile is used if less than this share of it is missing. Its mean fills those pixels."""

    # The perturbation.
    perturbation: float = 0.1
    """Its size. It must be small for x to respond linearly, yet well above a trial's error."""
    rounded_perturbation: float = 0.15
    """Rounded values must move by whole steps, so only some of them are moved. This is then about
    the perturbation's root mean square, or is a share of the step if that is below the noise."""
    least_perturbed_share: float = 0.01

    # The search.
    ratio: float = 1.4
    """Between one trial's weight and the next. The error is flat near its least, so this can be
    coarse."""
    least_weight: float = 0.05
    most_weight: float = 2.5
    trial_tolerance: float = 3e-4
    trial_iterations: int = 30
    isotropic_factor: float = 1.2
    """Trials use anisotropic TV, which is quicker. That is between 1 and √2 times the isotropic, so
    the isotropic weight must be larger by a factor in that range."""


SETTINGS = Settings()


def default_weights(image: Floats, layout: Layout, has_mask: bool = False) -> tuple[Floats, str]:
    """Each channel's weight, and words for the noise. Channels with like noise share a weight.

    A mask says that the task is to fill holes, so a picture with little noise is then left alone.
    """
    planes = layout.planes(image)
    weights = np.zeros(len(planes))
    deviations = np.zeros(len(planes))
    jpeg = jpeg_compression(planes)
    noises = channel_noises(planes)
    # A JPEG's blocks look like an enlargement, of noise that is smaller than its step.
    if jpeg and any(one.enlarged and one.deviation < jpeg.step * jpeg.level for _, one in noises):
        noises = channel_noises(planes, may_be_enlarged=False)
    for group, noise in noises:
        deviations[group] = noise.deviation
        if noise.deviation:
            of_sample = _relative_weight(noise, layout) * noise.deviation
            weights[group] = of_sample * noise.weight_scale * _spacing(layout)
        elif np.isnan(image).any():
            weights[group] = SETTINGS.noiseless_weight * (np.nanmax(image) - np.nanmin(image))

    words = f"noise of about {listed(deviations)}"
    if any(noise.enlarged for _, noise in noises):
        words += " that seems to have been enlarged with the picture"
    elif any(noise.correlated for _, noise in noises):
        words += " that neighbouring pixels share"
    if jpeg and jpeg.step > 1:
        of_jpeg = SETTINGS.jpeg_weight * jpeg.step**0.5 * jpeg.level * _spacing(layout)
        factor = SETTINGS.isotropic_factor if layout.isotropic else 1.0
        weights = np.hypot(weights, factor * of_jpeg)
        words += ", and JPEG compression"
    if has_mask:
        value_range = np.nanmax(image) - np.nanmin(image)
        if weights.max() <= SETTINGS.clean_weight * value_range:
            weights[:] = SETTINGS.filling_weight * value_range
            words = "filling the mask's pixels, as the others seem clean"
    return weights, words


def _spacing(layout: Layout) -> float:
    return 1 / float(np.mean(1 / layout.spacing[layout.long_axes]))


def _relative_weight(noise: Noise, layout: Layout) -> float:
    """The weight for the noise's sample, over its deviation."""
    if len(layout.long_axes) == 1:
        return SETTINGS.signal_weight
    if len(layout.long_axes) == 3:
        return SETTINGS.volume_weight
    if len(layout.sides) == 3:  # It is a volume that is one pixel thick.
        return SETTINGS.picture_weight
    tiles = _tiles(noise.sample)
    if len(tiles) < SETTINGS.fewest_tiles:
        return SETTINGS.picture_weight

    tiles = np.moveaxis(tiles, 0, -1)  # Each is now a channel of one picture.
    variances = tiles / (tiles.mean() or 1) if noise.counts else 1.0
    standardised = (tiles - tiles.mean()) / noise.deviation
    step = 0.0 if noise.correlated else noise.step  # Added noise has left no whole steps.
    risk = _stein_estimate(standardised, variances, step / noise.deviation)
    weight = _minimiser(risk)
    return weight * SETTINGS.isotropic_factor if layout.isotropic else weight


def _tiles(planes: Floats) -> Floats:
    """A random choice among the tiles that are almost wholly observed."""
    side = SETTINGS.tile_side
    channels, height, width = planes.shape
    down = height // side
    across = width // side
    cut = planes[:, : down * side, : across * side].reshape(channels, down, side, across, side)
    tiles = cut.swapaxes(2, 3).reshape(-1, side, side)

    missing = np.isnan(tiles)
    usable = np.flatnonzero(missing.mean(axis=(1, 2)) < SETTINGS.most_missing)
    chosen = np.random.default_rng(0).permutation(usable)[: SETTINGS.most_tiles]
    means = np.nanmean(tiles[chosen], axis=(1, 2), keepdims=True)
    return np.asarray(np.where(missing[chosen], means, tiles[chosen]))


def _stein_estimate(
    tiles: Floats, variances: Floats | float, step: float
) -> Callable[[float], float]:
    """The estimated mean squared error, less a constant, as a function of the weight.

    `variances` are the noise's, with a mean of 1, and `step` is the values' quantisation step.
    """
    perturbation = _perturbation(tiles.shape, step)
    both = np.concatenate([tiles, tiles + perturbation], axis=-1)
    layout = Layout(both.shape, both.shape[:2], np.ones(2), isotropic=False, periodic=False)
    iterations = SETTINGS.trial_iterations
    options = Options(method="aradmm_plus", tol=SETTINGS.trial_tolerance, max_iterations=iterations)

    def risk(weight: float) -> float:
        model = DenoisingModel(both, layout, layout.weights(weight), has_missing=False)
        result = solved(DenoisingByLines(model, {}), options, steps=iterations)
        x, perturbed_x = np.split(result.solution["image"], 2, axis=-1)
        response = np.mean(variances * (perturbed_x - x) * perturbation)
        return float(np.mean((x - tiles) ** 2) + 2 * response / np.mean(perturbation**2))

    return risk


def _perturbation(shape: tuple[int, ...], step: float) -> Floats:
    """Random signs of one size. If that must be a whole step, most entries are zero."""
    rng = np.random.default_rng(1)
    size = max(step, SETTINGS.perturbation)
    perturbation: Floats = rng.choice([-size, size], shape)
    relative_size = max(SETTINGS.perturbation / size, SETTINGS.rounded_perturbation / max(size, 1))
    perturbed_share = relative_size**2 + SETTINGS.least_perturbed_share
    perturbation[rng.random(shape) >= perturbed_share] = 0
    return perturbation


def _minimiser(risk: Callable[[float], float]) -> float:
    """Lowers the weight while the risk falls. If it does not fall at all, raises it likewise."""
    best = SETTINGS.picture_weight
    least_risk = risk(best)
    for ratio in (1 / SETTINGS.ratio, SETTINGS.ratio):
        while SETTINGS.least_weight < best * ratio < SETTINGS.most_weight:
            trial_risk = risk(best * ratio)
            if not trial_risk < least_risk:
                break
            best *= ratio
            least_risk = trial_risk
        if best != SETTINGS.picture_weight:
            break
    return best
