"""Choose Huber's threshold from a robust scale of the residuals.

The residuals are those of a median regression, which needs no threshold and does not depend on the
target's units. Their median size, but for those that the fit makes zero, is 0.6745 of a normal
deviation. A threshold of 1.345 deviations loses 5% of the efficiency of least squares on normal
errors (Huber, 1981).
"""

import numpy as np

from solvers.inputs.examples import ALL, Examples
from solvers.inputs.source import Source
from solvers.problems.learning.problem import Learning
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.run.task import Choice, Task

_LEAST_ROWS, _ROWS_EACH = 5000, 20
"""The median regression sees a sample of this many rows, or this many for each feature."""


class WithThreshold(Choice):
    def __init__(self, problem: Learning, rows: Examples, source: Source) -> None:
        super().__init__(usual := problem.model_copy(update={"delta": 1.0}).task(rows, source))
        self._problem, self._rows, self._source = problem, rows, source
        self.warnings += usual.warnings

    def instance(self, options: Options) -> Task:
        delta = self._threshold()
        task = self._problem.model_copy(update={"delta": delta}).task(self._rows, self._source)
        task.details["chosen"] = {"delta": delta}
        return task

    def _threshold(self) -> float:
        rows = self._rows
        if (count := max(_LEAST_ROWS, _ROWS_EACH * rows.width)) < rows.count:
            rows = rows.subset(np.sort(np.random.default_rng(0).permutation(rows.count)[:count]))
        rows = self._problem.examples(rows).held()
        weights = np.ones(rows.count) if rows.weights is None else rows.weights
        # An unrelated column pulls on the median with about `noise`. With few rows for each
        # feature, the penalty must keep most such columns out, or the fit would leave no residual.
        noise = weights.sum() / rows.count**0.5 / 2
        l1 = noise * (0.05 if 5 * rows.width <= rows.count else np.log(rows.width + 1) ** 0.5)
        pilot = self._problem.model_copy(
            update={"loss": "quantile", "level": 0.5, "l1": l1, "l2": 0.0, "standardize": True}
        )
        run = Run(pilot.splitting(rows, self._source), Options(tol=1e-6, max_iterations=200))
        for _ in run.iterate():
            pass
        model = run.result().arrays
        scores = pilot.predict(model, {}, rows.take(ALL), rows.offset)["scores"]
        sizes = np.abs(rows.y - scores)
        kept = np.argsort(sizes)[min(np.count_nonzero(model["coef"]) + 1, rows.count // 2) :]
        median = np.quantile(sizes[kept], 0.5, weights=weights[kept], method="inverted_cdf")
        # Most rows may be fitted exactly, or even all.
        least = 1e-3 * np.average(sizes, weights=weights) + 1e-9 * np.ptp(rows.y)
        return float(np.clip(max(1.345 * median / 0.6745, least) or 1.0, 1e-100, 1e100))
