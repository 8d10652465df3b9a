"""The fields that several learning problems have."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_vector
from solvers.inputs.examples import Examples
from solvers.inputs.fields import WHOLE, Array, AutoWeight, ColumnOrArray, Model, Text, Weight
from solvers.inputs.source import Source
from solvers.problems.learning.feature_groups import FeatureGroups, grouped, groups_of
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.named import UNNAMED, Bounds, Factors, by_name
from solvers.types import Floats

DEFAULT_FOLDS = 5
"""As in scikit-learn."""
MOST_FOLDS = 1000
"""A judgement: it allows leave-one-out on small data, where that is worth its cost."""

Metric = Literal[
    "loss", "mse", "mae", "deviance", "log_loss", "accuracy", "balanced_accuracy", "auc"
]

ClassWeight = Annotated[
    Annotated[Literal["balanced"], Tag("<balanced>")] | Annotated[dict[Text, Weight], Tag("<map>")],
    Discriminator(lambda value: "<map>" if isinstance(value, dict) else "<balanced>"),
]


def _form_of_folds(value: Any) -> str:
    if isinstance(value, str):
        return "<column>"
    if isinstance(value, int | float):
        return "<count>"
    return "<each>"


_Folds = Annotated[
    Annotated[int, Field(ge=2, le=MOST_FOLDS), WHOLE, Tag("<count>")]
    | Annotated[Text, Tag("<column>")]
    | Annotated[Array, Tag("<each>")],
    Discriminator(_form_of_folds),
]
_Rows = Annotated[list[Annotated[int, Field(ge=0, le=2**31)]], Field(min_length=1)]


class Split(Model):
    """Rows by their positions, from 0."""

    train: _Rows
    test: _Rows


class CrossValidation(Model):
    """How weights that are `auto` are chosen."""

    folds: _Folds = DEFAULT_FOLDS
    """A count of shuffled folds, each row's fold, or the name of a column that holds it. With
    `ordered`, each of five folds is scored by a fit on the rows before it."""
    groups: ColumnOrArray | None = None
    """A column, or each row's group. The rows of a group stay in one fold."""
    splits: Annotated[list[Split], Field(min_length=1, max_length=MOST_FOLDS)] | None = None
    """In place of `folds`: the rows to fit and to score, for any other scheme."""
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 0
    """Of the shuffle."""
    metric: Metric | None = None
    """Default: the problem's own loss, weighted; for `poisson` and `tweedie`, the deviance."""
    rule: Literal["best", "one_standard_error"] = "best"
    """`one_standard_error` takes the most regularised model that scores that near to the best."""
    count: Annotated[int, Field(ge=2, le=1000), WHOLE] | None = None
    """Values on the path. By default it starts with 12 to 100, and goes on as far as is useful."""


class Traits(NamedTuple):
    """What a search must know of the fields that only some problems have."""

    intercept: bool = True
    distributed: bool = False
    kernel: str | None = None

    @property
    def nonlinear(self) -> bool:
        return self.kernel not in (None, "linear")


class Spreadable(Model):
    intercept: bool = True
    """Fit an intercept, which is not regularised."""
    blocks: Annotated[int, Field(ge=1, le=1024), WHOLE] | None = None
    """Runs of rows to divide the data into. Default: one for each dataset."""
    distributed: bool = False
    """Keep each block on a worker of its own, where there are enough."""

    @property
    def traits(self) -> Traits:
        return Traits(self.intercept, self.distributed)


class Penalised(Spreadable):
    offset: Array | None = None
    """A number for each row, which is added to its score Xw + b."""
    l1: AutoWeight = 1.0
    """Weight of ‖w‖₁, which sets coefficients to zero."""
    l2: AutoWeight = 0.0
    """Weight of ½‖w‖²."""
    penalty_factors: Factors | None = None
    """Multiplies `l1` and `l2`, for each feature or by column name. Zero frees a feature."""
    coef_lower: Bounds | None = None
    """The least that a coefficient may be: a number, one for each feature (null for none), or some
    by column name."""
    coef_upper: Bounds | None = None
    """The most that a coefficient may be."""
    feature_groups: FeatureGroups | None = None
    """Features that enter or leave the model together: a label for each, or `columns` for a table's
    own columns. `l1` then multiplies Σ √(size of g)·‖w_g‖₂ over the groups g."""

    def with_offset(self, examples: Examples, source: Source) -> Examples:
        if self.offset is not None:
            if examples.offset is not None:
                raise InvalidInput("offset", "give this or a column in data, not both")
            given = to_vector(source.numbers(self.offset, "offset"), "offset", None, "rows")
            examples = replace(examples, offset=examples.by_row(given, "offset"))
        if examples.offset is None:
            return examples
        return replace(examples, details=examples.details | {"has_offset": True})

    def penalty(self, source: Source, examples: Examples) -> Penalty:
        given = by_name(self.penalty_factors, examples.details, "penalty_factors")
        each = factors(source, given, "penalty_factors", examples.width, "features")
        separate = self._bounded(number(self.l1) * each, number(self.l2) * each, source, examples)
        if self.feature_groups is None and examples.y.ndim == 1:
            return separate
        classes = len(examples.details.get("classes", ()))
        outputs = classes if classes > 2 else examples.y[0].size
        return grouped(separate, groups_of(self.feature_groups, examples, source), each, outputs)

    def _bounded(self, l1: Floats, l2: Floats, source: Source, examples: Examples) -> Penalty:
        if self.coef_lower is None and self.coef_upper is None:
            return Penalty(l1, l2)

        lower = self._bound("coef_lower", source, examples)
        upper = self._bound("coef_upper", source, examples)
        _require_feasible(lower, upper)
        if np.isinf(lower).all() and np.isinf(upper).all():
            return Penalty(l1, l2)
        return Penalty(l1, l2, lower, upper)

    def _bound(self, field: str, source: Source, examples: Examples) -> Floats:
        given = by_name(getattr(self, field), examples.details, field)
        return source.bound(given, field, examples.width, "features", UNNAMED[field])


def _require_feasible(lower: Floats, upper: Floats) -> None:
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        j = int(crossed.argmax())
        raise InvalidInput(
            "coef_lower",
            f"the bounds cross: for feature {j} (from 0) it is {lower[j]:g}, and coef_upper "
            f"is {upper[j]:g}",
        )


def number(weight: float | str) -> float:
    """A weight's value. One that is still `auto` counts as 1, so that a problem can be checked."""
    return 1.0 if isinstance(weight, str) else weight


def factors(source: Source, value: Any, field: str, length: int | None, of: str) -> Floats:
    """Reads a field of `length` nonnegative multipliers, which are ones by default. `of` says what
    they belong to, such as "rows", for the message about a wrong length."""
    if value is None:
        return np.ones(length or 0)
    vector = to_vector(source.numbers(value, field), field, length, of)
    require_finite(vector, field)
    if (vector < 0).any():
        raise InvalidInput(field, f"entry {int(vector.argmin())} is negative; use zero or more")
    return vector
