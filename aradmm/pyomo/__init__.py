"""A solver for Pyomo. Importing this module makes `SolverFactory("aradmm")` work.

The factory's keywords are `client` and `solver` fields. The fields may also be Pyomo's `options`.
"""

import time
from importlib.metadata import version
from typing import Any

from pyomo.contrib.solver.common import results as common
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.core.staleflag import StaleFlagManager

from aradmm.client import Client
from aradmm.modelling.kept import REFUSALS, KeptModel, outcome
from aradmm.pyomo._translation import Answer, Translation

__all__: list[str] = []
_Condition = common.TerminationCondition
_CONDITIONS = {
    "converged": _Condition.convergenceCriteriaSatisfied,
    "infeasible": _Condition.provenInfeasible,
    "unbounded": _Condition.unbounded,
    "max_iterations": _Condition.iterationLimit,
    "time_limit": _Condition.maxTimeLimit,
    "cancelled": _Condition.interrupted,
    "diverged": _Condition.error,
}


class _Aradmm(SolverBase):  # type: ignore[misc]
    def __init__(self, client: Client | None = None, **keywords: Any) -> None:
        names = [name for name in keywords if name not in self.CONFIG and name != "name"]
        fields = {name: keywords.pop(name) for name in names}
        super().__init__(**keywords)
        self.config.solver_options.set_value(fields | self.config.solver_options.value())
        self._model = KeptModel(client)

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, version("aradmm").split(".")))

    def solve(self, model: Any, **keywords: Any) -> Any:
        began = time.perf_counter()
        config = self.config(value=keywords, preserve_implicit=True)
        solver = config.solver_options.value()
        if config.time_limit is not None:
            solver["time_limit"] = config.time_limit
        translation = Translation(model)
        StaleFlagManager.mark_all_as_stale()
        try:
            result = self._model.solve(
                translation.problem, solver, bool(config.tee), translation.with_names
            )
        except REFUSALS as error:
            raise util.SolverError(f"aradmm could not solve the model: {error}") from error

        results = _results(translation, result, outcome(result, solver))
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.timing_info.wall_time = time.perf_counter() - began
        is_optimal = results.solution_status == common.SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise _explained(util.NoOptimalSolutionError(), result)
        if config.load_solutions:
            if not results.solution_loader.get_number_of_solutions():
                raise _explained(util.NoFeasibleSolutionError(), result)
            results.solution_loader.load_solution()
        return results


def _results(translation: Translation, result: Any, status: str) -> Any:
    results = common.Results()
    results.termination_condition = _CONDITIONS.get(status, _Condition.unknown)
    results.solver_log = "\n".join([result.message, *result.warnings])
    if status in ("infeasible", "unbounded") or result.objective is None:
        results.solution_status = common.SolutionStatus.noSolution
        results.solution_loader = NoSolutionSolutionLoader(translation.model, result.message)
        return results

    results.solution_loader = Answer(translation, result.solution)
    results.incumbent_objective = result.objective
    # The point at which a limit stopped the solve need not be feasible.
    results.solution_status = common.SolutionStatus.unknown
    if status == "converged":
        results.solution_status = common.SolutionStatus.optimal
        results.objective_bound = result.objective
    return results


def _explained(error: Exception, result: Any) -> Exception:
    error.add_note(result.message)
    return error


SolverFactory.register("aradmm", doc="aradmm, for linear and convex quadratic programs")(_Aradmm)
