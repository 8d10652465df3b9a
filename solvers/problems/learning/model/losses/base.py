"""What the algorithms and the certificate need of a loss.

A loss is L(t) = Σ weightᵢ·ℓ(tᵢ), where t is the score Xw + b less the loss's `origin`. It is
shifted so that its least value is zero.

A dual point θ stands for minus the loss's gradient. The Fenchel–Young inequality then reads
L(t) + L*(−θ) + θᵀt ≥ 0, and its left side is the loss's part of the duality gap.
"""

from abc import ABC, abstractmethod

import numpy as np

from solvers.linalg import exact
from solvers.types import ROUNDINGS, Floats

# These are judgements. They steer the algorithms, and no bound depends on them to be valid.
VANISHING = 0.1
"""A probability or a count that one Newton step shrinks below this share of itself is taken to be
on its way to zero, and is set to zero. It would otherwise take many steps to get there."""
NEAR = 0.2
"""Under the logistic loss or a log link, scores that change by this much change the second
derivative by a factor of at most exp(0.2), so by about this share. Until they have changed that
much, Newton's method reuses its Hessian."""
CURVATURE_FLOOR = 1e-6
"""Where a row is badly mispredicted, its second derivative can vanish while its gradient does not.
It is raised to about this share of the gradient, which bounds a Newton step."""
LEAST_CURVATURE = 1e-100
"""Keeps a second derivative positive where it underflows, so that it can be divided by."""
_BALANCING_STEPS = 2
"""The first step balances θ unless some of it is clipped, and the second mends most of that."""


class Loss(ABC):
    smooth = True
    """Whether the loss is differentiable, so that the scores determine the dual point."""
    least = 0.0
    """The least value of the loss as the user states it, which `value` leaves out."""
    magnitude = 0.0
    """The size of any terms that cancel in `value`. Its rounding error is relative to them."""
    outputs = 1
    """The number of scores for each row. If it is more than one, t is flattened row by row."""

    def __init__(self, y: Floats, weights: Floats | None, offset: Floats | None = None) -> None:
        """`offset` is added to each row's score."""
        self.y = y
        self.offset = offset
        self.weights = np.ones(len(y)) if weights is None else np.ascontiguousarray(weights)

    @property
    def origin(self) -> Floats | float:
        """What is subtracted from the scores to give t. For a loss of the residual it is y, and the
        subtraction is done before rounding, so that a small residual keeps its digits."""
        return 0.0 if self.offset is None else -self.offset

    @abstractmethod
    def value(self, t: Floats) -> float: ...

    @abstractmethod
    def dual(self, t: Floats) -> Floats:
        """Minus the gradient at t."""

    @abstractmethod
    def second(self, t: Floats) -> Floats:
        """The second derivative at t, raised where it is too small to bound a Newton step."""

    @abstractmethod
    def conjugate(self, theta: Floats) -> float:
        """L*(−θ), at a θ in its domain."""

    @abstractmethod
    def moved(self, theta: Floats, change: Floats) -> Floats:
        """θ + change, brought back into the conjugate's domain."""

    @abstractmethod
    def curvature(self, theta: Floats, objective: float) -> Floats:
        """D, such that moving θ by a small Δ adds about Σ Δ²/2D to the gap."""

    def alike(self, t: Floats, other: Floats) -> bool:
        """Whether the second derivatives at these scores are so close that either may be used."""
        return False

    def prox(self, target: Floats, tau: float) -> Floats:
        """Row by row, the t that minimises ℓ(t) + τ/2 (t − target)², for the unwrapped form."""
        raise NotImplementedError

    @abstractmethod
    def constant(self) -> Floats:
        """The best score for a model that has no features."""

    def at_level(self, level: Floats) -> Floats:
        """The t of a model that gives every row the same scores, `level`."""
        return self.flat(np.zeros((len(self.y), *np.shape(level))) + level - self.origin)

    def flat(self, t: Floats) -> Floats:
        """Scores that have a row for each example, as this loss takes them."""
        return t.ravel() if self.outputs > 1 else t

    def balanced(self, theta: Floats, objective: float) -> Floats:
        """θ with its sum brought to about zero, which the dual of a model with an intercept needs.

        Each row moves in proportion to its `curvature`, which adds the least to the gap.
        """
        curvature = self.curvature(theta, objective)
        if not curvature.any():
            return theta
        for _ in range(_BALANCING_STEPS):
            excess = exact.column_sums(theta)
            if (np.abs(excess) <= ROUNDINGS * np.abs(theta).sum(axis=0)).all():
                break
            theta = self.moved(theta, -np.multiply.outer(curvature, excess / curvature.sum()))
        return theta
