"""Choose a program's origin where its constraints are, so that its size is its own.

In map coordinates or timestamps, the first digits of every bound are the same. They would take
the place of the digits that matter, in the iterates and in every relative error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import times, transpose_times
from solvers.linalg.kernels import In, Out, kernel
from solvers.linalg.vectors import largest, peak, select
from solvers.problems.programs.algorithms.kkt import System, UnfactoredSystem
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.problems.programs.transforms.shift import NEAR
from solvers.types import Floats

# These are judgements, in scaled units. `benchmarks.invariances` shows their effect.
_FAR = 1e3
"""An origin is worth moving if it lies this many times further off than the bounds are apart."""
_ROW_WEIGHT = 1e3
"""A narrow row weighs this many times the cost's largest curvature in the fit."""
_HALVING_WIDTH = 10
"""A row of this many times the median width has a quarter of that weight."""
_WIDE = 100
"""A row of more than this many times the median width does not count when the fit is judged."""
_REGULARISATION = 1e-8
"""The fit may have many solutions, so this share of the curvature is added to its diagonal."""
_ANCHORING_ROUNDS = 3
"""A bound ties a variable to the origin, and in each further round such variables tie others."""
_SOLVES = 4
"""Each after the first is a step of iterative refinement."""


class _Targets(NamedTuple):
    """What each row asks of the fit. A row with one bound has that for its middle, and no width."""

    middles: Out
    half_widths: Out
    sqrt_weights: Out
    """Zero for a row with no bound."""
    median_half_width: float
    curvature: float
    """P's largest entry."""
    may_be_far: bool
    """Whether any bound, or the minimum of the cost, is far from the origin."""


def natural_origin(
    p: Scaled, system_of: Callable[[Scaled], System | UnfactoredSystem]
) -> Floats | None:
    """The least-squares fit to the middles of the bounds, if that is far off and fits them well."""
    targets = _targets(p)
    if not targets.may_be_far or _is_anchored(p, targets):
        return None
    # Without curvature, the cost says nothing of where the solution is.
    fitted = p if targets.curvature else p._replace(q=0 * p.q)
    tau = targets.curvature or 1.0
    sqrt_weights = targets.sqrt_weights
    system = system_of(p)
    system.factor(np.full(len(p.q), _REGULARISATION * tau), tau * sqrt_weights**2)

    x = np.zeros(len(p.q))
    for _ in range(_SOLVES):
        step = system.solve(_descent(fitted, sqrt_weights, tau, sqrt_weights * targets.middles, x))
        x = x + step
        if largest(x) < _FAR:
            return None

    # The spread is how far from x a narrow row's further bound can be.
    misfits = np.abs(targets.middles - p.A.times(x)) + targets.half_widths
    is_narrow = (sqrt_weights > 0) & (targets.half_widths <= _WIDE * targets.median_half_width)
    spread = largest(misfits[is_narrow]) + largest(step)
    return p.columns * x if largest(x) > _FAR * spread else None


@kernel
def _targets(p: Scaled) -> _Targets:
    m = p.lower.size
    middles, half_widths, sqrt_weights = np.zeros(m), np.zeros(m), np.zeros(m)
    positive_widths = np.empty(m)
    count = 0
    for i in range(m):
        lower = p.lower[i] if p.lower[i] > -np.inf else p.upper[i]
        upper = p.upper[i] if p.upper[i] < np.inf else p.lower[i]
        if lower < np.inf:
            middles[i] = (lower + upper) / 2
            half_widths[i] = (upper - lower) / 2
            sqrt_weights[i] = _ROW_WEIGHT**0.5
        if half_widths[i] > 0:
            positive_widths[count] = half_widths[i]
            count += 1
    median = select(positive_widths[:count], count // 2) if count else 1.0
    for i in range(m):
        sqrt_weights[i] /= 1 + abs(half_widths[i]) / (_HALVING_WIDTH * median)

    curvature = peak(p.P.values)
    to_minimum = peak(p.q) / curvature if curvature else 0.0
    may_be_far = max(peak(middles), to_minimum) >= NEAR
    return _Targets(middles, half_widths, sqrt_weights, median, curvature, may_be_far)


@kernel
def _is_anchored(p: Scaled, targets: _Targets) -> bool:
    """Whether narrow rows tie every variable to the origin, as x ≥ 0 does. The fit would then miss
    those rows by about as far as it lay from there, so it need not be made."""
    A = p.A
    is_anchored = np.zeros(A.width, np.bool_)
    widest = _WIDE * targets.median_half_width
    for _ in range(_ANCHORING_ROUNDS):
        for i in range(p.lower.size):
            is_narrow = targets.sqrt_weights[i] > 0 and targets.half_widths[i] <= widest
            if not is_narrow or abs(targets.middles[i]) > max(NEAR, targets.half_widths[i]):
                continue
            loose = last_loose = 0
            for k in range(A.starts[i], A.starts[i + 1]):
                if not is_anchored[A.columns[k]]:
                    loose += 1
                    last_loose = A.columns[k]
            if loose == 1:
                is_anchored[last_loose] = True
        if is_anchored.all():
            return True
    return False


@kernel
def _descent(p: Scaled, sqrt_weights: In, tau: float, target: In, x: In) -> Floats:
    """Minus the gradient of ½xᵀPx + qᵀx + τ/2 ‖sqrt_weights·Ax − target‖²."""
    from_rows = transpose_times(p.A, tau * sqrt_weights * (target - sqrt_weights * times(p.A, x)))
    return from_rows - times(p.P, x) - p.q
