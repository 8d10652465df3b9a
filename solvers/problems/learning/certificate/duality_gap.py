"""The duality gap of every linear model: min L(Xw + b) + R(w), on the features as they were stated.

For any θ with Σθ = 0 (where there is an intercept) and z = Xᵀθ, the optimum is at least the
objective at (w, b) less the gap

    [L(t) + L*(−θ) + θᵀt] + [R(w) + R*(z) − zᵀw],    t = Xw + b.

Both brackets are at least zero, so nothing large cancels, and t and z are rounded only once.
θ starts as minus the loss's slope. Where that leaves a wide gap, because z misses the penalty's
subgradient, Newton steps move θ towards it. They only propose: each θ is measured afresh.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from solvers.linalg import exact
from solvers.linalg.collinear import Collinear, collinear
from solvers.linalg.design import Columns
from solvers.linalg.vectors import inner
from solvers.problems.learning.model.features import Products
from solvers.problems.learning.model.losses.base import Loss
from solvers.problems.learning.model.penalties import Regulariser
from solvers.types import EPS, NOTHING, ROUNDINGS, Floats, Indices

# These are judgements. No benchmark is on record as having chosen them.
_NOISE = 64 * EPS
"""Storing θ as floats lets z come no nearer to a target than about this share of Σ|θᵢ||xᵢ|."""
_STEPS = 7
"""A proof moves θ by at most this many Newton steps, and measures the gap before and after each."""
_WEAK_STEPS = 3
"""If any features have next to no penalty, this many of the first steps are for those alone."""
_LOCAL = 1e-7
"""A Newton step that would gain more than this share of the objective is too long for its quadratic
model to be trusted."""
_TIED = 1e-12
"""With several classes a row's θ must sum to zero, which shrinking one class's entries would undo.
So an imbalance is accepted only below this share, where it is taken for rounding error."""
_STALE = 0.01
"""The Newton system is factored again once a row's curvature has changed by this share."""


@dataclass(frozen=True)
class Point:
    """A model, with its scores less the loss's origin and its two terms."""

    w: Floats
    t: Floats
    loss: float
    penalty: float

    @property
    def objective(self) -> float:
        return self.loss + self.penalty


@dataclass
class Proof:
    bound: float
    undetermined: bool = False
    """Nearly dependent columns kept the bound from being better."""
    escape: Floats = field(default_factory=lambda: NOTHING)
    """A Newton step that sent some rows' θ to zero, as a direction of endless descent does."""


class _DualPoint(NamedTuple):
    theta: Floats
    z: Floats
    """Xᵀθ, for θ less its imbalance."""
    imbalance: float
    """The share by which the entries of θ's heavier sign must shrink for its sum to be zero."""


@dataclass(frozen=True)
class _Newton:
    """The system of a Newton step in some columns, at these curvatures of the rows."""

    columns: Indices
    curvature: Floats
    design: Columns
    system: Collinear

    def serves(self, columns: Indices, curvature: Floats) -> bool:
        same = np.array_equal(columns, self.columns)
        return same and bool((np.abs(curvature - self.curvature) <= _STALE * curvature).all())


@dataclass(frozen=True)
class DualityGap:
    features: Products
    loss: Loss
    penalty: Regulariser
    intercept: bool
    constant: Indices
    """Features that count as constant, so that their coefficients are zero."""

    def point(self, w: Floats, b: Floats) -> Point:
        t = self.features.scores(w, b, self.loss.origin)
        return Point(w, t, self.loss.value(t), self.penalty.value(w))

    def prove(self, point: Point, theta: Floats | None, allowed: float) -> Proof:
        """A lower bound, worked on until it is within `allowed` of the point's objective."""
        objective = point.objective
        proof = Proof(bound=0.0)  # No loss or penalty is below zero.
        if theta is None:
            theta = self.loss.dual(point.t)
        newton = None
        moved = np.zeros_like(point.w)  # This is the sum of the Newton steps so far.
        for turn in range(_STEPS + 1):
            if not allowed < objective - proof.bound < np.inf:
                break

            # Measure the bound that θ gives.
            dual = self._measured(theta, objective)
            theta = dual.theta
            proof.bound = max(proof.bound, objective - self._gap(point, dual))
            if objective - proof.bound <= allowed or not np.isfinite(dual.z).all():
                break

            # Set up a Newton system for the features whose z is to be corrected.
            curvature = self.loss.curvature(theta, objective)
            if not curvature.any():
                break
            noise = self._noise(theta, len(dual.z))
            weak = np.setdiff1d(self.penalty.too_weak(noise, objective), self.constant)
            error = self._subgradient_error(point.w, moved, dual.z)
            columns = _columns_to_correct(weak, error, turn)
            if not columns.size:
                break
            if newton is None or not newton.serves(columns, curvature):
                newton = self._newton(columns, curvature)

            # After a step, all that is left of the weak features' error may be rounding.
            if turn > 0 and weak.size:
                self._allow_for_rounding(proof, point, dual, noise, newton)
                if objective - proof.bound <= allowed:
                    break

            # Move θ as a Newton step in w would.
            step = np.zeros_like(moved)
            step[columns] = newton.system.solve(error[columns])
            change = (newton.design.times(step[columns]).T * np.sqrt(newton.curvature)).T
            theta = self.loss.moved(theta, -change)
            moved = moved + step
            if turn == 0 and np.count_nonzero(theta) < np.count_nonzero(dual.theta):
                proof.escape = step
            if turn == _STEPS and weak.size:
                proof.undetermined = True
        return proof

    def _subgradient_error(self, w: Floats, moved: Floats, z: Floats) -> Floats:
        """How far z is from the penalty's subgradient, with the l2 term's taken at w + `moved`."""
        l2_change = (moved.T * self.penalty.l2).T
        return z - self.penalty.nearest_subgradient(w, z) - l2_change

    def _measured(self, theta: Floats, objective: float) -> _DualPoint:
        """θ with its sum brought to zero, its z, and the imbalance that rounding left.

        z is that of an exactly balanced point: θ with the entries of its heavier sign shrunk by
        the imbalance, which is a share of them.
        """
        if not self.intercept:
            return _DualPoint(theta, self.features.correlations(theta), imbalance=0.0)
        theta = self.loss.balanced(theta, objective)
        by_row = theta.reshape(len(self.loss.y), -1)
        excess = exact.column_sums(by_row)
        heavier = np.where(by_row * np.sign(excess) > 0, by_row, 0.0)
        shares = excess / np.where(excess != 0, heavier.sum(axis=0), 1.0)
        surplus = (heavier * shares).reshape(theta.shape)
        both = self.features.correlations(np.column_stack([theta, surplus]))
        whole, removed = np.split(both, 2, axis=1)
        z = (whole - removed).reshape(-1, *theta.shape[1:])
        z[self.constant] = 0
        imbalance = float(np.max(shares))
        if self.loss.outputs > 1 and not imbalance < _TIED:
            imbalance = np.inf
        return _DualPoint(theta, z, imbalance)

    def _gap(self, point: Point, dual: _DualPoint, gain: float = 0.0) -> float:
        """The least gap over the shares of θ that the penalty offers, with room for rounding.

        If the dual point's z is not quite that of its θ, `gain` is the cost of moving θ to match.
        """
        theta, z, imbalance = dual
        gaps = []
        for share, conjugate in self.penalty.conjugates(z):
            # These are the terms of the two brackets in the module's formula.
            of_loss = point.loss, self.loss.conjugate(share * theta), share * inner(theta, point.t)
            of_penalty = point.penalty, conjugate, -share * inner(z, point.w)
            rounding = ROUNDINGS * sum(map(abs, of_loss + of_penalty))

            # The first bracket and the gain act as squared distances, so their roots add.
            distance = max(sum(of_loss), 0.0) ** 0.5 + gain**0.5
            loss_gap = distance**2 + imbalance * point.loss
            gaps.append(loss_gap + sum(of_penalty) + rounding)
        return float(min(gaps))

    def _noise(self, theta: Floats, width: int) -> Floats:
        """The rounding error in each z. The Cauchy–Schwarz inequality bounds its Σ|θᵢ||xᵢ|, from
        the column's sum of squares under the weights |θ|."""
        sizes = np.abs(theta).reshape(len(theta), -1).max(axis=1)
        squares = self.features.design(np.arange(width), sizes, self.intercept).squares()
        return np.asarray(_NOISE * np.sqrt(sizes.sum() * squares))

    def _newton(self, columns: Indices, curvature: Floats) -> _Newton:
        design = self.features.design(columns, curvature, self.intercept)
        return _Newton(columns, curvature, design, collinear(design, self.penalty.l2[columns]))

    def _allow_for_rounding(
        self, proof: Proof, point: Point, dual: _DualPoint, noise: Floats, newton: _Newton
    ) -> None:
        """Raises the proof's bound, where only rounding error keeps z from being feasible.

        A feature with no penalty needs z = 0 exactly, which no θ of floats gives. A θ of real
        numbers does, a Newton step away. So z is taken to be feasible, and the bound is lowered by
        twice the predicted cost of that step.
        """
        columns, objective = newton.columns, point.objective
        feasible_z = dual.z.copy()
        feasible_z[columns] = self.penalty.within_rounding(dual.z, noise)[columns]
        rounded = dual._replace(z=feasible_z)
        if self._gap(point, rounded) >= (objective - proof.bound) / 2:
            return  # It would not even halve the gap, so the step's cost is not worked out.

        gain = newton.system.gain((dual.z - feasible_z)[columns])
        proof.undetermined = not gain <= _LOCAL * objective
        if not proof.undetermined:
            gap = self._gap(point, rounded, 2 * gain)
            proof.bound = max(proof.bound, objective - gap)


def _columns_to_correct(weak: Indices, error: Floats, turn: int) -> Indices:
    """At first the weakly penalised features, if any; otherwise all that have an error as well."""
    if weak.size and turn < _WEAK_STEPS:
        return weak
    has_error = error.reshape(len(error), -1).any(axis=1)
    return np.union1d(weak, np.flatnonzero(has_error))
