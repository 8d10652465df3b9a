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
ROUNDINGS = 4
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
    """With no certificate behind it, the test needs two additions.

    A side also passes once its residual and its norm are both as good as zero. They are so below
    the tolerance times a small share of their first size, if they are that far below the other side
    too. Their peak would not do, as one wild step can make that as large as it likes. Where h is
    zero, Aᵀλ vanishes while λ does not, so the dual side is also as good as zero below the
    tolerance times the terms of Aᵀλ.

    Under an extreme τ, one half of the v-step's input Bv + λ/τ is lost in the rounding of the
    other. The iterate then stands still wherever it is, so no residual counts below that rounding.
    """

    def __init__(self, tolerance: float, problem: WithoutGap) -> None:
        # A checkpoint keeps `peaks`, which here are the first sizes that were not zero.
        super().__init__(tolerance, peaks=problem.first_sizes)
        self._problem = problem

    def measure(self, state: State, is_checked: bool) -> Residuals:
        problem = self._problem
        primal = max(state.primal_residual, state.primal_scale)
        dual = max(state.dual_residual, state.dual_scale)
        self.peaks[:] = self.peaks[0] or primal, self.peaks[1] or dual
        first_primal, first_dual = self.peaks

        # The share must leave room for rounding, which in single precision is near the tolerance.
        share = min(max(_VANISHED, ROUNDINGS * problem.rounding / self.tolerance), 1.0)
        dual_per_primal = max(problem.adjoint_gain * state.tau, TINY)
        dual_terms = problem.size_of_adjoint_terms(state)
        primal_zero = min(share * first_primal, max(dual, first_dual) / dual_per_primal)
        dual_zero = min(share * first_dual, max(primal, first_primal) * dual_per_primal)
        dual_zero = max(dual_zero, dual_terms)

        relative = max(
            min(_ratio(state.primal_residual, state.primal_scale), _ratio(primal, primal_zero)),
            min(_ratio(state.dual_residual, state.dual_scale), _ratio(dual, dual_zero)),
            self._lost(dual_terms / dual_per_primal, max(primal, first_primal)),
            self._lost(state.primal_scale * dual_per_primal, max(dual_terms, first_dual)),
        )
        return Residuals(relative, vanished=False)

    def _lost(self, other_half: float, size: float) -> float:
        """The share of one half's size that the other's rounding hides, as a residual would count.

        A tolerance that is finer than half of the digits asks only that those are kept.
        """
        if not size:  # The start is a fixed point, of which the result warns.
            return 0.0
        rounding = self._problem.rounding
        return rounding * other_half / size * min(self.tolerance / rounding**0.5, 1.0)


def _ratio(size: float, reference: float) -> float:
    return size / max(reference, TINY)


def residual_test(problem: Subproblems, tolerance: float) -> ResidualTest:
    if isinstance(problem, WithoutGap):
        return ResidualTestWithoutGap(tolerance, problem)
    return ResidualTest(tolerance)
