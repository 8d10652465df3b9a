"""Any loss with an elastic net's or a group penalty, as a function of the algorithms' w and level.

Newton's method, the interior-point method and the unwrapped splitting all work on this.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.linalg.design import Design
from solvers.linalg.vectors import inner
from solvers.problems.learning.model.losses.base import Loss
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.workspace.base import Workspace
from solvers.run.certificate import Estimate
from solvers.types import EPS, Arrays, Floats, Indices

_IMBALANCE = 1e-9
"""With an intercept, a θ gives no bound if its sum is further from zero than this share of Σ|θ|.
The share is a judgement."""
_GRADIENT_ERROR = 1e7 * EPS
"""For a feature with next to no penalty, an estimate overlooks an error in Xᵀθ of this share of
‖θ‖. It is about 2e-9, as near as an iterative method comes; the certificate removes the rest."""


class Iterate(NamedTuple):
    w: Floats
    """With several outputs, the coefficients of one feature lie side by side."""
    level: Floats
    t: Floats
    """The scores, less the loss's origin."""
    objective: float
    decrease: float = np.inf
    """What the objective fell by in the Newton step that led here. It is infinite unless that was
    a full step, and zero if the next one is expected to gain nothing."""


class Slope(NamedTuple):
    t: Floats
    theta: Floats
    """−L′(t)."""
    z: Floats
    """Xᵀθ."""


@dataclass(frozen=True)
class Objective:
    """L(design·w + base_level + level) + R(w)."""

    design: Design
    loss: Loss
    penalty: Penalty
    intercept: bool
    base_level: Floats | float = 0.0
    """The large part of the level. Taking it from the loss's origin first loses no digits."""
    _last_slope: list[Slope] = field(default_factory=list, init=False)

    def scores(self, w: Floats, level: Floats) -> Floats:
        if self.loss.outputs == 1:
            return self.design.times(w) + level
        return (self.design.times(w.reshape(-1, self.loss.outputs)) + level).ravel()

    def correlations(self, theta: Floats) -> Floats:
        if self.loss.outputs == 1:
            return self.design.transpose_times(theta)
        return self.design.transpose_times(theta.reshape(-1, self.loss.outputs)).ravel()

    def at(self, w: Floats, level: Floats) -> Iterate:
        t = self.scores(w, level) + self.null_scores
        return Iterate(w, level, t, self.value(w, t))

    def value(self, w: Floats, t: Floats) -> float:
        return self.loss.value(t) + self.penalty.value(w)

    @property
    def zero_level(self) -> Floats:
        return np.zeros((self.loss.outputs,) if self.loss.outputs > 1 else ())

    @cached_property
    def null_scores(self) -> Floats:
        """t, where w and the level are zero."""
        return self.loss.at_level(self.base_level + self.zero_level)

    def on_columns(self, chosen: Indices) -> "Objective":
        """With all other coefficients held at zero."""
        if len(chosen) == self.design.shape[1]:
            return self
        return replace(self, design=self.design.columns(chosen), penalty=self.penalty[chosen])

    def slope(self, t: Floats) -> Slope:
        """The last one is kept, as a step and its bound both need it."""
        if not self._last_slope or self._last_slope[0].t is not t:
            theta = self.loss.dual(t)
            self._last_slope[:] = [Slope(t, theta, self.correlations(theta))]
        return self._last_slope[0]

    def bound(self, point: Iterate, theta: Floats) -> tuple[float, Floats]:
        """An estimated lower bound from a dual point, and the θ that gave it once it was balanced.
        The columns are taken to have a norm of 1."""
        loss, penalty = self.loss, self.penalty
        if self.intercept:
            theta = loss.balanced(theta, point.objective)
        by_row = theta.reshape(len(loss.weights), -1)
        if self.intercept and np.abs(by_row.sum(axis=0)).max() > _IMBALANCE * np.abs(theta).sum():
            return 0.0, theta

        z = self.correlations(theta)
        size = inner(by_row, by_row / loss.weights[:, None]) ** 0.5
        noise = np.full(len(z), _GRADIENT_ERROR * size)
        choices = [z]
        if penalty.too_weak(noise, point.objective).size:
            choices.append(penalty.within_rounding(z, noise))

        bound = 0.0
        for near in choices:
            for share, conjugate in penalty.conjugates(near):
                dual = -loss.conjugate(share * theta) - share * inner(theta, self.null_scores)
                bound = max(bound, dual - conjugate + share * inner(near - z, point.w))
        return min(bound, point.objective), theta

    def quick_bound(self, point: Iterate) -> float:
        """The same at θ = −L′(t), without the logarithms of the loss's conjugate.

        There L*(−θ) is −θᵀt − L(t), and shrinking θ shrinks L* at least as fast. The sum of θ
        should be zero, and is simply taken from the bound, as a guess at what the level can gain.
        """
        _, theta, z = self.slope(point.t)
        dual = point.objective - self.penalty.value(point.w) + inner(z, point.w)
        if self.intercept:
            dual -= np.abs(theta.reshape(-1, self.loss.outputs).sum(axis=0)).sum()
        bound = 0.0
        for share, conjugate in self.penalty.conjugates(z):
            bound = max(bound, share * dual - conjugate)
        return min(bound, point.objective)


class ObjectiveWorkspace(Workspace[Penalty], ABC):
    @property
    @abstractmethod
    def objective(self) -> Objective: ...

    def iterate_of(self, arrays: Arrays) -> Iterate:
        """An answer's iterate; or with no arrays, that of the model that has no features."""
        objective = self.objective
        w, level = np.zeros(len(objective.penalty.l1)), objective.zero_level
        if arrays:
            w, whole_level = self.internal(arrays)
            if objective.intercept:
                level = level + (whole_level - objective.base_level)
        return objective.at(objective.penalty.clipped(w.ravel()), level)

    def estimate(self, point: Iterate, bound: float, theta: Floats | None = None) -> Estimate:
        """Without θ, the certificate's dual point is minus the loss's slope."""
        w = point.w.reshape(-1, *point.level.shape)
        answer = self.answer(w, self.objective.base_level + point.level)
        witness = answer if theta is None else answer | {"theta": theta}
        least = self.model.loss.least
        return Estimate(answer, point.objective + least, bound + least, witness=witness)
