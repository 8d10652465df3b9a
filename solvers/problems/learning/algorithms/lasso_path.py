"""Carry an elastic net's active-set method along a path of l1 weights.

The answer for one weight gives the active set for the next but for a few coefficients, so one
Cholesky factor is updated along the whole path, and no iteration is needed in between. Wide data
keeps a Gram matrix only of the columns that have come near to entering.

Its fits only guide a search. One whose gap is too wide gets a run of its own, and so does the
model that is returned.

z is Xᵀ(y − Xw). W and Z have a row for each weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.linalg.kernels import In, In2, Out, kernel
from solvers.linalg.pivoting import Face, Pieces, empty_face, settle
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.linalg.threads import one_thread
from solvers.linalg.vectors import add_multiple
from solvers.problems.learning.cross_validation.tunable import Fits
from solvers.problems.learning.workspace.least_squares import GRADIENT_ROUNDING, ElasticNetWorkspace
from solvers.types import Floats, Indices


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical, and `benchmarks.suite` shows its effect."""

    work_per_piece: int = 2 * 10**7
    """Weights times Gram entries in one piece of the path. A job can stop between two pieces."""
    weights_per_pass: int = 12
    """On wide data, so many weights share one pass over all the columns."""
    fewest_entering: int = 50
    """The columns that may join the working set at once, or half as many as are active."""
    most_extensions: int = 200
    """How often the working set may grow for one piece. It only guards against an endless loop."""
    least_capacity: int = 256
    """The columns that the Gram matrix first has room for. Its room doubles when it is full."""


SETTINGS = Settings()

_SPARE_PIVOTS, _PIVOTS_PER_COLUMN = 100, 10
"""These limit the pivots for one weight. They only guard against cycling."""
_SOUND_FACTOR = 100
"""For a column with no penalty, a z within this many times its rounding error counts as zero. The
factor is a judgement."""


class LassoPath:
    def __init__(self, workspace: ElasticNetWorkspace, on_one_thread: bool) -> None:
        """Each weight of the path multiplies the workspace's l1."""
        self._workspace = workspace
        self._on_one_thread = on_one_thread
        self._z_at_zero = workspace.fit(np.zeros(workspace.shape)).z
        self._z = self._z_at_zero
        """z at the latest weight."""
        self._gram = np.zeros((0, 0)) if workspace.gram is None else workspace.gram
        self._columns = np.arange(len(self._gram))
        """The working set. The Gram matrix, w and the factor are all for these columns alone."""
        self._w = np.zeros(len(self._columns))
        self._face = empty_face(len(self._columns))

    def fits(self, weights: Floats) -> Iterator[Fits]:
        """In pieces, for falling weights. It ends early where the working set grows too large."""
        follow = self._on_working_set if self._workspace.gram is None else self._on_gram
        while weights.size:
            with one_thread(self._on_one_thread):
                found = follow(weights)
            if found is None:
                return
            yield found
            weights = weights[len(found.gaps) :]

    def _on_gram(self, weights: Floats) -> Fits:
        weights = weights[: 1 + SETTINGS.work_per_piece // self._gram.size]
        W = self._solve(weights)
        Z = self._z_at_zero - W @ self._gram
        losses = (self._workspace.y_square - np.einsum("ij,ij->i", W, self._z_at_zero + Z)) / 2
        return self._with_gaps(weights, W, Z, losses)

    def _on_working_set(self, weights: Floats) -> Fits | None:
        """Solves for several weights at once, and keeps those that need no further column."""
        workspace, l1 = self._workspace, self._workspace.penalty.l1
        width = len(l1)
        count = min(SETTINGS.weights_per_pass, 1 + SETTINGS.work_per_piece // width)
        weights = weights[:count]
        # Columns are taken in as if the piece went on for half as long again, in the logarithm.
        screening_weight = weights[-1] * (weights[-1] / weights[0]) ** 0.5
        for _ in range(SETTINGS.most_extensions):
            entering = self._entering(screening_weight)
            if len(self._columns) + len(entering) > LARGEST_SPARSE_GRAM:
                return None
            self._extend(entering)
            solutions = self._solve(weights)
            residuals = workspace.y[:, None] - self._part.times(solutions.T)
            Z = np.ascontiguousarray(workspace.design.transpose_times(residuals).T)

            violations = np.abs(Z) > np.outer(weights, l1)
            violations[:, self._columns] = False
            failed = np.flatnonzero(violations.any(axis=1))
            done = int(failed[0]) if failed.size else len(weights)
            self._z = Z[-1] if done else Z[0]
            if done:
                losses = np.einsum("ij,ij->j", residuals, residuals) / 2
                W = np.zeros((done, width))
                W[:, self._columns] = solutions[:done]
                return self._with_gaps(weights[:done], W, Z[:done], losses[:done])
        return None

    def _entering(self, weight: float) -> Indices:
        """The columns outside the working set whose z most exceeds this weight's l1."""
        excess = np.abs(self._z) - weight * self._workspace.penalty.l1
        excess[self._columns] = 0
        entering = np.flatnonzero(excess > 0)
        active = self._face.tally[0]
        most = max(SETTINGS.fewest_entering, active // 2)
        return entering[np.argsort(-excess[entering])[:most]]

    def _extend(self, entering: Indices) -> None:
        old = len(self._columns)
        size = old + len(entering)
        if old and old == size:
            return
        self._columns = np.concatenate([self._columns, entering])
        self._part = self._workspace.design.columns(self._columns)
        if size > len(self._gram):
            self._enlarge(old, min(max(2 * size, SETTINGS.least_capacity), LARGEST_SPARSE_GRAM))
        products = self._part.transpose_times(self._part.columns(np.arange(old, size)).explicit())
        self._gram[:size, old:size] = products
        self._gram[old:size, :size] = products.T
        self._w = np.append(self._w, np.zeros(len(entering)))

    def _enlarge(self, used: int, capacity: int) -> None:
        gram = np.empty((capacity, capacity))
        gram[:used, :used] = self._gram[:used, :used]
        self._gram = gram

        old = self._face
        active = old.tally[0]
        self._face = empty_face(capacity)._replace(tally=old.tally)
        self._face.L[:active, :active] = old.L[:active, :active]
        self._face.order[:active] = old.order[:active]
        self._face.sides[:used] = old.sides[:used]

    def _solve(self, weights: Floats) -> Floats:
        penalty = self._workspace.penalty[self._columns]
        z_at_zero = self._z_at_zero[self._columns]
        return _follow(self._face, self._gram, z_at_zero, penalty.l1, penalty.l2, weights, self._w)

    def _with_gaps(self, weights: Floats, W: Floats, Z: Floats, losses: Floats) -> Fits:
        workspace, penalty = self._workspace, self._workspace.penalty
        objectives, gaps = _gaps(
            weights,
            W,
            Z,
            losses,
            penalty.l1,
            penalty.l2,
            workspace.norms,
            workspace.y_square,
            workspace.objective_floor,
        )
        coef = W * workspace.scale
        intercepts = workspace.y_mean - coef @ (workspace.centre.offset + workspace.centre.mean)
        return Fits(coef.T, intercepts, objectives, gaps)


@kernel
def _follow(face: Face, gram: In2, z_at_zero: In, l1: In, l2: Out, weights: In, w: Out) -> Floats:
    """Moves w and its factor through the weights, and returns the w of each."""
    W = np.empty((weights.size, w.size))
    z = z_at_zero.copy()
    for j in range(w.size):
        if w[j]:
            add_multiple(-w[j], gram[j, : w.size], z)
    no_bounds = np.empty(0)
    for at, weight in enumerate(weights):
        pieces = Pieces(-weight * l1, weight * l1, l2, no_bounds, no_bounds)
        settle(face, gram, pieces, w, z, 0.0, _SPARE_PIVOTS + _PIVOTS_PER_COLUMN * w.size)
        for j in range(w.size):
            W[at, j] = w[j]
    return W


@kernel
def _gaps(
    weights: In,
    W: In2,
    Z: In2,
    losses: In,
    l1: In,
    l2: In,
    norms: In,
    y_square: float,
    floor: float,
) -> tuple[Floats, Floats]:
    """Each fit's objective and relative duality gap, with room for rounding in z and the loss."""
    objectives, gaps = np.empty(weights.size), np.empty(weights.size)
    z_sizes = np.empty(l1.size)
    for at, weight in enumerate(weights):
        w, z = W[at], Z[at]
        terms = np.sqrt(y_square)
        penalty = 0.0
        for j in range(w.size):
            terms += abs(w[j]) * norms[j]
            penalty += abs(w[j]) * (weight * l1[j] + l2[j] / 2 * abs(w[j]))

        # The dual point is the largest share of the residual that is feasible.
        share = 1.0
        for j in range(w.size):
            noise = GRADIENT_ROUNDING * terms * norms[j]
            is_rounding = l1[j] + l2[j] == 0 and abs(z[j]) <= _SOUND_FACTOR * noise
            z_sizes[j] = 0.0 if is_rounding else abs(z[j]) + noise
            if l2[j] == 0 and z_sizes[j] > weight * l1[j]:
                share = min(share, weight * l1[j] / z_sizes[j])

        gap = (1 - share) ** 2 * losses[at] + penalty
        for j in range(w.size):
            excess = max(share * z_sizes[j] - weight * l1[j], 0.0)
            gap += excess**2 / (2 * l2[j]) if l2[j] > 0 else 0.0
            gap += GRADIENT_ROUNDING * terms * norms[j] * abs(w[j]) - share * z[j] * w[j]
        objectives[at] = losses[at] + penalty
        gaps[at] = abs(gap) / max(objectives[at] - GRADIENT_ROUNDING * terms**2, floor)
    return objectives, gaps
