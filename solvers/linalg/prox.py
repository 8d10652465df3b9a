"""Elementwise proximal maps."""

import numpy as np

from solvers.linalg.kernels import In, Out, kernel
from solvers.linalg.threads import in_pieces
from solvers.types import Floats


def soft_threshold(x: Floats, threshold: float | Floats, out: Floats | None = None) -> Floats:
    """The proximal map of threshold·|x|. Small entries become exactly zero."""
    if isinstance(threshold, np.ndarray):
        return np.subtract(x, np.minimum(np.maximum(x, -threshold), threshold), out)
    result = np.empty_like(x) if out is None else out
    in_pieces(lambda s: _soft_threshold(x[s], threshold, result[s]), x.size)
    return result


@kernel
def _soft_threshold(x: In, threshold: float, out: Out) -> None:
    for i in range(x.size):
        out[i] = x[i] - min(max(x[i], -threshold), threshold)
