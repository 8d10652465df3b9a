"""A workspace in which the algorithms see only what the presolve has left of a program.

Every point and direction is restored before it is tested, so the certificate and the proofs still
work on the whole program.
"""

import numpy as np

from solvers.problems.programs.certificate.conditions import unscaled
from solvers.problems.programs.certificate.optimality import Assessment
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.equilibration import scale, scaled_multipliers
from solvers.problems.programs.transforms.presolve.reduction import Reduction
from solvers.problems.programs.workspace import Workspace
from solvers.run.certificate import Estimate
from solvers.types import NOTHING, Arrays, Floats

_LEAST_VARIABLES = 50
"""On a smaller program, the presolve costs about as much as it could save."""
_LEAST_SAVING = 0.02
"""A presolve that removes a smaller share of the rows and variables does not repay the restoring of
each point. Both values are judgements, and `benchmarks.quadratic` shows their effect."""


class PresolvedWorkspace(Workspace):
    def __init__(self, whole: Workspace, reduction: Reduction) -> None:
        super().__init__(whole.optimality, whole.proofs, whole.findings)
        self._reduction = reduction
        self.program = Program(reduction.reduced())
        self.with_cost = scale(self.program, equilibrate=True)

    def scaled_point(self, arrays: Arrays) -> tuple[Floats, Floats]:
        y, z = self._reduction.restricted_multipliers(arrays["y"], arrays["z"])
        return super().scaled_point({"x": arrays["x"][self._reduction.variables], "y": y, "z": z})

    def assess(self, x: Floats, y: Floats, strict: bool = False) -> Assessment:
        point = unscaled(self.program.numbers, self.with_cost, x, y)
        return self.optimality.assess_unscaled(*self._reduction.restored(*point), strict)

    def seek_proof(self, dx: Floats, dy: Floats, gap: float | None = None) -> Estimate | None:
        reduction, reduced, whole = self._reduction, self.with_cost, self.proofs.scaled
        whole_dx = np.zeros(len(whole.q))
        whole_dx[reduction.variables] = reduced.columns * dx
        _, y, z = unscaled(self.program.numbers, reduced, dx, dy)
        whole_dy = scaled_multipliers(whole, *reduction.restored_multipliers(y, z))
        return super().seek_proof(whole_dx / whole.columns, whole_dy, gap)


def presolved(whole: Workspace, tolerance: float) -> Workspace:
    """The workspace to go on in. If the rules settle the program, its findings say so."""
    program, findings = whole.program, whole.findings
    m, n = len(program.numbers.lower), len(program.numbers.q)
    # Without an objective, a point inside the constraints is more useful than one on their bounds.
    if program.terms or program.is_feasibility_problem or n < _LEAST_VARIABLES:
        return whole

    reduction = Reduction(program.numbers)
    if multipliers := reduction.contradiction():
        # If it is too slight to be proved, the algorithms must decide.
        direction = scaled_multipliers(whole.scaled, *multipliers)
        findings.settled = whole.proofs.infeasibility(direction)
        return whole
    if not reduction.variables.size:
        point = reduction.restored(NOTHING, np.zeros(len(reduction.rows)), NOTHING)
        answer = whole.optimality.assess_unscaled(*point, strict=False).answer
        if answer.error is not None and answer.error <= tolerance:
            findings.settled = answer
        return whole
    remaining = len(reduction.rows) + len(reduction.variables)
    if remaining > (1 - _LEAST_SAVING) * (m + n):
        return whole
    return PresolvedWorkspace(whole, reduction)
