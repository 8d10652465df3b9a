"""The group lasso's penalty (Yuan and Lin, 2006), which keeps or removes whole groups.

It is Σ ‖l1 ∘ w_g‖₂ over the groups g, plus ½ Σ l2·w². As in `Penalty`, each feature has an `l1` and
an `l2` of its own, so the penalty keeps its form when the columns are rescaled. With several
targets, w has a column for each, and a group's norm takes in all of them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import In, In2, Out, Out2, Places, inlined, kernel
from solvers.problems.learning.model.penalties import Penalty
from solvers.types import Floats, Indices, Mask

_MOST_ROOT_STEPS = 60
"""This only guards against an endless loop. Newton's method finds a group's norm in one step if its
features' curvatures are equal and so are their weights, and otherwise in a few."""
_ROOT_ACCURACY = 1e-14
"""The equation for a group's norm counts as solved once its sides, which are near 1, differ by this
much. That is some tens of roundings."""


class Blocks(NamedTuple):
    """The penalty as compiled code takes it."""

    members: Places
    """The features, group by group."""
    starts: Places
    """Where each group begins in `members`, and where the last one ends."""
    l1: Out
    l2: Out


@dataclass(frozen=True)
class GroupPenalty(Penalty):
    """It has no bounds. The features of a group are either all penalised or all free, except that
    an empty column loses its l1 when it is scaled by zero."""

    groups: Indices = field(kw_only=True)
    """Each feature's group. They are numbered from 0, and none is empty."""

    def __getitem__(self, kept: Indices) -> "GroupPenalty":
        _, groups = np.unique(self.groups[kept], return_inverse=True)
        return replace(self, l1=self.l1[kept], l2=self.l2[kept], groups=groups)

    @cached_property
    def blocks(self) -> Blocks:
        starts = np.append(0, np.cumsum(np.bincount(self.groups)))
        return Blocks(np.argsort(self.groups, kind="stable"), starts, self.l1, self.l2)

    def _by_feature(self, w: Floats) -> Floats:
        """w as features × targets, whether it is a vector, a matrix or a flattened matrix."""
        features = len(self.l1)
        targets = w.size // max(features, 1)  # A working set may be empty.
        return np.ascontiguousarray(w.reshape(features, targets))

    def norms(self, w: Floats) -> Floats:
        """Each group's ‖l1 ∘ w‖."""
        return _norms(self.blocks, self._by_feature(w), False)

    def dual_norms(self, z: Floats) -> Floats:
        """Each group's ‖z / l1‖. It is at most 1 where zero is that group's optimum."""
        return _norms(self.blocks, self._by_feature(z), True)

    def exceeding(self, z: Floats) -> Mask:
        return np.asarray((self.dual_norms(z) > 1)[self.groups])

    def piece(self, w: Floats) -> tuple[Floats, Floats]:
        """The interval about each w on which the penalty is quadratic. It is the whole line for a
        feature that has no l1, and w alone for any other."""
        room = np.where(self.l1 == 0, np.inf, 0.0)
        return (w.T - room).T, (w.T + room).T

    def free(self, w: Floats) -> Indices:
        return np.flatnonzero(self.l1 == 0)

    def smooth_at(self, w: Floats) -> Indices:
        """The features of the nonzero groups, and those that have no l1."""
        return np.flatnonzero((self.norms(w) > 0)[self.groups] | (self.l1 == 0))

    def value(self, w: Floats) -> float:
        return _value(self.blocks, self._by_feature(w))

    def prox(self, target: Floats, tau: float) -> Floats:
        w = tau * self._by_feature(target)
        _minimise_each(self.blocks, np.full(len(w), tau), w)
        return w.reshape(target.shape)

    def conjugates(self, z: Floats) -> list[tuple[float, float]]:
        """The shares are those of `Penalty`. For any u in the dual norm's ball, R*(z) is at most
        Σ (z − u)²/2·l2, and u is taken where the ray to z leaves that ball."""
        norms = self.dual_norms(z)[self.groups]
        lasso_share = 1 / float(norms.max(initial=1.0))
        has_ridge = self.l2 > 0
        is_unbounded = ~has_ridge & self._by_feature(z).any(axis=1)
        finite_share = 1 / float(norms.max(initial=1.0, where=is_unbounded))
        if not finite_share > lasso_share:
            return [(lasso_share, 0.0)]
        outside = np.flatnonzero(has_ridge & (finite_share * norms > 1))
        excess = self._by_feature(z)[outside].T * (finite_share - 1 / norms[outside])
        conjugate = float((excess**2 / self.l2[outside]).sum()) / 2
        return [(lasso_share, 0.0), (finite_share, conjugate)]

    def nearest_subgradient(self, w: Floats, z: Floats) -> Floats:
        W = self._by_feature(w)
        norms = self.norms(W)[self.groups]
        is_nonzero = norms > 0
        # A nonzero group has the gradient slopes·w. A zero group's subgradients are the dual
        # norm's ball.
        slopes = self.l1 * (self.l1 / np.where(is_nonzero, norms, np.inf)) + self.l2
        at_kink = np.where(is_nonzero[:, None], 0.0, self._onto_ball(z))
        return np.asarray(slopes[:, None] * W + at_kink).reshape(z.shape)

    def within_rounding(self, z: Floats, noise: Floats) -> Floats:
        Z, nearest = self._by_feature(z), self._onto_ball(z)
        return np.where(np.abs(Z - nearest) <= noise[:, None], nearest, Z).reshape(z.shape)

    def _onto_ball(self, z: Floats) -> Floats:
        """z as features × targets, with each group outside the dual norm's ball shrunk onto it."""
        excess = np.maximum(self.dual_norms(z), 1.0)[self.groups]
        return np.asarray(self._by_feature(z) / excess[:, None])


@kernel
def _norms(blocks: Blocks, x: In2, is_dual: bool) -> Floats:
    norms = np.empty(blocks.starts.size - 1)
    for group in range(norms.size):
        square = 0.0
        for j in blocks.members[blocks.starts[group] : blocks.starts[group + 1]]:
            for entry in x[j]:
                if entry:  # In a dual norm, 0/0 counts as zero.
                    square += (entry / blocks.l1[j] if is_dual else entry * blocks.l1[j]) ** 2
        norms[group] = np.sqrt(square)
    return norms


@kernel
def _value(blocks: Blocks, w: In2) -> float:
    total = _norms(blocks, w, False).sum()
    for j in range(w.shape[0]):
        for entry in w[j]:
            total += blocks.l2[j] / 2 * entry * entry
    return float(total)


@kernel
def _minimise_each(blocks: Blocks, curvatures: In, c: Out2) -> None:
    scratch = np.empty(curvatures.size)
    for group in range(blocks.starts.size - 1):
        minimise_group(blocks, group, curvatures, c, scratch)


@inlined
def minimise_group(blocks: Blocks, group: int, curvatures: In, c: Out2, squares: Out) -> None:
    """Overwrites a group's rows of c with the w that minimises Σ ½·curvature·w² − cᵀw + R(w).

    With h = curvature + l2, and t for the norm ‖l1 ∘ w‖, the minimum is at w = c/(h + l1²/t). So t
    solves Σ (c/l1)²/(1 + t·h/l1²)² = 1. One over the root of that sum is concave in t, and Newton's
    method on it rises to the answer from t = 0. `squares` is room for a number for each feature.
    """
    members = blocks.members[blocks.starts[group] : blocks.starts[group + 1]]
    total = 0.0
    for j in members:
        squares[j] = 0.0
        if blocks.l1[j] > 0 and curvatures[j] + blocks.l2[j] > 0:
            for entry in c[j]:
                squares[j] += entry * entry
            squares[j] = squares[j] / blocks.l1[j] / blocks.l1[j]
        total += squares[j]

    # If the sum is at most 1 at t = 0, the group's optimum is zero, and no step is taken.
    t = 0.0
    for _ in range(_MOST_ROOT_STEPS if total > 1 else 0):
        total = slope = 0.0
        for j in members:
            if squares[j]:
                ratio = (curvatures[j] + blocks.l2[j]) / blocks.l1[j] / blocks.l1[j]
                shrinkage = 1 / (1 + t * ratio)
                total += squares[j] * shrinkage**2
                slope += squares[j] * shrinkage**3 * ratio
        excess = np.sqrt(total) - 1
        if not excess > _ROOT_ACCURACY:
            break
        t += excess * total / slope

    for j in members:
        h = curvatures[j] + blocks.l2[j]
        factor = 0.0
        if h > 0 and blocks.l1[j] == 0:
            factor = 1 / h
        elif h > 0 and t > 0:
            factor = 1 / (h + blocks.l1[j] * (blocks.l1[j] / t))
        for k in range(c.shape[1]):
            c[j, k] *= factor
