"""Many solves as one job: a search over weights, or a batch of programs.

Each solve counts as one iteration, and is one row of the trace.
"""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf
from typing import Protocol

import numpy as np

from solvers.run.checkpoint import Checkpoint
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.task import Choice, Instance, Task
from solvers.run.trace import Figures, Log, TraceRow, columns, finite
from solvers.types import Arrays, Status

Outcomes = Iterator[tuple[float | None, float | None]]
"""The objective and the gap of each solve."""


class Solve(Protocol):
    def __call__(
        self, instance: Instance, options: Options, start: Arrays | None, extra_steps: bool = True
    ) -> Result:
        """Runs one instance to its end, from a warm start or none."""


class Series(Task):
    count: int
    """How many solves there are. It may grow as they go, but is never reached before the last."""
    state: Arrays
    """All that a checkpoint must keep. It is current whenever `solves` has yielded."""
    start: Arrays | None = None
    """The job's warm start."""

    @abstractmethod
    def solves(self, done: int, options: Options, solve: Solve) -> Outcomes:
        """Do the solves that follow the first `done`, and yield after each.

        A series may get an outcome without calling `solve`, by carrying the active-set method on
        from the one before. Such an outcome is recorded as one step of that method.
        """

    @abstractmethod
    def result(self, done: int, interruption: Status | None) -> Result:
        """The result after `done` solves. `interruption` says why there were no more."""


class _Interrupted(Exception):
    """Unwinds a series whose current solve was cancelled or ran out of time."""


class SeriesRun:
    """Runs a series, with the same methods as `Run`. Its stages are summed by algorithm."""

    def __init__(
        self, series: Series, options: Options, spent: float, cancelled: Callable[[], bool]
    ) -> None:
        self.log = Log(spent)
        self._series = series
        self._options = options
        self._cancelled = cancelled
        self._solved_by: str | None = None
        """The algorithm that made the current outcome, or None if that needed no `_solve`."""
        self._stopped: Status | None = None
        """Why the series was interrupted."""
        self.status: Status | None = None

    @property
    def count(self) -> int:
        return self._series.count

    def _interrupted(self) -> bool:
        if self._stopped is None and self._cancelled():
            self._stopped = "cancelled"
        if self._stopped is None and self.log.seconds >= (self._options.time_limit or inf):
            self._stopped = "time_limit"
        return self._stopped is not None

    def _solve(
        self, instance: Instance, options: Options, start: Arrays | None, extra_steps: bool = True
    ) -> Result:
        run = Run(instance, options, cancelled=self._interrupted, extra_steps=extra_steps)
        if start:
            run.warm_start(start)
        for _ in run.iterate():
            pass
        if run.status == "cancelled":
            raise _Interrupted
        result = run.result()
        for stage in result.stages:
            total = self.log.total(stage["algorithm"])
            total["steps"] += stage["steps"]
            total["seconds"] += stage["seconds"]
        self.log.polish_steps += result.polish_steps
        self._solved_by = result.solved_by or result.stages[-1]["algorithm"]
        return result

    def iterate(self) -> Iterator[TraceRow]:
        log = self.log
        # The time limit is for the whole series, and reaches each solve through `_interrupted`.
        options = self._options.model_copy(update={"time_limit": None})
        outcomes = self._series.solves(log.rows, options, self._solve)
        next_outcome = np.errstate(all="ignore")(outcomes.__next__)
        while self.status is None:
            log.resume()
            self._solved_by = None
            try:
                objective, gap = next_outcome()
            except _Interrupted:
                self.status = self._stopped
                return
            row = self._record(Figures(objective=finite(objective), gap=finite(gap)))
            if log.rows == self._series.count:
                self._stopped = None
                self.status = self._series.result(log.rows, None).status
            elif self._interrupted():
                self.status = self._stopped
            yield row

    def _record(self, figures: Figures) -> TraceRow:
        log = self.log
        if self._solved_by:  # `_solve` has already counted the steps and the time
            return log.row(log.total(self._solved_by), figures, log.seconds, steps=0)
        entry = log.total("active_set")
        log.charge(entry)
        return log.row(entry, figures, log.seconds, steps=1)

    def warm_start(self, arrays: Arrays) -> None:
        self._series.start = arrays

    def result(self, trace: list[TraceRow] | None = None) -> Result:
        """The outcome; before the end, what cancelling now would leave."""
        log = self.log
        if log.rows == self._series.count:
            result = self._series.result(log.rows, None)
            most_used = max(log.stages, key=lambda stage: stage["steps"])["algorithm"]
        else:
            result = self._series.result(log.rows, self._stopped or "cancelled")
            most_used = None
        return replace(
            result,
            warnings=list(dict.fromkeys([*self._series.warnings, *result.warnings])),
            iterations=log.rows,
            polish_steps=log.polish_steps,
            solve_seconds=log.seconds,
            trace=columns(trace) if trace else {},
            solved_by=result.solved_by or most_used,
            stages=[stage | {"ended": "summed over the solves"} for stage in log.stages],
        )

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(dict(self._series.state), self.log.saved())

    def resume(self, saved: Checkpoint) -> None:
        self._series.state = {name: np.array(x) for name, x in saved.arrays.items()}
        self.log.restore(saved.numbers.get("stages", []), saved.numbers["iteration"])


def begin(
    task: Task,
    options: Options,
    spent: float = 0.0,
    cancelled: Callable[[], bool] = lambda: False,
    report_trials: Callable[[int], object] = lambda count: None,
) -> Run | SeriesRun:
    """Set up the run of any task. `spent` is the seconds that already count towards its limit.

    `report_trials` hears of any search that comes before the first step.
    """
    options = task.resolved(options)
    if isinstance(task, Choice):
        task.is_cancelled = cancelled
        task.report_trials = report_trials
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            chosen = task.instance(options)
        spent += time.perf_counter() - started
        chosen.warnings = task.warnings  # the same list, so that the caller can still add to it
        task = chosen
    if isinstance(task, Series):
        return SeriesRun(task, options, spent, cancelled)
    assert isinstance(task, Instance)
    return Run(task, options, spent=spent, cancelled=cancelled)
