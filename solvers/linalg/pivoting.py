"""The active-set method for min ½wᵀGw − cᵀw + Σ φ(w), where each φ has a kink at zero and bounds.

A lasso has this form, and so have the duals of a quadratic program and of an SVM. One Cholesky
factor follows the free entries as they come and go, and carries over to the next such problem.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from solvers.linalg.kernels import In, In2, Out, Out2, Places, inlined, kernel
from solvers.linalg.threads import factoring
from solvers.linalg.vectors import add_multiple, dot
from solvers.types import EPS, Floats, Indices

_DEPENDENT = 1e-11
"""Of its diagonal entry: the least pivot. A step is then so long that only a kink ends it."""
_AT_ONCE = 8
_LARGE = 160
"""Free entries beyond which LAPACK makes the first factor."""


class Pieces(NamedTuple):
    """φ(w) is ½ l2·w², plus `left`·w below zero and `right`·w above. The bounds may be empty."""

    left: Out
    right: Out
    l2: Out
    lower: Out
    upper: Out


class Face(NamedTuple):
    """The entries that are free, and the factor of their part of G + l2."""

    L: Out2
    order: Places
    tally: Places
    """How many they are, in an array so that it can change."""
    sides: Out
    """For each entry: 1 or −1 if it is free on that side of zero, and otherwise 0."""


def face_at(gram: Floats, pieces: Pieces, w: Floats) -> Face:
    """With each entry free that is at no kink and no bound, unless it depends on the others."""
    face = empty_face(len(w))
    if len(w) > _LARGE and len(free := _inner(gram, pieces, w)) > _LARGE:
        block, count = gram[free].take(free, axis=1), len(free)
        block.flat[:: count + 1] += pieces.l2[free]
        least = np.sqrt(_DEPENDENT * block.diagonal())
        with factoring(count):
            factor, failed = lapack.dpotrf(block.T, clean=0, overwrite_a=1)
        sound = (
            factor.diagonal()[: failed - 1 if failed else count]
            > least[: failed - 1 if failed else count]
        )
        count = face.tally[0] = int(np.append(sound, False).argmin())
        face.L[:count, :count], face.order[:count] = factor.T[:count, :count], free[:count]
        face.sides[free[:count]] = np.where(w[free[:count]] < 0, -1, 1)
    _free_inner(face, gram, pieces, w)
    return face


@inlined
def empty_face(size: int) -> Face:
    return Face(
        np.empty((size, size)), np.empty(size, np.intp), np.zeros(1, np.intp), np.zeros(size)
    )


@inlined
def append_row(L: Floats, count: int, diagonal: float) -> bool:
    """Extends a factor by the row that stands in L[count]. Returns whether it was independent."""
    row = L[count]
    for a in range(count):
        row[a] = (row[a] - dot(row[:a], L[a])) / L[a, a]
    rest = diagonal - dot(row[:count], row)
    row[count] = np.sqrt(max(rest, _DEPENDENT * diagonal))
    return rest > _DEPENDENT * diagonal


@inlined
def substitute(L: Floats, count: int, x: Floats) -> None:
    """Solves LLᵀ in place."""
    for a in range(count):
        x[a] = (x[a] - dot(x[:a], L[a])) / L[a, a]
    for a in range(count - 1, -1, -1):
        x[a] /= L[a, a]
        add_multiple(-x[a], L[a, :a], x)


@inlined
def _free(face: Face, gram: Floats, j: int, l2: float, side: float) -> bool:
    count = face.tally[0]
    for a in range(count):
        face.L[count, a] = gram[j, face.order[a]]
    face.order[count], face.sides[j], face.tally[0] = j, side, count + 1
    return append_row(face.L, count, gram[j, j] + l2)


@inlined
def _pin(face: Face, at: int, cosines: Floats, sines: Floats) -> None:
    """Rotations take back the entries that moving the later rows up leaves above the diagonal."""
    L, order = face.L, face.order
    face.sides[order[at]], face.tally[0] = 0.0, face.tally[0] - 1
    for a in range(at, face.tally[0]):
        row, old, order[a] = L[a], L[a + 1], order[a + 1]
        for b in range(np.uintp(at)):
            row[b] = old[b]
        carried = old[at]
        for b in range(np.uintp(at), np.uintp(a)):
            other = old[np.uintp(b + np.uintp(1))]
            row[b] = cosines[b] * carried + sines[b] * other
            carried = cosines[b] * other - sines[b] * carried
        row[a] = np.sqrt(carried**2 + old[a + 1] ** 2)
        cosines[a], sines[a] = carried / row[a], old[a + 1] / row[a]


@inlined
def _ends(p: Pieces, j: int, side: float) -> tuple[float, float]:
    kinked = p.left[j] < p.right[j]
    low = 0.0 if kinked and side > 0 else -np.inf
    high = 0.0 if kinked and side < 0 else np.inf
    return (max(low, p.lower[j]), min(high, p.upper[j])) if p.lower.size else (low, high)


@kernel
def _inner(gram: In2, p: Pieces, w: In) -> Indices:
    found, count = np.empty(w.size, np.intp), 0
    for j in range(w.size):
        low, high = _ends(p, j, w[j] or 1.0)
        if low < w[j] < high and gram[j, j] + p.l2[j] > 0:
            found[count], count = j, count + 1
    return found[:count]


@kernel
def _free_inner(face: Face, gram: In2, p: Pieces, w: In) -> None:
    for j in _inner(gram, p, w):
        if not (face.sides[j] or _free(face, gram, j, p.l2[j], -1.0 if w[j] < 0 else 1.0)):
            face.sides[j], face.tally[0] = 0.0, face.tally[0] - 1


@kernel
def settle(face: Face, gram: In2, p: Pieces, w: Out, z: Out, noise: float, steps: int) -> bool:
    """Improves w in place, and z = c − Gw with it. Returns whether the steps sufficed.

    An entry's z counts as rounding error up to `noise` times the root of its diagonal entry. G and
    the face may have room for more entries than w has.
    """
    order, sides, size, most = face.order, face.sides, w.size, _AT_ONCE
    step, wanted, moved, gains = np.empty(size), np.empty(size), np.zeros(size), np.empty(size)
    units = np.empty(size)
    for j in range(size):
        units[j] = 1 / np.sqrt(gram[j, j] + p.l2[j]) if gram[j, j] + p.l2[j] > 0 else 0.0
    while steps > 0:
        for a in range(face.tally[0]):
            j = order[a]
            wanted[a] = z[j] - p.l2[j] * w[j] - (p.right[j] if sides[j] > 0 else p.left[j])
        while True:
            count, length, first, end, steps = face.tally[0], 1.0, -1, 0.0, steps - 1
            for a in range(count):
                step[a] = wanted[a]
            substitute(face.L, count, step)
            for a in range(count):
                j = order[a]
                low, high = _ends(p, j, sides[j])
                if not low <= w[j] + length * step[a] <= high:
                    end = high if step[a] > 0 else low
                    length, first = max((end - w[j]) / step[a], 0.0), a
            if not length <= 1:
                return False
            for a in range(count):
                j = order[a]
                low, high = _ends(p, j, sides[j])
                new = end if a == first else min(max(w[j] + length * step[a], low), high)
                moved[j], w[j] = moved[j] + (new - w[j]), new
            if first < 0:
                break
            most = most if length else 1
            for a in range(count - 1):
                wanted[a] = (1 - length) * wanted[a + (a >= first)]
            _pin(face, first, step, gains)
        for j in range(size):
            if moved[j]:
                add_multiple(-moved[j], gram[j, :size], z)
                moved[j] = 0.0
        if not _admit(face, gram, p, w, z, units, noise, most, gains):
            return True
        most = min(2 * most, _AT_ONCE)
    return False


@inlined
def _admit(
    face: Face,
    gram: Floats,
    p: Pieces,
    w: Floats,
    z: Floats,
    units: Floats,
    noise: float,
    most: int,
    gains: Floats,
) -> bool:
    """Frees the few entries that are pulled hardest. Returns whether any is pulled at all."""
    pulled, count = np.empty(w.size, np.intp), 0
    for j in range(w.size):
        pull = z[j] - p.l2[j] * w[j]
        up = pull - (p.left[j] if w[j] < 0 else p.right[j])
        down = (p.right[j] if w[j] > 0 else p.left[j]) - pull
        if p.lower.size:
            up, down = up if w[j] < p.upper[j] else 0.0, down if w[j] > p.lower[j] else 0.0
        excess = (max(up, down) - 1e3 * EPS * abs(pull)) * units[j]
        if excess > noise and not face.sides[j]:
            pulled[count], gains[count], count = j, excess if up > down else -excess, count + 1
    for _ in range(min(most, count)):
        best = 0
        for k in range(count):
            best = k if abs(gains[k]) > abs(gains[best]) else best
        j, direction, gains[best] = pulled[best], gains[best], 0.0
        if not _free(face, gram, j, p.l2[j], 1.0 if (w[j] or direction) > 0 else -1.0):
            break
    return count > 0
