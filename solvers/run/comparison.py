"""What makes a comparison of methods fair, and who won it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from solvers.run.options import Options
from solvers.types import Json

_ITERATION_LIMIT = 2000
"""It is the paper's."""
_MOST_NAMES = 8
"""The most runs that one sentence names. It is enough to compare all the kinds of ADMM."""
_SETTLED = ("converged", "infeasible", "unbounded")
"""The statuses of a run that has passed its test."""


def shared_solver(solver: Mapping[str, Any], has_gap: bool) -> Json:
    """The solver's fields, with one test and one limit where each method would have its own."""
    defaults = {"stop": "gap" if has_gap else "residual", "max_iterations": _ITERATION_LIMIT}
    given = {name: value for name, value in solver.items() if value is not None}
    return defaults | {"exact_count": True} | given


def stopping_test(options: Options) -> str:
    """The test in words. The steps of two runs can be compared only if these are the same."""
    if options.stops_on == "gap":
        counting = "at every iteration" if options.exact_count else "only every few iterations"
        return f"a certified gap of at most {options.tolerance:g}, checked {counting}"
    units = " on the rescaled problem" if options.preconditions else ""
    return f"the paper's relative residuals of at most {options.tolerance:g}{units}"


class Outcome(NamedTuple):
    name: str
    status: str
    admm_steps: int
    other_steps: int

    @property
    def steps(self) -> int:
        return self.admm_steps + self.other_steps

    @property
    def has_passed(self) -> bool:
        return has_passed(self.status)


def has_passed(status: str) -> bool:
    return status in _SETTLED


class Ranking(NamedTuple):
    message: str
    winner: int | None = None
    """Its place among the outcomes. Of several that tie, it is the first."""
    factor: float | None = None
    """The steps of the next best run that passed, over the winner's."""


def ranked(outcomes: Sequence[Outcome], tests: Collection[str]) -> Ranking:
    """`tests` are the different stopping tests that the runs had."""
    if len(tests) > 1:
        return Ranking(
            "The runs had different stopping tests, so none is the winner. "
            "Give them all the same stop, tol and, for the residuals, precondition."
        )
    passed = sorted((one for one in outcomes if one.has_passed), key=lambda one: one.steps)
    sentences = [_who_won(passed), f"The test was {next(iter(tests))}."]
    if passed and len(passed) < len(outcomes):
        others = [one.name for one in outcomes if not one.has_passed]
        sentences.append(f"{_listed(others)} did not converge.")
    if any(one.other_steps for one in passed):
        sentences.append("Steps of other algorithms cost more than ADMM's; compare the seconds.")
    message = " ".join(sentences)
    if not passed:
        return Ranking(message)
    factor = passed[1].steps / max(passed[0].steps, 1) if passed[1:] else None
    return Ranking(message, outcomes.index(passed[0]), factor)


def _who_won(passed: Sequence[Outcome]) -> str:
    """`passed` has the fewest steps first."""
    if not passed:
        return "No run converged."
    steps = passed[0].steps
    winners = [one.name for one in passed if one.steps == steps]
    verb = "won" if len(winners) == 1 else "tied"
    sentence = f"{_listed(winners)} {verb}, with {steps} step{'' if steps == 1 else 's'}."
    if len(winners) == len(passed):
        return sentence
    second = passed[len(winners)]
    factor = second.steps / max(steps, 1)
    return f"{sentence} The next, {second.name}, took {factor:.2f} times as many."


def _listed(names: Sequence[str]) -> str:
    """A study can have a thousand runs, so only the first are named."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} others"]
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
