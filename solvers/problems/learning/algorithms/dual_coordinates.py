"""Dual coordinate descent for a linear SVM (Hsieh et al., 2008), and then the active-set method on
the free multipliers, which are those strictly between their bounds.

The dual is min ½‖w‖² − Σα, with w = Xᵀ(yα) and 0 ≤ α ≤ C. Its gradient in αᵢ is gᵢ = yᵢxᵢw − 1. A
pass visits the rows in a random order, and with an over-relaxation ω sets

    αᵢ ← clip(αᵢ − ω·gᵢ/‖xᵢ‖², 0, C).

As in LIBLINEAR, *shrinking* leaves out of later passes the rows that the gradient holds at a bound.
A pass costs one product with the data, and few are needed where the rows are nearly orthogonal, as
in text. An intercept's constraint yᵀα = 0 is kept by the method of multipliers: the objective gains
b·yᵀα + ρ/2 (yᵀα)², and each pass ends with b ← b + ρ·yᵀα.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.linalg.design import Design
from solvers.linalg.kernels import (
    In,
    Ints,
    Out,
    OutInts,
    exact_kernel,
    inlined,
    kernel,
    sparse_parts,
)
from solvers.linalg.pivoting import Pieces, empty_face, settle
from solvers.linalg.vectors import dot, inner
from solvers.types import TINY, Floats, Indices


@dataclass(frozen=True)
class Settings:
    """Where no derivation is given, a value is a judgement. The linear SVMs of `benchmarks.suite`
    show its effect. The same holds for the constants below, which the compiled passes read."""

    # The constraint yᵀα = 0.
    balance_penalty: float = 0.1
    """ρ over the mean of ‖xᵢ‖². A larger ρ holds the constraint better, but shortens every step."""
    pivoting_penalty_factor: float = 100.0
    """The active-set method multiplies ρ by this, as a large ρ does not slow a factorisation."""
    multiplier_rounds: int = 8
    """How often it then solves and updates the constraint's multiplier, with the same factor."""

    # The active-set method's working set.
    largest_working_set: int = 1500
    """Its Gram matrix takes 18 MB."""
    largest_free_share: float = 0.8
    """At most this share of the largest set may be free rows, which leaves room for others."""
    least_spare_rows: int = 100
    spare_share: float = 0.25
    """It has the rows that are free or violate the optimality conditions, and this share more (or
    `least_spare_rows`) of those that come nearest to violating them."""
    least_pivots: int = 100
    pivots_per_row: int = 4
    """Together these limit the pivots of one solve, in case rounding makes it cycle."""
    gradient_noise: float = 1e-12
    """A smaller gradient in the longest row is taken for rounding error. Its unit is the margin."""

    # Whether the active-set method is worth its cost. Times are rough, and in nanoseconds.
    pivoting_budget: float = 2.0
    """It may take this many times as long as all the passes so far."""
    initial_credit: float = 2e5
    """The time that counts as spent at the start, so that a small problem may pivot at once."""
    row_time: float = 20.0
    dense_entry_time: float = 0.5
    sparse_entry_time: float = 2.0
    """A pass takes these for each row and for each stored entry."""
    gram_entry_time: float = 3.0
    least_pivot_share: float = 0.25
    """Even if no free row must leave, the pivots are expected to be this share of the rank."""
    pivot_row_time: float = 0.25
    """For each free row, a pivot takes this for each row of the working set, and 1 for each row
    of the factor."""


SETTINGS = Settings()

_OVER_RELAXATION = 1.3
"""ω. Any value between 0 and 2 lowers the objective at each update."""
_SHRINKING_SHARE = 0.2
"""A row at a bound is left out if its gradient holds it there by more than this share of the last
pass's largest violation. LIBLINEAR's threshold has no such factor. Each call begins with
all rows, which brings back any that was left out wrongly."""
_LEAST_VIOLATION = 1e-12
"""A smaller violation is taken for rounding error, and ends the passes."""
_PASS_OVERHEAD = 10
"""The visits that a pass is charged beyond its rows, which limits how many short ones it takes."""

# A linear congruential generator shuffles the rows, so that every run takes the same steps.
_RANDOM_MULTIPLIER = 1103515245
_RANDOM_INCREMENT = 12345
_RANDOM_BITS = 31


class _Rows(NamedTuple):
    """X in CSR form. A dense X has its rows end to end in `values`, and no indices."""

    starts: Ints
    columns: Ints
    values: Floats


class _Dual(NamedTuple):
    squared_scales: Out
    """Of the columns. The stored X is not scaled."""
    squared_norms: Out
    """Of the scaled rows."""
    signs: Out
    costs: Out
    balance_penalty: float
    """ρ, which is zero without an intercept."""


class DualCoordinates:
    def __init__(
        self, design: Design, signs: Floats, costs: Floats, intercept: bool, alpha: Floats
    ) -> None:
        """The design has no mean and no weights."""
        self._design = design
        if isinstance(design.X, np.ndarray):
            no_indices = np.zeros(0, np.uint32)
            self._rows = _Rows(no_indices, no_indices, design.X.ravel())
        else:
            self._rows = _Rows(*sparse_parts(design.X.tocsr()))

        squared_scales = design.scale**2
        squared_norms = _squared_row_norms(*self._rows, squared_scales, len(signs))
        penalty = SETTINGS.balance_penalty * float(squared_norms.mean()) if intercept else 0.0
        self._dual = _Dual(squared_scales, squared_norms, signs, costs, penalty)

        self.alpha: Floats = np.clip(alpha, 0, costs)
        self.w = design.transpose_times(signs * self.alpha)
        self._b = 0.0
        self._order = np.arange(len(signs), dtype=np.uint32)
        self._time_spent = SETTINGS.initial_credit
        """It is estimated from sizes, so that the clock cannot change a run's steps."""

    def passes(self, count: float) -> None:
        """One pass over all rows, then shrinking ones, for the work of `count` whole passes."""
        design, rows = self._design, len(self.alpha)
        entry_time = SETTINGS.dense_entry_time if design.dense else SETTINGS.sparse_entry_time
        self._time_spent += count * (SETTINGS.row_time * rows + entry_time * design.stored)

        coef = self.w * design.scale
        visits = int(count * rows)
        self._b = _passes(*self._rows, self._dual, self._order, self._b, visits, self.alpha, coef)
        self.w = np.divide(coef, design.scale, out=np.zeros_like(coef), where=design.scale > 0)

    def pivot(self, scores: Floats, b: float) -> bool:
        """Solves for the rows that are free or nearly so, given the scores Xw and an intercept.

        It returns False, and does nothing, if that would take much longer than all the passes have.
        """
        negative_gradient = 1 - self._dual.signs * (scores + b)
        chosen = self._working_set(negative_gradient)
        if chosen is None:
            return False
        rows = self._design.rows(chosen)
        old_beta = self._dual.signs[chosen] * self.alpha[chosen]
        beta = self._solve_on(chosen, rows.row_gram(), old_beta, negative_gradient[chosen])
        if np.isfinite(beta).all():
            self.alpha = self.alpha.copy()  # An estimate may still hold the old array.
            self.alpha[chosen] = np.abs(beta)
            self.w = self.w + rows.transpose_times(beta - old_beta)
            self._b = b
        return True

    def _working_set(self, negative_gradient: Floats) -> Indices | None:
        """The free rows, then those that most violate the optimality conditions. It is None if
        they would cost too much to solve for."""
        alpha = self.alpha
        priorities = np.where(alpha >= self._dual.costs, -negative_gradient, np.inf)
        priorities = np.where(alpha <= 0, negative_gradient, priorities)
        free = int(np.sum(priorities == np.inf))
        if free > SETTINGS.largest_free_share * SETTINGS.largest_working_set:
            return None

        needed = int(np.sum(priorities > 0))
        spare = max(SETTINGS.least_spare_rows, int(SETTINGS.spare_share * needed))
        size = min(needed + spare, SETTINGS.largest_working_set, len(alpha))
        if self._pivoting_time(free, size) > SETTINGS.pivoting_budget * self._time_spent:
            return None
        return np.sort(np.argpartition(-priorities, size - 1)[:size])

    def _pivoting_time(self, free: int, size: int) -> float:
        """At most `rank` rows can stay free, and it takes a pivot to move each other to a bound."""
        rank = min(free, len(self.w), size)
        pivots = max(free - rank, SETTINGS.least_pivot_share * rank)
        pivot_time = rank * (SETTINGS.pivot_row_time * size + rank)
        return SETTINGS.gram_entry_time * size**2 + pivots * pivot_time

    def _solve_on(
        self, chosen: Indices, gram: Floats, old_beta: Floats, negative_gradient: Floats
    ) -> Floats:
        """The best β = yα on the chosen rows, with the others fixed. It overwrites `gram`."""
        size, signs = len(chosen), self._dual.signs[chosen]
        zero = np.zeros(size)
        far_bounds = signs * self._dual.costs[chosen]
        box = Pieces(zero, zero, zero, np.minimum(far_bounds, 0), np.maximum(far_bounds, 0))

        # In β, the penalty ρ/2 (Σβ)² adds ρ to every entry of the Gram matrix.
        penalty = SETTINGS.pivoting_penalty_factor * self._dual.balance_penalty
        old_imbalance = inner(self._dual.signs, self.alpha)
        gram += penalty
        residual = signs * negative_gradient - penalty * old_imbalance

        beta = old_beta.copy()
        face = empty_face(size)
        noise = SETTINGS.gradient_noise / float(gram.diagonal().max() or 1) ** 0.5
        most_pivots = SETTINGS.least_pivots + SETTINGS.pivots_per_row * size
        for _ in range(SETTINGS.multiplier_rounds if penalty else 1):
            settle(face, gram, box, beta, residual, noise, most_pivots)
            imbalance = old_imbalance + float(np.sum(beta - old_beta))
            residual -= penalty * imbalance  # This is the update of the multiplier b.
        return beta


@kernel
def _squared_row_norms(
    starts: Ints, columns: Ints, values: In, squared_scales: In, count: int
) -> Floats:
    """The first three arguments are those of `_Rows`."""
    width = squared_scales.size
    squared_norms = np.zeros(count)
    for i in range(count):
        total = 0.0
        if starts.size:
            for k in range(starts[i], starts[i + 1]):
                total += squared_scales[columns[k]] * values[k] ** 2
        else:
            row = values[i * width :]
            for j in range(width):
                total += squared_scales[j] * row[j] ** 2
        squared_norms[i] = total
    return squared_norms


@inlined
def _shuffle(order: OutInts, count: int, seed: int) -> int:
    """Shuffles the first `count` entries in place, and returns the generator's next seed."""
    for place in range(1, count):
        seed = (seed * _RANDOM_MULTIPLIER + _RANDOM_INCREMENT) & ((1 << _RANDOM_BITS) - 1)
        other = (seed * (place + 1)) >> _RANDOM_BITS  # between 0 and `place`
        order[place], order[other] = order[other], order[place]
    return seed


@exact_kernel
def _passes(
    starts: Ints,
    columns: Ints,
    values: In,
    dual: _Dual,
    order: OutInts,
    b: float,
    visits: int,
    alpha: Out,
    coef: Out,
) -> float:
    """Updates α and `coef`, which is w times the columns' scales, in place. It returns the new b.

    The first three arguments are those of `_Rows`. The rows that shrinking has not left out are the
    first `active` of `order`.
    """
    squared_scales, squared_norms, signs, costs, penalty = dual
    width = np.uintp(coef.size)  # An unsigned index needs no test for being negative.
    imbalance = dot(signs, alpha)
    seed = order[0] + 1
    active = order.size
    threshold = np.inf
    while visits > 0 and active:
        visits -= active + _PASS_OVERHEAD
        seed = _shuffle(order, active, seed)
        kept = 0
        largest_violation = 0.0
        for place in range(active):
            i = order[place]
            score = b + penalty * imbalance
            if starts.size:
                for k in range(starts[i], starts[i + 1]):
                    score += values[k] * coef[columns[k]]
            else:
                score += dot(coef, values[i * coef.size :])
            gradient = signs[i] * score - 1

            # Shrinking: a row stays for the next pass only if it is moved to the front.
            if alpha[i] == 0 and gradient > threshold:
                continue
            if alpha[i] == costs[i] and gradient < -threshold:
                continue
            order[place], order[kept] = order[kept], order[place]
            kept += 1

            curvature = squared_norms[i] + penalty + TINY
            unclipped = alpha[i] - _OVER_RELAXATION * gradient / curvature
            new = min(max(unclipped, 0.0), costs[i])
            if new == alpha[i]:
                continue
            largest_violation = max(largest_violation, abs(gradient))
            change = signs[i] * (new - alpha[i])
            alpha[i] = new
            imbalance += change
            if starts.size:
                for k in range(starts[i], starts[i + 1]):
                    coef[columns[k]] += change * values[k] * squared_scales[columns[k]]
            else:
                for j in range(width):
                    coef[j] += change * values[i * width + j] * squared_scales[j]

        active = kept
        threshold = _SHRINKING_SHARE * largest_violation
        b += penalty * imbalance
        if largest_violation < _LEAST_VIOLATION:
            break
    return b
