"""Turn a function that returns a `Splitting` into a type of problem that a server can offer."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import create_model
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, require_matrix, to_dense
from solvers.inputs.fields import WHOLE, Array
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.own.model import Splitting
from solvers.problems.own.plan import OwnInstance
from solvers.types import Json, Matrix

F = TypeVar("F", bound=Callable[..., Splitting])
Storage = Literal["dense", "sparse"]

_MARK = "_aradmm_plugin"
_TYPE_NAME = re.compile("[a-z][a-z0-9_]{0,63}")
"""A type's name goes into URLs, file names and the labels of metrics."""


@dataclass(frozen=True)
class _Description:
    example: Json
    formula: str


def plugin(*, example: Json, formula: str = "h(u) + g(v), with Au + Bv = b") -> Callable[[F], F]:
    """Marks a function that returns a `Splitting` as a problem for a server's setting `plugins`.

    Its name is the problem's `type`, its docstring the description, and its annotated parameters
    the fields. `example` has the fields of a small instance. The function itself is unchanged.
    """

    def mark(function: F) -> F:
        setattr(function, _MARK, _Description(example, formula))
        return function

    return mark


class PluginProblem(Problem):
    function: ClassVar[Callable[..., Splitting]]
    array_fields: ClassVar[Mapping[str, Storage]]

    def build(self, source: Source) -> OwnInstance:
        arguments = {name: value for name, value in self if name != "type"}
        for name, storage in self.array_fields.items():
            if arguments[name] is not None:
                arguments[name] = _stored_as(storage, source.numbers(arguments[name], name), name)
        try:
            splitting = type(self).function(**arguments)
        except (InvalidInput, MemoryError):
            raise
        except ValueError as error:
            raise InvalidInput("problem", str(error)) from error
        except Exception as error:  # Its text was not written for callers, and may name a path.
            reason = f"{self.type} could not be set up from these fields ({type(error).__name__})"
            raise InvalidInput("problem", reason) from error
        if not isinstance(splitting, Splitting):
            raise TypeError(f"{self.type} must return an aradmm.Splitting, not {splitting!r:.60}")
        return OwnInstance(splitting)


def _stored_as(storage: Storage, numbers: Matrix, field: str) -> Matrix:
    require_finite(numbers, field)
    if storage == "dense":
        return to_dense(numbers, field)
    require_matrix(numbers, field)
    return sparse.csr_array(numbers)


def problems_in(namespace: Mapping[str, Any]) -> list[type[Problem]]:
    """One for each marked function. A TypeError says what is wrong with one."""
    functions = (value for value in namespace.values() if inspect.isfunction(value))
    return [_problem_of(one) for one in dict.fromkeys(functions) if hasattr(one, _MARK)]


def _problem_of(function: Callable[..., Splitting]) -> type[Problem]:
    name = function.__name__
    if not _TYPE_NAME.fullmatch(name):
        raise TypeError(f"the name {name} must have only small letters, digits and underscores")
    type_field: Any = Literal[name]
    fields: dict[str, Any] = {"type": (type_field, ...)}
    array_fields = {}
    for parameter in inspect.signature(function, eval_str=True).parameters.values():
        _require_usable(name, parameter)
        default = ... if parameter.default is parameter.empty else parameter.default
        fields[parameter.name] = _field_type(parameter.annotation), default
        if storage := _storage(parameter.annotation):
            array_fields[parameter.name] = storage

    problem = create_model(
        name.title().replace("_", ""),
        __base__=PluginProblem,
        __doc__=inspect.getdoc(function) or name.replace("_", " ").capitalize(),
        **fields,
    )
    description: _Description = getattr(function, _MARK)
    problem.formula = description.formula
    problem.example = description.example
    problem.function = function
    problem.array_fields = array_fields
    return problem


def _require_usable(function_name: str, parameter: inspect.Parameter) -> None:
    where = f"the parameter {parameter.name} of {function_name}"
    if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
        raise TypeError(f"{where} must be one that can be passed by name")
    if parameter.annotation is parameter.empty:
        raise TypeError(f"{where} needs an annotation, such as numpy.ndarray or float")
    taken = ("type", "build", *PluginProblem.__class_vars__)
    if parameter.name in taken or parameter.name.startswith("_"):
        raise TypeError(f"{where} has a name that a field cannot have")


def _field_type(annotation: Any) -> Any:
    """The same annotation, but that an array may come in any of the forms of a request."""
    if get_origin(annotation) is Annotated:
        inner, *constraints = get_args(annotation)
        if inner is int:  # pydantic puts constraints in the schema only if they come first.
            return Annotated[int, *constraints, WHOLE]
        return Annotated[_field_type(inner), *constraints]
    if _storage(annotation):
        return Array | None if NoneType in get_args(annotation) else Array
    return Annotated[int, WHOLE] if annotation is int else annotation


def _storage(annotation: Any) -> Storage | None:
    """How a parameter takes an array, or None if it takes something else."""
    origin = get_origin(annotation)
    if origin in (Annotated, Union, UnionType):
        return next(filter(None, map(_storage, get_args(annotation))), None)
    kind = origin or annotation
    kind = get_origin(getattr(kind, "__value__", None)) or kind  # NDArray may be a type alias.
    if kind is np.ndarray:
        return "dense"
    return "sparse" if kind in (sparse.sparray, sparse.csr_array) else None
