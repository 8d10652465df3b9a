"""A solver for CVXPY: `problem.solve(solver="ARADMM")`, or `solver=Aradmm(client)` on a server.

Other keywords of `solve` are `solver` fields.
"""

from typing import Any

import numpy as np
from cvxpy import SolverError, constraints, settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from aradmm.client import Client, Json
from aradmm.packages import require_own

require_own("solvers")

from aradmm.cvxpy._conflict import conflicting
from aradmm.cvxpy._translation import composite
from aradmm.modelling.kept import REFUSALS, KeptModel, outcome

__all__ = ["Aradmm", "conflict"]
_NAME = "ARADMM"
_STATUSES = {
    "converged": settings.OPTIMAL,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "diverged": settings.SOLVER_ERROR,
}


class Aradmm(ConicSolver):  # type: ignore[misc]
    """Solves in this process, or on the server of `client`."""

    SUPPORTED_CONSTRAINTS = [
        *ConicSolver.SUPPORTED_CONSTRAINTS,
        constraints.SOC,
        constraints.ExpCone,
        constraints.PowCone3D,
        constraints.SvecPSD,
    ]
    BOUNDED_VARIABLES = False
    """If this were true, CVXPY would infer bounds for its helper variables, and some are wrong."""
    EXP_CONE_ORDER = [0, 1, 2]
    PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = TriangleKind.UPPER, True

    def __init__(self, client: Client | None = None) -> None:
        super().__init__()
        self._client = client

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps a compiled model for as long as its solver stays equal."""
        return isinstance(other, Aradmm) and other._client is self._client

    def __hash__(self) -> int:
        return hash((_NAME, id(self._client)))

    def name(self) -> str:
        return _NAME

    def import_solver(self) -> None:
        """It is imported already."""

    def supports_quad_obj(self) -> bool:
        return True

    def apply(self, problem: Any) -> Any:
        """Add the objective's constant to CVXPY's data, as a relative gap needs it, and the size of
        each equality, by which rows of rounding error are recognised."""
        data, inverse = super().apply(problem)
        sizes = [constraint.size for constraint in inverse[self.EQ_CONSTR]]
        return data | {"equality_sizes": sizes, settings.OFFSET: inverse[settings.OFFSET]}, inverse

    def cite(self, data: Json) -> str:
        return "Xu et al., Adaptive Relaxed ADMM, CVPR 2017."

    def solve_via_data(
        self, data: Json, warm_start: bool, verbose: bool, options: Json, cache: Json | None = None
    ) -> Any:
        options = {name: value for name, value in options.items() if name != "use_quad_obj"}
        cache = {} if cache is None else cache
        key = f"{_NAME} {id(self._client)}"
        if not (warm_start and key in cache):
            cache[key] = KeptModel(self._client)
        try:
            result = cache[key].solve(composite(data), options, verbose)
        except REFUSALS as error:
            raise SolverError(f"{_NAME} could not solve the problem: {error}") from error
        return result, outcome(result, options)

    def invert(self, solution: Any, inverse: Any) -> Any:
        result, ending = solution
        status, arrays = _STATUSES.get(ending, settings.USER_LIMIT), result.solution
        about = {
            settings.SOLVE_TIME: result.solve_seconds,
            settings.NUM_ITERS: result.iterations + (result.polish_steps or 0),
            settings.EXTRA_STATS: result,
        }
        duals: Json = {}
        if "y" in arrays:
            sides = np.split(-arrays["y"], [inverse[self.DIMS].zero])
            for side, kind in zip(sides, (self.EQ_CONSTR, self.NEQ_CONSTR), strict=True):
                duals |= utilities.get_dual_values(
                    side, utilities.extract_dual_value, inverse[kind]
                )
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, about, duals)
        if result.objective is None:
            return failure_solution(settings.SOLVER_ERROR, about)
        return Solution(status, result.objective, {inverse[self.VAR_ID]: arrays["x"]}, duals, about)


def conflict(problem: Any, client: Client | None = None, **solver: Any) -> list[Any]:
    """Those of an infeasible problem's constraints that cannot hold together, of which none can be
    spared. It is empty if the problem is feasible. The keywords are `solver` fields."""
    return conflicting(problem, Aradmm(client), solver)


# CVXPY has no register for other solvers' names, so this joins the end of its own lists.
defines.SOLVER_MAP_CONIC[_NAME] = Aradmm()
for _names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS):
    if _NAME not in _names:
        _names.append(_NAME)
