"""Matrix products in twice the working precision, so that no offset or cancellation spoils them.

Each sum is kept as a float and the rounding error that it has gathered (Ogita, Rump and Oishi's
Dot2). A result is right to one rounding, unless its terms cancel by some thirty digits.
"""

from dataclasses import dataclass

import numpy as np

from solvers.linalg.kernels import In, In2, Ints, Out2, exact_kernel, fma, sparse_parts
from solvers.linalg.threads import in_pieces
from solvers.types import Floats, Matrix

_LANES = 32
"""A long row is added up in this many independent sums, which the processor can update together.
The count is a judgement."""


@dataclass(frozen=True)
class Sum:
    """The number high + low."""

    high: Floats
    low: Floats

    @property
    def value(self) -> Floats:
        return self.high + self.low

    def __add__(self, other: "Sum") -> "Sum":
        high, error = two_sum(self.high, other.high)
        return Sum(high, error + self.low + other.low)


def two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded sum, and what rounding took from it."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def times(X: Matrix, W: Floats, plus: Floats | float = 0.0, minus: Floats | float = 0.0) -> Sum:
    """XW + plus − minus, for a vector or a matrix W."""
    shape = X.shape[0], *W.shape[1:]
    if np.ndim(minus) or minus:
        start = Sum(*two_sum(np.full(shape, plus, float), np.negative(minus)))
    else:
        start = Sum(np.full(shape, plus, float), np.zeros(shape))
    return _product(X, W, False, start)


def transpose_times(X: Matrix, R: Floats) -> Sum:
    shape = X.shape[1], *R.shape[1:]
    return _product(X, R, True, Sum(np.zeros(shape), np.zeros(shape)))


def column_sums(R: Floats) -> Floats:
    """The sum of each column of a matrix, or the sum of a vector."""
    rows = np.ascontiguousarray(R.reshape(len(R), -1).T)
    return times(rows, np.ones(len(R))).value.reshape(R.shape[1:])


def _product(X: Matrix, V: Floats, transposed: bool, start: Sum) -> Sum:
    """`start` + XV, or XᵀV if `transposed`, for which `start` must be zero. It may overwrite that.

    X is read in the order in which it is stored. If each stored line gives one entry of the result,
    its terms are *gathered*. Otherwise they are *scattered* over all the entries.
    """
    V = V if V.ndim == 2 else V[:, None]
    length = X.shape[1] if transposed else X.shape[0]
    count = V.shape[1]
    by_rows = isinstance(X, np.ndarray) or X.format == "csr"
    if by_rows != transposed:
        high, low = start.high.reshape(length, count), start.low.reshape(length, count)
        V = np.ascontiguousarray(V.T)
        if isinstance(X, np.ndarray):
            in_pieces(lambda s: _gather_dense(X[s], V, high[s], low[s]), length, _work(X, count))
        else:
            _gather_sparse(*sparse_parts(X), V, high, low)
        return start

    def scatter(rows: slice) -> Sum:
        high, low = np.zeros((2, count, length))
        if isinstance(X, np.ndarray):
            _scatter_dense(X[rows], np.ascontiguousarray(V[rows]), high, low)
        else:
            _scatter_sparse(*sparse_parts(X), np.ascontiguousarray(V), high, low)
        return Sum(high.T.reshape(start.high.shape), low.T.reshape(start.high.shape))

    if isinstance(X, np.ndarray):
        # Each piece makes a whole result of its own, so these pieces are longer than usual.
        first, *others = in_pieces(scatter, len(X), max(_work(X, 1) // 4, 1))
    else:
        first, others = scatter(slice(None)), []
    if not transposed:
        others.append(start)
    return sum(others, first)


def _work(X: Floats, count: int) -> int:
    """What a row costs, for `in_pieces`. As a judgement, eight products count as one entry."""
    return int(X.shape[1]) * count // 8 + 1


@exact_kernel
def add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """high + low + ab, again in two parts."""
    product = a * b
    total = high + product
    part = total - high
    product_error = fma(a, b, -product)
    sum_error = (high - (total - part)) + (product - part)
    return total, low + (product_error + sum_error)


@exact_kernel
def _gather_dense(X: In2, V: In2, high: Out2, low: Out2) -> None:
    width = X.shape[1]
    # The first `whole` entries of a row are summed in lanes, and the rest one by one.
    whole = width - width % _LANES if width >= 2 * _LANES else 0
    highs, lows = np.zeros(_LANES), np.zeros(_LANES)
    for i in range(X.shape[0]):
        for k in range(V.shape[0]):
            row, v = X[i], V[k]
            total, error = high[i, k], low[i, k]
            for start in range(0, whole, _LANES):
                a, b = row[start : start + _LANES], v[start : start + _LANES]
                for j in range(a.size):
                    highs[j], lows[j] = add_product(highs[j], lows[j], a[j], b[j])
            if whole:
                for j in range(_LANES):
                    total, error = add_product(total, error + lows[j], highs[j], 1.0)
                    highs[j] = lows[j] = 0.0
            for j in range(whole, width):
                total, error = add_product(total, error, row[j], v[j])
            high[i, k], low[i, k] = total, error


@exact_kernel
def _scatter_dense(X: In2, V: In2, high: Out2, low: Out2) -> None:
    for i in range(X.shape[0]):
        for k in range(V.shape[1]):
            row = X[i]
            highs, lows = high[k], low[k]
            factor = V[i, k]
            if factor:
                for j in range(row.size):
                    highs[j], lows[j] = add_product(highs[j], lows[j], row[j], factor)


@exact_kernel
def _gather_sparse(starts: Ints, indices: Ints, values: In, V: In2, high: Out2, low: Out2) -> None:
    for k in range(V.shape[0]):
        for i in range(starts.size - 1):
            total, error = high[i, k], low[i, k]
            for at in range(starts[i], starts[i + 1]):
                total, error = add_product(total, error, values[at], V[k, indices[at]])
            high[i, k], low[i, k] = total, error


@exact_kernel
def _scatter_sparse(starts: Ints, indices: Ints, values: In, V: In2, high: Out2, low: Out2) -> None:
    for k in range(V.shape[1]):
        for i in range(starts.size - 1):
            if V[i, k]:
                for at in range(starts[i], starts[i + 1]):
                    j = indices[at]
                    high[k, j], low[k, j] = add_product(high[k, j], low[k, j], values[at], V[i, k])
