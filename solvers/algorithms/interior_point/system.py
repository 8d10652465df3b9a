"""The Newton system of a sparse program. Large semidefinite cones are eliminated first."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from solvers.algorithms.interior_point.parts import Equalities, Part
from solvers.algorithms.interior_point.path import NewtonSystem
from solvers.algorithms.interior_point.semidefinite import (
    Semidefinites,
    dense_cost,
    eliminated_cost,
    explicit_cost,
)
from solvers.linalg.csr import Csr, diagonal
from solvers.linalg.ldl import Ldl
from solvers.linalg.vectors import largest
from solvers.machine import memory_limit
from solvers.types import Floats

_SMALL_DENSE, _LARGEST_DENSE, _MOST_ENTRIES, _SMALL_ORDER = 800, 4000, 3 * 10**7, 5
_BYTES, _DENSE_BYTES = 200, 40
"""For each entry of the system, with its places and its ordering; and of a dense one's copies."""


class SparseSystem(NewtonSystem):
    def __init__(
        self, P: Csr, q: Floats, A: sparse.csr_array, b: Floats, size: float, parts: Sequence[Part]
    ) -> None:
        self._P, self.q, self._A, self.b, self.size = P, q, Csr.of(A), b, size
        self._n, self._m = P.width, A.shape[0]
        self._solver: Any = None
        cones = [part for part in parts if isinstance(part, Semidefinites)]
        self.first_damping = 1e-9 if cones else 1e-8
        """Semidefinite programs bear the least bias. The others gain more from sound pivots."""
        large = [part for part in cones if part.order > _SMALL_ORDER]
        rest = self._n + sum(
            len(part.rows) + len(part.extra) for part in parts if part not in large
        )
        saved = sum(p.count * (explicit_cost(p.order) - eliminated_cost(p.order)) for p in large)
        pays = rest <= _SMALL_DENSE or (rest <= _LARGEST_DENSE and dense_cost(rest) < saved)
        self.eliminated = large if pays else []
        self.inexact = bool(self.eliminated)
        self._explicit = [part for part in parts if part not in self.eliminated]
        entries = sum(part.count * part.length**2 for part in cones if part in self._explicit)
        entries += sum(
            part.length * self._n // 10 for part in self.eliminated if A[part.rows].nnz > 10**4
        )
        needed = _BYTES * entries + _DENSE_BYTES * rest**2 * bool(self.eliminated)
        self.affordable = entries <= _MOST_ENTRIES and needed <= memory_limit()
        self._blocks = [A[part.rows] for part in self.eliminated]
        self._signs = np.concatenate(
            [np.ones(self._n), -np.ones(self._m), *(p.extra for p in self._explicit)]
        )
        self._fixed = sparse.block_array([[sparse.triu(P.scipy(), 1), A.T]], format="coo")
        self._diagonal, self._places = diagonal(P), np.zeros(0, dtype=np.intp)
        equal = [self._n + part.rows for part in parts if isinstance(part, Equalities)]
        self._weak = np.concatenate([np.arange(0), *equal])
        self._kept = np.ones(len(self._signs), dtype=bool)
        for part in self.eliminated:
            self._kept[self._n + part.rows] = False

    def curvature(self, x: Floats) -> Floats:
        return self._P.times(x)

    def times(self, x: Floats) -> Floats:
        return self._A.times(x)

    def transposed(self, z: Floats) -> Floats:
        return self._A.transpose_times(np.ascontiguousarray(z))

    def factor(self, damping: float) -> None:
        size, every = len(self._signs), np.arange(len(self._signs))
        self._damping = damping * self._signs * self._kept
        rows: list[Any] = [self._fixed.row, every]
        columns: list[Any] = [self._fixed.col, every]
        values = [self._fixed.data, self._damping + np.pad(self._diagonal, (0, size - self._n))]
        added = self._n + self._m
        for part in self._explicit:
            i, j, own = part.entries()
            values.append(own)
            if not self._places.size:
                where = np.append(self._n + part.rows, added + np.arange(len(part.extra)))
                rows, columns, added = (
                    [*rows, where[i]],
                    [*columns, where[j]],
                    added + len(part.extra),
                )
        first = not self._places.size
        if first:
            keys = np.concatenate(columns).astype(np.int64) * size + np.concatenate(rows)
            keys, self._places = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(keys, size * np.arange(size + 1))
            self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), (size, size))
        self._upper.data[:] = np.bincount(self._places, np.concatenate(values))
        self._lower, self._twice = (
            self._upper.T,
            self._upper.data[self._upper.indptr[1:] - 1] + self._damping,
        )
        if self.eliminated:
            self._factor_densely()
            return
        if first:
            self._above = keys % size != keys // size
            self._solver = Ldl(
                keys[self._above] % size, keys[self._above] // size, self._signs, self._weak
            )
        self._solver.factor(self._upper.data[self._above], self._upper.data[~self._above])

    def _factor_densely(self) -> None:
        dense = self._upper[self._kept][:, self._kept].toarray()
        dense += np.triu(dense, 1).T
        dense[np.diag_indices_from(dense)] -= (1 - 1e-5) * self._damping[self._kept]
        for part, block in zip(self.eliminated, self._blocks, strict=True):
            part.add_schur(block, dense[: self._n, : self._n])
        self._units = 1 / np.sqrt(np.abs(dense).max(axis=0))
        self._solver = lapack.dgetrf(dense * self._units * self._units[:, None], overwrite_a=1)[:2]

    def _once(self, right: Floats) -> Floats:
        if not self.eliminated:
            return np.asarray(self._solver.solve(right))
        n, reduced, found = self._n, right[self._kept], np.zeros(len(right))
        for part, block in zip(self.eliminated, self._blocks, strict=True):
            if right[n + part.rows].any():
                reduced[:n] += part.divided(right[n + part.rows]) @ block
        found[self._kept] = self._units * lapack.dgetrs(*self._solver, self._units * reduced)[0]
        for part, block in zip(self.eliminated, self._blocks, strict=True):
            found[n + part.rows] = part.divided(block @ found[:n] - right[n + part.rows])
        return found

    def solve(self, top: Floats, bottom: Floats, accuracy: float) -> tuple[Floats, Floats, float]:
        """Refines away the damping and the rounding. Gives the share of the right side left."""
        right = np.concatenate([top, bottom, np.zeros(len(self._signs) - self._n - self._m)])
        found, left, error, size = np.zeros(len(right)), right, np.inf, largest(right) or 1.0
        for _ in range(10):
            trial = found + self._once(left)
            left = (
                right - self._upper @ trial - self._lower @ trial + self._twice * trial
            ) * self._kept
            before, error = error, min(error, largest(left) / size)
            found = trial if error < before else found
            if not accuracy < error < before / 2:
                break
        return found[: self._n], found[self._n : self._n + self._m], error
