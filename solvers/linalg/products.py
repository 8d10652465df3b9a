"""Passes over a dense or sparse matrix that NumPy and SciPy would make with copies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.linalg.kernels import In, In2, Ints, Out2, Places, Single2, kernel, sparse_parts
from solvers.linalg.threads import in_pieces
from solvers.types import Floats, Indices, Matrix, Sparse

_CHUNK = 1 << 20
"""Entries in a temporary copy of some rows."""


def moments(X: Matrix, weights: Floats) -> Floats:
    """The weighted column sums of X, and of its squares."""
    if not isinstance(X, np.ndarray):
        return _sparse_moments(*sparse_parts(X), X.format == "csr", weights, X.shape[1])
    parts = in_pieces(lambda s: _dense_moments(X[s], weights[s]), len(X), X.shape[1] // 8 + 1)
    return parts[0] if len(parts) == 1 else np.asarray(np.sum(parts, axis=0))


def take_columns(X: Matrix, kept: Indices) -> Matrix:
    """`kept` must not repeat a column."""
    if isinstance(X, np.ndarray):
        return X.take(kept, axis=1)
    if X.format == "csc":
        return X[:, kept]
    places = np.full(X.shape[1], -1)
    places[kept] = np.arange(len(kept))
    return sparse.csr_array(_kept_entries(*sparse_parts(X), places), (X.shape[0], len(kept)))


def sparse_gram(X: Sparse, weights: Floats) -> Floats:
    """Xᵀ diag(weights) X."""
    (starts, indices, values), (rows, width) = sparse_parts(X.tocsr()), X.shape

    def part(s: slice) -> Floats:
        return _sparse_gram(starts[s.start : s.stop + 1], indices, values, weights[s], width)

    if values.size < max(8 * width**2, 10**5):  # each piece has a matrix of its own
        return part(slice(0, rows))
    return np.asarray(sum(in_pieces(part, rows, 2**19 // rows + 1)))


def dense_gram(X: Floats, mean: Floats, scale: Floats, root: Floats, single: bool) -> Floats:
    """Of diag(root) · (X − mean) · diag(scale), which is formed a piece at a time."""
    step, gram = min(max(_CHUNK // X.shape[1], 2000), len(X)), np.zeros((X.shape[1],) * 2)
    buffer: Any = np.empty((step, X.shape[1]), np.float32 if single else np.float64)
    for start in range(0, len(X), step):
        rows = X[start : start + step]
        part = buffer[: len(rows)]
        (_fill_single if single else _fill)(rows, mean, scale, root[start : start + step], part)
        gram += part.T @ part
    return gram


@kernel
def _fill(X: In2, mean: In, scale: In, root: In, out: Out2) -> None:
    for i in range(root.size):
        for j in range(mean.size):
            out[i, j] = (X[i, j] - mean[j]) * scale[j] * root[i]


@kernel
def _fill_single(X: In2, mean: In, scale: In, root: In, out: Single2) -> None:
    """Tiny entries become zero, as products that underflow are slow."""
    for i in range(root.size):
        for j in range(mean.size):
            entry = (X[i, j] - mean[j]) * scale[j] * root[i]
            out[i, j] = entry if abs(entry) > 1e-18 else 0.0


@kernel
def _kept_entries(
    starts: Ints, indices: Ints, values: In, places: Places
) -> tuple[Floats, NDArray[np.int32], NDArray[np.int32]]:
    kept, columns = np.empty(values.size + 1), np.empty(values.size + 1, np.int32)
    ends, count = np.zeros(starts.size, np.int32), np.uintp(0)
    for i in range(starts.size - 1):
        for k in range(starts[i], starts[i + 1]):
            kept[count], columns[count] = values[k], places[indices[k]]
            count += np.uintp(places[indices[k]] >= 0)
        ends[i + 1] = count
    return kept[:count], columns[:count], ends


@kernel
def _sparse_gram(starts: Ints, indices: Ints, values: In, weights: In, width: int) -> Floats:
    gram = np.zeros((width, width))
    for i in range(weights.size):
        for a in range(starts[i], starts[i + 1]):
            j, factor = indices[a], weights[i] * values[a]
            for b in range(np.uint32(a), starts[i + 1]):
                gram[j, indices[b]] += factor * values[b]
    for row in range(width):
        for column in range(row):
            gram[row, column] = gram[column, row] = gram[row, column] + gram[column, row]
    return gram


@kernel
def _dense_moments(X: In2, weights: In) -> Floats:
    moments = np.zeros((2, X.shape[1]))
    sums, squares = moments[0], moments[1]
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            sums[j] += weights[i] * X[i, j]
            squares[j] += weights[i] * X[i, j] ** 2
    return moments


@kernel
def _sparse_moments(
    starts: Ints, indices: Ints, values: In, by_row: bool, weights: In, width: int
) -> Floats:
    moments = np.zeros((2, width))
    for major in range(starts.size - 1):
        for k in range(starts[major], starts[major + 1]):
            row, column = (major, int(indices[k])) if by_row else (int(indices[k]), major)
            moments[0, column] += weights[row] * values[k]
            moments[1, column] += weights[row] * values[k] ** 2
    return moments
