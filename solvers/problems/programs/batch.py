"""Many programs that share P and A. Each has its own status, from its own certificate."""

from collections import Counter
from collections.abc import Generator
from typing import get_args

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite
from solvers.problems.programs.algorithms.following import Rows
from solvers.problems.programs.certificate.sequence import (
    GAP,
    OBJECTIVE,
    STATUS,
    VIOLATION,
    Answers,
)
from solvers.problems.programs.follower import (
    Follower,
    Patience,
    follower_of,
    suits_following,
)
from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.model.checks import checked_bound
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Numbers, Program
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.series import Outcomes, Series, Solve
from solvers.run.trace import finite
from solvers.types import Arrays, Floats, Json, Status

_STATUSES: tuple[Status, ...] = get_args(Status)
"""A status is stored as its place here."""
_ARRAYS = ("x", "y", "z")

# These are judgements. The batches of `benchmarks.suite` show the effect of the first.
_WORK = 10**7
"""One compiled call takes about so many programs, divided by the square of their size. The job
cannot be stopped during that call, so more would delay a cancellation, and save little Python."""
ANSWER_COPIES = 5
"""How many copies of the answers a job's memory allows for."""


class Batch(Series):
    def __init__(self, program: Numbers, sense: float, names: ProgramNames, rows: Arrays) -> None:
        """`rows` has a row for each program, in place of some of the fields of `program`."""
        super().__init__()
        if not rows:
            raise InvalidInput("batch", "give at least one of q, lower, upper, x_lower and x_upper")
        self._shared = program
        self._sense = sense
        self._template = ProgramInstance(Program(program), sense)
        self.details = names.details
        self.count = len(np.atleast_1d(next(iter(rows.values()))))
        self._rows = {name: self._checked(name, values) for name, values in rows.items()}
        self._all_rows = Rows.of(program)._replace(**self._rows)
        self.state = {}

    def _checked(self, name: str, values: Floats) -> Floats:
        width = len(getattr(self._shared, name))
        if values.shape != (self.count, width) or not self.count:
            raise InvalidInput(
                f"batch.{name}",
                f"has shape {values.shape}, but needs a row of {width} for each "
                "program, and as many rows as the batch's other fields",
            )
        if name == "q":
            require_finite(values, "batch.q")
            return self._sense * values
        return checked_bound(values, -np.inf if "lower" in name else np.inf)

    def memory(self, options: Options) -> int:
        entries = sum(count * width for count, width in self.warm_shapes().values())
        return self._template.memory(options) + 8 * ANSWER_COPIES * entries

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: (self.count, *shape) for name, shape in self._template.warm_shapes().items()}

    def _blank_state(self) -> Arrays:
        return Answers.blank(self.count, self._shared)._asdict()

    def solves(self, done: int, options: Options, solve: Solve) -> Outcomes:
        """The first program gets a run of its own. A follower then goes from each answer to the
        next, and any program that it cannot solve also gets a run of its own."""
        self.state = self.state or self._blank_state()
        warm = self._warm_start()
        follower: Follower | None = None
        patience = Patience()
        start: Arrays | None = None
        index = done
        while index < self.count:
            if warm:
                start = {name: warm[name][index] for name in _ARRAYS}
            fields: Json = {name: rows[index] for name, rows in self._rows.items()}
            instance = self._template.variant(Program(self._shared._replace(**fields)), options)
            result = solve(instance, options, start)
            self._store(index, result)
            patience.ran_alone(instance, result)
            if result.status == "converged":
                start = result.arrays
            index += 1
            yield result.objective, result.gap

            if index == self.count or not (suits_following(options) and patience.allows_a_try):
                continue
            follower = follower or self._follower(options)
            if follower is None:
                continue
            follower.start_at(instance.minimising(start) if start else None)
            reached = yield from self._follow(follower, index, options.tolerance)
            if reached > index:
                patience.succeeded()
                start = {name: self.state[name][reached - 1] for name in _ARRAYS}
            # The follower only stops at a program that it cannot solve, or at the batch's end.
            patience.failed()
            index = reached

    def _warm_start(self) -> Arrays:
        """The job's own, if that has a row for each program. Otherwise it is empty."""
        given = self.start or {}
        shapes = self.warm_shapes().items()
        fits = all(np.shape(given.get(name, ())) == shape for name, shape in shapes)
        return given if fits else {}

    def _store(self, index: int, result: Result) -> None:
        # These are in the order of the columns of `Answers.figures`. None becomes NaN.
        figures = _STATUSES.index(result.status), result.objective, result.gap, result.violation
        self.state["figures"][index] = np.array(figures, dtype=float)
        for name, array in result.solution.items():
            self.state[name][index] = array
        for text in result.warnings:
            self.warn(text)

    def _follower(self, options: Options) -> Follower | None:
        rows = self._all_rows
        # With the tightest bounds of all, each variable that ever has a bound gets a row.
        typical = self._shared._replace(
            q=rows.q[0],
            lower=rows.lower[0],
            upper=rows.upper[0],
            x_lower=rows.x_lower.max(axis=0),
            x_upper=rows.x_upper.min(axis=0),
        )
        return follower_of(typical, self._template.convexity(options).defect)

    def _follow(
        self, follower: Follower, first: int, tolerance: float
    ) -> Generator[tuple[float, float], None, int]:
        """Yields the objective and gap of each program from the `first`, until the follower fails.

        It returns the index of the program on which that happened, or else the count of programs.
        """
        answers = Answers(*(self.state[name] for name in Answers._fields))
        figures = answers.figures
        per_call = 1 + _WORK // (len(self._shared.q) + len(self._shared.lower)) ** 2
        while first < self.count:
            end = min(first + per_call, self.count)
            reached = follower.solve(self._shared, self._all_rows, first, end, tolerance, answers)
            solved = slice(first, reached)
            figures[solved, STATUS] = _STATUSES.index("converged")
            # A maximum has the opposite signs. Adding zero turns −0 into 0.
            for array in (answers.y, answers.z, figures[:, OBJECTIVE]):
                array[solved] = self._sense * array[solved] + 0.0
            objectives, gaps = figures[solved, OBJECTIVE].tolist(), figures[solved, GAP].tolist()
            yield from zip(objectives, gaps, strict=True)
            if reached < end:
                return reached
            first = end
        return first

    def result(self, done: int, interruption: Status | None) -> Result:
        state = self.state or self._blank_state()
        figures = state["figures"].copy()
        figures[done:] = np.nan
        statuses = [_STATUSES[code] for code in figures[:done, STATUS].astype(int).tolist()]
        statuses += [interruption or "cancelled"] * (self.count - done)
        counts = Counter(statuses)  # Its keys are in the order in which they first occur.
        first_failure = next((status for status in counts if status != "converged"), None)
        tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        objectives = figures[:, OBJECTIVE].copy()
        listed = objectives.astype(object)
        listed[~np.isfinite(objectives)] = None
        details = {"statuses": statuses, "objectives": listed.tolist()}
        return Result(
            status=interruption or first_failure or "converged",
            message=f"Of {self.count} programs: {tally}. The objective is their sum, and the gap "
            "the worst.",
            objective=finite(float(objectives.sum())),
            gap=finite(float(np.fmax.reduce(figures[:, GAP]))),
            certificate="optimality_conditions",
            iterations=done,
            solve_seconds=0.0,
            warnings=[],
            arrays={name: state[name] for name in _ARRAYS},
            details=self.details | details,
            violation=finite(float(np.fmax.reduce(figures[:, VIOLATION]))),
        )
