"""Approach a quadratic program's active set smoothly, where guessing it would take long.

These are the Newton steps of `active_set`, with a logarithmic barrier in place of each bound's
kink, and Mehrotra's rule for shrinking it. They number a few dozen however degenerate the program
is. They cannot use a warm start, and may wander where a program has no solution.
"""

from collections.abc import Iterator

import numpy as np

from solvers.linalg.vectors import inner, largest
from solvers.problems.programs.kkt import System
from solvers.problems.programs.scaled import Scaled
from solvers.types import TINY, Floats

_PATIENCE = 10
"""Steps without progress after which to give up."""


class BarrierPolish:
    """Each finite bound is a side, sign·Ax + slack = limit, with a multiplier z. The equalities
    come last, and have no slack."""

    def __init__(self, program: Scaled, system: System, least: Floats) -> None:
        """`least` is the smallest proximal weight that keeps P + σI positive definite."""
        self._program, self._system, self._least = program, system, least
        equal = program.lower == program.upper
        masks = np.isfinite(program.upper) & ~equal, np.isfinite(program.lower) & ~equal, equal
        upper, lower, fixed = map(np.flatnonzero, masks)
        self._rows, self._slacks = np.concatenate([upper, lower, fixed]), len(upper) + len(lower)
        self._signs = np.repeat([1.0, -1.0, 1.0], [len(upper), len(lower), len(fixed)])
        self._limits = np.concatenate(
            [program.upper[upper], -program.lower[lower], program.upper[fixed]]
        )

    def steps(self, count: int) -> Iterator[tuple[Floats, Floats, bool]]:
        """Yields x and y after each step, and whether the barrier has all but vanished."""
        p, n = self._program, self._slacks
        x, z, slack = self._start()
        damping, least_damping, stuck = 1e-8, 1e-16, 0
        first_gap = inner(slack, z[:n]) + self._program.natural_size**2
        for _ in range(count):
            y, Px = self._by_row(self._signs * z), p.P @ x
            gradient, gap = Px + p.q + p.AT @ y, inner(slack, z[:n])
            errors = self._signs * (p.A @ x)[self._rows] - self._limits
            if stuck > _PATIENCE or not gap + largest(gradient) < 1e10 * first_gap:
                return
            share = gap / (abs(inner(x, Px / 2 + p.q)) + 1e-9 * first_gap)
            yield x, y, share < 1e-4

            stuck += 1
            ratio = np.append(slack / z[:n], np.zeros(len(z) - n))
            self._factor(1 / (ratio + damping), damping)
            dx, dz, error = self._direction(gradient, errors)
            if not error < 1e-5:  # LDLᵀ without pivoting has lost its digits
                damping, least_damping = 100 * damping, 10 * damping
                continue
            damping = max(damping / 10, least_damping)
            ds, length = -slack - ratio[:n] * dz[:n], 1.0
            if n:
                reached = inner(
                    slack + min(_room(slack, ds), 1) * ds,
                    z[:n] + min(_room(z[:n], dz[:n]), 1) * dz[:n],
                )
                barrier = min(reached / (gap + TINY), 1) ** 3 * gap / n
                push = (barrier - ds * dz[:n]) / z[:n]
                errors[:n] += push
                dx, dz, _error = self._direction(gradient, errors)
                ds = push - slack - ratio[:n] * dz[:n]
                length = min(0.99 * min(_room(slack, ds), _room(z[:n], dz[:n])), 1)
            if length >= 1e-3 and share >= 1e-13:
                stuck = 0
            x, z, slack = x + length * dx, z + length * dz, slack + length * ds

    def _start(self) -> tuple[Floats, Floats, Floats]:
        """Fit the bounds as if they were equalities, then move well inside them."""
        n, size = self._slacks, self._program.natural_size
        weights = np.full(len(self._rows), 1e4)
        weights[:n] = np.maximum(np.abs(self._limits[:n]) / (1e3 * size), 1) ** -2
        self._factor(weights, 1e-6)
        x, z, _ = self._direction(self._program.q, -self._limits)
        if not n:
            return x, z, np.zeros(0)
        slack, dual = (
            v + max(-1.5 * v.min(), 0) + 1e-3 * size for v in (-z[:n] / weights[:n], z[:n])
        )
        dual *= np.sqrt(weights[:n])  # a far bound must not dominate the barrier
        product = inner(slack, dual) / 2
        z[:n] = dual + product / slack.sum()
        return x, z, slack + product / dual.sum()

    def _by_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._rows, values, len(self._program.lower)), dtype=float)

    def _factor(self, weights: Floats, sigma: float) -> None:
        self._weights, self._rho = weights, np.maximum(self._by_row(weights), 1e-40)
        self._sigma = sigma + self._least
        self._system.factor(self._sigma, self._rho)

    def _direction(self, gradient: Floats, errors: Floats) -> tuple[Floats, Floats, float]:
        """The changes in x and z, refined if need be, and the solve's relative error."""
        p, rho = self._program, self._rho
        target = -self._by_row(self._signs * self._weights * errors) / rho
        size = max(largest(gradient), largest(target * np.minimum(rho, 1))) or 1.0
        dx, dy = self._system.solve_with_rows(-gradient, target)
        for turn in range(3):
            moved = dy / rho + target
            left = -gradient - p.P @ dx - self._sigma * dx - p.AT @ dy, moved - p.A @ dx
            error = max(map(largest, left)) / size
            if error < 1e-8 or turn == 2:
                break
            more_x, more_y = self._system.solve_with_rows(*left)
            dx, dy = dx + more_x, dy + more_y
        return dx, self._weights * (self._signs * moved[self._rows] + errors), error


def _room(values: Floats, change: Floats) -> float:
    """How far positive values can go along `change`."""
    return 1 / max(float(np.max(-change / values)), TINY)
