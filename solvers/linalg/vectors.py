"""Inner products and norms of arrays of any shape."""

import numpy as np

from solvers.types import Floats


def inner(x: Floats, y: Floats) -> float:
    """Short of waking BLAS's threads, which then spin against those of the kernels."""
    if x.size < 10_000:
        return float(np.vdot(x, y))
    return float(np.einsum("i,i", x.ravel(), y.ravel()))


def norm(x: Floats) -> float:
    return float(inner(x, x) ** 0.5)


def largest(x: Floats) -> float:
    return float(np.abs(x).max(initial=0.0))
