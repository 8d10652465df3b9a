"""What a quadratic and a composite program's requests share: changed fields, and relaxed files."""

from typing import Any, TypeVar

from solvers.errors import InvalidInput, explained
from solvers.inputs.fields import Model
from solvers.types import Json

M = TypeVar("M", bound=Model)


def checked_field(model: type[M], required: Json, field: str, value: Any) -> Any:
    """The value as that field of the model would hold it."""
    with explained():
        return getattr(model.model_validate(required | {field: value}), field)


def relaxation_warnings(given: Json, relax_integers: bool) -> list[str]:
    """Refuses a file that has integer variables, unless its relaxation is asked for."""
    integers = given.get("integers")
    if not integers:
        return []
    if not relax_integers:
        raise InvalidInput(
            "model",
            f"has {integers}, but only continuous problems are convex. Set relax_integers to "
            "solve the relaxation",
        )
    return [
        f"This is the continuous relaxation of a model with {integers}. Their values need not be "
        "whole, and the objective is only a bound on the model's own."
    ]
