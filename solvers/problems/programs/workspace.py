"""What the algorithms for one program share: its scaled data, its certificate and their findings.

With cones, an algorithm may go on in a further workspace, whose cones are rescaled to suit a point
that it has reached. See `transforms/cone_scaling.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf

import numpy as np
from scipy import sparse

from solvers.linalg.csr import Csr
from solvers.problems.programs.certificate.conic_optimality import ConicOptimalityTest
from solvers.problems.programs.certificate.infeasibility import Proofs
from solvers.problems.programs.certificate.optimality import Assessment, OptimalityTest
from solvers.problems.programs.transforms.cone_scaling import scaled_around, stated_multipliers
from solvers.problems.programs.transforms.equilibration import Scaled, scaled_multipliers
from solvers.run.certificate import Estimate
from solvers.types import Arrays, Floats, Status


@dataclass
class Findings:
    """What has been learnt of a program so far. It holds in every workspace."""

    settled: Estimate | None = None
    """What needed no algorithm: a proof that bounds conflict, or the answer that they force."""
    ray: Estimate | None = None
    """A direction of endless descent. It proves the program unbounded once a point is feasible."""
    feasible: bool = False
    """Whether some point has met the constraints to the tolerance."""
    inside: bool = False
    """Whether some point has met them beyond doubt, by lying inside every cone."""
    pending: bool = False
    """Whether an answer is held back until such a point is found."""
    suspected: set[Status] = field(default_factory=set)
    """What some direction has nearly proved."""

    @property
    def only_feasibility(self) -> bool:
        """Whether all that is left to learn is if the program is feasible."""
        return self.ray is not None or (self.pending and not self.inside)

    def hint(self) -> str:
        if "infeasible" in self.suspected and not self.inside:
            return "The program may be infeasible: any feasible point would have to be very large."
        if self.ray is not None:
            return "The program is unbounded if it is feasible, but no feasible point was found."
        if "unbounded" in self.suspected:
            return "The program may be unbounded, or its optimum very far out or not attained."
        return ""


class Workspace:
    """Its methods take x and y in the units of `scaled`, where bounds on x are the last rows."""

    def __init__(
        self,
        optimality: OptimalityTest,
        proofs: Proofs,
        findings: Findings,
        cone_maps: Sequence[sparse.csr_array] = (),
    ) -> None:
        """`cone_maps` took the first workspace's rows to this one's."""
        self.optimality = optimality
        self.proofs = proofs
        self.findings = findings
        self.program = proofs.program
        self.with_cost = proofs.scaled
        """The scaled program, whatever the findings."""
        self._cone_maps = cone_maps

    @property
    def scaled(self) -> Scaled:
        """The program to work on. Once only feasibility is in question, it has no linear cost, as
        that would carry the iterates off along the ray."""
        scaled = self.with_cost
        if self.findings.only_feasibility:
            return scaled._replace(q=0 * scaled.q)
        return scaled

    def without_objective(self) -> "Workspace":
        """A workspace in which to seek a proof of infeasibility. It undoes any presolve, as the
        bounds that were merged give a proof room to be made exact."""
        other = Workspace(self.optimality, self.proofs, self.findings, self._cone_maps)
        n = len(other.with_cost.q)
        other.with_cost = other.with_cost._replace(P=Csr.zero(n, n), q=np.zeros(n))
        return other

    def scaled_point(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """The x and y that stand for an estimate's arrays."""
        scaled = self.scaled
        return arrays["x"] / scaled.columns, scaled_multipliers(scaled, arrays["y"], arrays["z"])

    def assess(self, x: Floats, y: Floats, strict: bool = False) -> Assessment:
        """Tests a point's optimality conditions. It leaves the findings as they are."""
        assessment = self.optimality.assess(x, y, strict)
        arrays = assessment.answer.arrays
        arrays["y"] = stated_multipliers(self._cone_maps, arrays["y"])
        return assessment

    def examine(self, x: Floats, y: Floats, strict: bool = False) -> Estimate:
        """Assesses a point, and adds to the findings if it is feasible."""
        assessment = self.assess(x, y, strict)
        if assessment.feasible:
            self.findings.feasible = True
        return assessment.answer

    def seek_proof(self, dx: Floats, dy: Floats, gap: float | None = None) -> Estimate | None:
        """A proof that there is no solution, from these directions and the findings.

        Where there is none, an algorithm's iterates run off along such directions. A ray that is
        found is added to the findings. `gap` is that of the latest point, if it is known.
        """
        findings = self.findings
        if findings.ray is None:
            findings.ray = self.proofs.unboundedness(dx, inf if gap is None else gap)
        infeasibility = self.proofs.infeasibility(dy)
        findings.suspected |= self.proofs.suspicions()
        if infeasibility is not None:
            return infeasibility
        return findings.ray if findings.feasible else None

    def examine_step(self, x: Floats, y: Floats, dx: Floats, dy: Floats) -> Estimate:
        """The proof that the step to this point gives, or else the point as an answer."""
        answer = self.examine(x, y)
        return self.seek_proof(dx, dy, answer.error) or answer

    def around(self, x: Floats, s: Floats, y: Floats) -> "Workspace":
        """A workspace whose cones are rescaled so that this point has entries of about size 1.

        s must be inside the cones, and near to Ax − b.
        """
        assert isinstance(self.optimality, ConicOptimalityTest)
        old = self.scaled
        x = old.columns * x
        s = s / old.rows
        y = y * old.rows / old.cost
        program, new_maps, s, y = self.program.balanced(s, y)
        scaled = scaled_around(program, old, x, s, y, self.findings.only_feasibility)
        cone_maps = [*self._cone_maps, *new_maps]
        proofs = self.proofs.rescaled(program, scaled, partial(stated_multipliers, cone_maps))
        optimality = self.optimality.rescaled(program, scaled)
        return Workspace(optimality, proofs, self.findings, cone_maps)
