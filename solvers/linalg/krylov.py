"""Matrix-free methods, which need only a matrix's products with vectors.

Lanczos's method finds extreme eigenvalues, and conjugate gradients or residuals solve systems. Each
needs a symmetric matrix, unless it says otherwise.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from solvers.linalg.vectors import add_multiple, inner, largest, norm
from solvers.types import Floats

# These values are judgements.
_BREAKDOWN = 1e-12
"""If a new Lanczos vector is shorter than this share of the largest diagonal entry, the Krylov
space is taken to be invariant, and its eigenvalues to be exact."""
_STEPS_FOR_GREATEST = 24
_MARGIN_FOR_GREATEST = 1.02
_SOLVED = 1e-20
"""Conjugate gradients end once the residual's squared norm has fallen to this share."""


class Extremes(NamedTuple):
    """The extreme Ritz values. They approach the extreme eigenvalues from inside the spectrum."""

    steps: float
    """The steps so far, or infinity if the values are exact."""
    least: float
    greatest: float


def extremes(times: Callable[[Floats], Floats], size: int, steps: int) -> Iterator[Extremes]:
    """Lanczos's estimates after so many `steps`, then twice as many, and so on until exact."""
    v = np.random.default_rng(0).standard_normal(size)
    v /= norm(v)
    previous_v = np.zeros(size)
    length = 0.0
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    exact = False
    while not exact:
        w = times(v)
        add_multiple(-length, previous_v, w)
        diagonal.append(inner(v, w))
        add_multiple(-diagonal[-1], v, w)
        length = norm(w)
        exact = not length > _BREAKDOWN * max(map(abs, diagonal))
        if exact or len(diagonal) == steps:
            values = eigvalsh_tridiagonal(diagonal, off_diagonal)
            yield Extremes(np.inf if exact else steps, float(values[0]), float(values[-1]))
            steps *= 2
        off_diagonal.append(length)
        previous_v = v
        v = np.divide(w, length or 1.0, out=w)


def greatest(times: Callable[[Floats], Floats], size: int) -> float:
    """A semidefinite matrix's greatest eigenvalue, with a margin for what Lanczos has missed."""
    return _MARGIN_FOR_GREATEST * next(extremes(times, size, _STEPS_FOR_GREATEST)).greatest


def conjugate_gradients(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, steps: int
) -> Floats:
    """Solves a semidefinite system as nearly as so many `steps` can.

    The matrix's `diagonal` is the preconditioner, and must be positive.
    """
    x = np.zeros(len(right))
    residual = right.copy()
    direction = residual / diagonal
    first_size = size = inner(residual, direction)
    for _ in range(steps):
        image = times(direction)
        if not size > _SOLVED * first_size:
            break
        curvature = inner(direction, image)
        if not curvature > 0:
            break
        add_multiple(size / curvature, direction, x)
        add_multiple(-size / curvature, image, residual)
        preconditioned = residual / diagonal
        previous_size = size
        size = inner(residual, preconditioned)
        direction = preconditioned + size / previous_size * direction
    return x


def conjugate_residuals(
    times: Callable[[Floats], Floats],
    nearly_solve: Callable[[Floats], Floats],
    right: Floats,
    accuracy: float,
    most_steps: int,
) -> Floats:
    """The generalised method, for any square matrix. Each step adds what `nearly_solve` gives for
    the residual to the directions, and finds the least residual over all of them.

    It ends once no entry of the residual exceeds `accuracy`.
    """
    x = np.zeros(len(right))
    residual = right
    earlier: list[tuple[Floats, Floats]] = []
    for _ in range(most_steps):
        direction = nearly_solve(residual)
        image = times(direction)
        for old_direction, old_image in earlier:
            overlap = inner(image, old_image)
            direction = direction - overlap * old_direction
            image = image - overlap * old_image
        size = norm(image)
        if not 0 < size < np.inf:
            break
        direction, image = direction / size, image / size
        earlier.append((direction, image))

        length = inner(residual, image)
        x += length * direction
        residual = residual - length * image
        if largest(residual) <= accuracy:
            break
    return x
