"""Mehrotra's predictor and corrector for a program with cones or piecewise penalties.

Where all parts are cones, the program is made homogeneous: x/τ tends to the solution, and if there
is none, τ vanishes and x or y tends to the proof.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.linalg.vectors import inner, largest
from solvers.problems.programs.conic.parts import Equalities, Inequalities, Part, reach
from solvers.problems.programs.conic.system import ConicSystem
from solvers.problems.programs.scaled import Scaled
from solvers.types import Floats

_MOST_STEPS, _NEAR = 150, 1e-5
_PATIENCE = 25
"""Steps within which the gap must fall tenfold."""


class Point(NamedTuple):
    x: Floats
    y: Floats
    s: Floats | None
    """The rows' slacks, inside their cones. None if the point was cleaned of its residuals."""
    progress: float
    """The gap, as a share of the objective."""
    diverging: bool


class _Step(NamedTuple):
    x: Floats
    parts: list[tuple[Floats, Floats]]
    tau: float
    kappa: float
    length: float
    error: float


class ConicBarrier:
    def __init__(self, program: Scaled, parts: Sequence[Part]) -> None:
        """`parts` are those of the terms. The other rows are linear constraints."""
        self._program, lower, upper = program, program.lower, program.upper
        own = np.zeros(len(lower), dtype=bool)
        for part in parts:
            own[part.rows] = True
        below = np.flatnonzero(np.isfinite(lower) & (lower < upper))
        above = np.flatnonzero(np.isfinite(upper) & (lower < upper))
        equal = np.flatnonzero(lower == upper)
        rows = np.concatenate([equal, below, above])
        signs = np.where(np.arange(len(rows)) < len(rows) - len(above), 1.0, -1.0)
        self._sides = sparse.csr_array((signs, (np.arange(len(rows)), rows)), (len(rows), len(own)))
        self._A = sparse.csr_array(self._sides @ program.A.scipy())
        self._b = np.concatenate([lower[equal], lower[below], -upper[above]])
        for part in parts:
            part.rows = np.searchsorted(equal, part.rows)
        linear = (
            Equalities(np.flatnonzero(~own[equal])),
            Inequalities(np.arange(len(equal), len(rows))),
        )
        self._parts = [part for part in (*linear, *parts) if part.rows.size]
        self._system = ConicSystem(program.P.scipy(), self._A, self._parts)
        self._homogeneous = all(part.conic for part in self._parts)

    def _gathered(self, each: Sequence[Floats]) -> Floats:
        whole = np.empty(len(self._b))
        for part, own in zip(self._parts, each, strict=True):
            whole[part.rows] = own
        return whole

    def steps(self) -> Iterator[Point]:
        """Ends where rounding takes a point out of its cone, or spoils the system."""
        try:
            yield from self._steps() if self._system.affordable else ()
        except (np.linalg.LinAlgError, RuntimeError):
            return

    def _steps(self) -> Iterator[Point]:
        p, parts, size = self._program, self._parts, self._program.natural_size
        for part in parts:
            part.start(size, -self._b[part.rows])
        self._x, self._tau, self._kappa = np.zeros(len(p.q)), 1.0, size**2 * self._homogeneous
        degree = sum(part.degree for part in parts) + self._homogeneous
        damping, stuck, gaps = self._system.first_damping, 0, [np.inf] * _PATIENCE
        for _ in range(_MOST_STEPS):
            z = self._gathered([part.z for part in parts])
            gap, tau = self._gap(None), self._tau
            Px = p.P.times(self._x)
            objective = abs(inner(self._x, Px / (2 * tau) + p.q)) + abs(inner(self._b, z))
            self._progress = gap / (tau * objective + 1e-9 * (tau * size) ** 2)
            yield Point(
                self._x / tau,
                -(z @ self._sides) / tau,
                self._gathered([part.s for part in parts]) @ abs(self._sides) / tau,
                self._progress,
                self._kappa > 1e3 * tau * size**2,
            )
            if stuck > 6 or (degree and not (gap > 1e-30 * size**2 and self._progress > 1e-14)):
                return
            if self._homogeneous and gap > gaps[-_PATIENCE] / 10:
                return
            gaps.append(gap)
            self._linearise(z, Px, damping)
            if self._progress < _NEAR or gap < 1e-10 * (tau * size) ** 2:
                yield self._cleaned(z)
            trial = self._direction(0.0, 1.0, None)
            if not trial.error < 1e-3:  # LDLᵀ without pivoting has lost its digits
                damping, stuck = 30 * damping, stuck + 1
                continue
            sigma = (1 - trial.length) * min((1 - trial.length) ** 2, 0.25)
            if not self._homogeneous:
                sigma = (self._gap(trial) / gap) ** 3 if degree else 0.0
            mu = gap / max(degree, 1)
            step = self._direction(sigma * mu, 1 - sigma * self._homogeneous, trial)
            if step.length < 0.1:  # the correction misleads, so only move nearer to the path
                nowhere = trial._replace(
                    parts=[(0 * ds, 0 * dz) for ds, dz in trial.parts], tau=0.0
                )
                step = self._direction(0.8 * mu, 1 - 0.8 * self._homogeneous, nowhere)
            stuck += step.length < 1e-2 or not degree
            length = step.length * (0.9 + 0.09 * step.length if degree else 1.0)
            self._x, self._tau = self._x + length * step.x, tau + length * step.tau
            self._kappa += length * step.kappa
            for part, (ds, dz) in zip(parts, step.parts, strict=True):
                part.move(ds, dz, length)
            if not largest(self._x) < np.inf:
                return

    def _cleaned(self, z: Floats) -> Point:
        """The nearby point without residuals, which is inside the cones if they were small."""
        p, x, primal = self._program, self._x, self._primal
        for _ in range(2):
            dx, u, _ = self._system.solve(
                z @ self._A - p.P.times(x) - p.q * self._tau, -primal, 1e-6
            )
            x, z, primal = x + dx, z - u, 0 * primal
        return Point(x / self._tau, -(z @ self._sides) / self._tau, None, self._progress, False)

    def _gap(self, step: _Step | None) -> float:
        if step is None:
            return self._tau * self._kappa + sum(
                part.gap(part.s, part.z, 0.0) for part in self._parts
            )
        pairs = zip(self._parts, step.parts, strict=True)
        return sum(part.gap(*change, step.length) for part, change in pairs)

    def _linearise(self, z: Floats, Px: Floats, damping: float) -> None:
        p, x, tau = self._program, self._x, self._tau
        for part in self._parts:
            part.linearise()
        self._system.factor(damping)
        self._dual = Px + p.q * tau - z @ self._A
        self._primal = (
            self._A @ x - self._b * tau - self._gathered([part.s for part in self._parts])
        )
        if self._homogeneous:
            self._balance = self._kappa + inner(x, p.q + Px / tau) - inner(self._b, z)
            self._slope, self._with_tau = (
                p.q + 2 * Px / tau,
                self._system.solve(-p.q, self._b, 1e-13),
            )
            self._stiffness = (
                self._kappa / tau + inner(x, Px) / tau**2 - self._effect(*self._with_tau[:2])
            )

    def _effect(self, dx: Floats, u: Floats) -> float:
        return inner(self._slope, dx) + inner(self._b, u)

    def _direction(self, mu: float, share: float, trial: _Step | None) -> _Step:
        """Towards μ, removing this share of the residuals."""
        parts, tau, kappa = self._parts, self._tau, self._kappa
        targets = [
            part.target(mu, trial.parts[at] if trial else None) for at, part in enumerate(parts)
        ]
        bottom = self._gathered(targets) - share * self._primal
        accuracy = 1e-12 if self._homogeneous else 1e-9 if trial else 1e-4
        dx, u, error = self._system.solve(-share * self._dual, bottom, accuracy)
        d_tau = d_kappa = 0.0
        if self._homogeneous:
            wanted = mu - tau * kappa - (trial.tau * trial.kappa if trial else 0.0)
            d_tau = (share * self._balance + wanted / tau + self._effect(dx, u)) / self._stiffness
            d_kappa = (wanted - kappa * d_tau) / tau
            dx, u = dx + d_tau * self._with_tau[0], u + d_tau * self._with_tau[1]
        if (
            trial and self._system.eliminated
        ):  # the two solves' errors need not be small in their sum
            p = self._program
            left = -share * self._dual - p.P.times(dx) - p.q * d_tau - u @ self._A
            more = self._system.solve(left, 0 * u, 1e-3)
            dx, u = dx + more[0], u + more[1]
        length = reach(1.0, np.array([-d_tau / tau, -d_kappa / (kappa or 1.0)]))
        linear, changes = self._A @ dx - self._b * d_tau + share * self._primal, []
        for part, target in zip(parts, targets, strict=True):
            dz = -u[part.rows]
            diagonal = isinstance(part, Equalities | Inequalities) or not part.conic
            changes.append((target - part.times(dz) if diagonal else linear[part.rows], dz))
            length = part.longest(*changes[-1], length) if length > 1e-12 else 0.0
        return _Step(dx, changes, d_tau, d_kappa, length, error)
