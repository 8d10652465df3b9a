"""Invert XᵀX + diag(l2) accurately, even where nearly dependent columns blur the Gram matrix.

A gradient that is lost in rounding error usually means that nothing is left to gain. Along such
columns it does not, so a bound that overlooks it must first be charged `gain`.
"""

import numpy as np

from solvers.linalg.design import Design, reciprocal_root, rescale
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.splitting import inner
from solvers.types import Floats

_BLURRED = 1e-7
"""For unit columns, the eigenvalues that are measured again on X itself."""
_DEPENDENT = 1e-12
"""The singular values that count as zero."""


class Collinear:
    def __init__(self, design: Design, l2: Floats) -> None:
        self._basis = np.zeros((len(l2), 0))
        """X, with √l2 below it, takes these columns to orthonormal ones."""
        self.blurred = False
        if len(l2) > LARGEST_SPARSE_GRAM:
            return
        gram = design.gram() + np.diag(l2)
        unit = reciprocal_root(gram.diagonal())
        values, vectors = np.linalg.eigh(rescale(gram, unit))
        vectors *= unit[:, None]
        sharp = values > _BLURRED
        self._basis, rest = vectors[:, sharp] / np.sqrt(values[sharp]), vectors[:, ~sharp]
        if not rest.size or rest.shape[1] * design.shape[0] > max(design.stored, 10**7):
            return
        for _ in range(2):  # take out what rounding left in them of the sharp directions
            rest -= self.solve(design.transpose_times(design.times(rest)) + l2[:, None] * rest)
        images = np.vstack([design.times(rest), np.sqrt(l2)[:, None] * rest])
        _, sizes, rotation = np.linalg.svd(images, full_matrices=False)
        kept = sizes > _DEPENDENT
        self._basis = np.hstack([self._basis, rest @ rotation[kept].T / sizes[kept]])
        self.blurred = bool(kept.any())

    def solve(self, z: Floats) -> Floats:
        return self._basis @ (self._basis.T @ z)

    def gain(self, z: Floats) -> float:
        """How far a Newton step against this gradient lowers the objective."""
        reduced = self._basis.T @ z
        return inner(reduced, reduced) / 2
