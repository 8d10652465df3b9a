"""What a run gives back: its answer, its status and its trace."""

import time
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

import numpy as np

from solvers.admm.certifier import Certifier
from solvers.admm.messages import describe
from solvers.admm.options import Options
from solvers.admm.splitting import Splitting, State
from solvers.types import Arrays, Json, Status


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

    @classmethod
    def of(
        cls,
        state: State,
        relative: float,
        seconds: float,
        certifier: Certifier,
        checked: bool,
        last: bool,
    ) -> "TraceRow":
        best = certifier.conclude() if last else certifier.standing
        answer = best.candidate if checked else None
        return cls(
            state.iteration,
            finite(state.primal_residual),
            finite(state.dual_residual),
            finite(relative),
            state.tau,
            state.gamma,
            finite(answer.objective) if answer else None,
            finite(best.gap) if answer else None,
            seconds,
            certifier.polish_steps,
            finite(certifier.unpolished_gap) if answer else None,
        )


@dataclass(frozen=True)
class Result:
    status: Status
    message: str
    objective: float | None
    gap: float | None
    """Relative, and for the arrays in `solution`."""
    certificate: str | None
    """What `gap` is: `duality_gap`, or the error in the `optimality_conditions`."""
    iterations: int
    solve_seconds: float
    warnings: list[str]
    arrays: Arrays = field(repr=False)
    """`solution`, and under names that start with `_` what warm starts and predictions need."""
    details: Json = field(default_factory=dict, repr=False)
    trace: dict[str, list[float | None]] = field(default_factory=dict, repr=False)
    polish_steps: int = 0
    violation: float | None = None
    """A program's largest constraint violation, in the units stated."""

    @property
    def chosen(self) -> dict[str, float] | None:
        """The weights that were `auto`."""
        return self.details.get("chosen")

    @property
    def path(self) -> Json | None:
        """What cross-validation found at each value."""
        return self.details.get("path")

    @property
    def solution(self) -> Arrays:
        return {name: array for name, array in self.arrays.items() if not name.startswith("_")}

    @classmethod
    def of(
        cls,
        status: Status,
        problem: Splitting,
        options: Options,
        state: State,
        certifier: Certifier,
        trace: list[TraceRow] | None,
        started: float,
    ) -> "Result":
        with np.errstate(all="ignore"):
            best = certifier.outcome()
            answer = best.candidate and problem.finish(best.candidate)
        message, warnings = describe(status, best, options.tolerance)
        if status in ("max_iterations", "time_limit"):
            message = f"{message} {problem.hint()}".strip()
        arrays, certificate = {}, None
        if answer is not None:
            arrays = answer.arrays | {"_penalty": np.array([state.tau, options.preconditions])}
            warnings = [*answer.warnings, *warnings]
            if answer.verdict is None:
                certificate = "duality_gap" if answer.error is None else "optimality_conditions"
        return cls(
            status,
            message,
            finite(answer.objective) if answer else None,
            finite(best.gap) if certificate else None,
            certificate,
            state.iteration,
            time.perf_counter() - started,
            [*problem.warnings, *warnings],
            arrays,
            problem.details,
            columns(trace) if trace else {},
            certifier.polish_steps,
            answer.violation if answer else None,
        )


def columns(rows: list[TraceRow]) -> dict[str, list[float | None]]:
    return dict(zip(TraceRow._fields, map(list, zip(*rows, strict=True)), strict=False)) or {
        name: [] for name in TraceRow._fields
    }


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None
