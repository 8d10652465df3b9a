"""An exact line search for convex, piecewise quadratic functions."""

import numpy as np

from solvers.linalg.kernels import In, kernel


@kernel
def exact_step(
    slope: float, curvature: float, z: In, low: In, high: In, dz: In, weight: In
) -> float:
    """The t ≥ 0 at which this nondecreasing derivative is zero:

    slope + t·curvature + Σ weight·(clip(z + t·dz, low, high) − clip(z, low, high))
    """
    if not slope < 0:
        return 0.0
    below, above, t = 0.0, np.inf, 1.0
    undecided, count = np.arange(z.size), z.size
    for _ in range(100):
        value, rate = slope + t * curvature, curvature
        for i in undecided[:count]:
            moved, start = z[i] + t * dz[i], min(max(z[i], low[i]), high[i])
            if low[i] < moved < high[i]:
                value += weight[i] * (t * dz[i] if start == z[i] else moved - start)
                rate += weight[i] * dz[i]
            else:
                value += weight[i] * (min(max(moved, low[i]), high[i]) - start)
        if abs(value) <= -1e-10 * slope or t > 1e30:
            break
        if value < 0:
            below = t
        elif above < np.inf:
            above = t
        else:  # the answer is bracketed, so set aside the terms that are linear up to here
            above, count = t, 0
            for i in range(z.size):
                least, most = min(z[i], z[i] + t * dz[i]), max(z[i], z[i] + t * dz[i])
                if low[i] <= least and most <= high[i]:
                    curvature += weight[i] * dz[i]
                elif low[i] < most and least < high[i]:
                    undecided[count] = i
                    count += 1
        if above < np.inf and above - below <= 1e-12 * above:
            break
        t = t - value / rate if rate > 0 else -1.0
        if not below < t < above:
            t = (below + above) / 2 if above < np.inf else 4 * below
    return t
