"""The penalties of the linear models, each with what its duality gap needs.

z stands for Xᵀθ, where θ is the dual point. A penalty R's part of the gap is R(w) + R*(z) − zᵀw.
The conjugate R* of a norm is zero inside the dual norm's ball, and infinite outside. So θ may have
to be shrunk, to some *share* of itself, before it gives a finite bound.
"""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from solvers.linalg.kernels import In, kernel
from solvers.linalg.prox import soft_threshold
from solvers.linalg.singular import singular_values
from solvers.linalg.vectors import inner
from solvers.types import EPS, NOTHING, Floats, Indices, Mask

_NEGLIGIBLE = 1e-9
"""An error in z below this share of the penalty costs the bound at most that share of the
objective. It is a judgement: a thousandth of the default tolerance."""
_JUST_INSIDE = 1 - 4 * EPS
"""Shrinks a share by a few roundings, so that share·|z| cannot round to more than l1."""


class Regulariser(Protocol):
    @property
    def l2(self) -> Floats:
        """The weight of ½w², for each feature."""

    def in_units(self, spreads: Floats) -> Self:
        """With its weights, but not any bounds, applied to spreads·w."""

    def absent(self) -> Indices:
        """The features that have no penalty."""

    def value(self, w: Floats) -> float: ...

    def conjugates(self, z: Floats) -> list[tuple[float, float]]:
        """Pairs of a share s ≤ 1 and R*(s·z), which is finite. The certificate takes the best."""

    def too_weak(self, noise: Floats, objective: float) -> Indices:
        """The features that are penalised so little, if at all, that their coefficients may be
        large enough for the rounding error `noise` in their z to spoil the bound."""

    def nearest_subgradient(self, w: Floats, z: Floats) -> Floats:
        """The subgradient of R at w that is nearest to z, or an approximation to it."""

    def within_rounding(self, z: Floats, noise: Floats) -> Floats:
        """z, moved onto the dual norm's ball wherever it is outside by no more than `noise`."""


@dataclass(frozen=True)
class Penalty:
    """Σ l1·|w| + ½ Σ l2·w², for lower ≤ w ≤ upper. Both bounds are empty where there are none."""

    l1: Floats
    l2: Floats
    lower: Floats = field(default_factory=lambda: NOTHING)
    upper: Floats = field(default_factory=lambda: NOTHING)

    def __getitem__(self, kept: Indices) -> "Penalty":
        if not self.lower.size:
            return Penalty(self.l1[kept], self.l2[kept])
        return Penalty(self.l1[kept], self.l2[kept], self.lower[kept], self.upper[kept])

    def scaled(self, factors: Floats) -> "Penalty":
        """The penalty of factors·w. Where a factor is zero, any bounds hold w at zero."""
        l1, l2 = self.l1 * factors, self.l2 * factors**2
        if not self.lower.size:
            return replace(self, l1=l1, l2=l2)
        lower = np.divide(self.lower, factors, out=np.zeros_like(self.lower), where=factors > 0)
        upper = np.divide(self.upper, factors, out=np.zeros_like(self.upper), where=factors > 0)
        return Penalty(l1, l2, lower, upper)

    def in_units(self, spreads: Floats) -> "Penalty":
        """The penalty of standardised features: l1 and l2 apply to spreads·w, and bounds to w."""
        return replace(self, l1=self.l1 * spreads, l2=self.l2 * spreads**2)

    def for_each_output(self, outputs: int) -> "Penalty":
        """For a flat w in which each feature has so many coefficients, side by side."""
        return self if outputs == 1 else self[np.repeat(np.arange(len(self.l1)), outputs)]

    def absent(self) -> Indices:
        """The features that have neither penalty."""
        return np.flatnonzero(self.l1 + self.l2 == 0)

    def limits(self) -> tuple[Floats, Floats]:
        """The bounds, which are infinite where there are none."""
        infinite = np.full(len(self.l1), np.inf)
        return self.clipped(-infinite), self.clipped(infinite)

    def clipped(self, w: Floats) -> Floats:
        return np.clip(w, self.lower, self.upper) if self.lower.size else w

    def prox(self, target: Floats, tau: float) -> Floats:
        return self.clipped(soft_threshold(target, self.l1 / tau) / (1 + self.l2 / tau))

    def piece(self, w: Floats) -> tuple[Floats, Floats]:
        """The ends of the interval about each w on which the penalty is smooth."""
        kinked = self.l1 > 0
        below = np.where(kinked & (w >= 0), 0.0, -np.inf)
        above = np.where(kinked & (w <= 0), 0.0, np.inf)
        return self.clipped(below), self.clipped(above)

    def free(self, w: Floats) -> Indices:
        """The coefficients that are at no kink and no bound."""
        below, above = self.piece(w)
        return np.flatnonzero((below < w) & (w < above))

    def exceeding(self, z: Floats) -> Mask:
        """Which coefficients l1 could not hold at zero, given their correlations z."""
        return np.asarray(np.abs(z) > self.l1)

    def value(self, w: Floats) -> float:
        return _elastic_net(w.ravel(), self.l1, self.l2)

    def conjugates(self, z: Floats) -> list[tuple[float, float]]:
        """There are two shares to try. One brings all of z within l1, as for a lasso. The other
        shrinks z only as far as R* needs to be finite. With a slight l2, the first may win."""
        if self.lower.size:
            return self._bounded_conjugates(z)
        lasso_share, finite_share, conjugate = _conjugates(z, self.l1, self.l2)
        if finite_share > lasso_share:
            return [(lasso_share, 0.0), (finite_share, conjugate)]
        return [(lasso_share, 0.0)]

    def _bounded_conjugates(self, z: Floats) -> list[tuple[float, float]]:
        """R*(z) is the maximum of zᵀw − R(w), which a bound keeps finite as an l2 term does."""
        room = np.where(z > 0, self.upper, -self.lower)  # From zero, in the direction of z.
        exceeding = np.flatnonzero((np.abs(z) > self.l1) & (room > 0))
        shares = self.l1[exceeding] / np.abs(z[exceeding]) * _JUST_INSIDE
        unbounded = np.isinf(room[exceeding]) & (self.l2[exceeding] == 0)
        lasso_share = float(shares.min(initial=1.0))
        finite_share = float(shares[unbounded].min(initial=1.0))

        pairs = []
        for share in {lasso_share, finite_share}:
            excess = soft_threshold(share * z, self.l1)
            # Where l2 is zero, this divides to an infinity, which is clipped to the bound.
            w = self.clipped(np.divide(excess, self.l2, out=np.zeros_like(z), where=excess != 0))
            pairs.append((share, share * inner(z, w) - self.value(w)))
        return pairs

    def too_weak(self, noise: Floats, objective: float) -> Indices:
        return _too_weak(noise, objective, self.l1, self.l2, self.lower, self.upper)

    def nearest_subgradient(self, w: Floats, z: Floats) -> Floats:
        least = np.where(w > 0, self.l1, -self.l1) + self.l2 * w
        most = np.where(w < 0, -self.l1, self.l1) + self.l2 * w
        if self.lower.size:
            least[w <= self.lower] = -np.inf
            most[w >= self.upper] = np.inf
        return z.clip(least, most)

    def within_rounding(self, z: Floats, noise: Floats) -> Floats:
        return np.where(np.abs(z) <= self.l1 + noise, z.clip(-self.l1, self.l1), z)


@dataclass(frozen=True)
class Nuclear:
    """weight·‖SW‖_* + ½ ridge·‖SW‖², where the diagonal S holds the features' `spreads`."""

    weight: float
    ridge: float
    spreads: Floats

    @property
    def l2(self) -> Floats:
        return self.ridge * self.spreads**2

    def in_units(self, spreads: Floats) -> "Nuclear":
        return Nuclear(self.weight, self.ridge, self.spreads * spreads)

    def absent(self) -> Indices:
        return np.arange(0 if self.weight or self.ridge else len(self.spreads))

    def value(self, w: Floats) -> float:
        W = w * self.spreads[:, None]
        return self.weight * float(singular_values(W).sum()) + self.ridge / 2 * inner(W, W)

    def conjugates(self, z: Floats) -> list[tuple[float, float]]:
        values = singular_values(z / self.spreads[:, None])
        largest = float(values.max())
        share = self.weight / largest if largest > self.weight else 1.0
        pairs = [(share, 0.0)]
        if self.ridge:
            excess = np.maximum(values - self.weight, 0)
            pairs.append((1.0, inner(excess, excess) / (2 * self.ridge)))
        return pairs

    def too_weak(self, noise: Floats, objective: float) -> Indices:
        """The nuclear norm couples the features, so if any is too weak then all count as such."""
        separable = Penalty(self.weight * self.spreads, self.l2)
        if separable.too_weak(noise, objective).size:
            return np.arange(len(noise))
        return np.arange(0)

    def nearest_subgradient(self, w: Floats, z: Floats) -> Floats:
        """It projects onto the spectral norm's ball, which holds the subgradients at every w."""
        W = w * self.spreads[:, None]
        Z = z / self.spreads[:, None]
        left, values, right = np.linalg.svd(Z - self.ridge * W, full_matrices=False)
        nearest = left * np.minimum(values, self.weight) @ right + self.ridge * W
        return np.asarray(nearest * self.spreads[:, None])

    def within_rounding(self, z: Floats, noise: Floats) -> Floats:
        nearest = self.nearest_subgradient(np.zeros_like(z), z)
        return nearest if (np.abs(z - nearest) <= noise[:, None]).all() else z


@kernel
def _conjugates(z: In, l1: In, l2: In) -> tuple[float, float, float]:
    """The largest share that keeps all of z within l1; the largest that keeps within it the
    entries that have no l2; and the conjugate at the latter."""
    lasso_share = 1.0
    finite_share = 1.0
    for j in range(z.size):
        if abs(z[j]) > l1[j]:
            share = l1[j] / abs(z[j])
            lasso_share = min(lasso_share, share)
            if not l2[j] > 0:
                finite_share = min(finite_share, share)

    conjugate = 0.0
    for j in range(z.size):
        excess = finite_share * abs(z[j]) - l1[j]
        if l2[j] > 0 and excess > 0:
            conjugate += excess * (excess / l2[j]) / 2
    return lasso_share, finite_share, conjugate


@kernel
def _too_weak(noise: In, objective: float, l1: In, l2: In, lower: In, upper: In) -> Indices:
    """No term of the optimal objective exceeds `objective`, so l1, l2 and the bounds each limit a
    coefficient to |w| ≤ objective/strength. An error in its z then costs the dual bound at most
    objective·noise/strength."""
    weak = np.empty(noise.size, np.intp)
    count = 0
    for j in range(noise.size):
        strength = max(l1[j], np.sqrt(l2[j] * objective / 2))
        if lower.size:
            strength = max(strength, objective / max(abs(lower[j]), abs(upper[j])))
        if noise[j] > _NEGLIGIBLE * strength or strength == 0:
            weak[count] = j
            count += 1
    return weak[:count]


@kernel
def _elastic_net(w: In, l1: In, l2: In) -> float:
    total = 0.0
    for j in range(w.size):
        total += abs(w[j]) * (l1[j] + l2[j] / 2 * abs(w[j]))
    return total
