"""Inner products and norms of arrays of any shape."""

import numpy as np

from solvers.linalg.kernels import In, Out, kernel
from solvers.types import Floats

_THREADED_FROM = 10_000
"""From about this length, BLAS uses threads for a dot product. It is a round figure."""


def inner(x: Floats, y: Floats) -> float:
    """Long arrays avoid BLAS, whose threads would wake and spin against those of the kernels."""
    if x.size < _THREADED_FROM:
        return float(np.vdot(x, y))
    return float(np.einsum("i,i", x.ravel(), y.ravel()))


def norm(x: Floats) -> float:
    return float(inner(x, x) ** 0.5)


def largest(x: Floats) -> float:
    return peak(x.ravel())


@kernel
def peak(x: In) -> float:
    """The largest absolute value in a vector: zero if it is empty, and NaN if an entry is."""
    most = 0.0
    has_nan = False
    for i in range(x.size):
        most = max(most, abs(x[i]))
        has_nan |= x[i] != x[i]
    return np.nan if has_nan else most


@kernel
def dot(x: In, y: In) -> float:
    """xᵀy. If y is longer than x, the rest of it is ignored."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@kernel
def add_multiple(factor: float, x: In, out: Out) -> None:
    """Adds factor·x to `out`. If that is longer than x, the rest of it is left alone."""
    for i in range(x.size):
        out[i] += factor * x[i]


@kernel
def select(x: Out, rank: int) -> float:
    """The entry that sorting would put at `rank`, by Hoare's quickselect. It reorders x."""
    first, last = 0, x.size - 1
    while first < last:
        i, j = first, last
        pivot = x[rank]
        while i <= j:
            while x[i] < pivot:
                i += 1
            while x[j] > pivot:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i += 1
                j -= 1
        if j < rank:
            first = i
        if i > rank:
            last = j
    return float(x[rank])
