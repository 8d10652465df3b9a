"""A solver for CVXPY: `problem.solve(solver=Aradmm())`. Other keywords are `solver` fields."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from cvxpy import constraints, settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind
from scipy import sparse

from aradmm.client import Client, Json
from aradmm.transport import AradmmError
from solvers import InvalidInput, solve

__all__ = ["Aradmm"]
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
    BOUNDED_VARIABLES = True
    EXP_CONE_ORDER = [0, 1, 2]
    PSD_TRIANGLE_KIND, PSD_SQRT2_SCALING = TriangleKind.UPPER, True

    def __init__(self, client: Client | None = None) -> None:
        super().__init__()
        self._solve = solve if client is None else client.solve
        self._key = f"{self.name()} {id(client)}"

    def name(self) -> str:
        return "ARADMM"

    def import_solver(self) -> None:
        """It is imported already."""

    def supports_quad_obj(self) -> bool:
        return True

    def apply(self, problem: Any) -> Any:
        """With the count of inequalities under the name that CVXPY's QP solvers give it, too."""
        data, inverse = super().apply(problem)
        return data | {"n_ineq": data[self.DIMS].nonneg}, inverse

    def cite(self, data: Json) -> str:
        return "Xu et al., Adaptive Relaxed ADMM, CVPR 2017."

    def solve_via_data(
        self, data: Json, warm_start: bool, verbose: bool, options: Json, cache: Json | None = None
    ) -> Any:
        problem = {"type": "composite", "q": data[settings.C], "terms": list(_terms(data))}
        if settings.P in data:
            problem["P"] = sparse.csr_array(data[settings.P])
        options = {name: value for name, value in options.items() if name != "use_quad_obj"}
        cache, result = {} if cache is None else cache, None
        if warm_start and self._key in cache:
            with suppress(InvalidInput, AradmmError):  # the earlier job may be gone
                result = self._solve(problem, warm_start=cache[self._key], **options)
        result = result or self._solve(problem, **options)
        if result.status == "converged":
            cache[self._key] = result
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
            settings.NUM_ITERS: result.iterations,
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
        value = result.objective + inverse[settings.OFFSET]
        return Solution(status, value, {inverse[self.VAR_ID]: arrays["x"]}, duals, about)


def _terms(data: Json) -> Iterator[Json]:
    """CVXPY asks that b − Ax lie in the cones, which come in this order."""
    dims, A, b = data[ConicSolver.DIMS], -sparse.csr_array(data[settings.A]), -data[settings.B]
    cones: list[tuple[str, int, Json]] = [
        ("zero", dims.zero, {}),
        ("nonnegative", dims.nonneg, {}),
        ("second_order_cone", sum(dims.soc), {"sizes": list(map(int, dims.soc))}),
        ("psd_cone", sum(k * (k + 1) // 2 for k in dims.psd), {"sizes": list(map(int, dims.psd))}),
        ("exponential_cone", 3 * dims.exp, {}),
        ("power_cone", 3 * len(dims.p3d), {"exponents": list(map(float, dims.p3d))}),
    ]
    start = 0
    for function, count, fields in cones:
        rows = slice(start, start := start + count)
        if function == "nonnegative" and np.isinf(b[rows]).any():
            function, fields, b = "box", {"lower": b[rows].copy()}, b.copy()
            b[rows] = 0
        if count:
            yield {"function": function, "A": A[rows], "b": b[rows], **fields}
    bounds = {"lower": data[settings.LOWER_BOUNDS], "upper": data[settings.UPPER_BOUNDS]}
    if any(bound is not None for bound in bounds.values()):
        yield {"function": "box", **bounds}
