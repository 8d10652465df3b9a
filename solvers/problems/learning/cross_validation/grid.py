"""The first values to try for each weight, from the strongest penalty to the weakest.

They are spaced evenly in the logarithm, between ends that follow the scale of the data. The ends
need only be roughly right, as `refinement.py` extends a path whose best point may lie beyond them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.inputs.examples import ALL, Examples
from solvers.inputs.source import Source
from solvers.problems.learning.cross_validation.null_model import Fitter, NullModel
from solvers.problems.learning.cross_validation.strength import (
    LARGEST_WEIGHT,
    SMALLEST_WEIGHT,
    SPARSIFYING,
    from_strengths,
    strengths,
)
from solvers.problems.learning.cross_validation.tunable import Tunable
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Where no source is given, a value is a judgement and was not tuned on a benchmark. A larger
    or wider grid costs fits that may be useless, and a smaller one costs rounds of refinement."""

    # How many values.
    values_with_path_solver: int = 100
    """As in scikit-learn's `LassoCV`. A path solver makes each further value cheap."""
    values: int = 25
    """Where each value needs a fit of its own."""
    values_when_costly: int = 12
    """With a kernel, or where the path is repeated for the values of a second weight."""
    values_of_second_weight: int = 5

    # l1 and nuclear run from λ_max down to a share of it.
    least_share: float = 1e-3
    """As in scikit-learn's `LassoCV`."""
    least_share_when_wide: float = 1e-2
    """With more features than rows, weak penalties give costly fits that interpolate the data."""
    deeper_for_other_losses: float = 10.0
    """The share is divided by this for any loss but the squared."""

    # l2 shrinks a coefficient by about half where it equals the loss's curvature along that column.
    # Its ends are multiples of that curvature: the sum over all columns, or that of the median one.
    l2_most_times_total: float = 10.0
    """The sum bounds the Hessian's eigenvalues, so this shrinks a fit to a tenth or less."""
    l2_least_times_median: float = 1e-5
    second_l2_most_below_total: float = 10.0
    """As the second weight, l2 has few values, so its range is narrower. This is a divisor."""
    second_l2_least_times_median: float = 1e-4
    second_l2_least_below_smallest: float = 100.0
    """It also goes down to the smallest column's curvature over this."""

    # SVMs.
    linear_most_cost: float = 1e3
    """The largest C, times a typical row's squared norm."""
    kernel_least_cost: float = 0.03
    """The ends of C, times the mean weight of a row and the kernel's mean diagonal entry."""
    kernel_most_cost: float = 1e3
    gamma_least: float = 1 / 32
    """The ends of `kernel_gamma`, times the sum of the features' variances."""
    gamma_most: float = 8.0

    # The reach: see `Grid`.
    reach_below_smallest: float = 10.0
    """A ridge of the smallest column's curvature over this shrinks that column by under a tenth."""
    fixed_path_past_reach: float = 1.0
    """In decades. A path of `cv.count` values is never extended, so it goes at least this far."""


SETTINGS = Settings()


class Shape(NamedTuple):
    paths: int
    length: int
    """The number of points on each path."""

    @property
    def size(self) -> int:
        return self.paths * self.length


class Grid(NamedTuple):
    points: Floats
    """Points × weights, path by path."""
    reach: float
    """The strength of the first weight below which even the feature of the smallest scale can enter
    the model. A score that is flat at stronger penalties says nothing about that feature. It is
    infinite for a nonlinear kernel, where features do not enter one by one."""
    movable: int
    """How many coefficients can be nonzero."""


class _Ends(NamedTuple):
    strongest: float
    weakest: float


def shape_of(problem: Tunable, examples: Examples, settings: Settings = SETTINGS) -> Shape:
    """The shape of the first grid. With no weight to choose, it is the one point that was given."""
    weights = len(problem.automatic)
    if not weights:
        return Shape(1, 1)
    paths = settings.values_of_second_weight if weights > 1 else 1
    if problem.cv and problem.cv.count:
        return Shape(paths, problem.cv.count)
    if problem.has_path_solver(examples):
        return Shape(paths, settings.values_with_path_solver)
    if weights > 1 or problem.traits.kernel:
        return Shape(paths, settings.values_when_costly)
    return Shape(paths, settings.values)


def first_grid(
    problem: Tunable, examples: Examples, source: Source, fit: Fitter, settings: Settings = SETTINGS
) -> Grid:
    if not problem.automatic:
        return Grid(np.zeros((1, 0)), reach=np.inf, movable=0)
    null = NullModel(problem, examples, source, fit)
    ranges = _Ranges(problem, examples, null, settings)
    shape = shape_of(problem, examples, settings)
    first, *others = problem.automatic

    strongest, weakest = ranges.ends(first)
    reach = ranges.reach(first)
    if problem.cv and problem.cv.count and np.isfinite(reach):
        weakest = _at_most_as_strong(first, weakest, reach - settings.fixed_path_past_reach)

    axes = [np.geomspace(strongest, weakest, shape.length)[None]]
    for name in others:
        axes.append(np.geomspace(*ranges.ends(name), shape.paths)[:, None])
    points = np.stack(np.broadcast_arrays(*axes), axis=-1, dtype=float)
    points = points.clip(SMALLEST_WEIGHT, LARGEST_WEIGHT).reshape(shape.size, -1)
    coefficients_per_feature = null.loss.outputs * examples.y[0].size
    movable = int(np.count_nonzero(null.scales.squares)) * coefficients_per_feature
    return Grid(points, reach, movable)


def _at_most_as_strong(name: str, value: float, limit: float) -> float:
    """This value of a weight, weakened if need be to the strength `limit`."""
    strength = np.minimum(strengths([name], np.array([value])), limit)
    return float(from_strengths([name], strength)[0])


class _Ranges:
    """The range of each kind of weight, for this data."""

    def __init__(
        self, problem: Tunable, examples: Examples, null: NullModel, settings: Settings
    ) -> None:
        self._problem = problem
        self._examples = examples
        self._null = null
        self._scales = null.scales
        self._settings = settings

    def reach(self, name: str) -> float:
        if name in SPARSIFYING:
            return float(np.log10(self._null.noise_level() or 1.0))
        if name == "kernel_gamma" or self._problem.traits.nonlinear:
            return np.inf
        smallest = self._scales.least_squares()
        if name == "l2":
            smallest *= self._null.curvature()
        return float(np.log10(smallest / self._settings.reach_below_smallest))

    def ends(self, name: str) -> _Ends:
        if name in SPARSIFYING:
            return self._sparsifying_ends(name)
        if name == "l2":
            return self._l2_ends()
        if name == "kernel_gamma":
            return self._gamma_ends()
        if self._problem.traits.nonlinear:
            return self._kernel_cost_ends()
        return self._linear_cost_ends()

    def _sparsifying_ends(self, name: str) -> _Ends:
        settings = self._settings
        # λ_max is zero where no penalty is needed to keep the null model, as for a constant target.
        strongest = self._null.lambda_max(name) or 10 ** self.reach(name)
        is_wide = self._examples.width > self._examples.count
        share = settings.least_share_when_wide if is_wide else settings.least_share
        if self._problem.default_metric != "mse":
            share /= settings.deeper_for_other_losses
        return _Ends(strongest, strongest * share)

    def _l2_ends(self) -> _Ends:
        settings, scales = self._settings, self._scales
        if self._problem.automatic[0] == "l2":
            strongest = settings.l2_most_times_total * scales.total_squares
            weakest = settings.l2_least_times_median * scales.median_squares
        else:
            strongest = scales.total_squares / settings.second_l2_most_below_total
            weakest = min(
                settings.second_l2_least_times_median * scales.median_squares,
                scales.least_squares() / settings.second_l2_least_below_smallest,
            )
        curvature = self._null.curvature()
        return _Ends(strongest * curvature, weakest * curvature)

    def _gamma_ends(self) -> _Ends:
        unit = self._scales.total_weight / self._scales.total_squares
        return _Ends(self._settings.gamma_least * unit, self._settings.gamma_most * unit)

    def _linear_cost_ends(self) -> _Ends:
        """C acts as 1/l2, so the least C matches an l2 of the sum of all columns' squares."""
        scales = self._scales
        typical_squares = scales.median_squares * scales.nonzero_columns
        weakest = self._settings.linear_most_cost * scales.total_weight / typical_squares
        return _Ends(1 / scales.total_squares, weakest)

    def _kernel_cost_ends(self) -> _Ends:
        examples, settings = self._examples, self._settings
        mean_diagonal = 1.0
        if self._problem.traits.kernel == "precomputed":
            diagonal = examples.take(ALL)[np.arange(examples.count), examples.positions]
            mean_diagonal = float(np.mean(diagonal)) or 1.0
        trace = self._scales.total_weight * mean_diagonal
        return _Ends(
            settings.kernel_least_cost * examples.count / trace,
            settings.kernel_most_cost * examples.count / trace,
        )
