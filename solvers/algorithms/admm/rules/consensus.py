"""Adaptive consensus ADMM (Xu, Taylor, Li, Figueiredo, Yuan and Goldstein, ICML 2017).

Each block takes the spectral τ of `spectral.py` from its own iterates. At iteration k, that may
rise or fall by a factor of at most 1 + C/k², under which the authors prove convergence.
"""

import numpy as np

from solvers.algorithms.admm.capabilities import ConsensusBlocks
from solvers.algorithms.admm.rules.separate import SeparatePenaltiesRule
from solvers.algorithms.admm.rules.spectral import Aradmm
from solvers.algorithms.admm.splitting import State
from solvers.types import Floats


class Acadmm(Aradmm):
    """Adaptive consensus ADMM: a spectral τ for each block of a logistic regression's rows.

    Any other problem is one block.
    """

    formula = "τᵢ = √(αᵢβᵢ) for each block i, γ = 1"

    def adapt(self, state: State) -> tuple[float, float]:
        tau, _ = super().adapt(state)
        return max(tau, state.tau / self._most_change(state)), state.gamma

    def _most_change(self, state: State) -> float:
        return 1 + self.options.convergence_constant / state.iteration**2


class AcadmmByBlocks(SeparatePenaltiesRule, Acadmm):
    """Its memory has Au, Bv, λ̂ and λ from the last update, in the stated units, by block."""

    problem: ConsensusBlocks

    def adapt(self, state: State) -> tuple[float, float]:
        if state.iteration > 1 and state.iteration % self.options.update_every:
            return state.tau, state.gamma
        problem = self.problem
        stated = problem.in_stated_units(state)
        old = state.tau * problem.sqrt_penalties**2
        then = self.memory
        now = self.memory = {
            "Au": problem.by_block(stated.Au),
            "Bv": problem.by_block(stated.Bv),
            "lam_hat": old[:, None] * problem.by_block(stated.target - stated.Au),
            "lam": problem.by_block(stated.lam),
        }
        if not then:
            return state.tau, state.gamma

        alphas = self._curvatures(now["Au"] - then["Au"], now["lam_hat"] - then["lam_hat"])
        betas = self._curvatures(now["Bv"] - then["Bv"], now["lam"] - then["lam"])
        new = np.array(list(map(_spectral_penalty, alphas, betas, old)))
        most = self._most_change(state)
        new = np.clip(new, old / most, old * most)
        # The loop's τ, which the trace shows, is the geometric mean of the blocks'.
        tau = float(np.exp(np.log(new).mean()))
        self.set_penalties(np.sqrt(new / tau))
        return tau, state.gamma

    def _curvatures(self, primal_changes: Floats, dual_changes: Floats) -> list[float | None]:
        xx = (primal_changes**2).sum(axis=1)
        xl = (primal_changes * dual_changes).sum(axis=1)
        ll = (dual_changes**2).sum(axis=1)
        return list(map(self._curvature, xx, xl, ll))


def _spectral_penalty(alpha: float | None, beta: float | None, old: float) -> float:
    if alpha and beta:
        return float(np.sqrt(alpha) * np.sqrt(beta))
    return alpha or beta or old
