"""Sequential minimal optimisation (SMO), with the choice of pairs of Fan, Chen and Lin (2005).

It solves min ½βᵀKβ − yᵀβ with Σβ = 0 and low ≤ β ≤ high, the kernel SVM's dual for β = yα. With
g = y − Kβ, it moves (gᵢ − gⱼ)/(Kᵢᵢ + Kⱼⱼ − 2Kᵢⱼ) from βⱼ to βᵢ, as far as the bounds allow. That
settles which entries are at a bound, and Newton steps solve for the rest.
"""

import numpy as np

from solvers.linalg.kernels import In, In2, Out, kernel
from solvers.linalg.shifted import Cholesky
from solvers.types import EPS, Floats, Indices

_JOINING = 256
"""Rows that join the free ones, or half as many as those if that is more."""
_NEAR = 0.1
"""A row that is held at its bound by less than this much of a margin may join too."""


def working_rows(low: Floats, high: Floats, beta: Floats, slack: Floats, most: int) -> Indices:
    """The free rows, and those at a bound that most want to rise or to fall."""
    free = np.flatnonzero((low < beta) & (beta < high))
    rising, falling = np.where(beta < high, slack, -np.inf), np.where(beta > low, slack, np.inf)
    each = min(max(_JOINING, len(free) // 2), most // 2) // 2
    if len(free) > most - 2 * each:
        free = np.random.default_rng(len(free)).choice(free, most - 2 * each, replace=False)
    level = float(np.median(slack[free])) if free.size else 0.0
    chosen = [free, np.array([rising.argmax(), falling.argmin()])]
    for pulls in rising - level, level - falling:
        pulls[free] = -np.inf
        strongest = np.argpartition(-pulls, each)[:each]
        chosen.append(strongest[pulls[strongest] > -_NEAR])
    return np.unique(np.concatenate(chosen))


def solve_free(K: Floats, low: Floats, high: Floats, beta: Floats, slack: Floats) -> None:
    """Minimise over the entries inside their bounds, in place. `slack` is y − Kβ."""
    work = 0
    while work < max(len(K) ** 3 // 20, 10**8):
        free = np.flatnonzero((beta > low) & (beta < high))
        if not 1 < len(free) <= max(len(K) // 2, 1500):
            return
        work += max(len(free), 100) ** 3
        block = K[np.ix_(free, free)]
        factor = Cholesky(block, 64 * EPS * float(block.trace()))
        towards, ones = factor.solve(slack[free]), factor.solve(np.ones(len(free)))
        step = towards - towards.sum() / ones.sum() * ones
        step -= step.mean()
        slope, curvature = slack[free] @ step, step @ block @ step
        if not slope > 0:
            return
        limits = np.where(step > 0, high[free], low[free])
        room = np.where(step != 0, (limits - beta[free]) / step, np.inf)
        first = int(room.argmin())
        length = min(room[first], slope / curvature if curvature > 0 else np.inf)
        beta[free] = np.clip(beta[free] + length * step, low[free], high[free])
        for start in range(0, len(free), 128):  # copying all these rows could take much memory
            slack -= length * step[start : start + 128] @ K[free[start : start + 128]]
        if length < room[first]:
            return
        beta[free[first]] = limits[first]


@kernel
def exchange_pairs(
    K: In2, diagonal: In, low: In, high: In, beta: Out, slack: Out, count: int, share: float
) -> None:
    """Move weight within the pair that promises most, `count` times or until the pull has shrunk
    to a `share` of what it was, in place."""
    enough = 1e-13
    for turn in range(count):
        up, steepest = -1, -np.inf
        for i in range(beta.size):
            if slack[i] > steepest and beta[i] < high[i]:
                up, steepest = i, slack[i]
        if up < 0:
            return
        row, least = K[up], 1e-14 * diagonal[up] + 1e-300
        down, best, length = -1, 0.0, 0.0
        for j in range(beta.size):
            pull = steepest - slack[j]
            curvature = max(diagonal[up] + diagonal[j] - 2 * row[j], least)
            if (pull * abs(pull) > best * curvature) & (beta[j] > low[j]):
                down, best, length = j, pull * pull / curvature, pull / curvature
        if down < 0 or steepest - slack[down] < enough:
            return
        enough = enough if turn else max(share * (steepest - slack[down]), enough)
        above, below = high[up] - beta[up], beta[down] - low[down]
        length = min(length, above, below)
        beta[up] = high[up] if length == above else beta[up] + length
        beta[down] = low[down] if length == below else beta[down] - length
        for i in range(beta.size):
            slack[i] -= length * (row[i] - K[down, i])
