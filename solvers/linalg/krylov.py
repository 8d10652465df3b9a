"""What products alone tell of a symmetric matrix: its extreme eigenvalues, by Lanczos's method,
and solutions, by conjugate gradients."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from solvers.linalg.vectors import add_multiple, inner, norm
from solvers.types import Floats


def extremes(
    times: Callable[[Floats], Floats], size: int, steps: int
) -> Iterator[tuple[float, float, float]]:
    """After so many `steps`, then twice as many, and so on: their count, and the least and the
    greatest eigenvalue as seen from inside the spectrum. Exact ones end it, with a count of ∞."""
    v, before, length = np.random.default_rng(0).standard_normal(size), np.zeros(size), 0.0
    v /= norm(v)
    diagonal, lengths, exact = list[float](), list[float](), False
    while not exact:
        w = times(v)
        add_multiple(-length, before, w)
        diagonal.append(inner(v, w))
        add_multiple(-diagonal[-1], v, w)
        length = norm(w)
        exact = not length > 1e-12 * max(map(abs, diagonal))
        if exact or len(diagonal) == steps:
            values = eigvalsh_tridiagonal(diagonal, lengths)
            yield np.inf if exact else steps, float(values[0]), float(values[-1])
            steps *= 2
        lengths.append(length)
        before, v = v, np.divide(w, length or 1.0, out=w)


def greatest(times: Callable[[Floats], Floats], size: int) -> float:
    """Of a semidefinite matrix, with room for what 24 steps may have missed."""
    return 1.02 * next(extremes(times, size, 24))[2]


def conjugate_gradients(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, steps: int
) -> Floats:
    """As near as so many `steps` come, for a semidefinite matrix with this positive diagonal."""
    x, left = np.zeros(len(right)), right.copy()
    direction = left / diagonal
    first = size = inner(left, direction)
    for _ in range(steps):
        moved = times(direction)
        if not (size > 1e-20 * first and (curvature := inner(direction, moved)) > 0):
            break
        add_multiple(size / curvature, direction, x)
        add_multiple(-size / curvature, moved, left)
        scaled, before = left / diagonal, size
        size = inner(left, scaled)
        direction = scaled + size / before * direction
    return x
