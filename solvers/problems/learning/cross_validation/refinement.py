"""Where a search goes after its first grid: further along a weight, or closer to the best point.

A path is extended towards weaker penalties until the held-out score has clearly got worse or has
stopped changing. Neither counts until the path has passed the grid's `reach`, because a feature of
small scale may have yet to enter the model. Once no weight needs extending, the intervals beside
the best point are bisected.

All lengths are in decades of a penalty's strength. An *axis* is a weight's place among those being
chosen. A weight's *profile* is the best point at each of its values, over those of any other.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from solvers.inputs.examples import Examples
from solvers.problems.learning.cross_validation.results import CrossValidationResults, best_among
from solvers.problems.learning.cross_validation.scores import Summary
from solvers.problems.learning.cross_validation.strength import (
    SPARSIFYING,
    from_strengths,
    strengths,
)
from solvers.problems.learning.cross_validation.tunable import Tunable
from solvers.types import NOTHING, Floats, Indices


@dataclass(frozen=True)
class Settings:
    """These are judgements, which trade more fits against the risk of missing a better score. None
    was tuned on a benchmark. `test_choosing.py` checks the choice against a far wider grid."""

    # When a path has gone far enough. Changes are relative to the score.
    clear_rise: float = 0.02
    """A score that is this much worse than the best has passed its minimum."""
    negligible_change: float = 0.005
    settling_span: float = 1.001
    """A loss has settled if its change over this span is negligible: a decade, and rounding."""
    depth_for_collinear: float = 3.0
    """This far past the reach, even nearly collinear features have entered, if they ever do."""
    perfect_classifier: float = 1e-3
    """A loss below this share of that at the start of the path leaves nothing to gain."""
    perfect_regression: float = 1e-14
    """The same for a regression, whose residuals can usefully shrink until rounding stops them."""

    # The longest that a path may become, whatever the score does.
    longest_sparsifying: float = 20.0
    longest_l2: float = 30.0
    """l2 and C go as the square of a feature's scale, so they need more room than l1."""
    longest_cost: float = 24.0
    longest_gamma: float = 5.0
    longest_with_kernel: float = 7.0
    most_strength: float = 95.0
    """No path is extended once a strength is beyond ± this, as weights are clipped at ±100."""

    # Extending the first weight towards the reach.
    past_reach: float = 1.0
    """An extension aims this far past the reach, within the shortest and longest lengths below."""
    shortest_extension: float = 2.0
    longest_extension: float = 4.0
    values_per_decade: int = 3
    values_per_decade_with_path_solver: int = 10

    # A lasso with at least as many features as rows, whose fits grow costly as features enter.
    wide_extension: float = 1.0
    wide_costly_extension: float = 0.3
    """This is about a factor of two, and applies once a fit has over `wide_costly_nonzeros`."""
    wide_costly_nonzeros: int = 100
    wide_stall_span: float = 0.29
    """The loss must keep improving over this span. It is just under one costly extension."""
    wide_saturation: float = 0.7
    """Nonzeros for each row, from which the fits of the folds nearly interpolate their rows."""

    # Extending a sparsifying weight above λ_max.
    null_model_margin: float = 0.2
    """It is worth doing if the strongest penalty scores within this share of the best."""
    null_model_steps: tuple[float, ...] = (0.4, 0.2)

    # Extending any other end, at the spacing that the grid has there.
    shortest_step: float = 0.4
    longest_step: float = 2.0
    steps: tuple[int, int] = (3, 1)
    """For each axis. A new value of the second weight costs a whole path."""
    flat_standard_errors: float = 4.0
    """Scores of `kernel_gamma` that span fewer standard errors than this are all alike."""

    # Bisecting beside the best point.
    worthwhile_rise: float = 0.01
    """If no neighbour is this much worse than the best point, little can be gained between them."""
    finest_interval: tuple[float, float] = (0.05, 0.4)
    """For each axis. An interval that is no longer than this is not bisected."""
    bisecting_path_past_best: float = 1.0
    """A new path between two others stops this far past the best point, as weak penalties are the
    most costly to fit."""


SETTINGS = Settings()


class End(Enum):
    STRONG = "strong"
    WEAK = "weak"


class GridRefinement:
    """The decision that follows one round. In `Summary.costs`, less is always better."""

    def __init__(
        self,
        problem: Tunable,
        results: CrossValidationResults,
        summary: Summary,
        examples: Examples,
        settings: Settings = SETTINGS,
    ) -> None:
        self._problem = problem
        self._names = problem.automatic
        self._results = results
        self._summary = summary
        self._rows, self._width = examples.count, examples.width
        self._has_path_solver = problem.has_path_solver(examples)
        self._settings = settings

        self._best = best_among(summary, results.order)
        self._strengths = strengths(self._names, results.values)
        self._losses = summary.losses.sum(axis=0)
        self._profiles: dict[int, Indices] = {}

    def next_points(self) -> Floats:
        """Points × weights, path by path. There are none once the search is done."""
        cv = self._problem.cv
        none = self._results.values[:0]
        if (cv and cv.count) or not np.isfinite(self._summary.costs[self._best]):
            return none

        axes = range(len(self._names))
        for axis in axes:
            new = self._extension(axis)
            if new.size:
                return self._points(axis, new, among=np.arange(len(self._strengths)))

        if cv and cv.rule != "best":  # The choice will not be the best point itself.
            return none
        for axis in reversed(axes):
            new = self._bisection(axis)
            if new.size:
                return self._points(axis, new, among=self._bisected_points(axis))
        return none

    def _points(self, axis: int, new: Floats, among: Indices) -> Floats:
        """Pairs the new strengths of one weight with each value of the other `among` old points."""
        values = []
        for other, name in enumerate(self._names):
            if other == axis:
                values.append(from_strengths([name], new))
            else:
                _, strongest_first = np.unique(-self._strengths[among, other], return_index=True)
                values.append(self._results.values[among[strongest_first], other])
        return np.stack(np.meshgrid(*values), axis=-1).reshape(-1, len(values))

    # Profiles.

    def _profile(self, axis: int, start: End = End.STRONG) -> Indices:
        """The best point at each value of a weight, in order from one end."""
        if axis not in self._profiles:
            self._profiles[axis] = self._best_at_each_value(axis)
        profile = self._profiles[axis]
        return profile if start is End.STRONG else profile[::-1]

    def _best_at_each_value(self, axis: int) -> Indices:
        along = self._strengths[:, axis]
        if len(self._names) == 1:
            return np.argsort(-along)
        groups = (np.flatnonzero(along == value) for value in np.unique(along)[::-1])
        return np.array([best_among(self._summary, points) for points in groups])

    def has_settled(self, axis: int, end: End) -> bool:
        """Whether the folds' losses have stopped changing at that end of a weight's range."""
        profile = self._profile(axis, end)
        along = self._strengths[profile, axis]
        near_end = np.abs(along - along[0]) <= self._settings.settling_span
        near_end[:2] = True
        losses = self._summary.losses[:, profile[near_end]]
        # Changes are summed in absolute value, so that those of different folds cannot cancel.
        changes = np.abs(losses - losses[:, :1]).sum(axis=0)
        return bool(changes.max() <= self._settings.negligible_change * losses[:, 0].sum())

    # Extending a weight's range.

    def _extension(self, axis: int) -> Floats:
        """New strengths beyond one end of a weight's range, or none."""
        name = self._names[axis]
        if self._is_at_limit(axis):
            return NOTHING

        follows_reach = axis == 0 and np.isfinite(self._results.reach)
        if follows_reach and not self._is_weak_enough():
            return self._towards_reach()
        if axis == 0 and name in SPARSIFYING and self._misses_null_model():
            strongest = self._strengths[self._profile(0)[0], 0]
            return np.asarray(strongest + np.array(self._settings.null_model_steps))

        # A kernel that is far too wide for the pattern scores alike at every width: narrow it.
        if name == "kernel_gamma" and self._is_flat(axis):
            return self._steps_beyond(axis, End.WEAK)
        if not follows_reach and self._is_still_improving(axis, End.WEAK):
            return self._steps_beyond(axis, End.WEAK)
        if name not in SPARSIFYING and self._is_still_improving(axis, End.STRONG):
            return self._steps_beyond(axis, End.STRONG)
        return NOTHING

    def _is_at_limit(self, axis: int) -> bool:
        settings = self._settings
        longest = {
            "l1": settings.longest_sparsifying,
            "nuclear": settings.longest_sparsifying,
            "l2": settings.longest_l2,
            "C": settings.longest_cost,
            "kernel_gamma": settings.longest_gamma,
        }[self._names[axis]]
        if self._problem.traits.nonlinear:
            longest = min(longest, settings.longest_with_kernel)
        along = self._strengths[self._profile(axis), axis]
        return bool(along[0] - along[-1] >= longest or np.abs(along).max() > settings.most_strength)

    def _is_flat(self, axis: int) -> bool:
        spread = np.ptp(self._summary.costs[self._profile(axis)])
        return bool(spread < self._settings.flat_standard_errors * self._summary.errors[self._best])

    def _is_still_improving(self, axis: int, end: End) -> bool:
        return self._profile(axis, end)[0] == self._best and not self.has_settled(axis, end)

    def _steps_beyond(self, axis: int, end: End) -> Floats:
        settings = self._settings
        last, before_last = self._strengths[self._profile(axis, end)[:2], axis]
        spacing = last - before_last
        length = np.clip(abs(spacing), settings.shortest_step, settings.longest_step)
        return np.asarray(last + np.sign(spacing) * length * np.arange(1, settings.steps[axis] + 1))

    def _misses_null_model(self) -> bool:
        """Whether the null model may be the best, and has not been scored.

        The path starts at λ_max of all rows. A fold's own λ_max may be larger, so that its fit
        still has features there. That matters only if the features predict little.
        """
        first, costs = self._profile(0)[0], self._summary.costs
        best = costs[self._best]
        is_competitive = costs[first] <= best + self._settings.null_model_margin * abs(best)
        folds_have_more = self._results.most_in_a_fold[first] > self._results.nonzeros[first]
        return bool(is_competitive and folds_have_more)

    # The weak end of the first weight.

    @property
    def _is_wide_lasso(self) -> bool:
        return self._width >= self._rows and self._names[0] == "l1"

    def _distance_to_reach(self) -> float:
        """From the weak end of the path. It is negative once the path has passed the reach.

        For a sparsifying weight, the reach is the noise in xᵀθ at the null model. That noise
        shrinks with the residuals, and so as the square root of the loss.
        """
        profile, reach = self._profile(0), self._results.reach
        if self._names[0] in SPARSIFYING:
            losses = self._losses[profile]
            unexplained = np.nanmin(losses) / losses[0]
            if 0 < unexplained < 1:
                reach += float(np.log10(unexplained)) / 2
        return float(self._strengths[profile[-1], 0] - reach)

    def _towards_reach(self) -> Floats:
        settings, weakest = self._settings, self._profile(0)[-1]
        if not self._is_wide_lasso:
            wanted = np.ceil(self._distance_to_reach() + settings.past_reach)
            length = np.clip(wanted, settings.shortest_extension, settings.longest_extension)
        elif self._results.nonzeros[weakest] > settings.wide_costly_nonzeros:
            length = settings.wide_costly_extension
        else:
            length = settings.wide_extension

        per_decade = settings.values_per_decade
        if self._has_path_solver:
            per_decade = settings.values_per_decade_with_path_solver
        steps = np.arange(1, round(per_decade * length) + 1) / per_decade
        return np.asarray(self._strengths[weakest, 0] - steps)

    def _is_weak_enough(self) -> bool:
        """Whether weaker values of the first weight have nothing more to give."""
        settings, weakest = self._settings, self._profile(0)[-1]
        if not np.isfinite(self._summary.costs[weakest]) or self._predicts_perfectly():
            return True

        depth = -self._distance_to_reach()
        nonzeros = self._results.nonzeros[weakest] if self._names[0] == "l1" else 0
        if self._is_wide_lasso:
            is_saturated = nonzeros >= settings.wide_saturation * self._rows
            return bool(self._has_stalled() and (depth >= 0 or is_saturated))

        if not depth >= 0:
            return False
        if self._has_passed_minimum():
            return True
        all_have_entered = nonzeros >= self._results.movable or self._names[0] == "C"
        none_will_enter = all_have_entered or depth >= settings.depth_for_collinear
        return bool(none_will_enter and self.has_settled(0, End.WEAK))

    def _predicts_perfectly(self) -> bool:
        settings, losses = self._settings, self._losses[self._profile(0)]
        classifies = self._problem.classifies
        share = settings.perfect_classifier if classifies else settings.perfect_regression
        at_start = np.nanmax(losses[:2])  # The very first fit may have failed in some fold.
        return not losses[-1] > share * at_start

    def _has_passed_minimum(self) -> bool:
        """A metric such as accuracy moves in jumps, and may stay level while the model overfits. So
        a clear rise in the loss counts too, unless the metric has just reached a new best."""
        profile, rise = self._profile(0), self._settings.clear_rise
        costs, losses = self._summary.costs[profile], self._losses[profile]
        if costs[-1] > costs.min() + rise * abs(costs.min()):
            return True
        return bool(losses[-1] > (1 + rise) * np.nanmin(losses) and costs[-1] >= costs[:-1].min())

    def _has_stalled(self) -> bool:
        """Whether the last stretch of the path has failed to improve on the loss before it."""
        settings, profile = self._settings, self._profile(0)
        along, losses = self._strengths[profile, 0], self._losses[profile]
        earlier = losses[along >= along[-1] + settings.wide_stall_span]
        return not losses[-1] < (1 - settings.negligible_change) * earlier.min(initial=np.inf)

    # Looking closer at the best point.

    def _bisection(self, axis: int) -> Floats:
        """The strengths half-way to the best point's neighbours, while either is clearly worse."""
        settings, best = self._settings, self._best
        along, costs = self._strengths[:, axis], self._summary.costs
        line = self._results.path_of(best) if axis == 0 else self._profile(axis)

        place = int(np.flatnonzero(along[line] == along[best])[0])
        neighbours = line[[k for k in (place - 1, place + 1) if 0 <= k < len(line)]]
        distances = np.abs(along[neighbours] - along[best])
        neighbours = neighbours[distances > settings.finest_interval[axis]]

        clearly_worse = costs[best] + settings.worthwhile_rise * abs(costs[best])
        if not (costs[neighbours] > clearly_worse).any():
            return NOTHING
        return np.asarray((along[neighbours] + along[best]) / 2)

    def _bisected_points(self, axis: int) -> Indices:
        """The points whose values of the other weight go with a bisection along this axis."""
        if axis == 0:
            return np.array([self._best])
        along = self._strengths[:, 0]
        weakest = along[self._best] - self._settings.bisecting_path_past_best
        return np.flatnonzero(along >= weakest)
