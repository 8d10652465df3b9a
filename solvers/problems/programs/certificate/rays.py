"""Turn a direction that is nearly a proof into one that is exact, or find that it cannot be.

Both of Farkas's proofs are a vector v with Mv = 0, some of whose entries have a sign and some of
which lie in cones. A small residual Mv only rules out points up to some size, and with cones no
size is safe: exp(x) ≤ t takes x = 18 to t = 6.6e7. So v is projected on M's null space, each entry
moving by the least share of itself, and is cut back to the face of the cones that it ends up on.
It is accepted once

- each equation holds to `_EXACT` of its own terms, which is as well as floats can state it;
- each cone holds v by the far wider margin `_DEEP`, or holds it on its boundary;
- no entry hides in the rounding of an equation.

Without cones, a v whose equations get no better is handed back once they hold to `LINEAR_PROOF`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.linalg.csr import Csr, times_with_terms
from solvers.linalg.least_norm import least_norm_solver
from solvers.linalg.vectors import largest
from solvers.problems.programs.model.terms.cones import ConeConstraint
from solvers.types import TINY, Floats

# What is accepted as a proof. Looser values risk a false verdict, and tighter ones a missed one.
# They are judgements, and `benchmarks.constructed` counts both kinds of mistake.
_EXACT = 1e-14
"""An equation holds if it misses by at most this share of its terms, which is 45 roundings."""
LINEAR_PROOF = 1e-9
"""Without cones, a proof need only be exact for a matrix within this share of the stated one."""
_DEEP = 1e-9
"""A v at less than this depth in some cone counts as lying on that cone's boundary."""
_RESOLUTION = 1e-11
"""The least share of a sum that a proof may rely on. It is a thousand times `_EXACT`."""
_COARSE_RESOLUTION = 1e-6
"""The same for a v on a cone's boundary, where an error across the boundary allows one of about its
square root along it."""

# How a proof is sought. These judgements decide only whether one is found, and how soon.
_ROUNDS = 12
_PATIENT_ROUNDS = 28
"""The most rounds of projection in a usual search, and in a patient one."""
_STALLED = 0.5
"""A round that leaves more than this share of the equations' error has met their conditioning."""
_VANISHING = 1e-3
"""An entry that a projection shrinks to this share of itself seems bound for zero."""
_UNDERFLOW = 1e-290
"""A patient search keeps an entry until it is this share of the largest, near the floats' end."""
_MOST_PUSHES = 4
"""How often v may be pushed back into its cones."""
_FAR_OUTSIDE = -1.0
"""A cone is dropped below this depth, at which its heads would have to grow by the factor e."""
_PUSH = 4.0
_LEAST_PUSH = 1e-6
"""Otherwise they grow by the first times the share that they lack, and by the second share more."""
_PROJECTION_SOLVES = 4
"""Each after the first is a step of iterative refinement."""


class Ray(NamedTuple):
    v: Floats
    resolution: float
    """The least share of its terms by which the proof's inequality must hold."""


class Effort(NamedTuple):
    """What limits the search for an exact ray."""

    may_factor: Callable[[], bool]
    is_interrupted: Callable[[], bool]


class Rays:
    """The v with Mv = 0 that lie between `low` and `high`, each of which is zero or infinite, and
    in the cones, or with `dual` in their duals."""

    def __init__(
        self,
        M: sparse.csr_array,
        low: Floats,
        high: Floats,
        cones: Sequence[tuple[slice, ConeConstraint]],
        *,
        dual: bool,
        effort: Effort,
    ) -> None:
        self._M = Csr.of(M)
        self._low = low
        self._high = high
        self._cones = cones
        self._dual = dual
        self._may_factor = effort.may_factor()
        self._is_interrupted = effort.is_interrupted
        self._rows = self._M.rows
        self._columns = self._M.columns.astype(np.intp)
        sizes = np.abs(self._M.values)
        peaks = np.zeros(self._M.height)
        np.maximum.at(peaks, self._rows, sizes)
        self._significant = sizes >= _COARSE_RESOLUTION * peaks[self._rows]
        """The coefficients that are not themselves negligible in their equations."""

    def near(self, v: Floats, gains: Floats, patient: bool = False) -> Ray | None:
        """An exact ray near to v that has gains·v > 0, if one is found.

        Entries that seem bound for zero are usually set to zero. If `patient`, they are followed
        down instead, as the entries of a chain of equations may span hundreds of digits.
        """
        pushes = 0
        last_error = np.inf
        for _ in range(_PATIENT_ROUNDS if patient else _ROUNDS):
            v, depths = self._on_faces(v)
            if not gains @ v > 0:
                return None
            least_depth = depths.min(initial=np.inf)
            residuals, terms = times_with_terms(self._M, v)
            if least_depth < -_EXACT:
                pushes += 1
                if pushes > _MOST_PUSHES:
                    return None
                v = self._pushed_inward(v, depths)
            elif (np.abs(residuals) <= _EXACT * terms).all():
                resolution = _RESOLUTION if least_depth >= _DEEP else _COARSE_RESOLUTION
                hidden = self._hidden(v, resolution * terms)
                if not hidden.any():
                    return Ray(v, resolution)
                v = np.where(hidden, 0.0, v)
                continue
            elif not self._cones:
                error = largest(residuals / (terms + TINY))
                if _STALLED * last_error < error <= LINEAR_PROOF:
                    return Ray(v, LINEAR_PROOF)
                last_error = error
            if self._is_interrupted():
                return None
            moved = self._projected(v)
            least = _UNDERFLOW * largest(v) if patient else _VANISHING * np.abs(v)
            v = np.where(np.abs(moved) > least, moved, 0.0)
        return None

    def _on_faces(self, v: Floats) -> tuple[Floats, Floats]:
        """v with the right signs and on a face of each cone, and the depth of each entry's cone."""
        v = np.clip(v, self._low, self._high)
        depths = np.full(len(v), np.inf)
        for rows, cone in self._cones:
            v[rows], own = cone.face(v[rows], self._dual)
            depths[rows] = cone.groups.spread(own)
        return v, np.nan_to_num(depths, nan=-np.inf)

    def _pushed_inward(self, v: Floats, depths: Floats) -> Floats:
        """Where v misses a cone by far, it becomes zero. Where it just misses, it is moved in."""
        v = np.where(depths < _FAR_OUTSIDE, 0.0, v)
        for rows, cone in self._cones:
            heads = rows.start + cone.heads
            growth = 1 + _LEAST_PUSH - _PUSH * depths[heads].clip(_FAR_OUTSIDE, 0)
            v[heads] *= np.where(depths[heads] < 0, growth, 1)
        return v

    def _hidden(self, v: Floats, least: Floats) -> NDArray[np.bool_]:
        """The entries whose term in some equation is below the `least` that shows there.

        That equation would hold as well without them, so it is no evidence that they are right.
        Without cones, `infeasibility.py` makes this test itself.
        """
        hidden = np.zeros(len(v), dtype=bool)
        if self._cones:
            sizes = np.abs(self._M.values * v[self._columns])
            is_lost = (sizes > 0) & (sizes < least[self._rows]) & self._significant
            hidden[self._columns[is_lost]] = True
        return hidden

    def _projected(self, v: Floats) -> Floats:
        """v·(1 + u) for the least ‖u‖ that takes it to M's null space."""
        entries = self._M.values * v[self._columns]
        used = entries != 0
        if not used.any():
            return v
        equations, rows = np.unique(self._rows[used], return_inverse=True)
        moving, columns = np.unique(self._columns[used], return_inverse=True)
        sums = np.bincount(rows, np.abs(entries[used])) + TINY
        shape = len(equations), len(moving)
        B = sparse.coo_array((entries[used] / sums[rows], (rows, columns)), shape)
        shortest_solution = least_norm_solver(B, self._may_factor)
        moved = v.copy()
        for _ in range(_PROJECTION_SOLVES):
            moved[moving] += v[moving] * shortest_solution(-self._M.times(moved)[equations] / sums)
        return moved
