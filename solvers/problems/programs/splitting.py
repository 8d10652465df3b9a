"""The splitting of every program: quadratic, linear or composite.

Splitting:  h(x) = ½xᵀPx + qᵀx,  g(v) holds lower ≤ v ≤ upper,  Ax − v = 0. Bounds on x are rows.
            On the rows of a term, g is its function instead.
Dual:       max −½xᵀPx − Σ (upper·y₊ − lower·y₋),  with Px + q + Aᵀy = 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.linalg.csr import diagonal
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest, norm
from solvers.problems.programs import dual_pivots
from solvers.problems.programs.active_set import ActiveSetPolish
from solvers.problems.programs.barrier import BarrierPolish
from solvers.problems.programs.checks import CHECKED_AT_ONCE, convexity_defect
from solvers.problems.programs.conic_barrier import ConicBarrier
from solvers.problems.programs.judge import Judge
from solvers.problems.programs.kkt import System, descent, system_for
from solvers.problems.programs.origin import moved, natural_origin
from solvers.problems.programs.program import Program, in_order
from solvers.problems.programs.proofs import Proofs
from solvers.problems.programs.scaled import Scaled, scale
from solvers.types import Arrays, Floats, Json

_EQUALITY_WEIGHT = 1000.0
_BARRIER_DUE = 4
"""The iteration at which a program without terms meets the barrier."""
_DIVERGING = 1e6
"""Times the cost: multipliers this large may be on their way to a proof of infeasibility."""
_HANDOVER = 1e-4
"""The error from which a barrier's point is a better start for the active set than ADMM's."""


class ProgramSplitting(Splitting):
    """h is the quadratic, g holds v within the bounds, and Au − v = 0.

    The u-step keeps a slight pull towards its last answer, which makes it unique for any P.
    """

    check_every = 25
    first_polish = 10
    natural_penalty, inertia = 0.1, 3.0

    def __init__(
        self, program: Program, sense: float, names: Json, defect: float | None = None
    ) -> None:
        super().__init__()
        self.program, self._sense, self._names = program, sense, names
        self.details = {name: value for name, value in names.items() if name != "terms"}
        early = defect is None and len(program.numbers.q) <= CHECKED_AT_ONCE
        self._defect = convexity_defect(program.numbers.P) if early else defect
        self._ray: Candidate | None = None
        self._polish: ActiveSetPolish | None = None
        self._barrier_tried = self._pivots = False
        self._start: tuple[Floats, Floats] | None = None

    def variant(self, program: Program) -> "ProgramSplitting":
        """Of a program with the same P and A."""
        other = ProgramSplitting(program, self._sense, self._names, self.defect)
        other.memo = self.memo
        return other

    @property
    def defect(self) -> float:
        if self._defect is None:
            self._defect = convexity_defect(self.program.numbers.P)
        return self._defect

    def memory(self, options: Options) -> int:
        p = self.program.numbers
        return 200 * (len(p.P.values) + len(p.A.values)) + 600 * (2 * len(p.q) + len(p.lower))

    def prepare(self, options: Options) -> None:
        if self.defect:
            self.warnings.append(
                f"P is convex only up to rounding: an eigenvalue lies below zero by up to "
                f"{self.defect:.0e} of its diagonal. Send P with more digits."
            )
        orderly, preconditions = in_order(self.program.numbers), options.preconditions
        program = self.program if orderly else self.program.reconciled()
        scaled = scale(program, preconditions)
        self._x = self.origin = np.zeros(len(scaled.q))
        if (
            preconditions
            and (origin := natural_origin(scaled, self._system_of(scaled))) is not None
        ):
            program, self.origin = Program(moved(program.numbers, origin), program.terms), origin
            scaled = scale(program, True)
        self.scaled, self.size = scaled, len(scaled.lower)
        self._judge = Judge(self.program, self.origin, program, scaled)
        self._proofs = Proofs(self.program, program, scaled, self._names)
        orderly = orderly or in_order(program.numbers)
        self._contradiction = None if orderly else self._proofs.contradiction()
        self._root = _roots(scaled.lower, scaled.upper) if preconditions else np.ones(self.size)
        for rows, _ in program.terms:
            self._root[rows] = 1
        self._lower, self._upper = self._root * scaled.lower, self._root * scaled.upper
        self._system = self._system_of(scaled)
        self.least = (2 * self.defect + 1e-12) * diagonal(scaled.P)
        """The smallest proximal weight that keeps P positive definite."""
        self._pull = 1e-6 if preconditions else 1e-8 * (largest(scaled.A.values) ** 2 or 1.0)
        self._tau, self._checked = np.nan, (self._x, np.zeros(self.size))
        self._tolerance, self._polishes = options.tolerance, options.polishes
        if options.polishes and not program.terms:
            self._pivots = dual_pivots.suits(scaled)
            self.first_polish = 1 if self._pivots else _BARRIER_DUE

    def _system_of(self, p: Scaled) -> System:
        key = p.bounded.tobytes(), p.cost if p.P.values.size else 0
        return self.remembered("system", lambda: system_for(p), key)

    def planned_penalty(self, iteration: int) -> float | None:
        """Refactoring would not be repaid before the barrier takes over."""
        waiting = self._polishes and iteration <= _BARRIER_DUE and not self.program.terms
        return self._tau if waiting and self._tau > 0 else None

    def solve_u(self, target: Floats, tau: float) -> Floats:
        p, root = self.scaled, self._root
        if tau != self._tau:
            self._tau = tau
            self._system.factor(self.least + self._pull * tau, tau * root**2)
        # Solving for the change in x lets later iterations correct this one's rounding error.
        self._x = self._x + self._system.solve(descent(p, root, tau, target, self._x))
        return root * p.A.times(self._x)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        Bv, p = np.minimum(np.maximum(target, -self._upper), -self._lower), self.scaled
        for rows, function in self.program.terms:
            units = p.rows[rows]
            Bv[rows] -= units * function.prox(
                (Bv[rows] - target[rows]) / units, p.cost / (tau * units**2)
            )
        return Bv

    def adjoint_norm(self, x: Floats) -> float:
        return norm(self.scaled.A.transpose_times(self._root * x))

    def estimate(self, state: State) -> Candidate:
        x, y = self._x, -self._root * state.lam
        (old_x, old_y), self._checked = self._checked, (x, y)
        self._drift: Floats = x - old_x
        return self._contradiction or self._judged(x, y, self._drift, y - old_y)

    def _judged(self, x: Floats, y: Floats, dx: Floats, dy: Floats) -> Candidate:
        judge, proofs = self._judge, self._proofs
        candidate = judge.candidate(x, y)
        if self._ray is None and (ray := proofs.unboundedness(dx)):
            # All that is left to learn is whether any x is feasible, which the cost only hinders.
            self._ray, self.scaled = ray, self.scaled._replace(q=0 * self.scaled.q)
            self._polish, self._barrier_tried = None, self._barrier_tried and not self.program.terms
        return proofs.infeasibility(dy) or (self._ray if judge.was_feasible else None) or candidate

    def polish(self, state: State, effort: int) -> Iterator[Candidate | None]:
        if self._start is not None:  # it may be the answer already
            start, self._start = self._start, None
            yield self._judge.candidate(*start)
        if self.program.terms:
            if state.iteration >= self.first_polish:
                yield from self._follow_cones()
                yield from self._sharpen_ray() if state.iteration > 4 * self.first_polish else ()
            return
        if self._pivots:
            self._pivots = False
            yield self._pivoted(state)
        if state.iteration < _BARRIER_DUE and self.first_polish == 1:
            return
        self._tau = np.nan  # it takes over the factorisation
        if state.iteration >= _BARRIER_DUE and not self._barrier_tried:  # not a warm start
            self._barrier_tried = True
            if self.first_polish == 1:  # of many solutions, this finds a short one
                yield from self._follow_active_set(state, 40)
            yield from self._follow_barrier()
        yield from self._follow_active_set(state, 30 * max(effort, 10))

    def _pivoted(self, state: State) -> Candidate:
        x, y = self._x.copy(), -self._root * state.lam
        if dual_pivots.refine(self.scaled, dual_pivots.dual_of(self.scaled, self.least), x, y):
            return self._judge.candidate(x, y)
        return self._judged(x, y, x, y)

    def _sharpen_ray(self) -> Iterator[Candidate]:
        """x's drift is only roughly a ray. This holds it to each constraint that it has broken."""
        p, ray = self.scaled, self._drift
        if self._ray is not None or not p.q @ ray < 0:
            return
        self._tau, held = np.nan, np.zeros(self.size)
        low, high = (np.where(np.isfinite(x), 0.0, x) for x in (p.lower, p.upper))
        for _ in range(12):
            change = p.A.times(ray)
            wanted = np.clip(change, low, high)
            for rows, function in self.program.terms:
                wanted[rows] = function.nearest(change[rows]) * (
                    function.slope(1 + 0 * change[rows]) < np.inf
                )
            if largest(wanted - change) > 0.05 * largest(self._drift):
                return
            held = np.maximum(held, self.program.tied((wanted != change).astype(float)))
            self._system.factor(self.least + 1e-9, held)
            ray = ray + self._system.solve(
                p.A.transpose_times(held * (wanted - change)) - p.P.times(ray)
            )
        yield self._judged(self._x, self._checked[1], ray, 0 * held)

    def _follow_cones(self) -> Iterator[Candidate | None]:
        """Once, and once more for a feasible point if it finds a ray."""
        every, p = np.arange(self.size), self.scaled
        each = [f.parts(every[rows], p.rows[rows], p.cost) for rows, f in self.program.terms]
        if self._barrier_tried or None in each:
            return
        self._barrier_tried = True
        for x, y, progress, diverging in ConicBarrier(
            p, [one for own in each for one in own or ()]
        ).steps():
            near = progress < 100 * self._tolerance or self._ray is not None
            yield self._judged(x, y, x, y) if diverging or near else None
            if self.scaled is not p:
                yield from self._follow_cones()
                return

    def _follow_active_set(self, state: State, steps: int) -> Iterator[Candidate | None]:
        """Goes on from its last call, unless it got stuck; then from ADMM's newer iterate."""
        if self._polish is None:
            x, y = self._x, -self._root * state.lam
            if self._ray is not None:  # the iterate has run off along it
                x, y = np.zeros_like(x), np.zeros_like(y)
            self._polish = ActiveSetPolish(self.scaled, self._system, x, y, self.least)
        polish, least, idle = self._polish, np.inf, 0
        for change in polish.steps(steps):
            candidate = change and self._judged(polish.x, polish.y, *change)
            yield candidate
            if candidate and candidate.error is not None:
                idle = 0 if candidate.error < least else idle + 1
                least = min(least, candidate.error)
            if idle > 40 or self._polish is None:
                self._polish = None
                return

    def _follow_barrier(self) -> Iterator[Candidate | None]:
        """Hands a good point to the active set, which makes the last digits exact."""
        least, idle = _HANDOVER, 0
        for x, y, share in BarrierPolish(self.scaled, self._system, self.least).steps(200):
            near = share < max(_HANDOVER, self._tolerance)
            # A barrier drifts far along flat directions, which must not excuse its errors.
            candidate = self._judge.candidate(x, y, strict=True) if near else None
            diverging = largest(y) > _DIVERGING * largest(self.scaled.q)
            yield (self._proofs.infeasibility(y) if diverging else None) or candidate
            if candidate and candidate.error is not None and candidate.error < least:
                self._polish = ActiveSetPolish(self.scaled, self._system, x, y, self.least)
                least, idle = candidate.error, idle + 1 if candidate.error > least / 2 else 0
            elif least < _HANDOVER:
                idle += 1
            if (least < _HANDOVER and least <= self._tolerance) or idle > 4:
                return

    def judge(self, best: Candidate, goal: float) -> Candidate:
        """Every candidate's error has come from the judge already."""
        return best if best.verdict else self._judge.stated(best)

    def recall(self, saved: Candidate) -> Candidate:
        return self._judge.candidate(*self._scaled_answer(saved.arrays, 1.0, 0.0))

    def finish(self, best: Candidate) -> Candidate:
        if self._sense > 0 or best.verdict:
            return best
        arrays = best.arrays | {"y": 0.0 - best.arrays["y"], "z": 0.0 - best.arrays["z"]}
        return replace(best, arrays=arrays, objective=-best.objective)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        p = self.program.numbers
        return {"x": p.q.shape, "y": p.lower.shape, "z": p.q.shape}

    def _scaled_answer(
        self, arrays: Arrays, sense: float, origin: Floats | float
    ) -> tuple[Floats, Floats]:
        p = self.scaled
        y = sense * np.append(arrays["y"], arrays["z"][p.bounded]) * p.cost / p.rows
        return (arrays["x"] - origin) / p.columns, y

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        p = self.scaled
        self._x, y = self._scaled_answer(arrays, self._sense, self.origin)
        Ax, self._start = self._root * p.A.times(self._x), (self._x, y)
        v = np.clip(Ax, self._lower, self._upper)
        for rows, _ in self.program.terms:
            v[rows] = Ax[rows]
        return -v, -y / self._root


@kernel
def _roots(lower: In, upper: In) -> Floats:
    """Of each row's weight."""
    roots = np.ones(lower.size)
    for i in range(roots.size):
        if lower[i] == upper[i]:
            roots[i] = _EQUALITY_WEIGHT**0.5
        elif lower[i] == -np.inf and upper[i] == np.inf:
            roots[i] = 1e-3
    return roots
