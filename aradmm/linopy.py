"""Solve a linopy model, or a PyPSA network, in place."""

import inspect
import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from linopy.constants import Result, Solution, Status
from scipy import sparse

from aradmm.client import Client, Json
from aradmm.modelling.assembly import integer_refusal
from aradmm.modelling.kept import KeptModel, outcome
from aradmm.modelling.naming import with_names

__all__ = ["optimize", "solve"]
_log = logging.getLogger(__name__)
# A solve that a limit stopped is not "ok", since linopy's users take that to mean a feasible point.
_STATUSES = {
    "converged": ("ok", "optimal"),
    "inaccurate": ("warning", "imprecise"),
    "infeasible": ("warning", "infeasible"),
    "unbounded": ("warning", "unbounded"),
    "max_iterations": ("warning", "iteration_limit"),
    "time_limit": ("warning", "time_limit"),
    "cancelled": ("aborted", "user_interrupt"),
    "diverged": ("error", "internal_solver_error"),
}


def solve(model: Any, client: Client | None = None, **solver: Any) -> tuple[str, str]:
    """Returns the status and the termination condition, as `model.solve` does."""
    _require_continuous(model)
    model.reset_solution()
    matrices = model.matrices
    result = KeptModel(client).solve(_problem(matrices, model.sense == "max"), solver)

    status = Status.process(*_STATUSES.get(outcome(result, solver), ("unknown", "unknown")))
    solution = Solution()
    if status.is_ok:
        primal = _by_label(result.solution["x"], matrices.vlabels, model.variables)
        dual = _by_label(0.0 - result.solution["y"], matrices.clabels, model.constraints)
        solution = Solution(primal, dual, result.objective)
    else:
        row = partial(_name, model.constraints, matrices.clabels)
        variable = partial(_name, model.variables, matrices.vlabels)
        _log.warning(with_names(result, row, variable).message)
    ended: tuple[str, str] = model.assign_result(Result(status, solution))
    return ended


def optimize(
    network: Any,
    client: Client | None = None,
    *,
    extra_functionality: Callable[[Any, Any], object] | None = None,
    assign_all_duals: bool = False,
    **keywords: Any,
) -> tuple[str, str]:
    """As `network.optimize()`. The keywords that `create_model` lacks are `solver` fields."""
    known = inspect.signature(network.optimize.create_model).parameters
    building = {name: value for name, value in keywords.items() if name in known}
    solver = {name: value for name, value in keywords.items() if name not in known}
    model = network.optimize.create_model(**building)
    if extra_functionality is not None:
        snapshots = building.get("snapshots")
        extra_functionality(network, network.snapshots if snapshots is None else snapshots)
    status, condition = solve(model, client, **solver)
    if status == "ok":
        network.optimize.assign_solution()
        network.optimize.assign_duals(assign_all_duals)
        network.optimize.post_processing()
    return status, condition


def _require_continuous(model: Any) -> None:
    integers = [*model.binaries, *model.integers, *model.semi_continuous]
    if integers:
        remedy = "call model.variables.relax(), or give a network linearized_unit_commitment=True"
        raise ValueError(integer_refusal(integers, remedy))
    if len(model.variables.sos):
        raise ValueError("aradmm takes no special ordered sets, which are not convex.")
    if len(model.constraints.indicator):
        raise ValueError("aradmm takes no indicator constraints, which are not convex.")


def _problem(matrices: Any, maximize: bool) -> Json:
    problem: Json = {"type": "quadratic_program", "q": matrices.c, "maximize": maximize}
    problem |= {"x_lower": matrices.lb, "x_upper": matrices.ub}
    if matrices.Q is not None:
        problem["P"] = sparse.csr_array(matrices.Q)
    if len(matrices.b):
        problem["A"] = sparse.csr_array(matrices.A)
        problem["lower"] = np.where(matrices.sense == "<", -np.inf, matrices.b)
        problem["upper"] = np.where(matrices.sense == ">", np.inf, matrices.b)
    return problem


def _name(container: Any, labels: Any, position: int) -> str:
    """Such as `Bus-nodal_balance[north, 3]`."""
    family, coordinates = container.get_label_position(int(labels[position]))
    return f"{family}[{', '.join(map(str, coordinates.values()))}]" if coordinates else str(family)


def _by_label(values: Any, labels: Any, container: Any) -> Any:
    """linopy has a label for each variable and constraint. Those that are masked get NaN."""
    count = max((container[name].range[1] for name in container), default=0)
    labelled = np.full(count, np.nan)
    labelled[labels] = values
    return labelled
