"""Elastic net regression, with a choice of losses."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from solvers.algorithms.admm.splitting import Splitting
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Positive
from solvers.inputs.source import Source
from solvers.problems.learning.fields import Penalised
from solvers.problems.learning.losses.base import Loss
from solvers.problems.learning.losses.piecewise import Huber, Quantile
from solvers.problems.learning.losses.smooth import Poisson, Squared
from solvers.problems.learning.problem import Learning
from solvers.problems.learning.regression.lasso import ElasticNetSplitting
from solvers.problems.learning.regression.lasso_path import LassoPath
from solvers.problems.learning.tuning.model import Sweep
from solvers.problems.learning.unwrapped import Unwrapped
from solvers.run.options import Options
from solvers.types import Arrays, Json, Matrix


class ElasticNet(Penalised, Learning):
    """Linear regression with l1 and l2 penalties: lasso, ridge and all between."""

    type: Literal["elastic_net"]
    loss: Literal["squared", "huber", "quantile", "poisson"] = "squared"
    """`huber` and `quantile` resist outliers. `poisson` fits counts, and predicts exp(Xw + b)."""
    delta: Positive = 1.0
    """The residual at which the `huber` loss turns linear."""
    level: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The quantile that the `quantile` loss fits."""

    formula = "½‖Xw + b − y‖² + l1‖w‖₁ + ½ l2‖w‖²"
    example = {
        "data": {
            "X": [[1, 4, 0.5], [2, 3, 0.1], [3, 5, 0.4], [4, 1, 0.2], [5, 2, 0.6], [6, 4, 0.3]],
            "y": [-1.1, 2.0, 2.2, 7.9, 9.1, 8.8],
        },
        "l1": 0.5,
        "l2": 0.1,
    }

    def splitting(self, examples: Examples, source: Source) -> Splitting:
        penalty = self.penalty(source, examples.width)
        if self.loss == "squared":
            return ElasticNetSplitting(self, examples, source, penalty)
        splitting = Unwrapped(self, examples, source, self.loss_of(examples), penalty)
        splitting.details["loss"] = self.loss
        return splitting

    def loss_of(self, examples: Examples) -> Loss:
        rows = examples.y, examples.weights
        match self.loss:
            case "huber":
                return Huber(*rows, self.delta)
            case "quantile":
                return Quantile(*rows, self.level)
        return Poisson(*rows) if self.loss == "poisson" else Squared(*rows)

    @property
    def default_metric(self) -> str:
        return "mse" if self.loss == "squared" else "loss"

    @property
    def sweeps(self) -> bool:
        unbounded = self.coef_lower is None and self.coef_upper is None
        return self.loss == "squared" and self.l1 == "auto" and unbounded

    def sweep(self, splitting: Splitting, options: Options) -> Sweep:
        assert isinstance(splitting, ElasticNetSplitting)
        return LassoPath(splitting, options).fits

    @classmethod
    def predict(cls, arrays: Arrays, details: Json, X: Matrix) -> Arrays:
        answer = super().predict(arrays, details, X)
        counts = details.get("loss") == "poisson"
        return answer | {"predictions": np.exp(answer["scores"])} if counts else answer
