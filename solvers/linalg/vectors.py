"""Inner products and norms of arrays of any shape."""

import numpy as np

from solvers.linalg.kernels import In, Out, kernel
from solvers.types import Floats


def inner(x: Floats, y: Floats) -> float:
    """Short of waking BLAS's threads, which then spin against those of the kernels."""
    if x.size < 10_000:
        return float(np.vdot(x, y))
    return float(np.einsum("i,i", x.ravel(), y.ravel()))


def norm(x: Floats) -> float:
    return float(inner(x, x) ** 0.5)


def largest(x: Floats) -> float:
    return peak(x.ravel())


@kernel
def peak(x: In) -> float:
    """The largest size in a vector: zero if it is empty, and NaN if an entry is."""
    most, spoilt = 0.0, False
    for i in range(x.size):
        most, spoilt = max(most, abs(x[i])), spoilt | (x[i] != x[i])
    return np.nan if spoilt else most


@kernel
def dot(x: In, y: In) -> float:
    """Over the length of x."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@kernel
def add_multiple(factor: float, x: In, out: Out) -> None:
    """Over the length of x."""
    for i in range(x.size):
        out[i] += factor * x[i]


@kernel
def select(x: Out, rank: int) -> float:
    """The entry that sorting would put at `rank`. Reorders x."""
    first, last = 0, x.size - 1
    while first < last:
        i, j, pivot = first, last, x[rank]
        while i <= j:
            while x[i] < pivot:
                i += 1
            while x[j] > pivot:
                j -= 1
            if i <= j:
                x[i], x[j], i, j = x[j], x[i], i + 1, j - 1
        first, last = i if j < rank else first, j if i > rank else last
    return float(x[rank])
