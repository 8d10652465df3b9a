"""A feature matrix that is centred, weighted and scaled without being copied or densified."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import compressed
from solvers.kernels import In, In2, Ints, in_pieces, kernel, sparse_parts
from solvers.types import Floats, Indices, Matrix, Sparse

_CHUNK = 1 << 20
"""Entries in a temporary copy of some rows."""


@dataclass(frozen=True)
class Design:
    """diag(root) · (X − mean) · diag(scale). A `root` of None is all ones."""

    X: Matrix
    mean: Floats
    scale: Floats
    root: Floats | None = None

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
    def sums(self) -> Floats:
        """The weighted column sums of X."""
        return np.asarray(self._transposed @ self.weights)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.X.T

    def centred(self) -> "Design":
        """With weighted column means of zero, which is how an intercept is eliminated."""
        return self._with(mean=self.sums / self.weights.sum())

    def scaled(self, factors: Floats) -> "Design":
        return self._with(scale=self.scale * factors)

    def _with(self, **changes: Any) -> "Design":
        other = replace(self, **changes)
        kept = self.__dict__.keys() & {"weights", "sums", "_transposed"}
        other.__dict__.update({name: self.__dict__[name] for name in kept})
        return other

    def weighted(self, weights: Floats) -> "Design":
        return replace(self, root=np.sqrt(weights))

    def rows(self, kept: Indices) -> "Design":
        return replace(self, X=self.X[kept], root=None if self.root is None else self.root[kept])

    def columns(self, kept: Indices) -> "Design":
        X = self.X.take(kept, axis=1) if isinstance(self.X, np.ndarray) else self.X[:, kept]
        return Design(X, self.mean[kept], self.scale[kept], self.root)

    def times(self, w: Floats) -> Floats:
        w = (w.T * self.scale).T
        product = np.asarray(self.X @ w)
        product -= np.einsum("i,i...", self.mean, w)
        return product if self.root is None else (product.T * self.root).T

    def transpose_times(self, r: Floats) -> Floats:
        if self.root is not None:
            r = (r.T * self.root).T
        product = r.T @ self.X if self.dense else (self._transposed @ r).T
        return np.asarray((product - np.multiply.outer(r.sum(axis=0), self.mean)) * self.scale).T

    def squares(self) -> Floats:
        """The squared column norms."""
        X, weights = self.X, self.weights
        if isinstance(X, np.ndarray):
            parts = in_pieces(
                lambda s: _dense_squares(X[s], weights[s]), len(X), X.shape[1] // 8 + 1
            )
            raw = np.sum(parts, axis=0)
        else:
            by_row = X.format == "csr"
            raw = _sparse_squares(*sparse_parts(X), by_row, weights, X.shape[1])
        return self._centre_squares(raw) * self.scale**2

    def _centre_squares(self, raw: Floats) -> Floats:
        if not self.mean.any():
            return raw
        squares = raw - self.mean * (2 * self.sums - self.weights.sum() * self.mean)
        return np.where(squares > 1e-13 * raw, squares, 0.0)  # the rest is rounding error

    def gram(self, single: bool = False) -> Floats:
        """The columns' inner products; in `single` precision if they only guide a search."""
        X, root = self.X, self.root
        if not isinstance(X, np.ndarray):
            weighted = X if root is None else sparse.diags_array(root) @ X
            gram = np.ascontiguousarray((weighted.T @ weighted).toarray())
        elif single:
            return self._explicit_gram(X, np.float32)
        elif root is None:
            gram = X.T @ X
        else:
            return self._explicit_gram(X, np.float64)
        if self.mean.any():
            alive = self._centre_squares(gram.diagonal()) > 0
            half = self.sums - self.weights.sum() / 2 * self.mean
            gram -= np.stack([self.mean, half], axis=1) @ np.stack([half, self.mean])
            gram[~alive] = gram[:, ~alive] = 0
        return rescale(gram, self.scale)

    def _explicit_gram(self, X: Floats, kind: type[np.floating[Any]]) -> Floats:
        gram = np.zeros((X.shape[1],) * 2)
        step = max(_CHUNK // X.shape[1], 2000)
        root = np.sqrt(self.weights)
        for start in range(0, len(X), step):
            part = X[start : start + step] - self.mean
            part *= self.scale
            part *= root[start : start + step, None]
            rounded = part.astype(kind, copy=False)
            gram += rounded.T @ rounded
        return gram

    def row_gram(self) -> Floats:
        """The rows' inner products."""
        X = self.X
        if isinstance(X, np.ndarray):
            gram = np.zeros((len(X),) * 2)
            step = max(_CHUNK // len(X), 2000)
            for start in range(0, X.shape[1], step):
                piece = slice(start, start + step)
                part = (X[:, piece] - self.mean[piece]) * self.scale[piece]
                gram += part @ part.T
        else:
            scaled, mean = X @ sparse.diags_array(self.scale), self.mean * self.scale
            gram = np.ascontiguousarray((scaled @ scaled.T).toarray())
            half = scaled @ mean - mean @ mean / 2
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
    return np.divide(1, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)


def without_offsets(X: Matrix) -> tuple[Matrix, Floats]:
    """Subtract offsets that dwarf a column's spread, which implicit centring would round away.

    Returns the matrix, copied only if it had such a column, and what was subtracted.
    """
    rows = X.shape[0]
    if not isinstance(X, np.ndarray):
        return _sparse_without_offsets(X)
    sample = X[:: max(1, rows // 128)]
    offset = np.where(np.abs(sample[0]) > 100 * np.ptp(sample, axis=0), sample[0], 0.0)
    return (X - offset if offset.any() else X), offset


def _sparse_without_offsets(X: Sparse) -> tuple[Matrix, Floats]:
    offset = np.zeros(X.shape[1])
    by_row = X.format == "csr"
    counts = np.bincount(X.indices, minlength=X.shape[1]) if by_row else np.diff(X.indptr)
    full = np.flatnonzero(counts == X.shape[0])  # a single zero keeps the spread large enough
    if full.size:
        offset[full] = without_offsets(X[:, full].toarray())[1]
    if not offset.any():
        return X, offset
    shifted = sparse.csr_array(X, copy=True)
    shifted.data -= offset[shifted.indices]
    return compressed(shifted, "data.X"), offset


@kernel
def _dense_squares(X: In2, weights: In) -> Floats:
    squares = np.zeros(X.shape[1])
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            squares[j] += weights[i] * X[i, j] ** 2
    return squares


@kernel
def _sparse_squares(
    starts: Ints, indices: Ints, values: In, by_row: bool, weights: In, width: int
) -> Floats:
    squares = np.zeros(width)
    for major in range(starts.size - 1):
        for k in range(starts[major], starts[major + 1]):
            if by_row:
                squares[indices[k]] += weights[major] * values[k] ** 2
            else:
                squares[major] += weights[indices[k]] * values[k] ** 2
    return squares
