"""The interior-point method for a piecewise loss, in which Newton's sees too little curvature.

The loss of a row, an l1 term and a bound all have one form: the greatest θr − smoothing·θ²/2 over
an interval of θ, for a residual r. So the penalty only adds rows, each of one coefficient.
Eliminating the rows from the Newton system leaves a ridge regression with weights.

It ends when its complementarity has fallen to rounding error, or when `CentralPath` gives up.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.algorithms.interior_point.cones import Intervals
from solvers.algorithms.interior_point.path import CentralPath, NewtonSystem
from solvers.linalg.design import Design
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM, IterativeRidge, Ridge, TallRidge, ridge_for
from solvers.linalg.vectors import inner
from solvers.problems.learning.model.losses.piecewise import Piecewise
from solvers.problems.learning.workspace.objective import Objective, ObjectiveWorkspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.types import TINY, Floats


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical."""

    smallest_gap: float = 1e-13
    """The method ends once its gap is this share of the objective. That is about 500 roundings, so
    a further step can gain nothing."""
    regularisation: float = 1e-13
    """This share of each column's weighted sum of squares is added to the system's diagonal. It is
    about 500 roundings, which lets a Cholesky factor exist."""
    far_bound: float = 1e12
    """A bound that would make the scores this many times the targets' size is left out."""
    few_columns: int = 500
    """The columns' Gram matrix is formed for so many, or for twice as many as there are rows."""
    iterative_accuracy: float = 1e-7
    most_iterative_steps: int = 2000
    """These two are for conjugate gradients, which run where neither Gram matrix can be formed."""
    snapping: float = 1e-2
    """A coefficient goes onto its kink if that moves the scores by less than this share of their
    size, times how far inside its interval the multiplier is."""


SETTINGS = Settings()


class InteriorPoint(Algorithm):
    name = "interior_point"
    checkpoint_key = "InteriorPoint"

    def __init__(self, workspace: ObjectiveWorkspace, loss: Piecewise) -> None:
        self._workspace = workspace
        self._loss = loss

    def steps(self, best: Best) -> Steps:
        # The method cannot start from another algorithm's answer, so it does not run a second time.
        if "ended" in self.state:
            return ""
        workspace, loss, objective = self._workspace, self._loss, self._workspace.objective
        system = _RidgeSystem(objective, loss)
        path = CentralPath(system, [system.intervals], self.state)
        for point in path.points():
            w, level = point.x[:-1], np.asarray(point.x[-1])
            found = objective.at(system.snapped(w), level)
            theta = np.clip(point.z[: len(loss.y)], loss.low, loss.high)
            self.state = path.saved()
            yield Step(workspace.estimate(found, *objective.bound(found, theta)), *point.residuals)
            if system.intervals.gap() < SETTINGS.smallest_gap * found.objective:
                break
        self.state = {"ended": np.zeros(0)}
        return path.ended


class _Kinks(NamedTuple):
    """One kind of kink in the penalty. Each array has an entry for every coefficient."""

    present: NDArray[np.bool_]
    place: Floats
    low: Floats
    high: Floats
    """These two bound its multiplier θ."""


class _RidgeSystem(NewtonSystem):
    """x is w and then the level. Its rows are the data's and then the kinks', and z is their θ."""

    def __init__(self, objective: Objective, loss: Piecewise) -> None:
        self._objective = objective
        self._rows = len(loss.y)
        self._squares = objective.design.weighted(loss.weights).squares()
        y = loss.origin - objective.base_level
        self.size = float(np.average(np.abs(y), weights=loss.weights)) or 1.0
        self._target_norm = self.size * np.sqrt(loss.weights.sum())

        kinds = self._kinks(loss)
        self._columns = np.concatenate([np.flatnonzero(kind.present) for kind in kinds])
        """The coefficient of each kink."""
        self.b = np.concatenate([y, *(kind.place[kind.present] for kind in kinds)])
        low = np.concatenate([loss.low, *(kind.low[kind.present] for kind in kinds)])
        high = np.concatenate([loss.high, *(kind.high[kind.present] for kind in kinds)])
        smoothing = np.pad(loss.smoothing / loss.weights, (0, len(self._columns)))
        self.q = np.zeros(len(self._squares) + 1)
        self.intervals = Intervals(np.arange(len(smoothing)), -high, -low, smoothing)
        self._widths = high - low

    def _kinks(self, loss: Piecewise) -> list[_Kinks]:
        """The kinks of l1, of the lower bounds and of the upper ones.

        A bound's multiplier needs a finite interval too. At the optimum it cancels the gradients of
        the loss and the penalty, so it never reaches twice the most that those can be.
        """
        penalty = self._objective.penalty
        zero = np.zeros(len(penalty.l1))
        largest_theta = np.maximum(-loss.low, loss.high)
        # No column's |xᵀθ| exceeds this, by the Cauchy–Schwarz inequality.
        of_rows = np.sqrt(self._squares * inner(largest_theta, largest_theta / loss.weights))
        l1 = np.minimum(penalty.l1, 2 * of_rows)
        most = 2 * (of_rows + l1 + penalty.l2 * np.abs(penalty.clipped(zero)))

        lower, upper = penalty.limits()
        far = SETTINGS.far_bound * self.size * np.sqrt(loss.weights.sum() / (self._squares + TINY))
        return [
            _Kinks(l1 > 0, zero, -l1, l1),
            _Kinks((lower > -far) & (most > 0), lower, zero, most),
            _Kinks((upper < far) & (most > 0), upper, -most, zero),
        ]

    def curvature(self, x: Floats) -> Floats:
        return np.append(self._objective.penalty.l2 * x[:-1], 0.0)

    def times(self, x: Floats) -> Floats:
        return np.concatenate([self._objective.scores(x[:-1], x[-1]), x[self._columns]])

    def transposed(self, z: Floats) -> Floats:
        theta = z[: self._rows]
        of_w = self._objective.correlations(theta) + self._over_kinks(z)
        return np.append(of_w, theta.sum() if self._objective.intercept else 0.0)

    def _over_kinks(self, by_row: Floats) -> Floats:
        """For each coefficient, the sum over the rows of its kinks."""
        return np.bincount(self._columns, by_row[self._rows :], len(self._squares)).astype(float)

    def factor(self, regularisation: float) -> None:
        """The coefficients are rescaled so that the system is a ridge regression of weight 1."""
        objective = self._objective
        self._weights = 1 / self.intervals.times(np.ones(len(self.b)))
        design = objective.design.weighted(self._weights[: self._rows])
        self._means = np.zeros(len(self._squares))
        if objective.intercept:
            design = design.centred()
            self._means = design.moved * design.scale
        diagonal = objective.penalty.l2 + self._over_kinks(self._weights)
        diagonal += SETTINGS.regularisation * design.squares()
        self._units = np.where(self._squares > 0, (diagonal + TINY) ** -0.5, 0.0)
        self._ridge = _ridge_for(design.scaled(self._units))

    def solve(self, top: Floats, bottom: Floats, accuracy: float) -> tuple[Floats, Floats, float]:
        right = top + self.transposed(self._weights * bottom)
        of_w, of_level = right[:-1], right[-1]
        centre = self._units * (of_w - of_level * self._means)
        dw = self._units * self._ridge.fit(np.zeros(self._rows), centre, 1.0)
        d_level = of_level / self._weights[: self._rows].sum() - inner(self._means, dw)
        dx = np.append(dw, d_level)
        return dx, self._weights * (self.times(dx) - bottom), 0.0

    def snapped(self, w: Floats) -> Floats:
        """A coefficient whose θ stays well inside its interval lies exactly on its kink."""
        kinks, columns = slice(self._rows, None), self._columns
        inside = self.intervals.room[:, kinks].min(axis=0) / self._widths[kinks]
        effect = np.abs(self.b[kinks] - w[columns]) * np.sqrt(self._squares[columns])
        score_norm = np.sqrt(inner(self._squares, w**2)) + self._target_norm
        near = effect < SETTINGS.snapping * inside * score_norm
        w = w.copy()
        w[columns[near]] = self.b[kinks][near]
        return self._objective.penalty.clipped(w)


def _ridge_for(design: Design) -> Ridge:
    rows, columns = design.shape
    if columns <= min(LARGEST_SPARSE_GRAM, max(2 * rows, SETTINGS.few_columns)):
        return TallRidge(design, design.gram())
    if min(rows, columns) <= LARGEST_SPARSE_GRAM:
        return ridge_for(design, exact=True)
    return IterativeRidge(design, SETTINGS.iterative_accuracy, SETTINGS.most_iterative_steps)
