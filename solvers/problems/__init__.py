"""The registry of problems. Routes, schemas and forms all follow from it."""

from typing import Annotated, get_args

from pydantic import Field, TypeAdapter

from solvers.problems.base import Problem
from solvers.problems.elastic_net import ElasticNet
from solvers.problems.kernel_svm import KernelSvm
from solvers.problems.linear_svm import LinearSvm
from solvers.problems.logistic_regression import LogisticRegression
from solvers.problems.low_rank_least_squares import LowRankLeastSquares
from solvers.problems.quadratic_program import QuadraticProgram
from solvers.problems.robust_pca import RobustPca
from solvers.problems.tv_denoising import TvDenoising

_Registered = (
    ElasticNet
    | LowRankLeastSquares
    | LogisticRegression
    | LinearSvm
    | KernelSvm
    | QuadraticProgram
    | TvDenoising
    | RobustPca
)

AnyProblem = Annotated[_Registered, Field(discriminator="type")]
PROBLEM_ADAPTER: TypeAdapter[Problem] = TypeAdapter(AnyProblem)
PROBLEMS: dict[str, type[Problem]] = {
    get_args(kind.model_fields["type"].annotation)[0]: kind for kind in get_args(_Registered)
}
