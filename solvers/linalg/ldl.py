"""Supernodal LDLᵀ without pivoting, for a sparse symmetric matrix whose pivots have known signs.

A quasi-definite matrix has this factorisation in any order (Vanderbei, 1995), so the order is
chosen for sparsity alone. Columns that follow each other in the elimination tree and share a
pattern form a supernode, here a dense panel, which updates its ancestors by products of matrices.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from solvers.errors import TooLarge
from solvers.linalg.kernels import In, Out, inlined, kernel
from solvers.linalg.panels import WIDEST, Panels, lay_out
from solvers.linalg.reuse import is_repeating, reused
from solvers.linalg.vectors import add_multiple, dot
from solvers.machine import memory_limit
from solvers.types import EPS, TINY, Floats, Indices

_COSTLY = 10**6
"""In a factor of more entries, sparsity counts for more than sound pivots. It is a judgement."""
_WEAK_SAVING = 0.9
_EARLY_SAVING = 0.5
"""The shares of the entries, and of the work, for which sound pivots are given up. They are
judgements. On the Netlib programs, taking the columns early costs 11% more work on average."""
_WORTH_ORDERING = 200
"""Operations of a factorisation for each entry of the matrix. From here, a second ordering costs
less than about a tenth of the twenty factorisations that follow."""
_LOST_PIVOT = 1e-15
"""A pivot below this share of the terms that were summed to make it is only their rounding error,
as for a row that depends on others."""
_RAISED_PIVOT = 1e-12
"""The share that it is then given. Without this, permutations of greenbea are not solved."""
_BYTES = 16
"""The memory that is allowed for each of a factor's values, so that it takes at most half."""

# Below these sizes, plain loops are used, as a call would cost more. They are judgements.
_FEWEST_BLAS_COLUMNS = 3
_LEAST_BLAS_BLOCK = 24
"""An update by BLAS changes at least that many columns, and its smaller factor has this size."""
_LEAST_DENSE_SOLVE = 100
"""A solve gathers a panel's part of x into a dense vector if the panel has this many values."""


def too_large(size: float) -> TooLarge:
    return TooLarge(
        "solver.linear_system",
        f"a factor of this program needs at least {_BYTES * size / 1e9:.3g} GB of memory, and a "
        f'job may have {memory_limit() / 1e9:.3g} GB. Use "auto" or "products"',
    )


class Factor(NamedTuple):
    """What kernels need to factor a matrix, and to solve with it."""

    panels: Panels
    signs: Out
    L: Out
    D: Out


class Ldl:
    def __init__(
        self,
        left: Indices,
        right: Indices,
        signs: Floats,
        weak: Indices | None = None,
        early: Indices | None = None,
    ) -> None:
        """The entries at (left, right) are those of one triangle, without the diagonal.

        A `weak` diagonal entry is too near zero to be a pivot until a neighbour has added to it.
        The `early` ones are best eliminated before all others. Both wishes give way if they would
        make a large factor much larger.
        """
        none = left[:0]
        weak = none if weak is None else weak
        early = none if early is None else early
        self._signs = signs
        self._most = memory_limit() // _BYTES
        is_kept = is_repeating()
        order = partial(_best_layout, len(signs), left, right, weak, early, self._most, is_kept)
        self._panels = reused("layout", (signs, left, right, weak, early, np.array(is_kept)), order)

    @property
    def size(self) -> int:
        """How many values the factor has."""
        return int(self._panels.offsets[-1])

    @property
    def flops(self) -> float:
        return _flops(self._panels)

    @property
    def fits(self) -> bool:
        return self.size <= self._most

    @cached_property
    def storage(self) -> Factor:
        if not self.fits:
            raise too_large(self.size)
        return Factor(self._panels, self._signs, np.empty(self.size), np.empty(len(self._signs)))

    def factor(self, entries: Floats, diagonal: Floats, raise_lost: bool = False) -> bool:
        """Factors the matrix, and returns whether each pivot had its sign. A wrong one is changed.

        With `raise_lost`, a pivot that was lost in rounding is raised well above that error. This
        holds the solution back along directions in which the matrix is nearly singular. A conic
        program that is barely infeasible has its proof along those, so it must go without.
        """
        return factor_in_place(self.storage, entries, diagonal, raise_lost)

    def solve(self, right: Floats) -> Floats:
        """A right side that is too short is padded with zeros."""
        return solve_with(self.storage, right)


def _best_layout(
    size: int,
    left: Indices,
    right: Indices,
    weak: Indices,
    early: Indices,
    most: int,
    is_kept: bool,
) -> Panels:
    """The layout that honours `weak` and `early`, unless one that does not is much cheaper.

    A layout that `is_kept` serves many solves, so a second ordering is then always worth its cost.
    """
    none = left[:0]
    panels = lay_out(size, left, right, weak, early, most)
    # If most unknowns are early, what is left is the smaller of the two possible systems.
    leaves_most = 0 < early.size < size / 2
    if leaves_most and (is_kept or _flops(panels) > _WORTH_ORDERING * (len(left) + size)):
        other = lay_out(size, left, right, weak, none, most)
        if _flops(other) < _EARLY_SAVING * _flops(panels):
            panels = other
            early = none
    if weak.size and not early.size and panels.offsets[-1] > _COSTLY:
        other = lay_out(size, left, right, none, none, most)
        if other.offsets[-1] < _WEAK_SAVING * panels.offsets[-1]:
            panels = other
    return panels


def _flops(panels: Panels) -> float:
    widths, heights = np.diff(panels.first), np.diff(panels.starts)
    return float(widths @ (heights - widths / 2) ** 2)


@kernel
def factor_in_place(storage: Factor, entries: In, diagonal: In, raise_lost: bool) -> bool:
    return _factor(
        storage.panels, entries, diagonal, storage.signs, raise_lost, storage.L, storage.D
    )


@kernel
def solve_with(storage: Factor, right: In) -> Floats:
    """Unpacking the record in `_solve` itself makes numba count references in its inner loops."""
    return _solve(storage.panels, storage.L, storage.D, right)


@kernel
def _factor(
    p: Panels, entries: In, diagonal: In, signs: In, raise_lost: bool, L: Out, D: Out
) -> bool:
    """A left-looking factorisation: each panel takes the earlier ones' updates, and is factored.

    Indices in the inner loops are made unsigned, which spares the test for a negative one.
    """
    count = p.first.size - 1
    rows = p.rows
    sound = True
    L[:] = 0
    terms = np.zeros(D.size)  # They stay zero unless lost pivots are to be raised.
    for k in range(entries.size):
        L[p.slots[k]] = entries[k]

    # A finished panel waits in the queue of the next panel that it updates. `queue` has the head of
    # each, `behind` has the links, and `cursor` has where a waiting panel's unused rows begin.
    queue = np.full(count, -1)
    behind = np.empty(count, np.intp)
    cursor = np.empty(count, np.intp)
    place = np.empty(D.size, np.uint32)  # It has each row's place within the current panel.
    tallest = 0
    for s in range(count):
        tallest = max(tallest, p.starts[s + 1] - p.starts[s])
    work = np.empty(WIDEST * (2 * tallest + WIDEST))

    for s in range(count):
        first, end = p.first[s], p.first[s + 1]
        height = p.starts[s + 1] - p.starts[s]
        for k in range(height):
            place[rows[p.starts[s] + k]] = k
        origin = p.offsets[s] - first * height  # Column j begins at origin + j·height.

        # Subtract the update of each panel in the queue. Its rows from `top` to `cut` are columns
        # of this panel, and those from `top` to `stop` are rows of this panel.
        earlier = queue[s]
        while earlier >= 0:
            top = cursor[earlier]
            stop = p.starts[earlier + 1]
            cut = top + 1
            while cut < stop and rows[cut] < end:
                cut += 1
            if p.first[earlier + 1] - p.first[earlier] == 1:  # One column needs no `work`.
                source = p.offsets[earlier] - p.starts[earlier]
                pivot = D[p.first[earlier]]
                for j in range(top, cut):
                    factor = pivot * L[source + j]
                    target = origin + rows[j] * height
                    for i in range(j, stop):
                        row = np.uintp(rows[np.uintp(i)])
                        L[np.uintp(target + place[row])] -= factor * L[np.uintp(source + i)]
            else:
                _products(p, L, D, earlier, top, cut, work)
                for j in range(top, cut):
                    source = (j - top) * (stop - top) - top
                    target = origin + rows[j] * height
                    for i in range(j, stop):
                        row = np.uintp(rows[np.uintp(i)])
                        L[np.uintp(target + place[row])] -= work[np.uintp(source + i)]
            following = behind[earlier]
            if cut < stop:
                later = p.owner[rows[cut]]
                cursor[earlier] = cut
                behind[earlier] = queue[later]
                queue[later] = earlier
            earlier = following

        # Factor the panel, a column at a time. Column j has `length` values from its diagonal
        # entry, which is at `own`.
        for j in range(first, end):
            own = origin + j * height + j - first
            length = height - (j - first)
            sign = signs[p.order[j]]
            stated = diagonal[p.order[j]]
            # Slices would cost more than the arithmetic, as most columns are short.
            for k in range(first, j):
                at = own - (j - k) * height
                factor = -D[k] * L[at]
                for i in range(length):
                    L[np.uintp(own + i)] += factor * L[np.uintp(at + i)]
            D[j] = pivot = stated + L[own]
            if not sign * pivot > 0:
                sound = False
            if not sign * pivot > _LOST_PIVOT * terms[j]:  # This is dynamic regularisation.
                D[j] = sign * max(abs(pivot), _RAISED_PIVOT * terms[j], EPS * abs(stated), TINY)
            inverse = 1 / D[j]
            if raise_lost:
                below = p.starts[s] + j - first
                for k in range(length):
                    entry = L[np.uintp(own + k)]
                    terms[np.uintp(rows[np.uintp(below + k)])] += abs(entry * entry * inverse)
            for k in range(length):
                L[np.uintp(own + k)] *= inverse

        # If it has rows below its own columns, it joins its parent's queue.
        if height > end - first:
            cursor[s] = p.starts[s] + end - first
            later = p.owner[rows[cursor[s]]]
            behind[s] = queue[later]
            queue[later] = s
    return sound


@inlined
def _products(p: Panels, L: Floats, D: Floats, s: int, top: int, cut: int, work: Floats) -> None:
    """Writes into `work` the update that panel s makes to a later one.

    That is L D Lᵀ, between the panel's rows from `top` to `cut` and all its rows from `top`.
    """
    first = p.first[s]
    width = p.first[s + 1] - first
    height = p.starts[s + 1] - p.starts[s]
    length = p.starts[s + 1] - top
    few = cut - top
    origin = p.offsets[s] + top - p.starts[s]
    if few * width < _LEAST_BLAS_BLOCK or few < _FEWEST_BLAS_COLUMNS:
        work[: few * length] = 0
        for j in range(few):
            out = work[j * length + j : (j + 1) * length]
            for k in range(width):
                at = origin + k * height + j
                add_multiple(D[first + k] * L[at], L[at : at + out.size], out)
        return

    # BLAS needs both factors contiguous, so they are copied into `work`, after the result.
    used = (few + width) * length
    tall = work[few * length : used].reshape(width, length)
    short = work[used : used + few * width].reshape(width, few)
    for k in range(width):
        source = L[origin + k * height : origin + k * height + length]
        copy = tall[k]
        for i in range(length):
            copy[i] = source[i]
        for i in range(few):
            short[k, i] = D[first + k] * source[i]
    np.dot(short.T, tall, work[: few * length].reshape(few, length))


@kernel
def _solve(p: Panels, L: In, D: In, right: In) -> Floats:
    x = np.empty(D.size)
    near = np.empty(D.size)  # It holds a large panel's part of x, and in the end the answer.
    count = p.first.size - 1
    rows = p.rows
    for j in range(x.size):
        x[j] = right[p.order[j]] if p.order[j] < right.size else 0.0

    # Forward substitution, with L.
    for s in range(count):
        first, start, at = p.first[s], p.starts[s], p.offsets[s]
        width, height = p.first[s + 1] - first, p.starts[s + 1] - start
        if width * height < _LEAST_DENSE_SOLVE or width == 1:
            for j in range(width):
                value = x[first + j]
                for i in range(j + 1, height):
                    row = np.uintp(rows[np.uintp(start + i)])
                    x[row] -= value * L[np.uintp(at + j * height + i)]
            continue
        for i in range(height):
            near[i] = x[rows[start + i]]
        for j in range(width):
            add_multiple(
                -near[j], L[at + j * height + j + 1 : at + (j + 1) * height], near[j + 1 :]
            )
        for i in range(height):
            x[rows[start + i]] = near[i]

    # Back substitution, with DLᵀ.
    for s in range(count - 1, -1, -1):
        first, start, at = p.first[s], p.starts[s], p.offsets[s]
        width, height = p.first[s + 1] - first, p.starts[s + 1] - start
        if width * height < _LEAST_DENSE_SOLVE or width == 1:
            for j in range(width - 1, -1, -1):
                value = x[first + j] / D[first + j]
                for i in range(j + 1, height):
                    row = np.uintp(rows[np.uintp(start + i)])
                    value -= x[row] * L[np.uintp(at + j * height + i)]
                x[first + j] = value
            continue
        for i in range(height):
            near[i] = x[rows[start + i]]
        for j in range(width - 1, -1, -1):
            rest = dot(L[at + j * height + j + 1 : at + (j + 1) * height], near[j + 1 :])
            x[first + j] = near[j] = near[j] / D[first + j] - rest

    for j in range(x.size):
        near[p.order[j]] = x[j]
    return near
