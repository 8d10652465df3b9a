"""Numerics only: the ADMM loop, its step-size rules and the problems it solves."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError

from solvers.admm.options import Options
from solvers.admm.result import Result
from solvers.admm.series import begin
from solvers.errors import InvalidInput, explain
from solvers.inputs.source import Source
from solvers.problems import PROBLEM_ADAPTER

__all__ = ["InvalidInput", "Result", "solve"]


def solve(
    problem: Mapping[str, Any],
    *,
    warm_start: Result | None = None,
    progress: Callable[[dict[str, Any]], object] | None = None,
    **solver: Any,
) -> Result:
    """Solve in this process. `problem` and the keywords are a job's `problem` and `solver`.

    Arrays may be nested lists, NumPy arrays or SciPy sparse matrices. `progress` is called with
    each row of the trace.
    """
    try:
        fields = PROBLEM_ADAPTER.validate_python(dict(problem))
        options = Options(**solver)
    except ValidationError as error:
        raise InvalidInput(*explain(error.errors())[0]) from None
    run = begin(fields.build(Source()), options)
    if warm_start is not None:
        run.warm_start(warm_start.arrays)
    trace = []
    for row in run.iterate():
        trace.append(row)
        if progress is not None:
            progress(row._asdict())
    return run.result(trace)
