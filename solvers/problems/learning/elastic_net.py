"""Elastic net regression, with a choice of losses."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.inputs.fields import AutoPositive
from solvers.inputs.source import Source
from solvers.problems.learning.cross_validation.tunable import PathSolver
from solvers.problems.learning.fields import Penalised, number
from solvers.problems.learning.huber_threshold import WithThreshold
from solvers.problems.learning.model.linear import LinearModel
from solvers.problems.learning.model.losses.base import Loss
from solvers.problems.learning.model.losses.log_link import Gamma, Poisson, Tweedie
from solvers.problems.learning.model.losses.piecewise import Huber, Quantile
from solvers.problems.learning.model.losses.smooth import Squared
from solvers.problems.learning.plan.any_loss import AnyLossInstance
from solvers.problems.learning.plan.least_squares import ElasticNetInstance
from solvers.problems.learning.plan.linear import Placement
from solvers.problems.learning.problem import Learning
from solvers.run.options import Options
from solvers.run.task import Instance, Task
from solvers.types import Arrays, Floats, Json

_LOG_LINKED = "poisson", "tweedie"


class ElasticNet(Penalised, Learning):
    """Linear regression with l1 and l2 regularisers: lasso, ridge and all between. With several
    targets, a feature leaves all of them at once."""

    type: Literal["elastic_net"]
    loss: Literal["squared", "huber", "quantile", "poisson", "tweedie"] = "squared"
    """`huber` and `quantile` resist outliers. `poisson` fits counts and `tweedie` amounts, and both
    predict exp(Xw + b)."""
    delta: AutoPositive = 1.0
    """The residual at which the `huber` loss turns linear. `auto` takes it from the data."""
    level: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The quantile that the `quantile` loss fits."""
    power: Annotated[float, Field(gt=1, le=2)] = 1.5
    """Of the `tweedie` loss: the variance goes as the mean to this power. 2 is the gamma loss."""

    several_targets = True
    formula = "½‖Xw + b − y‖² + l1‖w‖₁ + ½ l2‖w‖²"
    example = {
        "data": {
            "X": [[1, 4, 0.5], [2, 3, 0.1], [3, 5, 0.4], [4, 1, 0.2], [5, 2, 0.6], [6, 4, 0.3]],
            "y": [-1.1, 2.0, 2.2, 7.9, 9.1, 8.8],
        },
        "l1": 0.5,
        "l2": 0.1,
    }

    @property
    def _chooses_delta(self) -> bool:
        return self.loss == "huber" and self.delta == "auto"

    @property
    def chooses(self) -> bool:
        return super().chooses or self._chooses_delta

    def task(self, rows: Examples, source: Source) -> Task:
        if rows.y.ndim > 1 and (self.loss != "squared" or rows.offset is not None):
            raise InvalidInput(
                "data.y",
                f"has {rows.y.shape[1]} columns, but several targets need the squared loss and no "
                "offset; fit them one at a time",
            )
        if self._chooses_delta:
            return WithThreshold(self, rows.held(), source)
        return super().task(rows, source)

    def instance(self, examples: Examples, source: Source) -> Instance:
        penalty = self.penalty(source, examples)
        placement = Placement(source, self.blocks, self.distributed)
        if self.loss == "squared":
            examples = _less_offset(examples)
        loss = self.loss_of(examples)
        model = LinearModel(examples, loss, penalty, self.intercept, self.standardize)
        if self.loss == "squared":
            return ElasticNetInstance(model, placement)
        instance = AnyLossInstance(model, placement)
        instance.details["loss"] = self.loss
        return instance

    def loss_of(self, examples: Examples) -> Loss:
        if self.loss not in _LOG_LINKED:
            examples = _less_offset(examples)
        y, weights, offset = examples.y, examples.weights, examples.offset
        match self.loss:
            case "squared":
                return Squared(y, weights)
            case "huber":
                return Huber(y, weights, number(self.delta))
            case "quantile":
                return Quantile(y, weights, self.level)
            case "poisson":
                return Poisson(y, weights, offset)
            case "tweedie":
                if self.power == 2:
                    return Gamma(y, weights, offset)
                return Tweedie(y, weights, offset, self.power)

    @property
    def default_metric(self) -> str:
        if self.loss in _LOG_LINKED:
            return "deviance"
        return "mse" if self.loss == "squared" else "loss"

    def can_learn(self, y: Floats) -> bool:
        return self.loss not in _LOG_LINKED or bool(y.any())

    def has_path_solver(self, examples: Examples) -> bool:
        unbounded = self.coef_lower is None and self.coef_upper is None
        ungrouped = self.feature_groups is None and examples.y.ndim == 1
        return self.loss == "squared" and self.l1 == "auto" and unbounded and ungrouped

    def path_solver(self, instance: Instance, options: Options) -> PathSolver:
        assert isinstance(instance, ElasticNetInstance)
        return instance.lasso_path(options).fits

    @classmethod
    def decided(cls, scores: Floats, details: Json) -> Arrays:
        linked = details.get("loss") in _LOG_LINKED
        return {"predictions": np.exp(scores) if linked else scores, "scores": scores}


def _less_offset(examples: Examples) -> Examples:
    """For a loss of the residual, an offset is part of the target."""
    if examples.offset is None:
        return examples
    return replace(examples, y=examples.y - examples.offset, offset=None)
