"""Find a *conflict*: constraints that cannot hold together, and of which none can be spared.

Its members are linear rows, bounds on variables, and whole terms of cones. They are numbered as the
rows and then the variables are, and a term has the number of its first row.

Without cones, the minimal conflicts are the supports of the vertices of the set of proofs (Gleeson
and Ryan, 1990). A linear program finds a vertex, or else elimination does, and a test of rank
confirms it. With cones, an extreme proof need not be minimal (Kellner, Pfetsch and Theobald, 2019),
so each member is tried.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.linalg.vectors import largest
from solvers.problems.programs.certificate.conditions import support
from solvers.problems.programs.explanation.budget import Budget
from solvers.problems.programs.explanation.deletion import NoProof, ProofSearch, unequal
from solvers.problems.programs.explanation.dependence import Dependences
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.plan import may_factor
from solvers.problems.programs.transforms.elastic import misses_of, with_misses
from solvers.problems.programs.transforms.equilibration import scale
from solvers.problems.programs.transforms.restriction import (
    freed,
    restricted,
    with_whole_terms,
    without_objective,
)
from solvers.run.trace import ADMM
from solvers.types import Arrays, Floats, Indices, Mask

_NEGLIGIBLE = 1e-6
"""A multiplier below this share of the largest counts as zero. At the default tolerance, a solve
leaves about that much on an inactive constraint."""


class _Part(NamedTuple):
    """Some members as a program of their own, with where its rows and variables came from."""

    program: Program
    rows: Indices
    variables: Indices


class ConflictSearch(ProofSearch):
    def __init__(self, program: Program, budget: Budget) -> None:
        self._budget = budget
        self._program = without_objective(program)
        A = program.numbers.A
        self._height = A.height
        # A row's size makes its multiplier's weight independent of its units.
        self._row_sizes = A.row_sums
        self._row_sizes[self._row_sizes == 0] = 1.0

    @property
    def is_spent(self) -> bool:
        return self._budget.is_spent

    def weights(self, proof: Arrays) -> Floats:
        by_row = np.abs(proof["y"]) * self._row_sizes
        for rows, _ in self._program.cones:
            total = by_row[rows].sum()
            by_row[rows] = 0.0
            by_row[rows.start] = total
        return np.append(by_row, np.abs(proof["z"]))

    def _part(self, members: Mask) -> _Part:
        program, A = self._program, self._program.numbers.A
        has_row = with_whole_terms(program, members[: self._height])
        rows = np.flatnonzero(has_row)
        variables = np.unique(A.columns[has_row[A.rows]]).astype(np.intp)
        if not variables.size:  # The rows are constants, but a program needs a variable.
            variables = np.zeros(1, dtype=np.intp)
        is_free = ~members[self._height + variables]
        part = freed(restricted(program, rows, variables), np.zeros(len(rows), bool), is_free)
        return _Part(part, rows, variables)

    def _lifted(self, part: _Part, arrays: Arrays) -> Arrays:
        """The part's multipliers as those of the whole program. If they come from an elastic
        program, those of the rows and variables that it added are dropped."""
        y, z = np.zeros(self._height), np.zeros(len(self._program.numbers.q))
        y[part.rows] = arrays["y"][: len(part.rows)]
        z[part.variables] = arrays["z"][: len(part.variables)]
        return {"y": y, "z": z}

    def proof_among(self, members: Mask) -> Arrays | NoProof:
        # Bounds that cross are reported before any search, so a conflict here needs a row.
        if not members[: self._height].any():
            return NoProof.IMPOSSIBLE
        part = self._part(members)
        result = self._budget.solve(part.program)
        if result is not None and result.status == "converged":
            return NoProof.IMPOSSIBLE
        if result is None or "y" not in result.arrays:
            return NoProof.UNDECIDED
        return self._lifted(part, result.arrays)

    def proof_near(self, guess: Arrays) -> Arrays | NoProof:
        """The guess itself is tested first, as a solve may stall on an ill-conditioned conflict."""
        members = self.weights(guess) > 0
        part = self._part(members)
        proof = self._budget.proof_from(part.program, guess["y"][part.rows])
        return self._lifted(part, proof) if proof else self.proof_among(members)

    def _dependences(self, part: _Part, proof: Arrays) -> Dependences:
        self._budget.charge_a_factor(part.program)
        y, z = proof["y"][part.rows], proof["z"][part.variables]
        return Dependences(part.program.numbers, y, z, may_factor(self._budget.options))

    def guesses(self, proof: Arrays) -> Iterator[Arrays]:
        weights = self.weights(proof)
        part = self._part(weights > 0)
        if binding := self._binding(part, proof["y"][part.rows]):
            yield binding
        if self.has_cones(proof) or self.is_spent:
            return
        yield self._lifted(part, self._dependences(part, proof).circuit(weights[part.rows]))

    def _binding(self, part: _Part, y: Floats) -> Arrays | None:
        """The multipliers when the worst miss of any row is made least. They are the proof whose
        contradiction is largest for its size."""
        program = _one_sided(part.program, y)
        misses = misses_of(program, np.ones(len(part.rows), dtype=bool))
        units = 1 / scale(program, equilibrate=True).rows[misses.rows]
        shift = misses.shifts @ (units * unequal(len(units)))
        elastic = with_misses(program, sparse.csc_array(shift[:, None]), np.ones(1))
        result = self._budget.solve(elastic)
        if result is None or result.status != "converged":
            return None
        guess = self._lifted(part, result.arrays)
        # Without terms, the other algorithms usually end on the optimal face, with exact zeros.
        if not program.terms and result.solved_by != ADMM:
            return guess
        weights = self.weights(guess)
        is_needed = weights > _NEGLIGIBLE * largest(weights)
        has_row = with_whole_terms(self._program, is_needed[: self._height])
        has_bound = is_needed[self._height :]
        return {"y": np.where(has_row, guess["y"], 0.0), "z": np.where(has_bound, guess["z"], 0.0)}

    def is_plainly_minimal(self, proof: Arrays) -> bool:
        if super().is_plainly_minimal(proof):
            return True
        if self.has_cones(proof) or self.is_spent:
            return False
        return self._dependences(self._part(self.weights(proof) > 0), proof).is_circuit()

    def has_cones(self, proof: Arrays) -> bool:
        return bool(proof["y"][~self._program.linear].any())

    def shortfall(self, proof: Arrays) -> float:
        """A lower bound on the total by which the proof's rows and cones must be missed. For a
        minimal conflict without cones it is exact."""
        p = self._program.numbers
        y, z = proof["y"], proof["z"]
        contradiction = -support(y, p.lower, p.upper) - support(z, p.x_lower, p.x_upper)
        misses = misses_of(self._program, np.ones(self._height, dtype=bool))
        proved = contradiction / (largest(y @ misses.shifts) or largest(y))
        if not self.has_cones(proof):
            return proved

        # A proof from inside the cones may show only a small share of the shortfall.
        part = self._part(self.weights(proof) > 0).program
        shifts = misses_of(part, np.ones(len(part.linear), dtype=bool)).shifts
        result = self._budget.solve(with_misses(part, shifts, np.ones(shifts.shape[1])))
        if result is None or result.objective is None:
            return proved
        return max(proved, result.objective)


def _one_sided(program: Program, y: Floats) -> Program:
    """With only the side of each linear row that its multiplier points to."""
    p = program.numbers
    lower = np.where(program.linear & (y > 0), -np.inf, p.lower)
    upper = np.where(program.linear & (y < 0), np.inf, p.upper)
    return Program(p._replace(lower=lower, upper=upper), program.terms)
