"""Move a program's origin to where its constraints are, so that its size is its own.

In map coordinates or timestamps, the first digits of every bound are the same. They would take
the place of the digits that matter, in the iterates and in every relative error.
"""

from collections.abc import Callable

import numpy as np

from solvers.linalg.csr import Csr
from solvers.linalg.exact import add_product
from solvers.linalg.kernels import In, exact_kernel, kernel
from solvers.linalg.vectors import largest, peak, select
from solvers.problems.programs.kkt import System, UnfactoredSystem, descent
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


def natural_origin(
    p: Scaled, system_of: Callable[[Scaled], System | UnfactoredSystem]
) -> Floats | None:
    """The least-squares fit to the middles of the bounds, if that is far off."""
    middles, widths, roots, curvature, limit = _targets(p)
    if not limit:
        return None
    # Without curvature, the cost says nothing of where the solution is.
    pulled, tau = p if curvature else p._replace(q=0 * p.q), curvature or 1.0
    x, target = np.zeros(len(p.q)), roots * middles
    system = system_of(p)
    system.factor(x + 1e-8 * tau, tau * roots**2)
    for _ in range(4):
        step = system.solve(descent(pulled, roots, tau, target, x))
        x = x + step
        if largest(x) < _FAR:
            return None
    misfit = np.abs(middles - p.A.times(x)) + widths
    spread = largest(misfit[(roots > 0) & (widths <= limit)]) + largest(step)
    return p.columns * x if largest(x) > _FAR * spread else None


@kernel
def _targets(p: Scaled) -> tuple[Floats, Floats, Floats, float, float]:
    """Each row's middle, half its width and the root of its weight; P's size; and the width up to
    which a row is narrow. That is zero if nothing suggests a far solution."""
    m, curvature, count = p.lower.size, peak(p.P.values), 0
    middles, widths, roots, positive = np.zeros(m), np.zeros(m), np.zeros(m), np.empty(m)
    for i in range(m):
        lower = p.lower[i] if p.lower[i] > -np.inf else p.upper[i]
        upper = p.upper[i] if p.upper[i] < np.inf else p.lower[i]
        if lower < np.inf:
            middles[i], widths[i], roots[i] = (lower + upper) / 2, (upper - lower) / 2, 1e3**0.5
        if widths[i] > 0:
            positive[count], count = widths[i], count + 1
    usual = select(positive[:count], count // 2) if count else 1.0
    for i in range(m):
        roots[i] /= 1 + abs(widths[i]) / (10 * usual)
    far = max(peak(middles), peak(p.q) / curvature if curvature else 0.0) >= NEAR
    return middles, widths, roots, curvature, 100 * usual if far else 0.0
