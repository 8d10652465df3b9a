"""The symbolic factorisation, which says where the entries of a sparse LDLᵀ factor go.

Neighbouring columns with about the same rows make a *panel*, or relaxed supernode. It is stored as
a dense block, column after column, so that BLAS can work on it.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import Places, inlined, kernel
from solvers.linalg.ordering import minimum_degree
from solvers.types import Indices

# These values are judgements.
WIDEST = 64
"""The most columns in a panel."""
_MOST_PADDING = 1.15
_FREE_ZEROS = 4
"""A panel may store that many times the entries that it needs, and this many more."""


class Panels(NamedTuple):
    """Rows and columns are numbered in the order of elimination."""

    order: Places
    first: Places
    """Each panel's first column, and then the number of columns."""
    owner: Places
    """Each column's panel."""
    starts: Places
    rows: Places
    """A panel's rows are rows[starts[p] : starts[p + 1]], and begin with its own columns."""
    offsets: Places
    """Where each panel's values begin."""
    slots: Places
    """Where each of the matrix's entries goes among those values."""


@kernel
def lay_out(
    n: int, left: Places, right: Places, waiting: Places, early: Places, most: int
) -> Panels:
    """Lays out the factor of a symmetric matrix with entries at (left, right).

    Those are off the diagonal, and each is given once. `waiting` and `early` are as for
    `minimum_degree`. A factor of more than `most` values is only measured, and gets no `rows` or
    `slots`.
    """
    starts, neighbours = _grouped(n, np.concatenate((left, right)), np.concatenate((right, left)))
    order = minimum_degree(starts, neighbours, waiting, early)
    order = order[_postorder(_tree(order, starts, neighbours))]
    parent = _tree(order, starts, neighbours)

    # In that order, each entry lies in row `high` and column `low` of the lower triangle.
    place = _inverse(order)
    low = np.minimum(place[left], place[right])
    high = np.maximum(place[left], place[right])
    below = _column_counts(parent, *_grouped(n, low, high))
    first, owner = _cut(parent, below)

    count = first.size - 1
    row_starts = np.zeros(count + 1, np.intp)
    offsets = np.zeros(count + 1, np.intp)
    for p in range(count):
        width = first[p + 1] - first[p]
        height = width + below[first[p + 1] - 1]
        row_starts[p + 1] = row_starts[p] + height
        offsets[p + 1] = offsets[p] + width * height
    if offsets[-1] > most:
        return Panels(order, first, owner, row_starts, low[:0], offsets, low[:0])

    # Row i is added to its own panel, and to those on the tree's paths from its entries up to it.
    rows = np.empty(row_starts[-1], np.intp)
    ends = row_starts.copy()
    last_row = np.full(n, -1)
    slots = np.empty_like(low)
    entry_starts, entries = _grouped(n, high, np.arange(low.size))
    for i in range(n):
        p = owner[i]
        last_row[p] = i
        rows[ends[p]] = i
        ends[p] += 1
        for k in range(entry_starts[i], entry_starts[i + 1]):
            j = low[entries[k]]
            p = owner[j]
            while last_row[p] != i:
                last_row[p] = i
                rows[ends[p]] = i
                ends[p] += 1
                p = owner[parent[first[p + 1] - 1]]
            # The entry goes in column j of its panel, in the row that was added last.
            p = owner[j]
            column = offsets[p] + (j - first[p]) * (row_starts[p + 1] - row_starts[p])
            slots[entries[k]] = column + ends[p] - 1 - row_starts[p]
    return Panels(order, first, owner, row_starts, rows, offsets, slots)


@inlined
def _column_counts(parent: Indices, starts: Indices, rows: Indices) -> Indices:
    """Each column's entries below the diagonal, without listing them (Gilbert, Ng and Peyton).

    Row i of the factor has the columns on the tree's paths from its entries up to i. A path adds
    1 where it starts, and −1 where it joins the one before or ends, so a count is a subtree's sum.
    """
    n = parent.size
    counts = np.zeros(n + 1, np.intp)
    last = np.full(n, -1)  # It has the column of each row's latest entry.
    joined = np.arange(n + 1)  # This union–find forest gives the node at which two paths meet.
    for j in range(n):
        for i in rows[starts[j] : starts[j + 1]]:
            meeting = last[i] if last[i] >= 0 else i
            while joined[meeting] != meeting:
                joined[meeting] = joined[joined[meeting]]
                meeting = joined[meeting]
            counts[j] += 1
            counts[meeting] -= 1
            last[i] = j
        counts[parent[j]] += counts[j]
        joined[j] = parent[j]
    return counts[:n]


@inlined
def _cut(parent: Indices, below: Indices) -> tuple[Indices, Indices]:
    """Cuts the columns into panels, and returns the `first` and the `owner` of `Panels`.

    A column joins the panel of its child just before it, unless that would store too many zeros.
    """
    first = np.empty(parent.size + 1, np.intp)
    owner = np.empty_like(parent)
    count = needed = 0
    for j in range(parent.size):
        joins = j > 0 and parent[j - 1] == j
        if joins:
            width = j + 1 - first[count - 1]
            stored = width * below[j] + width * (width - 1) // 2
            joins = width <= WIDEST and stored <= _MOST_PADDING * (needed + below[j]) + _FREE_ZEROS
        if not joins:
            first[count] = j
            count += 1
            needed = 0
        owner[j] = count - 1
        needed += below[j]
    first[count] = parent.size
    return first[: count + 1], owner


@inlined
def _grouped(n: int, keys: Indices, values: Indices) -> tuple[Indices, Indices]:
    """A counting sort by keys below n. It returns where each key's values start, and the values."""
    starts = np.zeros(n + 2, np.intp)
    found = np.empty_like(values)
    for key in keys:
        starts[key + 2] += 1
    for i in range(n):
        starts[i + 2] += starts[i + 1]
    for k in range(keys.size):
        found[starts[keys[k] + 1]] = values[k]
        starts[keys[k] + 1] += 1
    return starts[:-1], found


@inlined
def _inverse(order: Indices) -> Indices:
    place = np.empty_like(order)
    for k in range(order.size):
        place[order[k]] = k
    return place


@inlined
def _tree(order: Indices, starts: Indices, neighbours: Indices) -> Indices:
    """The elimination tree: each column's first row below the factor's diagonal, or else n."""
    n = order.size
    place = _inverse(order)
    parent, shortcut = np.full(n, n), np.full(n, n)
    for i in range(n):
        for k in range(starts[order[i]], starts[order[i] + 1]):
            j = place[neighbours[k]]
            while j < i:
                onward = shortcut[j]
                shortcut[j] = i
                if onward == n:
                    parent[j] = i
                j = onward
    return parent


@inlined
def _postorder(parent: Indices) -> Indices:
    """An order of the tree's nodes in which each subtree is a run that ends with its root."""
    n = parent.size
    sizes = np.ones(n + 1, np.intp)
    ends = np.full(n + 1, n)
    order = np.empty_like(parent)
    for j in range(n):
        sizes[parent[j]] += sizes[j]
    for j in range(n - 1, -1, -1):
        ends[j] = ends[parent[j]] - 1
        ends[parent[j]] -= sizes[j]
        order[ends[j]] = j
    return order
