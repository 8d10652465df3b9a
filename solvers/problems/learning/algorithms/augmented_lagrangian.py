"""The augmented Lagrangian method for a linear SVM, by semismooth Newton steps (Yan and Li, 2020).

It minimises ADMM's own augmented Lagrangian over u and v together. With u eliminated, that is
piecewise quadratic in (w, b), with the gradient

    w − Xᵀ(yα⁺) in w and −yᵀα⁺ in b,  where α⁺ = clip(α + σ(1 − y(Xw + b)), 0, C).

Only the *active* rows, those with 0 < α⁺ < C, have curvature, so a Newton step is a ridge
regression on them. A *round* of such steps solves one subproblem, and ends with α ← α⁺ and a larger
penalty σ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.linalg.design import Design
from solvers.linalg.line_search import exact_step
from solvers.linalg.ridge import (
    LARGEST_SPARSE_GRAM,
    IterativeRidge,
    Ridge,
    TallRidge,
    forms_gram,
    ridge_for,
)
from solvers.linalg.vectors import inner
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Where no derivation is given, a value is a judgement. The linear SVMs of `benchmarks.suite`
    show its effect."""

    # When a round ends.
    unit_step_tolerance: float = 1e-6
    """The exact line search gives a length of 1 if no row enters or leaves the active set. The
    subproblem is then solved."""
    inner_accuracy: float = 1e-3
    """It is solved well enough once a step's decrease is this share of ‖α⁺ − α‖²/σ, which measures
    what the update of α will gain."""
    most_steps: int = 50

    # The penalty. A larger σ needs fewer rounds but makes each harder, so it grows the more, the
    # fewer steps the last round took.
    easy_round_steps: int = 2
    easy_round_growth: float = 10.0
    usual_round_steps: int = 10
    usual_round_growth: float = 4.0
    hard_round_growth: float = 2.0
    largest_penalty: float = 1e6
    """σ stays below this times the largest α. It multiplies the margins' rounding error, so α⁺ then
    keeps 10 digits."""

    # The Newton system.
    always_factored: int = 1000
    """It is factored if it has at most this many rows or columns, however sparse they are."""
    cg_reduction: float = 1e-2
    """Otherwise conjugate gradients reduce its error by this, within `most_cg_steps`."""
    most_cg_steps: int = 200

    # The gradient.
    least_entries_to_update: int = 10**6
    """On data with more stored entries, Xᵀ(yα⁺) is updated from the rows whose α⁺ has changed. On
    less, picking out those rows costs more than a product with all of them."""
    row_selection_cost: int = 8
    """The cost of picking out a row and multiplying by it, over that of multiplying alone."""


SETTINGS = Settings()


class _Product(NamedTuple):
    alpha: Floats
    value: Floats
    """Xᵀ(yα)."""


@dataclass
class MarginNewton:
    design: Design
    signs: Floats
    costs: Floats
    intercept: bool
    mixed_units: bool
    """Whether the columns may differ greatly in size."""
    w: Floats
    b: float
    alpha: Floats
    sigma: float

    def __post_init__(self) -> None:
        self.margins = self.signs * (self.design.times(self.w) + self.b)
        self._last_product: _Product | None = None
        self._begin_round()

    def step(self) -> bool:
        """Takes one Newton step. Returns whether it ended a round, and so renewed `alpha`."""
        next_alpha = self._next_alpha()
        gradient_w = self.w - self._weighted_row_sum(next_alpha)
        gradient_b = -inner(self.signs, next_alpha) if self.intercept else 0.0
        dw, db = self._direction(gradient_w, gradient_b)
        decrement = -inner(gradient_w, dw) - gradient_b * db
        length = self._move(dw, db, decrement)
        self._steps_in_round += 1

        if not self._round_is_over(length, decrement):
            return False
        self.alpha = self._next_alpha()
        self._raise_penalty()
        self._begin_round()
        return True

    def _begin_round(self) -> None:
        self._unclipped = self.alpha + self.sigma * (1 - self.margins)
        self._steps_in_round = 0

    def _next_alpha(self) -> Floats:
        """α⁺."""
        return np.clip(self._unclipped, 0, self.costs)

    def _weighted_row_sum(self, alpha: Floats) -> Floats:
        """Xᵀ(yα)."""
        value = self._updated_row_sum(alpha)
        if value is None:
            value = self.design.transpose_times(self.signs * alpha)
        self._last_product = _Product(alpha, value)
        return value

    def _updated_row_sum(self, alpha: Floats) -> Floats | None:
        """The same from the round's last such product, or None if that would not be quicker."""
        design, last = self.design, self._last_product
        if last is None or self._steps_in_round == 0:
            return None
        if not design.held or design.stored <= SETTINGS.least_entries_to_update:
            return None
        changed = np.flatnonzero(alpha != last.alpha)
        if SETTINGS.row_selection_cost * len(changed) >= len(alpha):
            return None
        change = (self.signs * (alpha - last.alpha))[changed]
        return last.value + design.rows(changed).transpose_times(change)

    def _direction(self, gradient_w: Floats, gradient_b: float) -> tuple[Floats, float]:
        """Newton's direction. Centring the active rows eliminates the intercept from its system."""
        active = np.flatnonzero((self._unclipped > 0) & (self._unclipped < self.costs))
        if not active.size:
            return -gradient_w, -gradient_b / self.sigma
        rows = self.design.rows(active)
        means = np.zeros_like(gradient_w)
        if self.intercept:
            rows = rows.centred()
            means = rows.moved * rows.scale

        # This solves (I + σXᵀX)dw = −reduced_gradient, where X is those rows.
        reduced_gradient = gradient_w - gradient_b * means
        dw = self._ridge(rows).fit(np.zeros(active.size), -reduced_gradient, 1 / self.sigma)
        db = -gradient_b / (self.sigma * active.size) - inner(means, dw)
        return dw, db

    def _ridge(self, rows: Design) -> Ridge:
        if self.mixed_units and rows.shape[1] <= LARGEST_SPARSE_GRAM:
            # This factors XᵀX. In XXᵀ, a column of large numbers would round the others away.
            return TallRidge(rows, rows.gram())
        is_small = rows.held and min(rows.shape) <= SETTINGS.always_factored
        if is_small or forms_gram(rows, exact=False):
            return ridge_for(rows, exact=True)
        return IterativeRidge(rows, SETTINGS.cg_reduction, SETTINGS.most_cg_steps)

    def _move(self, dw: Floats, db: float, decrement: float) -> float:
        """Goes to the minimum along a direction whose slope is −`decrement`. Returns the length."""
        d_margins = self.signs * (self.design.times(dw) + db)
        d_unclipped = -self.sigma * d_margins
        zero = np.zeros_like(self.costs)
        length = exact_step(
            -decrement, inner(dw, dw), self._unclipped, zero, self.costs, d_unclipped, -d_margins
        )
        self.w = self.w + length * dw
        self.b = self.b + length * db
        self.margins = self.margins + length * d_margins
        self._unclipped = self._unclipped + length * d_unclipped
        return length

    def _round_is_over(self, length: float, decrement: float) -> bool:
        if abs(length - 1) < SETTINGS.unit_step_tolerance:
            return True
        if self._steps_in_round >= SETTINGS.most_steps:
            return True
        change = self._next_alpha() - self.alpha
        outer_progress = inner(change, change) / self.sigma
        return length * decrement <= SETTINGS.inner_accuracy * outer_progress

    def _raise_penalty(self) -> None:
        if self._steps_in_round <= SETTINGS.easy_round_steps:
            growth = SETTINGS.easy_round_growth
        elif self._steps_in_round <= SETTINGS.usual_round_steps:
            growth = SETTINGS.usual_round_growth
        else:
            growth = SETTINGS.hard_round_growth
        ceiling = SETTINGS.largest_penalty * float(self.alpha.max())
        if ceiling:  # If all of α is zero, σ stays as it is.
            self.sigma = min(self.sigma * growth, ceiling)
