"""Solve min ½‖Xw − y‖² + Σ l1·|w| + ½ Σ l2·w² on a working set of columns.

With the residual r = y − Xw, the *correlations* z = Xᵀr are minus the loss's gradient. Coordinate
descent (Friedman, Hastie and Tibshirani, 2010) finds most of the zeros. A sweep of it sets each wⱼ
in turn to soft(zⱼ + ‖xⱼ‖²wⱼ, l1)/(‖xⱼ‖² + l2). Where the Gram matrix XᵀX can be afforded, the
active-set method (`linalg/pivoting.py`) then makes the answer exact.

A group penalty has its own working sets and solvers, in `group_lasso.py`. `_solvers_for` chooses
between those and the ones here.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from solvers.linalg.design import Design
from solvers.linalg.kernels import In, In2, Ints, Out, inlined, kernel, sparse_parts
from solvers.linalg.pivoting import Face, Pieces, face_at, settle
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.problems.learning.algorithms.group_lasso import (
    GroupsOnColumns,
    GroupsOnGram,
    working_groups,
)
from solvers.problems.learning.model.group_penalty import GroupPenalty
from solvers.problems.learning.model.penalties import Penalty
from solvers.types import Floats, Indices

P = TypeVar("P", bound=Penalty)


@dataclass(frozen=True)
class Settings:
    """Where no derivation is given, a value is a judgement. The elastic nets and the logistic
    regressions of `benchmarks.suite` show its effect. The same holds for the constants below, which
    the compiled loops read."""

    entering: int = 1000
    """The zeros that may join a working set, unless its caller says otherwise. More make each solve
    dearer, and fewer make more solves."""

    # Whether to form and factor the Gram matrix.
    always_factored_columns: int = 1000
    """Dense data with at most this many columns is factored, however few its rows."""
    most_columns_per_row: int = 2
    """So is wider dense data, while its Gram matrix is at most this many times its own size."""
    factor_speed: int = 100
    """Sparse data is factored if columns³ is at most this many times the entries that the sweeps
    would visit. A dense factor takes a third of columns³ operations, at a far higher rate."""
    least_sweep_entries: int = 10_000
    """A sweep over fewer entries is charged for this many, so that small problems are factored."""
    rough_regularisation: float = 1e-6
    """The share by which the diagonal of a Gram matrix in float32 is raised, so that rounding does
    not make it indefinite. It is about eight of that type's roundings."""

    # On the Gram matrix.
    first_sweeps: int = 30
    """The sweeps before the first factorisation. They find zeros more cheaply than pivots."""
    most_columns_without_sweeps: int = 64
    least_pivots: int = 100
    pivots_per_column: int = 3
    most_further_pivots: int = 600
    """One solve may take `least_pivots`, and `pivots_per_column` up to this many more. The limit
    returns control to the caller, which can then check the time and renew the working set."""


SETTINGS = Settings()

_NEARLY_ACTIVE = 0.8
"""A zero may join the working set if its correlation exceeds this share of its l1, as the other
coefficients' moves may take it beyond the whole."""
_OBJECTIVE_NOISE = 1e-12
"""A rise in the objective by less than this share of the penalty is taken for rounding error."""
_FULL_SWEEP_EVERY = 4
"""Without a Gram matrix, only one sweep in this many visits the zeros, as most stay zero."""
_PROGRESS_REDUCTION = 1e-4
"""Those sweeps end once a full one makes this share of the first one's progress. Progress is a sum
of squared steps, so the steps have then shrunk a hundredfold."""


@dataclass(frozen=True)
class _Solvers(Generic[P]):
    """How one kind of penalty chooses a working set, and solves on it."""

    working_set: Callable[[Floats, Floats, P, int], Indices]
    on_gram: Callable[[Floats, P, Design | None], "OnGram | GroupsOnGram"]
    on_columns: Callable[[Design, P, int], "OnColumns | GroupsOnColumns"]
    always_factored_columns: int
    """Dense data with at most this many columns gets a Gram matrix, however few its rows."""


def _solvers_for(penalty: Penalty) -> _Solvers[Any]:
    if isinstance(penalty, GroupPenalty):
        # A sweep over a group's stored columns is slow on dense data, so a Gram matrix pays
        # for itself up to a greater width.
        return _Solvers(working_groups, GroupsOnGram, GroupsOnColumns, LARGEST_SPARSE_GRAM)
    return _Solvers(_working_coefficients, OnGram, OnColumns, SETTINGS.always_factored_columns)


def working_set(w: Floats, z: Floats, penalty: Penalty, room: int = SETTINGS.entering) -> Indices:
    """The features to solve for next, given the correlations z. `room` limits the zeros."""
    return _solvers_for(penalty).working_set(w, z, penalty, room)


def _working_coefficients(w: Floats, z: Floats, penalty: Penalty, room: int) -> Indices:
    """The nonzero coefficients, and the zeros whose correlation z most exceeds their l1.

    It takes at most `room` zeros, or as many as there are nonzeros if that is more.
    """
    support, entering, violations = _candidates(w, z, penalty.l1, penalty.lower, penalty.upper)
    room = max(room, len(support))
    if len(entering) > room:
        entering = entering[np.argpartition(-violations, room)[:room]]
    return np.sort(np.concatenate([support, entering]))


@kernel
def _candidates(w: In, z: In, l1: In, lower: In, upper: In) -> tuple[Indices, Indices, Floats]:
    """The nonzeros, the zeros that may enter, and |z| − l1 for each of those zeros."""
    support = np.empty(w.size, np.intp)
    entering = np.empty(w.size, np.intp)
    violations = np.empty(w.size)
    support_size = entering_size = 0
    for j in range(w.size):
        if w[j]:
            support[support_size] = j
            support_size += 1
            continue
        if lower.size:
            bound_ahead = upper[j] if z[j] > 0 else lower[j]
            if bound_ahead == 0:
                continue
        if abs(z[j]) > _NEARLY_ACTIVE * l1[j]:
            entering[entering_size] = j
            violations[entering_size] = abs(z[j]) - l1[j]
            entering_size += 1
    return support[:support_size], entering[:entering_size], violations[:entering_size]


def lasso_on(
    design: Design, penalty: Penalty, sweeps: int, rough: bool = False
) -> "OnGram | OnColumns | GroupsOnGram | GroupsOnColumns":
    """The solver that suits this design, given the work of so many `sweeps`.

    A `rough` one may form its Gram matrix in float32, so its answer is only a search direction.
    """
    solvers = _solvers_for(penalty)
    if not _affords_gram(design, sweeps, solvers.always_factored_columns):
        return solvers.on_columns(design, penalty, sweeps)
    gram = design.gram(rough)
    if rough:
        np.fill_diagonal(gram, gram.diagonal() * (1 + SETTINGS.rough_regularisation))
    return solvers.on_gram(gram, penalty, design)


def on_gram(
    gram: Floats, penalty: Penalty, design: Design | None = None
) -> "OnGram | GroupsOnGram":
    """The solver that suits this penalty."""
    return _solvers_for(penalty).on_gram(gram, penalty, design)


def _affords_gram(design: Design, sweeps: int, always_factored_columns: int) -> bool:
    rows, columns = design.shape
    if design.dense:
        widest = max(SETTINGS.most_columns_per_row * rows, always_factored_columns)
        return columns <= widest
    if columns > LARGEST_SPARSE_GRAM:
        return False
    if not design.held:  # Coordinate descent cannot reach rows that other workers hold.
        return True
    visited_entries = sweeps * max(design.stored, SETTINGS.least_sweep_entries)
    return columns**3 <= SETTINGS.factor_speed * visited_entries


class OnGram:
    """Coordinate descent and then the active-set method, both on the Gram matrix.

    It keeps its factor between calls, so each must start from the w that the last one returned.
    """

    name = "active_set"

    def __init__(self, gram: Floats, penalty: Penalty, design: Design | None = None) -> None:
        """Only `refine` needs the design."""
        self._gram = gram
        self._penalty = _pieces_of(penalty)
        self._design = design
        self._face: Face | None = None

    def refine(self, residual: Floats, w: Floats) -> Floats:
        """A better w, given the residual y − Xw."""
        assert self._design is not None
        return self.from_slope(self._design.transpose_times(residual), w)

    def from_slope(self, z: Floats, w: Floats) -> Floats:
        """A better w, given the correlations z = Xᵀ(y − Xw)."""
        sweeps_first = self._face is None and len(w) > SETTINGS.most_columns_without_sweeps
        sweeps = (SETTINGS.first_sweeps,) if sweeps_first else ()
        _, last = list(self.steps(z, w, sweeps))[-1]
        return last

    def steps(self, z: Floats, w: Floats, sweeps: tuple[int, ...]) -> Iterator[tuple[str, Floats]]:
        """Yields ever better w, each with the name of the algorithm that made it.

        Each entry of `sweeps` gives one by coordinate descent, and the active-set method gives the
        last. A later step may overwrite an earlier one's array.
        """
        w, z = w.copy(), z.copy()
        for count in sweeps:
            _sweep_gram(self._gram, self._penalty, w, z, count)
            yield OnColumns.name, w
        yield self.name, self._pivot(w, z)

    def _pivot(self, w: Floats, z: Floats) -> Floats:
        if self._face is None:
            self._face = face_at(self._gram, self._penalty, w)
        further_pivots = min(SETTINGS.pivots_per_column * len(w), SETTINGS.most_further_pivots)
        most_pivots = SETTINGS.least_pivots + further_pivots
        new_w, new_z = w.copy(), z.copy()
        settle(self._face, self._gram, self._penalty, new_w, new_z, 0.0, most_pivots)
        if _is_no_worse(self._penalty, w, z, new_w, new_z):
            return new_w
        self._face = None  # Rounding has spoilt the factor, so the next call makes a new one.
        return w


class OnColumns:
    """Coordinate descent alone, on the columns themselves."""

    name = "coordinate_descent"

    def __init__(self, design: Design, penalty: Penalty, sweeps: int) -> None:
        self._design = design
        self._penalty = _pieces_of(penalty)
        self._sweeps = sweeps

    def refine(self, residual: Floats, w: Floats) -> Floats:
        """A better w, given the residual y − Xw; or the same w, if other workers hold the rows."""
        design = self._design
        w = w.copy()
        if not design.held:
            return w
        columns = sparse_parts(sparse.csc_array(design.X))
        statistics = _ColumnStatistics(design.mean, design.sums, design.scale, design.squares())
        # The design's residual has the weights' square roots in it once already.
        weighted_residual = residual * np.sqrt(design.weights)
        _sweep_columns(
            *columns, design.weights, statistics, self._penalty, w, weighted_residual, self._sweeps
        )
        return w


class _ColumnStatistics(NamedTuple):
    """A design's column is (x − mean)·scale, where x is the stored column."""

    mean: Out
    sums: Out
    """The weighted sum of x."""
    scale: Out
    squares: Out
    """The weighted sum of squares of the design's column."""


def _pieces_of(penalty: Penalty) -> Pieces:
    """The penalty as compiled code takes it. Its slope `right` of zero is l1."""
    return Pieces(-penalty.l1, penalty.l1, penalty.l2, penalty.lower, penalty.upper)


@kernel
def _is_no_worse(penalty: Pieces, w: In, z: In, new_w: In, new_z: In) -> bool:
    """Whether the objective at `new_w` is at most that at w, but for rounding."""
    decrease = old_penalty = 0.0
    for j in range(w.size):
        before = abs(w[j]) * (penalty.right[j] + penalty.l2[j] / 2 * abs(w[j]))
        after = abs(new_w[j]) * (penalty.right[j] + penalty.l2[j] / 2 * abs(new_w[j]))
        # The loss is quadratic, so the mean of its gradients at the two ends gives its change.
        loss_decrease = (z[j] + new_z[j]) / 2 * (new_w[j] - w[j])
        decrease += loss_decrease + before - after
        old_penalty += before
    return decrease >= -_OBJECTIVE_NOISE * old_penalty


@inlined
def _coordinate_minimum(penalty: Pieces, j: int, correlation: float, curvature: float) -> float:
    """The best wⱼ, given column j's correlation with the residual that wⱼ = 0 would leave."""
    excess = max(abs(correlation) - penalty.right[j], 0.0)
    best: float = np.sign(correlation) * excess / curvature if curvature > 0 else 0.0
    if penalty.lower.size:
        return min(max(best, penalty.lower[j]), penalty.upper[j])
    return best


@kernel
def _sweep_gram(gram: In2, penalty: Pieces, w: Out, z: Out, sweeps: int) -> None:
    """Updates w and the correlations z in place."""
    for _ in range(sweeps):
        for j in range(w.size):
            correlation = z[j] + gram[j, j] * w[j]
            new = _coordinate_minimum(penalty, j, correlation, gram[j, j] + penalty.l2[j])
            change = new - w[j]
            if change:
                w[j] = new
                for i in range(w.size):
                    z[i] -= change * gram[j, i]


@kernel
def _sweep_columns(
    starts: Ints,
    rows: Ints,
    values: In,
    weights: In,
    statistics: _ColumnStatistics,
    penalty: Pieces,
    w: Out,
    residual: Out,
    sweeps: int,
) -> None:
    """Updates w in place, and overwrites the weighted residual. The columns are in CSC form.

    A centred column would change every row's residual. That common part is kept as one number:
    the true residual is `residual` + `shift`·weights, so an update touches only stored entries.
    The true residual's sum is needed only if the columns are centred, and then it never changes.
    """
    mean, sums, scale, squares = statistics
    residual_sum = residual.sum()
    shift = 0.0
    first_progress = 0.0
    for sweep in range(sweeps):
        is_full = sweep % _FULL_SWEEP_EVERY == 0
        progress = 0.0
        for j in range(w.size):
            if not w[j] and not is_full:
                continue
            z = shift * sums[j] - mean[j] * residual_sum
            for k in range(starts[j], starts[j + 1]):
                z += values[k] * residual[rows[k]]
            curvature = squares[j] + penalty.l2[j]
            new = _coordinate_minimum(penalty, j, scale[j] * z + squares[j] * w[j], curvature)
            if new != w[j]:
                progress += curvature * (new - w[j]) ** 2
                change = (new - w[j]) * scale[j]
                w[j] = new
                shift += change * mean[j]
                for k in range(starts[j], starts[j + 1]):
                    residual[rows[k]] -= change * values[k] * weights[rows[k]]
        if sweep == 0:
            first_progress = progress
        if is_full and progress <= _PROGRESS_REDUCTION * first_progress:
            break
