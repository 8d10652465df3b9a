"""A feature matrix that is centred, weighted and scaled without being copied or densified."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from solvers.inputs.arrays import compressed
from solvers.linalg.products import dense_gram, moments, sparse_gram, take_columns
from solvers.types import NOTHING, Floats, Indices, Matrix

_CHUNK = 1 << 20
"""Entries in a temporary copy of some rows."""
_FAR = 1e4
"""Centring a column implicitly loses as many digits as its mean square exceeds its variance."""
_LOST = 1e-13
"""Of a sum of squares: what is left of it after centring is then rounding error."""


class Columns(Protocol):
    """What a Newton step needs of a design, wherever its rows are."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dense(self) -> bool: ...

    def times(self, w: Floats) -> Floats: ...

    def transpose_times(self, r: Floats) -> Floats: ...

    def squares(self) -> Floats: ...

    def gram(self) -> Floats: ...

    def triangle(self, V: Floats) -> Floats: ...


@dataclass(frozen=True)
class Design:
    """diag(root) · (X − mean) · diag(scale). A `root` of None is all ones."""

    X: Matrix
    mean: Floats
    scale: Floats
    root: Floats | None = None
    moved: Floats = field(default_factory=lambda: NOTHING)
    """After `centred`: how far that moved each column's origin."""

    held: ClassVar[bool] = True
    """Whether X is in this process."""

    @classmethod
    def of(cls, X: Matrix, weights: Floats | None = None) -> "Design":
        root = None if weights is None else np.sqrt(weights)
        return cls(X, np.zeros(X.shape[1]), np.ones(X.shape[1]), root)

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape[0], self.X.shape[1]

    @property
    def dense(self) -> bool:
        return isinstance(self.X, np.ndarray)

    @property
    def stored(self) -> int:
        """How many entries a product touches."""
        return int(self.X.size)

    @cached_property
    def weights(self) -> Floats:
        return np.ones(self.shape[0]) if self.root is None else self.root**2

    @cached_property
    def _moments(self) -> Floats:
        """The weighted column sums of X, and of its squares."""
        return moments(self.X, self.weights)

    @property
    def sums(self) -> Floats:
        return np.asarray(self._moments[0])

    @cached_property
    def _shifts(self) -> bool:
        return bool(self.mean.any())

    @cached_property
    def _transposed(self) -> Matrix:
        return self.X.T

    def centred(self) -> "Design":
        """With weighted column means of zero, which is how an intercept is eliminated.

        Columns that lie far from zero are first moved, in a copy: by the heaviest row, which
        makes a constant column exactly zero, and if need be by their mean.
        """
        design, moved, total = self, -self.mean, self.weights.sum()
        for turn in range(3):
            mean, raw = design.sums / total, design._moments[1]
            far = raw > _FAR * (raw - total * mean**2)
            if turn == 2 or not far.any():
                break
            heaviest = design.X[[int(self.weights.argmax())]]
            row = heaviest if isinstance(heaviest, np.ndarray) else heaviest.toarray()
            step = np.where(far, mean if turn else row[0], 0.0)
            design, moved = replace(design, X=shifted(design.X, step)), moved + step
        return design._with(mean=mean, moved=moved + mean)

    def scaled(self, factors: Floats) -> "Design":
        return self._with(scale=self.scale * factors)

    def _with(self, **changes: Any) -> "Design":
        other = replace(self, **changes)
        kept = self.__dict__.keys() & {"weights", "_moments", "_transposed"}
        other.__dict__.update({name: self.__dict__[name] for name in kept})
        return other

    def weighted(self, weights: Floats) -> "Design":
        other = replace(self, root=np.sqrt(weights))
        other.__dict__["weights"] = np.ascontiguousarray(weights)
        if self.held and not self.dense:  # SciPy is slow to make this
            other.__dict__["_transposed"] = self._transposed
        return other

    def rows(self, kept: Indices) -> "Design":
        return replace(self, X=self.X[kept], root=None if self.root is None else self.root[kept])

    def columns(self, kept: Indices) -> "Design":
        return Design(take_columns(self.X, kept), self.mean[kept], self.scale[kept], self.root)

    def explicit(self) -> Floats:
        X = self.X if isinstance(self.X, np.ndarray) else self.X.toarray()
        matrix = (X - self.mean) * self.scale
        return np.asarray(matrix if self.root is None else matrix * self.root[:, None])

    def times(self, w: Floats) -> Floats:
        w = (w.T * self.scale).T
        product: Floats = self.X @ w
        if self._shifts:
            product -= np.einsum("i,i...", self.mean, w)
        return product if self.root is None else (product.T * self.root).T

    def transpose_times(self, r: Floats) -> Floats:
        if self.root is not None:
            r = (r.T * self.root).T
        product = r.T @ self.X if self.dense else (self._transposed @ r).T
        if self._shifts:
            product -= np.multiply.outer(r.sum(axis=0), self.mean)
        return np.asarray(product * self.scale).T

    def squares(self) -> Floats:
        """The squared column norms."""
        return self._centre_squares(self._moments[1]) * self.scale**2

    def _centre_squares(self, raw: Floats) -> Floats:
        if not self._shifts:
            return raw
        squares = raw - self.mean * (2 * self.sums - self.weights.sum() * self.mean)
        return np.where(squares > _LOST * raw, squares, 0.0)

    def gram(self, single: bool = False) -> Floats:
        """The columns' inner products; in `single` precision if they only guide a search."""
        X, root = self.X, self.root
        if not isinstance(X, np.ndarray):
            gram = sparse_gram(X, self.weights)
        elif root is None and not single:
            gram = X.T @ X
        else:
            return dense_gram(
                X, self.mean, self.scale, self.weights**0.5 if root is None else root, single
            )
        if self._shifts:
            alive = self._centre_squares(gram.diagonal()) > 0
            half = self.sums - self.weights.sum() / 2 * self.mean
            gram -= np.stack([self.mean, half], axis=1) @ np.stack([half, self.mean])
            gram[~alive] = gram[:, ~alive] = 0
        return rescale(gram, self.scale)

    def triangle(self, V: Floats) -> Floats:
        """R of the QR factors of this times V, which keeps the digits that a Gram matrix loses."""
        rows = self.shape[0]
        pieces, R = 1 + rows * V.shape[1] // (8 * _CHUNK), V[:0]
        for kept in np.array_split(np.arange(rows), min(pieces, rows)):
            R = stacked_triangle([R, (self if pieces == 1 else self.rows(kept)).times(V)])
        return R

    def row_gram(self) -> Floats:
        """The rows' inner products."""
        X = self.X
        if isinstance(X, np.ndarray):
            gram = np.zeros((len(X),) * 2)
            step, plain = max(_CHUNK // len(X), 2000), not self._shifts and (self.scale == 1).all()
            for start in range(0, X.shape[1], step):
                piece = slice(start, start + step)
                part = (
                    X[:, piece] if plain else (X[:, piece] - self.mean[piece]) * self.scale[piece]
                )
                gram += part @ part.T
        else:
            gram = sparse_gram(X.T, self.scale**2)
            if self._shifts:
                weighted = self.mean * self.scale**2
                half = X @ weighted - self.mean @ weighted / 2
                gram -= half
                gram -= half[:, None]
        return gram if self.root is None else rescale(gram, self.root)


def rescale(gram: Floats, factors: Floats) -> Floats:
    """In place."""
    if (factors != 1).any():
        gram *= factors
        gram *= factors[:, None]
    return gram


def reciprocal_root(squares: Floats) -> Floats:
    """1/√x, and 0 for a column that holds nothing."""
    return (squares > 0) / np.sqrt(np.maximum(squares, 5e-324))


def stacked_triangle(matrices: Sequence[Floats]) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack(matrices), mode="r"))


def shifted(X: Matrix, offset: Floats) -> Matrix:
    """X − offset. A sparse matrix fills in only the columns that move."""
    moving = np.flatnonzero(offset)
    if not moving.size:
        return X
    if isinstance(X, np.ndarray):
        return X - offset
    rows = X.shape[0]
    parts = np.tile(offset[moving], rows), np.tile(moving, rows), np.arange(rows + 1) * len(moving)
    return compressed(X - sparse.csr_array(parts, shape=X.shape), "data.X")


def extremes(X: Matrix) -> tuple[Floats, Floats]:
    """Each column's least and greatest value."""
    if isinstance(X, np.ndarray):
        return X.min(axis=0), X.max(axis=0)
    return X.min(axis=0).toarray().ravel(), X.max(axis=0).toarray().ravel()


def without_offsets(X: Matrix) -> tuple[Matrix, Floats]:
    """Subtract offsets that dwarf most of a column's spread, whatever a few of its rows hold.

    Returns the matrix, copied only if it had such a column, and what was subtracted.
    """
    offset, sample = np.zeros(X.shape[1]), X[:: max(1, X.shape[0] // 64)]
    columns = np.arange(X.shape[1])
    if not isinstance(sample, np.ndarray):
        counts = np.bincount(sparse.csr_array(sample).indices, minlength=X.shape[1])
        columns = np.flatnonzero(2 * counts > sample.shape[0])
        sample = sample[:, columns].toarray() if columns.size else np.zeros((1, 0))
    suspect = 2 * sample.sum(axis=0) ** 2 > len(sample) * np.einsum("ij,ij->j", sample, sample)
    if suspect.any():
        sample = np.sort(sample[:, suspect], axis=0)
        middle = sample[len(sample) // 2]
        distances = np.sort(np.abs(sample - middle), axis=0)
        # The median distance of the values that differ at all, as a 0/1 column has no offset.
        usual = (len(sample) - 1 + (distances == 0).sum(axis=0)) // 2
        spread = distances[usual, np.arange(len(middle))]
        offset[columns[suspect]] = np.where(middle**2 > _FAR * spread**2, middle, 0.0)
    return shifted(X, offset), offset
