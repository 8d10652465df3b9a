"""What a search has found so far, and the choice that follows from it."""

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.examples import ALL, Examples
from solvers.problems.learning.tuning.metrics import RISING, of_errors, score
from solvers.problems.learning.tuning.model import Fits, Tunable
from solvers.run.result import Result
from solvers.run.trace import finite
from solvers.types import Arrays, Floats, Indices, Json

_SHOWN_ROWS, _SHOWN_FEATURES, _SHOWN_CLASSES = 300, 20, 32
_TIE = 1e-12
"""Scores that differ by this share are equal but for rounding, and the loss decides."""


class Ledger:
    state: Arrays

    def __init__(
        self, problem: Tunable, every: Examples, folds: Indices, metric: str, rule: str, points: int
    ) -> None:
        self._problem, self._every, self._assigned = problem, every, folds
        self._metric, self._rule, self._points = metric, rule, points
        self.folds, self._classes = int(folds.max()) + 1, len(every.details.get("classes", ()))
        self._sample = np.unique(np.linspace(0, every.count - 1, _SHOWN_ROWS).astype(np.intp))
        self.start: Arrays | None = None
        """The fit on all rows at the chosen point."""
        for fold in range(self.folds if metric == "auc" else 0):
            if len(np.unique(every.y[folds == fold])) < 2:
                raise InvalidInput(
                    "cv.metric", f"fold {fold} has one class alone, so it has no auc"
                )

    def blank(self, values: Floats) -> Arrays:
        classes = self._classes if self._classes <= _SHOWN_CLASSES else 0
        return {
            "values": values,
            "scores": np.full((2, self.folds, self._points), np.nan),  # the metric, and the loss
            "nonzeros": np.zeros(self._points),
            "confusion": np.zeros((self.folds, self._points, classes, classes), dtype=np.int32),
            "predictions": np.zeros((0 if self._classes else len(self._sample), self._points)),
            "entries": np.full(_SHOWN_FEATURES, -1),
            "coefficients": np.zeros((_SHOWN_FEATURES, self._points)),
        }

    def turn_to(self, fold: int, rows: Examples, details: Json) -> None:
        """The pass over all rows counts as one more fold."""
        self._fold, held = fold, np.flatnonzero(self._assigned == fold)
        if fold == self.folds:
            self._chosen = self.choice()
            return
        self._held = self._every.subset(held)
        self._X = self._problem.completed(details, rows.subset(held).take(ALL))
        self._shown = np.flatnonzero(self._assigned[self._sample] == fold)
        self._shown_rows = np.searchsorted(held, self._sample[self._shown])

    def enter(self, point: int, result: Result) -> None:
        state, fold, arrays = self.state, self._fold, result.arrays
        if fold == self.folds:
            if "coef" in arrays:
                self._follow(point, arrays["coef"].reshape(-1, 1))
            elif arrays:
                state["nonzeros"][point] = (
                    arrays["alpha"].reshape(len(arrays["alpha"]), -1).any(1).sum()
                )
            self.start = arrays if point == self._chosen else self.start
            return
        state["scores"][:, fold, point] = np.nan
        if result.status != "converged":
            return
        held, predicted = self._held, self._problem.predict(arrays, result.details, self._X)
        found = loss = self._problem.mean_loss(predicted, held)
        if self._metric not in ("loss", "log_loss"):
            found = score(self._metric, predicted, held.y, held.sample_weights)
        state["scores"][:, fold, point] = found, loss
        if not self._classes:
            first = predicted["predictions"].reshape(held.count, -1)[:, 0]
            state["predictions"][self._shown, point] = first[self._shown_rows]
        elif (confusion := state["confusion"][fold, point]).size:
            confusion[:] = 0
            np.add.at(confusion, (held.y.astype(np.intp), predicted["_codes"]), 1)

    def enter_fits(self, first: int, fits: Fits) -> None:
        points = slice(first, first + len(fits.gaps))
        if self._fold == self.folds:
            self._follow(first, fits.coef)
            if first <= self._chosen < points.stop:
                k = self._chosen - first
                self.start = {"coef": fits.coef[:, k], "intercept": np.asarray(fits.intercept[k])}
            return
        predictions = np.asarray(self._X @ fits.coef) + fits.intercept
        self.state["predictions"][self._shown, points] = predictions[self._shown_rows]
        predictions -= self._held.y[:, None]
        found = of_errors(self._metric, predictions, self._held.weights)
        self.state["scores"][:, self._fold, points] = found / (2 if self._metric == "loss" else 1)

    def _follow(self, first: int, coef: Floats) -> None:
        """Counts the nonzeros, and keeps the coefficients that enter first."""
        points, entries = slice(first, first + coef.shape[1]), self.state["entries"]
        used, taken = coef != 0, int((entries >= 0).sum())
        self.state["nonzeros"][points] = used.sum(axis=0)
        if taken < len(entries):
            new = np.setdiff1d(np.flatnonzero(used.any(axis=1)), entries)
            new = new[np.lexsort((-np.abs(coef[new, -1]), used[new].argmax(axis=1)))]
            new = new[: len(entries) - taken]
            entries[taken : taken + len(new)] = new
        self.state["coefficients"][:, points] = coef[entries]

    def _summary(self) -> tuple[Floats, Floats]:
        scores = self.state["scores"][0]
        return scores.mean(axis=0), scores.std(axis=0, ddof=1) / self.folds**0.5

    @property
    def failed(self) -> bool:
        return not np.isfinite(self._summary()[0]).any()

    def choice(self) -> int:
        if self.failed:
            return 0
        means, errors = self._summary()
        costs = np.nan_to_num(
            -means if self._metric in RISING else means, nan=np.inf, posinf=np.inf
        )
        tied = np.flatnonzero(costs <= costs.min() + _TIE * abs(costs.min()))
        best = int(tied[self.state["scores"][1].mean(axis=0)[tied].argmin()])
        if self._rule == "best":
            return best
        values = self.state["values"]
        same_path = (values[:, 1:] == values[best, 1:]).all(axis=1)
        return int((same_path & (costs <= costs[best] + errors[best])).argmax())

    def report(self) -> tuple[Json, list[str]]:
        """The result's `chosen` and `path`, and warnings."""
        with np.errstate(all="ignore"):
            names, at, (means, errors) = self._problem.automatic, self.choice(), self._summary()
        values, warnings = self.state["values"], []
        path = {
            "weights": names,
            "values": (values[:, 0] if len(names) == 1 else values).tolist(),
            "metric": self._metric,
            "scores": [finite(x) for x in means.tolist()],
            "standard_errors": [finite(x) for x in errors.tolist()],
            "nonzeros": self.state["nonzeros"].astype(int).tolist(),
            "index": at,
            "coefficients": self._coefficients(),
        }
        if self._classes and self.state["confusion"].size:
            path["confusion"] = self.state["confusion"][:, at].sum(axis=0).tolist()
        elif not self._classes:
            path["targets"] = self._every.y.reshape(self._every.count, -1)[self._sample, 0].tolist()
            path["predictions"] = [finite(x) for x in self.state["predictions"][:, at].tolist()]
        if lost := int((~np.isfinite(means)).sum()):
            warnings.append(
                f"{lost} of {len(means)} values were not certified in every fold, or had no finite "
                "score, and were left out of the choice."
            )
        if names and values[at, 0] == values[-1, 0]:
            warnings.append(
                f"The chosen {names[0]} is the last on its path, so a weaker penalty may "
                "score better."
            )
        return {
            "chosen": dict(zip(names, values[at].tolist(), strict=True)),
            "path": path,
        }, warnings

    def _coefficients(self) -> Json:
        every, entries = self._every, self.state["entries"]
        names, classes = every.details.get("feature_names"), every.details.get("classes", ())
        outputs = classes if len(classes) > 2 else range(every.y[0].size)
        shown = {}
        for entry, row in zip(entries[entries >= 0], self.state["coefficients"], strict=False):
            feature, output = divmod(int(entry), len(outputs))
            name = names[feature] if names else str(feature)
            shown[f"{name} ({outputs[output]})" if len(outputs) > 1 else name] = row.tolist()
        return shown
