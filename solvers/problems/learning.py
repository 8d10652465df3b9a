"""What the five learning problems share: data, weights, labels and predictions."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Discriminator, Tag

from solvers.arrays import require_finite, to_dense, to_numbers, to_vector
from solvers.errors import InvalidInput
from solvers.examples import ALL, Examples
from solvers.fields import Array, Data, Text, Weight
from solvers.linalg.collinear import Collinear
from solvers.linalg.design import Design, reciprocal_root, without_offsets
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.problems.base import Problem
from solvers.source import Source
from solvers.splitting import Splitting
from solvers.types import Arrays, Floats, Json, Matrix

ClassWeight = Annotated[
    Annotated[Literal["balanced"], Tag("<balanced>")] | Annotated[dict[Text, Weight], Tag("<map>")],
    Discriminator(lambda value: "<map>" if isinstance(value, dict) else "<balanced>"),
]

_UNDETERMINED = (
    "Some features with little or no penalty are barely determined, as when columns are near "
    "copies. This can prevent a certificate. Add a penalty, or drop such columns."
)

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
        """All rows, with numeric targets (±1 for classes) and their combined weights."""
        examples = source.examples(self.data)
        if self.sample_weight is not None:
            if examples.weights is not None:
                raise InvalidInput("sample_weight", "give this or data.weight, not both")
            given = factors(source, self.sample_weight, "sample_weight", examples.count, "rows")
            examples = replace(examples, weights=given)
        y = examples.y
        if not self.several_targets and y.ndim == 2:
            if y.shape[1] > 1:
                raise InvalidInput("data.y", f"has {y.shape[1]} columns, but this fits one target")
            examples = replace(examples, y=y[:, 0])
        examples = self._encode(source.training_rows(examples))
        weights = examples.weights
        if weights is not None and not ((weights >= 0).all() and weights.any()):
            raise InvalidInput("sample_weight", "weights must be zero or more, and not all zero")
        return examples

    def _encode(self, examples: Examples) -> Examples:
        if examples.y.dtype.kind == "U":
            raise InvalidInput(
                "data.y",
                f"the target holds text, such as {examples.y.flat[0]!s:.40}; use a classifier",
            )
        y = to_dense(to_numbers(examples.y, "data.y"), "data.y")
        require_finite(y, "data.y")
        return replace(examples, y=y)

    @classmethod
    def scores(cls, arrays: Arrays, details: Json, X: Matrix) -> Floats:
        return np.asarray(X @ arrays["coef"] + arrays["intercept"])

    @classmethod
    def predict(cls, arrays: Arrays, details: Json, X: Matrix) -> Arrays:
        scores = cls.scores(arrays, details, X)
        return {"predictions": scores, "scores": scores}

    @classmethod
    def assess(cls, predictions: NDArray[Any], y: NDArray[Any]) -> dict[str, float]:
        if y.dtype.kind == "U" or y.size != predictions.size:
            raise InvalidInput("data.y", "must hold one number for each prediction")
        errors = predictions - y.reshape(predictions.shape)
        require_finite(errors, "data.y")
        return {"rmse": float(np.sqrt(np.mean(errors**2)))}


class Classification(Learning):
    class_weight: ClassWeight | None = None
    """A weight for each label, or `balanced` to give both classes the same total."""

    def _encode(self, examples: Examples) -> Examples:
        if examples.y.dtype.kind != "U":
            require_finite(to_numbers(examples.y, "data.y"), "data.y")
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
            found = [same_label(name, label) for label in classes]
            if not any(found):
                raise InvalidInput("class_weight", f"{name!r} is not one of the classes {classes}")
            weights[found.index(True)] = weight
        return weights

    @classmethod
    def predict(cls, arrays: Arrays, details: Json, X: Matrix) -> Arrays:
        scores = cls.scores(arrays, details, X)
        labels = np.array(details["classes"])[(scores > 0).astype(int)]
        return {"predictions": labels, "scores": scores}

    @classmethod
    def assess(cls, predictions: NDArray[Any], y: NDArray[Any]) -> dict[str, float]:
        if y.size != predictions.size:
            raise InvalidInput("data.y", "must hold one label for each row")
        right = 0
        for label in np.unique(predictions):
            found, counts = np.unique(y.ravel()[predictions == label], return_counts=True)
            right += int(counts[[same_label(one, label.item()) for one in found.tolist()]].sum())
        return {"accuracy": right / y.size}


def plain_label(label: Any) -> Any:
    whole = isinstance(label, float) and label.is_integer() and abs(label) < 2**53
    return int(label) if whole else label


def same_label(one: Any, other: Any) -> bool:
    """Allows for a number or a boolean that arrives as text, as a JSON key does."""
    if isinstance(one, str) == isinstance(other, str):
        return bool(one == other)
    try:
        return float(one) == float(other)
    except ValueError:
        return str(one).lower() == str(other).lower()


def factors(source: Source, value: Any, field: str, length: int, of: str) -> Floats:
    """One weight of at least zero for each of `length` things; ones by default."""
    if value is None:
        return np.ones(length)
    vector = to_vector(source.numbers(value, field), field, length, of)
    require_finite(vector, field)
    if (vector < 0).any():
        raise InvalidInput(field, f"entry {int(vector.argmin())} is negative; use zero or more")
    return vector


class LinearModel(Splitting):
    """A model Xw + b. The loop sees centred, scaled features; answers are in the data's units."""

    def __init__(self, examples: Examples, intercept: bool, standardize: bool) -> None:
        super().__init__()
        self.examples, self.intercept, self.standardize = examples, intercept, standardize
        self.warnings += examples.warnings
        self.details = examples.details | {"features": examples.width}
        self.mean, self.scale = np.zeros(examples.width), np.ones(examples.width)

    def memory(self) -> int:
        examples = self.examples
        side = min(examples.count, examples.width)
        if examples.nonzeros is not None:
            side = min(side, LARGEST_SPARSE_GRAM)
        vectors = 40 * self.size + 10 * (examples.y.size + examples.width)
        return 3 * examples.nbytes + 8 * (4 * side**2 + vectors)

    def load_design(self, weights: Floats | None) -> Design:
        """The features as the problem states them: standardised if asked, and centred."""
        X, offset = self.examples.take(ALL), np.zeros(self.examples.width)
        if self.intercept:
            X, offset = without_offsets(X)
        design = Design.of(X, weights)
        if self.standardize:
            spread = Design.of(X, self.examples.weights).centred()
            design = design.scaled(unit_variance(spread.squares(), float(spread.weights.sum())))
        if self.intercept:
            design = design.centred()
        self.mean, self.scale = offset + design.mean, design.scale
        return design

    def charge(self, system: Collinear, excused: Floats, objective: float) -> float:
        """What a bound owes for the `excused` part of a gradient; warns if that is much."""
        gain = system.gain(excused)
        if objective > self.objective_floor and gain > 1e-6 * objective:
            self.warn(_UNDETERMINED)
        return gain

    def answer(self, w: Floats, centred_intercept: float | Floats) -> Arrays:
        coef = (w.T * self.scale).T + 0.0  # adding zero turns −0 into 0
        intercept = centred_intercept - np.einsum("i,i...", self.mean, coef)
        return {"coef": coef, "intercept": np.asarray(intercept)}

    def internal(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """The inverse of `answer`."""
        coef = arrays["coef"]
        w = np.divide(coef.T, self.scale, out=np.zeros(coef.T.shape), where=self.scale > 0).T
        return w, np.asarray(arrays["intercept"] + self.mean @ coef)


def unit_variance(squares: Floats, total_weight: float) -> Floats:
    """Factors that give columns variance 1, and leave constant ones as they are."""
    return np.where(squares > 0, reciprocal_root(squares / total_weight), 1.0)
