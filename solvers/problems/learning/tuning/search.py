"""Cross-validate a path of weights, choose among them, and refit on all rows.

The passes are each fold in turn and then all rows, each along every path. The refit comes last.
"""

from collections.abc import Hashable
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from solvers.algorithms.admm.splitting import Splitting
from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.inputs.source import Source
from solvers.problems.learning.fields import CrossValidation
from solvers.problems.learning.tuning.folds import folds_of
from solvers.problems.learning.tuning.grid import grid, shape_of
from solvers.problems.learning.tuning.ledger import Ledger
from solvers.problems.learning.tuning.metrics import require_suited
from solvers.problems.learning.tuning.model import Fits, Tunable
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.series import Figures, Series, Solve
from solvers.types import Arrays, Floats, Status

_MOST_FITS = 200_000


class _Training(NamedTuple):
    """The rows of one pass, and the set-up that its fits share."""

    examples: Examples
    memo: dict[str, tuple[Hashable, Any]]


class Search(Series):
    def __init__(self, problem: Tunable, rows: Examples, source: Source) -> None:
        super().__init__()
        if problem.traits.distributed:
            raise InvalidInput(
                "distributed",
                "cannot go with `auto` or `cv`; choose the weight on a sample, or by a study",
            )
        self._problem, self._rows, self._source = problem, rows.held(), source
        cv = problem.cv or CrossValidation()
        metric = cv.metric or problem.default_metric
        require_suited(metric, problem.classifies, problem.default_metric, "cv.metric")
        self._all = problem.examples(self._rows)
        self._model = problem.splitting(self._all, source)
        self.warnings += self._model.warnings
        self._folds = folds_of(cv, problem.data, self._all, source)
        self._shape = shape_of(problem, problem.sweeps)
        self._ledger = Ledger(problem, self._all, self._folds, metric, cv.rule, prod(self._shape))
        self.count = (self._ledger.folds + 1) * prod(self._shape) + 1
        if self.count > _MOST_FITS:
            raise InvalidInput("cv", f"makes {self.count} fits; use fewer folds or values")
        self.state = {}
        self._refit: Result | None = None

    def memory(self, options: Options) -> int:
        return self._model.memory(options) + 2 * self._rows.nbytes

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return self._model.warm_shapes()

    def solves(self, done: int, options: Options, solve: Solve) -> Figures:
        ledger, (paths, length) = self._ledger, self._shape
        if not self.state:
            values = grid(self._problem, self._all, self._source, self._shape)
            self.state = ledger.blank(values.reshape(paths * length, -1))
        ledger.state, options = (
            self.state,
            options.model_copy(update={"stop": options.stop or "gap"}),
        )
        rows = None
        for turn, (fold, path) in enumerate(product(range(ledger.folds + 1), range(paths))):
            if (skipped := max(done - turn * length, 0)) >= length:
                continue
            rows = self._training(fold) if rows is None or not path else rows
            points = range(path * length + skipped, (path + 1) * length)
            yield from self._along(points, rows, options, solve)
        chosen = self._splitting(
            self.state["values"][ledger.choice()], rows or self._training(ledger.folds)
        )
        self._refit = solve(chosen, options, ledger.start)
        yield self._refit.objective, self._refit.gap

    def _training(self, fold: int) -> _Training:
        examples = self._all
        if fold < self._ledger.folds:
            kept = np.flatnonzero(self._folds != fold)
            examples = self._problem.examples(self._rows.subset(kept)).held()
        self._ledger.turn_to(fold, self._rows, examples.details)
        return _Training(examples, {})

    def _splitting(self, values: Floats, rows: _Training) -> Splitting:
        weights = dict(zip(self._problem.automatic, values.tolist(), strict=True))
        splitting = self._problem.model_copy(update=weights).splitting(rows.examples, self._source)
        splitting.memo = rows.memo
        return splitting

    def _along(self, points: range, rows: _Training, options: Options, solve: Solve) -> Figures:
        """A sweep's fit that is not certified, and any beyond its end, get a run of their own."""
        values, at, tolerance = self.state["values"], points.start, options.tolerance
        start: Arrays | None = None

        def fit(point: int, start: Arrays | None) -> Result:
            result = solve(self._splitting(values[point], rows), options, start, overshoots=False)
            self._ledger.enter(point, result)
            return result

        if self._problem.sweeps and options.polishes:
            unit = self._splitting(np.append(1.0, values[at, 1:]), rows)
            for fits in self._problem.sweep(unit, options)(np.array(values[at : points.stop, 0])):
                self._ledger.enter_fits(at, fits)
                for k, gap in enumerate(fits.gaps.tolist()):
                    if gap <= tolerance:
                        yield float(fits.objectives[k]), gap
                    else:
                        result = fit(at + k, _one_of(fits, k))
                        yield result.objective, result.gap
                at, start = at + len(fits.gaps), _one_of(fits, -1)
        for point in range(at, points.stop):
            result = fit(point, start)
            start = result.arrays
            yield result.objective, result.gap

    def result(self, done: int, interruption: Status | None) -> Result:
        if self._refit is None or interruption:
            message = (
                f"The search was stopped after {done} of its {self.count} fits, so no model was "
                "chosen."
            )
            return Result(interruption or "cancelled", message, None, None, None, 0, 0.0, [], {})
        refit, (found, warnings) = self._refit, self._ledger.report()
        if self._ledger.failed and refit.status == "converged":
            message = (
                "No value was certified in every fold, so none could be chosen; this is the fit "
                "at the first. Raise max_iterations, or use method auto."
            )
            refit = replace(refit, status="max_iterations", message=message)
        return replace(refit, details=refit.details | found, warnings=refit.warnings + warnings)


def _one_of(fits: Fits, k: int) -> Arrays:
    return {"coef": np.array(fits.coef[:, k]), "intercept": np.asarray(fits.intercept[k])}
