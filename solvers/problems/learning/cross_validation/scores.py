"""Score each point of a search on all of its held-out rows together.

Each fold adds weighted sums: of the loss, and of the metric within each stratum. The strata are the
classes for the balanced accuracy, and otherwise all rows are one stratum. A score is the mean over
the strata of Σ sums / Σ weights. Its standard error is √(K/(K − 1) Σ u²), where u is the influence
that each of the K folds has on it; for equal folds that is the usual standard error of their mean.
The AUC is no such mean, so each row's score is kept for it.

The arrays are part of the search's `state`, whose keys are stored in checkpoints and so must stay.

    sums          folds × (the loss, then each stratum) × points; NaN for an uncertified fit
    totals        the same, for the weights of the rows in those sums
    ranked        held-out rows, fold by fold × classes × points, for the AUC
    confusion     true classes × predicted classes × points
    predictions   a sample of a regression's rows × points
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.examples import ALL, Examples
from solvers.problems.learning.cross_validation.folds import Fold
from solvers.problems.learning.cross_validation.metrics import (
    OF_ERRORS,
    RISING,
    auc,
    by_row,
    ranking_scores,
)
from solvers.problems.learning.cross_validation.tunable import Fits, Tunable
from solvers.run.result import Result
from solvers.run.trace import finite
from solvers.types import Arrays, Floats, Indices, Json

# Both are judgements of what a plot can show. They bound the size of a result and a checkpoint.
_SHOWN_ROWS = 300
SHOWN_CLASSES = 32
"""With more classes, no confusion matrix is kept."""

_CERTAIN = 1e300
"""A ranking score above any that a model gives. Its negative is below any."""

# Places on the second axis of `sums` and `totals`.
_LOSS = 0
_STRATA = slice(1, None)


class Summary(NamedTuple):
    """Each array has an entry for each point."""

    scores: Floats
    errors: Floats
    """The standard errors of the scores."""
    costs: Floats
    """The scores with less as better, and infinity for one that is not known."""
    losses: Floats
    """Folds × points: each fold's part of the mean loss."""


class _Pooled(NamedTuple):
    scores: Floats
    influences: Floats
    """Folds × points."""


class Scores:
    """The scores of all folds. Each fold's `FoldScorer` fills them in."""

    state: Arrays
    """The search's state, which includes the arrays of `blank`."""

    def __init__(
        self, problem: Tunable, examples: Examples, folds: list[Fold], metric: str
    ) -> None:
        """`examples` are all rows, with their targets encoded."""
        self.problem = problem
        self.examples = examples
        self.folds = folds
        self.metric = metric
        self.class_count = len(examples.details.get("classes", ()))
        self.stratum_count = self.class_count if metric == "balanced_accuracy" else 1
        stated = examples.sample_weights
        self.row_weights = np.ones(examples.count) if stated is None else stated
        """A metric counts each row by its sample weight. Only the loss has class weights too."""

        self._held = np.concatenate([fold.held for fold in folds])
        self.fold_starts = np.cumsum([0, *(len(fold.held) for fold in folds)])
        """Where each fold's rows start among the held-out rows of all, and where the last end."""
        if metric == "auc" and len(np.unique(examples.y[self._held])) < 2:
            raise InvalidInput(
                "cv.metric", "the held-out rows are of one class, so they have no auc"
            )

        ever_held = np.flatnonzero(np.bincount(self._held, minlength=examples.count))
        evenly_spaced = np.unique(np.linspace(0, len(ever_held) - 1, _SHOWN_ROWS).astype(int))
        self.sample = ever_held[evenly_spaced]
        """The rows whose predictions the result shows."""

    def blank(self, points: int) -> Arrays:
        """The arrays for so many new points. One that this search does not need is empty."""
        classes = self.class_count
        shown_classes = classes if classes <= SHOWN_CLASSES else 0
        shown_rows = 0 if classes else len(self.sample)
        ranked_columns = 0
        if self.metric == "auc":
            ranked_columns = classes if classes > 2 else 1
        return {
            "sums": np.zeros((len(self.folds), 1 + self.stratum_count, points)),
            "totals": np.zeros((len(self.folds), 1 + self.stratum_count, points)),
            "ranked": np.zeros((len(self._held), ranked_columns, points)),
            "confusion": np.zeros((shown_classes, shown_classes, points), dtype=np.int64),
            "predictions": np.zeros((shown_rows, points)),
        }

    def summary(self) -> Summary:
        losses = self.state["sums"][:, _LOSS] / self.state["totals"][:, _LOSS].sum(axis=0)
        scores, influences = self._pooled()
        uncertified = np.isnan(losses).any(axis=0)
        scores = np.where(uncertified, np.nan, scores)
        count = len(self.folds)
        errors = np.sqrt((influences**2).sum(axis=0) * count / max(count - 1, 1))
        if self.metric == "deviance":  # It is twice the loss.
            scores, errors = 2 * scores, 2 * errors

        costs = -scores if self.metric in RISING else scores
        costs = np.nan_to_num(costs, nan=np.inf, posinf=np.inf)
        if self.metric == "loss":
            # A loss is summed less its least value, but is reported as the user stated it.
            held = self.examples.subset(np.sort(self._held))
            scores = scores + self.problem.least_loss(held)
        return Summary(scores, errors, costs, losses)

    def _pooled(self) -> _Pooled:
        if self.metric == "auc":
            return self._pooled_auc()
        strata = _STRATA if self.metric in RISING + OF_ERRORS else slice(_LOSS, _LOSS + 1)
        return _pooled_mean(self.state["sums"][:, strata], self.state["totals"][:, strata])

    def _pooled_auc(self) -> _Pooled:
        y, weights = self.examples.y[self._held], self.row_weights[self._held]
        areas, influences = [], []
        for scores in np.moveaxis(self.state["ranked"], -1, 0):
            found = auc(scores, y, weights)
            areas.append(found.area)
            influences.append(np.add.reduceat(found.influences, self.fold_starts[:-1]))
        return _Pooled(np.array(areas), np.transpose(influences))

    def held_out_report(self, point: int) -> Json:
        """How the held-out rows were predicted at a point, for the result's `path`."""
        if self.class_count:
            confusion = self.state["confusion"][..., point]
            return {"confusion": confusion.tolist()} if confusion.size else {}
        first_targets = self.examples.y.reshape(self.examples.count, -1)[:, 0]
        return {
            "targets": first_targets[self.sample].tolist(),
            "predictions": [finite(x) for x in self.state["predictions"][:, point].tolist()],
        }


def _pooled_mean(sums: Floats, totals: Floats) -> _Pooled:
    """Both are folds × strata × points. A stratum that has no held-out row is left out."""
    has_rows = totals.any(axis=(0, 2))
    sums, totals = sums[:, has_rows], totals[:, has_rows]
    strata = has_rows.sum()
    means = sums.sum(axis=0) / totals.sum(axis=0)
    influences = (sums - means * totals) / totals.sum(axis=0)
    return _Pooled(means.sum(axis=0) / strata, influences.sum(axis=1) / strata)


class FoldScorer:
    """Scores fits on the rows that one fold holds out, at the points that the search has now."""

    def __init__(self, scores: Scores, fold: int, rows: Examples, details: Json) -> None:
        """`rows` are all rows, with their missing values still missing. `details` are those of the
        fold's training rows, which say how to fill them."""
        examples, held = scores.examples, scores.folds[fold].held
        self._problem = scores.problem
        self._metric = scores.metric
        self._class_count = scores.class_count
        self._stratum_count = scores.stratum_count

        self._rows = examples.subset(held)
        self._weights = scores.row_weights[held]
        self._X = self._problem.completed(details, rows.subset(held).take(ALL))

        self._places_in_sample = np.flatnonzero(np.isin(scores.sample, held))
        self._sampled_rows = np.searchsorted(held, scores.sample[self._places_in_sample])

        self._seen_classes = np.zeros(0, dtype=np.intp)
        """The classes in the fold's training rows. Its models number them from zero."""
        if self._class_count:
            training = scores.folds[fold].training(examples.count)
            self._seen_classes = np.unique(examples.y[training]).astype(np.intp)

        # Views of the search's state.
        state, starts = scores.state, scores.fold_starts
        self._sums = state["sums"][fold]
        self._totals = state["totals"][fold]
        self._ranked = state["ranked"][starts[fold] : starts[fold + 1]]
        self._confusion = state["confusion"]
        self._predictions = state["predictions"]

    def record(self, point: int, result: Result) -> None:
        """Scores one fit."""
        if result.status != "converged":
            self._sums[:, point] = np.nan
            return
        rows = self._rows
        predicted = self._problem.predict(result.arrays, result.details, self._X, rows.offset)
        self._record_loss(point, predicted, result.details)
        if self._class_count:
            classes = self._seen_classes[predicted["_codes"]]
            self._record_classes(point, classes, ranking_scores(predicted))
            return
        first_target = predicted["predictions"].reshape(rows.count, -1)[:, 0]
        self._predictions[self._places_in_sample, point] = first_target[self._sampled_rows]
        if self._metric in OF_ERRORS:
            self._record_metric(point, by_row(self._metric, predicted, rows.y))

    def record_path(self, first: int, fits: Fits) -> None:
        """Scores a path solver's fits all at once. Only the squared loss has such a solver."""
        rows, points = self._rows, slice(first, first + len(fits.gaps))
        predictions = np.asarray(self._X @ fits.coef) + fits.intercept
        if rows.offset is not None:
            predictions += rows.offset[:, None]
        self._predictions[self._places_in_sample, points] = predictions[self._sampled_rows]

        errors = np.subtract(predictions, rows.y[:, None], out=predictions)
        squared = self._weights @ errors**2
        self._sums[_LOSS, points] = squared / 2
        if self._metric == "mae":
            self._sums[_STRATA, points] = self._weights @ np.abs(errors)
        else:
            self._sums[_STRATA, points] = squared
        self._totals[:, points] = self._weights.sum()

    def record_unfitted(self, points: range) -> None:
        """For a fold whose training rows cannot be fitted. A classifier that has seen one class
        predicts it for every row, and adds nothing to the loss. A regression's fold is left out."""
        if not self._class_count:
            return
        classes = np.repeat(self._seen_classes, self._rows.count)
        scores = np.full((self._rows.count, 1), _CERTAIN)
        for point in points:
            self._record_classes(point, classes, scores)

    def _record_loss(self, point: int, predicted: Arrays, details: Json) -> None:
        """Leaves out rows of a class that the fit has not seen, whose loss would be infinite."""
        rows = self._rows
        if len(self._seen_classes) < self._class_count:
            kept = np.flatnonzero(np.isin(rows.y, self._seen_classes))
            if not kept.size:
                return
            predicted = {name: array[kept] for name, array in predicted.items()}
            rows = rows.subset(kept)
            renumbered = self._seen_classes.searchsorted(rows.y).astype(float)
            rows = replace(rows, y=renumbered, details=details)
        total = rows.count if rows.weights is None else rows.weights.sum()
        self._sums[_LOSS, point] = total * self._problem.mean_loss(predicted, rows)
        self._totals[_LOSS, point] = total

    def _record_metric(self, point: int, values: Floats) -> None:
        """`values` has the metric of each row."""
        count = self._stratum_count
        strata = self._rows.y.astype(np.intp) if count > 1 else np.zeros(len(values), np.intp)
        self._sums[_STRATA, point] = np.bincount(strata, self._weights * values, count)
        self._totals[_STRATA, point] = np.bincount(strata, self._weights, count)

    def _record_classes(self, point: int, predicted: Indices, scores: Floats) -> None:
        truth = self._rows.y.astype(np.intp)
        self._record_metric(point, np.asarray(predicted == truth, dtype=float))
        if self._confusion.size:
            np.add.at(self._confusion[..., point], (truth, predicted), 1)
        if self._metric == "auc":
            self._record_ranking(point, scores)

    def _record_ranking(self, point: int, scores: Floats) -> None:
        """Spreads the fit's scores over all classes. A class that it has not seen ranks last."""
        if len(self._seen_classes) == 2 and self._class_count > 2:
            scores = self._problem.both_sides(scores)
        table = np.full((self._rows.count, self._class_count), -_CERTAIN)
        table[:, self._seen_classes] = scores
        kept_columns = self._ranked.shape[1]  # Of two classes, only the second is kept.
        self._ranked[..., point] = table[:, -kept_columns:]
