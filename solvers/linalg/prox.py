"""Elementwise proximal maps, and a projection that both SVMs need."""

import numpy as np

from solvers.kernels import In, Out, in_pieces, kernel
from solvers.types import Floats

_TIE = 1e-12
"""Sums of costs that differ by this share are equal but for rounding."""


def soft_threshold(x: Floats, threshold: float | Floats, out: Floats | None = None) -> Floats:
    """The proximal map of threshold·|x|. Small entries become exactly zero."""
    if isinstance(threshold, np.ndarray):
        return x - np.minimum(np.maximum(x, -threshold), threshold)
    result = np.empty_like(x) if out is None else out
    in_pieces(lambda s: _soft_threshold(x[s], threshold, result[s]), x.size)
    return result


@kernel
def _soft_threshold(x: In, threshold: float, out: Out) -> None:
    for i in range(x.size):
        out[i] = x[i] - min(max(x[i], -threshold), threshold)


def balanced(alpha: Floats, signs: Floats, limits: Floats) -> Floats:
    """A point near α with 0 ≤ α ≤ limits and Σ signs·α = 0. Zeros stay zero."""
    alpha = np.clip(alpha, 0, limits)
    excess = float(signs @ alpha)
    heavy = signs * excess > 0
    inside = heavy & (alpha < limits)
    for movable in (inside, heavy):
        total = alpha[movable].sum()
        if total > 0 and (total >= abs(excess) or movable is heavy):
            alpha[movable] *= max(1 - abs(excess) / total, 0)
            break
    return alpha


def best_offset(scores: Floats, signs: Floats, costs: Floats) -> float:
    """The b that minimises Σ costs·max(0, 1 − signs·(scores + b)); mid-way if several do."""
    kinks = signs - scores
    order = np.argsort(kinks)
    # Summed from opposite ends, so that a huge cost on one side cannot round away the other's.
    rising = np.cumsum(np.where(signs < 0, costs, 0.0)[order])
    falling = np.cumsum(np.where(signs > 0, costs, 0.0)[order][::-1])[::-1]
    falling = np.append(falling[1:], 0.0)
    flat, upwards = rising >= falling * (1 - _TIE), rising > falling * (1 + _TIE)
    return float(kinks[order[[flat.argmax(), upwards.argmax()]]].mean())


def typical(costs: Floats) -> float:
    """The mean, without the say of a few huge costs."""
    return float(np.minimum(costs, 1000 * np.median(costs)).mean())
