"""Carry an elastic net's polishing along a path of l1 weights.

The answer for one weight gives the active set for the next but for a few coefficients, so one
Cholesky factor is updated along the whole path, and no iteration is needed in between. Wide data
keeps a Gram matrix only of the columns that have come near to entering.
"""

from collections.abc import Iterator

import numpy as np

from solvers.admm.options import Options
from solvers.linalg.kernels import In, In2, Out, Out2, inlined, kernel
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.problems.learning.regression.lasso import ElasticNetSplitting
from solvers.problems.learning.tuning.model import Fits
from solvers.types import EPS, Floats, Indices

_WORK = 2 * 10**7
"""Weights times Gram entries in one piece of the path, between which the job may be stopped."""


class LassoPath:
    def __init__(self, splitting: ElasticNetSplitting, options: Options) -> None:
        """The splitting has l1 = 1."""
        splitting.prepare(options)
        self._of, self._penalty = splitting, splitting.penalty
        self._columns = np.arange(0 if splitting.gram is None else splitting.size)
        self._gram = np.zeros((0, 0)) if splitting.gram is None else splitting.gram
        self._z = self._null = splitting.fit(np.zeros(splitting.size)).z
        size = len(self._columns)
        self._w, self._factor, self._order = np.zeros(size), np.zeros((size, size)), np.zeros(size)
        self._count, self._last = 0, np.inf

    def fits(self, weights: Floats) -> Iterator[Fits]:
        """In pieces, for falling weights. It ends early where the working set grows too large."""
        if self._of.gram is not None:
            for piece in np.array_split(
                weights, min(len(weights), 1 + self._gram.size * len(weights) // _WORK)
            ):
                W = self._solve(piece)
                Z = self._null - W @ self._gram
                losses = (self._of.total - np.einsum("ij,ij->i", W, self._null + Z)) / 2
                yield self._certified(piece, W, Z, losses)
            return
        for weight in weights:
            if (found := self._on_working_set(float(weight))) is None:
                return
            yield found

    def _on_working_set(self, weight: float) -> Fits | None:
        of, l1, w = self._of, self._penalty.l1, np.zeros(self._of.size)
        near = max(2 * weight - self._last, 0.8 * weight)  # the strong rule
        for turn in range(200):
            excess = np.abs(self._z) - (weight if turn else near) * l1
            excess[self._columns] = 0
            entering = np.flatnonzero(excess > 0)
            if turn and not entering.size:
                break
            entering = entering[np.argsort(-excess[entering])[: max(50, self._count // 2)]]
            if len(self._columns) + len(entering) > LARGEST_SPARSE_GRAM:
                return None
            self._extend(entering)
            w[self._columns] = self._solve(np.array([weight]))[0]
            residual = of.y - self._part.times(self._w)
            self._z = of.design.transpose_times(residual)
        self._last, loss = weight, np.array([residual @ residual / 2])
        return self._certified(np.array([weight]), w[None], self._z[None], loss)

    def _extend(self, entering: Indices) -> None:
        old, count = len(self._columns), len(entering)
        if old and not count:
            return
        self._columns = np.concatenate([self._columns, entering])
        self._part = self._of.design.columns(self._columns)
        products = self._part.transpose_times(self._part.columns(old + np.arange(count)).explicit())
        self._gram, self._factor = (np.pad(x, (0, count)) for x in (self._gram, self._factor))
        self._w, self._order = (np.pad(x, (0, count)) for x in (self._w, self._order))
        self._gram[:, old:], self._gram[old:] = products, products.T

    def _solve(self, weights: Floats) -> Floats:
        part, W = self._penalty[self._columns], np.empty((len(weights), len(self._columns)))
        state = self._w, self._factor, self._order
        self._count = _follow(
            self._gram, self._null[self._columns], part.l1, part.l2, weights, *state, self._count, W
        )
        return W

    def _certified(self, weights: Floats, W: Floats, Z: Floats, losses: Floats) -> Fits:
        """The duality gap of each fit, with room for the rounding in its Z and its loss."""
        of, l2, sizes = self._of, self._penalty.l2, np.abs(W)
        l1, reach = np.outer(weights, self._penalty.l1), sizes @ of.norms + of.total**0.5
        noise = np.outer(8 * EPS * reach, of.norms)
        excess, penalties = np.abs(Z) + noise, np.einsum("ij,ij->i", sizes, l1 + l2 / 2 * sizes)
        free = (l1 == 0) & (l2 == 0)  # its z is only rounding error if the factor is sound
        excess[free & (np.abs(Z) <= 100 * noise)] = 0
        shares = np.where((excess > l1) & (l2 == 0), l1 / excess, 1.0).min(axis=1)
        excess = np.maximum(shares[:, None] * excess - l1, 0)
        conjugates = excess**2 @ np.divide(0.5, l2, out=np.zeros_like(l2), where=l2 > 0)
        gaps = (1 - shares) ** 2 * losses + penalties + conjugates
        gaps += np.einsum("ij,ij->i", noise, sizes) - shares * np.einsum("ij,ij->i", Z, W)
        coef, objectives = W * of.scale, losses + penalties
        gaps = np.abs(gaps) / np.maximum(objectives - 8 * EPS * reach**2, of.objective_floor)
        return Fits(coef.T, of.y_mean - coef @ (of.offset + of.mean), objectives, gaps)


@inlined
def _append(L: Out2, order: Out, count: int, gram: In2, j: int, shift: float) -> None:
    row, rest = L[count], gram[j, j] + shift
    for a in range(count):
        total, above = gram[j, int(order[a])], L[a]
        for b in range(a):
            total -= above[b] * row[b]
        row[a] = total / above[a]
        rest -= row[a] ** 2
    row[count], order[count] = np.sqrt(max(rest, 1e-11 * gram[j, j])), j


@inlined
def _remove(L: Out2, order: Out, count: int, at: int) -> None:
    """Rotations take back the entries that moving the later rows up leaves above the diagonal."""
    cosines, sines = np.empty(count), np.empty(count)
    for a in range(at, count - 1):
        row, order[a] = L[a], order[a + 1]
        for b in range(a + 2):
            row[b] = L[a + 1, b]
        for b in range(at, a + 1):
            if b == a:
                size = np.hypot(row[a], row[a + 1])
                cosines[a], sines[a] = row[a] / size, row[a + 1] / size
            left, right = row[b], row[b + 1]
            row[b] = cosines[b] * left + sines[b] * right
            row[b + 1] = cosines[b] * right - sines[b] * left


@inlined
def _substitute(L: Out2, count: int, x: Out) -> None:
    for a in range(count):
        total, row = x[a], L[a]
        for b in range(a):
            total -= row[b] * x[b]
        x[a] = total / row[a]
    for a in range(count - 1, -1, -1):
        row = L[a]
        value = x[a] = x[a] / row[a]
        for b in range(a):
            x[b] -= value * row[b]


@kernel
def _follow(
    gram: In2,
    null: In,
    l1: In,
    l2: In,
    weights: In,
    w: Out,
    L: Out2,
    order: Out,
    count: int,
    W: Out2,
) -> int:
    """The active-set method. L is the factor of the first `count` columns of `order`."""
    size = w.size
    z, signs, step, active = null.copy(), np.sign(w), np.empty(size), np.zeros(size, np.bool_)
    for a in range(count):
        j = int(order[a])
        active[j] = True
        for i in range(size):
            z[i] -= w[j] * gram[j, i]
    for at, weight in enumerate(weights):
        most = 8
        for _ in range(100 + 10 * size):
            for a in range(count):
                j = int(order[a])
                step[a] = z[j] - weight * l1[j] * signs[j] - l2[j] * w[j]
            _substitute(L, count, step)
            length, first = 1.0, -1
            for a in range(count):
                j = int(order[a])
                if l1[j] > 0 and signs[j] * (w[j] + length * step[a]) < 0:
                    length, first = max(-w[j] / step[a], 0.0), a
            for a in range(count if length else 0):
                j = int(order[a])
                change = -w[j] if a == first else length * step[a]
                w[j] += change
                for i in range(size):
                    z[i] -= change * gram[j, i]
            if first >= 0:
                active[int(order[first])], most = False, most if length else 1
                _remove(L, order, count, first)
                count -= 1
                continue
            before = count
            while count < before + most:
                worst, greatest = -1, 0.0
                for j in range(size):
                    excess = abs(z[j]) - weight * l1[j] * (1 + 1e-10)
                    if not active[j] and excess > 0 and excess**2 > greatest * gram[j, j]:
                        worst, greatest = j, excess**2 / gram[j, j]
                if worst < 0:
                    break
                _append(L, order, count, gram, worst, l2[worst])
                active[worst], signs[worst], count = True, np.sign(z[worst]), count + 1
            if count == before:
                break
        W[at] = w
    return count
