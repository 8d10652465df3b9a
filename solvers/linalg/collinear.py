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

# These values are judgements. The first two are for columns that are scaled to unit length.
_UNRESOLVED = 1e-7
"""A smaller eigenvalue of the Gram matrix has lost many digits, and is measured again on X."""
_DEPENDENT = 1e-12
"""A singular value up to this counts as zero."""
_CHUNK = 10**7
"""The entries in a temporary product."""
_MINRES_TOLERANCE = 1e-9
_MINRES_STEPS = 500
_PROBES = 3
"""The random vectors with which a wide matrix's least singular value is sought."""
_PROBE_ROUNDS = 4
_PROBE_STEPS = 3000
"""The steps of LSQR that one probe may take, over all its rounds."""
_MOST_REDUCTION = 1e-9
"""No round is asked to shrink its residual to less than this share."""


def collinear(design: Columns, l2: Floats) -> "Collinear":
    rows, columns = design.shape
    fits = columns <= LARGEST_SPARSE_GRAM or (design.dense and columns <= rows)
    return Factored(design, l2) if fits else Probed(design, l2)


class Factored:
    """Keeps the inverse as BBᵀ, for a basis B that comes from the Gram matrix's eigenvectors."""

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
        """The basis's further columns, from an SVD of X times the `rest` of the eigenvectors."""
        rows, count = design.shape[0], rest.shape[1]
        if not count:
            return rest
        pieces = 1 + rows * count // _CHUNK
        for part in np.array_split(rest, min(count, pieces), axis=1):
            # Rounding has left a little of the sharp directions in these. Two passes remove it.
            for _ in range(2):
                product = design.transpose_times(design.times(part)) + (l2 * part.T).T
                part -= self.solve(product)
        triangle = stacked_triangle([np.sqrt(l2)[:, None] * rest, design.triangle(rest)])
        _, sizes, rotation = np.linalg.svd(triangle)
        nonzero = sizes > _DEPENDENT
        return np.asarray(rest @ rotation[nonzero].T / sizes[nonzero])

    def solve(self, z: Floats) -> Floats:
        return np.asarray(self._basis @ (self._basis.T @ z))

    def gain(self, z: Floats) -> float:
        """How far a Newton step against this gradient lowers the objective."""
        reduced = self._basis.T @ z
        return inner(reduced, reduced) / 2


class Probed:
    """For a design too wide to factor. It bounds the gain by the least nonzero singular value."""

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
        """Solves roughly, by MINRES, which copes with columns that are exactly dependent."""
        if z.ndim > 1:
            return np.column_stack([self.solve(one) for one in z.T])
        normal = self._stacked.T @ self._stacked
        scaled, _ = minres(normal, self._unit * z, rtol=_MINRES_TOLERANCE, maxiter=_MINRES_STEPS)
        return np.asarray(self._unit * scaled)

    def gain(self, z: Floats) -> float:
        """At least what `Factored` would give; infinite where that cannot be told."""
        size = norm(z.T * self._unit)
        if not size:  # The other factor is costly, and may be infinite.
            return 0.0
        return size**2 * self._inverse_squares

    @cached_property
    def _inverse_squares(self) -> float:
        """At least 1/(2σ²), for every singular value σ above those that count as zero.

        A random vector has a part along each. LSQR cannot halve that part until its own estimate
        of the inverse has grown this large, and until then X does not take the vector to zero.
        """
        random = np.random.default_rng(0)
        largest = 0.0
        for _ in range(_PROBES):
            largest = max(largest, self._probe(random.normal(size=len(self._unit))))
            if largest == inf:
                break
        return largest

    def _probe(self, w: Floats) -> float:
        """Removes from w, by LSQR, all that X does not take to zero.

        It returns the sum over its rounds of LSQR's estimates of ‖X⁺‖², or infinity if it fails.
        """
        total = 0.0
        steps_left = _PROBE_STEPS
        for _round in range(_PROBE_ROUNDS):
            image = self._stacked @ w  # LSQR's own residual drifts, so each round computes it anew.
            size = norm(image)
            if size <= _DEPENDENT:
                return total
            if not steps_left:
                break
            share = max(_MOST_REDUCTION, _DEPENDENT / size / 2)
            correction, _, steps, _, _, matrix_norm, condition, *_ = lsqr(
                self._stacked, image, atol=0, btol=share, conlim=0, iter_lim=steps_left
            )
            w = w - correction
            steps_left -= steps
            total += (condition / matrix_norm) ** 2
        return inf


Collinear = Factored | Probed
