"""Consecutive runs of a vector's entries, and symmetric matrices packed into such runs."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from solvers.linalg.kernels import In, Places, kernel
from solvers.types import Floats, Indices


class Groups:
    def __init__(self, sizes: Sequence[int] | Indices) -> None:
        self.sizes = np.array(sizes, dtype=np.intp)
        self.heads = np.cumsum(self.sizes) - self.sizes
        """Where each group begins."""

    def sums(self, x: Floats) -> Floats:
        return np.add.reduceat(x, self.heads)

    def peaks(self, x: Floats) -> Floats:
        return np.maximum.reduceat(x, self.heads)

    def spread(self, each: Floats) -> Floats:
        return np.repeat(each, self.sizes)

    def tied(self, x: Floats) -> Floats:
        """A copy in which each entry is the largest of its group, or NaN if the group has one."""
        return _tied(self.sizes, x)

    def norms(self, x: Floats) -> Floats:
        return np.sqrt(self.sums(x * x))

    def tails(self, x: Floats) -> Floats:
        """A copy with each group's first entry set to zero."""
        return self.headed(np.zeros(len(self.heads)), x)

    def headed(self, heads: Floats, x: Floats) -> Floats:
        """A copy with each group's first entry replaced by its entry of `heads`."""
        x = x.copy()
        x[self.heads] = heads
        return x


@kernel
def _tied(sizes: Places, x: In) -> Floats:
    out = np.empty(x.size)
    head = 0
    for size in sizes:
        most = x[head]
        for i in range(head + 1, head + size):
            most = x[i] if x[i] > most or np.isnan(x[i]) else most
        for i in range(head, head + size):
            out[i] = most
        head += size
    return out


@cache
def triangle(order: int) -> tuple[Indices, Indices, Floats]:
    """The places of an upper triangle by columns, and the factors that keep its inner products."""
    columns, rows = map(np.ascontiguousarray, np.tril_indices(order))
    return rows, columns, np.where(rows == columns, 1.0, 2**0.5)


def matrices(packed: Floats, order: int) -> Floats:
    """Unpacks triangles that lie end to end into a stack of symmetric matrices."""
    rows, columns, factors = triangle(order)
    values = packed.reshape(-1, len(rows)) / factors
    full = np.empty((len(values), order, order))
    full[:, rows, columns] = full[:, columns, rows] = values
    return full


def triangles(full: Floats) -> Floats:
    """Packs the symmetric parts of a stack of matrices into triangles, end to end."""
    rows, columns, factors = triangle(full.shape[-1])
    return np.asarray((full[:, rows, columns] + full[:, columns, rows]) * (factors / 2)).ravel()
