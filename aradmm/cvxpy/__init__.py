"""A solver for CVXPY: `problem.solve(solver="ARADMM")`, or `solver=Aradmm(client)` on a server.

Other keywords of `solve` are `solver` fields.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from cvxpy import SolverError, constraints, settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from aradmm.client import Client, Json
from aradmm.cvxpy._translation import composite
from aradmm.transport import AradmmError
from solvers import InvalidInput, solve

__all__ = ["Aradmm"]
_NAME = "ARADMM"
_STATUSES = {
    "converged": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "diverged": settings.SOLVER_ERROR,
}
_DOUBTFUL = 100
"""Times the tolerance: a gap that `stop="residual"` may leave, but an optimal answer may not."""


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
    """Or else CVXPY infers bounds for its own helper variables, some of which are false."""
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
        """With the objective's constant, which a relative gap needs, and each equality's size."""
        data, inverse = super().apply(problem)
        sizes = [constraint.size for constraint in inverse[self.EQ_CONSTR]]
        return data | {"equality_sizes": sizes, settings.OFFSET: inverse[settings.OFFSET]}, inverse

    def cite(self, data: Json) -> str:
        return "Xu et al., Adaptive Relaxed ADMM, CVPR 2017."

    def solve_via_data(
        self, data: Json, warm_start: bool, verbose: bool, options: Json, cache: Json | None = None
    ) -> Any:
        options = {name: value for name, value in options.items() if name != "use_quad_obj"}
        run = solve if self._client is None else self._client.solve
        cache, key, result = {} if cache is None else cache, f"{_NAME} {id(self._client)}", None
        if verbose:
            options["progress"] = _show
            print(f"{'step':>8}{'objective':>18}{'gap':>10}{'seconds':>10}")
        problem = composite(data)
        if warm_start and key in cache:
            with suppress(InvalidInput, AradmmError):  # the earlier job may be gone
                result = run(problem, warm_start=cache[key], **options)
        try:
            result = result or run(problem, **options)
        except (InvalidInput, AradmmError) as error:
            raise SolverError(f"{_NAME} could not solve the problem: {error}") from error
        if result.status == "converged":
            cache[key] = result
        if verbose:
            print(result.message, *result.warnings, sep="\n")
        return result, options.get("tol") or 1e-5

    def invert(self, solution: Any, inverse: Any) -> Any:
        result, tolerance = solution
        status, arrays = _STATUSES.get(result.status, settings.USER_LIMIT), result.solution
        if status == settings.OPTIMAL and not (result.gap or 0.0) <= _DOUBTFUL * tolerance:
            status = settings.OPTIMAL_INACCURATE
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


def _show(row: Json) -> None:
    """A row of the trace, if it has an answer to report."""
    if row["objective"] is not None:
        gap = np.nan if row["gap"] is None else row["gap"]
        print(f"{row['iteration']:>8}{row['objective']:>18.8e}{gap:>10.1e}{row['seconds']:>10.2f}")


# CVXPY has no register for other solvers' names, so this joins the end of its own lists.
defines.SOLVER_MAP_CONIC[_NAME] = Aradmm()
for _names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS):
    _names += [] if _NAME in _names else [_NAME]
