"""The null model, where a regularisation path starts, and the scales that place the path.

The null model is the fit under an infinite penalty. Its intercept and its unpenalised features are
fitted, and every other coefficient is as near to zero as its bounds allow. Let θ be minus the
loss's gradient there. The null model is optimal for as long as l1 ≥ |xᵀθ| for each penalised column
x, and the least such l1 is known as λ_max. For groups, a group's norm of Xᵀθ takes the place of
|xᵀθ|. For the nuclear norm, λ_max is the spectral norm of Xᵀθ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.inputs.examples import ALL, Examples
from solvers.inputs.source import Source
from solvers.linalg.design import Design, reciprocal_root, without_offsets
from solvers.linalg.singular import singular_values
from solvers.linalg.vectors import inner
from solvers.problems.learning.cross_validation.strength import LARGEST_WEIGHT
from solvers.problems.learning.cross_validation.tunable import Tunable
from solvers.problems.learning.model.group_penalty import GroupPenalty
from solvers.problems.learning.model.losses.piecewise import Piecewise
from solvers.problems.learning.model.losses.smooth import Squared
from solvers.problems.learning.model.penalties import Penalty
from solvers.types import Arrays, Floats, Json

Fitter = Callable[[Tunable], Arrays]
"""Fits a problem accurately on all rows, and returns the model's arrays."""

# These three are judgements. Each lies well above the error that it allows for.
_AT_KINK = 1e-7
"""A residual below this share of the mean residual is zero but for the error of the fit."""
_ROUNDING_MARGIN = 1e-9
"""λ_max is raised by this share, so that rounding lets no feature in at the path's first point."""
_FIT_MARGIN = 1e-3
"""The same, where θ comes from an iterative fit and is less accurate. Also, at λ_max itself a
piecewise linear loss may have other solutions than the null model."""


class FeatureScales:
    """The sizes of the columns, centred and standardised as they are in the fit."""

    def __init__(
        self, problem: Tunable, examples: Examples, row_weights: Floats, factors: Floats
    ) -> None:
        """`factors` multiply the penalty of each feature."""
        X = examples.take(ALL)
        self.total_weight = float(row_weights.sum())

        centred = Design.of(without_offsets(X)[0], examples.weights).centred()
        self.design = centred if problem.traits.intercept else Design.of(X, examples.weights)
        self.multipliers = np.ones(examples.width)
        """What standardising multiplies each column by."""
        if problem.standardize:
            self.multipliers = reciprocal_root(centred.squares() / self.total_weight)
            self.design = self.design.scaled(self.multipliers)

        self.squares = self.design.squares()
        """Each column's weighted sum of squares."""
        self.penalised = np.flatnonzero((self.squares > 0) & (factors > 0))
        self._factors = factors

        nonzero = self.squares[self.squares > 0] if self.squares.any() else np.ones(1)
        self.nonzero_columns = len(nonzero)
        self.total_squares = float(nonzero.sum())
        self.median_squares = float(np.median(nonzero))

        self._density: Floats | float = 1.0
        if examples.width >= examples.count and not problem.standardize:
            nonzeros = np.ravel(X.astype(bool).sum(axis=0))
            self._density = np.maximum(nonzeros, 1) / examples.count

    def least_squares(self) -> float:
        """The least sum of squares of a penalised column, relative to its penalty factor."""
        return self._least(self.squares)

    def least_norm(self) -> float:
        """The least norm of a penalised column, relative to its penalty factor.

        In wide data, such as text, a column may be small only because it is mostly zero, and not
        because of its units. There, each column is measured as if it had no zeros.
        """
        return self._least(np.sqrt(self.squares / self._density))

    def _least(self, sizes: Floats) -> float:
        relative = sizes[self.penalised] / self._factors[self.penalised]
        return float(relative.min()) if relative.size else 1.0


class NullModel:
    def __init__(self, problem: Tunable, examples: Examples, source: Source, fit: Fitter) -> None:
        def penalty_at(weights: dict[str, float]) -> Penalty:
            return problem.model_copy(update=weights).penalty(source, examples)

        self._problem = problem
        self._examples = examples
        self.loss = problem.loss_of(examples)

        unit_lasso = penalty_at({"l1": 1.0, "l2": 0.0})
        self._group_penalty = unit_lasso if isinstance(unit_lasso, GroupPenalty) else None
        self._factors = unit_lasso.l1
        self._lower, self._upper = unit_lasso.limits()
        self._coef = unit_lasso.clipped(np.zeros(examples.width))
        """The penalised features' coefficients. The entries for the other features are not used."""
        self._fixed_l2 = penalty_at({"l2": 0.0} if "l2" in problem.automatic else {}).l2
        self.scales = FeatureScales(problem, examples, self.loss.weights, self._factors)

        self._t = self._fitted_scores(fit) if self._needs_a_fit else self._constant_scores()
        self._theta = self._dual_point().reshape(examples.count, -1)

    # The model and its dual point.

    @property
    def _needs_a_fit(self) -> bool:
        """Only λ_max for l1 needs the exact null model. The loss's best constant gives that, unless
        a feature is unpenalised, a bound excludes zero, or the constant is only approximate."""
        if "l1" not in self._problem.automatic:
            return False
        is_constant = self._factors.all() and not self._coef.any()
        return not is_constant or isinstance(self.loss, Piecewise)

    def _constant_scores(self) -> Floats:
        level = self.loss.constant()
        if not self._problem.traits.intercept:
            level = np.zeros_like(level)
        return self.loss.at_level(level)

    def _fitted_scores(self, fit: Fitter) -> Floats:
        """Fits with no penalty, but with bounds that hold the penalised coefficients fixed."""
        unpenalised = self._factors == 0
        fields: Json = {
            "l1": 0.0,
            "l2": 0.0,
            "feature_groups": None,
            "coef_lower": np.where(unpenalised, self._lower, self._coef),
            "coef_upper": np.where(unpenalised, self._upper, self._coef),
        }
        if self._examples.y.ndim > 1:
            # Several targets take no bounds, so a huge l1 holds those coefficients at zero instead.
            fields = {"l1": LARGEST_WEIGHT, "l2": 0.0}
        model = fit(self._problem.model_copy(update=fields))
        scores = self._examples.take(ALL) @ model["coef"] + model["intercept"]
        return self.loss.flat(scores - self.loss.origin)

    def _dual_point(self) -> Floats:
        theta = self.loss.dual(self._t)
        if self.loss.smooth or "l1" not in self._problem.automatic:
            return theta
        assert isinstance(self.loss, Piecewise)
        return self._with_subgradients(self.loss, theta)

    def _with_subgradients(self, loss: Piecewise, theta: Floats) -> Floats:
        """At a kink of the loss, a row's θ may be anything in an interval. This takes the θ of
        least norm that is orthogonal to the intercept and the unpenalised columns, as an optimal
        one must be."""
        unpenalised = self._unweighted_design().columns(np.flatnonzero(self._factors == 0))
        intercept = np.ones(len(theta)) if self._problem.traits.intercept else np.zeros(len(theta))
        columns = np.column_stack([unpenalised.explicit(), intercept])
        columns = columns * reciprocal_root((columns**2).sum(axis=0))

        residuals = np.abs(self._t)
        at_kink = residuals <= _AT_KINK * residuals.mean()
        theta = np.where(at_kink, 0.0, theta)
        # A piecewise linear fit of k columns passes through about k rows, so take at least those.
        at_kink[np.argsort(residuals)[: columns.shape[1]]] = True

        root_weights = np.sqrt(loss.weights[at_kink])
        change = np.linalg.lstsq(columns[at_kink].T * root_weights, -theta @ columns)[0]
        theta[at_kink] += root_weights * change
        return np.clip(theta, loss.low, loss.high)

    def _unweighted_design(self) -> Design:
        """For products with θ, which has the rows' weights in it already."""
        return replace(self.scales.design, root=None)

    # What follows from them.

    def lambda_max(self, name: str) -> float:
        """The least value of `l1` or `nuclear` at which the null model is optimal."""
        z = self._unweighted_design().transpose_times(self._theta)
        if name == "nuclear":
            return float(singular_values(z).max(initial=0.0))

        if self._group_penalty is None:
            least = self._largest_descent(z)
        else:
            penalised = self.scales.penalised
            least = float(self._group_penalty[penalised].dual_norms(z[penalised]).max(initial=0.0))
        if self._needs_a_fit and not isinstance(self.loss, Squared):
            return least * (1 + _FIT_MARGIN)
        return least * (1 + _ROUNDING_MARGIN)

    def _largest_descent(self, z: Floats) -> float:
        """The steepest descent along any one penalised coefficient, over its penalty factor."""
        penalised = self.scales.penalised
        coef = self._coef[penalised, None]
        ridge = self._fixed_l2[penalised] / self.scales.multipliers[penalised]
        descent = z[penalised] - coef * ridge[:, None]
        # The l1 term need only hold a coefficient back in a direction that its bounds allow.
        upwards = np.where(coef < self._upper[penalised, None], descent, 0.0)
        downwards = np.where(coef > self._lower[penalised, None], -descent, 0.0)
        steepest = np.maximum(upwards, downwards).max(axis=1, initial=0.0)
        return float((steepest / self._factors[penalised]).max(initial=0.0))

    def noise_level(self) -> float:
        """The typical |xᵀθ| of the smallest penalised column, were it unrelated to the target."""
        return float((self._dual_squares() / self._theta.size) ** 0.5 * self.scales.least_norm())

    def curvature(self) -> float:
        """The c of a quadratic loss ½ct² that has the same value and size of gradient. It turns a
        column's sum of squares into the loss's second derivative, with which l2 competes."""
        value = self.loss.value(self._t)
        if not value:
            return 1.0
        return self._dual_squares() / (2 * value) or 1.0

    def _dual_squares(self) -> float:
        return inner(self._theta.T / self.loss.weights, self._theta.T)
