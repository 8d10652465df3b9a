"""The Newton system [P Aᵀ; A −H] of a sparse program with cones.

It is usually factored whole, by sparse LDLᵀ. A semidefinite cone of order k would put a dense block
of about k⁴/4 entries into it, so large ones are eliminated first where that pays. What is left,
with their Schur complement AᵀH⁻¹A added to P, is then factored densely by LU.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from solvers.algorithms.interior_point.cones import Cone, ZeroCone
from solvers.algorithms.interior_point.path import NewtonSystem
from solvers.algorithms.interior_point.semidefinite import (
    SchurColumns,
    SemidefiniteCones,
    dense_cost,
    eliminated_cost,
    explicit_cost,
)
from solvers.linalg.csr import Csr, diagonal
from solvers.linalg.kernels import In, Places, kernel
from solvers.linalg.ldl import Ldl
from solvers.linalg.vectors import peak
from solvers.machine import memory_limit
from solvers.types import NOTHING, Floats, Indices


@dataclass(frozen=True)
class Settings:
    """Where no source or derivation is given, a value is a judgement. `benchmarks.conic` and
    `benchmarks.large` show the effect of changing one."""

    # Which semidefinite cones are eliminated.
    largest_explicit_order: int = 5
    """A cone up to this order is never eliminated, as its block has at most 15 rows."""
    small_dense_side: int = 800
    """The others are eliminated if that leaves at most so many unknowns. The dense system may then
    be the slower way, but its pivoting keeps more digits."""
    largest_dense_side: int = 4000
    """Up to so many unknowns, they are eliminated if the cost model says that it pays. The matrix
    then takes up to 128 MB."""

    # Whether the system can be afforded.
    most_entries: int = 3 * 10**7
    """The semidefinite blocks may have so many entries. At `bytes_per_entry`, that is 6 GB."""
    bytes_per_entry: int = 200
    """An allowance for one entry with its indices, its ordering and its share of the factor."""
    bytes_per_dense_entry: int = 40
    """An allowance for five copies of the dense system."""
    many_coefficients: int = 10**4
    """An eliminated cone with more entries in A is taken to need each column as a dense matrix."""
    floats_per_entry: int = 10
    """So many floats of those matrices count as one entry."""

    # Regularisation and iterative refinement.
    semidefinite_regularisation: float = 1e-9
    """In place of the usual 1e-8. Semidefinite programs suffer more from the bias that it brings,
    and the others more from small pivots."""
    dense_regularisation_share: float = 1e-5
    """The share of the regularisation that the dense system gets. It pivots, so needs far less."""
    most_solves: int = 10
    """For one right side. Clarabel's `iterative_refinement_max_iter` has the same value."""
    refinement_gain: float = 2.0
    """Refinement ends when a solve has cut the residual by less than this factor."""


SETTINGS = Settings()


class _Layout(NamedTuple):
    """The entries of the system's upper triangle, in order by columns."""

    rows: Indices
    columns: Indices
    """These two are only of the entries above the diagonal."""
    off_diagonal: NDArray[np.bool_]
    """Which of all the entries those are."""
    fixed_values: Floats
    """What P and A contribute to each entry."""
    cone_places: Indices
    """The entry to which each of the cones' own `entries` is added."""


class ConicSystem(NewtonSystem):
    """Its unknowns are x, then one for each row of A, then those that the cones add."""

    def __init__(
        self,
        P: Csr,
        q: Floats,
        A: Csr,
        b: Floats,
        size: float,
        cones: Sequence[Cone],
        settings: Settings = SETTINGS,
    ) -> None:
        self.q = q
        self.b = b
        self.size = size
        self._P = P
        self._A = A
        self._n, self._m = P.width, A.height
        self._settings = settings
        self._ldl: Ldl | None = None
        if any(isinstance(cone, SemidefiniteCones) for cone in cones):
            self.first_regularisation = settings.semidefinite_regularisation

        self._eliminated = self._worth_eliminating(cones)
        self._explicit = [cone for cone in cones if cone not in self._eliminated]
        self._blocks = [A.only(cone.rows) for cone in self._eliminated]
        """Each eliminated cone's rows of A."""
        self.inexact = bool(self._eliminated)

        extra_signs = [cone.extra for cone in self._explicit]
        self._signs = np.concatenate([np.ones(self._n), -np.ones(self._m), *extra_signs])
        """Of each unknown's pivot."""
        equalities = [self._n + cone.rows for cone in cones if isinstance(cone, ZeroCone)]
        self._weak_pivots = np.concatenate([np.arange(0), *equalities])
        """The unknowns that have nothing but the regularisation on their diagonal."""
        self._kept = np.ones(len(self._signs), dtype=bool)
        """The unknowns that are not eliminated."""
        for cone in self._eliminated:
            self._kept[self._n + cone.rows] = False

    def _worth_eliminating(self, cones: Sequence[Cone]) -> list[SemidefiniteCones]:
        """Either all of the large semidefinite cones, or none."""
        settings = self._settings
        large = [
            cone
            for cone in cones
            if isinstance(cone, SemidefiniteCones) and cone.order > settings.largest_explicit_order
        ]
        side = self._unknowns([cone for cone in cones if cone not in large])
        if side <= settings.small_dense_side:
            return large
        saving = sum(
            cone.count * (explicit_cost(cone.order) - eliminated_cost(cone.order)) for cone in large
        )
        return large if side <= settings.largest_dense_side and dense_cost(side) < saving else []

    def _unknowns(self, cones: Sequence[Cone]) -> int:
        return self._n + sum(len(cone.rows) + len(cone.extra) for cone in cones)

    @property
    def affordable(self) -> bool:
        """Whether the semidefinite cones leave a system that fits in the job's memory."""
        settings = self._settings
        entries = 0
        for cone in self._explicit:
            if isinstance(cone, SemidefiniteCones):
                entries += cone.count * cone.length**2
        for cone, block in zip(self._eliminated, self._blocks, strict=True):
            if len(block.values) > settings.many_coefficients:
                entries += cone.length * self._n // settings.floats_per_entry
        needed = settings.bytes_per_entry * entries
        if self._eliminated:
            needed += settings.bytes_per_dense_entry * self._unknowns(self._explicit) ** 2
        return entries <= settings.most_entries and needed <= memory_limit()

    def curvature(self, x: Floats) -> Floats:
        return self._P.times(x)

    def times(self, x: Floats) -> Floats:
        return self._A.times(x)

    def transposed(self, z: Floats) -> Floats:
        return self._A.transpose_times(np.ascontiguousarray(z))

    @cached_property
    def _layout(self) -> _Layout:
        P, A, n = self._P, self._A, self._n
        side = len(self._signs)
        above = P.rows < P.columns
        rows: list[Any] = [P.rows[above], A.columns, np.arange(side)]
        columns: list[Any] = [P.columns[above], n + A.rows, np.arange(side)]
        fixed = np.concatenate([P.values[above], A.values, diagonal(P), np.zeros(side - n)])
        next_extra = n + self._m
        for cone in self._explicit:
            unknowns = np.append(n + cone.rows, next_extra + np.arange(len(cone.extra)))
            rows.append(unknowns[cone.pattern.rows])
            columns.append(unknowns[cone.pattern.columns])
            next_extra += len(cone.extra)

        # Contributions to the same entry are merged, by a key that sorts them by columns.
        keys = np.concatenate(columns).astype(np.intp) * side + np.concatenate(rows)
        keys, places = np.unique(keys, return_inverse=True)
        entry_columns, entry_rows = np.divmod(keys, side)
        off_diagonal = entry_rows != entry_columns
        return _Layout(
            entry_rows[off_diagonal],
            entry_columns[off_diagonal],
            off_diagonal,
            fixed_values=np.asarray(np.bincount(places[: len(fixed)], fixed, len(keys)), float),
            cone_places=places[len(fixed) :],
        )

    def factor(self, regularisation: float) -> None:
        layout = self._layout
        from_cones = np.concatenate([NOTHING, *(cone.entries() for cone in self._explicit)])
        count = len(layout.fixed_values)
        values = layout.fixed_values + np.bincount(layout.cone_places, from_cones, count)
        self._entries = values[layout.off_diagonal]
        self._diagonal = values[~layout.off_diagonal]
        shift = regularisation * self._signs
        if self._eliminated:
            self._factor_densely(self._diagonal + self._settings.dense_regularisation_share * shift)
            return
        if self._ldl is None:
            self._ldl = Ldl(layout.rows, layout.columns, self._signs, self._weak_pivots)
        self._ldl.factor(self._entries, self._diagonal + shift)

    @cached_property
    def _schur_columns(self) -> list[list[SchurColumns]]:
        pairs = zip(self._eliminated, self._blocks, strict=True)
        return [cone.columns_of(block.scipy()) for cone, block in pairs]

    def _factor_densely(self, diagonal: Floats) -> None:
        layout = self._layout
        dense_index = np.cumsum(self._kept) - 1
        is_kept = self._kept[layout.rows] & self._kept[layout.columns]
        i, j = dense_index[layout.rows[is_kept]], dense_index[layout.columns[is_kept]]
        dense = np.diag(diagonal[self._kept])
        dense[i, j] = dense[j, i] = self._entries[is_kept]
        for cone, columns in zip(self._eliminated, self._schur_columns, strict=True):
            cone.add_schur(columns, dense[: self._n, : self._n])
        self._scales = 1 / np.sqrt(np.abs(dense).max(axis=0))
        equilibrated = dense * self._scales * self._scales[:, None]
        self._lu, self._pivots, _ = lapack.dgetrf(equilibrated, overwrite_a=1)

    def _solve_once(self, right: Floats) -> Floats:
        if self._ldl is not None:
            return self._ldl.solve(right)
        n = self._n
        reduced = right[self._kept]
        for cone, block in zip(self._eliminated, self._blocks, strict=True):
            own = right[n + cone.rows]
            if own.any():
                reduced[:n] += block.transpose_times(cone.inverse_times(own))
        equilibrated, _ = lapack.dgetrs(self._lu, self._pivots, self._scales * reduced)
        solution = np.zeros(len(right))
        solution[self._kept] = self._scales * equilibrated
        for cone, block in zip(self._eliminated, self._blocks, strict=True):
            own = right[n + cone.rows]
            solution[n + cone.rows] = cone.inverse_times(block.times(solution[:n]) - own)
        return solution

    def solve(self, top: Floats, bottom: Floats, accuracy: float) -> tuple[Floats, Floats, float]:
        """Iterative refinement removes the errors of regularisation and of rounding."""
        layout, settings = self._layout, self._settings
        n, m = self._n, self._m
        right = np.concatenate([top, bottom, np.zeros(len(self._signs) - n - m)])
        size = peak(right) or 1.0
        best = np.zeros(len(right))
        residual = right
        error = np.inf
        for _ in range(settings.most_solves):
            trial = best + self._solve_once(residual)
            residual = _residual(
                layout.rows, layout.columns, self._entries, self._diagonal, trial, right
            )
            # The layout lacks the eliminated cones' H, so the residuals of their rows are zeroed.
            if self._eliminated:
                residual *= self._kept
            last_error = error
            error = min(error, peak(residual) / size)
            if error < last_error:
                best = trial
            is_too_large = error > accuracy
            has_gained = error < last_error / settings.refinement_gain
            if not (is_too_large and has_gained):
                break
        return best[:n], best[n : n + m], error


@kernel
def _residual(rows: Places, columns: Places, entries: In, diagonal: In, x: In, right: In) -> Floats:
    """right − Mx, for a symmetric M with these entries above its diagonal."""
    left = np.empty(x.size)
    for k in range(x.size):
        left[k] = right[k] - diagonal[k] * x[k]
    for k in range(entries.size):
        i, j = np.uintp(rows[k]), np.uintp(columns[k])
        left[i] -= entries[k] * x[j]
        left[j] -= entries[k] * x[i]
    return left
