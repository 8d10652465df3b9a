"""What a search needs of the problem that it tunes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from solvers.inputs.examples import Examples
from solvers.inputs.fields import Data
from solvers.inputs.source import Source
from solvers.problems.learning.fields import CrossValidation, Traits
from solvers.problems.learning.model.losses.base import Loss
from solvers.problems.learning.model.penalties import Penalty
from solvers.run.options import Options
from solvers.run.task import Instance
from solvers.types import Arrays, Floats, Json, Matrix


class Fits(NamedTuple):
    """Linear models at consecutive points of a regularisation path, which is the last axis."""

    coef: Floats
    intercept: Floats
    objectives: Floats
    gaps: Floats
    """The certified relative duality gaps."""

    def between(self, start: int, stop: int) -> "Fits":
        return Fits(*(array[..., start:stop] for array in self))


PathSolver = Callable[[Floats], Iterator[Fits]]
"""Follows a regularisation path through these values of the first weight, and yields the fits in
order, several at a time. It may stop early. A later call goes on from where the last one ended."""


class Tunable(Protocol):
    """The part of `Learning` that a search uses. Each member is documented there.

    It is a protocol because `Learning` builds the search, and imports run one way.
    """

    data: Data
    cv: CrossValidation | None
    standardize: bool
    classifies: ClassVar[bool]

    @property
    def automatic(self) -> list[str]: ...

    @property
    def traits(self) -> Traits: ...

    @property
    def default_metric(self) -> str: ...

    def has_path_solver(self, examples: Examples) -> bool: ...

    def path_solver(self, instance: Instance, options: Options) -> PathSolver: ...

    def examples(self, rows: Examples) -> Examples: ...

    def instance(self, examples: Examples, source: Source) -> Instance: ...

    def loss_of(self, examples: Examples) -> Loss: ...

    def mean_loss(self, predicted: Arrays, held: Examples) -> float: ...

    def least_loss(self, held: Examples) -> float: ...

    def penalty(self, source: Source, examples: Examples) -> Penalty: ...

    def can_learn(self, y: Floats) -> bool: ...

    def both_sides(self, scores: Floats) -> Floats: ...

    def completed(self, details: Json, X: Matrix) -> Matrix: ...

    def predict(
        self, arrays: Arrays, details: Json, X: Matrix, offset: Floats | None
    ) -> Arrays: ...

    def model_copy(self, *, update: Mapping[str, Any]) -> Self: ...
