"""The nearest semidefinite matrix, from no more eigenvectors than it takes.

That is A₊, which keeps the positive eigenvalues of A. Since A₊ = A + (−A)₊, it can be built from
the eigenvectors of either sign. A `sign` of 1 chooses the positive ones, and −1 the negative ones.
Building the smaller of the two parts costs less, and rounds less.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from solvers.linalg.groups import matrices, triangles
from solvers.linalg.kernels import In, exact_kernel
from solvers.linalg.vectors import largest
from solvers.types import TINY, Floats

# Both values are judgements, which affect only speed and rounding.
_LARGE = 50
"""From this order, matrices are taken one at a time, and not in a batch."""
_FEW_DIVISOR = 6
"""If fewer eigenvectors are wanted than the order over this, only those are computed."""


def nearest_semidefinite(packed: Floats, order: int) -> Floats:
    """Projects matrices that are given as packed triangles, end to end."""
    if order >= _LARGE:
        each = packed.reshape(-1, order * (order + 1) // 2)
        return np.concatenate([_one(own, order) for own in each])
    values, vectors = np.linalg.eigh(matrices(packed, order))
    sign = 1.0 if values.sum() < 0 else -1.0
    used = (sign * values > 0).any(axis=0)
    roots = vectors[..., used] * np.sqrt(np.maximum(sign * values[:, None, used], 0))
    return triangles(roots @ roots.mT) + _rest(packed, sign)


def _rest(packed: Floats, sign: float) -> Floats:
    """What must be added to (sign·A)₊ to make A₊."""
    copies_of_A = 1.0 if sign < 0 else 0.0
    return copies_of_A * packed


def _one(packed: Floats, order: int) -> Floats:
    """The tridiagonal form tells how many eigenvalues have each sign, before any is computed."""
    size = largest(packed) or 1.0
    whole = matrices(packed / size, order)[0].T
    work = 64 * order + 5000  # This leaves LAPACK room for blocks of 64 columns.
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(whole, 1, work, 1)

    negative = _negatives(diagonal, beside)
    sign, count = (-1.0, negative) if 2 * negative < order else (1.0, order - negative)
    if not count:
        return _rest(packed, sign)
    values, vectors = _greatest_eigenpairs(sign * diagonal, sign * beside, count)
    roots = vectors * np.sqrt(np.maximum(size * values, 0))

    # The reflectors take the tridiagonal form's eigenvectors to the matrix's own.
    roots[1:], *_ = lapack.dormqr("L", "N", reflectors[1:, :-1], factors, roots[1:], work)
    return triangles((roots @ roots.T)[None]) + _rest(packed, sign)


def _greatest_eigenpairs(diagonal: Floats, beside: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` greatest eigenvalues of a symmetric tridiagonal matrix, and their vectors."""
    order = len(diagonal)
    try:
        if count < order / _FEW_DIVISOR:
            wanted = order - count, order - 1
            values, vectors = eigh_tridiagonal(
                diagonal, beside, select="i", select_range=wanted, lapack_driver="stemr"
            )
        else:
            values, vectors = eigh_tridiagonal(diagonal, beside)
    except np.linalg.LinAlgError:  # The method for a few can fail on a tight cluster.
        values, vectors = eigh_tridiagonal(diagonal, beside)
    return np.asarray(values[-count:], float), np.asarray(vectors[:, -count:], float)


@exact_kernel
def _negatives(diagonal: In, beside: In) -> int:
    """Counts the negative eigenvalues of a symmetric tridiagonal matrix.

    By Sylvester's law of inertia, they are as many as the negative pivots of its LDLᵀ.
    """
    count = 0
    pivot = 1.0
    for i in range(diagonal.size):
        pivot = diagonal[i] - (beside[i - 1] ** 2 / pivot if i else 0.0)
        if pivot == 0:
            pivot = TINY
        if pivot < 0:
            count += 1
    return count
