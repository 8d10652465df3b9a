"""Our own rule: the paper's spectral steps first, then a fallback that needs no smooth model.

The spectral rule models both terms as smooth, and stalls where one is piecewise linear. The
fallback sets τ = ‖Δλ‖/‖ΔBv‖ over a span of iterations, so that both halves of the v-step's input,
Bv + λ/τ, move alike.
"""

from dataclasses import dataclass

import numpy as np

from solvers.algorithms.admm.rules.spectral import Aradmm
from solvers.algorithms.admm.splitting import State
from solvers.algorithms.admm.storage import sample
from solvers.linalg.vectors import norm
from solvers.run.options import given
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical, and `benchmarks.paper` shows its effect."""

    spectral_iterations: int = 12
    """That allows five spectral updates, which find τ's order of magnitude from a poor τ₀."""
    most_relaxation: float = 1.9
    """It is the paper's γ for when only α is credible. At 2, plain ADMM need not converge."""
    fallback_relaxation: float = 1.7
    least_change: float = 1.5
    """The fallback leaves τ alone within this factor, as any change voids Anderson's history."""
    most_change: float = 100.0
    """One update of the fallback changes τ by at most this factor."""
    standstill_change: float = 10.0
    """The factor by which τ moves if one of λ and Bv has not moved at all."""
    shortest_span: int = 5
    span_divisor: int = 5
    """A span is the iterations so far over this, so that τ changes ever more rarely."""


SETTINGS = Settings()


class AradmmPlus(Aradmm):
    """ARADMM at first, then τ from how far λ and Bv travel, with Anderson acceleration.

    Programs and TV restoration have variants of it, with a penalty for each row or block, or with
    Halpern's restarts.
    """

    formula = "12 iterations of ARADMM, then τ = ‖Δλ‖/‖ΔBv‖ and γ = 1.7"

    def first_steps(self) -> tuple[float, float]:
        hints = self.problem.hints
        tau = given(self.options.penalty, hints.penalty)
        return tau, given(self.options.relaxation, hints.relaxation)

    def adapt(self, state: State) -> tuple[float, float]:
        hints = self.problem.hints
        planned = hints.planned_penalty(state.iteration + 1) if hints.planned_penalty else None
        if planned is not None:
            return planned, state.gamma

        least_change = hints.least_penalty_change
        if state.iteration < SETTINGS.spectral_iterations:
            tau, gamma = super().adapt(state)
            gamma = min(gamma, SETTINGS.most_relaxation)
        else:
            tau = self._fallback_penalty(state)
            gamma = SETTINGS.fallback_relaxation
            least_change = max(least_change, SETTINGS.least_change)
        if 1 / least_change <= tau / state.tau <= least_change:
            return state.tau, gamma
        return self.within_range(tau), gamma

    def _fallback_penalty(self, state: State) -> float:
        """Its memory has Bv and λ from the start of the span, and the iteration that ends it."""
        then, k = self.memory, state.iteration
        if "due" in then and k < then["due"]:
            return state.tau
        span = max(SETTINGS.shortest_span, k // SETTINGS.span_divisor)
        Bv, lam = sample(self.problem, state.Bv), sample(self.problem, state.lam)
        self.memory = {"Bv": Bv, "lam": lam, "due": np.array(k + span)}
        if "due" not in then or then["Bv"].size != Bv.size:
            return state.tau

        primal = self._distance(Bv, then["Bv"])
        dual = self._distance(lam, then["lam"])
        if primal and dual:
            lowest, highest = state.tau / SETTINGS.most_change, state.tau * SETTINGS.most_change
            return min(max(dual / primal, lowest), highest)
        if dual:
            return state.tau * SETTINGS.standstill_change
        if primal:
            return state.tau * (1 / SETTINGS.standstill_change)
        return state.tau

    def _distance(self, x: Floats, y: Floats) -> float:
        return norm(np.subtract(x, y, self.problem.buffers.empty(x.size)))


class Auto(AradmmPlus):
    """The fastest algorithms for each problem, with `aradmm_plus` wherever ADMM is among them."""
