"""Which way of refining a program's iterate to take, and when to hand over to the next."""

from collections.abc import Iterator

import numpy as np

from solvers.admm.splitting import Candidate
from solvers.linalg.vectors import largest
from solvers.problems.programs import dual_pivots
from solvers.problems.programs.active_set import ActiveSetPolish
from solvers.problems.programs.barrier import BarrierPolish
from solvers.problems.programs.conic_barrier import ConicBarrier
from solvers.problems.programs.judge import Judge
from solvers.problems.programs.kkt import System
from solvers.problems.programs.proofs import Proofs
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
        self._judge, self._proofs, self._program = judge, proofs, proofs.program
        self._system, self._least, self._tolerance = system, least, tolerance
        self.scaled = proofs.scaled
        """It loses its cost once a ray is known."""
        self.small = not self._program.terms and dual_pivots.suits(self.scaled)
        self._ray: Candidate | None = None
        self._active_set: ActiveSetPolish | None = None
        self._barrier_tried = False

    def judged(self, x: Floats, y: Floats, dx: Floats, dy: Floats) -> Candidate:
        """The point, unless the changes prove that there is no solution."""
        judge, proofs = self._judge, self._proofs
        candidate = judge.candidate(x, y)
        if self._ray is None and (ray := proofs.unboundedness(dx)):
            # All that is left to learn is whether any x is feasible, which the cost only hinders.
            self._ray, self.scaled = ray, self.scaled._replace(q=0 * self.scaled.q)
            self._active_set = None
            self._barrier_tried &= not self._program.terms
        return proofs.infeasibility(dy) or (self._ray if judge.was_feasible else None) or candidate

    def pivoted(self, x: Floats, y: Floats) -> Candidate:
        """For a program that is `small`."""
        x, y, dual = x.copy(), y.copy(), dual_pivots.dual_of(self.scaled, self._least)
        if dual_pivots.refine(self.scaled, dual, x, y):
            return self._judge.candidate(x, y)
        return self.judged(x, y, x, y)

    def with_terms(self, x: Floats, y: Floats, drift: Floats | None) -> Iterator[Candidate | None]:
        """Given x's `drift`, it takes over the system's factorisation."""
        yield from self._follow_cones()
        yield from () if drift is None else self._sharpen_ray(x, y, drift)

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

    def _sharpen_ray(self, x: Floats, y: Floats, drift: Floats) -> Iterator[Candidate]:
        """x's drift is only roughly a ray. This holds it to each constraint that it has broken."""
        p, ray = self.scaled, drift
        if self._ray is not None or not p.q @ ray < 0:
            return
        held = np.zeros(len(y))
        low, high = (np.where(np.isfinite(end), 0.0, end) for end in (p.lower, p.upper))
        for _ in range(12):
            change = p.A.times(ray)
            wanted = np.clip(change, low, high)
            for rows, function in self._program.terms:
                wanted[rows] = function.nearest(change[rows]) * (
                    function.slope(1 + 0 * change[rows]) < np.inf
                )
            if largest(wanted - change) > 0.05 * largest(drift):
                return
            held = np.maximum(held, self._program.tied((wanted != change).astype(float)))
            self._system.factor(self._least + 1e-9, held)
            ray = ray + self._system.solve(
                p.A.transpose_times(held * (wanted - change)) - p.P.times(ray)
            )
        yield self.judged(x, y, ray, 0 * held)

    def _follow_cones(self) -> Iterator[Candidate | None]:
        """Once, and once more for a feasible point if it finds a ray."""
        every, p = np.arange(len(self.scaled.lower)), self.scaled
        each = [f.parts(every[rows], p.rows[rows], p.cost) for rows, f in self._program.terms]
        if self._barrier_tried or None in each:
            return
        self._barrier_tried = True
        for x, y, progress, diverging in ConicBarrier(
            p, [one for own in each for one in own or ()]
        ).steps():
            near = progress < 100 * self._tolerance or self._ray is not None
            yield self.judged(x, y, x, y) if diverging or near else None
            if self.scaled is not p:
                yield from self._follow_cones()
                return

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
            candidate = self._judge.candidate(x, y, strict=True) if near else None
            diverging = largest(y) > _DIVERGING * largest(self.scaled.q)
            yield (self._proofs.infeasibility(y) if diverging else None) or candidate
            if candidate and candidate.error is not None and candidate.error < least:
                self._active_set = ActiveSetPolish(self.scaled, self._system, x, y, self._least)
                least, idle = candidate.error, idle + 1 if candidate.error > least / 2 else 0
            elif least < _HANDOVER:
                idle += 1
            if (least < _HANDOVER and least <= self._tolerance) or idle > 4:
                return
