"""Least squares over several targets with a nuclear-norm penalty."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.examples import Examples
from solvers.fields import Weight
from solvers.linalg.singular import shrink_singular_values, singular_values
from solvers.options import Options
from solvers.polish.lasso import Penalty
from solvers.problems.learning import Learning
from solvers.problems.least_squares import Fit, LeastSquares
from solvers.source import Source
from solvers.splitting import Candidate, Splitting, State, inner, norm
from solvers.types import Floats


class LowRankLeastSquares(Learning):
    """Regression on several targets at once, with coefficients of low rank."""

    type: Literal["low_rank_least_squares"]
    nuclear: Weight = 1.0
    """Weight of the nuclear norm, which lowers the rank."""
    l2: Weight = 0.0
    """Weight of ½‖W‖²."""
    intercept: bool = True
    """Fit an unpenalised intercept for each target."""

    several_targets = True
    formula = "½‖XW + b − Y‖² + nuclear‖W‖_* + ½ l2‖W‖²"
    example = {
        "data": {
            "X": [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [3, 2, 2]],
            "y": [[3.1, 5.9], [1.9, 4.2], [3.0, 6.1], [5.2, 9.8], [6.9, 14.1]],
        },
        "nuclear": 1,
        "l2": 0.1,
    }

    def build(self, source: Source) -> Splitting:
        examples = self.examples(source)
        return LowRankSplitting(self, replace(examples, y=examples.y.reshape(examples.count, -1)))


class LowRankSplitting(LeastSquares):
    """h is the squared loss and g the penalties. Scaling columns would change the norm."""

    check_every = 3

    def __init__(self, fields: LowRankLeastSquares, examples: Examples) -> None:
        super().__init__(examples, fields.intercept, fields.standardize)
        self.size = examples.width * examples.y.shape[1]
        self.nuclear, self.l2 = fields.nuclear, fields.l2

    def prepare(self, options: Options) -> None:
        self.prepare_loss(options, equilibrate=False)
        self._all_columns = np.arange(self.shape[0]), np.full(self.shape[0], self.l2)
        squares = self.norms[self.norms > 0] ** 2
        self.natural_penalty = 0.01 * float(np.median(squares)) if squares.size else 1.0

    def solve_v(self, target: Floats, tau: float) -> Floats:
        if self.nuclear:
            target = shrink_singular_values(target.reshape(self.shape), self.nuclear / tau)
        return target.ravel() / (1 + self.l2 / tau)

    def certify(self, state: State) -> Candidate:
        # The residual at u is nearer to dual feasibility; v has the exact rank.
        W, u = -state.Bv.reshape(self.shape), state.Au.reshape(self.shape)
        fit = self.fit(W)
        bound = self._bound(u, self.fit(u)) if W.any() else self._bound(W, fit)
        return self._candidate(W, fit, bound)

    def _bound(self, W: Floats, fit: Fit) -> float:
        bound = self._plain_bound(W, fit)
        if self._too_weak(fit):  # no computed z meets a penalty of about zero
            excused = np.clip(fit.z, -fit.noise[:, None], fit.noise[:, None])
            better = self._plain_bound(W, replace(fit, z=fit.z - excused)) - fit.doubt
            if better > bound:
                system = self.collinear(*self._all_columns)
                bound = max(bound, better - self.charge(system, excused, fit.loss))
        return max(bound, 0.0)

    def _plain_bound(self, W: Floats, fit: Fit) -> float:
        values = singular_values(fit.z)
        largest = float(values.max())
        bound = self.dual_value(fit, W, self.nuclear / largest if largest > self.nuclear else 1.0)
        if self.l2:
            excess = np.maximum(values - self.nuclear, 0)
            bound = max(bound, self.dual_value(fit, W, 1.0) - inner(excess, excess) / (2 * self.l2))
        return bound

    def _too_weak(self, fit: Fit) -> bool:
        penalty = Penalty(np.array([self.nuclear]), np.array([self.l2]))
        return penalty.too_weak(fit.noise.max(keepdims=True), fit.loss).size > 0

    def _candidate(self, W: Floats, fit: Fit, bound: float) -> Candidate:
        penalty = self.nuclear * float(singular_values(W).sum()) + self.l2 / 2 * norm(W) ** 2
        return Candidate(self.answer(W, self.y_mean), fit.loss + penalty, bound)

    def polish(self, state: State, effort: int) -> Iterator[Candidate]:
        """Where the nuclear norm hardly counts, ridge regression is the answer."""
        if effort <= 2 * self.first_polish:
            least = self.l2 or 1e-11 * self.natural_penalty
            W = np.zeros(self.shape)
            for _ in range(3):
                W = self.ridge.fit(self.y, W * (1 - self.l2 / least), least)
                fit = self.fit(W)
                if self._too_weak(fit) and (system := self.blurred(*self._all_columns)):
                    for _ in range(3):
                        W = W + system.solve(fit.z - self.l2 * W)
                        fit = self.fit(W)
                yield self._candidate(W, fit, self._bound(W, fit))
