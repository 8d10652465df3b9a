"""The workspace of a linear model whose loss has no specialised one."""

import numpy as np

from solvers.linalg.design import reciprocal_root
from solvers.problems.learning.model.features import Features
from solvers.problems.learning.model.linear import LinearModel
from solvers.problems.learning.model.losses.piecewise import Piecewise
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.workspace.base import load_columns
from solvers.problems.learning.workspace.objective import Objective, ObjectiveWorkspace
from solvers.run.task import Memo
from solvers.types import Floats

_PERFECT_FIT = 1e-9
"""An objective below this share of the loss with no features counts as zero. Such a loss may have
no least value, and a relative gap would then never close. The share is a judgement."""
_CANCELLATION = 1e-6
"""An objective below this share of the terms that cancel in the loss has only ten digits left."""


class AnyLossWorkspace(ObjectiveWorkspace):
    def __init__(
        self, model: LinearModel[Penalty], features: Features, memo: Memo, best_constant: Floats
    ) -> None:
        """`best_constant` is the score of the best model that has only an intercept."""
        columns = load_columns(model, features, model.examples.weights, memo)
        super().__init__(model, features, columns.standardisation, columns.centre)
        self.shifted = columns.shifted
        self.design = columns.design.scaled(reciprocal_root(columns.design.squares()))
        """Its rows are scaled by the roots of their weights, and its columns to a norm of 1."""
        self.scale = self.design.scale

        loss = model.loss
        penalty = model.penalty.in_units(self.standardisation.spreads).scaled(self.scale)
        self._objective = Objective(
            self.design.weighted(np.ones(model.examples.count)),
            loss,
            penalty.for_each_output(loss.outputs),
            model.intercept,
            base_level=best_constant if model.intercept else 0 * best_constant,
        )

        null_scores = self._objective.null_scores
        self.null_loss = loss.value(null_scores)
        lightest = float(loss.weights.min() / loss.weights.mean())
        rounding = _CANCELLATION * (abs(loss.least) + loss.magnitude)
        self.objective_floor = _PERFECT_FIT * lightest * self.null_loss + rounding
        if isinstance(loss, Piecewise):  # Its scores have the target's units.
            self.score_size = float(np.abs(null_scores).mean())

    @property
    def objective(self) -> Objective:
        return self._objective
