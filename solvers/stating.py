"""Check what a caller in this process states: the problem, and how to solve it."""

from collections.abc import Mapping
from typing import Any

from solvers.errors import explained
from solvers.inputs.source import Source
from solvers.problems import parse_problem
from solvers.problems.own.model import Splitting
from solvers.problems.own.plan import OwnInstance
from solvers.run.options import Options, OptionsWithRule
from solvers.run.task import Task

StatedProblem = Mapping[str, Any] | Splitting


def task_of(problem: StatedProblem, source: Source | None = None) -> Task:
    if isinstance(problem, Splitting):
        return OwnInstance(problem)
    with explained():
        fields = parse_problem(dict(problem))
    return fields.build(source or Source())


def options_of(solver: Mapping[str, Any]) -> Options:
    """Its `method` may be a function."""
    with explained():
        if callable(solver.get("method")):
            return OptionsWithRule(**{**solver, "method": "vanilla", "rule": solver["method"]})
        return Options(**solver)
