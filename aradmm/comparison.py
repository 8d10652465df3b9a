"""Run several methods on one problem, in this process and under one stopping test."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from aradmm.packages import require_own

require_own("service", "solvers")

from service.csv_text import csv_chunks
from service.plots.canvas import Along, legible, render
from service.plots.comparison import Curve, add_caption, draw_curves
from solvers import InvalidInput, Result, solve
from solvers.algorithms.admm.rules import ADMM_METHODS
from solvers.problems import PROBLEMS
from solvers.problems.own.model import Splitting
from solvers.run.comparison import Outcome, Ranking, ranked, shared_solver, stopping_test
from solvers.run.options import Options, OptionsWithRule
from solvers.run.trace import TraceRow
from solvers.stating import StatedProblem, options_of, task_of

Method = str | Callable[[Any], tuple[float, float]]

_WARM_UP_ITERATIONS = 15
"""Anderson's method, whose kernels are the last to be called, begins after 12."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """Printing it gives a table, and says who won."""

    results: dict[str, Result]
    """By the name of each method or rule."""
    _ranking: Ranking

    @property
    def winner(self) -> str | None:
        """The name of the run that converged in the fewest steps, if any did."""
        place = self._ranking.winner
        return None if place is None else list(self.results)[place]

    def __repr__(self) -> str:
        rows = [["method", "status", "steps", "seconds", "objective", "gap"]]
        for name, result in self.results.items():
            objective = "" if result.objective is None else f"{result.objective:.8g}"
            gap = "" if result.gap is None else f"{result.gap:.1e}"
            steps = str(_outcome(name, result).steps)
            rows.append([name, result.status, steps, f"{result.solve_seconds:.3f}", objective, gap])
        return f"{_aligned(rows)}\n\n{self._ranking.message}"

    def save(self, path: str | os.PathLike[str], x: Along = "steps") -> None:
        """A .csv file has every run's trace. A .png or .svg plots them by `steps` or `seconds`."""
        path = Path(path)
        suffix = path.suffix.lower()
        if x not in get_args(Along):
            raise InvalidInput("x", "must be steps or seconds")
        if suffix == ".csv":
            content = b"".join(csv_chunks(self._trace_table()))
        elif suffix in (".png", ".svg"):
            content = render(partial(self._draw, x), "png" if suffix == ".png" else "svg")
        else:
            raise InvalidInput("path", "must end in .csv, .png or .svg")
        path.write_bytes(content)

    def _trace_table(self) -> Iterator[Sequence[Any]]:
        yield ["method", "status", *TraceRow._fields]
        for name, result in self.results.items():
            yield from ([name, result.status, *row] for row in _rows(result))

    def _draw(self, along: Along, figure: Any) -> None:
        curves = [
            Curve(legible(name, ascii(name)), name, result.status, _rows(result))
            for name, result in self.results.items()
        ]
        draw_curves(figure, curves, along)
        add_caption(figure, self._ranking.message)


def compare(
    problem: StatedProblem, methods: Sequence[Method] | None = None, **solver: Any
) -> Comparison:
    """`methods` has names and functions `rule(state)`. By default it is every kind of ADMM.

    The keywords are those of `solve`, for all of the runs. Each stops on the certified gap or, for
    a `Splitting`, on the residuals.
    """
    if "method" in solver:
        raise InvalidInput("method", "a comparison takes a list of them, as `methods`")
    if methods is None:
        methods = ADMM_METHODS
    if isinstance(methods, str) or callable(methods) or not len(methods):
        raise InvalidInput("methods", "must be a list of one or more names or functions")
    calling = {name: solver.pop(name) for name in ("warm_start", "progress") if name in solver}
    task = task_of(problem)
    solver = shared_solver(solver, task.has_gap)
    each = [task.resolved(options_of(solver | {"method": method})) for method in methods]

    _warm_up(problem, each)
    results: dict[str, Result] = {}
    for method, options in zip(methods, each, strict=True):
        name = _unused(_name_of(options), results)
        results[name] = solve(problem, **calling, **solver, method=method)
    outcomes = [_outcome(name, result) for name, result in results.items()]
    return Comparison(results, ranked(outcomes, set(map(stopping_test, each))))


def _warm_up(problem: StatedProblem, each: Sequence[Options]) -> None:
    """Loads the compiled kernels on a tiny problem, or the first run's time would include that."""
    tiny: StatedProblem
    if isinstance(problem, Splitting):
        tiny = Splitting(lambda t, tau: (1 + tau * t) / (1 + tau), lambda t, _: t / 2, np.zeros(2))
    else:
        tiny = {"type": problem["type"]} | PROBLEMS[problem["type"]].example
    for options in each:
        solve(tiny, method=options.method, tol=1e-16, max_iterations=_WARM_UP_ITERATIONS)


def _name_of(options: Options) -> str:
    return options.rule_name if isinstance(options, OptionsWithRule) else options.method


def _unused(name: str, taken: dict[str, Result]) -> str:
    """Two functions may have one name, as every lambda has."""
    numbered = (f"{name} {number}" for number in range(2, len(taken) + 2))
    return next(one for one in (name, *numbered) if one not in taken)


def _outcome(name: str, result: Result) -> Outcome:
    """A search's `iterations` are its solves, so the steps are taken from the stages."""
    steps = sum(stage["steps"] for stage in result.stages)
    return Outcome(name, result.status, steps - result.polish_steps, result.polish_steps)


def _rows(result: Result) -> list[TraceRow]:
    columns: Any = result.trace.values()
    return [TraceRow(*row) for row in zip(*columns, strict=True)]


def _aligned(rows: list[list[str]]) -> str:
    """The first two columns are text, and the rest numbers. One with no values is left out."""
    columns = []
    for at, cells in enumerate(zip(*rows, strict=True)):
        if any(cells[1:]):
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if at < 2 else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(cells) for cells in zip(*columns, strict=True))
