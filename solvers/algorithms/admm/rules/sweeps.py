"""Our rule where the constraint has blocks: a penalty for each, swept up and down around its best.

Under TV no one τ suits a whole picture. Edges move fast under a small τ, and flat regions settle
under a large one. So τ climbs through a range and comes down again, as the parameters of
alternating-direction methods do (Peaceman and Rachford, 1955). Each sweep is slower than the last.
The problem says what suits each block, from the sizes of its iterate and not from how far that has
moved, so the penalties do not drift once it has converged.

On a polyhedral problem the iterates circle the answer, and sweeps only disturb them. So in the end
the blocks keep their ratios, and the rule of `restarts.py` takes over.
"""

from dataclasses import dataclass
from math import isqrt

from solvers.algorithms.admm.capabilities import BlockPenalties
from solvers.algorithms.admm.rules.restarts import Restarts
from solvers.algorithms.admm.rules.separate import SeparatePenaltiesRule
from solvers.algorithms.admm.splitting import State


@dataclass(frozen=True)
class Settings:
    """All are empirical, and `benchmarks.restoration` shows their effect."""

    lowest: float = 0.2
    highest: float = 20.0
    """The ends of a sweep, as factors on the τ that suits the iterate best."""
    first_sweep: int = 90
    """The iterations of the first sweep. The n-th sweep ends after about n^1.5 times as many."""
    rising_share: float = 0.75
    """τ climbs for this share of a sweep, and falls for the rest."""
    shortest_hold: int = 3
    """The iterations for which penalties are kept, or half the root of all so far if that is more.
    New ones cost a pass over the iterate."""


SETTINGS = Settings()


class Sweeps(SeparatePenaltiesRule, Restarts):
    problem: BlockPenalties

    def next_steps(self, state: State) -> tuple[float, float]:
        k, last = state.iteration, self.problem.sweeps_until
        if k > last:
            return super().next_steps(state)
        hold = max(SETTINGS.shortest_hold, isqrt(k) // 2)
        is_due = k == last or k % hold == 0
        if not (is_due and self.may_adapt(state)):
            return state.tau, state.gamma
        factor = 1.0 if k == last else _factor_at(k)
        tau, sqrt_penalties = self.problem.penalties(state, factor)
        self.set_penalties(sqrt_penalties)
        return self.within_range(tau), state.gamma


def _factor_at(iteration: int) -> float:
    # This is 1 at the start, and 2 at the end of the first sweep. Its fraction is the phase.
    sweeps = (1 + (2**1.5 - 1) * iteration / SETTINGS.first_sweep) ** (2 / 3)
    phase = sweeps % 1
    height = min(phase / SETTINGS.rising_share, (1 - phase) / (1 - SETTINGS.rising_share))
    return float(SETTINGS.lowest * (SETTINGS.highest / SETTINGS.lowest) ** height)
