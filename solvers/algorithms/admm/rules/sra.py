"""Spectral radius approximation (McCann and Wohlberg, IEEE Open J. Signal Processing, 2024).

Near a solution, an iteration is an affine map. τ = ‖Δλ‖/‖BΔv‖ is their estimate, from one step, of
the τ that minimises its spectral radius.
"""

import numpy as np

from solvers.algorithms.admm.rules.fixed import Rule
from solvers.algorithms.admm.splitting import State
from solvers.algorithms.admm.stopping import ROUNDINGS
from solvers.linalg.vectors import norm

_PERIOD = 5
_STANDSTILL_FACTOR = 10.0
"""These two are the authors' values."""


class Sra(Rule):
    """Spectral radius approximation: τ from how far λ and Bv move in every fifth iteration."""

    formula = "τ = ‖Δλ‖/‖BΔv‖, γ = 1"

    def adapt(self, state: State) -> tuple[float, float]:
        """Its memory has Bv and λ from the iteration before an update."""
        then, self.memory = self.memory, {}
        if (state.iteration + 1) % _PERIOD == 0:
            self.memory = {"Bv": state.Bv, "lam": state.lam}
        if not then:
            return state.tau, state.gamma

        primal = norm(np.subtract(state.Bv, then["Bv"]))
        dual = norm(np.subtract(state.lam, then["lam"]))
        # Both come from the v-step's input Bv + λ/τ, so a move within its rounding error is none.
        rounding = ROUNDINGS * self.problem.rounding * norm(state.Bv + state.lam / state.tau)
        primal_moved = primal > rounding
        dual_moved = dual > rounding * state.tau
        if primal_moved and dual_moved:
            return dual / primal, state.gamma
        if dual_moved:
            return state.tau * _STANDSTILL_FACTOR, state.gamma
        if primal_moved:
            return state.tau / _STANDSTILL_FACTOR, state.gamma
        return state.tau, state.gamma
