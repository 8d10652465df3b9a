"""Solve a program whose constraints may be missed, as a series of solves.

1. The program as stated. Unless it is proved infeasible, that is the answer.
2. The least total of the misses times their costs.
3. The best objective among the misses that have this total.
4. The program with its constraints moved by those misses, unless the last point solves that too.

So the answer's certificate is that of the program which the user gets by making the changes.
"""

from collections.abc import Generator, Mapping
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from typing import NamedTuple, TypeVar

import numpy as np

from solvers.problems.programs.by_cliques import ByCliques
from solvers.problems.programs.explanation.wording import conflict_message, repair_message
from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.named_instance import NamedInstance
from solvers.problems.programs.plan import Settings
from solvers.problems.programs.relaxation.costs import Costs, costs_of
from solvers.problems.programs.relaxation.programs import ElasticPrograms, off_the_face
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.series import Outcomes, Series, Solve
from solvers.run.task import Instance, Task
from solvers.run.trace import Log
from solvers.types import Arrays, Floats, Json, Status

T = TypeVar("T")
_Solving = Generator[tuple[None, None], None, T]
"""It yields an empty row of the trace between two solves, and returns what it has found."""

_USUAL_SOLVES = 4
"""One for each of the steps above. It is the job's count of solves until the true one is known."""

# These are judgements. `benchmarks.conflicts` shows their effect.
_MARGINS = (0.0, 1e-8, 1e-6, 1e-4)
"""The least changes leave a program no interior, and its multipliers may be huge. If no answer can
be certified, their total is allowed to grow by the next of these shares."""
_MARGINS_WITH_TERMS = (1e-6, 1e-4)
"""A program with cones and no interior need have no multipliers at all."""
_LEAST_PATIENCE = 100
_PATIENCE = 3
"""Before the last margin, ADMM gets `_LEAST_PATIENCE` iterations, plus `_PATIENCE` times those that
it took to find the least total."""
_NEGLIGIBLE = 1e-6
"""An interior-point method may leave this share of the total on a miss that should be zero."""
_ROUNDING = 1e-13
"""If it has ended on the optimal face, it leaves only this share, which is rounding error."""
_DIGITS = 12
"""A change is rounded up to so many digits, so that 12.5 reads as such."""
_MEMORY_FACTOR = 3
"""An elastic program has up to two more variables for each row, and the stated one is held too."""


def relaxed(stated: NamedInstance, relax: bool | Mapping[str, float]) -> Task:
    return Repair(stated, costs_of(relax, stated.program, stated.names)) if relax else stated


class _ElasticInstance(ByCliques):
    """Its misses become bounds, so they need more digits than `tol` asks for."""

    plan_settings = Settings(tries_active_set=False)


class _Choice(NamedTuple):
    misses: Floats
    point: Arrays
    """The best x under these misses, with any multipliers that it needs to show that."""


class Repair(Series):
    def __init__(self, stated: NamedInstance, costs: Costs) -> None:
        super().__init__()
        self.stated = stated
        self._costs = costs
        self.warnings += stated.warnings
        self.details = stated.details
        self.count = _USUAL_SOLVES
        self.state = {}
        self._final: Result | None = None

    def memory(self, options: Options) -> int:
        return _MEMORY_FACTOR * self.stated.memory(options)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return self.stated.warm_shapes()

    def solves(self, done: int, options: Options, solve: Solve) -> Outcomes:
        self._solve = solve
        self._begun = done
        self._latest: Result | None = None
        # A program with no interior is beyond ADMM alone, so the default method takes over.
        self._options = Options(
            tol=min(options.tolerance, Options().tolerance),
            linear_system=options.linear_system,
            max_iterations=options.max_iterations,
        )
        self.count = max(self.count, done + 1)
        self._final = yield from self._repaired(options)
        self.count = self._begun
        yield self._final.objective, self._final.gap

    def result(self, done: int, interruption: Status | None) -> Result:
        return self._final or _without_answer(interruption or "cancelled", self.details)

    def _run(
        self, instance: Instance, options: Options | None = None, start: Arrays | None = None
    ) -> _Solving[Result]:
        """Makes one solve. The previous solve's row of the trace is yielded first: the last row
        holds the answer's figures, and only now is that solve known not to be the last."""
        self._begun += 1
        self.count = max(self.count, self._begun)
        if self._latest is not None:
            yield None, None
        self._latest = self._solve(instance, options or self._options, start)
        return self._latest

    def _repaired(self, options: Options) -> _Solving[Result]:
        """`state` holds what the first two steps have found, so that a resumed job skips them."""
        if "is_infeasible" not in self.state:
            instance = self._instance_of(self.stated.program)
            result = yield from self._run(instance, options, self.start)
            result = _with_tables(instance, result)
            if result.status in ("converged", "unbounded"):
                return _with_relaxations(result, [])
            if result.status != "infeasible":
                return result
            self.state["is_infeasible"] = np.ones(1)

        programs = ElasticPrograms(self.stated.program, self._costs)
        if "x" not in self.state:
            result = yield from self._run(_ElasticInstance(programs.least_total(), 1.0))
            if result.status == "infeasible":
                return (yield from self._beyond_repair(programs))
            if result.status != "converged":
                return _without_answer(result.status, self.details)
            result = yield from self._balanced(programs, result)
            self.state |= programs.without_noise(result.solution)
            self.state |= {"costs": programs.costs, "iterations": np.array([result.iterations])}
        programs.costs = self.state["costs"]
        return (yield from self._under_least_changes(programs))

    def _balanced(self, programs: ElasticPrograms, least: Result) -> _Solving[Result]:
        """The least total again, if independent conflicts may differ much in size or cost."""
        stated_costs = programs.costs
        costs = programs.balanced_costs(least.solution)
        if costs is None:
            return least
        programs.costs = costs
        result = yield from self._run(_ElasticInstance(programs.least_total(), 1.0))
        if result.status == "converged":
            before = stated_costs @ programs.misses_in(least.arrays["x"])
            after = stated_costs @ programs.misses_in(result.arrays["x"])
            if after <= (1 + _NEGLIGIBLE) * before:
                return result
        # The conflicts were not independent after all.
        programs.costs = stated_costs
        return least

    def _instance_of(self, program: Program) -> NamedInstance:
        instance = self.stated.with_program(program)
        instance.seeks_conflict = False
        return instance

    def _conflict(self, program: Program, preface: str) -> _Solving[Result]:
        result = yield from self._run(self.stated.with_program(program))
        if result.conflict is None:
            return result
        return replace(result, message=f"{preface} {conflict_message(result.conflict)}")

    def _beyond_repair(self, programs: ElasticPrograms) -> _Solving[Result]:
        preface = "The constraints that `relax` leaves out have a conflict of their own."
        result = yield from self._conflict(programs.immovable(), preface)
        if result.status == "infeasible":
            return result
        # No miss helps an exponential cone whose y is held below zero.
        preface = "No changes that `relax` can make are enough."
        return (yield from self._conflict(self.stated.program, preface))

    def _under_least_changes(self, programs: ElasticPrograms) -> _Solving[Result]:
        margins = _MARGINS_WITH_TERMS if self.stated.program.terms else _MARGINS
        # While a wider margin is left, a solve that has stalled is not worth waiting for.
        patience = _LEAST_PATIENCE + _PATIENCE * int(self.state["iterations"][0])
        limit = min(patience, self._options.iteration_limit)
        impatient = self._options.model_copy(update={"max_iterations": limit})
        for margin in margins:
            options = self._options if margin == margins[-1] else impatient
            choice = yield from self._best_misses(programs, margin, options)
            if choice is None:
                continue
            # A try that has failed may have lacked a small miss, so later ones keep them all.
            amounts = self._amounts(choice, programs, margin, drops_noise=margin == margins[0])
            instance = self._instance_of(programs.changed(amounts))
            result = self._certified(instance, choice.point)
            if result is None:
                result = yield from self._run(instance, options)
            if result.status in ("converged", "unbounded"):
                relaxations = programs.relaxations(amounts, self.stated.names)
                if margin > margins[0]:
                    self.warn(
                        f"No answer could be certified at the least total, so the changes may add "
                        f"up to {margin:g} of it more."
                    )
                return _with_relaxations(_with_tables(instance, result), relaxations)
        preface = "The least changes could not be found accurately enough to give an answer."
        return (yield from self._conflict(self.stated.program, preface))

    def _amounts(
        self, choice: _Choice, programs: ElasticPrograms, margin: float, drops_noise: bool
    ) -> Floats:
        has_terms = bool(self.stated.program.terms)
        amounts = choice.misses
        if drops_noise:
            shares = programs.costs * amounts
            noise = _NEGLIGIBLE if has_terms else _ROUNDING
            amounts = np.where(shares > noise * shares.sum(), amounts, 0.0)
        # With terms, the misses themselves are only right to the tolerance.
        return _rounded_up((1 + margin) * amounts if has_terms else amounts)

    def _best_misses(
        self, programs: ElasticPrograms, margin: float, options: Options
    ) -> _Solving[_Choice | None]:
        """The misses with the best objective, among those whose total is within the margin of the
        least. It is None if that solve fails."""
        least = self.state
        n = len(self.stated.program.numbers.q)
        first = _Choice(programs.misses_in(least["x"]), {"x": least["x"][:n]})
        shares = programs.costs * first.misses
        is_used = shares > _NEGLIGIBLE * shares.sum()
        has_objective = not self.stated.program.is_feasibility_problem
        if not has_objective and is_used.sum() == 1:
            return first

        if margin:
            allowed = is_used | programs.may_miss(least)
            program = programs.within_total(allowed, (1 + margin) * shares.sum())
        else:
            allowed = np.ones(len(shares), dtype=bool)
            program = programs.optimal_face(least)
        result = yield from self._run(_ElasticInstance(program, 1.0), options)
        if result.status != "converged":
            return first if result.status == "unbounded" or not has_objective else None

        amounts = np.zeros(len(allowed))
        amounts[allowed] = programs.misses_in(result.arrays["x"])
        # The face is too wide if the first priority's multipliers have missed a constraint.
        if programs.costs @ amounts > (1 + margin + _NEGLIGIBLE) * shares.sum():
            return None if has_objective else first
        if not has_objective:
            return _Choice(amounts, {"x": result.arrays["x"][:n]})
        answer = result.arrays if margin else off_the_face(result.arrays, least)
        return _Choice(amounts, programs.stated_point(answer))

    def _certified(self, instance: NamedInstance, point: Arrays) -> Result | None:
        """The point as the changed program's answer, if it passes that program's certificate."""
        # With cones, only the interior-point method's own checks show that a point is feasible.
        if instance.program.terms:
            return None
        options = self._options
        checker = ProgramInstance(instance.program, 1.0, instance.convexity(options))
        checker.prepare(options)
        estimate = Estimate(point | {"x": point["x"] - checker.origin}, np.nan)
        certificate = checker.certify(estimate, options.tolerance)
        solved_by = self._latest.solved_by if self._latest else None
        best = Best(candidate=Estimate.of(certificate), by=solved_by)
        if not best.settled(options.tolerance):
            return None
        return Result.of("converged", instance, options, best, None, Log(0.0), None)


def _rounded_up(amounts: Floats) -> Floats:
    """An amount that exceeds a round number only by rounding error becomes that number."""
    digits = Context(prec=_DIGITS, rounding=ROUND_CEILING)
    rounded = np.zeros(len(amounts))
    for miss in np.flatnonzero(amounts):
        rounded[miss] = digits.create_decimal_from_float((1 - _ROUNDING) * amounts[miss])
    return rounded


def _with_tables(instance: NamedInstance, result: Result) -> Result:
    if result.certificate is None:
        return result
    return replace(result, arrays=result.arrays | instance.table_arrays(result.arrays["x"]))


def _with_relaxations(result: Result, relaxations: list[Json]) -> Result:
    message = f"{repair_message(relaxations)} {result.message}"
    return replace(result, message=message, details=result.details | {"relaxations": relaxations})


def _without_answer(status: Status, details: Json) -> Result:
    return Result(
        status=status,
        message=f"Stopped ({status}) before the least changes and their answer were found.",
        objective=None,
        gap=None,
        certificate=None,
        iterations=0,
        solve_seconds=0.0,
        warnings=[],
        arrays={},
        details=details,
    )
