"""Take a run to its end in this process."""

from collections.abc import Callable, Iterator
from typing import Protocol

from solvers.run.result import Result
from solvers.run.trace import TraceRow
from solvers.types import Json


class Runnable(Protocol):
    def iterate(self) -> Iterator[TraceRow]: ...

    def result(self, trace: list[TraceRow] | None = None) -> Result: ...


def run_to_the_end(run: Runnable, progress: Callable[[Json], object] | None) -> Result:
    """`progress` is called with each row of the trace."""
    trace = []
    for row in run.iterate():
        trace.append(row)
        if progress is not None:
            progress(row._asdict())
    return run.result(trace)
