"""Passes over a dense or sparse matrix that NumPy and SciPy would make with copies."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.linalg.kernels import In, In2, Ints, Out2, Places, Single2, kernel, sparse_parts
from solvers.linalg.threads import in_pieces
from solvers.types import Floats, Indices, Matrix, Sparse

# These values are judgements.
_CHUNK = 1 << 20
"""The entries in a temporary copy of some rows."""
_FEWEST_ROWS_AT_ONCE = 2000
"""A copy has at least this many rows, so that each product of matrices is worth its call."""
_LEAST_SINGLE = 1e-18
"""Its square is near the smallest normal number in single precision, which is 1.2e-38."""


def moments(X: Matrix, weights: Floats) -> Floats:
    """The weighted column sums of X, and of its squares."""
    if not isinstance(X, np.ndarray):
        return _sparse_moments(*sparse_parts(X), X.format == "csr", weights, X.shape[1])
    work_per_row = X.shape[1] // 8 + 1  # The loop vectorises, so eight entries count as one.
    parts = in_pieces(lambda s: _dense_moments(X[s], weights[s]), len(X), work_per_row)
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
    starts, indices, values = sparse_parts(X.tocsr())
    rows, width = X.shape

    def part(s: slice) -> Floats:
        return _sparse_gram(starts[s.start : s.stop + 1], indices, values, weights[s], width)

    # Each piece makes a Gram matrix of its own. So the rows are cut only if they hold much more
    # than that, and then into some sixteen pieces or more. These numbers are judgements.
    if values.size < max(8 * width**2, 10**5):
        return part(slice(0, rows))
    return np.asarray(sum(in_pieces(part, rows, 2**19 // rows + 1)))


def dense_gram(X: Floats, mean: Floats, scale: Floats, root: Floats, single: bool) -> Floats:
    """The Gram matrix of diag(root) · (X − mean) · diag(scale), which is formed in pieces."""
    height, width = X.shape
    step = min(max(_CHUNK // width, _FEWEST_ROWS_AT_ONCE), height)
    gram = np.zeros((width, width))
    buffer: Any = np.empty((step, width), np.float32 if single else np.float64)
    fill = _fill_single if single else _fill
    for start in range(0, height, step):
        rows = X[start : start + step]
        part = buffer[: len(rows)]
        fill(rows, mean, scale, root[start : start + step], part)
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
            out[i, j] = entry if abs(entry) > _LEAST_SINGLE else 0.0


@kernel
def _kept_entries(
    starts: Ints, indices: Ints, values: In, places: Places
) -> tuple[Floats, NDArray[np.int32], NDArray[np.int32]]:
    """The CSR arrays of a matrix with column j moved to places[j], or dropped if that is −1."""
    kept = np.empty(values.size + 1)
    columns = np.empty(values.size + 1, np.int32)
    ends = np.zeros(starts.size, np.int32)
    count = np.uintp(0)
    for i in range(starts.size - 1):
        for k in range(starts[i], starts[i + 1]):
            # Every entry is written, and the next overwrites one that is dropped. A branch here
            # would be unpredictable.
            kept[count] = values[k]
            columns[count] = places[indices[k]]
            count += np.uintp(places[indices[k]] >= 0)
        ends[i + 1] = count
    return kept[:count], columns[:count], ends


@kernel
def _sparse_gram(starts: Ints, indices: Ints, values: In, weights: In, width: int) -> Floats:
    gram = np.zeros((width, width))
    for i in range(weights.size):
        for a in range(starts[i], starts[i + 1]):
            j = indices[a]
            factor = weights[i] * values[a]
            for b in range(np.uint32(a), starts[i + 1]):
                gram[j, indices[b]] += factor * values[b]
    # Each pair of entries was added on one side of the diagonal only.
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
