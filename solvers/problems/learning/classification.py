"""What the three classifiers share: labels, class weights and predictions.

A model's classes are its distinct labels in sorted order. A row's *code* is its label's index among
them, and is the target that the solvers see.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.inputs.labels import EXACT_INTEGERS, Labels, is_long_integer
from solvers.problems.learning.fields import ClassWeight
from solvers.problems.learning.model.losses.base import Loss
from solvers.problems.learning.model.losses.piecewise import Hinge
from solvers.problems.learning.problem import Learning
from solvers.types import Arrays, Floats, Indices, Json

# These are judgements, which catch a quantity that was given to a classifier by mistake.
_MOST_CLASSES = 256
_PLAUSIBLE_CLASSES = 20
"""So many whole or text labels pass, however few rows each has. More need two rows on average."""

_QUOTED_CLASSES, _QUOTED_CHARACTERS = 5, 200
"""How much of the list of classes a message quotes."""

TWO_CLASSES = {
    "X": [[0.2, 1.1], [1.0, 2.3], [1.4, 0.9], [2.6, 2.2], [2.1, 1.9], [3.0, 0.4], [3.3, 2.8]],
    "y": ["no", "no", "no", "no", "yes", "yes", "yes"],
}


class Classification(Learning):
    class_weight: ClassWeight | None = None
    """A weight for each label, or `balanced` to give every class the same total."""

    classifies = True
    own_metric = "loss"

    def encoded(self, examples: Examples) -> Examples:
        """With codes as the targets, and with the class weights in the rows' weights."""
        distinct, codes = _coded(examples.y)
        classes = [plain_label(label) for label in distinct[:_MOST_CLASSES].tolist()]
        # A fold's rows come with the classes of all rows, which have been checked already.
        all_classes = examples.details.get("classes")
        if all_classes is None:
            _require_classes(distinct, classes, examples.count)
            all_classes = classes

        weights = examples.weights
        if self.class_weight is not None:
            if weights is None:
                weights = np.ones(examples.count)
            totals = np.bincount(codes, weights)
            each = self._class_weights(classes, all_classes, totals, examples.held_out)
            weights = weights * each[codes]
        if weights is not None and not (np.bincount(codes, weights) > 0).all():
            raise InvalidInput("sample_weight", "one class has no weight, and each needs some")
        details = examples.details | {"classes": classes}
        return replace(examples, y=codes.astype(float), weights=weights, details=details)

    def _class_weights(
        self, classes: list[Any], all_classes: list[Any], totals: NDArray[Any], is_fold: bool
    ) -> Floats:
        """The weight of each of `classes`, whose rows have these total weights.

        A study's fold may lack a class that is named. The names were checked on all of the rows.
        """
        if not isinstance(self.class_weight, dict):  # It is "balanced".
            return np.asarray(totals.sum() / (len(classes) * totals))
        labels = Labels(all_classes)
        weights = np.ones(len(all_classes))
        for name, weight in self.class_weight.items():
            position = labels.position(name)
            if position >= 0:
                weights[position] = weight
            elif not is_fold:
                raise InvalidInput(
                    "class_weight", f"{name!r} is not one of the classes {all_classes}"
                )
        return weights[[all_classes.index(label) for label in classes]]

    def can_learn(self, y: Floats) -> bool:
        return bool(y.min() < y.max())

    def loss_of(self, examples: Examples) -> Loss:
        return Hinge(two_sided(examples, 1).y, examples.weights)

    @classmethod
    def decided(cls, scores: Floats, details: Json) -> Arrays:
        codes = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        classes = details["classes"]
        # NumPy would round long integers, or fail to hold them, so they stay Python's own.
        dtype = object if any(map(is_long_integer, classes)) else None
        labels = np.array(classes, dtype=dtype)
        return {
            "predictions": labels[codes],
            "scores": scores,
            "_codes": codes,
        }

    @classmethod
    def margin_loss(cls, predicted: Arrays, truth: Floats, shares: Floats) -> float:
        """The mean loss of rows whose codes are `truth`, and whose weights `shares` sum to 1.

        This is the hinge loss, summed over the classes, each against the rest.
        """
        scores = predicted["scores"].reshape(len(truth), -1)
        columns = scores.shape[1]
        positive_codes = np.arange(columns) if columns > 1 else np.array([1])
        sides = np.where(truth[:, None] == positive_codes, 1.0, -1.0)
        return hinge_loss(sides, scores, shares)

    def mean_loss(self, predicted: Arrays, held: Examples) -> float:
        weights = np.ones(held.count) if held.weights is None else held.weights
        return self.margin_loss(predicted, held.y, weights / weights.sum())

    @classmethod
    def assess(
        cls, predicted: Arrays, details: Json, y: NDArray[Any], weights: Floats | None = None
    ) -> dict[str, float]:
        if y.size != len(predicted["scores"]):
            raise InvalidInput("data.y", "must hold one label for each row")
        truth = places(y, details)
        accuracy = float(np.average(predicted["_codes"] == truth, weights=weights))
        if weights is None:
            weights = np.ones(len(truth))
        # An unknown label is always misclassified. The loss counts it as the first class.
        loss = cls.margin_loss(predicted, np.maximum(truth, 0), weights / weights.sum())
        return {"accuracy": accuracy, "loss": loss}

    def targets(self, examples: Examples, details: Json) -> Examples:
        return replace(examples, y=places(examples.y, details), details=details)


def hinge_loss(sides: Floats, scores: Floats, weights: Floats) -> float:
    """The weighted hinge loss of several binary classifiers, summed over them and over the rows.

    `sides` and `scores` are rows × classifiers. A side is ±1, or 0 where a row takes no part.
    """
    loss = Hinge(sides.ravel(), np.repeat(weights, sides.shape[1]))
    return abs(loss.value(scores.ravel() - loss.origin))  # No result should show a loss of −0.0.


def _require_classes(distinct: NDArray[Any], classes: list[Any], rows: int) -> None:
    """`classes` are the first of the `distinct` labels, as plain values."""
    count = len(distinct)
    quoted = str(classes[:_QUOTED_CLASSES])[:_QUOTED_CHARACTERS]
    if count < 2:
        raise InvalidInput(
            "data.y",
            f"a classifier needs two classes or more, but the target has one class: {quoted}",
        )
    if _looks_continuous(classes, count, rows):
        if count > _QUOTED_CLASSES:
            quoted += " and more"
        raise InvalidInput(
            "data.y",
            f"the target looks continuous, with too many classes, {count}: {quoted}. Use "
            "elastic_net for a quantity, or group the labels",
        )


def _looks_continuous(classes: list[Any], count: int, rows: int) -> bool:
    if count > _MOST_CLASSES:
        return True
    has_fractions = any(isinstance(label, float) for label in classes)
    plausible = 2 if has_fractions else _PLAUSIBLE_CLASSES
    return count > plausible and rows < 2 * count


def _coded(labels: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The sorted classes, and each label's code."""
    distinct = np.sort(labels)
    distinct = distinct[np.append(True, distinct[1:] != distinct[:-1])]
    return distinct, distinct.searchsorted(labels)


def places(labels: NDArray[Any], details: Json) -> Floats:
    """Each label's code in a fitted model, or −1 for one that is not among its classes."""
    found, codes = np.unique(labels.ravel(), return_inverse=True)
    known = Labels(details["classes"])
    return np.array([float(known.position(one)) for one in found.tolist()])[codes]


def two_sided(examples: Examples, positive: int) -> Examples:
    """With targets of 1 for the class whose code is `positive`, and −1 for the others."""
    return replace(examples, y=np.where(examples.y == positive, 1.0, -1.0))


def plain_label(label: Any) -> Any:
    """A whole number as an int, so that a class is reported as 1 and not as 1.0."""
    whole = isinstance(label, float) and label.is_integer() and abs(label) < EXACT_INTEGERS
    return int(label) if whole else label
