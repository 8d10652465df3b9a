"""Take a run to its end in this process."""

from collections.abc import Callable, Iterator
from typing import Protocol

from solvers.run.result import Result
from solvers.run.task import Task
from solvers.run.trace import TraceRow
from solvers.types import Json


class Runnable(Protocol):
    def iterate(self) -> Iterator[TraceRow]: ...

    def result(self, trace: list[TraceRow] | None = None) -> Result: ...


def run_to_the_end(run: Runnable, task: Task, progress: Callable[[Json], object] | None) -> Result:
    """`progress` is called with each row of the trace."""
    about_the_data = set(task.warnings)
    trace = []
    for row in run.iterate():
        trace.append(row)
        if progress is not None:
            progress(row._asdict())
    result = run.result(trace)
    result.notes.extend(text for text in result.warnings if text in about_the_data)
    return result
