"""Sequential minimal optimisation (SMO), with the choice of pairs of Fan, Chen and Lin (2005).

It solves min ½βᵀKβ − yᵀβ with Σβ = 0 and lower ≤ β ≤ upper, the kernel SVM's dual for β = yα. The
*residual* r = y − Kβ is minus the gradient. If βᵢ can rise and βⱼ can fall, the pair violates the
optimality conditions by rᵢ − rⱼ, and an update moves

    (rᵢ − rⱼ)/(Kᵢᵢ + Kⱼⱼ − 2Kᵢⱼ)

from βⱼ to βᵢ, or as much of that as the bounds allow. As in LIBSVM, i has the largest residual, and
j then promises the largest decrease of the objective.

One step here is many such updates, on a working set of rows. They find out which multipliers are at
a bound, but are slow to give digits to the others, which are called *free*. So some steps end by
solving for the free multipliers with Newton's method. It gives up once the gap stops halving.
"""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import In, In2, Out, inlined, kernel
from solvers.linalg.shifted import Cholesky
from solvers.problems.learning.model.kernel_svm import KernelSvmModel
from solvers.problems.learning.workspace.kernel_svm import KernelWorkspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.run.progress import Progress
from solvers.types import EPS, TINY, Arrays, Floats, Indices


@dataclass(frozen=True)
class Settings:
    """Where no derivation is given, a value is a judgement. The RBF SVMs of `benchmarks.suite` show
    its effect."""

    # When to give up, by the test of progress.
    window: int = 11
    rows_per_further_step: int = 100
    """A larger problem has a longer window, as a working set covers less of it."""
    alternative: float = 3.3
    """ADMM, which comes next, is taken to gain a digit for the cost of this many windows, as its
    factor also grows with the rows. More would delay its turn, and less would factor too soon."""

    # The working set.
    largest_working_set: int = 9000
    """Its block of K takes 650 MB. It may not exceed `_INDEX_MASK`."""
    least_entering: int = 256
    """The rows at a bound that may join the free ones, or half as many as those if that is more.
    Each may cost a new row of K, and with too few the support vectors take many steps to find."""
    near_violation: float = 0.1
    """A row at a bound may join if it is within this of violating the optimality conditions, as
    the other rows' updates may bring it to do so. The unit is the margin."""

    # The updates of pairs.
    updates_per_row: int = 2
    further_updates: int = 100
    """A step takes at most this many, and `updates_per_row` for each row of its working set."""
    violation_reduction: float = 0.1
    """It ends sooner once a pair's violation is this share of the first pair's. Further digits are
    wasted if the next working set differs."""

    # Newton's method. Work is counted as the cube of the size of each matrix that is factored.
    newton_window: int = 3
    """Every second step uses it on a small problem. On others it does so while the same test, with
    this short window, finds the updates of pairs too slow."""
    largest_newton_working_set: int = 3000
    most_free: int = 1500
    """The free multipliers that it may factor for, or half of the working set if that is more."""
    newton_work: int = 10**8
    """What one step may spend. That is one factor of about 460 rows."""
    newton_work_divisor: int = 20
    """A step may spend the work of its whole working set divided by this, if that is more."""
    least_charged_size: int = 100
    """A smaller factor is charged as one of this size, for the overhead of calling it."""
    regularisation: float = 64 * EPS
    """This times its trace is added to the diagonal of the free rows' block. That block may be
    singular, and rounding moves its eigenvalues by a few times EPS·trace."""
    rows_per_batch: int = 128
    """The rows of K that are copied at a time to update the residual, which bounds the memory."""


SETTINGS = Settings()

_LEAST_VIOLATION = 1e-13
"""A smaller violation is taken for rounding error. It is about 500 roundings of a margin of 1."""
_LEAST_CURVATURE = 1e-14
"""As a share of Kᵢᵢ. Duplicate rows have a curvature of zero, or by rounding less, and get this in
its place, so that their update goes to a bound. LIBSVM's `tau` serves the same end."""
_MAGNITUDE_MASK = 2**63 - 1
"""All of a float's bits but its sign."""
_INDEX_MASK = 2**14 - 1
"""The bits of a sort key that hold a row's index in the working set."""


class _Subproblem(NamedTuple):
    """The problem on a working set. Its `beta` and `residual` are updated in place."""

    K: Floats
    lower: Floats
    upper: Floats
    beta: Floats
    residual: Floats


def _is_slow(progress: Progress, window: int) -> bool:
    return progress.has_stalled(window, SETTINGS.alternative * window)


class Smo(Algorithm):
    name = "smo"

    def __init__(self, workspace: KernelWorkspace) -> None:
        self._workspace = workspace
        self._model = workspace.model

    def steps(self, best: Best) -> Steps:
        window = SETTINGS.window + self._model.size // SETTINGS.rows_per_further_step
        beta = self._starting_point(best.start)
        progress = Progress()
        for step in count(1):
            newton_pays = self._workspace.is_small or _is_slow(progress, SETTINGS.newton_window)
            improved = self._improve(beta, with_newton=newton_pays and step % 2 == 0)
            estimate = self._workspace.estimate(improved)
            yield Step(estimate)

            beta = estimate.arrays["_weights"]
            gap = estimate.objective - estimate.bound
            progress.record(gap if gap > 0 else np.inf)  # Rounding alone makes a gap negative.
            if _is_slow(progress, window):
                break
        return "stalled"

    def _starting_point(self, start: Arrays) -> Floats:
        if "alpha" in start:  # an earlier result, as a warm start
            return self._model.beta_from_solution(start["alpha"])
        if "_weights" in start:  # an estimate of this run
            return start["_weights"]
        return np.zeros(self._model.size)

    def _improve(self, beta: Floats, with_newton: bool) -> Floats:
        """A better β, which differs only on a working set."""
        model, K = self._model, self._workspace.K
        residual = model.signs - K.times(beta)
        if self._workspace.is_small:
            rows = np.arange(model.size)
        else:
            rows = _working_set(model, beta, residual)
        part = _Subproblem(
            K.block(rows), model.lower[rows], model.upper[rows], beta[rows], residual[rows]
        )

        most_updates = SETTINGS.updates_per_row * len(rows) + SETTINGS.further_updates
        _update_pairs(*part, part.K.diagonal().copy(), most_updates, SETTINGS.violation_reduction)
        if with_newton and len(rows) <= SETTINGS.largest_newton_working_set:
            _solve_for_free(part)

        improved = beta.copy()
        improved[rows] = part.beta
        return improved


def _working_set(model: KernelSvmModel, beta: Floats, residual: Floats) -> Indices:
    """The free rows, and those at a bound that most violate the optimality conditions."""
    can_rise = beta < model.upper
    can_fall = beta > model.lower
    free = np.flatnonzero(can_rise & can_fall)

    entering = max(SETTINGS.least_entering, len(free) // 2)
    each_way = min(entering, SETTINGS.largest_working_set // 2) // 2
    room_for_free = SETTINGS.largest_working_set - 2 * each_way
    if len(free) > room_for_free:
        free = np.random.default_rng(len(free)).choice(free, room_for_free, replace=False)

    # The pair that violates the conditions most is always included, so that a step can gain.
    rising = np.where(can_rise, residual, -np.inf)
    falling = np.where(can_fall, residual, np.inf)
    chosen = [free, np.array([rising.argmax(), falling.argmin()])]

    # At the optimum, the residual of every free row is the intercept.
    intercept = float(np.median(residual[free])) if free.size else 0.0
    for violations in (rising - intercept, intercept - falling):
        violations[free] = -np.inf
        worst = np.argpartition(-violations, each_way)[:each_way]
        chosen.append(worst[violations[worst] > -SETTINGS.near_violation])
    return np.unique(np.concatenate(chosen))


def _solve_for_free(part: _Subproblem) -> None:
    """Takes Newton steps on the free multipliers, until one is not cut short by a bound."""
    size = len(part.beta)
    most_work = max(size**3 // SETTINGS.newton_work_divisor, SETTINGS.newton_work)
    most_free = max(size // 2, SETTINGS.most_free)
    work = 0
    while work < most_work:
        free = np.flatnonzero((part.beta > part.lower) & (part.beta < part.upper))
        if not 1 < len(free) <= most_free:
            return
        work += max(len(free), SETTINGS.least_charged_size) ** 3
        met_bound = _newton_step(part, free)
        if not met_bound:
            return


def _newton_step(part: _Subproblem, free: Indices) -> bool:
    """Returns whether a multiplier met its bound, and so is no longer free."""
    hessian = part.K[np.ix_(free, free)]
    residual = part.residual[free]
    direction = _newton_direction(hessian, residual)
    descent = residual @ direction
    if not descent > 0:
        return False
    curvature = direction @ hessian @ direction
    best_length = descent / curvature if curvature > 0 else np.inf

    # The ratio test finds the first multiplier to meet a bound.
    beta, lower, upper = part.beta[free], part.lower[free], part.upper[free]
    bounds_ahead = np.where(direction > 0, upper, lower)
    ratios = np.where(direction != 0, (bounds_ahead - beta) / direction, np.inf)
    blocking = int(ratios.argmin())
    length = min(ratios[blocking], best_length)

    step = length * direction
    part.beta[free] = np.clip(beta + step, lower, upper)
    for start in range(0, len(free), SETTINGS.rows_per_batch):
        batch = slice(start, start + SETTINGS.rows_per_batch)
        part.residual[:] -= step[batch] @ part.K[free[batch]]
    if length < ratios[blocking]:
        return False
    part.beta[free[blocking]] = bounds_ahead[blocking]
    return True


def _newton_direction(hessian: Floats, residual: Floats) -> Floats:
    """The d that minimises ½dᵀHd − rᵀd subject to Σd = 0."""
    factor = Cholesky(hessian, SETTINGS.regularisation * float(hessian.trace()))
    unconstrained = factor.solve(residual)
    solved_ones = factor.solve(np.ones(len(residual)))
    multiplier = unconstrained.sum() / solved_ones.sum()
    direction: Floats = unconstrained - multiplier * solved_ones
    direction -= direction.mean()  # This removes what rounding left of the sum.
    return direction


@inlined
def _sort_key(value: float, index: int) -> int:
    """An integer that sorts as `value` does to 11 digits, and has `index` in its last bits.

    A loop that takes the maximum of such keys vectorises. One that tracks a float and its index
    does not.
    """
    bits: int = np.float64(value).view(np.int64)  # type: ignore[assignment]
    # As integers, negative floats sort backwards, until the bits of their magnitude are flipped.
    ordered = bits ^ ((bits >> 63) & _MAGNITUDE_MASK)
    return (ordered & ~_INDEX_MASK) | index


@inlined
def _curvature(K_ii: float, K_jj: float, K_ij: float) -> float:
    """The objective's second derivative along an update of the pair i and j."""
    return max(K_ii + K_jj - 2 * K_ij, _LEAST_CURVATURE * K_ii + TINY)


@kernel
def _update_pairs(
    K: In2,
    lower: In,
    upper: In,
    beta: Out,
    residual: Out,
    diagonal: In,
    most_updates: int,
    reduction: float,
) -> None:
    """Updates β and the residual in place, until the violation has shrunk by `reduction`."""
    tolerance = _LEAST_VIOLATION
    # The last update moved `length` from βⱼ to βᵢ.
    i = j = 0
    length = 0.0
    for update in range(most_updates + 1):
        # One pass applies that update to the residual and finds the next i. The keys are measured
        # from the last i's residual, which is near those that compete, so that no digit is wasted.
        K_i, K_j = K[i], K[j]
        origin = residual[i] if update else 0.0
        best = _sort_key(-np.inf, 0)
        for k in range(beta.size):
            residual[k] -= length * (K_i[k] - K_j[k])
            merit = residual[k] - origin if beta[k] < upper[k] else -np.inf
            best = max(best, _sort_key(merit, k))
        i = best & _INDEX_MASK
        if update == most_updates or not beta[i] < upper[i]:
            return

        # An update with j would lower the objective by violation²/(2·curvature), but for bounds.
        K_i, K_ii, residual_i = K[i], diagonal[i], residual[i]
        best = 0
        for k in range(beta.size):
            violation = residual_i - residual[k] if beta[k] > lower[k] else 0.0
            merit = violation * abs(violation) / _curvature(K_ii, diagonal[k], K_i[k])
            best = max(best, _sort_key(merit, k))
        j = best & _INDEX_MASK
        violation = residual_i - residual[j]
        if not (violation >= tolerance and beta[j] > lower[j]):
            return
        if update == 0:
            tolerance = max(reduction * violation, tolerance)

        # A multiplier that meets its bound is set to it exactly, or rounding would leave it free.
        room_to_rise = upper[i] - beta[i]
        room_to_fall = beta[j] - lower[j]
        length = min(violation / _curvature(K_ii, diagonal[j], K_i[j]), room_to_rise, room_to_fall)
        beta[i] = upper[i] if length == room_to_rise else beta[i] + length
        beta[j] = lower[j] if length == room_to_fall else beta[j] - length
