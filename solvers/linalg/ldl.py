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
"""Entries in a factor, beyond which sparsity counts for more than sound pivots."""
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
"""For each of a factor's values. It may take half of the memory."""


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
        """The factor's values."""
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
        """Whether each pivot had its sign. One that had not is given it.

        With `raise_lost`, a pivot that was lost in rounding is raised well above that error. This
        holds the solution back along directions in which the matrix is nearly singular. A conic
        program that is barely infeasible has its proof along those, so it must go without.
        """
        return factor_in_place(self.storage, entries, diagonal, raise_lost)

    def solve(self, right: Floats) -> Floats:
        """A short right side ends in zeros."""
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
    """One that `is_kept` serves many solves, so a second ordering is always worth its cost."""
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
    """Each panel first takes the updates of the earlier ones that wait in its queue."""
    count, sound, rows = p.first.size - 1, True, p.rows
    L[:] = 0
    terms = np.zeros(D.size)  # They stay zero unless lost pivots are to be raised.
    for k in range(entries.size):
        L[p.slots[k]] = entries[k]
    queue, behind, cursor = np.full(count, -1), np.empty(count, np.intp), np.empty(count, np.intp)
    place, tallest = np.empty(D.size, np.uint32), 0
    for s in range(count):
        tallest = max(tallest, p.starts[s + 1] - p.starts[s])
    work = np.empty(WIDEST * (2 * tallest + WIDEST))
    for s in range(count):
        first, end, height = p.first[s], p.first[s + 1], p.starts[s + 1] - p.starts[s]
        for k in range(height):
            place[rows[p.starts[s] + k]] = k
        origin, earlier = p.offsets[s] - first * height, queue[s]
        while earlier >= 0:
            top, cut, stop = cursor[earlier], cursor[earlier] + 1, p.starts[earlier + 1]
            while cut < stop and rows[cut] < end:
                cut += 1
            if p.first[earlier + 1] - p.first[earlier] == 1:
                source, pivot = p.offsets[earlier] - p.starts[earlier], D[p.first[earlier]]
                for j in range(top, cut):
                    factor, target = pivot * L[source + j], origin + rows[j] * height
                    for i in range(j, stop):
                        L[np.uintp(target + place[np.uintp(rows[np.uintp(i)])])] -= (
                            factor * L[np.uintp(source + i)]
                        )
            else:
                _products(p, L, D, earlier, top, cut, work)
                for j in range(top, cut):
                    source, target = (j - top) * (stop - top) - top, origin + rows[j] * height
                    for i in range(j, stop):
                        L[np.uintp(target + place[np.uintp(rows[np.uintp(i)])])] -= work[
                            np.uintp(source + i)
                        ]
            this, earlier = earlier, behind[earlier]
            if cut < stop:
                later = p.owner[rows[cut]]
                cursor[this], behind[this], queue[later] = cut, queue[later], this
        for j in range(first, end):
            own, length = origin + j * height + j - first, height - (j - first)
            sign, stated = signs[p.order[j]], diagonal[p.order[j]]
            # Slices would cost more than the arithmetic, as most columns are short.
            for k in range(first, j):
                at = own - (j - k) * height
                factor = -D[k] * L[at]
                for i in range(length):
                    L[np.uintp(own + i)] += factor * L[np.uintp(at + i)]
            D[j] = pivot = stated + L[own]
            if not sign * pivot > 0:
                sound = False
            if not sign * pivot > _LOST_PIVOT * terms[j]:
                D[j] = sign * max(abs(pivot), _RAISED_PIVOT * terms[j], EPS * abs(stated), TINY)
            inverse = 1 / D[j]
            if raise_lost:
                below = p.starts[s] + j - first
                for k in range(length):
                    entry = L[np.uintp(own + k)]
                    terms[np.uintp(rows[np.uintp(below + k)])] += abs(entry * entry * inverse)
            for k in range(length):
                L[np.uintp(own + k)] *= inverse
        if height > end - first:
            cursor[s] = p.starts[s] + end - first
            later = p.owner[rows[cursor[s]]]
            behind[s], queue[later] = queue[later], s
    return sound


@inlined
def _products(p: Panels, L: Floats, D: Floats, s: int, top: int, cut: int, work: Floats) -> None:
    """L D Lᵀ of one panel, between its rows from `top` to `cut` and all its rows from `top`."""
    first, width = p.first[s], p.first[s + 1] - p.first[s]
    height, length, few = p.starts[s + 1] - p.starts[s], p.starts[s + 1] - top, cut - top
    origin = p.offsets[s] + top - p.starts[s]
    if few * width < 24 or few < 3:
        work[: few * length] = 0
        for j in range(few):
            out = work[j * length + j : (j + 1) * length]
            for k in range(width):
                at = origin + k * height + j
                add_multiple(D[first + k] * L[at], L[at : at + out.size], out)
        return
    used = (few + width) * length
    tall = work[few * length : used].reshape(width, length)
    short = work[used : used + few * width].reshape(width, few)
    for k in range(width):
        source, copy = L[origin + k * height : origin + k * height + length], tall[k]
        for i in range(length):
            copy[i] = source[i]
        for i in range(few):
            short[k, i] = D[first + k] * source[i]
    np.dot(short.T, tall, work[: few * length].reshape(few, length))


@kernel
def _solve(p: Panels, L: In, D: In, right: In) -> Floats:
    x, near, count, rows = np.empty(D.size), np.empty(D.size), p.first.size - 1, p.rows
    for j in range(x.size):
        x[j] = right[p.order[j]] if p.order[j] < right.size else 0.0
    for s in range(count):
        first, start, at = p.first[s], p.starts[s], p.offsets[s]
        width, height = p.first[s + 1] - first, p.starts[s + 1] - start
        if width * height < 100 or width == 1:
            for j in range(width):
                value = x[first + j]
                for i in range(j + 1, height):
                    x[np.uintp(rows[np.uintp(start + i)])] -= (
                        value * L[np.uintp(at + j * height + i)]
                    )
            continue
        for i in range(height):
            near[i] = x[rows[start + i]]
        for j in range(width):
            add_multiple(
                -near[j], L[at + j * height + j + 1 : at + (j + 1) * height], near[j + 1 :]
            )
        for i in range(height):
            x[rows[start + i]] = near[i]
    for s in range(count - 1, -1, -1):
        first, start, at = p.first[s], p.starts[s], p.offsets[s]
        width, height = p.first[s + 1] - first, p.starts[s + 1] - start
        if width * height < 100 or width == 1:
            for j in range(width - 1, -1, -1):
                value = x[first + j] / D[first + j]
                for i in range(j + 1, height):
                    value -= (
                        x[np.uintp(rows[np.uintp(start + i)])] * L[np.uintp(at + j * height + i)]
                    )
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
