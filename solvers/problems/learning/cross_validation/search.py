"""Cross-validate paths of weights, choose among them, and refit on all rows.

A search goes in rounds: first a grid, and then whatever points `GridRefinement` asks for. A round
makes one pass over its points for each fold in turn, and then one on all rows, which gives the
coefficients that the result shows along the path. The refit at the chosen point comes last.

The fits always come in this order, so their count tells a resumed search where it was. Besides the
results, its `state` holds `round`, the first point of the current round, and `earlier`, the number
of fits that the job had made before this search began.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.inputs.source import Source
from solvers.machine import memory_limit
from solvers.problems.learning.cross_validation.advice import end_of_path_warnings
from solvers.problems.learning.cross_validation.fitting import PathFitter
from solvers.problems.learning.cross_validation.folds import folds_of
from solvers.problems.learning.cross_validation.grid import first_grid, shape_of
from solvers.problems.learning.cross_validation.metrics import require_suited
from solvers.problems.learning.cross_validation.refinement import GridRefinement
from solvers.problems.learning.cross_validation.results import CrossValidationResults
from solvers.problems.learning.cross_validation.scores import FoldScorer, Scores, Summary
from solvers.problems.learning.cross_validation.tunable import Fits, Tunable
from solvers.problems.learning.fields import DEFAULT_FOLDS, CrossValidation
from solvers.run.messages import advice
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.series import Outcomes, Series, Solve
from solvers.types import Arrays, Floats, Status


@dataclass(frozen=True)
class Settings:
    """These are judgements, and none was tuned on a benchmark."""

    most_fits: int = 200_000
    """This limits the first round. It allows 100 values on 1000 folds, but not for two weights."""

    # Memory.
    most_kept_bytes: int = 10**9
    """The set-up of every fold is kept from one round to the next if all of it fits in this, and in
    `most_kept_share` of the memory limit. Otherwise each round sets each fold up again."""
    most_kept_share: float = 0.5
    copies_of_data: int = 2
    """Beside the instance's own, for the estimate of memory: all rows, and one fold's."""
    growth_of_results: int = 3
    """Times the results of the first grid: room for later rounds, and for a copy as they grow."""

    # The fit of the null model. λ_max comes from its gradient, which is less accurate than its gap.
    null_model_tolerance: float = 1e-10
    null_model_iterations: int = 200
    """A null model that is not certified by then is used as it is, as it only places the grid."""

    # The warning about rare classes.
    enough_rows: int = DEFAULT_FOLDS
    """A class with this many rows is not rare, even with more folds, as in leave-one-out."""
    most_named_classes: int = 8


SETTINGS = Settings()


class Search(Series):
    def __init__(
        self, problem: Tunable, rows: Examples, source: Source, settings: Settings = SETTINGS
    ) -> None:
        super().__init__()
        self._problem = problem
        self._source = source
        self._settings = settings
        cv = problem.cv or CrossValidation()
        metric = cv.metric or problem.default_metric
        require_suited(metric, problem.classifies, problem.default_metric, "cv.metric")

        self._rows = rows.held()
        """All rows as they were stated. Each fold fills its own missing values."""
        self._examples = problem.examples(self._rows)
        """All rows, ready to fit."""
        self._instance = problem.instance(self._examples, source)
        """It is never solved. It checks the problem, and gives the size of one fit."""
        self.warnings += self._instance.warnings

        self._folds = folds_of(cv, problem.data, self._examples, source)
        self._fitted_folds = self._check_folds()
        self._scores = Scores(problem, self._examples, self._folds, metric)
        self._results = CrossValidationResults(
            problem.automatic, self._examples, self._scores, cv.rule
        )

        self.count = self._fits_for(shape_of(problem, self._examples).size) + 1
        if self.count > settings.most_fits:
            raise InvalidInput("cv", f"makes {self.count} fits; use fewer folds or values")
        self.state = {}
        self._fitters: dict[int | None, PathFitter] = {}
        """By fold, with None for all rows."""
        self._refit: Result | None = None
        self._advice = ""
        """What to do if no value is certified. It depends on the options of `solves`."""

    # Before the search.

    def _check_folds(self) -> list[int]:
        """Returns the folds that can be fitted. Warns of any others, and of rare classes."""
        y = self._examples.y
        classes = self._examples.details.get("classes", [])
        fitted = []
        any_is_scored = False
        unseen = np.zeros(len(classes), dtype=bool)  # By the training rows of some fold.
        for index, fold in enumerate(self._folds):
            training = y[fold.training(len(y))]
            if classes:
                unseen |= np.bincount(training.astype(np.intp), minlength=len(classes)) == 0
            if self._problem.can_learn(training):
                fitted.append(index)
                # A classifier's loss counts only the rows of classes that its fit has seen.
                if not classes or np.isin(y[fold.held], training).any():
                    any_is_scored = True

        if not any_is_scored:
            raise InvalidInput(
                "cv", "there are too few rows: no fold can be both fitted and scored"
            )
        left_out = len(self._folds) - len(fitted)
        if classes:
            self._warn_of_rare_classes(unseen)
        elif left_out:
            self.warn(f"Left out {left_out} fold(s) whose training targets are all zero.")
        return fitted

    def _warn_of_rare_classes(self, unseen: NDArray[np.bool_]) -> None:
        classes = self._examples.details["classes"]
        sizes = np.bincount(self._examples.y.astype(np.intp))
        enough = min(len(self._folds), self._settings.enough_rows)
        rare = np.flatnonzero(unseen | (sizes < enough))[: self._settings.most_named_classes]
        if not rare.size:
            return
        named = ", ".join(f"{classes[k]!r} ({sizes[k]} row(s))" for k in rare)
        warning = f"Too few rows to be in every fold, so the score says little of them: {named}. "
        if unseen.any():
            warning += (
                "Where a fold's fit has not seen a class, its rows count as misclassified, and "
                "are left out of the loss. "
            )
        self.warn(warning + "Add rows, or merge the class with another.")

    def memory(self, options: Options) -> int:
        settings = self._settings
        per_point = sum(array.nbytes for array in self._scores.blank(1).values())
        results = (
            settings.growth_of_results * per_point * shape_of(self._problem, self._examples).size
        )
        data = settings.copies_of_data * self._rows.nbytes
        return self._instance.memory(options) + data + results

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return self._instance.warm_shapes()

    # The rounds.

    def solves(self, done: int, options: Options, solve: Solve) -> Outcomes:
        options = options.model_copy(update={"stop": options.stop or "gap"})
        self._advice = advice(options, "Raise max_iterations")
        if "round" in self.state:
            self._results.attach(self.state)
            self._recount()
        else:  # A new search, or a checkpoint from a release that did not pool the folds' scores.
            self._begin(done, solve)

        while True:
            yield from self._round(done, options, solve)
            self._summary = self._scores.summary()
            points = self._refinement(self._summary).next_points()
            if not len(points):
                break
            self._open_round(points)

        chosen = self._results.values[self._results.choice(self._summary)]
        self._refit = self._fitter(None, options).final_fit(chosen, solve, self.details)
        yield self._refit.objective, self._refit.gap

    def _begin(self, done: int, solve: Solve) -> None:
        def fit_null_model(problem: Tunable) -> Arrays:
            options = Options(
                tol=self._settings.null_model_tolerance,
                stop="gap",
                max_iterations=self._settings.null_model_iterations,
            )
            return solve(problem.instance(self._examples, self._source), options, None).arrays

        grid = first_grid(self._problem, self._examples, self._source, fit_null_model)
        self.state = {
            "earlier": np.asarray(done),
            "reach": np.asarray(grid.reach),
            "movable": np.asarray(grid.movable),
        }
        self._results.attach(self.state)
        self._open_round(grid.points)

    def _open_round(self, points: Floats) -> None:
        first = len(self._results.values)
        self.state["round"] = np.asarray(first)
        self._results.add_points(points)
        self._recount()
        for fold in set(range(len(self._folds))) - set(self._fitted_folds):
            scorer = FoldScorer(self._scores, fold, self._rows, self._examples.details)
            scorer.record_unfitted(range(first, first + len(points)))

    def _round(self, done: int, options: Options, solve: Solve) -> Outcomes:
        """The fits of the current round, but for any among the job's first `done`."""
        points = range(int(self.state["round"]), len(self._results.values))
        to_skip = done - int(self.state["earlier"]) - self._fits_for(points.start)
        for fold in [*self._fitted_folds, None]:
            remaining = points[max(to_skip, 0) :]
            to_skip -= len(points)
            if not remaining:
                continue
            if fold is None:
                yield from self._pass_on_all_rows(remaining, options, solve)
            else:
                yield from self._pass_on_fold(fold, remaining, options, solve)

    def _fits_for(self, points: int) -> int:
        """Each point is fitted on each fold that can be, and on all rows."""
        return (len(self._fitted_folds) + 1) * points

    def _recount(self) -> None:
        """The last fit is the refit."""
        self.count = int(self.state["earlier"]) + self._fits_for(len(self._results.values)) + 1

    def _refinement(self, summary: Summary) -> GridRefinement:
        return GridRefinement(self._problem, self._results, summary, self._examples)

    # One pass over a round's points.

    def _pass_on_fold(self, fold: int, points: range, options: Options, solve: Solve) -> Outcomes:
        fitter = self._fitter(fold, options)
        scorer = FoldScorer(self._scores, fold, self._rows, fitter.examples.details)
        point = points.start
        for found in fitter.fits(self._results.values[points.start : points.stop], solve):
            if isinstance(found, Fits):
                scorer.record_path(point, found)
                self._results.record_fold(point, found.coef)
            else:
                scorer.record(point, found)
                if "coef" in found.arrays:
                    self._results.record_fold(point, found.arrays["coef"].reshape(-1, 1))
            outcomes = _outcomes(found)
            point += len(outcomes)
            yield from outcomes

    def _pass_on_all_rows(self, points: range, options: Options, solve: Solve) -> Outcomes:
        fitter = self._fitter(None, options)
        point = points.start
        for found in fitter.fits(self._results.values[points.start : points.stop], solve):
            if isinstance(found, Fits):
                self._results.record_coefficients(point, found.coef)
            else:
                self._results.record_model(point, found.arrays)
            outcomes = _outcomes(found)
            point += len(outcomes)
            yield from outcomes

    def _fitter(self, fold: int | None, options: Options) -> PathFitter:
        """The fitter of a fold's training rows, or of all rows."""
        if fold not in self._fitters:
            if not self._can_keep_fitters(options):
                self._fitters.clear()
            examples = self._examples if fold is None else self._training_examples(fold)
            self._fitters[fold] = PathFitter(self._problem, examples, self._source, options)
        return self._fitters[fold]

    def _can_keep_fitters(self, options: Options) -> bool:
        settings = self._settings
        needed = (len(self._folds) + 1) * self._instance.memory(options)
        return needed <= min(settings.most_kept_bytes, settings.most_kept_share * memory_limit())

    def _training_examples(self, fold: int) -> Examples:
        rows = self._rows.subset(self._folds[fold].training(self._rows.count))
        if "classes" in self._examples.details:
            # A fold may lack some classes. This tells the encoder that all have been checked.
            classes = self._examples.details["classes"]
            rows = replace(rows, details=rows.details | {"classes": classes})
        return self._problem.examples(rows).held()

    # The result.

    def result(self, done: int, interruption: Status | None) -> Result:
        if self._refit is None or interruption:
            message = (
                f"The search was stopped after {done} of its {self.count} fits, so no model was "
                "chosen."
            )
            return Result(interruption or "cancelled", message, None, None, None, 0, 0.0, [], {})

        refit, summary = self._refit, self._summary
        warnings = list(refit.warnings)
        points = len(summary.costs)
        unscored = int((~np.isfinite(summary.costs)).sum())
        if unscored:
            warnings.append(
                f"{unscored} of {points} values were not certified in every fold, or had "
                "no finite score, and were left out of the choice."
            )
        if unscored < points:
            warnings += self._end_of_path_warnings(summary)
        elif refit.status == "converged":
            message = (
                "No value was certified in every fold, so none could be chosen; this is the fit "
                f"at the first. {self._advice}"
            )
            refit = replace(refit, status="max_iterations", message=message)

        report = self._results.report(summary)
        report["chosen"] |= self.details.get("chosen", {})  # Huber's threshold is chosen earlier.
        return replace(refit, details=refit.details | report, warnings=warnings)

    def _end_of_path_warnings(self, summary: Summary) -> list[str]:
        with np.errstate(all="ignore"):
            refinement = self._refinement(summary)
            chosen = self._results.choice(summary)
            return end_of_path_warnings(self._problem, refinement, self._results.values, chosen)


def _outcomes(found: Fits | Result) -> list[tuple[float | None, float | None]]:
    """The objective and the gap of each fit, for the trace."""
    if isinstance(found, Fits):
        return list(zip(found.objectives.tolist(), found.gaps.tolist(), strict=True))
    return [(found.objective, found.gap)]
