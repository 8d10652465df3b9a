"""The record of a run: a row for each step, and an entry for each stage."""

import time
from math import isfinite
from typing import NamedTuple, TypedDict

from solvers.run.algorithm import Step
from solvers.run.best import Best
from solvers.types import Json

ADMM = "admm"
"""ADMM's name in `stages`. A result counts the steps of all other algorithms as `polish_steps`."""
_TIGHTENED = "tightened the bound"


class TraceRow(NamedTuple):
    """Rows are stored by position, so a new column goes last and has a default."""

    iteration: int
    primal_residual: float | None
    dual_residual: float | None
    relative_residual: float | None
    penalty: float | None
    relaxation: float | None
    objective: float | None
    gap: float | None
    seconds: float
    polish_steps: int | None = None
    unpolished_gap: float | None = None
    stage: int | None = None


class Standing(NamedTuple):
    """The objective and the gap of the best answer at some moment."""

    objective: float | None
    gap: float

    @classmethod
    def of(cls, best: Best) -> "Standing":
        return cls(best.candidate.objective if best.candidate else None, best.gap)


class Figures(NamedTuple):
    """What a row of the trace says of a step, apart from its place in the run."""

    primal_residual: float | None = None
    dual_residual: float | None = None
    relative_residual: float | None = None
    penalty: float | None = None
    relaxation: float | None = None
    unpolished_gap: float | None = None
    """The gap before the step, if that was not one of ADMM's."""
    objective: float | None = None
    gap: float | None = None

    @classmethod
    def of(cls, step: Step, gap_before: float | None) -> "Figures":
        return cls(
            finite(step.primal_residual),
            finite(step.dual_residual),
            finite(step.relative_residual),
            step.penalty,
            step.relaxation,
            gap_before,
        )

    def with_answer(self, standing: Standing) -> "Figures":
        return self._replace(objective=finite(standing.objective), gap=finite(standing.gap))


class Entry(TypedDict):
    """One of a result's `stages`. `ended` says why it ended, and is None while it runs."""

    algorithm: str
    steps: int
    seconds: float
    ended: str | None


class Log:
    """The clock, the stages so far, and the count of rows."""

    def __init__(self, spent: float) -> None:
        """`spent` is the seconds that the clock shows at the start."""
        self._charged_until = time.perf_counter()
        self._started = self._charged_until - spent
        self.stages: list[Entry] = []
        self.rows = 0
        self.polish_steps = 0
        self._stage_indices: dict[int, int] = {}
        """Each entry's index in `stages`, by its `id`, since two entries may be equal."""
        self._current: Entry | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def resume(self) -> None:
        """Start timing a step. The time since the last charge goes to no stage."""
        self._charged_until = time.perf_counter()

    def entry(self, algorithm: str) -> Entry:
        """The entry for this algorithm's turn. Consecutive turns of one algorithm share one."""
        current = self._current
        if current is not None:
            if current["algorithm"] == algorithm:
                return current
            if not current["ended"]:
                current["ended"] = "handed over"
        self._current = self._add_entry(algorithm)
        return self._current

    def total(self, algorithm: str) -> Entry:
        """The algorithm's first entry, for summing turns that need not be consecutive."""
        for entry in self.stages:
            if entry["algorithm"] == algorithm:
                return entry
        return self._add_entry(algorithm)

    def _add_entry(self, algorithm: str) -> Entry:
        entry = Entry(algorithm=algorithm, steps=0, seconds=0.0, ended=None)
        self._stage_indices[id(entry)] = len(self.stages)
        self.stages.append(entry)
        return entry

    def charge(self, entry: Entry, ended: str = "") -> None:
        """Add to an entry the time since the last charge or `resume`, and set why it ended."""
        now = time.perf_counter()
        entry["seconds"] += now - self._charged_until
        entry["ended"] = ended or None
        self._charged_until = now

    def helped(self, algorithm: str, tightened: bool) -> None:
        """Record a turn that was taken only to tighten the bound of another algorithm's answer."""
        entry = self.total(algorithm)
        ever_tightened = tightened or entry["ended"] == _TIGHTENED
        self.charge(entry, _TIGHTENED if ever_tightened else "no better bound")

    def close(self, status: str) -> None:
        """End the last stage with the run's status. Only `converged` replaces its own reason."""
        if self._current and (status == "converged" or not self._current["ended"]):
            self._current["ended"] = status

    def row(self, entry: Entry, figures: Figures, seconds: float, steps: int = 1) -> TraceRow:
        """Make the trace's next row, and add `steps` to the counts."""
        self.rows += 1
        entry["steps"] += steps
        if entry["algorithm"] != ADMM:
            self.polish_steps += steps
        return TraceRow(
            self.rows,
            figures.primal_residual,
            figures.dual_residual,
            figures.relative_residual,
            figures.penalty,
            figures.relaxation,
            figures.objective,
            figures.gap,
            seconds,
            self.polish_steps,
            figures.unpolished_gap,
            self._stage_indices[id(entry)],
        )

    def saved(self) -> Json:
        return {"iteration": self.rows, "stages": [stage.copy() for stage in self.stages]}

    def restore(self, stages: list[Entry], rows: int) -> None:
        for stage in stages:
            self._add_entry(stage["algorithm"]).update(stage)
        # An entry with no steps only tightened a bound, so it was never the current one.
        self._current = next((entry for entry in reversed(self.stages) if entry["steps"]), None)
        self.rows = rows
        self.polish_steps = sum(one["steps"] for one in stages if one["algorithm"] != ADMM)


def columns(rows: list[TraceRow]) -> dict[str, list[float | None]]:
    if not rows:
        return {name: [] for name in TraceRow._fields}
    by_column = zip(*rows, strict=True)
    return {name: list(column) for name, column in zip(TraceRow._fields, by_column, strict=False)}


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None
