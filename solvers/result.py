"""What a run gives back: its answer, its status and its trace."""

from dataclasses import dataclass, field
from typing import NamedTuple

from solvers.types import Arrays, Json, Status


class TraceRow(NamedTuple):
    iteration: int
    primal_residual: float | None
    dual_residual: float | None
    relative_residual: float | None
    penalty: float
    relaxation: float
    objective: float | None
    gap: float | None
    seconds: float


ADVICE: dict[Status, str] = {
    "max_iterations": "The iteration limit came first; this is the best answer so far. Raise "
    "max_iterations, loosen tol, or use method auto.",
    "time_limit": "The time limit came first; this is the best answer so far. Raise time_limit, "
    "or warm-start a new job from this one.",
    "cancelled": "Cancelled; this is the best answer so far. Warm-start a new job from this one "
    "to go on.",
    "diverged": "The iterates overflowed; this is the best answer before that. Rescale the data, "
    "or use method auto with its default penalty.",
}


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

    @property
    def solution(self) -> Arrays:
        return {name: array for name, array in self.arrays.items() if not name.startswith("_")}


def columns(rows: list[TraceRow]) -> dict[str, list[float | None]]:
    return {name: [row[i] for row in rows] for i, name in enumerate(TraceRow._fields)}
