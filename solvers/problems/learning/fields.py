"""The fields that several learning problems have."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, Protocol

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_vector
from solvers.inputs.examples import Examples
from solvers.inputs.fields import WHOLE, Array, AutoWeight, Model, Text, Weight
from solvers.inputs.source import Source
from solvers.problems.learning.named import Bounds, Factors, by_name
from solvers.problems.learning.penalties import Penalty
from solvers.types import Floats

Metric = Literal["loss", "mse", "mae", "log_loss", "accuracy", "balanced_accuracy", "auc"]

ClassWeight = Annotated[
    Annotated[Literal["balanced"], Tag("<balanced>")] | Annotated[dict[Text, Weight], Tag("<map>")],
    Discriminator(lambda value: "<map>" if isinstance(value, dict) else "<balanced>"),
]
_Folds = Annotated[
    Annotated[int, Field(ge=2, le=1000), WHOLE, Tag("<count>")]
    | Annotated[Text, Tag("<column>")]
    | Annotated[Array, Tag("<each>")],
    Discriminator(
        lambda value: (
            "<column>"
            if isinstance(value, str)
            else "<count>"
            if isinstance(value, int | float)
            else "<each>"
        )
    ),
]


class CrossValidation(Model):
    """How weights that are `auto` are chosen."""

    folds: _Folds = 5
    """A count of shuffled folds, or each row's fold, or the name of a column that holds it."""
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 0
    """Of the shuffle."""
    metric: Metric | None = None
    """Default: the problem's own loss, weighted."""
    rule: Literal["best", "one_standard_error"] = "best"
    """`one_standard_error` takes the strongest penalty that scores that near to the best."""
    count: Annotated[int, Field(ge=2, le=1000), WHOLE] | None = None
    """Values on the path. Default 100 where a path is cheap, and otherwise 12 to 25."""


class Traits(NamedTuple):
    """What a search must know of the fields that only some problems have."""

    intercept: bool = True
    distributed: bool = False
    penalty_factors: Any = None
    kernel: str | None = None


class Linear(Protocol):
    @property
    def intercept(self) -> bool: ...

    @property
    def standardize(self) -> bool: ...

    @property
    def blocks(self) -> int | None: ...

    @property
    def distributed(self) -> bool: ...


class Spreadable(Model):
    intercept: bool = True
    """Fit an unpenalised intercept."""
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
    """Multiplies both penalties, for each feature or by column name. Zero frees a feature."""
    coef_lower: Bounds | None = None
    """The least that a coefficient may be: a number, one for each feature (null for none), or some
    by column name."""
    coef_upper: Bounds | None = None
    """The most that a coefficient may be."""

    @property
    def traits(self) -> Traits:
        return Traits(self.intercept, self.distributed, self.penalty_factors)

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
        def given(field: str, others: float) -> Any:
            return by_name(getattr(self, field), examples.details, field, others)

        width = examples.width
        each = factors(source, given("penalty_factors", 1), "penalty_factors", width, "features")
        l1, l2 = number(self.l1) * each, number(self.l2) * each
        if self.coef_lower is None and self.coef_upper is None:
            return Penalty(l1, l2)
        lower, upper = (
            source.bound(given(field, none), field, width, "features", none)
            for field, none in (("coef_lower", -np.inf), ("coef_upper", np.inf))
        )
        if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            j = int(crossed.argmax())
            raise InvalidInput(
                "coef_lower",
                f"the bounds cross: for feature {j} (from 0) it is {lower[j]:g}, and coef_upper "
                f"is {upper[j]:g}",
            )
        bounds = [lower, upper] if np.isfinite([lower, upper]).any() else []
        return Penalty(l1, l2, *bounds)


def number(weight: float | str) -> float:
    """A weight, which stands at 1 until a search has chosen it."""
    return 1.0 if isinstance(weight, str) else weight


def factors(source: Source, value: Any, field: str, length: int | None, of: str) -> Floats:
    """One weight of at least zero for each of `length` things; ones by default."""
    if value is None:
        return np.ones(length or 0)
    vector = to_vector(source.numbers(value, field), field, length, of)
    require_finite(vector, field)
    if (vector < 0).any():
        raise InvalidInput(field, f"entry {int(vector.argmin())} is negative; use zero or more")
    return vector
