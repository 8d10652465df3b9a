"""Invert XᵀX + diag(l2) accurately, even where nearly dependent columns spoil the Gram matrix.

A gradient that is lost in rounding error usually means that nothing is left to gain. Along such
columns it does not, so a bound that overlooks it must first be lowered by `gain`.
"""

from functools import cached_property
from math import inf

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr, minres

from solvers.linalg.design import Columns, reciprocal_root, rescale, stacked_triangle
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.linalg.vectors import inner, norm
from solvers.types import Floats

_UNRESOLVED = 1e-7
"""For unit columns, the eigenvalues that are measured again on X itself."""
_DEPENDENT = 1e-12
"""The singular values that count as zero."""
_CHUNK = 10**7
"""Entries in a temporary product."""
_PROBES = 3
_PROBE_STEPS = 3000


def collinear(design: Columns, l2: Floats) -> "Collinear":
    rows, columns = design.shape
    fits = columns <= LARGEST_SPARSE_GRAM or (design.dense and columns <= rows)
    return Factored(design, l2) if fits else Probed(design, l2)


class Factored:
    def __init__(self, design: Columns, l2: Floats) -> None:
        gram = design.gram() + np.diag(l2)
        unit = reciprocal_root(gram.diagonal())
        values, vectors = np.linalg.eigh(rescale(gram, unit))
        vectors *= unit[:, None]
        sharp = values > _UNRESOLVED
        self._basis = vectors[:, sharp] / np.sqrt(values[sharp])
        """X, with √l2 below it, takes these columns to orthonormal ones."""
        found = self._measure_again(design, l2, vectors[:, ~sharp])
        self._basis = np.hstack([self._basis, found])
        self.ill_conditioned = found.size > 0

    def _measure_again(self, design: Columns, l2: Floats, rest: Floats) -> Floats:
        rows, count = design.shape[0], rest.shape[1]
        if not count:
            return rest
        pieces = 1 + rows * count // _CHUNK
        for part in np.array_split(rest, min(count, pieces), axis=1):
            for _ in range(2):  # take out what rounding left in them of the sharp directions
                part -= self.solve(design.transpose_times(design.times(part)) + (l2 * part.T).T)
        triangle = stacked_triangle([np.sqrt(l2)[:, None] * rest, design.triangle(rest)])
        _, sizes, rotation = np.linalg.svd(triangle)
        real = sizes > _DEPENDENT
        return np.asarray(rest @ rotation[real].T / sizes[real])

    def solve(self, z: Floats) -> Floats:
        return np.asarray(self._basis @ (self._basis.T @ z))

    def gain(self, z: Floats) -> float:
        """How far a Newton step against this gradient lowers the objective."""
        reduced = self._basis.T @ z
        return inner(reduced, reduced) / 2


class Probed:
    """Too wide to factor: bounds the gain through the smallest singular value that counts."""

    def __init__(self, design: Columns, l2: Floats) -> None:
        self._unit = reciprocal_root(design.squares() + l2)
        rows, columns = design.shape
        unit, root = self._unit, np.sqrt(l2)
        self._stacked = LinearOperator(
            (rows + columns, columns),
            matvec=lambda w: np.concatenate([design.times(unit * w), root * unit * w]),
            rmatvec=lambda r: unit * (design.transpose_times(r[:rows]) + root * r[rows:]),
            dtype=float,
        )

    def solve(self, z: Floats) -> Floats:
        """Roughly, by MINRES, which copes with columns that are exactly dependent."""
        if z.ndim > 1:
            return np.column_stack([self.solve(one) for one in z.T])
        normal = self._stacked.T @ self._stacked
        return np.asarray(self._unit * minres(normal, self._unit * z, rtol=1e-9, maxiter=500)[0])

    def gain(self, z: Floats) -> float:
        """At least what `Factored` would give; infinite where that cannot be told."""
        size = norm(z.T * self._unit)
        return size and size**2 * self._inverse_squares

    @cached_property
    def _inverse_squares(self) -> float:
        """At least 1/(2σ²), for every singular value σ above those that count as zero.

        A random vector has a part along each. LSQR cannot halve that part until its own estimate
        of the inverse has grown this large, and until then X does not take the vector to zero.
        """
        random, largest = np.random.default_rng(0), 0.0
        for _ in range(_PROBES):
            largest = max(largest, self._probe(random.normal(size=len(self._unit))))
            if largest == inf:
                break
        return largest

    def _probe(self, w: Floats) -> float:
        total, steps = 0.0, _PROBE_STEPS
        for _ in range(4):  # each round starts again from the true image
            image = self._stacked @ w
            if (size := norm(image)) <= _DEPENDENT:
                return total
            if not steps:
                break
            share = max(1e-9, _DEPENDENT / size / 2)
            found = lsqr(self._stacked, image, atol=0, btol=share, conlim=0, iter_lim=steps)
            w, steps = w - found[0], steps - found[2]
            total += (found[6] / found[5]) ** 2  # the condition number over the norm
        return inf


Collinear = Factored | Probed
