"""Solve min ½‖Xw − y‖² + Σ ‖l1 ∘ w_g‖ + ½ Σ l2·w² on a working set of columns.

This does for groups what `lasso.py` does for single coefficients. y and w may have a column for
each of several targets. Block coordinate descent (Simon, Friedman and Hastie, 2013) takes each
group in turn to the minimum of a quadratic that lies above the loss, and whose Hessian is diagonal.
Every few sweeps are extrapolated by Anderson's method (Bertrand and Massias, 2021). If that is slow
and the Gram matrix is to hand, Newton's method on the nonzero groups finishes the work.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from solvers.linalg.design import Design, reciprocal_root
from solvers.linalg.kernels import In, In2, Ints, Out, Out2, kernel, sparse_parts
from solvers.linalg.vectors import inner
from solvers.problems.learning.model.group_penalty import Blocks, GroupPenalty, minimise_group
from solvers.types import Floats, Indices


@dataclass(frozen=True)
class Settings:
    """Where no source is given, a value is a judgement, and `benchmarks.suite` shows its
    effect."""

    entering_share: float = 0.25
    """Groups join with this share of the features that a lasso's working set would take in. Each of
    their columns costs more, and brings the rest of its group along."""
    sweeps_per_cycle: int = 5
    """A cycle is this many sweeps, as Bertrand and Massias suggest, and then an extrapolation."""
    extrapolation_regularisation: float = 1e-12
    """This share of its trace is added to the diagonal of the extrapolation's linear system."""
    progress_reduction: float = 1e-6
    """A solve ends once a sweep makes this share of the first one's progress, which is a sum of
    squared steps."""
    rough_reduction: float = 1e-3
    """This replaces `progress_reduction` if the first sweep adds nonzeros, as the working set is
    then likely to change again."""
    most_gram_cycles: int = 30
    """A solve on the Gram matrix takes at most this many cycles."""

    # When Newton's method is worth its cost. The unit of cost is one operation of a sweep.
    factor_speed: float = 3.0
    """How many times as fast as a sweep's operations those of a dense factorisation are."""
    several_targets_cost: int = 4
    """With several targets, a Newton step is charged as this many factorisations in place of one,
    as it inverts its matrix."""
    newton_overhead: float = 5e5
    """The cost of the Python interpreter's part in one Newton step."""
    cycle_overhead: float = 2e5
    """The cost of the Python interpreter's part in one cycle."""

    # One turn of Newton's method.
    most_newton_steps: int = 3
    most_halvings: int = 12
    newton_regularisation: float = 1e-12
    """The Hessian's diagonal is raised by this share of itself, so that the Hessian can be factored
    even if repeated columns make it singular."""


SETTINGS = Settings()


def working_groups(w: Floats, z: Floats, penalty: GroupPenalty, room: int) -> Indices:
    """The features of the nonzero groups, and of the zero ones whose dual norm most exceeds 1.

    It takes a share of `room` zero features, or as many as there are nonzero ones if that is more.
    """
    sizes = np.diff(penalty.blocks.starts)
    is_chosen = np.zeros(len(sizes), dtype=bool)
    is_chosen[penalty.groups[penalty.smooth_at(w)]] = True
    dual_norms = penalty.dual_norms(z)
    entering = np.flatnonzero(~is_chosen & (dual_norms > 1))
    entering = entering[np.argsort(-dual_norms[entering])]

    # A group enters whole if the features of the groups ahead of it leave any room.
    taken_before = np.cumsum(sizes[entering]) - sizes[entering]
    room = max(int(SETTINGS.entering_share * room), sizes[is_chosen].sum())
    is_chosen[entering[taken_before < room]] = True
    return np.flatnonzero(is_chosen[penalty.groups])


class _Point(NamedTuple):
    w: Floats
    """Features × targets."""
    state: Floats
    """What sweeps keep up to date beside w, and is affine in it: the correlations or the
    residual."""


class _BlockDescent(ABC):
    name = "coordinate_descent"

    def __init__(self, penalty: GroupPenalty) -> None:
        self._penalty = penalty

    @abstractmethod
    def _sweep(self, point: _Point) -> float:
        """Updates the point in place, and returns its progress."""

    @abstractmethod
    def _state_after(self, point: _Point, step: Floats) -> tuple[Floats, float]:
        """The state once w has taken this step, and the change in the loss."""

    def _if_better(self, point: _Point, w: Floats) -> _Point | None:
        """The point at w, or None if its objective is no lower than this point's."""
        state, loss_change = self._state_after(point, w - point.w)
        change = loss_change + self._penalty.value(w) - self._penalty.value(point.w)
        return _Point(w, state) if change < 0 else None

    def _after_cycle(self, point: _Point) -> _Point:
        return point

    def _descend(self, point: _Point, most_cycles: int) -> Floats:
        nonzeros = np.count_nonzero(point.w)
        first_progress = self._sweep(point)
        has_grown = np.count_nonzero(point.w) > nonzeros
        reduction = SETTINGS.rough_reduction if has_grown else SETTINGS.progress_reduction
        goal = first_progress * reduction
        for _ in range(most_cycles):
            history = [point.w.copy()]
            for _ in range(SETTINGS.sweeps_per_cycle):
                if not self._sweep(point) > goal:
                    return point.w
                history.append(point.w.copy())
            extrapolated = _extrapolated(np.array(history))
            if better := self._if_better(point, extrapolated):
                point = better
            point = self._after_cycle(point)
        self._sweep(point)  # Only a sweep leaves exact zeros.
        return point.w


def _extrapolated(history: Floats) -> Floats:
    """The affine combination of some iterates under which their steps come nearest to
    cancelling."""
    steps = np.diff(history, axis=0).reshape(len(history) - 1, -1)
    products = steps @ steps.T
    products += SETTINGS.extrapolation_regularisation * products.trace() * np.eye(len(steps))
    try:
        weights = np.linalg.solve(products, np.ones(len(steps)))
    except np.linalg.LinAlgError:  # The steps have underflowed.
        return np.asarray(history[-1])
    return np.tensordot(weights / weights.sum(), history[1:], axes=1)


def _as_matrix(x: Floats) -> Floats:
    """A copy with a column for each target."""
    return np.array((x if x.ndim == 2 else x[:, None]), order="C")


class GroupsOnGram(_BlockDescent):
    """Its state is the correlations z = Xᵀ(y − Xw), as targets × features."""

    def __init__(self, gram: Floats, penalty: GroupPenalty, design: Design | None = None) -> None:
        """Only `refine` needs the design."""
        super().__init__(penalty)
        self._gram = np.ascontiguousarray(gram)
        self._design = design
        self._curvatures = _gram_curvatures(
            penalty.blocks, self._gram, reciprocal_root(gram.diagonal())
        )
        self._work = 0.0
        """The operations of the sweeps since Newton's method last ran."""

    def refine(self, residual: Floats, w: Floats) -> Floats:
        """A better w, given the residual y − Xw."""
        assert self._design is not None
        return self.from_slope(self._design.transpose_times(residual), w)

    def from_slope(self, z: Floats, w: Floats) -> Floats:
        """A better w, given the correlations."""
        start = _Point(_as_matrix(w), _as_matrix(z).T.copy())
        return self._descend(start, SETTINGS.most_gram_cycles).reshape(w.shape)

    def steps(self, z: Floats, w: Floats, sweeps: tuple[int, ...]) -> Iterator[tuple[str, Floats]]:
        """As `OnGram.steps`, but it chooses its own sweeps."""
        solution = self.from_slope(z, w)  # This may change `name`, so it must come first.
        yield self.name, solution

    def _sweep(self, point: _Point) -> float:
        return _sweep_gram(self._gram, self._penalty.blocks, self._curvatures, *point)

    def _state_after(self, point: _Point, step: Floats) -> tuple[Floats, float]:
        z = point.state - step.T @ self._gram
        # The loss is quadratic, so the mean of its gradients at the two ends gives its change.
        return z, -inner(point.state + z, step.T) / 2

    def _after_cycle(self, point: _Point) -> _Point:
        """Newton's method gets a turn whenever the sweeps have cost as much as its step will."""
        free = self._penalty.smooth_at(point.w)
        self._work += SETTINGS.sweeps_per_cycle * len(free) * point.w.size + SETTINGS.cycle_overhead
        factorisations = 1 if point.w.shape[1] == 1 else SETTINGS.several_targets_cost
        cost = factorisations * len(free) ** 3 / SETTINGS.factor_speed + SETTINGS.newton_overhead
        if self._work < cost:
            return point
        self._work = 0.0
        return self._newton_turn(point, free)

    def _newton_turn(self, point: _Point, free: Indices) -> _Point:
        """Takes Newton steps on the `free` features, at which the penalty is smooth.

        A step that sets a group to zero has not reached the minimum over the other groups, so only
        such a step is followed by another.
        """
        for _ in range(SETTINGS.most_newton_steps):
            better = self._newton_step(point, free) if free.size else None
            if better is None:
                break
            point = better
            self.name = "newton"
            still_free = self._penalty.smooth_at(point.w)
            if len(still_free) == len(free):
                break
            free = still_free
        return point

    def _newton_step(self, point: _Point, free: Indices) -> _Point | None:
        """A better point along Newton's direction, or None if none is found.

        The full step is tried first, with each group that it would take past the origin set to
        zero. If that does not help, the step ends at the first such group, and is then halved.
        """
        penalty, old = self._penalty[free], point.w[free]
        gram = self._gram[np.ix_(free, free)]
        try:
            step = _newton_direction(gram, penalty, old, point.state.T[free])
        except np.linalg.LinAlgError:
            return None

        crossings = _crossing_lengths(penalty, old, step)
        first_crossing = min(float(crossings.min()), 1.0)
        lengths = list(first_crossing * 0.5 ** np.arange(SETTINGS.most_halvings))
        if first_crossing != 1:
            lengths.insert(0, 1.0)
        for length in lengths:
            w = np.zeros_like(point.w)
            w[free] = np.where(crossings[:, None] <= length, 0.0, old + length * step)
            if better := self._if_better(point, w):
                return better
        return None


def _crossing_lengths(penalty: GroupPenalty, w: Floats, step: Floats) -> Floats:
    """For each feature, the length of step at which its group passes the origin.

    That is where the group's norm, linearised at w, reaches zero. The length is infinite if the
    norm does not fall along the step.
    """
    towards_origin = np.bincount(penalty.groups, -(penalty.l1**2) * (w * step).sum(axis=1))
    by_group = np.where(towards_origin > 0, penalty.norms(w) ** 2 / towards_origin, np.inf)
    return np.asarray(by_group[penalty.groups])


def _newton_direction(gram: Floats, penalty: GroupPenalty, w: Floats, z: Floats) -> Floats:
    """Newton's direction, where each group is nonzero or has no l1. It overwrites `gram`.

    Let t be a group's norm, and u = l1²·w/t its gradient. The Hessian is M = XᵀX + l2 + l1²/t for
    each target alike, less uuᵀ/t for each group. With one target it is formed. With more,
    Woodbury's identity needs only M⁻¹, and a system with a row for each group.
    """
    norms = penalty.norms(w)
    norms[norms == 0] = np.inf  # Such a group has no l1.
    t = norms[penalty.groups]
    diagonal = penalty.l1 * (penalty.l1 / t)
    u = diagonal[:, None] * w
    descent = z - u - penalty.l2[:, None] * w
    diagonal += penalty.l2 + gram.diagonal()
    diagonal = np.where(diagonal > 0, diagonal * (1 + SETTINGS.newton_regularisation), 1.0)
    np.fill_diagonal(gram, diagonal)

    if w.shape[1] == 1:
        gram -= np.where(penalty.groups == penalty.groups[:, None], u * (u.T / t), 0.0)
        factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
        return np.asarray(linalg.cho_solve(factor, descent, check_finite=False))

    # Let U have a column for each group, which holds its u. Woodbury's identity gives the direction
    # as M⁻¹(descent + U·along), where (diag(t) − UᵀM⁻¹U)·along = UᵀM⁻¹·descent.
    inverse = np.linalg.inv(gram)
    count = len(penalty.groups)
    sum_by_group = sparse.csr_array((np.ones(count), (penalty.groups, np.arange(count))))
    coupling = sum_by_group @ (sum_by_group @ (inverse * (u @ u.T))).T
    capacitance = np.diag(np.where(np.isfinite(norms), norms, 1.0)) - coupling
    right_side = sum_by_group @ (u * (inverse @ descent)).sum(axis=1)
    along = np.linalg.solve(capacitance, right_side)
    return np.asarray(inverse @ (descent + u * along[penalty.groups, None]))


class _Columns(NamedTuple):
    """A design's column is (x − mean)·scale, where x is the stored column."""

    mean: Out
    sums: Out
    """The weighted sum of x."""
    scale: Out
    curvatures: Out
    """The diagonal Hessian of the quadratic that lies above the loss within each group."""


class GroupsOnColumns(_BlockDescent):
    """Its state is the residual y − Xw times the rows' weights, as rows × targets."""

    def __init__(self, design: Design, penalty: GroupPenalty, sweeps: int) -> None:
        super().__init__(penalty)
        self._design = design
        self._cycles = sweeps // SETTINGS.sweeps_per_cycle
        self._roots = np.sqrt(design.weights)[:, None]
        if design.held:
            self._entries = sparse_parts(sparse.csc_array(design.X))
            curvatures = _sparse_curvatures(
                *self._entries, design.weights, design.scale, design.squares(), penalty.blocks
            )
            self._columns = _Columns(design.mean, design.sums, design.scale, curvatures)

    def refine(self, residual: Floats, w: Floats) -> Floats:
        """A better w, given the residual y − Xw; or the same w, if other workers hold the rows."""
        if not self._design.held:
            return w.copy()
        # The design's residual has the weights' square roots in it once already.
        start = _Point(_as_matrix(w), _as_matrix(residual) * self._roots)
        return self._descend(start, self._cycles).reshape(w.shape)

    def _sweep(self, point: _Point) -> float:
        weights, blocks = self._design.weights, self._penalty.blocks
        return _sweep_columns(*self._entries, weights, self._columns, blocks, *point)

    def _state_after(self, point: _Point, step: Floats) -> tuple[Floats, float]:
        change = self._design.times(step)
        weighted = change * self._roots
        unweighted = change / np.where(self._roots > 0, self._roots, 1.0)
        loss_change = inner(change, change) / 2 - inner(point.state, unweighted)
        return np.ascontiguousarray(point.state - weighted), loss_change


@kernel
def _gram_curvatures(blocks: Blocks, gram: In2, inverse_norms: In) -> Floats:
    """A diagonal that exceeds each group's block, by Gershgorin's bound on its correlations."""
    curvatures = np.zeros(inverse_norms.size)
    for group in range(blocks.starts.size - 1):
        members = blocks.members[blocks.starts[group] : blocks.starts[group + 1]]
        for j in members:
            for i in members:
                curvatures[j] += abs(gram[j, i]) * inverse_norms[i]
            curvatures[j] *= gram[j, j] * inverse_norms[j]
    return curvatures


@kernel
def _sparse_curvatures(
    starts: Ints, rows: Ints, values: In, weights: In, scale: In, squares: In, blocks: Blocks
) -> Floats:
    """As `_gram_curvatures`, but from the stored columns, which are in CSC form and not centred.

    Centring only lowers their Gram matrix, so the bound still holds. It is tight for a one-hot
    group, whose columns share no row. It is loose for columns that are far from centred, and the
    group's size times each centred column's sum of squares then serves instead.
    """
    curvatures = np.zeros(scale.size)
    row_sums = np.zeros(weights.size)
    for group in range(blocks.starts.size - 1):
        members = blocks.members[blocks.starts[group] : blocks.starts[group + 1]]
        for j in members:
            for at in range(starts[j], starts[j + 1]):
                row_sums[rows[at]] += abs(values[at]) * scale[j]
        looseness = 0.0
        for j in members:
            for at in range(starts[j], starts[j + 1]):
                curvatures[j] += weights[rows[at]] * abs(values[at]) * scale[j] * row_sums[rows[at]]
            if squares[j] > 0:
                looseness += curvatures[j] / squares[j] / members.size
        for j in members:
            if looseness > members.size or squares[j] == 0:
                curvatures[j] = members.size * squares[j]
            for at in range(starts[j], starts[j + 1]):
                row_sums[rows[at]] = 0.0
    return curvatures


@kernel
def _sweep_gram(gram: In2, blocks: Blocks, curvatures: In, w: Out2, z: Out2) -> float:
    """Updates w and the correlations z in place, and returns the sweep's progress."""
    new, scratch = np.empty_like(w), np.empty(curvatures.size)
    progress = 0.0
    for group in range(blocks.starts.size - 1):
        members = blocks.members[blocks.starts[group] : blocks.starts[group + 1]]
        for j in members:
            for k in range(w.shape[1]):
                new[j, k] = z[k, j] + curvatures[j] * w[j, k]
        minimise_group(blocks, group, curvatures, new, scratch)
        for j in members:
            for k in range(w.shape[1]):
                change = new[j, k] - w[j, k]
                if change:
                    w[j, k] = new[j, k]
                    progress += curvatures[j] * change**2
                    for i in range(z.shape[1]):
                        z[k, i] -= change * gram[j, i]
    return progress


@kernel
def _sweep_columns(
    starts: Ints,
    rows: Ints,
    values: In,
    weights: In,
    columns: _Columns,
    blocks: Blocks,
    w: Out2,
    residual: Out2,
) -> float:
    """Updates w and the weighted residual in place, and returns the sweep's progress.

    The columns are in CSC form. As in `lasso.py`, what centring adds to every row's residual is
    kept apart until the end, as `shifts` times the weights.
    """
    mean, sums, scale, curvatures = columns
    new, scratch = np.empty_like(w), np.empty(curvatures.size)
    residual_sums = residual.sum(axis=0)
    shifts = np.zeros(w.shape[1])
    progress = 0.0
    for group in range(blocks.starts.size - 1):
        members = blocks.members[blocks.starts[group] : blocks.starts[group + 1]]
        for j in members:
            for k in range(w.shape[1]):
                z = shifts[k] * sums[j] - mean[j] * residual_sums[k]
                for at in range(starts[j], starts[j + 1]):
                    z += values[at] * residual[rows[at], k]
                new[j, k] = scale[j] * z + curvatures[j] * w[j, k]
        minimise_group(blocks, group, curvatures, new, scratch)
        for j in members:
            for k in range(w.shape[1]):
                change = new[j, k] - w[j, k]
                if change:
                    w[j, k] = new[j, k]
                    progress += curvatures[j] * change**2
                    change *= scale[j]
                    shifts[k] += change * mean[j]
                    for at in range(starts[j], starts[j + 1]):
                        residual[rows[at], k] -= change * values[at] * weights[rows[at]]
    for i in range(weights.size):
        for k in range(shifts.size):
            residual[i, k] += shifts[k] * weights[i]
    return progress
