"""A solver for PuLP: `problem.solve(Aradmm())`, or `Aradmm(client)` on a server."""

from functools import partial
from typing import Any

import pulp

from aradmm.client import Client, Json
from aradmm.modelling.assembly import Assembly, integer_refusal
from aradmm.modelling.kept import REFUSALS, KeptModel, outcome
from aradmm.modelling.naming import with_names

__all__ = ["Aradmm"]
_STATUSES = {
    "converged": pulp.LpStatusOptimal,
    "infeasible": pulp.LpStatusInfeasible,
    "unbounded": pulp.LpStatusUnbounded,
}


class Aradmm(pulp.LpSolver):  # type: ignore[misc]
    """`mip`, `msg` and `timeLimit` are PuLP's own. Other keywords are `solver` fields."""

    name = "ARADMM"

    def __init__(
        self,
        client: Client | None = None,
        *,
        mip: bool = True,
        msg: bool = False,
        timeLimit: float | None = None,
        **solver: Any,
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **solver)
        self._client = client
        self._model = KeptModel(client)

    def available(self) -> bool:
        return True

    def copy(self) -> "Aradmm":
        own = {"mip": self.mip, "msg": self.msg, "timeLimit": self.timeLimit}
        return Aradmm(self._client, **own, **self.optionsDict)

    def actualSolve(self, lp: Any) -> int:
        """Leaves the result, with its message, in `lp.solverModel`."""
        solver = dict(self.optionsDict)
        if self.timeLimit is not None:
            solver["time_limit"] = self.timeLimit
        if self.mip:
            _require_continuous(lp)
        try:
            result = self._model.solve(_problem(lp), solver, self.msg, partial(_named, lp))
        except REFUSALS as error:
            raise pulp.PulpSolverError(f"aradmm could not solve the problem: {error}") from error

        status: int = _STATUSES.get(outcome(result, solver), pulp.LpStatusNotSolved)
        _clear(lp)
        if status == pulp.LpStatusOptimal:
            _fill_in(lp, result.solution)
        lp.solverModel = result
        lp.assignStatus(status)
        return status


def _require_continuous(lp: Any) -> None:
    integers = [one.name for one in lp.variables() if one.cat == pulp.LpInteger]
    if integers:
        raise pulp.PulpSolverError(integer_refusal(integers, "use Aradmm(mip=False)"))
    if lp.sos1 or lp.sos2:
        raise pulp.PulpSolverError("aradmm takes no special ordered sets, which are not convex.")


def _constraints(lp: Any) -> list[Any]:
    """PuLP 3.3 has made the mapping callable, and warns if it is used as a mapping."""
    held = lp.constraints
    return list(held() if callable(held) else held.values())


def _named(lp: pulp.LpProblem, result: Any) -> Any:
    if result.status == "converged":
        return result
    rows = _constraints(lp)
    variables = lp.variables()
    return with_names(result, lambda i: rows[i].name, lambda j: variables[j].name)


def _problem(lp: Any) -> Json:
    assembly = Assembly()
    columns = {id(one): assembly.add_variable(one.lowBound, one.upBound) for one in lp.variables()}

    def terms(expression: Any) -> list[tuple[int, float]]:
        return [(columns[id(one)], value) for one, value in expression.items()]

    for constraint in _constraints(lp):
        assembly.add_row(terms(constraint), constraint.getLb(), constraint.getUb())
    return assembly.problem(terms(lp.objective), lp.objective.constant, lp.sense == pulp.LpMaximize)


def _clear(lp: Any) -> None:
    for variable in lp.variables():
        variable.varValue = variable.dj = None
    for constraint in _constraints(lp):
        constraint.pi = constraint.slack = None


def _fill_in(lp: Any, solution: Json) -> None:
    """The signs are those of CBC, which is PuLP's default. So a price is the objective's change."""
    for variable, x, z in zip(lp.variables(), solution["x"], solution["z"], strict=True):
        variable.varValue = float(x)
        variable.dj = 0.0 - float(z)
    for constraint, y in zip(_constraints(lp), solution["y"], strict=True):
        constraint.pi = 0.0 - float(y)
        constraint.slack = 0.0 - constraint.value()
