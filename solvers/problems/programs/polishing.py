"""Which way of refining a program's iterate to take, and when to hand over to the next."""

from collections.abc import Iterator

import numpy as np

from solvers.admm.splitting import Candidate
from solvers.linalg.vectors import largest
from solvers.problems.programs import dual_pivots
from solvers.problems.programs.active_set import ActiveSetPolish
from solvers.problems.programs.barrier import BarrierPolish
from solvers.problems.programs.frames import Frame
from solvers.problems.programs.judge import Judge
from solvers.problems.programs.kkt import System
from solvers.problems.programs.passes import passes
from solvers.problems.programs.proofs import Proofs
from solvers.problems.programs.scaled import Scaled
from solvers.types import Floats

_DIVERGING = 1e6
"""Times the cost: multipliers this large may be on their way to a proof of infeasibility."""
_HANDOVER = 1e-4
"""The error from which a barrier's point is a better start for the active set than ADMM's."""


class Polishing:
    def __init__(
        self, judge: Judge, proofs: Proofs, system: System, least: Floats, tolerance: float
    ) -> None:
        """`least` is the smallest proximal weight that keeps P positive definite."""
        self._proofs, self._program = proofs, proofs.program
        self.frame = Frame(judge, proofs)
        self._system, self._least, self._tolerance = system, least, tolerance
        plain = not (self._program.terms or self._program.aimless)
        self.small = plain and dual_pivots.suits(self.scaled)
        self._active_set: ActiveSetPolish | None = None
        self._barrier_tried = False

    @property
    def scaled(self) -> Scaled:
        return self.frame.scaled

    @property
    def _ray(self) -> Candidate | None:
        return self.frame.findings.ray

    def judged(self, x: Floats, y: Floats, dx: Floats, dy: Floats) -> Candidate:
        ray, candidate = self._ray, self.frame.judged(x, y, dx, dy)
        if self._ray is not ray:
            self._active_set = None
            self._barrier_tried &= not self._program.terms
        return candidate

    def pivoted(self, x: Floats, y: Floats) -> Candidate:
        """For a program that is `small`."""
        x, y, dual = x.copy(), y.copy(), dual_pivots.dual_of(self.scaled, self._least)
        if dual_pivots.refine(self.scaled, dual, x, y):
            return self.frame.point(x, y)
        return self.judged(x, y, x, y)

    def with_terms(self) -> Iterator[Candidate | None]:
        if not self._barrier_tried:
            self._barrier_tried = True
            yield from passes(self.frame, self._tolerance)

    def without_terms(
        self, x: Floats, y: Floats, cold: bool, effort: int
    ) -> Iterator[Candidate | None]:
        """It takes over the system's factorisation. A barrier would waste a warm start."""
        if cold and not self._barrier_tried:
            self._barrier_tried = True
            if self.small:  # of many solutions, this finds a short one
                yield from self._follow_active_set(x, y, 40)
            yield from self._follow_barrier()
        yield from self._follow_active_set(x, y, 30 * max(effort, 10))

    def _follow_active_set(self, x: Floats, y: Floats, steps: int) -> Iterator[Candidate | None]:
        """Goes on from its last call, unless it got stuck; then from ADMM's newer iterate."""
        if self._active_set is None:
            if self._ray is not None:  # the iterate has run off along it
                x, y = np.zeros_like(x), np.zeros_like(y)
            self._active_set = ActiveSetPolish(self.scaled, self._system, x, y, self._least)
        polish, least, idle = self._active_set, np.inf, 0
        for change in polish.steps(steps):
            candidate = change and self.judged(polish.x, polish.y, *change)
            yield candidate
            if candidate and candidate.error is not None:
                idle = 0 if candidate.error < least else idle + 1
                least = min(least, candidate.error)
            if idle > 40 or self._active_set is None:
                self._active_set = None
                return

    def _follow_barrier(self) -> Iterator[Candidate | None]:
        """Hands a good point to the active set, which makes the last digits exact."""
        least, idle = _HANDOVER, 0
        for x, y, share in BarrierPolish(self.scaled, self._system, self._least).steps(200):
            near = share < max(_HANDOVER, self._tolerance)
            # A barrier drifts far along flat directions, which must not excuse its errors.
            candidate = self.frame.point(x, y, strict=True) if near else None
            diverging = largest(y) > _DIVERGING * largest(self.scaled.q)
            yield (self._proofs.infeasibility(y) if diverging else None) or candidate
            if candidate and candidate.error is not None and candidate.error < least:
                self._active_set = ActiveSetPolish(self.scaled, self._system, x, y, self._least)
                least, idle = candidate.error, idle + 1 if candidate.error > least / 2 else 0
            elif least < _HANDOVER:
                idle += 1
            if (least < _HANDOVER and least <= self._tolerance) or idle > 4:
                return
