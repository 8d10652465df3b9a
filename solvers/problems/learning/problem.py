"""What the five learning problems share: data, weights, labels and predictions.

Data reaches a solver in three steps. `rows` reads and checks it. `examples` then learns whatever
depends on the rows being fitted, such as the values to impute and the classes, so each fold of a
search does that for itself. `instance` makes the problem to solve on those examples.

A fitted model is its `arrays` and its `details`. The class methods predict from those alone.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.arrays import require_finite, to_dense, to_numbers
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Array, Data
from solvers.inputs.missing_values import filled, imputed, with_targets
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.learning.cross_validation.folds import without_columns
from solvers.problems.learning.cross_validation.search import Search
from solvers.problems.learning.cross_validation.tunable import PathSolver
from solvers.problems.learning.fields import CrossValidation, Traits, factors
from solvers.problems.learning.model.losses.base import Loss
from solvers.problems.learning.model.losses.smooth import Squared
from solvers.problems.learning.model.penalties import Penalty
from solvers.run.options import Options
from solvers.run.task import Instance, Task
from solvers.types import Arrays, Floats, Json, Matrix

AUTOMATIC = "l1", "nuclear", "l2", "C", "kernel_gamma"
"""The weights that a search can choose. Its paths run along the earliest one that is `auto`."""
_BYTES_PER_ROW_OR_FEATURE = 48
"""Checking a problem makes about six vectors of each length, however sparse its data is."""


class Learning(Problem):
    data: Data
    """Two arrays, a dataset, or a list of datasets whose rows are stacked."""
    sample_weight: Array | None = None
    """Multiplies each row's loss."""
    standardize: bool = False
    """Fit as if every feature had variance 1. Coefficients keep the data's own units."""
    cv: CrossValidation | None = None
    """How weights that are `auto` are chosen. Without any, it scores the weights as given."""

    several_targets: ClassVar[bool] = False
    classifies: ClassVar[bool] = False
    own_metric: ClassVar[str] = "mse"

    # Building the task.

    def build(self, source: Source) -> Task:
        if self.traits.distributed and (self.cv is not None or self.chooses):
            raise InvalidInput(
                "distributed",
                "cannot go with `cv`, or with `auto` for a weight or for `delta`; choose it on a "
                "sample, or by a study",
            )
        return self.task(self.rows(source), source)

    def task(self, rows: Examples, source: Source) -> Task:
        """One fit, or a search by cross-validation."""
        if self.cv is None and not self.automatic:
            return self.instance(self.examples(rows), source)
        return Search(self, rows, source)

    @property
    def chooses(self) -> bool:
        """Whether any field is `auto`, and so is to be chosen from the data."""
        return bool(self.automatic)

    @abstractmethod
    def instance(self, examples: Examples, source: Source) -> Instance:
        """The problem on these rows, at the weights as they stand."""

    # What a search asks of a problem.

    @property
    def automatic(self) -> list[str]:
        """The weights to choose. The path runs along the first."""
        return [name for name in AUTOMATIC if vars(self).get(name) == "auto"]

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    @property
    def default_metric(self) -> str:
        return self.own_metric

    def has_path_solver(self, examples: Examples) -> bool:
        """Whether `path_solver` can follow the regularisation path."""
        return False

    def path_solver(self, instance: Instance, options: Options) -> PathSolver:
        """A solver for the path through this instance, whose first automatic weight is 1."""
        raise NotImplementedError

    def loss_of(self, examples: Examples) -> Loss:
        return Squared(examples.y, examples.weights)

    def mean_loss(self, predicted: Arrays, held: Examples) -> float:
        """The weighted mean loss of these predictions, less `least_loss`."""
        # The predictions include any offset, so the loss must not add it again.
        loss = self.loss_of(replace(held, offset=None))
        total = loss.value(predicted["scores"].reshape(held.y.shape) - loss.origin)
        return total / float(loss.weights.sum())

    def least_loss(self, held: Examples) -> float:
        """The mean loss of perfect predictions. It is zero but for the losses with a log link."""
        loss = self.loss_of(held)
        return loss.least / float(loss.weights.sum())

    def penalty(self, source: Source, examples: Examples) -> Penalty:
        """The penalty on each feature. A problem with no `l1` field, such as an SVM, keeps this
        default, which tells a search only that all features are penalised alike."""
        return Penalty(np.ones(examples.width), np.ones(examples.width))

    def can_learn(self, y: Floats) -> bool:
        """Whether a model can be fitted to training rows that have these encoded targets."""
        return True

    def both_sides(self, scores: Floats) -> Floats:
        """Turns a binary model's one column of scores into a column for each of its classes, on
        the scale by which a model of more classes ranks rows for the AUC."""
        return np.hstack([-scores, scores])

    def targets(self, examples: Examples, details: Json) -> Examples:
        """Encodes the targets of held-out rows as the model with these details encodes its own."""
        return self.encoded(examples)

    # Reading the data.

    def rows(self, source: Source) -> Examples:
        """The checked rows that have weight and a target, before anything is learnt from them."""
        examples = source.examples(without_columns(self.data, self.cv, source))
        entries = examples.count + examples.width
        claim("data", _BYTES_PER_ROW_OR_FEATURE * entries)
        examples = self._with_sample_weight(examples, source)
        examples = self.with_offset(examples, source)
        examples = self._with_plain_targets(examples)

        weights = examples.weights
        if weights is not None and not ((weights >= 0).all() and weights.any()):
            raise InvalidInput("sample_weight", "weights must be zero or more, and not all zero")
        examples = examples.with_weight()
        if examples.impute:
            examples = with_targets(examples)
        examples.require_finite()

        examples = source.training_rows(examples)
        if not examples.count:
            raise InvalidInput("data", "no row with a target and some weight is left to fit")
        return examples

    def _with_sample_weight(self, examples: Examples, source: Source) -> Examples:
        if self.sample_weight is None:
            return examples
        if examples.weights is not None:
            raise InvalidInput("sample_weight", "give this or data.weight, not both")
        given = factors(source, self.sample_weight, "sample_weight", None, "rows")
        return replace(examples, weights=examples.by_row(given, "sample_weight"))

    def _with_plain_targets(self, examples: Examples) -> Examples:
        """With the targets in the type and the shape that this problem fits."""
        if examples.y.dtype.kind == "O" and not self.classifies:
            # Long integers are read exactly, in case they are labels. A regression needs floats.
            examples = replace(examples, y=_as_floats(examples.y))
        y = examples.y
        if y.ndim != 2 or (self.several_targets and y.shape[1] > 1):
            return examples
        if y.shape[1] > 1:
            raise InvalidInput("data.y", f"has {y.shape[1]} columns, but this fits one target")
        return replace(examples, y=y[:, 0])

    def with_offset(self, examples: Examples, source: Source) -> Examples:
        if examples.offset is not None:
            raise InvalidInput(
                "data", "only elastic_net and logistic_regression take an offset or an exposure"
            )
        return examples

    def examples(self, rows: Examples) -> Examples:
        """These rows ready to fit: with their missing values imputed, and their targets encoded."""
        examples = imputed(rows) if rows.impute else rows
        return self.encoded(replace(examples, sample_weights=examples.weights))

    def encoded(self, examples: Examples) -> Examples:
        """With floats as the targets."""
        if examples.y.dtype.kind == "U":
            raise InvalidInput(
                "data.y",
                f"the target holds text, such as {examples.y.flat[0]!s:.40}; use a classifier",
            )
        y = _as_floats(examples.y)
        if examples.offset is None and examples.count > 1 and (y == y[0]).all():
            examples = examples.warned(
                "The target has the same value in every row, so there is nothing to learn, and a "
                "perfect fit means nothing."
            )
        return replace(examples, y=y)

    # Using a fitted model.

    @staticmethod
    def completed(details: Json, X: Matrix) -> Matrix:
        """New rows with their missing values filled in, if the model imputed its own."""
        return filled(X, np.array(details["fills"])) if "fills" in details else X

    @classmethod
    def scores(cls, arrays: Arrays, details: Json, X: Matrix) -> Floats:
        return np.asarray(X @ arrays["coef"] + arrays["intercept"])

    @classmethod
    def predict(
        cls, arrays: Arrays, details: Json, X: Matrix, offset: Floats | None = None
    ) -> Arrays:
        scores = cls.scores(arrays, details, X)
        return cls.decided(scores if offset is None else scores + offset, details)

    @classmethod
    def decided(cls, scores: Floats, details: Json) -> Arrays:
        """The predictions that follow from these scores."""
        return {"predictions": scores, "scores": scores}

    @classmethod
    def assess(
        cls, predicted: Arrays, details: Json, y: NDArray[Any], weights: Floats | None = None
    ) -> dict[str, float]:
        """Figures of how well these predictions match the targets, which are not yet encoded."""
        predictions = predicted["predictions"]
        if y.dtype.kind == "U" or y.size != predictions.size:
            raise InvalidInput("data.y", "must hold one number for each prediction")
        targets = _as_floats(y).reshape(predictions.shape)
        errors = (predictions - targets).reshape(len(predictions), -1)
        require_finite(errors, "data.y")
        mean_square = np.average((errors**2).mean(axis=1), weights=weights)
        return {"rmse": float(np.sqrt(mean_square))}


def _as_floats(y: NDArray[Any]) -> Floats:
    return to_dense(to_numbers(y, "data.y"), "data.y")
