"""Interior-point steps for a piecewise loss, where Newton steps see too little curvature.

The loss of a row, an l1 term and a bound all have one form: the greatest θr − give·θ²/2 over an
interval of θ, for a residual r. So the penalty only adds rows, each of one coefficient.
"""

from collections.abc import Iterator

import numpy as np

from solvers.linalg.ridge import LARGEST_SPARSE_GRAM, IterativeRidge, TallRidge, ridge_for
from solvers.linalg.vectors import inner
from solvers.problems.learning.losses.piecewise import Piecewise
from solvers.problems.learning.polish.newton import Iterate, Objective
from solvers.types import TINY, Floats

_STEPS = 80


class Barrier:
    def __init__(self, objective: Objective, loss: Piecewise) -> None:
        self._objective, penalty, rows = objective, objective.penalty, len(loss.y)
        width, y = len(penalty.l1), loss.origin - objective.centre
        lower, upper = (penalty.clipped(np.full(width, end)) for end in (-np.inf, np.inf))
        self._w, self._level = penalty.clipped(np.zeros(width)), np.zeros(())
        # No multiplier of a bound exceeds what the rows and the penalty can pull with.
        ends = np.maximum(-loss.low, loss.high)
        self._squares = objective.design.weighted(loss.weights).squares()
        most = np.sqrt(self._squares * inner(ends, ends / loss.weights))
        l1 = np.minimum(penalty.l1, 2 * most)
        most = 2 * (most + l1 + penalty.l2 * np.abs(self._w))
        scale = float(np.average(np.abs(y), weights=loss.weights)) or 1.0
        far = 1e12 * scale * np.sqrt(loss.weights.sum() / (self._squares + TINY))
        kinds = [
            (l1 > 0, 0 * l1, -l1, l1),
            ((lower > -far) & (most > 0), lower, 0 * l1, most),
            ((upper < far) & (most > 0), upper, -most, 0 * l1),
        ]
        self._columns = np.concatenate([np.flatnonzero(kind[0]) for kind in kinds])
        self._y, self._low, self._high = (
            np.concatenate([own, *(kind[at][kind[0]] for kind in kinds)])
            for at, own in enumerate((y, loss.low, loss.high), 1)
        )
        self._rows, self._give = rows, np.pad(loss.give / loss.weights, (0, len(self._columns)))
        self._theta = (self._low + self._high) / 2
        self._room = np.array([self._high - self._theta] * 2)
        """From θ down to its lower end, and up to its upper one."""
        r = self._residuals(self._w, self._level) - self._give * self._theta
        self._slack = np.maximum([-r, r], 0) + inner(ends, np.abs(y) + scale) / rows / self._room

    def _times(self, w: Floats, level: Floats) -> Floats:
        return np.concatenate([self._objective.scores(w, level), w[self._columns]])

    def _residuals(self, w: Floats, level: Floats) -> Floats:
        return self._y - self._times(w, level)

    def _gathered(self, each: Floats) -> Floats:
        return np.bincount(self._columns, each[self._rows :], len(self._w)).astype(float)

    def steps(self) -> Iterator[tuple[Iterate, Floats]]:
        """Mehrotra's predictor and corrector. Yields a model and the rows' θ."""
        for _ in range(_STEPS):
            room, slack = self._room, self._slack
            self._factor(1 / (self._give + (slack / room).sum(axis=0)))
            total = inner(room, slack)
            _, _, d_room, d_slack, length = self._direction(-room * slack)
            reached = inner(room + length * d_room, slack + length * d_slack)
            wanted = (reached / total) ** 3 * total / room.size - room * slack
            dw, rise, d_room, d_slack, length = self._direction(wanted - d_room * d_slack)
            length *= 0.995
            if not length > 1e-8 or not np.isfinite(dw).all():
                return
            self._w, self._level = self._w + length * dw, self._level + length * rise
            self._room, self._slack = room + length * d_room, slack + length * d_slack
            self._theta = self._theta + length * d_room[0]
            model = self._objective.at(self._snapped(), self._level)
            yield model, np.clip(self._theta, self._low, self._high)[: self._rows]
            if total < 1e-13 * model.objective:
                return

    def _factor(self, curvature: Floats) -> None:
        """The coefficients are rescaled so that the system is a ridge regression."""
        objective, self._curvature = self._objective, curvature
        local = objective.design.weighted(curvature[: self._rows])
        local = local.centred() if objective.intercept else local
        self._shift = local.moved * local.scale if objective.intercept else 0 * self._w
        diagonal = objective.penalty.l2 + self._gathered(curvature) + 1e-13 * local.squares()
        self._units = np.where(self._squares > 0, (diagonal + TINY) ** -0.5, 0.0)
        local = local.scaled(self._units)
        if local.shape[1] <= min(LARGEST_SPARSE_GRAM, max(2 * self._rows, 500)):
            self._ridge = TallRidge(local, local.gram()).fit
        elif min(local.shape) <= LARGEST_SPARSE_GRAM:
            self._ridge = ridge_for(local, exact=True).fit
        else:
            self._ridge = IterativeRidge(local, 1e-7, 2000).fit

    def _direction(self, wanted: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
        """Towards these changes in room·slack, with the longest step that keeps both positive."""
        objective, rows, curvature = self._objective, self._rows, self._curvature
        slack = self._slack + wanted / self._room
        r = self._residuals(self._w, self._level) - self._give * self._theta + slack[0] - slack[1]
        pull = self._theta + curvature * r
        total = float(pull[:rows].sum()) if objective.intercept else 0.0
        z = objective.correlations(pull[:rows]) + self._gathered(pull)
        z -= objective.penalty.l2 * self._w + total * self._shift
        dw = self._units * self._ridge(np.zeros(rows), self._units * z, 1.0)
        rise = np.asarray(total / curvature[:rows].sum() - inner(self._shift, dw))
        d_room = np.multiply.outer([1.0, -1.0], curvature * (r - self._times(dw, rise)))
        d_slack = (wanted - self._slack * d_room) / self._room
        steepest = max((-d_room / self._room).max(), (-d_slack / self._slack).max(), 1.0)
        return dw, rise, d_room, d_slack, 1 / float(steepest)

    def _snapped(self) -> Floats:
        """A coefficient whose θ stays well inside its interval lies exactly on its kink."""
        w, extra, columns = self._w.copy(), slice(self._rows, None), self._columns
        inside = self._room[:, extra].min(axis=0) / (self._high - self._low)[extra]
        effect = np.abs(self._y[extra] - w[columns]) * np.sqrt(self._squares[columns])
        near = effect < 1e-4 * inside * np.sqrt(inner(self._squares, w**2))
        w[columns[near]] = self._y[extra][near]
        return self._objective.penalty.clipped(w)
