"""The terms that act on each entry alone: the three losses, and the bounds.

| Loss       | Of z = Kx, less its least value | Its dual, −f*(p) | For         |
|------------|---------------------------------|------------------|-------------|
| `squared`  | ½(z − y)²                       | −½p² − py        | any p       |
| `absolute` | abs(z − y)                      | −py              | −1 ≤ p ≤ 1  |
| `poisson`  | z − y − y·log(z/y), with z ≥ 0  | y·log(1 − p)     | p ≤ 1       |

Where the measurement y is missing (NaN), there is no loss, and p is zero. A background b makes
z = Kx + b, and adds pb to the dual.
"""

from dataclasses import dataclass, field
from math import inf
from typing import Literal

import numpy as np

from solvers.linalg.kernels import In, Out, kernel
from solvers.linalg.threads import in_pieces
from solvers.linalg.vectors import inner
from solvers.types import NOTHING, Floats

Loss = Literal["squared", "absolute", "poisson"]

# Kernels cannot take a loss by its name, so each has a number.
SQUARED = 0
ABSOLUTE = 1
POISSON = 2
_KINDS = {"squared": SQUARED, "absolute": ABSOLUTE, "poisson": POISSON}
_DUAL_DOMAINS = {"squared": (-inf, inf), "absolute": (-1, 1), "poisson": (-inf, 1)}

_DISTANT_BOUND = 1e6
"""A bound that is this many times the picture's size is treated as absent in the dual, where it
would multiply its multipliers' rounding error. The value is a judgement. Any is safe, as dropping a
bound can only lower the optimum."""


@dataclass(frozen=True)
class Bounds:
    lower: float = -inf
    upper: float = inf

    def project_dual(self, s: Floats, picture_size: float) -> None:
        """Zeroes the multipliers whose sign is that of an absent or distant bound."""
        distant = _DISTANT_BOUND * picture_size
        least = -inf if self.lower >= -distant else 0
        most = inf if self.upper <= distant else 0
        np.clip(s, least, most, s)

    def support(self, s: Floats) -> float:
        """The most that sᵀx can be within the bounds."""
        positive = float(s.sum(where=s > 0))
        negative = float(s.sum(where=s < 0))
        total = 0.0
        # An infinite bound adds nothing if it has no multiplier, but 0·∞ would be NaN.
        if positive:
            total += positive * self.upper
        if negative:
            total += negative * self.lower
        return total


@dataclass(frozen=True)
class DataTerm:
    """A loss, with its measurements in the order of Kx."""

    loss: Loss
    data: Floats
    background: Floats = field(default_factory=lambda: NOTHING)
    """What is added to Kx. It is empty if there is none, and zero where y is missing."""

    @property
    def kind(self) -> int:
        return _KINDS[self.loss]

    def value(self, z: Floats) -> float:
        means = self.with_background(z)
        return sum(in_pieces(lambda s: _value(self.kind, self.data[s], means[s]), z.size))

    def with_background(self, z: Floats) -> Floats:
        return z + self.background[: z.size] if self.background.size else z

    def dual_value(self, p: Floats, scale: float) -> float:
        """Returns −f*(scale·p)."""
        value = sum(in_pieces(lambda s: _dual_value(self.kind, self.data[s], p[s], scale), p.size))
        if self.background.size:
            value += scale * inner(p, self.background[: p.size])
        return value

    def dual_norm(self, p: Floats) -> float:
        """It is at most 1 within the dual's domain."""
        if self.loss == "squared":
            return 0.0
        if self.loss == "absolute":
            return max(float(p.max()), -float(p.min()))
        return float(p.max())

    def project_dual(self, p: Floats, scale: float) -> None:
        """Changes p so that scale·p is the nearest point of the dual's domain."""
        lower, upper = sorted(end / scale for end in _DUAL_DOMAINS[self.loss])
        in_pieces(lambda s: _clip(self.data[s], lower, upper, p[s]), p.size)


@kernel
def _value(kind: int, data: In, z: In) -> float:
    total = 0.0
    for i in range(z.size):
        error = 0.0 if np.isnan(data[i]) else z[i] - data[i]
        if kind == SQUARED:
            term = error**2 / 2
        elif kind == ABSOLUTE:
            term = abs(error)
        else:
            term = error
        total += term
        if kind == POISSON and data[i] > 0:
            total -= data[i] * np.log(max(z[i], 0.0) / data[i])
    return total


@kernel
def _dual_value(kind: int, data: In, p: In, scale: float) -> float:
    total = 0.0
    for i in range(p.size):
        y = 0.0 if np.isnan(data[i]) else data[i]
        scaled = scale * p[i]
        if kind != POISSON:
            quadratic = scaled**2 / 2 if kind == SQUARED else 0.0
            total -= scaled * y + quadratic
        elif y:
            total += y * np.log1p(-min(scaled, 1.0))
    return total


@kernel
def _clip(data: In, lower: float, upper: float, p: Out) -> None:
    for i in range(p.size):
        p[i] = 0.0 if np.isnan(data[i]) else min(max(p[i], lower), upper)
