"""The registry of problems. Routes, schemas and forms all follow from it."""

from functools import cache
from typing import Annotated, Any, Union, get_args

from pydantic import Field, GetJsonSchemaHandler, GetPydanticSchema, TypeAdapter
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from solvers.problems.base import Problem
from solvers.problems.imaging.denoising.problem import TvDenoising
from solvers.problems.imaging.robust_pca.problem import RobustPca
from solvers.problems.imaging.tv_restoration import TvRestoration
from solvers.problems.learning.elastic_net import ElasticNet
from solvers.problems.learning.kernel_svm import KernelSvm
from solvers.problems.learning.linear_svm import LinearSvm
from solvers.problems.learning.logistic_regression import LogisticRegression
from solvers.problems.learning.low_rank import LowRankLeastSquares
from solvers.problems.programs.composite import Composite
from solvers.problems.programs.quadratic import QuadraticProgram

_BUILT_IN = (
    ElasticNet,
    LowRankLeastSquares,
    LogisticRegression,
    LinearSvm,
    KernelSvm,
    QuadraticProgram,
    Composite,
    TvDenoising,
    TvRestoration,
    RobustPca,
)


def _type_name(problem: type[Problem]) -> str:
    """The one value that its field `type` allows."""
    (name,) = get_args(problem.model_fields["type"].annotation)
    return str(name)


PROBLEMS: dict[str, type[Problem]] = {_type_name(kind): kind for kind in _BUILT_IN}
"""A server adds those of its plug-ins at its start."""


def register(problem: type[Problem]) -> str:
    """Returns its type's name."""
    name = _type_name(problem)
    if name in PROBLEMS:
        raise TypeError(f"there is a problem named {name} already")
    PROBLEMS[name] = problem
    _adapter.cache_clear()
    return name


@cache
def _adapter() -> TypeAdapter[Problem]:
    members: Any = tuple(PROBLEMS.values())
    return TypeAdapter(Annotated[Union[members], Field(discriminator="type")])  # noqa: UP007


def parse_problem(fields: Any) -> Problem:
    """Raises pydantic's `ValidationError`."""
    return _adapter().validate_python(fields)


def _validator(*_: object) -> CoreSchema:
    return core_schema.no_info_plain_validator_function(parse_problem)


def _json_schema(_: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
    return handler(_adapter().core_schema)


AnyProblem = Annotated[Problem, GetPydanticSchema(_validator, _json_schema)]
"""For a model's field. It looks at the registry when it is used, and so knows later plug-ins."""
PROBLEM_ADAPTER: TypeAdapter[Problem] = TypeAdapter(AnyProblem)
