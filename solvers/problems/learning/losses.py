"""The losses of the linear models. Each is Σ weightᵢ·ℓ(tᵢ), where t is the score less `origin`.

A dual point θ stands for minus the loss's slope, so that L(t) + L*(−θ) + θᵀt ≥ 0.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, xlog1py, xlogy

from solvers.linalg.vectors import inner
from solvers.types import Floats

_VANISHING = 0.1
"""A probability that one Newton step shrinks below this share of itself is on its way to zero."""


class Loss(ABC):
    smooth = True
    """Whether the scores determine the dual point."""

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self.y = y
        self.weights = np.ones(len(y)) if weights is None else weights

    @property
    def origin(self) -> Floats | float:
        """Taken from the scores before they are rounded, where the loss depends on y − score."""
        return self.y

    @abstractmethod
    def value(self, t: Floats) -> float: ...

    @abstractmethod
    def dual(self, t: Floats) -> Floats:
        """Minus the slope at t."""

    @abstractmethod
    def conjugate(self, theta: Floats) -> float:
        """L*(−θ), at a θ in its domain."""

    @abstractmethod
    def curvature(self, theta: Floats, objective: float) -> Floats:
        """D, such that moving θ by a small Δ adds about Σ Δ²/2D to the gap."""

    @abstractmethod
    def moved(self, theta: Floats, change: Floats) -> Floats:
        """θ + change, held within the conjugate's domain."""


class Squared(Loss):
    """ℓ(t) = ½t², for one target or several."""

    def value(self, t: Floats) -> float:
        return -inner(self.dual(t), t) / 2

    def dual(self, t: Floats) -> Floats:
        return -(t.T * self.weights).T

    def conjugate(self, theta: Floats) -> float:
        return inner(theta, (theta.T / self.weights).T) / 2

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return self.weights

    def moved(self, theta: Floats, change: Floats) -> Floats:
        return theta + change


class Logistic(Loss):
    """ℓ(t) = log(1 + exp(−yt)), for y = ±1. yθ/weight is the probability of the wrong class."""

    @property
    def origin(self) -> float:
        return 0.0

    def value(self, t: Floats) -> float:
        return inner(self.weights, np.maximum(-self.y * t, 0) + np.log1p(np.exp(-np.abs(t))))

    def dual(self, t: Floats) -> Floats:
        return np.asarray(self.y * self.weights * expit(-self.y * t))

    def conjugate(self, theta: Floats) -> float:
        wrong = np.abs(theta) / self.weights
        return inner(self.weights, np.asarray(xlogy(wrong, wrong) + xlog1py(1 - wrong, -wrong)))

    def curvature(self, theta: Floats, objective: float) -> Floats:
        return np.abs(theta) * (1 - np.abs(theta) / self.weights)

    def moved(self, theta: Floats, change: Floats) -> Floats:
        size = np.minimum(self.y * (theta + change), self.weights)
        return self.y * np.where(size > _VANISHING * np.abs(theta), size, 0.0)


class Hinge(Loss):
    """ℓ(t) = max(0, −yt), for y = ±1. yθ lies between zero and the row's weight."""

    smooth = False

    def value(self, t: Floats) -> float:
        return inner(self.weights, np.maximum(-self.y * t, 0))

    def dual(self, t: Floats) -> Floats:
        return np.where(self.y * t < 0, self.y * self.weights, 0.0)

    def conjugate(self, theta: Floats) -> float:
        return 0.0

    def curvature(self, theta: Floats, objective: float) -> Floats:
        """Moving is free within the bounds; reaching one is priced as the whole objective."""
        room: Floats = np.minimum(np.abs(theta), self.weights - np.abs(theta))
        return room**2 / objective

    def moved(self, theta: Floats, change: Floats) -> Floats:
        return self.y * np.clip(self.y * (theta + change), 0, self.weights)
