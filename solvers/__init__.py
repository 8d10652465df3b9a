"""Numerics only: the problems, ADMM and the other algorithms, and the driver that runs them."""

from collections.abc import Callable
from typing import Any

from solvers.errors import InvalidInput
from solvers.run.result import Result
from solvers.run.series import begin
from solvers.run.to_the_end import run_to_the_end
from solvers.stating import StatedProblem, options_of, task_of

__all__ = ["InvalidInput", "Result", "solve"]


def solve(
    problem: StatedProblem,
    *,
    warm_start: Result | None = None,
    progress: Callable[[dict[str, Any]], object] | None = None,
    **solver: Any,
) -> Result:
    """Solve in this process. `problem` and the keywords are a job's `problem` and `solver`.

    Arrays may be nested lists, NumPy arrays or SciPy sparse matrices. `problem` may also be a
    `Splitting`, and `method` a function `rule(state)` that returns the next `(tau, gamma)`.
    `progress` is called with each row of the trace.
    """
    options = options_of(solver)
    if warm_start is not None and not isinstance(warm_start, Result):
        raise InvalidInput("warm_start", "must be the whole Result of an earlier solve")
    task = task_of(problem)
    run = begin(task, options)
    if warm_start is not None:
        run.warm_start(warm_start.arrays)
    return run_to_the_end(run, task, progress)
