"""An exact line search for convex, piecewise quadratic functions."""

import numpy as np

from solvers.linalg.kernels import In, kernel

# These values are judgements.
_MOST_STEPS = 100
_FLAT = 1e-10
"""The derivative counts as zero at this share of its size at t = 0."""
_NARROW = 1e-12
"""The search also ends once its bracket is this narrow, relative to t."""
_ENDLESS = 1e30
"""A function that still falls at such a t is taken to have no minimum."""
_GROWTH = 4
"""Until the answer is bracketed, t grows by this factor wherever Newton's step is of no use."""


@kernel
def exact_step(
    slope: float, curvature: float, z: In, low: In, high: In, dz: In, weight: In
) -> float:
    """The t ≥ 0 at which this nondecreasing derivative is zero:

    slope + t·curvature + Σ weight·(clip(z + t·dz, low, high) − clip(z, low, high))

    It takes Newton's steps within a bracket, and bisects the bracket if a step would leave it.
    """
    if not slope < 0:
        return 0.0
    below, above = 0.0, np.inf
    t = 1.0
    # The first `count` of these are the terms that may have a kink within the bracket.
    undecided = np.arange(z.size)
    count = z.size
    for _ in range(_MOST_STEPS):
        value = slope + t * curvature
        rate = curvature
        for i in undecided[:count]:
            moved = z[i] + t * dz[i]
            start = min(max(z[i], low[i]), high[i])
            if low[i] < moved < high[i]:
                value += weight[i] * (t * dz[i] if start == z[i] else moved - start)
                rate += weight[i] * dz[i]
            else:
                value += weight[i] * (min(max(moved, low[i]), high[i]) - start)
        if abs(value) <= -_FLAT * slope or t > _ENDLESS:
            break
        if value < 0:
            below = t
        elif above < np.inf:
            above = t
        else:  # The answer is now bracketed, so the terms with no kink up to here are set aside.
            above = t
            count = 0
            for i in range(z.size):
                least, most = min(z[i], z[i] + t * dz[i]), max(z[i], z[i] + t * dz[i])
                if low[i] <= least and most <= high[i]:
                    curvature += weight[i] * dz[i]
                elif low[i] < most and least < high[i]:
                    undecided[count] = i
                    count += 1
        if above < np.inf and above - below <= _NARROW * above:
            break
        t = t - value / rate if rate > 0 else -1.0  # With no curvature, it leaves the bracket.
        if not below < t < above:
            t = (below + above) / 2 if above < np.inf else _GROWTH * below
    return t
