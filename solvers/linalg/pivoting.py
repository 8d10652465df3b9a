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

# These values are judgements.
_DEPENDENT = 1e-11
"""A row depends on the earlier ones if its pivot is at most this share of its diagonal entry. The
pivot is then raised to that share, which gives a long step that a kink or a bound can cut short."""
_AT_ONCE = 8
"""The most entries that are freed between two solves."""
_LARGE = 160
"""With more free entries than this, LAPACK makes the first factor."""
_GRADIENT_ROUNDING = 1e3 * EPS
"""The share of an entry's gradient that is put down to rounding error."""


class Pieces(NamedTuple):
    """φ(w) is ½ l2·w², plus `left`·w below zero and `right`·w above. Empty bounds mean none."""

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
    """Frees each entry of w that is at no kink and no bound, unless it depends on the others."""
    face = empty_face(len(w))
    if len(w) > _LARGE:
        inner = _inner(gram, pieces, w)
        if len(inner) > _LARGE:
            _free_by_lapack(face, gram, pieces, w, inner)
    _free_inner(face, gram, pieces, w)
    return face


def _free_by_lapack(face: Face, gram: Floats, pieces: Pieces, w: Floats, inner: Indices) -> None:
    """Fills an empty face with the `inner` entries, up to the first that is dependent."""
    block = gram[inner].take(inner, axis=1)
    block.flat[:: len(inner) + 1] += pieces.l2[inner]
    least = np.sqrt(_DEPENDENT * block.diagonal())
    with factoring(len(inner)):
        factor, failed_row = lapack.dpotrf(block.T, clean=0, overwrite_a=1)
    factored = failed_row - 1 if failed_row else len(inner)  # LAPACK counts rows from 1.
    is_independent = factor.diagonal()[:factored] > least[:factored]
    count = factored if is_independent.all() else int(is_independent.argmin())

    free = inner[:count]
    face.tally[0] = count
    face.L[:count, :count] = factor.T[:count, :count]
    face.order[:count] = free
    face.sides[free] = np.where(w[free] < 0, -1, 1)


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
    """Overwrites x with (LLᵀ)⁻¹x, for the first `count` rows of L."""
    for a in range(count):
        x[a] = (x[a] - dot(x[:a], L[a])) / L[a, a]
    for a in range(count - 1, -1, -1):
        x[a] /= L[a, a]
        add_multiple(-x[a], L[a, :a], x)


@inlined
def _free(face: Face, gram: Floats, j: int, l2: float, side: float) -> bool:
    """Adds entry j to the face. Returns whether it is independent of those already there."""
    count = face.tally[0]
    for a in range(count):
        face.L[count, a] = gram[j, face.order[a]]
    face.order[count] = j
    face.sides[j] = side
    face.tally[0] = count + 1
    return append_row(face.L, count, gram[j, j] + l2)


@inlined
def _pin(face: Face, at: int, cosines: Floats, sines: Floats) -> None:
    """Takes the entry at place `at` out of the face. `cosines` and `sines` are scratch space.

    The later rows of L move up, which leaves each with one entry above the diagonal. Givens
    rotations make L triangular again.
    """
    L, order = face.L, face.order
    face.sides[order[at]] = 0.0
    face.tally[0] -= 1
    for a in range(at, face.tally[0]):
        order[a] = order[a + 1]
        row, old = L[a], L[a + 1]
        for b in range(np.uintp(at)):
            row[b] = old[b]
        carried = old[at]
        for b in range(np.uintp(at), np.uintp(a)):
            other = old[np.uintp(b + np.uintp(1))]
            row[b] = cosines[b] * carried + sines[b] * other
            carried = cosines[b] * other - sines[b] * carried
        row[a] = np.sqrt(carried**2 + old[a + 1] ** 2)
        cosines[a] = carried / row[a]
        sines[a] = old[a + 1] / row[a]


@inlined
def _ends(p: Pieces, j: int, side: float) -> tuple[float, float]:
    """The interval in which entry j can move, from this side of zero, without meeting a kink."""
    kinked = p.left[j] < p.right[j]
    low = 0.0 if kinked and side > 0 else -np.inf
    high = 0.0 if kinked and side < 0 else np.inf
    return (max(low, p.lower[j]), min(high, p.upper[j])) if p.lower.size else (low, high)


@kernel
def _inner(gram: In2, p: Pieces, w: In) -> Indices:
    """The entries that are at no kink and no bound, and have positive curvature."""
    found = np.empty(w.size, np.intp)
    count = 0
    for j in range(w.size):
        low, high = _ends(p, j, w[j] or 1.0)
        if low < w[j] < high and gram[j, j] + p.l2[j] > 0:
            found[count] = j
            count += 1
    return found[:count]


@kernel
def _free_inner(face: Face, gram: In2, p: Pieces, w: In) -> None:
    for j in _inner(gram, p, w):
        if face.sides[j]:
            continue
        side = -1.0 if w[j] < 0 else 1.0
        is_independent = _free(face, gram, j, p.l2[j], side)
        if not is_independent:  # It is the factor's last row, so no rotation is needed to drop it.
            face.sides[j] = 0.0
            face.tally[0] -= 1


@kernel
def settle(face: Face, gram: In2, p: Pieces, w: Out, z: Out, noise: float, steps: int) -> bool:
    """Improves w in place, and z = c − Gw with it. Returns whether the steps sufficed.

    An entry's z counts as rounding error up to `noise` times the root of its diagonal entry. G and
    the face may have room for more entries than w has.
    """
    order, sides = face.order, face.sides
    size = w.size
    descent = np.empty(size)  # Minus the gradient of each free entry, in the face's order.
    step = np.empty(size)
    moved = np.zeros(size)  # The change in w since z was last brought up to date.
    scratch = np.empty(size)
    units = np.empty(size)
    for j in range(size):
        curvature = gram[j, j] + p.l2[j]
        units[j] = 1 / np.sqrt(curvature) if curvature > 0 else 0.0

    most_freed = _AT_ONCE
    while steps > 0:
        for a in range(face.tally[0]):
            j = order[a]
            descent[a] = z[j] - p.l2[j] * w[j] - (p.right[j] if sides[j] > 0 else p.left[j])

        # Take Newton steps on the face, and pin each entry that blocks one, until none does.
        while True:
            steps -= 1
            count = face.tally[0]
            for a in range(count):
                step[a] = descent[a]
            substitute(face.L, count, step)

            # The ratio test finds the first entry to reach a kink or a bound.
            length = 1.0
            blocking = -1
            end = 0.0
            for a in range(count):
                j = order[a]
                low, high = _ends(p, j, sides[j])
                if not low <= w[j] + length * step[a] <= high:
                    end = high if step[a] > 0 else low
                    length = max((end - w[j]) / step[a], 0.0)
                    blocking = a
            if not length <= 1:  # This also catches a NaN.
                return False

            for a in range(count):
                j = order[a]
                low, high = _ends(p, j, sides[j])
                new = end if a == blocking else min(max(w[j] + length * step[a], low), high)
                moved[j] += new - w[j]
                w[j] = new
            if blocking < 0:
                break
            if length == 0:  # After a degenerate step, the next round frees only one entry.
                most_freed = 1

            # The gradient shrinks by the share of the step that was taken, and loses one entry.
            for a in range(blocking):
                descent[a] = (1 - length) * descent[a]
            for a in range(blocking, count - 1):
                descent[a] = (1 - length) * descent[a + 1]
            _pin(face, blocking, step, scratch)

        for j in range(size):
            if moved[j]:
                add_multiple(-moved[j], gram[j, :size], z)
                moved[j] = 0.0
        if not _admit(face, gram, p, w, z, units, noise, most_freed, scratch):
            return True
        most_freed = min(2 * most_freed, _AT_ONCE)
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
    """Frees up to `most` of the pinned entries that violate their optimality conditions, the worst
    first. Returns whether any violates them. `gains` is scratch space."""
    violators = np.empty(w.size, np.intp)
    count = 0
    for j in range(w.size):
        # `up` and `down` are the rates at which the objective falls as the entry moves each way.
        descent = z[j] - p.l2[j] * w[j]
        up = descent - (p.left[j] if w[j] < 0 else p.right[j])
        down = (p.right[j] if w[j] > 0 else p.left[j]) - descent
        if p.lower.size:
            up = up if w[j] < p.upper[j] else 0.0
            down = down if w[j] > p.lower[j] else 0.0
        excess = (max(up, down) - _GRADIENT_ROUNDING * abs(descent)) * units[j]
        if excess > noise and not face.sides[j]:
            violators[count] = j
            gains[count] = excess if up > down else -excess  # The sign is the way to move.
            count += 1

    for _ in range(min(most, count)):
        best = 0
        for k in range(count):
            if abs(gains[k]) > abs(gains[best]):
                best = k
        j = violators[best]
        heading = w[j] if w[j] != 0 else gains[best]
        gains[best] = 0.0
        is_independent = _free(face, gram, j, p.l2[j], 1.0 if heading > 0 else -1.0)
        if not is_independent:
            break
    return count > 0
