"""What the five learning problems share: data, weights, labels and predictions."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Discriminator, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_dense, to_numbers, to_vector
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Array, Data, Text, Weight
from solvers.inputs.gaps import filled, imputed, with_targets
from solvers.inputs.labels import Labels
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.learning.losses import Hinge, Loss
from solvers.types import Arrays, Floats, Json, Matrix

ClassWeight = Annotated[
    Annotated[Literal["balanced"], Tag("<balanced>")] | Annotated[dict[Text, Weight], Tag("<map>")],
    Discriminator(lambda value: "<map>" if isinstance(value, dict) else "<balanced>"),
]

TWO_CLASSES = {
    "X": [[0.2, 1.1], [1.0, 2.3], [1.4, 0.9], [2.6, 2.2], [2.1, 1.9], [3.0, 0.4], [3.3, 2.8]],
    "y": ["no", "no", "no", "no", "yes", "yes", "yes"],
}


class Learning(Problem):
    data: Data
    """Two arrays, a dataset, or a list of datasets whose rows are stacked."""
    sample_weight: Array | None = None
    """Multiplies each row's loss."""
    standardize: bool = False
    """Fit as if every feature had variance 1. Coefficients keep the data's own units."""

    several_targets: ClassVar[bool] = False

    def examples(self, source: Source) -> Examples:
        """The rows that have weight, with numeric targets (±1 for classes)."""
        examples = source.examples(self.data)
        if self.sample_weight is not None:
            if examples.weights is not None:
                raise InvalidInput("sample_weight", "give this or data.weight, not both")
            given = factors(source, self.sample_weight, "sample_weight", None, "rows")
            examples = replace(examples, weights=examples.by_row(given, "sample_weight"))
        y, weights = examples.y, examples.weights
        if not self.several_targets and y.ndim == 2:
            if y.shape[1] > 1:
                raise InvalidInput("data.y", f"has {y.shape[1]} columns, but this fits one target")
            examples = replace(examples, y=y[:, 0])
        if weights is not None and not ((weights >= 0).all() and weights.any()):
            raise InvalidInput("sample_weight", "weights must be zero or more, and not all zero")
        examples = examples.with_weight()
        if examples.impute:
            examples = with_targets(examples)
        examples.require_finite()
        examples = source.training_rows(examples)
        if not examples.count:
            raise InvalidInput("data", "no row with a target and some weight is left to fit")
        if examples.impute:
            examples = imputed(examples)
        return self._encode(replace(examples, sample_weights=examples.weights))

    def _encode(self, examples: Examples) -> Examples:
        if examples.y.dtype.kind == "U":
            raise InvalidInput(
                "data.y",
                f"the target holds text, such as {examples.y.flat[0]!s:.40}; use a classifier",
            )
        y = to_dense(to_numbers(examples.y, "data.y"), "data.y")
        return replace(examples, y=y)

    @staticmethod
    def completed(details: Json, X: Matrix) -> Matrix:
        """New rows with their gaps filled, if the model has fills."""
        return filled(X, np.array(details["fills"])) if "fills" in details else X

    @classmethod
    def scores(cls, arrays: Arrays, details: Json, X: Matrix) -> Floats:
        return np.asarray(X @ arrays["coef"] + arrays["intercept"])

    @classmethod
    def predict(cls, arrays: Arrays, details: Json, X: Matrix) -> Arrays:
        scores = cls.scores(arrays, details, X)
        return {"predictions": scores, "scores": scores}

    @classmethod
    def assess(
        cls, predicted: Arrays, details: Json, y: NDArray[Any], weights: Floats | None = None
    ) -> dict[str, float]:
        predictions = predicted["predictions"]
        if y.dtype.kind == "U" or y.size != predictions.size:
            raise InvalidInput("data.y", "must hold one number for each prediction")
        errors = (predictions - y.reshape(predictions.shape)).reshape(len(predictions), -1)
        require_finite(errors, "data.y")
        return {"rmse": float(np.sqrt(np.average((errors**2).mean(axis=1), weights=weights)))}


class Classification(Learning):
    class_weight: ClassWeight | None = None
    """A weight for each label, or `balanced` to give both classes the same total."""

    margin_loss: ClassVar[type[Loss]] = Hinge

    def _encode(self, examples: Examples) -> Examples:
        distinct, positive = np.unique(examples.y, return_inverse=True)
        classes = [plain_label(label) for label in distinct[:5].tolist()]
        if len(distinct) != 2:
            raise InvalidInput(
                "data.y",
                f"a classifier needs exactly two classes, but the target has {len(distinct)}: "
                f"{str(classes)[:200]}{' and more' if len(distinct) > 5 else ''}",
            )
        weights = examples.weights
        if self.class_weight is not None:
            weights = np.ones(examples.count) if weights is None else weights
            weights = (
                weights * self._class_weights(classes, np.bincount(positive, weights))[positive]
            )
        if weights is not None and not (np.bincount(positive, weights) > 0).all():
            raise InvalidInput("sample_weight", "one class has no weight, and both need some")
        details = examples.details | {"classes": classes}
        return replace(examples, y=2.0 * positive - 1, weights=weights, details=details)

    def _class_weights(self, classes: list[Any], totals: NDArray[Any]) -> Floats:
        if not isinstance(self.class_weight, dict):
            return np.array([totals.sum() / (2 * total) if total else 0.0 for total in totals])
        weights = np.ones(2)
        for name, weight in self.class_weight.items():
            if (position := Labels(classes).position(name)) < 0:
                raise InvalidInput("class_weight", f"{name!r} is not one of the classes {classes}")
            weights[position] = weight
        return weights

    @classmethod
    def predict(cls, arrays: Arrays, details: Json, X: Matrix) -> Arrays:
        scores = cls.scores(arrays, details, X)
        labels = np.array(details["classes"])[(scores > 0).astype(int)]
        return {"predictions": labels, "scores": scores}

    @classmethod
    def assess(
        cls, predicted: Arrays, details: Json, y: NDArray[Any], weights: Floats | None = None
    ) -> dict[str, float]:
        scores = predicted["scores"]
        if y.size != scores.size:
            raise InvalidInput("data.y", "must hold one label for each row")
        found, codes = np.unique(y.ravel(), return_inverse=True)
        known = Labels(details["classes"])
        truth = np.array([known.position(one) for one in found.tolist()])[codes]
        first, last = truth == 0, truth == 1
        right = np.where(scores > 0, last, first)
        shares = (np.ones(len(scores)) if weights is None else weights) / (
            len(scores) if weights is None else weights.sum()
        )
        loss = cls.margin_loss(np.where(last, 1.0, -1.0), shares)
        return {
            "accuracy": float(np.average(right, weights=weights)),
            "loss": loss.value(scores - loss.origin),
        }


def plain_label(label: Any) -> Any:
    whole = isinstance(label, float) and label.is_integer() and abs(label) < 2**53
    return int(label) if whole else label


def factors(source: Source, value: Any, field: str, length: int | None, of: str) -> Floats:
    """One weight of at least zero for each of `length` things; ones by default."""
    if value is None:
        return np.ones(length or 0)
    vector = to_vector(source.numbers(value, field), field, length, of)
    require_finite(vector, field)
    if (vector < 0).any():
        raise InvalidInput(field, f"entry {int(vector.argmin())} is negative; use zero or more")
    return vector
