"""A program's optimality conditions in the interior-point method's variables, and Newton's system.

Each finite bound is a *side*, sign·Ax + slack = limit, with a multiplier z. An equality is one side
with no slack. Eliminating the slacks leaves the system of `kkt.py`, with the weights z/slack.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import times, transpose_times
from solvers.linalg.kernels import In, Out, Places, kernel
from solvers.linalg.krylov import conjugate_residuals
from solvers.linalg.vectors import dot, peak
from solvers.problems.programs.algorithms.kkt import LEAST_WEIGHT, System
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.types import Floats


class Sides(NamedTuple):
    """The equalities come last."""

    rows: Places
    signs: Out
    limits: Out


class Point(NamedTuple):
    x: Floats
    z: Floats
    slack: Floats


class Residuals(NamedTuple):
    y: Out
    """The multipliers of the program's rows."""
    gradient: Out
    """Px + q + Aᵀy."""
    infeasibility: Out
    """sign·Ax + slack − limit."""
    gap: float
    """slackᵀz."""
    objective: float


class Direction(NamedTuple):
    dx: Floats
    dz: Floats
    residual: float
    """Of the Newton system, relative to its right side."""


class _SolveError(NamedTuple):
    """What a step (dx, dy) leaves of the Newton system's right side."""

    A_dx: Out
    """A·dx as dy implies it."""
    top: Out
    bottom: Out
    """These two are the residuals of the system's two blocks."""
    size: float
    """Their largest entry."""


class NewtonSystem:
    def __init__(
        self, program: Scaled, system: System, convexifier: Floats, most_refinements: int
    ) -> None:
        """`convexifier` is the least diagonal that makes P positive definite."""
        self.program = program
        self._system = system
        self._convexifier = convexifier
        self._most_refinements = most_refinements

        is_equality = program.lower == program.upper
        has_entries = program.A.counts > 0
        is_inequality = has_entries & ~is_equality
        upper = np.flatnonzero(np.isfinite(program.upper) & is_inequality)
        lower = np.flatnonzero(np.isfinite(program.lower) & is_inequality)
        equal = np.flatnonzero(is_equality & has_entries)
        self.slack_count = len(upper) + len(lower)
        self.sides = Sides(
            np.concatenate([upper, lower, equal]),
            np.repeat([1.0, -1.0, 1.0], [len(upper), len(lower), len(equal)]),
            np.concatenate([program.upper[upper], -program.lower[lower], program.upper[equal]]),
        )

    def residuals(self, point: Point) -> Residuals:
        return _residuals(self.program, self.sides, *point)

    def factor(self, side_weights: Floats, regularisation: Floats | float) -> None:
        self._side_weights = side_weights
        self._sigma = regularisation + self._convexifier
        self._rho = _row_weights(self.sides, side_weights, len(self.program.lower))
        self._system.factor(self._sigma, self._rho)

    def solve(self, gradient: Floats, errors: Floats, accuracy: float) -> Direction:
        """The step that removes this gradient, with dz = weight·(sign·A·dx + error) on each side.

        It is refined if it misses the `accuracy`. The factor is then usually wrong in a few of its
        pivots, which a Krylov method makes up for in about as many steps.
        """
        rho = self._rho
        target, size = _target(self.sides, self._side_weights, errors, rho, gradient)
        dx, dy = self._system.solve_with_rows(-gradient, target)
        error = self._solve_error(gradient, target, dx, dy)
        if not error.size < accuracy * size:
            left = np.append(error.top, error.bottom)
            more = conjugate_residuals(
                self._times, self._by_factor, left, accuracy * size, self._most_refinements
            )
            dx, dy = dx + more[: len(dx)], dy + more[len(dx) :]
            error = self._solve_error(gradient, target, dx, dy)
        dz = _side_changes(self.sides, self._side_weights, errors, error.A_dx)
        return Direction(dx, dz, error.size / size)

    def _solve_error(self, gradient: Floats, target: Floats, dx: Floats, dy: Floats) -> _SolveError:
        return _newton_residual(self.program, self._sigma, self._rho, gradient, target, dx, dy)

    def _times(self, v: Floats) -> Floats:
        """The system's matrix times (dx, dy), which is minus the residual for a zero right side."""
        n = len(self.program.q)
        error = self._solve_error(np.zeros(n), np.zeros(len(v) - n), v[:n], v[n:])
        return -np.append(error.top, error.bottom)

    def _by_factor(self, right: Floats) -> Floats:
        n = len(self.program.q)
        return np.concatenate(self._system.solve_with_rows(right[:n], right[n:]))


@kernel
def _residuals(p: Scaled, sides: Sides, x: In, z: In, slack: In) -> Residuals:
    y = np.zeros(p.lower.size)
    infeasibility = np.empty(z.size)
    Ax, Px = times(p.A, x), times(p.P, x)
    for k, i in enumerate(sides.rows):
        y[i] += sides.signs[k] * z[k]
        infeasibility[k] = sides.signs[k] * Ax[i] - sides.limits[k]
    for k in range(slack.size):
        infeasibility[k] += slack[k]
    gradient = Px + p.q + transpose_times(p.A, y)
    return Residuals(y, gradient, infeasibility, dot(slack, z), dot(x, Px) / 2 + dot(x, p.q))


@kernel
def _row_weights(sides: Sides, weights: In, count: int) -> Floats:
    rho = np.full(count, LEAST_WEIGHT)
    for k, i in enumerate(sides.rows):
        rho[i] += weights[k]
    return rho


@kernel
def _target(sides: Sides, weights: In, errors: In, rho: In, gradient: In) -> tuple[Floats, float]:
    """The change in Ax that each row's sides ask for together, and the size of the right side."""
    target = np.zeros(rho.size)
    size = peak(gradient)
    for k, i in enumerate(sides.rows):
        target[i] -= sides.signs[k] * weights[k] * errors[k]
    for i in range(rho.size):
        target[i] /= rho[i]
        size = max(size, abs(target[i]) * min(rho[i], 1.0))
    return target, size or 1.0


@kernel
def _newton_residual(
    p: Scaled, sigma: In, rho: In, gradient: In, target: In, dx: In, dy: In
) -> _SolveError:
    A_dx = dy / rho + target
    top = -gradient - times(p.P, dx) - sigma * dx - transpose_times(p.A, dy)
    bottom = A_dx - times(p.A, dx)
    return _SolveError(A_dx, top, bottom, max(peak(top), peak(bottom)))


@kernel
def _side_changes(sides: Sides, weights: In, errors: In, A_dx: In) -> Floats:
    dz = np.empty(errors.size)
    for k, i in enumerate(sides.rows):
        dz[k] = weights[k] * (sides.signs[k] * A_dx[i] + errors[k])
    return dz
