"""The splitting of every program: quadratic, linear or composite.

Splitting:  h(x) = ½xᵀPx + qᵀx,  g(v) holds lower ≤ v ≤ upper,  Ax − v = 0. Bounds on x are rows.
            On the rows of a term, g is its function instead.
Dual:       max −½xᵀPx − Σ (upper·y₊ − lower·y₋),  with Px + q + Aᵀy = 0.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from solvers.algorithms.admm.algorithm import Admm
from solvers.algorithms.admm.splitting import Splitting, State
from solvers.linalg.csr import diagonal
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest, norm
from solvers.problems.programs import dual_pivots
from solvers.problems.programs.augmented_lagrangian import AugmentedLagrangian
from solvers.problems.programs.checks import CHECKED_AT_ONCE, convexity_defect
from solvers.problems.programs.cone_judge import ConeJudge
from solvers.problems.programs.conic_interior import ConicInteriorPoint
from solvers.problems.programs.frames import Frame
from solvers.problems.programs.judge import Judge
from solvers.problems.programs.kkt import System, descent, system_for
from solvers.problems.programs.origin import moved, natural_origin
from solvers.problems.programs.program import Program, in_order
from solvers.problems.programs.proofs import Proofs
from solvers.problems.programs.quadratic_interior import HANDOVER, QuadraticInteriorPoint
from solvers.problems.programs.scaled import Scaled, scale
from solvers.run.algorithm import Plan, Procedure, Stage, Step, Steps
from solvers.run.best import Best, Candidate
from solvers.run.options import Options
from solvers.types import Arrays, Floats, Json

_EQUALITY_WEIGHT = 1000.0


class ProgramSplitting(Splitting):
    """h is the quadratic, g holds v within the bounds, and Au − v = 0.

    The u-step keeps a slight pull towards its last answer, which makes it unique for any P.
    """

    check_every, has_bound = 25, False
    natural_penalty, inertia = 0.1, 3.0

    def __init__(
        self, program: Program, sense: float, names: Json, defect: float | None = None
    ) -> None:
        super().__init__()
        self.program, self._sense, self._names = program, sense, names
        self.details = {name: value for name, value in names.items() if name != "terms"}
        early = defect is None and len(program.numbers.q) <= CHECKED_AT_ONCE
        self._defect = convexity_defect(program.numbers.P) if early else defect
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
        origin = natural_origin(scaled, self._system_of) if preconditions else None
        if origin is not None:
            program, self.origin = Program(moved(program.numbers, origin), program.terms), origin
            scaled = scale(program, True)
        self.size = len(scaled.lower)
        judge = ConeJudge if program.cones else Judge
        self._judge = judge(self.program, self.origin, program, scaled)
        proofs = Proofs(self.program, program, scaled, self._names)
        orderly = orderly or in_order(program.numbers)
        self._contradiction = None if orderly else proofs.contradiction()
        self._root = _roots(scaled.lower, scaled.upper) if preconditions else np.ones(self.size)
        for rows, _ in program.terms:
            self._root[rows] = 1
        self._lower, self._upper = self._root * scaled.lower, self._root * scaled.upper
        self._least = self.least_pull(scaled)
        self._pull = 1e-6 if preconditions else 1e-8 * (largest(scaled.A.values) ** 2 or 1.0)
        self._tau, self._rho, self._checked = np.nan, self._root, (self._x, np.zeros(self.size))
        self.frame, self._trusts_start = Frame(self._judge, proofs), options.polishes

    def plan(self, options: Options, warm: Arrays) -> Plan:
        admm, frame, least = Admm(self, options, warm), self.frame, self._least
        if self._contradiction and options.leads:
            return iter([Stage(Procedure("presolve", self._contradict))])
        if self.program.terms:
            interior = [Stage(ConicInteriorPoint(frame, options.tolerance))]
            return admm.in_turns([] if warm else interior, lambda _: interior)
        start = partial(self._start_of, admm)
        early, newton = (AugmentedLagrangian(frame, self._system, least, start) for _ in range(2))

        def first() -> Plan:
            # Without an objective, a point inside the constraints is the more useful answer.
            small = dual_pivots.suits(self.scaled) and not self.program.aimless
            if small:
                yield Stage(
                    Procedure("active_set", partial(dual_pivots.steps, frame, least, start))
                )
            if small or warm:  # of many solutions, this finds one near to its start
                yield Stage(early, 600 if warm else 40)
            yield Stage(QuadraticInteriorPoint(frame, self._system, least, options.tolerance))
            yield Stage(newton, 300)

        return admm.in_turns(first(), lambda effort: [Stage(newton, 30 * effort)])

    def _contradict(self, _: Best) -> Steps:
        yield Step(self._contradiction)
        return ""

    def _start_of(self, admm: Admm, best: Best) -> tuple[Floats, Floats]:
        """The newest point that is worth refining."""
        if admm.iterate is None and best.by == "interior_point" and best.gap < HANDOVER:
            return self._scaled_answer(best.start, 1.0, 0.0)
        if admm.iterate is not None:
            return self._x, -self._root * admm.iterate.lam
        if best.warm:
            return self._warm_point(best.warm)
        return np.zeros(len(self.origin)), np.zeros(self.size)

    @cached_property
    def _shared(self) -> System:
        return self._system_of(self.scaled)

    def _system(self) -> System:
        """The algorithms share its ordering, and each factors it anew."""
        return self._shared

    @property
    def scaled(self) -> Scaled:
        return self.frame.scaled

    def least_pull(self, p: Scaled) -> Floats:
        """The smallest proximal weight that keeps P positive definite."""
        return (2 * self.defect + 1e-12) * diagonal(p.P)

    def _system_of(self, p: Scaled) -> System:
        key = p.bounded.tobytes(), p.cost if p.P.values.size else 0
        return self.remembered("system", lambda: system_for(p), key)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        p, root = self.scaled, self._root
        if tau != self._tau or self._shared.rho is not self._rho:
            self._tau, self._rho = tau, tau * root**2
            self._shared.factor(self._least + self._pull * tau, self._rho)
        # Solving for the change in x lets later iterations correct this one's rounding error.
        self._x = self._x + self._shared.solve(descent(p, root, tau, target, self._x))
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
        answer = self._contradiction or self.frame.judged(x, y, x - old_x, y - old_y)
        if self._start is not None and answer.error is not None:  # it may be the answer already
            start, self._start = self.frame.point(*self._start), None
            return start if (start.error or 0.0) < answer.error else answer
        return answer

    def judge(self, best: Candidate, goal: float) -> Candidate:
        """Every candidate's error has come from the judge already."""
        return best if best.verdict else self._judge.stated(best)

    def hint(self) -> str:
        return self.frame.findings.hint()

    def recall(self, saved: Candidate) -> Candidate:
        return self.frame.point(*self._scaled_answer(saved.arrays, 1.0, 0.0))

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

    def _warm_point(self, arrays: Arrays) -> tuple[Floats, Floats]:
        return self._scaled_answer(arrays, self._sense, self.origin)

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        self._x, y = self._warm_point(arrays)
        Ax = self._root * self.scaled.A.times(self._x)
        self._start = (self._x, y) if self._trusts_start else None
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
