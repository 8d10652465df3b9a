"""The interface of a term's function f(r), with its weight included."""

from abc import ABC, abstractmethod
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from solvers.errors import InvalidInput
from solvers.inputs.fields import Array, Bound, Count, Model, Positive, Text, Weight
from solvers.linalg.groups import Groups
from solvers.types import Floats, Indices

Share = Annotated[float, Field(gt=0, lt=1)]

PROX_OVERHEAD = 2e4
"""What a prox costs in Python alone. Like all costs here, it is a rough judgement, in about a
nanosecond of one core, that only serves the plan's choice of algorithms."""


class Term(Model):
    """weight · function(Ax − b)."""

    function: Literal[
        "sum_squares",
        "l1",
        "linf",
        "l2",
        "huber",
        "quantile",
        "hinge",
        "logistic",
        "nuclear",
        "zero",
        "nonnegative",
        "box",
        "second_order_cone",
        "exponential_cone",
        "power_cone",
        "psd_cone",
    ]
    A: Array | None = None
    """Default: the identity."""
    b: Bound | None = None
    """A number, or one for each row. Default 0."""
    weight: Weight = 1.0
    """A constraint holds whatever its weight."""
    name: Text | None = None
    sizes: list[Count] | None = None
    """Of the groups of `l2` and `second_order_cone`, or the orders of `psd_cone`. Default: one."""
    shape: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    """Of the matrix of `nuclear`, which is laid out by rows."""
    exponents: list[Share] | Share | None = None
    """Of `power_cone`: one for each triple, or one for all."""
    delta: Positive | None = None
    """Of `huber`. Default 1."""
    level: Share | None = None
    """Of `quantile`. Default 0.5."""
    lower: Bound | None = None
    """Of `box`, as is `upper`."""
    upper: Bound | None = None


class Function(ABC):
    """Constructing one checks its fields against the number of rows."""

    fields: ClassVar[tuple[str, ...]] = ()
    """Those that it takes beyond the ones that every term has."""
    constrains: ClassVar[bool] = False
    """Whether it is a constraint: zero on a set, and infinite elsewhere."""
    cost_of_row: ClassVar[float] = 20.0
    """What each row adds to the cost of a prox."""
    groups: Groups | None = None
    """Rows that are tied together, and so must be scaled alike."""

    def __init__(self, term: Term, count: int) -> None:
        self.weight = term.weight

    @abstractmethod
    def value(self, r: Floats) -> float:
        """At an r in the domain."""

    @abstractmethod
    def prox(self, r: Floats, steps: Floats) -> Floats:
        """argmin f(v) + Σ (v − r)²/(2·steps), where the steps of a group are equal."""

    def scaled_prox(self, r: Floats, scales: Floats, step: float) -> Floats:
        """The prox for rows that hold `scales` times the function's argument."""
        return scales * self.prox(r / scales, step / scales**2)

    @abstractmethod
    def multipliers(self, y: Floats) -> Floats:
        """The nearest point in the conjugate's domain."""

    def cost(self, count: int) -> float:
        """About the nanoseconds of a `prox` on so many rows."""
        return PROX_OVERHEAD + self.cost_of_row * count

    def conjugate(self, y: Floats) -> float:
        """At a y in its domain. It is zero for a norm or a cone."""
        return 0.0

    def nearest(self, r: Floats) -> Floats:
        """The nearest point in the function's domain."""
        return r

    def slope(self, direction: Floats) -> float:
        """How fast f grows far out along a direction in the domain."""
        return self.value(direction)

    def tied(self, values: Floats) -> Floats:
        """With each group's largest value in all of its rows."""
        return values if self.groups is None else self.groups.tied(values)


def groups_of(sizes: list[int] | Indices, count: int, field: str = "sizes") -> Groups:
    total = sum(map(int, sizes))
    if total != count:
        raise InvalidInput(field, f"asks for {total} entries, but Ax − b has {count}")
    return Groups(np.asarray(sizes))
