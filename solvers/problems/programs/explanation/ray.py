"""Find a ray of an unbounded program that moves only the variables that it needs.

A direction is a ray whatever the sizes of the bounds, so the search sets all finite ones to zero.
The origin is then feasible, and a part of the program is unbounded exactly if it has a ray.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.linalg.csr import Csr
from solvers.linalg.vectors import largest
from solvers.problems.programs.explanation.budget import Budget
from solvers.problems.programs.explanation.deletion import NoProof, ProofSearch, unequal
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.elastic import well_formed, with_rows
from solvers.problems.programs.transforms.equilibration import scale
from solvers.problems.programs.transforms.restriction import restricted, with_whole_terms
from solvers.types import Arrays, Floats, Indices, Json, Mask

_NEGLIGIBLE = 1e-6
"""A scaled entry of a ray below this share of the largest counts as zero. At the default tolerance,
a solve leaves about that much on a variable that need not move."""


class _Part(NamedTuple):
    program: Program
    variables: Indices


class RaySearch(ProofSearch):
    def __init__(self, program: Program, budget: Budget) -> None:
        self._budget = budget
        p = program.numbers
        bounds: Json = {
            name: np.where(np.isfinite(getattr(p, name)), 0.0, getattr(p, name))
            for name in ("lower", "upper", "x_lower", "x_upper")
        }
        self._program = Program(p._replace(**bounds), program.terms)

    @property
    def is_spent(self) -> bool:
        return self._budget.is_spent

    def weights(self, proof: Arrays) -> Floats:
        return np.abs(proof["x"])

    def _part(self, members: Mask) -> _Part:
        A = self._program.numbers.A
        is_moved = np.zeros(A.height, dtype=bool)
        is_moved[A.rows[members[A.columns]]] = True
        rows = np.flatnonzero(with_whole_terms(self._program, is_moved))
        variables = np.flatnonzero(members)
        return _Part(restricted(self._program, rows, variables), variables)

    def _lifted(self, part: _Part, x: Floats) -> Arrays:
        ray = np.zeros(len(self._program.numbers.q))
        ray[part.variables] = x
        return {"x": ray}

    def proof_among(self, members: Mask) -> Arrays | NoProof:
        part = self._part(members)
        result = self._budget.solve(part.program)
        if result is None or result.status != "unbounded":
            return NoProof.UNDECIDED if result is None else NoProof.IMPOSSIBLE
        return self._lifted(part, result.arrays["x"])

    def guesses(self, proof: Arrays) -> Iterator[Arrays]:
        """The steepest ray of unit 1-norm that has this one's signs."""
        part = self._part(proof["x"] != 0)
        p = part.program.numbers
        n = len(p.q)
        signs = np.sign(proof["x"][part.variables])
        units = scale(part.program, equilibrate=True).columns
        linear = p._replace(
            P=Csr.zero(n, n),
            x_lower=np.where(signs > 0, 0.0, -np.inf),
            x_upper=np.where(signs < 0, 0.0, np.inf),
        )
        # A ray has Px = 0.
        curved = p.P.scipy()[np.flatnonzero(p.P.counts)]
        zeros = np.zeros(curved.shape[0])
        flat = with_rows(Program(linear, part.program.terms), curved, zeros, zeros)
        norm = sparse.csr_array((signs * unequal(n) / units)[None, :])
        result = self._budget.solve(well_formed(with_rows(flat, norm, np.ones(1), np.ones(1))))
        if result is not None and result.status == "converged":
            x = result.arrays["x"]
            is_needed = np.abs(x / units) > _NEGLIGIBLE * largest(x / units)
            yield self._lifted(part, np.where(is_needed, x, 0.0))
