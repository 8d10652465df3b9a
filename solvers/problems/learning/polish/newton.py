"""Proximal Newton steps on a working set, for any smooth loss. Each solves a weighted lasso."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.linalg.design import Design
from solvers.linalg.vectors import inner
from solvers.problems.learning.losses import multinomial
from solvers.problems.learning.losses.base import Loss
from solvers.problems.learning.penalties import Penalty
from solvers.problems.learning.polish.lasso import refine, refine_on_gram, working_set
from solvers.types import Floats, Indices

_COUPLED_ENTRIES, _COUPLED_WORK = 3000, 5 * 10**7
"""Coefficients, and rows times coefficients, up to which all classes move in one step."""


class Iterate(NamedTuple):
    w: Floats
    level: Floats
    t: Floats
    objective: float
    fall: float = np.inf
    """What the full step that led here gained."""


@dataclass(frozen=True)
class Objective:
    """L(design·w + level) + R(w), in the loop's units."""

    design: Design
    loss: Loss
    penalty: Penalty
    intercept: bool
    centre: Floats | float = 0.0
    """Part of the level, taken from the loss's origin first so that no digits are lost."""

    def scores(self, w: Floats, level: Floats) -> Floats:
        if self.loss.outputs == 1:
            return self.design.times(w) + level
        return (self.design.times(w.reshape(-1, self.loss.outputs)) + level).ravel()

    def correlations(self, theta: Floats) -> Floats:
        if self.loss.outputs == 1:
            return self.design.transpose_times(theta)
        return self.design.transpose_times(theta.reshape(-1, self.loss.outputs)).ravel()

    def at(self, w: Floats, level: Floats) -> Iterate:
        t = self.scores(w, level) + self.loss.at_level(self.centre + 0 * level)
        return Iterate(w, level, t, self.loss.value(t) + self.penalty.value(w))

    def newton_steps(self, start: Iterate, count: int, sweeps: int) -> Iterator[Iterate]:
        """Each backtracks until the objective falls."""
        direction = self._single if self.loss.outputs == 1 else self._coupled
        for _ in range(count):
            w, level, t, value, _ = start
            step, rise = direction(w, self.loss.dual(t), self.loss.second(t), self.penalty, sweeps)
            change = self.scores(step, rise)
            for length in 0.5 ** np.arange(40):
                moved = self.penalty.clipped(w + length * step)
                trial = self.loss.value(t + length * change) + self.penalty.value(moved)
                if trial <= value * (1 + 1e-14):
                    break
            else:
                return
            fall = max(value - trial, 0.0) if length == 1 else np.inf
            start = Iterate(moved, level + length * rise, t + length * change, trial, fall)
            yield start

    def _single(
        self, w: Floats, pull: Floats, curvature: Floats, penalty: Penalty, sweeps: int
    ) -> tuple[Floats, Floats]:
        design, step = self.design, np.zeros_like(w)
        chosen = working_set(w, design.transpose_times(pull), penalty)
        whole = design.dense and 4 * len(chosen) > len(w)  # not worth copying the columns
        chosen = np.arange(len(w)) if whole else chosen
        columns = design if whole else design.columns(chosen)
        local = columns.weighted(curvature)
        local = local.centred() if self.intercept else local
        residual = np.divide(pull, np.sqrt(curvature), out=0 * pull, where=curvature > 0)
        rough = columns.stored > 10**6 and sweeps <= 400
        step[chosen] = (
            refine(local, residual, w[chosen], penalty[chosen], sweeps, rough) - w[chosen]
        )
        if not self.intercept:
            return step, np.zeros(())
        shift = inner(local.moved * columns.scale, step[chosen])
        return step, np.asarray(pull.sum() / curvature.sum() - shift)

    def _coupled(
        self, w: Floats, pull: Floats, curvature: Floats, penalty: Penalty, sweeps: int
    ) -> tuple[Floats, Floats]:
        z, mass = self.correlations(pull), curvature.reshape(-1, self.loss.outputs)
        chosen, pull = working_set(w, z, penalty), pull.reshape(mass.shape)
        small = len(chosen) <= _COUPLED_ENTRIES and len(chosen) * len(mass) <= _COUPLED_WORK
        if not (small and self.design.held):
            return self._class_by_class(w, pull, mass, sweeps)
        hessian, cross = self._hessian(chosen, mass)
        inverse = np.linalg.pinv(multinomial.level_hessian(mass), 1e-13, hermitian=True)
        inverse, total = inverse * self.intercept, pull.sum(axis=0)
        hessian -= cross @ inverse @ cross.T
        step, z = np.zeros_like(w), z[chosen] - cross @ (inverse @ total)
        if chosen.size:
            step[chosen] = refine_on_gram(hessian, z, w[chosen], penalty[chosen]) - w[chosen]
        return step, inverse @ (total - step[chosen] @ cross)

    def _hessian(self, chosen: Indices, mass: Floats) -> tuple[Floats, Floats]:
        """Among some coefficients, and between them and the intercepts."""
        features, classes = np.divmod(chosen, mass.shape[1])
        used, places = np.unique(features, return_inverse=True)
        X = self.design.columns(used).explicit().take(places, axis=1)
        roots, own = np.sqrt(mass * multinomial.shares(mass)), multinomial.own_curvature(mass)
        weighted = X * roots.take(classes, axis=1)
        hessian, cross = -(weighted.T @ weighted), -(weighted.T @ roots)
        for k in range(mass.shape[1]):
            same = np.flatnonzero(classes == k)
            part = X.take(same, axis=1)
            hessian[np.ix_(same, same)] = (part.T * own[:, k]) @ part
            cross[same, k] = own[:, k] @ part
        return hessian, cross

    def _class_by_class(
        self, w: Floats, pull: Floats, mass: Floats, sweeps: int
    ) -> tuple[Floats, Floats]:
        classes, own = mass.shape[1], multinomial.own_curvature(mass) + 1e-100
        moved, rise, odds = w.copy(), np.zeros(classes), multinomial.shares(mass)
        pull = pull.copy()
        for k in [*range(classes), *range(classes - 2, -1, -1)]:
            entries = np.arange(k, len(w), classes)
            step, up = self._single(
                moved[entries], pull[:, k], own[:, k], self.penalty[entries], sweeps
            )
            moved[entries], rise[k] = moved[entries] + step, rise[k] + up
            change = self.design.times(step) + up
            kept = pull[:, k] - own[:, k] * change
            pull += mass * (odds[:, k] * change)[:, None]
            pull[:, k] = kept
        # Moving all classes alike leaves the loss as it is, and no one class can find that move.
        W = moved.reshape(-1, classes)
        shifts = [np.zeros((len(W), 1)), W.mean(axis=1, keepdims=True), np.median(W, 1)[:, None]]
        options = [(W - shift).ravel() for shift in shifts]
        allowed = [x for x in options if np.array_equal(self.penalty.clipped(x), x)] or [moved]
        return min(allowed, key=self.penalty.value) - w, rise
