"""When, and by what, the v-step's input is replaced with a better one."""

from functools import cached_property

from solvers.algorithms.admm.anderson import Anderson
from solvers.algorithms.admm.capabilities import Accelerator
from solvers.algorithms.admm.splitting import State, Subproblems


class Acceleration:
    """No acceleration, as in the paper. Halpern's is in `rules/restarts.py`, with its rule."""

    def accelerator(self, state: State) -> Accelerator | None:
        """For the iteration after `state`."""
        return None


class AndersonAcceleration(Acceleration):
    """Anderson's method needs a map that stays the same, so it waits for τ and γ to settle."""

    def __init__(self, problem: Subproblems, after_iterations: int) -> None:
        self._problem = problem
        self._after_iterations = after_iterations

    @cached_property
    def _anderson(self) -> Anderson:
        """Its history is large, so it is only made when it is first used."""
        return Anderson(self._problem)

    def accelerator(self, state: State) -> Accelerator | None:
        hints = self._problem.hints
        if hints.in_place or not hints.anderson_memory:
            return None
        return self._anderson if state.iteration >= self._after_iterations else None

    def forget(self) -> None:
        """Drops the history. A rule calls this if it changes the map other than by τ or γ."""
        self._anderson.forget()
