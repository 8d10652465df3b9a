"""The commonest constraint, u − v = 0 in real doubles, in fewer passes over memory.

Subproblems that work entry by entry take no longer than the loop's own passes. With Bv = −v, the
equations of `admm/loop.py` are

    p = γu + (1 − γ)v − λ/τ,   v ← prox(p),   λ ← τ(v − p).
"""

from math import sqrt

import numpy as np

from solvers.algorithms.admm.capabilities import FusedUpdate, Update
from solvers.algorithms.admm.splitting import State
from solvers.linalg.kernels import In, Out, kernel
from solvers.problems.own.model import Splitting
from solvers.problems.own.operators import Multiple
from solvers.problems.own.splitting import OwnSplitting
from solvers.types import Floats


class FusedSplitting(OwnSplitting, FusedUpdate):
    @staticmethod
    def suits(model: Splitting) -> bool:
        is_identity = isinstance(model.A, Multiple) and model.A.factor == 1
        is_equality = is_identity and model.solve_v_is_prox and model.b is None
        return is_equality and model.dtype == np.float64

    def fused_update(self, state: State, Au: Floats) -> Update:
        tau = state.tau
        p, own_target, Bv, lam = (self.buffers.empty(self.size) for _ in range(4))
        _prox_input(Au, state.Bv, state.lam, tau, state.gamma, p, own_target)
        v = self._checked_v(self.shaped(own_target), tau, p)
        squares = _dual_step(Au, state.Bv, self._flat(v), p, tau, Bv, lam)
        residual, change, size_of_u, size_of_v, multipliers = map(sqrt, squares)
        return Update(Bv, lam, residual, tau * change, max(size_of_u, size_of_v), multipliers)


@kernel
def _prox_input(u: In, Bv: In, lam: In, tau: float, gamma: float, p: Out, copy: Out) -> None:
    """Writes p twice, as the user's function may overwrite the `copy` that it is given."""
    for i in range(p.size):
        entry = gamma * u[i] - (1 - gamma) * Bv[i] - lam[i] / tau
        p[i] = entry
        copy[i] = entry


@kernel
def _dual_step(
    u: In, old_Bv: In, v: In, p: In, tau: float, Bv: Out, lam: Out
) -> tuple[float, float, float, float, float]:
    """Returns the squared norms of u − v, of v's change, of u, of v and of λ."""
    rr = cc = uu = vv = ll = 0.0
    for i in range(v.size):
        multiplier = tau * (v[i] - p[i])
        rr += (u[i] - v[i]) ** 2
        cc += (v[i] + old_Bv[i]) ** 2
        uu += u[i] ** 2
        vv += v[i] ** 2
        ll += multiplier**2
        Bv[i] = -v[i]
        lam[i] = multiplier
    return rr, cc, uu, vv, ll
