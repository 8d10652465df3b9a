"""The functions that are finite everywhere."""

from abc import abstractmethod

import numpy as np
from scipy.special import expit, xlog1py, xlogy

from solvers.errors import InvalidInput
from solvers.linalg.groups import Groups
from solvers.linalg.singular import shrink_singular_values, singular_values
from solvers.linalg.vectors import inner, largest
from solvers.problems.programs.model.terms.base import Function, Term, groups_of
from solvers.types import TINY, Floats

_DEFAULT_DELTA = 1.0
_DEFAULT_LEVEL = 0.5
_NEWTON_TOLERANCE = 1e-7
"""Newton's method doubles the digits, so a step this small leaves an error near 1e-14."""
_MOST_NEWTON_STEPS = 60
"""It only bounds the work."""


class Piecewise(Function):
    """The sum over the rows of the greatest yr − smoothing·y²/2, for y between the `ends`.

    With the values given here, that is the 1-norm.
    """

    ends = (-1.0, 1.0)
    smoothing = 0.0

    def multiplier_range(self) -> tuple[float, float]:
        low, high = self.ends
        return low * self.weight, high * self.weight

    def value(self, r: Floats) -> float:
        low, high = self.ends
        y = np.clip(r / self.smoothing, low, high) if self.smoothing else np.where(r < 0, low, high)
        return self.weight * inner(y, r - self.smoothing / 2 * y)

    def prox(self, r: Floats, steps: Floats) -> Floats:
        return r - steps * self.multipliers(r / (steps + self.smoothing / self.weight))

    def multipliers(self, y: Floats) -> Floats:
        return np.clip(y, *self.multiplier_range())

    def conjugate(self, y: Floats) -> float:
        return self.smoothing / self.weight * inner(y, y) / 2

    def slope(self, direction: Floats) -> float:
        moving = direction[direction != 0]
        return inner(np.where(moving < 0, *self.multiplier_range()), moving)


class SumSquares(Piecewise):
    ends = (-np.inf, np.inf)
    smoothing = 1.0


class Hinge(Piecewise):
    ends = 0.0, 1.0


class Huber(Piecewise):
    fields = ("delta",)
    smoothing = 1.0

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        delta = term.delta or _DEFAULT_DELTA
        self.ends = -delta, delta


class Quantile(Piecewise):
    fields = ("level",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        level = term.level or _DEFAULT_LEVEL
        self.ends = level - 1, level


class Logistic(Function):
    cost_of_row = 150.0

    def value(self, r: Floats) -> float:
        return self.weight * float(np.logaddexp(0, r).sum())

    def prox(self, r: Floats, steps: Floats) -> Floats:
        """Solves v + c·expit(v) = r, where c is the step times the weight.

        If v solves it for r, then −v does for c − r. So it is solved on the side where v ≤ 0. The
        left side is convex there, and Newton's method falls to the root from any start above it.
        """
        c = steps * self.weight
        flipped = r > c / 2
        r = np.where(flipped, c - r, r)
        above_root = np.log(2 * (np.abs(r) + np.log1p(c) + 1) / c)
        v = np.minimum(np.minimum(r, 0), above_root)
        for _ in range(_MOST_NEWTON_STEPS):
            p = expit(v)
            change = (v + c * p - r) / (1 + c * p * (1 - p))
            v = np.minimum(v - change, 0)
            if not largest(change) > _NEWTON_TOLERANCE:
                break
        return np.asarray(np.where(flipped, -v, v))

    def multipliers(self, y: Floats) -> Floats:
        return np.asarray(np.clip(y, 0, self.weight))

    def conjugate(self, y: Floats) -> float:
        p = y / self.weight
        return self.weight * float(np.sum(xlogy(p, p) + xlog1py(1 - p, -p)))

    def slope(self, direction: Floats) -> float:
        return self.weight * float(np.maximum(direction, 0).sum())


class Norm(Function):
    """Its conjugate's domain is a ball, and its prox is what projecting on that ball leaves."""

    @abstractmethod
    def _on_ball(self, y: Floats, radius: Floats) -> Floats: ...

    def prox(self, r: Floats, steps: Floats) -> Floats:
        return r - self._on_ball(r, self.weight * steps)

    def multipliers(self, y: Floats) -> Floats:
        return self._on_ball(y, np.full(len(y), self.weight))


class L2(Norm):
    fields = ("sizes",)
    groups: Groups

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        self.groups = groups_of(term.sizes or [count], count)

    def value(self, r: Floats) -> float:
        return self.weight * float(self.groups.norms(r).sum())

    def _on_ball(self, y: Floats, radius: Floats) -> Floats:
        norms = self.groups.spread(self.groups.norms(y))
        return np.asarray(y * np.minimum(radius / (norms + TINY), 1))


class Linf(Norm):
    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        self.groups = Groups([count])

    def value(self, r: Floats) -> float:
        return self.weight * largest(r)

    def _on_ball(self, y: Floats, radius: Floats) -> Floats:
        """The ball is that of the 1-norm, so all entries shrink by one level."""
        sums = np.cumsum(np.sort(np.abs(y))[::-1])
        level = max(float(((sums - radius[0]) / np.arange(1, len(y) + 1)).max()), 0.0)
        return y - np.clip(y, -level, level)


class Nuclear(Norm):
    fields = ("shape",)
    cost_of_row = 200.0

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        if term.shape is None:
            raise InvalidInput("shape", "is needed: the rows and the columns of the matrix")
        self.groups = groups_of([term.shape[0] * term.shape[1]], count, "shape")
        self._shape = term.shape

    def value(self, r: Floats) -> float:
        return self.weight * float(singular_values(r.reshape(self._shape)).sum())

    def _on_ball(self, y: Floats, radius: Floats) -> Floats:
        return y - shrink_singular_values(y.reshape(self._shape), float(radius[0])).ravel()
