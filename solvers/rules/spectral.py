"""The spectral rules of the paper's section 4: curvature estimates and their safeguard."""

from math import sqrt

import numpy as np

from solvers.kernels import In, in_pieces, kernel
from solvers.rules.fixed import Rule
from solvers.splitting import State
from solvers.types import Floats


class Aradmm(Rule):
    """Adaptive relaxed ADMM: τ and γ both follow the estimated curvatures of the dual."""

    formula = "τ = √(αβ), γ = 1 + 2√(αβ)/(α + β)"

    def adapt(self, state: State) -> tuple[float, float]:
        k = state.iteration
        if k > 1 and k % self.options.update_every:
            return state.tau, state.gamma
        lam_hat = np.subtract(state.target, state.Au, out=self.problem.buffers.empty(state.Au.size))
        lam_hat *= state.tau
        then = self.memory
        now = self.memory = {
            "Au": state.Au,
            "lam_hat": lam_hat,
            "Bv": state.Bv,
            "lam": state.lam,
        }
        if "Au" not in then:
            return state.tau, state.gamma
        alpha = self._curvature(now["Au"], then["Au"], now["lam_hat"], then["lam_hat"])
        beta = self._curvature(now["Bv"], then["Bv"], now["lam"], then["lam"])
        if alpha and beta:
            tau = sqrt(alpha) * sqrt(beta)
            gamma = min(1 + 2 * tau / (alpha + beta), self.options.max_relaxation)
        elif alpha:
            tau, gamma = alpha, 1.9
        elif beta:
            tau, gamma = beta, 1.1
        else:
            tau, gamma = state.tau, 1.5
        bound = 1 + self.options.convergence_constant / k**2
        return min(tau, bound * state.tau), min(gamma, bound)

    def _curvature(self, x: Floats, old_x: Floats, lam: Floats, old_lam: Floats) -> float | None:
        """The hybrid spectral step, or None where the changes correlate too little."""
        sums = in_pieces(lambda s: _products(x[s], old_x[s], lam[s], old_lam[s]), x.size)
        xx, xl, ll = (sum(column) for column in zip(*sums, strict=True))
        if not (
            xx and ll and min(xl / sqrt(xx) / sqrt(ll), 1) > self.options.correlation_threshold
        ):
            return None
        steepest_descent, minimum_gradient = ll / xl, xl / xx
        if 2 * minimum_gradient > steepest_descent:
            return float(minimum_gradient)
        return float(steepest_descent - minimum_gradient / 2)


class Aadmm(Aradmm):
    """Adaptive ADMM: the spectral τ, with γ fixed."""

    formula = "τ = √(αβ), γ = 1"
    adapts_until = 1000

    def adapt(self, state: State) -> tuple[float, float]:
        return super().adapt(state)[0], state.gamma


@kernel
def _products(x: In, old_x: In, lam: In, old_lam: In) -> tuple[float, float, float]:
    xx = xl = ll = 0.0
    for i in range(x.size):
        dx, dl = x[i] - old_x[i], lam[i] - old_lam[i]
        xx += dx * dx
        xl += dx * dl
        ll += dl * dl
    return xx, xl, ll
