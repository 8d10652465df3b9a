"""The paper's stopping test: both residuals are small beside the norms of their terms."""

from dataclasses import dataclass, field

from solvers.algorithms.admm.splitting import State
from solvers.types import TINY

_VANISHED = 1e-4
"""A norm below this share of its own peak is too small to measure a residual against."""


@dataclass
class ResidualTest:
    tolerance: float
    peaks: list[float] = field(default_factory=lambda: [0.0, 0.0])

    def measure(self, state: State) -> tuple[float, bool]:
        """The test's left side, and whether a vanishing norm keeps it from ever passing."""
        relative, vanished = 0.0, False
        sides = (state.primal_residual, state.primal_scale), (state.dual_residual, state.dual_scale)
        for side, (residual, scale) in enumerate(sides):
            self.peaks[side] = max(self.peaks[side], scale, residual)
            floor = _VANISHED * self.peaks[side]
            relative = max(relative, residual / max(scale or floor, TINY))
            if scale <= floor and not residual < self.tolerance * scale:
                vanished = True
        return relative, vanished
