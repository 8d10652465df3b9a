"""What a run gives back: its answer, its status and its trace."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

import numpy as np

from solvers.run.best import Best
from solvers.run.messages import describe
from solvers.run.options import Options
from solvers.run.task import Instance
from solvers.run.trace import Entry, Log, TraceRow, columns, finite
from solvers.types import Arrays, Json, Status

T = TypeVar("T")


class _Detail(Generic[T]):
    """An attribute that is the entry of its own name in `details`, or None if there is none."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> T | None:
        found: Any = self if result is None else result.details.get(self._name)
        return cast("T | None", found)


@dataclass(frozen=True)
class Result:
    """It has every attribute of the client's result, so that code can take either."""

    status: Status
    message: str
    objective: float | None
    gap: float | None
    """Relative, and for the arrays in `solution`."""
    certificate: str | None
    """What `gap` is: `duality_gap`, or the error in the `optimality_conditions`. With `residuals`
    there is none."""
    iterations: int
    """ADMM's steps; for a search or a batch, its solves."""
    solve_seconds: float
    warnings: list[str]
    arrays: Arrays = field(repr=False)
    """`solution`, and under names that start with `_` what warm starts and predictions need."""
    details: Json = field(default_factory=dict, repr=False)
    trace: dict[str, list[float | None]] = field(default_factory=dict, repr=False)
    polish_steps: int = 0
    """The steps of all other algorithms."""
    violation: float | None = None
    """A program's largest constraint violation, in the units stated."""
    stages: list[Entry] = field(default_factory=list)
    solved_by: str | None = None
    """The algorithm that made the answer."""
    notes: list[str] = field(default_factory=list, repr=False)
    """The warnings that were there before the first step, which are about the data."""

    # Models. The API's schema describes each of these details.
    chosen = _Detail[dict[str, float]]()
    path = _Detail[Json]()
    classes = _Detail[list[Any]]()
    fills = _Detail[list[float]]()
    kernel = _Detail[Json]()
    has_offset = _Detail[bool]()
    feature_names = _Detail[list[str]]()
    target_names = _Detail[list[str]]()

    # Programs.
    conflict = _Detail[Json]()
    relaxations = _Detail[list[Json]]()
    terms = _Detail[Json]()
    statuses = _Detail[list[str]]()
    objectives = _Detail[list[float | None]]()
    variable_names = _Detail[list[str]]()
    row_names = _Detail[list[str]]()

    # Pictures.
    weight = _Detail[float]()
    channel_weights = _Detail[list[float]]()
    frames = _Detail[int]()
    rank = _Detail[int]()
    noise = _Detail[float]()
    noise_norm = _Detail[float]()

    # Only a server has jobs, reads tables, scores a model and draws pictures.
    job = id = None
    encoding = offset_columns = None
    quality = confusion = feature_spreads = feature_rows = None
    png_scale = has_original = None

    @property
    def solution(self) -> Arrays:
        return {name: array for name, array in self.arrays.items() if not name.startswith("_")}

    @classmethod
    def of(
        cls,
        status: Status,
        problem: Instance,
        options: Options,
        best: Best,
        penalty: float | None,
        log: Log,
        trace: list[TraceRow] | None,
    ) -> "Result":
        """`penalty` is ADMM's last τ, which a warm start goes on with."""
        certified = best.candidate.certificate if best.candidate else None
        answer = problem.finish(certified) if certified else None
        message, warnings = describe(status, best, options, problem.has_gap)
        if status in ("max_iterations", "time_limit"):
            message = f"{message} {problem.hint()}".strip()
        arrays: Arrays = {}
        kind = answer.kind if answer else None
        if answer is not None:
            arrays = dict(answer.arrays)
            if penalty:
                arrays["_penalty"] = np.array([penalty, options.preconditions])
            warnings = [*answer.warnings, *warnings]
        return cls(
            status=status,
            message=message,
            objective=finite(answer.objective) if answer else None,
            gap=finite(best.gap) if kind else None,
            certificate=kind,
            iterations=log.rows - log.polish_steps,
            solve_seconds=log.seconds,
            warnings=[*problem.warnings, *warnings],
            arrays=arrays,
            details=problem.details,
            trace=columns(trace) if trace else {},
            polish_steps=log.polish_steps,
            violation=answer.violation if answer else None,
            stages=[stage.copy() for stage in log.stages],
            solved_by=best.by,
        )
