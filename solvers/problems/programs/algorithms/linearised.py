"""Matrix-free ADMM: the splitting of a program whose u-step is linearised.

Splitting:  h(x) = ½xᵀPx + qᵀx within the bounds on x,  g as in `direct_admm.py`,  Ax − v = 0.

The u-step gains the term ½‖x − x̄‖² in the metric τ(I − AᵀA) + D − P, which is semidefinite as A is
scaled to a norm of 1 and the diagonal D is at least P. That cancels both matrices, and leaves

    x = the nearest point within the bounds to x̄ − (Px̄ + q + Aᵀ(τAx̄ − τ·target))/(τ + D).

It is still exact ADMM, on a problem with one more constraint x = x̄ that has this metric for its
norm and a free x̄. So the loop's vectors have three blocks, v, x̄ and Ax̄, the last of which spares a
product, and the loop relaxes and anchors them all alike. λ is zero on the last two. The
spectral rules must measure curvature in that norm too: on v alone, their estimate grows with τ.
"""

from collections.abc import Sequence
from math import inf, sqrt

import numpy as np

from solvers.algorithms.admm.capabilities import Accelerator, CheapSteps, FusedStep
from solvers.algorithms.admm.halpern import Halpern
from solvers.algorithms.admm.splitting import Hints, State
from solvers.linalg.csr import by_rows, times_in_pieces
from solvers.linalg.vectors import norm
from solvers.problems.programs.algorithms.boxed import Boxed, BoxedTerm
from solvers.problems.programs.algorithms.linearised_step import (
    ColumnSums,
    RowSums,
    StepSizes,
    cost_gradient_into,
    over_columns,
    over_rows,
)
from solvers.types import NOTHING, Floats


class Linearised(CheapSteps, FusedStep):
    """The three blocks of Bv hold −v, −x̄ and −Ax̄."""

    def __init__(self, p: Boxed, terms: Sequence[BoxedTerm], in_place: bool) -> None:
        self.p = p
        self.terms = terms
        m, n = p.A.height, p.A.width
        self.size = 2 * m + n
        self._v = slice(0, m)
        self._x = slice(m, m + n)
        self._Ax = slice(m + n, 2 * m + n)
        self.hints = Hints(in_place=in_place, keeps_samples=False, negative=self._Ax)

        self._new_x = np.empty(n)
        self._next_row_gradient = np.empty(m)
        """Each fused step leaves this for the next. It holds while Bv and τ are the two below."""
        self._fused_Bv = NOTHING
        self._fused_tau = 0.0

    def cost_gradient(self, minus_x: Floats) -> Floats:
        """Px + q."""
        p = self.p
        if not p.P.values.size:
            return p.q
        gradient = self.buffers.empty(len(p.q))
        by_rows(lambda first, end: cost_gradient_into(first, end, p, minus_x, gradient), p.P)
        return gradient

    def _row_gradient(self, state: State) -> Floats:
        """τ(Ax̄ − target), which is what Aᵀ multiplies in the next u-step."""
        return state.tau * (state.Bv[self._v] - state.Bv[self._Ax]) - state.lam[self._v]

    def _column_pass(
        self, sizes: StepSizes, row_gradient: Floats, anchor: Floats, minus_x: Floats, x: Floats
    ) -> ColumnSums:
        p, gradient = self.p, self.cost_gradient(minus_x)

        def piece(first: int, end: int) -> ColumnSums:
            return over_columns(first, end, p, sizes, gradient, row_gradient, anchor, minus_x, x)

        return ColumnSums(*_totals(by_rows(piece, p.transposed)))

    def _row_pass(self, sizes: StepSizes, anchor: Floats, state: State) -> RowSums:
        p, x, row_gradient = self.p, self._new_x, self._next_row_gradient

        def piece(first: int, end: int) -> RowSums:
            return over_rows(first, end, p, sizes, x, anchor, state.Bv, state.lam, row_gradient)

        return RowSums(*_totals(by_rows(piece, p.A)))

    def _u_step_into(self, row_gradient: Floats, minus_x: Floats, tau: float, x: Floats) -> None:
        """Writes the u-step's answer to `x`. It spoils `minus_x`."""
        plain = StepSizes(tau, gamma=1.0, anchor_weight=0.0)
        self._column_pass(plain, row_gradient, minus_x, minus_x, x)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        Au = self.buffers.empty(self.size)
        row_gradient = tau * (target[self._Ax] - target[self._v])
        self._u_step_into(row_gradient, -target[self._x], tau, Au[self._x])
        Au[self._v] = Au[self._Ax] = times_in_pieces(self.p.A, Au[self._x])
        return Au

    def solve_v(self, target: Floats, tau: float) -> Floats:
        p = self.p
        Bv = self.buffers.empty(self.size)
        Bv[self._x.start :] = target[self._x.start :]  # x̄ is free, so it meets its target.
        np.minimum(np.maximum(target[self._v], -p.upper), -p.lower, out=Bv[self._v])
        for rows, function, scales, cost in self.terms:
            Bv[rows] -= function.scaled_prox(Bv[rows] - target[rows], scales, cost / tau)
        return Bv

    def distances_moved(self, state: State, t: Floats, lam: Floats) -> tuple[float, float]:
        return norm(state.Bv[self._x] - t[self._x]), norm(state.lam[self._v] - lam[self._v])

    def fused_step(self, state: State, accelerate: Accelerator | None) -> State | None:
        if self.terms or not self.hints.in_place:
            return None
        Bv, tau, gamma = state.Bv, state.tau, state.gamma
        if Bv is not self._fused_Bv or tau != self._fused_tau:
            self._next_row_gradient[:] = self._row_gradient(state)
            self._fused_Bv = Bv
            self._fused_tau = tau
        # An anchor that lies infinitely many iterations back has no weight.
        halpern = accelerate if isinstance(accelerate, Halpern) else Halpern(self, Bv, inf)
        sizes = StepSizes(tau, gamma, halpern.weight)

        columns = self._column_pass(
            sizes, self._next_row_gradient, halpern.anchor[self._x], Bv[self._x], self._new_x
        )
        rows = self._row_pass(sizes, halpern.anchor, state)

        halpern.residual = gamma * sqrt(max(rows.movement + columns.step, 0.0))
        return State(
            state.iteration + 1,
            Bv,
            state.lam,
            tau,
            gamma,
            primal_residual=sqrt(rows.primal_residual),
            dual_residual=tau * sqrt(rows.change + columns.change),
            primal_scale=sqrt(rows.Ax),
            dual_scale=sqrt(rows.lam),
        )

    def point(self, state: State) -> tuple[Floats, Floats]:
        """The x of the u-step that would come next, which is within its bounds, and y."""
        x = np.empty(self.p.A.width)
        self._u_step_into(self._row_gradient(state), state.Bv[self._x].copy(), state.tau, x)
        return x, -state.lam[self._v]

    def start_at(self, x: Floats, y: Floats, tau: float) -> tuple[Floats, Floats]:
        """Bv and λ, from a v-step at this point."""
        Ax = times_in_pieces(self.p.A, x)
        t = -np.concatenate([Ax + y / tau, x, Ax])
        Bv = self.solve_v(t, tau)
        return Bv, tau * (t - Bv)


def _totals(pieces: Sequence[tuple[float, ...]]) -> list[float]:
    """Each field's sum over the pieces of a pass."""
    return [sum(field) for field in zip(*pieces, strict=True)]
