"""A feature matrix that is centred, weighted and scaled without being copied or densified."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from solvers.inputs.arrays import compressed
from solvers.linalg.products import dense_gram, moments, sparse_gram, take_columns
from solvers.types import NOTHING, Floats, Indices, Matrix, Sparse

# These values are judgements.
_CHUNK = 1 << 20
"""The entries in a temporary copy of part of X."""
_FEWEST_COLUMNS_AT_ONCE = 2000
"""A copy has at least this many columns, so that each product of matrices is worth its call."""
_FAR = 1e4
"""A column is far from zero if its mean square is this many times its variance. Centring it
implicitly would then lose four digits."""
_LOST = 1e-13
"""If centring leaves less than this share of a sum of squares, what is left is rounding error."""
_SAMPLED_ROWS = 64
"""A column's offset is judged from at least this many evenly spaced rows, if there are so many."""

_SMALLEST_DOUBLE = 5e-324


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
    """How far `centred` has moved each column's origin."""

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
        sums, _ = self._moments
        return np.asarray(sums)

    @property
    def _raw_squares(self) -> Floats:
        """The weighted column sums of the squares of X, before centring and scaling."""
        _, squares = self._moments
        return np.asarray(squares)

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
        design = self
        moved = -self.mean
        total = self.weights.sum()
        for moves_made in range(3):
            mean = design.sums / total
            raw = design._raw_squares
            is_far = raw > _FAR * (raw - total * mean**2)
            if moves_made == 2 or not is_far.any():
                break
            origin = design._heaviest_row() if moves_made == 0 else mean
            step = np.where(is_far, origin, 0.0)
            design = replace(design, X=shifted(design.X, step))
            moved = moved + step
        return design._with(mean=mean, moved=moved + mean)

    def _heaviest_row(self) -> Floats:
        row = self.X[[int(self.weights.argmax())]]
        return (row if isinstance(row, np.ndarray) else row.toarray()).ravel()

    def scaled(self, factors: Floats) -> "Design":
        return self._with(scale=self.scale * factors)

    def _with(self, **changes: Any) -> "Design":
        """A copy with the same X and weights, which keeps the cached properties of those."""
        other = replace(self, **changes)
        kept = self.__dict__.keys() & {"weights", "_moments", "_transposed"}
        other.__dict__.update({name: self.__dict__[name] for name in kept})
        return other

    def weighted(self, weights: Floats) -> "Design":
        other = replace(self, root=np.sqrt(weights))
        other.__dict__["weights"] = np.ascontiguousarray(weights)
        if self.held and not self.dense:  # SciPy is slow to make a transpose.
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
        return self._centre_squares(self._raw_squares) * self.scale**2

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
            root = self.weights**0.5 if root is None else root
            return dense_gram(X, self.mean, self.scale, root, single)
        if self._shifts:
            # Centring subtracts mean·halfᵀ and its transpose. A constant column then holds only
            # rounding error, which is cleared.
            varies = self._centre_squares(gram.diagonal()) > 0
            half = self.sums - self.weights.sum() / 2 * self.mean
            gram -= np.stack([self.mean, half], axis=1) @ np.stack([half, self.mean])
            gram[~varies] = 0
            gram[:, ~varies] = 0
        return rescale(gram, self.scale)

    def triangle(self, V: Floats) -> Floats:
        """R of the QR factors of this times V, which keeps the digits that a Gram matrix loses."""
        rows = self.shape[0]
        pieces = 1 + rows * V.shape[1] // (8 * _CHUNK)
        R = V[:0]
        for kept in np.array_split(np.arange(rows), min(pieces, rows)):
            part = self if pieces == 1 else self.rows(kept)
            R = stacked_triangle([R, part.times(V)])
        return R

    def row_gram(self) -> Floats:
        """The rows' inner products."""
        X = self.X
        gram = self._dense_row_gram(X) if isinstance(X, np.ndarray) else self._sparse_row_gram(X)
        return gram if self.root is None else rescale(gram, self.root)

    def _dense_row_gram(self, X: Floats) -> Floats:
        rows, columns = X.shape
        gram = np.zeros((rows, rows))
        step = max(_CHUNK // rows, _FEWEST_COLUMNS_AT_ONCE)
        is_plain = not self._shifts and (self.scale == 1).all()
        for start in range(0, columns, step):
            piece = slice(start, start + step)
            part = X[:, piece]
            if not is_plain:
                part = (part - self.mean[piece]) * self.scale[piece]
            gram += part @ part.T
        return gram

    def _sparse_row_gram(self, X: Sparse) -> Floats:
        gram = sparse_gram(X.T, self.scale**2)
        if self._shifts:  # Centring subtracts half[i] + half[j] from entry (i, j).
            weighted = self.mean * self.scale**2
            half = X @ weighted - self.mean @ weighted / 2
            gram -= half
            gram -= half[:, None]
        return gram


def rescale(gram: Floats, factors: Floats) -> Floats:
    """Overwrites `gram` with diag(factors) · gram · diag(factors), and returns it."""
    if (factors != 1).any():
        gram *= factors
        gram *= factors[:, None]
    return gram


def reciprocal_root(squares: Floats) -> Floats:
    """1/√x, and 0 for a column that holds nothing."""
    numerators = np.where(squares > 0, 1.0, 0.0)
    return numerators / np.sqrt(np.maximum(squares, _SMALLEST_DOUBLE))


def stacked_triangle(matrices: Sequence[Floats]) -> Floats:
    """R of the QR factors of these matrices, stacked one below the other."""
    return np.asarray(np.linalg.qr(np.vstack(matrices), mode="r"))


def shifted(X: Matrix, offset: Floats) -> Matrix:
    """X − offset. A sparse matrix fills in only the columns that move."""
    moving = np.flatnonzero(offset)
    if not moving.size:
        return X
    if isinstance(X, np.ndarray):
        return X - offset
    rows = X.shape[0]
    values = np.tile(offset[moving], rows)
    columns = np.tile(moving, rows)
    starts = np.arange(rows + 1) * len(moving)
    return compressed(X - sparse.csr_array((values, columns, starts), shape=X.shape), "data.X")


def extremes(X: Matrix) -> tuple[Floats, Floats]:
    """Each column's least and greatest value."""
    if isinstance(X, np.ndarray):
        return X.min(axis=0), X.max(axis=0)
    return X.min(axis=0).toarray().ravel(), X.max(axis=0).toarray().ravel()


def without_offsets(X: Matrix) -> tuple[Matrix, Floats]:
    """Subtract offsets that dwarf most of a column's spread, whatever a few of its rows hold.

    Returns the matrix, copied only if it had such a column, and what was subtracted.
    """
    height, width = X.shape
    sample = X[:: max(1, height // _SAMPLED_ROWS)]
    columns = np.arange(width)
    if not isinstance(sample, np.ndarray):
        # A column that is mostly zero has a median of zero, and so no offset.
        counts = np.bincount(sparse.csr_array(sample).indices, minlength=width)
        columns = np.flatnonzero(2 * counts > sample.shape[0])
        sample = sample[:, columns].toarray() if columns.size else np.zeros((1, 0))

    # To save sorting, only the columns whose mean exceeds their standard deviation are examined.
    squares = np.einsum("ij,ij->j", sample, sample)
    is_suspect = 2 * sample.sum(axis=0) ** 2 > len(sample) * squares
    offset = np.zeros(width)
    if is_suspect.any():
        offset[columns[is_suspect]] = _far_medians(sample[:, is_suspect])
    return shifted(X, offset), offset


def _far_medians(sample: Floats) -> Floats:
    """Each column's median if that is far from zero beside the column's spread, and else zero."""
    ordered = np.sort(sample, axis=0)
    medians = ordered[len(ordered) // 2]
    distances = np.sort(np.abs(ordered - medians), axis=0)
    # The spread is the median of the distances that are not zero. If zeros counted, a column of 0s
    # and 1s could have no spread, and would seem to have an offset.
    ties = (distances == 0).sum(axis=0)
    middle_ranks = (len(ordered) - 1 + ties) // 2
    spreads = distances[middle_ranks, np.arange(len(medians))]
    return np.where(medians**2 > _FAR * spreads**2, medians, 0.0)
