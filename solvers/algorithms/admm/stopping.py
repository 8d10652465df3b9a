"""The paper's stopping test: both residuals are small beside the norms of their terms.

    ‖r‖ ≤ tol·max(‖Au‖, ‖Bv‖, ‖b‖)  and  ‖d‖ ≤ tol·‖Aᵀλ‖.

If the solution or its multipliers are zero, a right side tends to zero with the left one, and the
test never passes. The duality gap then has to decide. A problem that has none passes instead once
both sides are as good as zero.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from solvers.algorithms.admm.capabilities import WithoutGap
from solvers.algorithms.admm.splitting import State, Subproblems
from solvers.types import TINY

_VANISHED = 1e-4
"""A norm below this share of its own peak is taken to be on its way to zero. The share is a matter
of judgement. A wrong guess costs only time, as the gap is the stricter test."""
_ROUNDINGS = 4
"""The roundings that an iteration is taken to add to each entry. It is a judgement: one for each
subproblem's target, and one for its answer."""


class Residuals(NamedTuple):
    relative: float
    """The larger of the two residuals, each over its norm."""
    vanished: bool
    """Whether a vanishing norm keeps the test from ever passing."""


@dataclass
class ResidualTest:
    tolerance: float
    peaks: list[float] = field(default_factory=lambda: [0.0, 0.0])
    """The largest norm or residual so far, on the primal side and on the dual one."""

    def measure(self, state: State, is_checked: bool) -> Residuals:
        """`is_checked` says that an estimate of the gap is due, so that a pass over Bv is cheap."""
        relative = 0.0
        # If v has been zero from the start, its norm cannot be seen to vanish.
        vanished = is_checked and not state.Bv.any()
        sides = (state.primal_residual, state.primal_scale), (state.dual_residual, state.dual_scale)
        for side, (residual, scale) in enumerate(sides):
            self.peaks[side] = max(self.peaks[side], scale, residual)
            floor = _VANISHED * self.peaks[side]
            relative = max(relative, residual / max(scale or floor, TINY))
            if scale <= floor and not residual < self.tolerance * scale:
                vanished = True
        return Residuals(relative, vanished)


class ResidualTestWithoutGap(ResidualTest):
    """A side of the test also passes once its residual and its norm are both as good as zero.

    They are so below the tolerance times a small share of their own peak. A wild τ can inflate one
    side's peak, so they must be below the tolerance times the other side's peak too.

    Where h is zero, Aᵀλ vanishes while λ does not. So the dual side is also as good as zero below
    the tolerance times the terms of Aᵀλ.
    """

    def __init__(self, tolerance: float, problem: WithoutGap) -> None:
        super().__init__(tolerance)
        self._problem = problem

    def measure(self, state: State, is_checked: bool) -> Residuals:
        primal = max(state.primal_residual, state.primal_scale)
        dual = max(state.dual_residual, state.dual_scale)
        primal_peak, dual_peak = self.peaks = [max(self.peaks[0], primal), max(self.peaks[1], dual)]

        # The share must leave room for rounding, which in single precision is near the tolerance.
        share = min(max(_VANISHED, _ROUNDINGS * self._problem.rounding / self.tolerance), 1.0)
        dual_per_primal = max(self._problem.adjoint_gain * state.tau, TINY)
        primal_zero = min(share * primal_peak, dual_peak / dual_per_primal)
        dual_zero = min(share * dual_peak, primal_peak * dual_per_primal)
        dual_zero = max(dual_zero, self._problem.size_of_adjoint_terms(state))

        relative = max(
            min(_ratio(state.primal_residual, state.primal_scale), _ratio(primal, primal_zero)),
            min(_ratio(state.dual_residual, state.dual_scale), _ratio(dual, dual_zero)),
        )
        return Residuals(relative, vanished=False)


def _ratio(size: float, reference: float) -> float:
    return size / max(reference, TINY)


def residual_test(problem: Subproblems, tolerance: float) -> ResidualTest:
    if isinstance(problem, WithoutGap):
        return ResidualTestWithoutGap(tolerance, problem)
    return ResidualTest(tolerance)
