"""Move a program's origin to where its constraints are, so that its size is its own.

In map coordinates or timestamps, the first digits of every bound are the same. They would take
the place of the digits that matter, in the iterates and in every relative error.
"""

import numpy as np

from solvers.linalg.csr import Csr
from solvers.linalg.exact import add_product
from solvers.linalg.kernels import In, exact_kernel, kernel
from solvers.linalg.vectors import largest, peak
from solvers.problems.programs.kkt import system_for
from solvers.problems.programs.program import Numbers
from solvers.problems.programs.scaled import Scaled
from solvers.types import Floats

NEAR = 3e3
"""In the loop's units, a distance from the origin that costs no digit that matters."""
_FAR = 1e3
"""An origin is worth moving if it lies this many times further off than the bounds are apart."""


@exact_kernel
def moved(p: Numbers, origin: In) -> Numbers:
    """The same program in x − origin, each number rounded once."""
    q, lower, upper = np.empty(origin.size), np.empty(p.lower.size), np.empty(p.lower.size)
    total, error = p.constant, 0.0
    for i in range(lower.size):
        high, low = _row(p.A, i, origin)
        lower[i], upper[i] = p.lower[i] - high - low, p.upper[i] - high - low
    for j in range(q.size):
        high, low = _row(p.P, j, origin)
        for part in (high / 2, low / 2, p.q[j]):
            total, error = add_product(total, error, part, origin[j])
        high, low = add_product(high, low, p.q[j], 1.0)
        q[j] = high + low
    return Numbers(p.P, q, total + error, p.A, lower, upper, p.x_lower - origin, p.x_upper - origin)


@exact_kernel
def _row(M: Csr, i: int, x: In) -> tuple[float, float]:
    high = low = 0.0
    for k in range(M.starts[i], M.starts[i + 1]):
        high, low = add_product(high, low, M.values[k], x[M.columns[k]])
    return high, low


@kernel
def _middles(p: Scaled) -> tuple[Floats, float, bool]:
    """Of the bounds; the weight of the cost; and whether either suggests a far solution."""
    middles, curvature = np.zeros(p.lower.size), peak(p.P.values)
    for i in range(middles.size):
        lower = p.lower[i] if p.lower[i] > -np.inf else p.upper[i]
        upper = p.upper[i] if p.upper[i] < np.inf else p.lower[i]
        middles[i] = (lower + upper) / 2 if lower < np.inf else 0.0
    # Without curvature, the cost says nothing of where the solution is.
    cost = 1 / curvature if curvature else 0.0
    return middles, cost, max(peak(middles), cost * peak(p.q)) >= NEAR


def natural_origin(p: Scaled) -> Floats | None:
    """The least-squares fit to the middles of the bounds, if that is far off."""
    middles, cost, far = _middles(p)
    if not far:
        return None
    bounded = np.isfinite(p.lower) | np.isfinite(p.upper)
    widths = np.where(np.isfinite(p.lower) & np.isfinite(p.upper), (p.upper - p.lower) / 2, 0.0)
    usual = float(np.median(widths[widths > 0])) if (widths > 0).any() else 1.0
    weights = 1e3 * bounded / (1 + np.abs(widths) / (10 * usual)) ** 2
    system, x = system_for(p.P._replace(values=cost * p.P.values), p.A), np.zeros(len(p.q))
    system.factor(x + 1e-8, weights)
    for _ in range(4):
        pull = p.A.transpose_times(weights * (middles - p.A.times(x)))
        step = system.solve(pull - cost * (p.P.times(x) + p.q))
        x = x + step
    misfit = np.abs(middles - p.A.times(x)) + widths
    spread = largest(misfit[bounded & (widths <= 100 * usual)]) + largest(step)
    return p.columns * x if largest(x) > _FAR * spread else None
