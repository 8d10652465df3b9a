"""The constraints that r lies in a cone."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.linalg.eigen import nearest_semidefinite
from solvers.linalg.groups import Groups, matrices, triangle
from solvers.problems.programs.model.terms.base import PROX_OVERHEAD, Function, Term, groups_of
from solvers.problems.programs.model.terms.projections import (
    onto_exponential,
    onto_power,
    onto_second_order,
)
from solvers.types import TINY, Floats, Indices

_ON_BOUNDARY = 1e-7
"""A point of a second-order cone is on its boundary if its depth is within this of zero. It is a
judgement."""
_NEGLIGIBLE = 1e-4
"""An entry below this share of the head changes the depth by less than `_ON_BOUNDARY`, as it counts
by its square. On the boundary, nothing shows that the cone has room for it, so `face` drops it."""
_LARGEST_CORRELATION = 9.0
"""An entry of a semidefinite matrix with a unit diagonal is at most √2 when packed. Any that is far
larger is cut to this, which keeps the eigenvalues finite and the matrix outside the cone."""
_LEAST_RESCALING = 3.0
"""A cone is not rescaled by a smaller factor, as that is judged not worth its rounding error."""
_MOST_RESCALING = 1e8
"""Nor is it rescaled at once by a larger factor than this, which is half of a float's digits."""
_RESOLVED_RATIO = 1e16
"""About the largest ratio of two entries that floats can resolve."""
_COST_PER_MATRIX_ENTRY = 100
_EIGENVALUE_RATE = 5
"""Projecting a matrix of order k costs `_COST_PER_MATRIX_ENTRY`·k² + k³/`_EIGENVALUE_RATE`. Both
are rough judgements."""


class Automorphism(NamedTuple):
    """A linear map of a cone onto itself, as two factors that are applied in this order."""

    mixing: sparse.csr_array
    """It only adds rows to each other, so that coefficients which cancel do so exactly."""
    scaling: sparse.csr_array
    """It scales what is left."""

    @classmethod
    def identity(cls, size: int) -> "Automorphism":
        unchanged = sparse.eye_array(size, format="csr")
        return cls(unchanged, unchanged)

    @classmethod
    def diagonal(cls, logs: Floats) -> "Automorphism":
        """It multiplies each row by the exponential of its entry in `logs`."""
        return cls(sparse.eye_array(len(logs), format="csr"), _exponentials(logs))


class ConeConstraint(Function):
    """One or more cones of one kind, each on one of its `groups` of rows."""

    constrains = True
    groups: Groups
    heads: Indices
    """The entries whose growth takes a point deeper into its cone, or into the dual cone."""

    @abstractmethod
    def nearest(self, r: Floats) -> Floats: ...

    @abstractmethod
    def face(self, v: Floats, dual: bool) -> tuple[Floats, Floats]:
        """v on the face that its zeros put it on, and each cone's depth there.

        A zero can force other entries to be zero, as one on a semidefinite matrix's diagonal does
        to its row. Those are set to zero. The *depth* is the logarithm of the factor by which the
        `heads` could then shrink before v left the cone, so it is negative outside.
        """

    @abstractmethod
    def balancing(self, s: Floats, z: Floats) -> Automorphism:
        """The T of determinant 1 under which Ts and T⁻ᵀz, for z in the dual cone, have entries of
        like size."""

    def holds(self, v: Floats) -> bool:
        """Whether v is in the cones. No tolerance is allowed, as that could hide a small entry."""
        kept, depths = self.face(v, dual=False)
        return bool((kept == v).all() and (depths >= 0).all())

    def value(self, r: Floats) -> float:
        return 0.0

    def prox(self, r: Floats, steps: Floats) -> Floats:
        return self.nearest(r)

    def multipliers(self, y: Floats) -> Floats:
        return y - self.nearest(y)


class SecondOrder(ConeConstraint):
    """In each group, the first entry, or *head*, is at least the norm of the others."""

    fields = ("sizes",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        self.groups = groups_of(term.sizes or [count], count)
        self.heads = self.groups.heads

    def nearest(self, r: Floats) -> Floats:
        return onto_second_order(self.groups.sizes, np.ascontiguousarray(r))

    def _depths(self, v: Floats) -> Floats:
        shares = self.groups.tails(v) / self.groups.spread(np.abs(v[self.heads]) + TINY)
        return -np.log(self.groups.norms(shares))

    def holds(self, v: Floats) -> bool:
        return bool((v[self.heads] >= 0).all() and (self._depths(v) >= 0).all())

    def face(self, v: Floats, dual: bool) -> tuple[Floats, Floats]:
        head = self.groups.spread(v[self.heads])
        on_boundary = np.abs(self.groups.spread(self._depths(v))) < _ON_BOUNDARY
        has_no_room = (head <= 0) | (on_boundary & (np.abs(v) < _NEGLIGIBLE * head))
        v = np.where(has_no_room, 0.0, v)
        return v, self._depths(v)

    def balancing(self, s: Floats, z: Floats) -> Automorphism:
        """A hyperbolic rotation between the head and its *mate*, the entry that comes nearest to
        it. Their sum is multiplied by a factor, and their difference is divided by it."""
        groups = self.groups
        # The logarithm of the factor that each entry would ask for, were it the mate.
        logs = groups.tails(self._log_imbalances(s) - self._log_imbalances(z)) / 4
        by_cone_then_size = np.lexsort((-np.abs(logs), np.repeat(self.heads, groups.sizes)))
        mates = by_cone_then_size[self.heads]
        factors = np.exp(_worthwhile(logs[mates]))

        rotated = factors != 1
        heads, mates, factors = self.heads[rotated], mates[rotated], factors[rotated]
        up, down = factors / 2, 0.5 / factors
        return Automorphism(
            mixing=_paired(len(s), heads, mates, 1.0, 1.0, 1.0, -1.0),
            scaling=_paired(len(s), heads, mates, up, down, up, -down),
        )

    def _log_imbalances(self, v: Floats) -> Floats:
        """For each entry, the logarithm of (head − entry)/(head + entry)."""
        shares = v / self.groups.spread(v[self.heads] + TINY)
        return _logs(np.maximum(1 - shares, 0) / np.maximum(1 + shares, 0))


class Semidefinite(ConeConstraint):
    """Each group is the packed triangle of a positive semidefinite matrix."""

    fields = ("sizes",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        orders = np.array(term.sizes or [int((2 * count) ** 0.5)])
        self.orders: list[int] = orders.tolist()
        self.groups = groups_of(orders * (orders + 1) // 2, count)
        by_row = np.repeat(orders, self.groups.sizes)
        self.places_by_order = {
            int(order): np.flatnonzero(by_row == order) for order in np.unique(orders)
        }
        """The rows of all the cones of each order."""
        self._sides = np.empty((2, count), dtype=np.intp)
        """For each entry, the places of the diagonal entries in its row and in its column."""
        for order, places in self.places_by_order.items():
            rows, columns, _ = triangle(order)
            diagonals = places.reshape(-1, len(rows))[:, rows == columns]
            self._sides[:, places] = diagonals[:, rows].ravel(), diagonals[:, columns].ravel()
        self.heads = np.flatnonzero(self._sides[0] == self._sides[1])

    def cost(self, count: int) -> float:
        each = (_COST_PER_MATRIX_ENTRY * k**2 + k**3 / _EIGENVALUE_RATE for k in self.orders)
        return PROX_OVERHEAD + sum(each)

    def nearest(self, r: Floats) -> Floats:
        if not np.isfinite(r).all():
            return r
        projected = np.empty_like(r)
        for order, places in self.places_by_order.items():
            projected[places] = nearest_semidefinite(r[places], order)
        return projected

    def face(self, v: Floats, dual: bool) -> tuple[Floats, Floats]:
        row_roots, column_roots = np.sqrt(np.maximum(v[self._sides], 0))
        limits = row_roots * column_roots
        v = np.where(limits > 0, v, 0.0)
        # With a unit diagonal, the least eigenvalue of the rest says how far that could shrink.
        correlations = np.clip(
            v / np.maximum(limits, TINY), -_LARGEST_CORRELATION, _LARGEST_CORRELATION
        )
        correlations[self.heads] = 0
        depths = np.empty(len(v))
        for order, places in self.places_by_order.items():
            lowest = np.linalg.eigvalsh(matrices(correlations[places], order))[:, 0]
            depths[places] = np.repeat(-np.log(np.abs(lowest)), order * (order + 1) // 2)
        return v, depths[self.groups.heads]

    def balancing(self, s: Floats, z: Floats) -> Automorphism:
        """A congruence with the diagonal matrix that makes the two diagonals alike."""
        groups = self.groups
        on_diagonal = self._sides[0] == self._sides[1]
        s = s / groups.spread(groups.peaks(s) + TINY)
        z = z / groups.spread(groups.peaks(z) + TINY)
        logs = np.where(on_diagonal, _logs(z) - _logs(s), 0.0) / 4
        # A mean of zero keeps the determinant at 1.
        logs -= groups.spread(groups.sums(logs) / groups.sums(on_diagonal.astype(float)))
        return Automorphism.diagonal(_worthwhile(logs[self._sides].sum(axis=0), groups))


class _Triples(ConeConstraint):
    cost_of_row = 400.0

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        if count % 3:
            raise InvalidInput("A", f"has {count} rows, but this cone takes triples")
        self.groups = Groups(np.full(count // 3, 3))


class Exponential(_Triples):
    """Each triple (x, y, z) has y·exp(x/y) ≤ z with y > 0, or is a limit of such triples."""

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        self.heads = np.arange(2, count, 3)

    def nearest(self, r: Floats) -> Floats:
        triples = r.reshape(-1, 3).copy()
        onto_exponential(triples)
        return triples.ravel()

    def face(self, v: Floats, dual: bool) -> tuple[Floats, Floats]:
        """(u, v, w) is in the dual cone if (−v, −u, e·w) is in this one."""
        x, y, z = v.reshape(-1, 3).T
        z = np.maximum(z, 0)
        if dual:
            x, y = -y, -x
        log_of_factor = 1.0 if dual else 0.0
        is_curved = (y > 0) & (z > 0)
        depths = np.where(is_curved, np.log(z / y) + log_of_factor - x / y, np.inf)
        # The rest of the cone is its flat face, where y = 0 and x ≤ 0.
        x = np.where(is_curved, x, np.minimum(x, 0))
        y = np.where(is_curved, y, 0.0)
        if dual:
            x, y = -y, -x
        return np.column_stack([x, y, z]).ravel(), depths

    def balancing(self, s: Floats, z: Floats) -> Automorphism:
        """A shift c of the exponent: (x − cy, y, z·exp −c), times exp(c/3)."""
        asked_by_s = _logs(s[2::3] / s[1::3])
        asked_by_z = _logs(-z[::3] / z[2::3])
        shifts = _worthwhile((asked_by_s + asked_by_z) / 2)
        firsts = self.groups.heads
        return Automorphism(
            mixing=_paired(len(s), firsts, firsts + 1, 1.0, -shifts, 0.0, 1.0),
            scaling=_exponentials(np.outer(shifts, [1 / 3, 1 / 3, -2 / 3]).ravel()),
        )


class Power(_Triples):
    """Each triple (x, y, z) has xᵃy¹⁻ᵃ ≥ |z| with x, y ≥ 0, where a is its exponent."""

    fields = ("exponents",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        given = np.ravel(term.exponents or []).astype(float)
        if len(given) not in (1, count // 3):
            raise InvalidInput("exponents", f"needs one for each of the {count // 3} triples")
        self.exponents = np.resize(given, count // 3)
        self._powers = np.column_stack([self.exponents, 1 - self.exponents])
        self.heads = np.flatnonzero(np.arange(count) % 3 < 2)

    def nearest(self, r: Floats) -> Floats:
        triples = r.reshape(-1, 3).copy()
        onto_power(triples, self.exponents)
        return triples.ravel()

    def face(self, v: Floats, dual: bool) -> tuple[Floats, Floats]:
        pairs = np.maximum(v.reshape(-1, 3)[:, :2], 0)
        last = np.where(pairs.all(axis=1), v[2::3], 0.0)
        shares = pairs / np.abs(last)[:, None]
        if dual:
            shares /= self._powers
        depths = np.where(last != 0, (self._powers * np.log(shares)).sum(axis=1), np.inf)
        return np.column_stack([pairs, last]).ravel(), depths

    def balancing(self, s: Floats, z: Floats) -> Automorphism:
        """(gx, y, gᵃz), scaled to a determinant of 1."""
        asked_by_s = _logs(s[1::3] / s[::3])
        asked_by_z = _logs(z[::3] / z[1::3])
        log_g = _worthwhile((asked_by_s + asked_by_z) / 2)
        logs = np.column_stack([log_g, np.zeros(len(log_g)), log_g * self.exponents])
        return Automorphism.diagonal((logs - logs.mean(axis=1, keepdims=True)).ravel())


def _logs(ratios: Floats) -> Floats:
    """The logarithms of their sizes. 0/0 counts as 1, and each is cut to what floats resolve."""
    sizes = np.nan_to_num(np.abs(ratios), nan=1.0)
    return np.asarray(np.log(np.clip(sizes, 1 / _RESOLVED_RATIO, _RESOLVED_RATIO)))


def _worthwhile(logs: Floats, groups: Groups | None = None) -> Floats:
    """The logarithms of rescaling factors, with the slight ones dropped and the huge ones cut.

    There is one for each cone, or else one for each row of these `groups`.
    """
    sizes = np.abs(logs) if groups is None else groups.tied(np.abs(logs))
    limited = logs * np.minimum(np.log(_MOST_RESCALING) / sizes, 1)
    return np.where(sizes > np.log(_LEAST_RESCALING), limited, 0.0)


def _exponentials(logs: Floats) -> sparse.csr_array:
    return sparse.diags_array(np.exp(logs), format="csr")


def _paired(count: int, i: Indices, j: Indices, *block: Floats | float) -> sparse.csr_array:
    """The identity, but for a 2 × 2 block, given by rows, on each pair of places i and j."""
    rest = np.setdiff1d(np.arange(count), [i, j])
    values = np.concatenate([np.ones(len(rest)), *(np.broadcast_to(x, i.shape) for x in block)])
    places = np.concatenate([rest, i, i, j, j]), np.concatenate([rest, i, j, i, j])
    return sparse.csr_array((values, places), shape=(count, count))
