"""A program for one run: its origin, its scaling and its certificate."""

from dataclasses import replace
from functools import partial

import numpy as np

from solvers.inputs.allowance import claim
from solvers.problems.programs.algorithms import systems
from solvers.problems.programs.algorithms.systems import Systems
from solvers.problems.programs.certificate.conic_optimality import ConicOptimalityTest
from solvers.problems.programs.certificate.infeasibility import Proofs
from solvers.problems.programs.certificate.optimality import OptimalityTest
from solvers.problems.programs.certificate.rays import Effort
from solvers.problems.programs.model.convexity import CHECKED_AT_ONCE, Convexity, convexity
from solvers.problems.programs.model.program import Program, in_order
from solvers.problems.programs.origin import natural_origin
from solvers.problems.programs.plan import Planner, Settings, may_factor
from solvers.problems.programs.presolved import presolved
from solvers.problems.programs.transforms.equilibration import convexifier_of, scale
from solvers.problems.programs.transforms.shift import moved
from solvers.problems.programs.workspace import Findings, Workspace
from solvers.run.algorithm import Plan
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.run.task import Instance
from solvers.types import Arrays

# Rough allowances for a job's memory, without the factor of a large program, which is only made if
# it fits.
_BYTES_PER_ENTRY = 70
_BYTES_PER_SMALL_ENTRY = 200
"""A small program may also get dense matrices."""
_ENTRIES_PER_ROW = 3
"""The vectors take as much as so many entries for each row, variable and bound on a variable."""
_BYTES_TO_BUILD = 64
"""For each variable and row. Checking a program was measured to take about eight vectors."""


def _memory(variables: int, rows: int, nonzeros: int) -> int:
    entries = nonzeros + _ENTRIES_PER_ROW * (2 * variables + rows)
    is_small = variables + rows <= systems.SETTINGS.small_size
    return entries * (_BYTES_PER_SMALL_ENTRY if is_small else _BYTES_PER_ENTRY)


def claim_program(variables: int, rows: int) -> None:
    """Claim the memory of a program of this size, before its vectors are made."""
    claim("problem", _BYTES_TO_BUILD * (variables + rows), _memory(variables, rows, nonzeros=0))


class ProgramInstance(Instance):
    plan_settings = Settings()

    def __init__(self, program: Program, sense: float, checked: Convexity | None = None) -> None:
        """`sense` is −1 if the user's objective is maximised. `program` always minimises."""
        super().__init__()
        self.program = program
        self._sense = sense
        self._may_presolve = True
        self._convexity = checked
        if checked is None and len(program.numbers.q) <= CHECKED_AT_ONCE:
            self._convexity = convexity(program.numbers.P)

    def variant(self, program: Program, options: Options) -> "ProgramInstance":
        """The instance of a program with the same P and A, which shares what depends on those."""
        other = ProgramInstance(program, self._sense, self.convexity(options))
        other.memo = self.memo
        other._may_presolve = False  # It would give each program a pattern of its own to order.
        return other

    def convexity(self, options: Options) -> Convexity:
        """A large P is checked on the first call."""
        if self._convexity is None:
            self._convexity = convexity(self.program.numbers.P, may_factor(options))
        return self._convexity

    def memory(self, options: Options) -> int:
        p = self.program.numbers
        return _memory(len(p.q), len(p.lower), len(p.P.values) + len(p.A.values))

    def prepare(self, options: Options) -> None:
        self.warnings += self.convexity(options).warnings()
        self._systems = Systems(self.memo, may_factor(options))
        bounds_cross = not in_order(self.program.numbers)
        program = self.program.reconciled() if bounds_cross else self.program
        scaled = scale(program, options.preconditions)

        self.origin = np.zeros(len(scaled.q))
        if options.preconditions:
            origin = natural_origin(scaled, self._systems.for_a_side_task)
            if origin is not None:
                self.origin = origin
                program = Program(moved(program.numbers, origin), program.terms)
                scaled = scale(program, True)

        test = ConicOptimalityTest if program.cones else OptimalityTest
        self._optimality = test(self.program, self.origin, program, scaled, options.tolerance)
        effort = Effort(partial(self._systems.is_cheap, scaled), self.is_interrupted)
        proofs = Proofs(self.program, program, scaled, effort)
        findings = Findings()
        if bounds_cross and not in_order(program.numbers):
            findings.settled = proofs.contradiction()
        self.workspace = Workspace(self._optimality, proofs, findings)

    def plan(self, options: Options, warm: Arrays) -> Plan:
        workspace, kkt_systems = self.workspace, self._systems
        may_presolve = self._may_presolve and options.leads and options.preconditions
        if may_presolve and not workspace.findings.settled:
            self.state = {"presolved": np.ones(1)}
            workspace = presolved(workspace, options.tolerance)
        if workspace is not self.workspace:
            kkt_systems = Systems({}, may_factor(options))
        convexifier = convexifier_of(workspace.scaled, self.convexity(options).defect)
        if warm:
            warm = self.minimising(warm) | {"x": warm["x"] - self.origin}
        planner = Planner(
            workspace, kkt_systems, convexifier, options, warm, self.warn, self.plan_settings
        )
        return planner.stages()

    def restore(self, state: Arrays) -> None:
        """A run that began without the presolve has iterates of the whole program's size."""
        self._may_presolve = "presolved" in state

    def minimising(self, arrays: Arrays) -> Arrays:
        """A result's arrays as they were before `finish`."""
        return arrays | {name: self._sense * arrays[name] for name in ("y", "z")}

    def certify(self, best: Estimate, goal: float) -> Certificate:
        certificate = best.certificate or self.certificate_of(best.arrays)
        if certificate.verdict:
            return certificate
        certificate = self._optimality.confirmed(certificate)
        # An algorithm may doubt its own answer, as the interior-point method does a point that
        # could belong to an infeasible program. It can only ever raise the error.
        if best.error is not None and best.error > (certificate.error or 0.0):
            certificate = replace(certificate, error=best.error)
        return self._optimality.stated(certificate)

    def certificate_of(self, arrays: Arrays) -> Certificate:
        """The certificate of x − origin and its multipliers. A missing array counts as zero."""
        zeros = {name: np.zeros(shape) for name, shape in ProgramInstance.warm_shapes(self).items()}
        answer = self.workspace.examine(*self.workspace.scaled_point(zeros | arrays))
        assert answer.certificate is not None
        return answer.certificate

    def hint(self) -> str:
        return self.workspace.findings.hint()

    def recall(self, saved: Estimate) -> Estimate:
        return self.workspace.examine(*self.workspace.scaled_point(saved.arrays))

    def finish(self, best: Certificate) -> Certificate:
        if self._sense > 0 or best.verdict:
            return best
        # Subtracting from zero, unlike negating, leaves no −0.
        arrays = best.arrays | {"y": 0.0 - best.arrays["y"], "z": 0.0 - best.arrays["z"]}
        return replace(best, arrays=arrays, objective=-best.objective)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        p = self.program.numbers
        return {"x": p.q.shape, "y": p.lower.shape, "z": p.q.shape}
