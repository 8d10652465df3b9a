"""The default weight of TV: the one with the least estimated error against the clean image."""

import numpy as np

from solvers.problems.imaging.noise import image_noise
from solvers.problems.imaging.tv_lines import LineSplitting
from solvers.problems.imaging.tv_model import Picture
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.types import Floats

_SIDE, _FEWEST, _MOST = 32, 8, 36
"""Of the tiles that weights are tried on."""
_USUAL = {1: 2.0, 2: 0.6, 3: 0.45}
"""Times the noise, by the number of axes, where there are too few tiles or they are no guide."""
_STEP = 1.4


def default_weight(picture: Picture) -> tuple[float, float]:
    """The weight, and the estimated noise."""
    noise, clear = image_noise(picture.planes(picture.image))
    long = np.array(picture.sides) > 1
    if not noise:  # any gaps still need something to fill them
        return 1e-3 * picture.gaps * float(np.nanmax(picture.image) - np.nanmin(picture.image)), 0.0
    axes = int(long.sum())
    factor = _USUAL[axes]
    if axes == len(long) == 2 and len(tiles := _tiles(clear)) >= _FEWEST:
        factor = _least_risk(np.moveaxis(tiles - tiles.mean(), 0, -1) / noise)
        factor *= 1.2 if picture.isotropic else 1.0
    return factor * noise / float(np.mean(1 / picture.spacing[long])), noise


def _tiles(planes: Floats) -> Floats:
    channels, down, across = planes.shape[0], *(side // _SIDE for side in planes.shape[1:])
    cut = planes[:, : down * _SIDE, : across * _SIDE].reshape(channels, down, _SIDE, across, _SIDE)
    tiles = cut.swapaxes(2, 3).reshape(-1, _SIDE, _SIDE)
    gaps = np.isnan(tiles)
    clear = np.flatnonzero(gaps.mean(axis=(1, 2)) < 0.02)
    chosen = np.random.default_rng(0).permutation(clear)[:_MOST]
    means = np.nanmean(tiles[chosen], axis=(1, 2), keepdims=True)
    return np.asarray(np.where(gaps[chosen], means, tiles[chosen]))


def _least_risk(tiles: Floats) -> float:
    """By Stein's unbiased estimate, for noise of deviation 1. A random nudge measures how
    closely the answer follows the data."""
    nudge = np.random.default_rng(1).choice([-0.1, 0.1], tiles.shape)
    both = np.concatenate([tiles, tiles + nudge], axis=-1)

    def risk(weight: float) -> float:
        picture = Picture(both, (_SIDE, _SIDE), np.ones(2), weight, False, False, False)
        run = Run(
            LineSplitting(picture, {}), Options(method="aradmm_plus", tol=3e-4, max_iterations=30)
        )
        for _ in run.iterate():
            pass
        x, nudged = np.split(run.result().solution["image"], 2, axis=-1)
        return float(np.mean((x - tiles) ** 2) + 2 * np.mean((nudged - x) * nudge) / 0.01)

    weight, least = _USUAL[2], risk(_USUAL[2])
    for step in (1 / _STEP, _STEP):
        while 0.05 < weight * step < 2.5 and (trial := risk(weight * step)) < least:
            weight, least = weight * step, trial
        if weight != _USUAL[2]:
            break
    return weight
