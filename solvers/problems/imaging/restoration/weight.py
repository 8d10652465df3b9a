"""The default weight of a restoration: the one that best predicts measurements that are held out.

That needs only noise that is white, which `noise/whitening.py` sees to. The search starts from a
guess, and doubles or halves it for as long as the error falls. A large blurred picture is
represented by a few tiles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, prod, sqrt

import numpy as np
from numpy.typing import NDArray

from solvers.linalg.vectors import norm
from solvers.problems.imaging.noise.image import channel_noises, image_noise
from solvers.problems.imaging.noise.whitening import Whitener
from solvers.problems.imaging.restoration.model import RestorationModel
from solvers.problems.imaging.restoration.operators import Blur, Operator
from solvers.problems.imaging.restoration.plan import RestorationInstance, SearchWatch
from solvers.problems.imaging.restoration.sampling import Sampling
from solvers.run.driver import solved
from solvers.run.options import Options
from solvers.types import Arrays, Floats


@dataclass(frozen=True)
class Settings:
    """Each value is a judgement. `benchmarks.restoration` measures them together, by how far the
    chosen weight falls short of the best one."""

    # The held-out measurements.
    held_out_share: float = 0.15
    """More give a steadier error, but leave a problem that is less like the real one."""
    fewest_held_out: int = 10
    """With fewer, there is no search, and the first guess is used."""
    seed: int = 0x9E3779B9
    """It is unusual on purpose. If a user's made-up noise had the same seed, that noise would not
    be independent of which pixels are held out."""

    # The tiles of a large picture.
    most_pixels: int = 80_000
    """A larger picture is cut down to about this many, which bounds the cost of a trial."""
    tiles: int = 6
    psfs_per_tile: int = 3
    """A tile's side is at least this many times the psf's, so that it is not mostly edge."""
    draws_per_tile: int = 8
    """The tiles are chosen from this many times as many random ones."""
    fewest_tiles: int = 2

    # The trials.
    trial_tolerance: float = 1e-4
    trial_iterations: int = 70
    """A trial need only rank the weights, and starts from the nearest one's answer."""
    most_doublings: int = 10
    """The search stays within a factor of about 1,000 of its first guess."""

    # The first guess. A poor one only costs further trials.
    first_share: float = 0.1
    """The guess is this share of the slope that the noise gives the loss."""
    least_noise: float = 1e-4
    """The noise is taken to be at least this share of the measurements' deviation."""
    absolute_slope: float = 10
    """For the absolute loss, that slope is this many times the psf's norm."""
    psf_norm_of_matrix: float = 0.1
    """What stands for that norm if K is a matrix."""


SETTINGS = Settings()

_Place = tuple[int | slice, ...]
"""A tile's channel, and its window unless it is the whole plane."""


def cross_validated_weights(model: RestorationModel, watch: SearchWatch) -> Floats:
    """Channels with like noise share a weight."""
    K = model.operator
    channels = len(model.weights)
    if isinstance(K, Sampling):
        as_signal = model.measurements.reshape(1, -1)
        return np.full(channels, _best_weight(model, as_signal, watch))

    planes = K.layout.planes(model.measurements)
    psf_shape = K.psf.shape if isinstance(K, Blur) else (1,) * K.grid.axes
    weights = np.full(channels, np.nan)
    noises = channel_noises(planes)
    whitener = Whitener(planes, [noise for _, noise in noises]) if model.loss == "squared" else None
    for group, _ in noises:
        places = _tile_places(planes, group, psf_shape)
        tiles = np.array([planes[place] for place in places])
        if not np.isnan(tiles).all():
            tiles = whitener(tiles) if whitener else tiles
            weights[group] = _best_weight(_on_tiles(model, tiles, places), tiles, watch)
    # A channel with no measurement takes the mean of the others' weights.
    return np.where(np.isnan(weights), np.nanmean(weights), weights)


def _tile_places(planes: Floats, group: list[int], psf_shape: tuple[int, ...]) -> list[_Place]:
    """Tiles that are evenly spread in order of contrast, so that both sky and detail are there."""
    sides = planes.shape[1:]
    whole: list[_Place] = [(channel,) for channel in group]
    if len(group) * prod(sides) <= SETTINGS.most_pixels:
        return whole
    long_axes = sum(side > 1 for side in sides)
    usual_side = round((SETTINGS.most_pixels / SETTINGS.tiles) ** (1 / long_axes))
    shape = [
        min(max(usual_side, SETTINGS.psfs_per_tile * of_psf), side)
        for of_psf, side in zip(psf_shape, sides, strict=True)
    ]

    rng = np.random.default_rng(SETTINGS.seed)
    choices = [len(group), *(side - length + 1 for side, length in zip(sides, shape, strict=True))]
    drawn: list[_Place] = []
    for _ in range(SETTINGS.draws_per_tile * SETTINGS.tiles):
        member, *corner = rng.integers(choices)
        window = (slice(start, start + length) for start, length in zip(corner, shape, strict=True))
        place = (group[member], *window)
        if not np.isnan(planes[place]).all():
            drawn.append(place)
    ranked = sorted(drawn, key=lambda place: np.nanstd(planes[place])) or whole

    count = max(SETTINGS.most_pixels // prod(shape), SETTINGS.fewest_tiles)
    count = min(count, len(ranked))
    # The ranking is cut into `count` equal parts, and each gives its middle tile.
    return [ranked[(2 * part + 1) * len(ranked) // (2 * count)] for part in range(count)]


def _on_tiles(model: RestorationModel, tiles: Floats, places: list[_Place]) -> RestorationModel:
    """The same problem with each tile as a channel. Only a whole picture can be periodic."""
    K = model.operator
    image = np.moveaxis(tiles, 0, -1)
    sides = tiles.shape[1:]
    periodic = K.layout.periodic and sides == K.layout.sides
    layout = replace(K.layout, shape=image.shape, sides=sides, periodic=periodic)
    operator = Blur(layout, K.psf) if isinstance(K, Blur) else Operator(layout)
    if model.background is not None:
        planes = K.layout.planes(model.background)
        model = replace(model, background=np.stack([planes[place] for place in places], axis=-1))
    return replace(model, measurements=image, operator=operator, weights=np.ones(len(tiles)))


def _best_weight(model: RestorationModel, planes: Floats, watch: SearchWatch) -> float:
    """One weight for all of the model's channels. `planes` are its measurements."""
    first = _first_guess(model, planes)
    image = model.measurements
    held_out = np.random.default_rng(SETTINGS.seed).random(image.shape) < SETTINGS.held_out_share
    held_out &= ~np.isnan(image)
    if not SETTINGS.fewest_held_out <= held_out.sum() < np.isfinite(image).sum():
        return first

    doublings = _minimiser(_Trials(model, held_out, first, watch).error)
    # With all the measurements, the loss is larger than in the trials, and so must the weight be.
    return float(first * 2**doublings / (1 - SETTINGS.held_out_share))


class _Trials:
    """Solves the problem without its held-out measurements, at one weight after another."""

    def __init__(
        self,
        model: RestorationModel,
        held_out: NDArray[np.bool_],
        first_weight: float,
        watch: SearchWatch,
    ) -> None:
        K = model.operator
        self._training = replace(model, measurements=np.where(held_out, np.nan, model.measurements))
        wanted = model.measurements - (0.0 if model.background is None else model.background)
        self._wanted = K.placed(np.where(held_out, wanted, np.nan))[: K.rows]
        self._first_weight = first_weight
        self._watch = watch
        self._answers: dict[int, Arrays] = {}
        """Those of the last trial and its neighbours, by their doublings, for warm starts."""

    def error(self, doublings: int) -> float:
        """The mean error on the held-out measurements, with the first weight doubled so often.

        It is infinite once the search must end.
        """
        if self._watch.must_end():
            return inf
        model = self._training
        weights = np.full(len(model.weights), self._first_weight * 2.0**doublings)
        trial = RestorationInstance(replace(model, weights=weights), {})
        options = Options(method="aradmm_plus", tol=SETTINGS.trial_tolerance)
        start, steps = self._nearest(doublings), SETTINGS.trial_iterations
        result = solved(trial, options, start, steps, self._watch.is_cancelled)
        self._watch.count_trial()
        answer = result.arrays
        if self._watch.is_cancelled() or "full" not in answer:
            return inf
        self._answers = {
            other: arrays for other, arrays in self._answers.items() if abs(other - doublings) <= 1
        }
        self._answers[doublings] = answer

        K = model.operator
        errors = K.times(K.layout.planes(answer["full"])) - self._wanted
        return float(np.nanmean(np.abs(errors) if model.loss == "absolute" else errors**2))

    def _nearest(self, doublings: int) -> Arrays | None:
        if not self._answers:
            return None
        return self._answers[min(self._answers, key=lambda other: abs(other - doublings))]


def _first_guess(model: RestorationModel, planes: Floats) -> float:
    """A weight in proportion to the slope that the noise gives the loss, in the picture's units."""
    K = model.operator
    y = model.observed()
    if model.loss == "squared":
        slope = max(image_noise(planes).deviation, SETTINGS.least_noise * float(y.std())) or 1.0
    elif model.loss == "absolute":
        slope = SETTINGS.absolute_slope * _psf_norm(K)
    else:  # The slope is the relative error of a count.
        slope = 1 / sqrt(max(float(y.mean()), 1.0))
    return SETTINGS.first_share * slope * K.gain / float(K.grid.factors.mean())


def _psf_norm(K: Operator) -> float:
    """It is 1 for no blur, and falls as the blur widens."""
    if isinstance(K, Blur):
        return norm(K.psf)
    if isinstance(K, Sampling):
        return SETTINGS.psf_norm_of_matrix
    return 1.0


def _minimiser(error: Callable[[int], float]) -> float:
    """Walks downhill from 0 by whole steps, and ends with a parabola through the last three."""
    errors = {0: error(0), -1: error(-1)}
    if errors[-1] < errors[0]:
        best = direction = -1
    else:
        best = 0
        direction = 1
    while abs(best) < SETTINGS.most_doublings:
        errors[best + direction] = error(best + direction)
        if not errors[best + direction] < errors[best]:
            return best + _vertex(errors[best - 1], errors[best], errors[best + 1])
        best += direction
    return best


def _vertex(below: float, middle: float, above: float) -> float:
    """Where the parabola with these values at −1, 0 and 1 is least, or 0 if it has no least."""
    curvature = below + above - 2 * middle
    if not 0 < curvature < inf:
        return 0
    return (below - above) / (2 * curvature)
