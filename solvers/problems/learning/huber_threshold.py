"""Choose Huber's threshold from a robust estimate of the residuals' standard deviation.

The residuals are those of a pilot fit: a median regression, which needs no threshold and does not
depend on the target's units. Their median absolute value, leaving out those that the fit makes
exactly zero, gives the deviation. The threshold is a fixed multiple of that.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.inputs.examples import ALL, Examples
from solvers.inputs.source import Source
from solvers.problems.learning.cross_validation.strength import LARGEST_WEIGHT, SMALLEST_WEIGHT
from solvers.problems.learning.problem import Learning
from solvers.run.driver import solved
from solvers.run.options import Options
from solvers.run.task import Choice, Task
from solvers.types import Arrays, Floats, Indices

_NORMAL_MEDIAN = 0.6745
"""The median absolute value of a standard normal variable, which is Φ⁻¹(¾)."""
_UPPER_QUARTILE = 0.75


@dataclass(frozen=True)
class Settings:
    """All but the first are judgements, and none was tuned on a benchmark. A rough scale is enough,
    as Huber's fit changes slowly with its threshold."""

    deviations: float = 1.345
    """The threshold that keeps 95% of the efficiency of least squares on normal errors (Huber,
    1981). It is also the default of statsmodels' `HuberT`."""

    # The pilot's rows: a sample of the larger of these sizes, which bounds its cost.
    sample_rows: int = 5000
    sample_rows_per_feature: int = 20
    far_outlier: float = 1e3
    """Targets are clipped to this many times the upper quartile of their distances from the median.
    A median regression does not depend on how far away an outlier is, but its accuracy does."""

    # The pilot's penalty, as a share of |xᵀθ| for a column that is unrelated to the target.
    slight_penalty: float = 0.01
    """With plenty of rows. It only has to settle collinear features."""
    trial_penalties: tuple[float, ...] = (0.1, 0.5, 1.5)
    """With few rows, the one of these that leaves the smallest held-out residuals is taken."""

    # A fit of few rows could pass through them all, so it is scored on rows that it has not seen.
    plenty_of_rows_per_feature: int = 2
    held_out_one_in: int = 3
    fewest_rows_to_hold_out: int = 6
    """That leaves two rows to score."""

    pilot_tolerance: float = 1e-8
    pilot_iterations: int = 200
    """A pilot that is not certified by then is used as it is."""
    least_scale: float = 1e-6
    """Times the targets' own spread. It keeps the threshold positive if most rows fit exactly."""


SETTINGS = Settings()


class WithThreshold(Choice):
    """A problem whose `delta` is `auto`. The threshold is chosen when the job starts to run."""

    def __init__(
        self, problem: Learning, rows: Examples, source: Source, settings: Settings = SETTINGS
    ) -> None:
        self._problem = problem
        self._rows = rows
        self._source = source
        self._settings = settings
        # Any threshold serves to check the problem and to give its size.
        stand_in = self._at(1.0).task(rows, source)
        super().__init__(stand_in)
        self.warnings += stand_in.warnings

    def instance(self, options: Options) -> Task:
        delta = self._threshold()
        task = self._at(delta).task(self._rows, self._source)
        task.details["chosen"] = {"delta": delta}
        return task

    def _at(self, delta: float) -> Learning:
        return self._problem.model_copy(update={"delta": delta})

    def _threshold(self) -> float:
        settings, rows = self._settings, self._pilot_rows()
        has_plenty = rows.count > settings.plenty_of_rows_per_feature * rows.width + 1
        if has_plenty or rows.count < settings.fewest_rows_to_hold_out:
            scale = self._median_residual(rows, rows, settings.slight_penalty)
        else:
            scale = self._least_held_out_residual(rows)
        if not scale:  # The target is constant, so any threshold gives the same fit.
            return 1.0
        threshold = settings.deviations * scale / _NORMAL_MEDIAN
        return float(np.clip(threshold, SMALLEST_WEIGHT, LARGEST_WEIGHT))

    def _pilot_rows(self) -> Examples:
        """A sample of the rows, with explicit weights, no offset, and no far outlier."""
        settings, rows = self._settings, self._rows
        size = max(settings.sample_rows, settings.sample_rows_per_feature * rows.width)
        if size < rows.count:
            rows = rows.subset(np.sort(_shuffled(rows.count)[:size]))
        rows = self._problem.examples(rows).held()

        loss = self._at(1.0).loss_of(rows)  # Its targets have any offset taken from them.
        median = np.median(loss.y)
        distances = loss.y - median
        far = settings.far_outlier * np.quantile(np.abs(distances), _UPPER_QUARTILE)
        if far:
            distances = distances.clip(-far, far)
        return replace(rows, y=median + distances, offset=None, weights=loss.weights)

    def _least_held_out_residual(self, rows: Examples) -> float:
        settings = self._settings
        is_held_out = _shuffled(rows.count) % settings.held_out_one_in == 0
        fitted = rows.subset(np.flatnonzero(~is_held_out)).held()
        scored = rows.subset(np.flatnonzero(is_held_out))
        return min(self._median_residual(fitted, scored, one) for one in settings.trial_penalties)

    def _median_residual(self, fitted: Examples, scored: Examples, penalty: float) -> float:
        """The weighted median of the absolute residuals of `scored`, under a pilot on `fitted`."""
        assert scored.weights is not None
        model = self._fit_pilot(fitted, penalty)
        residuals = np.abs(scored.y - self._problem.scores(model, {}, scored.take(ALL)))
        kept = np.argsort(residuals)
        if scored is fitted:
            # A median regression passes through one of its own rows for each parameter that it
            # uses. Those residuals say nothing about the noise.
            parameters = np.count_nonzero(model["coef"]) + 1
            kept = kept[min(parameters, scored.count // 2) :]
        weights = scored.weights[kept]
        median = np.quantile(residuals[kept], 0.5, weights=weights, method="inverted_cdf")
        return float(max(median, self._settings.least_scale * _spread(scored.y)))

    def _fit_pilot(self, rows: Examples, penalty: float) -> Arrays:
        assert rows.weights is not None
        settings = self._settings
        # Each row's θ is ±½ its weight. So for n rows and a standardised column that is unrelated
        # to the target, |xᵀθ| is about ½√n times the mean weight.
        l1 = penalty * rows.weights.sum() / rows.count**0.5 / 2
        lasso = {"l1": l1, "l2": 0.0, "standardize": True, "feature_groups": None}
        pilot = self._problem.model_copy(update=lasso | {"loss": "quantile", "level": 0.5})
        options = Options(tol=settings.pilot_tolerance, max_iterations=settings.pilot_iterations)
        return solved(pilot.instance(rows, self._source), options).arrays


def _shuffled(count: int) -> Indices:
    """The seed is fixed, so that a job that is resumed or repeated chooses the same threshold."""
    return np.random.default_rng(0).permutation(count)


def _spread(y: Floats) -> float:
    """A robust size of the targets' variation, which is zero only if they are all equal."""
    distances = np.abs(y - np.median(y))
    return float(np.quantile(distances, _UPPER_QUARTILE) or distances.mean())
