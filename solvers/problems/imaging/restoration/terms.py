"""The terms that act on each entry alone: the three losses, and the bounds.

| Loss       | Of z = Kx, less its least value | Its dual, −f*(p) | For   |
|------------|---------------------------------|------------------|-------|
| `squared`  | ½(z − y)²                       | −½p² − py        | any p |
| `absolute` | abs(z − y)                      | −py              | ±1    |
| `poisson`  | z − y − y·log(z/y), with z ≥ 0  | y·log(1 − p)     | p ≤ 1 |

Where y is NaN there is no loss, and p is zero.
"""

from math import inf
from typing import Literal, NamedTuple

import numpy as np

from solvers.linalg.kernels import In, Out, inlined, kernel
from solvers.linalg.threads import in_pieces, sum_of_pieces
from solvers.types import NOTHING, TINY, Floats

Loss = Literal["squared", "absolute", "poisson"]
_SQUARED, _ABSOLUTE, _POISSON, _BOUNDS = range(4)
_KINDS = {"squared": _SQUARED, "absolute": _ABSOLUTE, "poisson": _POISSON}


class _Settings(NamedTuple):
    kind: int
    lower: float
    upper: float
    root: float
    tau: float
    gamma: float


class Bounds:
    """With none, it is the term of entries that are free."""

    def __init__(self, lower: float = -inf, upper: float = inf) -> None:
        self.lower, self.upper = lower, upper

    def confine(self, s: Floats, size: float) -> None:
        """Leaves it no sign whose bound is far beyond a picture of this size."""
        far = 1e6 * size
        np.clip(s, -inf if self.lower >= -far else 0, inf if self.upper <= far else 0, s)

    def support(self, s: Floats) -> float:
        """The most that sᵀx can be."""
        above, below = float(s.sum(where=s > 0)), float(s.sum(where=s < 0))
        return (above and above * self.upper) + (below and below * self.lower)

    def update(self, root: float, tau: float, gamma: float, *vectors: Floats) -> Floats:
        return _updated(
            _Settings(_BOUNDS, self.lower, self.upper, root, tau, gamma), NOTHING, vectors
        )


class Fit:
    """A loss, with its measurements."""

    def __init__(self, loss: Loss, data: Floats) -> None:
        self.loss, self.data, self._kind = loss, data, _KINDS[loss]

    def value(self, z: Floats) -> float:
        return sum(in_pieces(lambda s: _value(self._kind, self.data[s], z[s]), z.size))

    def dual(self, p: Floats, share: float) -> float:
        """At share·p."""
        return sum(in_pieces(lambda s: _dual(self._kind, self.data[s], p[s], share), p.size))

    def dual_norm(self, p: Floats) -> float:
        """At most 1 within the dual's domain."""
        above = 0.0 if self.loss == "squared" else float(p.max())
        return max(above, -float(p.min())) if self.loss == "absolute" else above

    def confine(self, p: Floats, scale: float) -> None:
        """Moves scale·p to the nearest point of the dual's domain."""
        ends = {"squared": (-inf, inf), "absolute": (-1, 1), "poisson": (-inf, 1)}[self.loss]
        lower, upper = sorted(end / scale for end in ends)
        in_pieces(lambda s: _confine(self.data[s], lower, upper, p[s]), p.size)

    def update(self, root: float, tau: float, gamma: float, *vectors: Floats) -> Floats:
        """As `Variation.update`, for a constraint that is multiplied by `root`. Au is kept."""
        return _updated(_Settings(self._kind, 0.0, 0.0, root, tau, gamma), self.data, vectors)


def _updated(settings: _Settings, data: Floats, vectors: tuple[Floats, ...]) -> Floats:
    Au, Bv, lam = vectors
    squares = in_pieces(lambda s: _update(settings, data[s], Au[s], Bv[s], lam[s]), Au.size)
    return sum_of_pieces(squares)


@inlined
def _proximal(kind: int, y: float, a: float, step: float) -> float:
    """The z that minimises step·loss(z) + ½(z − a)²."""
    if kind == _SQUARED:
        return a + step / (1 + step) * (y - a)
    if kind == _ABSOLUTE:
        return a + min(max(y - a, -step), step)
    half = (a - step) / 2
    larger = np.sqrt(half**2 + step * y) + abs(half)
    return float(larger if half > 0 else step * y / (larger + TINY))


@kernel
def _update(settings: _Settings, data: In, Au: In, Bv: Out, lam: Out) -> tuple[float, ...]:
    kind, lower, upper, root, tau, gamma = settings
    rr = uu = vv = dd = ll = 0.0
    step, inverse, unscaled = 1 / (tau * root**2), 1 / tau, -1 / root
    for i in range(Au.size):
        t = inverse * lam[i] - gamma * Au[i] + (1 - gamma) * Bv[i]
        a = unscaled * t
        if kind == _BOUNDS:
            z = min(max(a, lower), upper)
        else:
            z = _proximal(kind, data[i], a, step)
            z = a if np.isnan(data[i]) else z
        new, multiplier = -root * z, tau * root * (z - a)
        rr, uu, vv = rr + (Au[i] + new) ** 2, uu + Au[i] ** 2, vv + new**2
        dd, ll = dd + (new - Bv[i]) ** 2, ll + multiplier**2
        Bv[i], lam[i] = new, multiplier
    return rr, uu, vv, dd, ll


@kernel
def _value(kind: int, data: In, z: In) -> float:
    total = 0.0
    for i in range(z.size):
        error = 0.0 if np.isnan(data[i]) else z[i] - data[i]
        total += error**2 / 2 if kind == _SQUARED else abs(error) if kind == _ABSOLUTE else error
        if kind == _POISSON and data[i] > 0:
            total -= data[i] * np.log(max(z[i], 0.0) / data[i])
    return total


@kernel
def _dual(kind: int, data: In, p: In, share: float) -> float:
    total = 0.0
    for i in range(p.size):
        y, own = 0.0 if np.isnan(data[i]) else data[i], share * p[i]
        if kind != _POISSON:
            total -= own * y + (own**2 / 2 if kind == _SQUARED else 0.0)
        elif y:
            total += y * np.log1p(-min(own, 1.0))
    return total


@kernel
def _confine(data: In, lower: float, upper: float, p: Out) -> None:
    for i in range(p.size):
        p[i] = 0.0 if np.isnan(data[i]) else min(max(p[i], lower), upper)
