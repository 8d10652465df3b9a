"""One step: Mehrotra's predictor and corrector (1992), and Gondzio's further correctors (1996).

All solve the same system. On each side that has a slack, a step must satisfy

    z·ds + slack·dz = z·correction − slack·z,

where the predictor has no correction, and so aims straight at slack·z = 0.

The residuals are cut by the same factor as μ, and not to zero at once. If a program has no interior
point, some slacks can only be as large as the residuals, and their multipliers μ/slack would
otherwise grow without limit.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import In, Out, inlined, kernel
from solvers.problems.programs.algorithms.quadratic_interior.newton import (
    NewtonSystem,
    Point,
    Residuals,
)
from solvers.problems.programs.algorithms.quadratic_interior.settings import Settings
from solvers.types import TINY, Floats


class Move(NamedTuple):
    dx: Floats
    dz: Floats
    ds: Floats
    primal: float
    dual: float
    """The longest steps that keep the slacks and z positive."""
    residual: float
    """Of the Newton system, relative to its right side."""


class Linearisation:
    """Newton's system, factored at one point."""

    def __init__(
        self,
        newton: NewtonSystem,
        point: Point,
        residuals: Residuals,
        regularisation: float,
        last_move: float,
        settings: Settings,
    ) -> None:
        """`last_move` is the largest entry of the last step's dx."""
        self._newton = newton
        self._point = point
        self._residuals = residuals
        self._settings = settings
        self._is_linear = not newton.program.P.values.size
        self._mu = residuals.gap / max(newton.slack_count, 1)

        # The larger a variable's pivot, the fewer digits the factor loses. So each gets as much
        # curvature as the step will hardly feel, judged by the variable's size and the last step's.
        size = newton.program.natural_size
        free_curvature = settings.free_curvature * self._mu / (point.x**2 + size**2)
        proximal = settings.proximal_share * self._mu / (last_move * last_move + TINY)
        proximal = min(proximal, settings.first_regularisation)
        weights = _weights(point.slack, point.z, settings.row_share * regularisation)
        newton.factor(weights, max(regularisation, proximal) + free_curvature)

    def predictor(self) -> Move:
        settings, n = self._settings, self._newton.slack_count
        accuracy = settings.predictor_accuracy if n else settings.equalities_accuracy
        return self._move(np.zeros(n), 1.0, accuracy)

    def corrected(self, predictor: Move, accuracy: float, further_correctors: int) -> Move:
        """Mehrotra's corrector adds centring, and the second-order term that the predictor left
        out. The centring is the cube of the share of the gap that the predictor would leave."""
        _, z, slack = self._point
        if not slack.size:
            return predictor
        lengths = min(predictor.primal, 1.0), min(predictor.dual, 1.0)
        predicted_gap = _gap_after(slack, z, predictor.ds, predictor.dz, *lengths)
        centring = min(predicted_gap / (self._residuals.gap + TINY), 1.0) ** 3
        mu = centring * self._mu
        correction = _second_order(z, predictor.ds, predictor.dz, mu)
        share = 1 - centring
        move = self._move(correction, share, accuracy)

        for _ in range(further_correctors):
            if min(move.primal, move.dual) > self._settings.long_step:
                break
            correction = self._towards_the_centre(move, correction, mu)
            trial = self._move(correction, share, accuracy)
            if not self._is_longer(trial, move):
                break
            move = trial
        return move

    def _move(self, correction: Floats, share: float, accuracy: float) -> Move:
        """It removes this share of the residuals."""
        _, z, slack = self._point
        errors = _errors(self._residuals.infeasibility, share, slack, correction)
        dx, dz, residual = self._newton.solve(share * self._residuals.gradient, errors, accuracy)
        ds, primal, dual = _slack_changes(slack, z, dz, correction)
        if not self._is_linear:  # Only without P may the primal and dual lengths differ.
            primal = dual = min(primal, dual)
        return Move(dx, dz, ds, primal, dual, residual)

    def _towards_the_centre(self, move: Move, correction: Floats, mu: float) -> Floats:
        """Also corrects the products slack·z that would be outliers after a longer step."""
        settings = self._settings
        _, z, slack = self._point
        primal = min(settings.aim_factor * move.primal + settings.aim_addend, 1.0)
        dual = min(settings.aim_factor * move.dual + settings.aim_addend, 1.0)
        low, high = mu / settings.centre_width, mu * settings.centre_width
        return _centred(slack, z, move.ds, move.dz, primal, dual, low, high, correction)

    def _is_longer(self, trial: Move, move: Move) -> bool:
        new = min(trial.primal, 1.0) + min(trial.dual, 1.0)
        old = min(move.primal, 1.0) + min(move.dual, 1.0)
        return new >= self._settings.least_gain * old

    def point_after(self, move: Move) -> Point:
        settings = self._settings
        x, z, slack = self._point
        primal, dual = _lengths(
            slack,
            z,
            move.ds,
            move.dz,
            move.primal,
            move.dual,
            settings.blocking_share,
            settings.least_fraction,
            settings.most_fraction,
        )
        if not self._is_linear:
            primal = dual = min(primal, dual)
        return Point(x + primal * move.dx, z + dual * move.dz, slack + primal * move.ds)


@kernel
def _weights(slack: In, z: In, regularisation: float) -> Floats:
    """z/slack for each side, regularised. An equality counts as having no slack."""
    weights = np.full(z.size, 1 / regularisation)
    for k in range(slack.size):
        weights[k] = 1 / (slack[k] / z[k] + regularisation)
    return weights


@kernel
def _errors(infeasibility: In, share: float, slack: In, correction: In) -> Floats:
    errors = share * infeasibility
    for k in range(slack.size):
        errors[k] += correction[k] - slack[k]
    return errors


@kernel
def _slack_changes(slack: In, z: In, dz: In, correction: In) -> tuple[Floats, float, float]:
    """ds, and the longest steps that keep the slacks and z positive."""
    ds = np.empty(slack.size)
    primal_rate, dual_rate = TINY, TINY
    for k in range(slack.size):
        ds[k] = correction[k] - slack[k] - slack[k] / z[k] * dz[k]
        primal_rate = max(primal_rate, -ds[k] / slack[k])
        dual_rate = max(dual_rate, -dz[k] / z[k])
    return ds, 1 / primal_rate, 1 / dual_rate


@kernel
def _gap_after(slack: In, z: In, ds: In, dz: In, primal: float, dual: float) -> float:
    gap = 0.0
    for k in range(slack.size):
        gap += (slack[k] + primal * ds[k]) * (z[k] + dual * dz[k])
    return gap


@kernel
def _second_order(z: In, ds: In, dz: In, mu: float) -> Floats:
    correction = np.empty(ds.size)
    for k in range(ds.size):
        correction[k] = (mu - ds[k] * dz[k]) / z[k]
    return correction


@kernel
def _centred(
    slack: In,
    z: In,
    ds: In,
    dz: In,
    primal: float,
    dual: float,
    low: float,
    high: float,
    correction: In,
) -> Floats:
    """A large product is lowered by at most `high`, or it would dominate the corrector."""
    new = np.empty(slack.size)
    for k in range(slack.size):
        product = (slack[k] + primal * ds[k]) * (z[k] + dual * dz[k])
        change = max(min(max(product, low), high) - product, -high)
        new[k] = correction[k] + change / z[k]
    return new


@inlined
def _blocking(v: Floats, dv: Floats, count: int) -> int:
    """The entry that a step would take to zero first."""
    first, fastest = 0, -np.inf
    for k in range(count):
        if -dv[k] > fastest * v[k]:
            first, fastest = k, -dv[k] / v[k]
    return first


@kernel
def _lengths(
    slack: In,
    z: In,
    ds: Out,
    dz: Out,
    primal: float,
    dual: float,
    blocking_share: float,
    least_fraction: float,
    most_fraction: float,
) -> tuple[float, float]:
    """The primal and the dual step's lengths, by Mehrotra's rule. Each stops so far short of the
    boundary that the product slack·z which blocks it keeps a share of the mean product."""
    n = slack.size
    if not n:
        return 1.0, 1.0
    whole_primal, whole_dual = min(primal, 1.0), min(dual, 1.0)
    wanted = blocking_share * _gap_after(slack, z, ds, dz, whole_primal, whole_dual) / n
    i, j = _blocking(slack, ds, n), _blocking(z, dz, n)
    primal_fraction = 1 - wanted / max(slack[i] * (z[i] + whole_dual * dz[i]), TINY)
    dual_fraction = 1 - wanted / max(z[j] * (slack[j] + whole_primal * ds[j]), TINY)
    primal *= min(max(primal_fraction, least_fraction), most_fraction)
    dual *= min(max(dual_fraction, least_fraction), most_fraction)
    return min(primal, 1.0), min(dual, 1.0)
