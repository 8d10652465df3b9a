"""What an algorithm is, and how a problem's plan gives it a turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from math import inf
from typing import NamedTuple

from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.types import Arrays


class Step(NamedTuple):
    """What an algorithm has after one step. It leaves out what it lacks, or what costs too much."""

    candidate: Estimate | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None
    relative_residual: float | None = None
    penalty: float | None = None
    relaxation: float | None = None
    final: bool = False
    """It can gain no more, so its answer is certified whatever the estimates say."""
    residuals_met: bool = False
    """The paper's stopping test has passed. That ends a run only if it stops on residuals."""
    diverged: bool = False
    """Its iterate has overflowed, which ends the run."""
    needs_gap: bool = False
    """Its own stopping test can never pass, so the gap decides."""


Steps = Generator[Step, None, str]
"""If it ends by itself, it returns why, in a few words; or "" if it had nothing to do."""


def next_step(steps: Steps) -> Step | str:
    """The algorithm's next step; or, if it has ended, the reason that it returned."""
    try:
        return next(steps)
    except StopIteration as end:
        return str(end.value or "")


class Algorithm(ABC):
    """Constructing one does no work. The driver owns the limits, the best answer and the trace."""

    name: str
    """Its usual name, for `stages` and `solved_by`."""
    checkpoint_key = ""
    """What checkpoints keep its state under, by default its name. Algorithms that share a name need
    keys of their own. A released key must never change, or stored jobs would lose their iterate."""
    exact = True
    """Whether its last steps gain many digits each, as Newton's do, so that a few are worth taking
    beyond `tol`. A first-order method must set it to False."""
    counts_iterations = False
    """Whether its steps are ADMM's, and so count towards `max_iterations`."""
    state: Arrays = {}
    """What it needs beyond the best answer to go on after a crash. Each step renews it."""

    @abstractmethod
    def steps(self, best: Best) -> Steps:
        """From where its last turn ended, or else from `best.start`."""

    def latest(self) -> Estimate | None:
        """Its current point, for when a turn ends on a step that had no candidate."""
        return None

    def saved(self) -> Arrays:
        return self.state

    def restore(self, arrays: Arrays) -> None:
        self.state = arrays


class Procedure(Algorithm):
    """An algorithm that is one generator, with no state beyond the best answer."""

    def __init__(self, name: str, steps: Callable[[Best], Steps]) -> None:
        self.name = name
        self._steps = steps

    def steps(self, best: Best) -> Steps:
        return self._steps(best)


class Stage(NamedTuple):
    algorithm: Algorithm
    budget: float = inf
    """The most steps that it may take in this turn. `max_iterations` limits only ADMM, so any other
    algorithm that does not end by itself needs one."""
    bounds: "Callable[[], Iterable[Stage]] | None" = None
    """Stages that may tighten its bound after this turn. Its answer stays its own."""
    extra_steps: bool = True
    """If False, the run ends once the tolerance is met in this stage or a later one. Otherwise an
    exact algorithm may add a few steps; see `extra_steps.py`."""
    is_trial: bool = False
    """A trial of ADMM leaves the job's last iteration, so that the stages after it get a turn."""


Plan = Iterator[Stage]
"""Only the options, the data and any warm start decide it, so a resumed run finds its place."""


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
