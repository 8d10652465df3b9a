"""Many solves as one job. Each counts as one iteration, and is one row of the trace."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

import numpy as np

from solvers.admm.checkpoint import Checkpoint
from solvers.admm.driver import Run
from solvers.admm.options import Options
from solvers.admm.result import Result, TraceRow, columns, finite
from solvers.admm.splitting import Choice, Splitting, Task
from solvers.types import Arrays, Status

Solve = Callable[[Splitting, Options, Arrays | None], Result]
"""Runs one splitting to its end, from a warm start or none."""
Figures = Iterator[tuple[float | None, float | None]]


class Series(Task):
    count: int
    """How many solves there are."""
    state: Arrays
    """All that a checkpoint must keep. It is current whenever `solves` has yielded."""
    start: Arrays | None = None

    @abstractmethod
    def solves(self, done: int, options: Options, solve: Solve) -> Figures:
        """The objective and the gap of each, but for those that are done."""

    @abstractmethod
    def result(self, done: int, interruption: Status | None) -> Result: ...


class _Interrupted(Exception):
    pass


class SeriesRun:
    """What `Run` is to a splitting."""

    def __init__(
        self, series: Series, options: Options, spent: float, cancelled: Callable[[], bool]
    ) -> None:
        self._started = time.perf_counter() - spent
        self._series, self._options, self._cancelled = series, options, cancelled
        self._done, self._polish_steps = 0, 0
        self._stopped: Status | None = None
        self.status: Status | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def _interrupted(self) -> bool:
        if self._stopped is None and self._cancelled():
            self._stopped = "cancelled"
        if self._stopped is None and self.seconds >= (self._options.time_limit or inf):
            self._stopped = "time_limit"
        return self._stopped is not None

    def _solve(self, splitting: Splitting, options: Options, start: Arrays | None) -> Result:
        run = Run(splitting, options, cancelled=self._interrupted)
        if start:
            run.warm_start(start)
        for _ in run.iterate():
            pass
        if run.status == "cancelled":
            raise _Interrupted
        result = run.result()
        self._polish_steps += result.polish_steps
        return result

    def iterate(self) -> Iterator[TraceRow]:
        options = self._options.model_copy(update={"time_limit": None})
        solves = self._series.solves(self._done, options, self._solve)
        advance = np.errstate(all="ignore")(solves.__next__)
        while self.status is None:
            try:
                objective, gap = advance()
            except _Interrupted:
                self.status = self._stopped
                return
            self._done += 1
            if self._done == self._series.count:
                self._stopped = None
                self.status = self._series.result(self._done, None).status
            elif self._interrupted():
                self.status = self._stopped
            figures = finite(objective), finite(gap), self.seconds, self._polish_steps
            yield TraceRow(self._done, None, None, None, None, None, *figures)

    def warm_start(self, arrays: Arrays) -> None:
        self._series.start = arrays

    def result(self, trace: list[TraceRow] | None = None) -> Result:
        ended = self._done == self._series.count
        result = self._series.result(self._done, None if ended else self._stopped or "cancelled")
        return replace(
            result,
            warnings=list(dict.fromkeys([*self._series.warnings, *result.warnings])),
            iterations=self._done,
            polish_steps=self._polish_steps,
            solve_seconds=self.seconds,
            trace=columns(trace) if trace else {},
        )

    def checkpoint(self) -> Checkpoint:
        numbers = {"iteration": self._done, "polish_steps": self._polish_steps}
        return Checkpoint(dict(self._series.state), numbers)

    def resume(self, saved: Checkpoint) -> None:
        self._series.state = {name: np.array(x) for name, x in saved.arrays.items()}
        self._done, self._polish_steps = saved.numbers["iteration"], saved.numbers["polish_steps"]


def begin(
    task: Task, options: Options, spent: float = 0.0, cancelled: Callable[[], bool] = lambda: False
) -> Run | SeriesRun:
    if isinstance(task, Series):
        return SeriesRun(task, options, spent, cancelled)
    if isinstance(task, Choice):
        with np.errstate(all="ignore"):
            chosen = task.splitting(options)
        chosen.warnings, task = task.warnings, chosen
    assert isinstance(task, Splitting)
    return Run(task, options, spent=spent, cancelled=cancelled)
