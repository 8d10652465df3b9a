"""argmin ½‖Xw − y‖² + shift/2 ‖w − centre‖², by the method that suits X's shape."""

from functools import cached_property
from typing import Protocol

import numpy as np

from solvers.linalg.design import Design
from solvers.linalg.shifted import Shifted
from solvers.linalg.vectors import inner
from solvers.types import NOTHING, Floats

# These values are judgements.
LARGEST_SPARSE_GRAM = 3000
"""The greatest order of a Gram matrix, 72 MB, that is made of sparse or distributed data."""
_SMALL_GRAM = 300
"""Up to this order, a Gram matrix is always worth making."""
_GRAM_PER_ENTRY = 4
"""In between, it may have this many entries for each of the sparse data's."""
_EXACT_REDUCTION = 1e-10
_INEXACT_REDUCTION = 0.03
"""The shares of its first residual at which an iterative solve ends."""


class Ridge(Protocol):
    def fit(self, y: Floats, centre: Floats, shift: float) -> Floats: ...


def ridge_for(design: Design, exact: bool) -> Ridge:
    """An `exact` solver is worth a Gram matrix that is larger than the sparse data."""
    if not forms_gram(design, exact):
        return IterativeRidge(design, _EXACT_REDUCTION if exact else _INEXACT_REDUCTION)
    return TallRidge(design, design.gram()) if is_tall(design) else WideRidge(design)


def is_tall(design: Design) -> bool:
    """Whether to work with XᵀX. If the rows lie on different machines, XXᵀ cannot be made."""
    return design.shape[1] <= design.shape[0] or not design.held


def forms_gram(design: Design, exact: bool) -> bool:
    if not design.held:
        return design.shape[1] <= LARGEST_SPARSE_GRAM
    side = min(design.shape)
    if design.dense or side <= _SMALL_GRAM:
        return True
    return side <= LARGEST_SPARSE_GRAM and (exact or side**2 <= _GRAM_PER_ENTRY * design.stored)


class TallRidge:
    def __init__(self, design: Design, gram: Floats) -> None:
        self._design = design
        self._system = Shifted(gram)
        self._y = self._correlations = NOTHING

    def correlations(self, y: Floats) -> Floats:
        """Xᵀy, kept for as long as the same y comes."""
        if y is not self._y:
            self._y = y
            self._correlations = self._design.transpose_times(y)
        return self._correlations

    def fit(self, y: Floats, centre: Floats, shift: float) -> Floats:
        return self._system.solve(self.correlations(y) + shift * centre, shift)


class WideRidge:
    def __init__(self, design: Design) -> None:
        self._design = design

    @cached_property
    def _system(self) -> Shifted:
        return Shifted(self._design.row_gram())

    def fit(self, y: Floats, centre: Floats, shift: float) -> Floats:
        multipliers = self._system.solve(y - self._design.times(centre), shift)
        return centre + self._design.transpose_times(multipliers)


class IterativeRidge:
    """Preconditioned conjugate gradients from the last answer, until the residual has shrunk."""

    def __init__(self, design: Design, reduction: float, steps: int = 500) -> None:
        self._design = design
        self._reduction = reduction
        self._steps = steps
        self._squares = design.squares()
        self._w: Floats | None = None

    def fit(self, y: Floats, centre: Floats, shift: float) -> Floats:
        X = self._design
        w = np.array(centre if self._w is None else self._w)
        residual = X.transpose_times(y - X.times(w)) + shift * (centre - w)
        inverse = 1 / (self._squares + shift)
        direction = (residual.T * inverse).T
        size = first = inner(residual, direction)
        for _ in range(self._steps):
            if not size > self._reduction**2 * first:
                break
            image = X.transpose_times(X.times(direction)) + shift * direction
            length = size / inner(direction, image)
            w += length * direction
            residual -= length * image
            preconditioned = (residual.T * inverse).T
            previous_size = size
            size = inner(residual, preconditioned)
            direction = preconditioned + size / previous_size * direction
        self._w = w
        return w
