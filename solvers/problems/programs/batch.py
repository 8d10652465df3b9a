"""Many programs that share P and A. Each has its own status, from its own judge."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from solvers.admm.options import Options
from solvers.admm.result import Result, finite
from solvers.admm.series import Series, Solve
from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite
from solvers.problems.programs.program import Program, checked_bound
from solvers.problems.programs.splitting import ProgramSplitting
from solvers.types import Arrays, Json, Status

_STATUSES: tuple[Status, ...] = get_args(Status)
_FIGURES = "status", "objective", "gap", "violation"


class Batch(Series):
    def __init__(self, program: Program, sense: float, names: Json, rows: Arrays) -> None:
        super().__init__()
        if not rows:
            raise InvalidInput("batch", "give at least one of q, lower, upper, x_lower and x_upper")
        self._first, self._sense = ProgramSplitting(program, sense, names), sense
        self.details, self.count, self._rows = (
            names,
            len(np.atleast_1d(next(iter(rows.values())))),
            Arrays(),
        )
        for name, values in rows.items():
            shape = self.count, len(getattr(program, name))
            if values.shape != shape or not self.count:
                raise InvalidInput(
                    f"batch.{name}",
                    f"has shape {values.shape}, but needs a row of {shape[1]} for each "
                    "program, and as many rows as the batch's other fields",
                )
            if name == "q":
                require_finite(values, "batch.q")
            none = -np.inf if "lower" in name else np.inf
            self._rows[name] = sense * values if name == "q" else checked_bound(values, none)
        self.state = {}

    def memory(self) -> int:
        return self._first.memory() + 40 * self.count * sum(
            s[1] for s in self.warm_shapes().values()
        )

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: (self.count, *shape) for name, shape in self._first.warm_shapes().items()}

    def _blank(self) -> Arrays:
        figures = {"figures": np.full((self.count, len(_FIGURES)), np.nan)}
        return figures | {name: np.zeros(shape) for name, shape in self.warm_shapes().items()}

    def solves(
        self, done: int, options: Options, solve: Solve
    ) -> Iterator[tuple[float | None, float | None]]:
        state = self.state = self.state or self._blank()
        start, given = None, self.start or {}
        for at in range(done, self.count):
            if all(
                np.shape(given.get(name, ())) == shape for name, shape in self.warm_shapes().items()
            ):
                start = {name: given[name][at] for name in "xyz"}
            own: Json = {name: rows[at] for name, rows in self._rows.items()}
            splitting = self._first.variant(replace(self._first.program, **own))
            result = solve(splitting, options, start)
            figures = _STATUSES.index(result.status), result.objective, result.gap, result.violation
            state["figures"][at] = np.array(figures, dtype=float)
            for name, array in result.solution.items():
                state[name][at] = array
            for text in result.warnings:
                self.warn(text)
            start = result.arrays if result.status == "converged" else start
            yield result.objective, result.gap

    def result(self, done: int, interruption: Status | None) -> Result:
        state = self.state or self._blank()
        codes, objectives, gaps, violations = state["figures"].T
        statuses = [_STATUSES[int(code)] for code in codes[:done]]
        statuses += [interruption or "cancelled"] * (self.count - done)
        counts = Counter(statuses)
        status = interruption or next((one for one in statuses if one != "converged"), "converged")
        tally = ", ".join(f"{count} {one}" for one, count in counts.most_common())
        details = {"statuses": statuses, "objectives": [finite(x) for x in objectives.tolist()]}
        return Result(
            status,
            f"Of {self.count} programs: {tally}. The objective is their sum, and the gap the "
            "worst.",
            finite(float(objectives.sum())),
            finite(float(np.fmax.reduce(gaps))),
            "optimality_conditions",
            done,
            0.0,
            [],
            {name: state[name] for name in "xyz"},
            self.details | details,
            violation=finite(float(np.fmax.reduce(violations))),
        )
