"""Cut an infeasible CVXPY problem down to those of its own constraints that conflict.

One such constraint may be many rows, with helper variables and cones of its own. So the solver's
conflict only gives the first guess, and the search goes on among whole constraints.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings

from solvers.problems.programs.explanation.deletion import NoProof, ProofSearch, reduced
from solvers.types import Arrays, Floats, Json, Mask

_MOST_SOLVES = 100
"""Each solve compiles a problem anew. The limit is a judgement, which is enough for a conflict that
is small enough to read."""


def conflicting(problem: Any, solver: Any, options: Json) -> list[Any]:
    search = _ConstraintSearch(problem, solver, options)
    proof = search.proof_among(np.ones(len(problem.constraints), dtype=bool))
    if proof is NoProof.UNDECIDED:
        raise cvxpy.SolverError("A limit came before it was clear whether the problem is feasible.")
    if isinstance(proof, NoProof):
        return []
    weights = search.weights(reduced(search, proof).proof)
    return [problem.constraints[index] for index in np.flatnonzero(weights)]


class _ConstraintSearch(ProofSearch):
    """A proof's `members` are known to conflict. Its `multipliers` say how much each matters."""

    def __init__(self, problem: Any, solver: Any, options: Json) -> None:
        self._objective = problem.objective
        self._constraints = problem.constraints
        self._solver = solver
        self._options = options
        self._solves = 0

    @property
    def is_spent(self) -> bool:
        return self._solves >= _MOST_SOLVES

    def weights(self, proof: Arrays) -> Floats:
        return np.where(proof["members"], 1 + proof["multipliers"], 0.0)

    def is_plainly_minimal(self, proof: Arrays) -> bool:
        """Never, as even a lone constraint can be spared if the objective's own domain is empty."""
        return False

    def guesses(self, proof: Arrays) -> Iterator[Arrays]:
        yield proof | {"members": proof["multipliers"] > 0}

    def proof_among(self, members: Mask) -> Arrays | NoProof:
        """The objective stays, as its domain may be part of the conflict. The solution is not
        unpacked, so the values of the user's variables stay as they are."""
        self._solves += 1
        places = np.flatnonzero(members)
        part = cvxpy.Problem(self._objective, [self._constraints[index] for index in places])
        data, chain, inverse = part.get_problem_data(self._solver)
        found = chain.solve_via_data(part, data, solver_opts=dict(self._options))
        solution = chain.invert(found, inverse)
        if solution.status in (settings.OPTIMAL, settings.UNBOUNDED):
            return NoProof.IMPOSSIBLE
        if solution.status != settings.INFEASIBLE:
            return NoProof.UNDECIDED

        multipliers = np.zeros(len(members))
        for index in places:
            # CVXPY gives some kinds of constraint no multiplier, and those may well matter.
            dual = (solution.dual_vars or {}).get(self._constraints[index].id)
            multipliers[index] = 1.0 if dual is None else _size(dual)
        return {"members": members.copy(), "multipliers": multipliers}


def _size(dual: Any) -> float:
    parts = dual if isinstance(dual, list | tuple) else [dual]
    return float(sum(np.abs(part).sum() for part in parts))
