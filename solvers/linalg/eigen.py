"""The nearest semidefinite matrix, from no more eigenvectors than it takes."""

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from solvers.linalg.groups import matrices, triangles
from solvers.linalg.kernels import In, exact_kernel
from solvers.linalg.vectors import largest
from solvers.types import TINY, Floats, Json

_LARGE = 50
"""The order from which to take matrices singly."""


def nearest_semidefinite(packed: Floats, order: int) -> Floats:
    """Of packed triangles. Building the smaller of the two parts costs less, and rounds less."""
    if order >= _LARGE:
        return np.concatenate(
            [_one(own, order) for own in packed.reshape(-1, order * (order + 1) // 2)]
        )
    values, vectors = np.linalg.eigh(matrices(packed, order))
    sign = 1.0 if values.sum() < 0 else -1.0
    used = (sign * values > 0).any(axis=0)
    roots = vectors[..., used] * np.sqrt(np.maximum(sign * values[:, None, used], 0))
    return triangles(roots @ roots.mT) + (sign < 0) * packed


def _one(packed: Floats, order: int) -> Floats:
    """The tridiagonal form tells how many eigenvalues each side has, before any is computed."""
    size, work = largest(packed) or 1.0, 64 * order + 5000
    whole = matrices(packed / size, order)[0].T
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(whole, 1, work, 1)
    negative = _negatives(diagonal, beside)
    sign, count = (-1.0, negative) if 2 * negative < order else (1.0, order - negative)
    if not count:
        return (sign < 0) * packed
    few: Json = {
        "select": "i",
        "select_range": (order - count, order - 1),
        "lapack_driver": "stemr",
    }
    tridiagonal = sign * diagonal, sign * beside
    try:
        values, vectors = eigh_tridiagonal(*tridiagonal, **few if count < order / 6 else {})
    except np.linalg.LinAlgError:  # the method for a few can fail on a tight cluster
        values, vectors = eigh_tridiagonal(*tridiagonal)
    roots = vectors[:, -count:] * np.sqrt(np.maximum(size * values[-count:], 0))
    roots[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, roots[1:], work)[0]
    return triangles((roots @ roots.T)[None]) + (sign < 0) * packed


@exact_kernel
def _negatives(diagonal: In, beside: In) -> int:
    """By Sylvester's law, as many as the pivots of its LDLᵀ."""
    count, pivot = 0, 1.0
    for i in range(diagonal.size):
        pivot = diagonal[i] - (beside[i - 1] ** 2 / pivot if i else 0.0)
        pivot = pivot or TINY
        count += pivot < 0
    return count
