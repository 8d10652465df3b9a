"""The squared, logistic and Poisson losses."""

import numpy as np
from scipy.special import kl_div, wrightomega, xlogy

from solvers.errors import InvalidInput
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import inner, largest
from solvers.problems.learning.losses.base import VANISHING, Loss
from solvers.types import EPS, NOTHING, TINY, Floats

_NEAR = 0.2
"""A change in a score of this much changes its curvature by at most about this share."""


def wrong_side(margins: Floats) -> Floats:
    """1/(1 + exp(margin)), several times faster than SciPy's."""
    return np.asarray(1 / (1 + np.exp(np.minimum(margins, 700.0))))


def entropies(p: Floats) -> Floats:
    return np.asarray(
        (p - 1) * np.log1p(np.maximum(-p, EPS / 2 - 1)) - p * np.log(np.maximum(p, TINY))
    )


class Squared(Loss):
    """ℓ(t) = ½t², for one target or several."""

    @property
    def origin(self) -> Floats:
        return self.y

    def value(self, t: Floats) -> float:
        return -inner(self.dual(t), t) / 2

    def dual(self, t: Floats) -> Floats:
        return -(t.T * self.weights).T

    def second(self, t: Floats) -> Floats:
        return self.weights

    def conjugate(self, theta: Floats) -> float:
        return inner(theta, (theta.T / self.weights).T) / 2

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return self.weights

    def moved(self, theta: Floats, change: Floats) -> Floats:
        return theta + change

    def constant(self) -> Floats:
        return np.asarray(np.average(self.y, axis=0, weights=self.weights))


class Logistic(Loss):
    """ℓ(t) = log(1 + exp(−yt)), for y = ±1. yθ/weight is the probability of the wrong class."""

    _latest = NOTHING, NOTHING

    def _odds(self, t: Floats) -> Floats:
        """exp(−|t|), kept for as long as the same t comes."""
        if t is not self._latest[0]:
            self._latest = t, np.exp(-np.abs(t))
        return self._latest[1]

    def value(self, t: Floats) -> float:
        return _logistic_value(self.y, self.weights, t, np.log1p(self._odds(t)))

    def dual(self, t: Floats) -> Floats:
        return _logistic_slopes(self.y, self.weights, t, self._odds(t), False)

    def second(self, t: Floats) -> Floats:
        return _logistic_slopes(self.y, self.weights, t, self._odds(t), True)

    def conjugate(self, theta: Floats) -> float:
        return -inner(self.weights, entropies(np.abs(theta) / self.weights))

    def alike(self, t: Floats, other: Floats) -> bool:
        return largest(t - other) < _NEAR

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return np.abs(theta) * (1 - np.abs(theta) / self.weights)

    def moved(self, theta: Floats, change: Floats) -> Floats:
        size = np.minimum(self.y * (theta + change), self.weights)
        return self.y * np.where(size > VANISHING * np.abs(theta), size, 0.0)

    def constant(self) -> Floats:
        return np.asarray(np.log(self.weights[self.y > 0].sum() / self.weights[self.y < 0].sum()))


@kernel
def _logistic_value(y: In, weights: In, t: In, logs: In) -> float:
    total = 0.0
    for i in range(t.size):
        total += weights[i] * (max(-y[i] * t[i], 0.0) + logs[i])
    return total


@kernel
def _logistic_slopes(y: In, weights: In, t: In, odds: In, second: bool) -> Floats:
    found = np.empty(t.size)
    for i in range(t.size):
        wrong = (odds[i] if y[i] * t[i] > 0 else 1.0) / (1 + odds[i])
        found[i] = weights[i] * (
            max(wrong * max(1 - wrong, 1e-6), 1e-100) if second else y[i] * wrong
        )
    return found


class Poisson(Loss):
    """ℓ(t) = exp(t) − yt, less its least value. y − θ/weight is the predicted count."""

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        super().__init__(y, weights)
        if (y < 0).any():
            raise InvalidInput(
                "data.y", f"holds the negative count {y.min():g}, which the poisson loss cannot fit"
            )
        self.least = inner(self.weights, y - xlogy(y, y))
        self._logs = np.log(np.where(y > 0, y, 1.0))

    def value(self, t: Floats) -> float:
        excess = t - self._logs
        each = np.where(self.y > 0, self.y * (np.expm1(excess) - excess), np.exp(t))
        return inner(self.weights, each)

    def dual(self, t: Floats) -> Floats:
        return np.asarray(self.weights * (self.y - np.exp(t)))

    def second(self, t: Floats) -> Floats:
        return np.asarray(self.weights * (np.maximum(np.exp(t), 1e-6 * self.y) + 1e-100))

    def _counts(self, theta: Floats) -> Floats:
        return np.asarray(np.maximum(self.y - theta / self.weights, 0))

    def conjugate(self, theta: Floats) -> float:
        counts, seen = self._counts(theta), np.where(self.y > 0, self.y, 1.0)
        each = np.where(self.y > 0, kl_div(counts, seen), xlogy(counts, counts) - counts)
        return inner(self.weights, each) - inner(theta, self._logs)

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return np.asarray(self.weights * self._counts(theta))

    def moved(self, theta: Floats, change: Floats) -> Floats:
        most = self.weights * self.y
        return np.where(most - theta - change > VANISHING * (most - theta), theta + change, most)

    def prox(self, target: Floats, tau: float) -> Floats:
        pulled = target + self.y / tau
        omega = wrightomega(pulled - np.log(tau))
        return np.asarray(np.where(omega > 1, np.log(tau * omega), pulled - omega))

    def constant(self) -> Floats:
        if not self.y.any():
            raise InvalidInput("data.y", "every count is zero, so the poisson loss has no optimum")
        return np.asarray(np.log(np.average(self.y, weights=self.weights)))
