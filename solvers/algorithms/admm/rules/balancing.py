"""Residual balancing (He, Yang and Wang, 2000)."""

from solvers.algorithms.admm.rules.fixed import Rule
from solvers.algorithms.admm.splitting import State


class ResidualBalancing(Rule):
    """Doubles or halves τ to keep the two residuals within a factor of ten."""

    formula = "τ ← 2τ if ‖d‖ < 0.1‖r‖; τ ← τ/2 if ‖r‖ < 0.1‖d‖"
    adapts_until = 1000

    def adapt(self, state: State) -> tuple[float, float]:
        tau = state.tau
        if state.iteration >= 2:
            if state.dual_residual < 0.1 * state.primal_residual:
                tau *= 2
            elif state.primal_residual < 0.1 * state.dual_residual:
                tau /= 2
        return tau, state.gamma
