"""Our rule where rows have bounds and the u-step is factored: a penalty for each row.

A row that is held at a bound acts as an equality, and is best with a large penalty. One that is
free only slows the u-step, and is best with none. So after each round of iterations, a held row's
weight rises and a free one's falls. A row's penalty is τ times its weight. Rounds grow longer, so
that the weights change ever more rarely. Every few rounds τ moves towards ‖Δλ‖/‖ΔBv‖.
"""

from dataclasses import dataclass

import numpy as np

from solvers.algorithms.admm.acceleration import AndersonAcceleration
from solvers.algorithms.admm.capabilities import RowPenalties
from solvers.algorithms.admm.rules import plus
from solvers.algorithms.admm.rules.separate import SeparatePenaltiesRule
from solvers.algorithms.admm.splitting import State
from solvers.linalg.vectors import largest, norm
from solvers.run.options import Options
from solvers.types import TINY, Floats


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical; `benchmarks.quadratic` shows its effect."""

    weight_factor: float = 4.0
    """A weight rises or falls by this factor in each round."""
    largest_weight: float = 1e4
    """Its reciprocal is the smallest."""
    most_amplification: float = 1e4
    """The most that a row's penalty times its value may be, over the largest multiplier. Rounding
    the value moves the multiplier by that much, which τ would otherwise follow upwards."""
    shortest_round: int = 10
    round_share: float = 0.02
    """A round is at least this share of the iterations so far, and as long as a factor takes."""
    rounds_per_penalty: int = 3
    most_ratio: float = 100.0
    """τ's target is kept within this factor of it, and τ moves half way there in the logarithm."""
    relaxation: float = 1.6
    """It is OSQP's default."""


SETTINGS = Settings()


class RowWeights(SeparatePenaltiesRule, plus.AradmmPlus):
    """Its memory has `round`, which is when the round ends and how many came before; and the rows'
    unweighted multipliers `y` and values `v` from when τ last changed."""

    problem: RowPenalties

    def __init__(
        self, options: Options, problem: RowPenalties, anderson: AndersonAcceleration
    ) -> None:
        """New weights make Anderson's history void, so the rule must be able to tell it."""
        super().__init__(options, problem)
        self._anderson = anderson

    def adapt(self, state: State) -> tuple[float, float]:
        k, tau = state.iteration, state.tau
        if k < plus.SETTINGS.spectral_iterations:
            return super().adapt(state)
        round_ends, rounds = self.memory.get("round", (0, 0))
        if k < round_ends:
            return tau, state.gamma

        y = self.problem.sqrt_penalties * state.lam
        v = state.Bv / self.problem.sqrt_penalties
        if rounds % SETTINGS.rounds_per_penalty == 0:
            if rounds:
                tau = self._next_penalty(y, v, tau)
            self.memory = {"y": y, "v": v}

        problem = self.problem
        length = max(
            SETTINGS.shortest_round, problem.iterations_per_factor, SETTINGS.round_share * k
        )
        self.memory = self.memory | {"round": np.array([k + length, rounds + 1])}
        self.set_penalties(self._next_sqrt_penalties(y, v, tau))
        self._anderson.forget()
        return tau, SETTINGS.relaxation

    def _next_penalty(self, y: Floats, v: Floats, tau: float) -> float:
        dual = norm((y - self.memory["y"]) / self.problem.sqrt_penalties)
        primal = norm((v - self.memory["v"]) * self.problem.sqrt_penalties)
        if not (dual and primal):
            return tau
        ratio = min(max(dual / primal / tau, 1 / SETTINGS.most_ratio), SETTINGS.most_ratio)
        return self.within_range(tau * ratio**0.5)

    def _next_sqrt_penalties(self, y: Floats, v: Floats, tau: float) -> Floats:
        problem = self.problem
        is_held = (y != 0) | problem.equal
        factors = np.where(is_held, SETTINGS.weight_factor, 1 / SETTINGS.weight_factor)
        weights = problem.sqrt_penalties**2 * factors
        most = SETTINGS.most_amplification * largest(y) / (tau * np.abs(v) + TINY)
        weights = np.minimum(weights, most)
        weights = np.clip(weights, 1 / SETTINGS.largest_weight, SETTINGS.largest_weight)
        return np.where(problem.linear, np.sqrt(weights), 1.0)
