"""The Poisson, Tweedie and gamma losses, whose models predict exp(score).

Each is least where exp(t) = y. That least value is left out, which makes the loss half the
deviance. The formulas are in u = t − log y, so that they keep their digits near a perfect fit.
A row whose y is zero has no least value but a limit, and there u is t itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import kl_div, wrightomega, xlogy

from solvers.errors import InvalidInput
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import inner, largest
from solvers.problems.learning.model.losses.base import (
    CURVATURE_FLOOR,
    LEAST_CURVATURE,
    NEAR,
    VANISHING,
    Loss,
)
from solvers.types import NOTHING, Floats

# For the equations that the Tweedie loss solves in each row.
_MOST_NEWTON_STEPS = 200
"""A safeguard, far above the few steps that are usual."""
_LARGEST_GUESS = 50.0
"""A guess at u is capped at this, so that the first step cannot underflow. It is a judgement."""
_INVERSE_ACCURACY = 1e-8
"""Newton's method converges quadratically, so after a step this short only rounding is left."""
_PROX_ACCURACY = 1e-13
"""The prox's relative accuracy is tighter, because its last step may have been a bisection."""


class LogLink(Loss):
    """ℓ′(t) = exp(at) − y·exp(−bt), where a + b = 1. The variance goes as mean^(1 + b)."""

    _noun = "amount"
    """What messages call a target."""

    def __init__(self, y: Floats, weights: Floats | None, offset: Floats | None, b: float) -> None:
        super().__init__(y, weights, offset)
        if (y < 0).any():
            raise InvalidInput(
                "data.y", f"holds the negative {self._noun} {y.min():g}, which this loss cannot fit"
            )
        self._a = 1 - b
        self._b = b
        self._positive = y > 0
        self._log_y = np.log(np.where(self._positive, y, 1.0))
        self._sizes = self.weights * np.exp(self._a * self._log_y)
        """weight·yᵃ, or the weight where y is zero. A row's terms scale with it."""
        self.magnitude = inner(self._sizes, self._positive.astype(float))

    def alike(self, t: Floats, other: Floats) -> bool:
        return largest(t - other) < NEAR

    def constant(self) -> Floats:
        """The gradient sums to zero at log(Σ weight·y·exp(−b·offset) / Σ weight·exp(a·offset))."""
        if not self._positive.any():
            raise InvalidInput("data.y", f"every {self._noun} is zero, so this loss has no optimum")
        offset = self.at_level(np.zeros(()))
        middle = (offset.max() + offset.min()) / 2
        centred = offset - middle  # This keeps the exponentials in range.
        observed = inner(self.weights, self.y * np.exp(-self._b * centred))
        expected = inner(self.weights, np.exp(self._a * centred))
        return np.asarray(np.log(observed / expected) - middle)


class Poisson(LogLink):
    """ℓ(t) = exp(t) − yt. y − θ/weight is the predicted count."""

    _noun = "count"

    def __init__(self, y: Floats, weights: Floats | None, offset: Floats | None = None) -> None:
        super().__init__(y, weights, offset, 0.0)
        self.least = inner(self.weights, y - xlogy(y, y))

    def value(self, t: Floats) -> float:
        u = t - self._log_y
        each = np.where(self._positive, self.y * (np.expm1(u) - u), np.exp(t))
        return inner(self.weights, each)

    def dual(self, t: Floats) -> Floats:
        return np.asarray(self.weights * (self.y - np.exp(t)))

    def second(self, t: Floats) -> Floats:
        each = np.maximum(np.exp(t), CURVATURE_FLOOR * self.y)
        return np.asarray(self.weights * (each + LEAST_CURVATURE))

    def _counts(self, theta: Floats) -> Floats:
        return np.asarray(np.maximum(self.y - theta / self.weights, 0))

    def conjugate(self, theta: Floats) -> float:
        counts = self._counts(theta)
        divergences = kl_div(counts, np.where(self._positive, self.y, 1.0))
        each = np.where(self._positive, divergences, xlogy(counts, counts) - counts)
        return inner(self.weights, each) - inner(theta, self._log_y)

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return np.asarray(self.weights * self._counts(theta))

    def moved(self, theta: Floats, change: Floats) -> Floats:
        most = self.weights * self.y  # The θ of a predicted count of zero.
        room = most - theta
        return np.where(room - change > VANISHING * room, theta + change, most)

    def prox(self, target: Floats, tau: float) -> Floats:
        """exp(t)/τ + t = target + y/τ, so exp(t)/τ is a value of Wright's ω function."""
        right_side = target + self.y / tau
        omega = wrightomega(right_side - np.log(tau))
        # The two forms are equal, but the second would cancel where ω is large.
        return np.asarray(np.where(omega > 1, np.log(tau * omega), right_side - omega))


class _Terms(NamedTuple):
    t: Floats
    u: Floats
    rising: Floats
    """exp(au) − 1."""
    falling: Floats
    """exp(−bu) − 1."""


class Tweedie(LogLink):
    """ℓ(t) = exp(at)/a + y·exp(−bt)/b, for a power 1 + b in (1, 2).

    Its conjugate has no closed form, and is evaluated at the t whose gradient is −θ.
    """

    _cached = _Terms(NOTHING, NOTHING, NOTHING, NOTHING)

    def __init__(
        self, y: Floats, weights: Floats | None, offset: Floats | None, power: float
    ) -> None:
        super().__init__(y, weights, offset, power - 1)
        self.least = self._least()

    def _least(self) -> float:
        return self.magnitude / (self._a * self._b)

    def _terms(self, t: Floats) -> _Terms:
        """They are cached for the latest array t, which therefore must not be changed in place."""
        if t is not self._cached.t:
            u = t - self._log_y
            self._cached = _Terms(t, u, np.expm1(self._a * u), np.expm1(-self._b * u))
        return self._cached

    def value(self, t: Floats) -> float:
        terms = self._terms(t)
        # The gamma loss has a = 0, where (exp(au) − 1)/a has the limit u.
        rising = terms.rising / self._a if self._a else terms.u
        each = rising + terms.falling / self._b
        if not self._positive.all():
            each = np.where(self._positive, each, np.exp(self._a * terms.u) / self._a)
        return inner(self._sizes, each)

    def _exponentials(self, t: Floats) -> tuple[Floats, Floats]:
        """exp(au) and exp(−bu). A row whose y is zero lacks the second."""
        u = self._terms(t).u
        return np.exp(self._a * u), np.where(self._positive, np.exp(-self._b * u), 0.0)

    def dual(self, t: Floats) -> Floats:
        rising, falling = self._exponentials(t)
        return self._sizes * (falling - rising)

    def second(self, t: Floats) -> Floats:
        rising, falling = self._exponentials(t)
        floor = np.where(self._positive, CURVATURE_FLOOR, 0.0)
        each = np.maximum(self._a * rising + self._b * falling, floor)
        return np.asarray(self._sizes * (each + LEAST_CURVATURE))

    def _inverted(self, theta: Floats) -> tuple[Floats, Floats]:
        """The scores at which the gradient is −θ, as two arrays.

        The first has t for the rows whose y is positive. The second has exp(at) for the other rows,
        whose t may be −∞. Each array is zero in the rows that the other covers.
        """
        slopes = -theta / self._sizes
        guesses = self._cached.u if self._cached.u.size else slopes
        u = _inverse_slope(np.where(self._positive, slopes, 0.0), self._a, guesses)
        return self._log_y + u, np.where(self._positive, 0.0, np.maximum(slopes, 0))

    def conjugate(self, theta: Floats) -> float:
        t, exp_at = self._inverted(theta)
        terms = self._terms(t)
        each = (xlogy(exp_at, exp_at) - exp_at - terms.rising) / self._a - terms.falling / self._b
        return inner(self._sizes, each) - inner(theta, t)

    def curvature(self, theta: Floats, objective: float) -> Floats:
        t, exp_at = self._inverted(theta)
        return np.where(self._positive, self.second(t), self._a * self._sizes * exp_at)

    def moved(self, theta: Floats, change: Floats) -> Floats:
        """θ is free where y is positive, and is at most zero elsewhere."""
        new = theta + change
        return np.where(self._positive | (new < VANISHING * theta), new, 0.0)

    def prox(self, target: Floats, tau: float) -> Floats:
        a = self._a
        scaled_taus = tau * self.weights / self._sizes
        t: Floats = self._log_y + _prox(target - self._log_y, scaled_taus, a)
        if self._positive.all():
            return t
        # Where y is zero, exp(at) + τ(t − target) = 0 has a closed form in Wright's ω function.
        where_zero = target - wrightomega(a * target + np.log(a / tau)) / a
        return np.where(self._positive, t, where_zero)


class Gamma(Tweedie):
    """ℓ(t) = t + y·exp(−t), the power 2. 1 + θ/weight is y over the prediction."""

    def __init__(self, y: Floats, weights: Floats | None, offset: Floats | None) -> None:
        super().__init__(y, weights, offset, 2.0)
        if not self._positive.all():
            raise InvalidInput(
                "data.y", "holds a zero, which the gamma loss cannot fit; use a power below 2"
            )

    def _least(self) -> float:
        return inner(self.weights, 1 + self._log_y)

    def conjugate(self, theta: Floats) -> float:
        ratios = np.maximum(self.weights + theta, 0) / self.weights
        return inner(self.weights, xlogy(ratios, ratios) - ratios + 1) - inner(theta, self._log_y)

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return np.asarray(np.maximum(self.weights + theta, 0))

    def moved(self, theta: Floats, change: Floats) -> Floats:
        return np.maximum(theta + change, -self.weights)


@kernel
def _inverse_slope(slopes: In, a: float, guesses: In) -> Floats:
    """The u with exp(au) − exp(−bu) = s, for each s.

    For s ≥ 0 that is the root of au − log(s + exp(−bu)), which rises and is concave, so Newton's
    method cannot fail from any guess. For s < 0, −u solves the same with a and b exchanged.
    """
    found = np.zeros(slopes.size)
    for i in range(slopes.size):
        s = abs(slopes[i])
        if s == 0:
            continue
        rate = a if slopes[i] >= 0 else 1 - a
        u = min(abs(guesses[i]), _LARGEST_GUESS) if np.isfinite(guesses[i]) else 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            decay = np.exp((rate - 1) * u)
            step = (rate * u - np.log(s + decay)) / (rate + (1 - rate) * decay / (s + decay))
            u = max(u - step, 0.0)
            if not abs(step) > _INVERSE_ACCURACY:
                break
        found[i] = u if slopes[i] >= 0 else -u
    return found


@kernel
def _prox(targets: In, taus: In, a: float) -> Floats:
    """The u with exp(au) − exp(−bu) + τ(u − target) = 0, which lies between 0 and the target.

    It uses Newton's method, but bisects if a step would leave the bracket, or is more than half as
    long as the step before.
    """
    found = np.empty(targets.size)
    for i in range(targets.size):
        target, tau = targets[i], taus[i]
        low, high = min(target, 0.0), max(target, 0.0)
        u = target * tau / (1 + tau)  # This solves the equation's linearisation at zero.
        last_length = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            rising, falling = np.exp(a * u), np.exp((a - 1) * u)
            residual = rising - falling + tau * (u - target)
            if residual < 0:
                low = u
            else:
                high = u
            step = residual / (a * rising + (1 - a) * falling + tau)
            if not (low <= u - step <= high and 2 * abs(step) <= last_length):
                step = u - (low + high) / 2
            u -= step
            last_length = abs(step)
            if not last_length > _PROX_ACCURACY * (1 + abs(u)):
                break
        found[i] = u
    return found
