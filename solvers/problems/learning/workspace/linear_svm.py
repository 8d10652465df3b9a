"""The workspace of a linear support vector machine for two classes.

Dual:  max Σα − ½‖Xᵀ(yα)‖²,  with 0 ≤ α ≤ C and, given an intercept, yᵀα = 0.
"""

from dataclasses import replace

import numpy as np

from solvers.linalg.vectors import inner
from solvers.problems.learning.model.features import Features
from solvers.problems.learning.model.linear import LinearModel
from solvers.problems.learning.model.margins import balanced, best_offset, least_objective
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.workspace.base import Workspace, load_columns
from solvers.run.certificate import Estimate
from solvers.run.task import Memo
from solvers.types import Arrays, Floats


class LinearSvmWorkspace(Workspace[Penalty]):
    def __init__(self, model: LinearModel[Penalty], features: Features, memo: Memo) -> None:
        columns = load_columns(model, features, None, memo)
        # One stray row can drag a mean far, so the level is the score at the offsets alone.
        centre = replace(columns.centre, mean=np.zeros(model.examples.width))
        super().__init__(model, features, columns.standardisation, centre)
        self.signs: Floats = model.examples.y
        self.costs = model.loss.weights
        """C, times each row's weight."""
        self.design = columns.shifted.scaled(self.scale)
        self.centred = columns.design
        """The design less its `means`, which only ADMM's ridge regression needs."""
        self.means = columns.centre.mean * self.scale

        self.squares = self.centred.squares()
        self.typical_variance = 1.0
        if self.squares.any():
            median = float(np.median(self.squares[self.squares > 0]))
            self.typical_variance = median / len(self.signs)

    def estimate(self, w: Floats, scores: Floats, alpha: Floats) -> Estimate:
        """`scores` are design·w. The intercept is the best for them, and α need not be feasible."""
        signs, costs = self.signs, self.costs
        if self.model.intercept:
            level = best_offset(scores, signs, costs)
            alpha = balanced(alpha, signs, costs)
        else:
            level = 0.0
            alpha = np.clip(alpha, 0, costs)
        objective, stretch = least_objective(inner(w, w) / 2, signs * (scores + level), costs)
        arrays = self.answer(stretch * w, stretch * level) | {"_alpha": alpha}

        # The dual's objective is a parabola in a multiple of α, and any up to 1 is feasible.
        dual_w = self.design.transpose_times(signs * alpha)
        total, square = float(alpha.sum()), inner(dual_w, dual_w)
        share = min(total / square, 1.0) if square else 1.0
        bound = share * total - share**2 * square / 2
        return Estimate(arrays, objective, bound, witness={"theta": share * signs * alpha})

    def margins_and_multipliers(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """An earlier answer's margins and α. If it had other rows, α is guessed from margins."""
        w, level = self.internal(arrays)
        margins = self.signs * (self.design.times(w) + (level if self.model.intercept else 0.0))
        alpha = arrays.get("_alpha")
        if alpha is None or alpha.shape != margins.shape:
            alpha = np.where(margins < 1, self.costs, 0.0)
        return margins, np.minimum(alpha, self.costs)
