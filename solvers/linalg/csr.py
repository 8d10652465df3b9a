"""A sparse matrix that kernels take whole. One of SciPy's takes longer to make than a small
program takes to solve."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from solvers.linalg.kernels import In, Out, OutInts, exact_kernel, kernel, sparse_parts
from solvers.linalg.threads import in_pieces
from solvers.types import Floats, Indices, Matrix

R = TypeVar("R")


class Csr(NamedTuple):
    starts: OutInts
    columns: OutInts
    values: Out
    width: int

    @classmethod
    def of(cls, matrix: Matrix) -> "Csr":
        """A copy without zeros."""
        height, width = matrix.shape
        if isinstance(matrix, np.ndarray):
            flat = matrix.ravel()
            places = (flat != 0).nonzero()[0]
            starts = places.searchsorted(np.arange(0, (height + 1) * width, width))
            columns = places.astype(np.uint32) % np.uint32(width)
            return cls(starts.astype(np.uint32), columns, flat[places], width)
        rows = matrix.tocsr()
        if not rows.data.all():
            rows = rows.copy()
            rows.eliminate_zeros()
        values = rows.data.copy() if rows is matrix else rows.data
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), values, width)

    @classmethod
    def zero(cls, height: int, width: int) -> "Csr":
        return cls(np.zeros(height + 1, np.uint32), np.zeros(0, np.uint32), np.zeros(0), width)

    @classmethod
    def identity(cls, side: int) -> "Csr":
        places = np.arange(side + 1, dtype=np.uint32)
        return cls(places, places[:-1].copy(), np.ones(side), side)

    @classmethod
    def stacked(cls, blocks: Sequence["Csr"]) -> "Csr":
        """One below the other."""
        starts = np.cumsum(np.concatenate([[0], *(block.counts for block in blocks)]))
        columns = np.concatenate([block.columns for block in blocks])
        values = np.concatenate([block.values for block in blocks])
        return cls(starts.astype(np.uint32), columns, values, blocks[0].width)

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def counts(self) -> Indices:
        """How many entries each row has."""
        return np.subtract(self.starts[1:], self.starts[:-1], dtype=np.intp)

    @property
    def rows(self) -> Indices:
        """The row of each entry."""
        return np.arange(self.height).repeat(self.counts)

    @property
    def row_sums(self) -> Floats:
        """The sum of the absolute values in each row."""
        return np.bincount(self.rows, np.abs(self.values), self.height).astype(float)

    def times(self, x: Floats) -> Floats:
        return times(self, x)

    def transpose_times(self, y: Floats) -> Floats:
        return transpose_times(self, y)

    def only(self, rows: Indices) -> "Csr":
        """A copy of these rows."""
        return _parts(self.scipy()[rows])

    def transposed(self) -> "Csr":
        return _parts(self.scipy().T.tocsr())

    def scipy(self) -> sparse.csr_array:
        parts = self.values, self.columns.view(np.int32), self.starts.view(np.int32)
        return sparse.csr_array(parts, shape=(self.height, self.width))


def _parts(rows: sparse.csr_array) -> Csr:
    return Csr(*sparse_parts(rows), rows.shape[1])


def by_rows(work: Callable[[int, int], R], M: Csr) -> list[R]:
    """Calls `work(first, end)` on consecutive ranges of M's rows, on all cores if M is large."""
    # A row counts as about half of its mean number of entries, and at least 1. The half, which
    # makes the pieces longer, is a judgement. The divisor's 1 allows for a matrix with no rows.
    width = 1 + len(M.values) // (2 * M.height + 1)
    return in_pieces(lambda rows: work(rows.start, rows.stop), M.height, width)


def times_in_pieces(M: Csr, x: Floats) -> Floats:
    product = np.empty(M.height)
    by_rows(lambda first, end: times_into(M, x, first, product[first:end]), M)
    return product


@kernel
def times(M: Csr, x: In) -> Floats:
    product = np.empty(M.starts.size - 1)
    times_into(M, x, 0, product)
    return product


@exact_kernel
def times_into(M: Csr, x: In, first: int, product: Out) -> None:
    """Writes Mx to `product`, for as many rows from the `first` as it has room for."""
    ends = M.starts[first + 1 :]
    k = np.uintp(M.starts[first])
    for i in range(product.size):
        total = 0.0
        while k < ends[i]:
            total += M.values[k] * x[M.columns[k]]
            k += np.uintp(1)
        product[i] = total


@kernel
def transpose_times(M: Csr, y: In) -> Floats:
    product = np.zeros(M.width)
    for i in range(y.size):
        factor = y[i]
        if factor:
            for k in range(M.starts[i], M.starts[i + 1]):
                product[M.columns[k]] += M.values[k] * factor
    return product


@exact_kernel
def times_with_terms(M: Csr, x: In) -> tuple[Floats, Floats]:
    """Mx and |M||x|."""
    product, terms = np.empty(M.starts.size - 1), np.empty(M.starts.size - 1)
    for i in range(product.size):
        total = size = 0.0
        for k in range(M.starts[i], M.starts[i + 1]):
            term = M.values[k] * x[M.columns[k]]
            total += term
            size += abs(term)
        product[i], terms[i] = total, size
    return product, terms


@kernel
def transpose_times_with_terms(M: Csr, y: In) -> tuple[Floats, Floats]:
    """Mᵀy and |M|ᵀ|y|."""
    product, terms = np.zeros(M.width), np.zeros(M.width)
    for i in range(y.size):
        factor = y[i]
        if factor:
            for k in range(M.starts[i], M.starts[i + 1]):
                product[M.columns[k]] += M.values[k] * factor
                terms[M.columns[k]] += abs(M.values[k] * factor)
    return product, terms


@kernel
def diagonal(M: Csr) -> Floats:
    found = np.zeros(M.width)
    for i in range(found.size):
        for k in range(M.starts[i], M.starts[i + 1]):
            if M.columns[k] == i:
                found[i] = M.values[k]
    return found
