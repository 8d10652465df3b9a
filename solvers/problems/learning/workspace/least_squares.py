"""The workspaces of the squared loss: the elastic net's, and that of low-rank least squares.

X and y are centred, which eliminates the intercept, and scaled by the roots of the rows' weights.

Dual:  max θᵀy − ½‖θ‖² − R*(Xᵀθ).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.linalg.collinear import Collinear, Factored, collinear
from solvers.linalg.design import Design, reciprocal_root, rescale
from solvers.linalg.ridge import Ridge, TallRidge, forms_gram, is_tall, ridge_for
from solvers.linalg.vectors import inner, norm
from solvers.problems.learning.model.features import Features
from solvers.problems.learning.model.linear import LinearModel, R_co
from solvers.problems.learning.model.penalties import Nuclear, Penalty
from solvers.problems.learning.workspace.base import Workspace, load_columns
from solvers.run.certificate import Estimate
from solvers.run.task import Memo, remembered
from solvers.types import EPS, Floats, Indices

GRADIENT_ROUNDING = 8 * EPS
"""The likely rounding error in zⱼ is this share of ‖xⱼ‖·(Σ‖xₖ‖|wₖ| + ‖y‖), which bounds the terms
that are summed for it. The factor is a judgement."""
_PERFECT_FIT = 1e-12
"""An objective below this share of ‖y‖², weighted as its lightest row is, counts as zero. The
residuals are then a millionth of y, and their rounding error begins to show in the gap."""
_GRAM_ERROR = 1e-11
"""The share of the loss that working through the Gram matrix may cost in rounding error. It is the
gap at which a run takes no more steps."""


@dataclass(frozen=True)
class Fit:
    """The loss at some w."""

    loss: float
    z: Floats
    """Xᵀ(y − Xw), the negative gradient."""
    noise: Floats
    """How much of each column's z may be rounding error."""
    residual: Floats | None = None
    """y − Xw, unless the fit was worked out through the Gram matrix."""


class _Equilibrated(NamedTuple):
    """The costly set-up, which fits with other weights on the same rows can share."""

    factors: Floats
    norms: Floats
    gram: Floats | None
    ridge: Ridge


class LeastSquaresWorkspace(Workspace[R_co]):
    penalty: R_co
    """The penalty of w."""

    def __init__(
        self,
        model: LinearModel[R_co],
        features: Features,
        memo: Memo,
        *,
        equilibrate: bool,
        exact_ridge: bool,
    ) -> None:
        """`equilibrate` gives every column a norm of 1. `exact_ridge` asks for ridge regressions
        that are solved to full accuracy, as the paper's methods need."""
        columns = load_columns(model, features, model.examples.weights, memo)
        super().__init__(model, features, columns.standardisation, columns.centre)
        self.shifted = columns.shifted
        self._load_targets(columns.design.weights)

        shared = remembered(
            memo, "gram", lambda: _equilibrated(columns.design, equilibrate, exact_ridge)
        )
        self.design = columns.design.scaled(shared.factors)
        self.scale = self.design.scale
        self.norms = shared.norms
        self.gram = shared.gram
        """XᵀX, if X is tall and that is worth forming."""
        self.ridge = shared.ridge
        if isinstance(self.ridge, TallRidge):
            self._correlations = self.ridge.correlations(self.y)
        self.shape = (model.examples.width, *self.y.shape[1:])
        self._collinear_columns = b""
        self._collinear: Collinear | None = None

    def _load_targets(self, weights: Floats) -> None:
        examples = self.model.examples
        y = examples.y
        self.y_mean = np.zeros(y.shape[1:])
        if self.model.intercept:
            # Taking one target away first keeps the digits that a large common offset would cost.
            pivot = y[int(weights.argmax())]
            mean = np.average(y - pivot, axis=0, weights=examples.weights)
            self.y_mean = pivot + mean
            y = y - pivot - mean
        self.y = (y.T * np.sqrt(weights)).T
        self.y_square = inner(self.y, self.y)

        unweighted = inner(y, y)
        self.score_size = (unweighted / y.size) ** 0.5
        lightest = float(weights.min()) * unweighted
        self.objective_floor = max(_PERFECT_FIT * lightest, _PERFECT_FIT**2 * self.y_square)

    def fit(self, w: Floats) -> Fit:
        """Through the Gram matrix, unless its rounding error would show in the loss."""
        # Σ‖xₖ‖|wₖ| + ‖y‖ bounds the terms of the residual. The sum has an entry for each target.
        column_terms = np.asarray(np.einsum("i,i...", self.norms, np.abs(w)))
        terms = norm(column_terms) + self.y_square**0.5
        noise = GRADIENT_ROUNDING * terms * self.norms
        if self.gram is not None:
            z = self._correlations - self.gram @ w
            loss = (self.y_square - inner(w, self._correlations + z)) / 2
            if EPS * terms**2 < _GRAM_ERROR * loss:
                return Fit(loss, z, noise)
        residual = self.y - self.design.times(w)
        loss = inner(residual, residual) / 2
        return Fit(loss, self.design.transpose_times(residual), noise, residual)

    def accurate_system(self, columns: Indices, l2: Floats) -> Factored | None:
        """The Newton system for these columns, if they are too collinear for the Gram matrix."""
        if columns.tobytes() != self._collinear_columns:
            part = self.design if len(columns) == len(self.norms) else self.design.columns(columns)
            self._collinear = collinear(part, l2)
            self._collinear_columns = columns.tobytes()
        system = self._collinear
        return system if isinstance(system, Factored) and system.ill_conditioned else None

    def penalty_is_too_weak(self, fit: Fit, objective: float) -> bool:
        """Whether rounding error in z matters for any column that is not empty."""
        weak = self.penalty.too_weak(fit.noise, objective)
        return bool(weak.size and self.norms[weak].any())

    def estimated_bound(self, w: Floats, fit: Fit, objective: float) -> float:
        """The dual's objective at the best of a few multiples θ of the residual y − Xw.

        A penalty of about zero asks for a z that is smaller than its own rounding error. This
        estimate then overlooks that error, and leaves it to the certificate.
        """
        choices = [fit.z]
        if self.penalty_is_too_weak(fit, objective):
            choices.append(self.penalty.within_rounding(fit.z, fit.noise))
        bound = 0.0
        for z in choices:
            for share, conjugate in self.penalty.conjugates(z):
                # This is θᵀy − ½‖θ‖², written so that nothing large cancels.
                of_loss = share * (2 - share) * fit.loss + share * inner(z, w)
                bound = max(bound, of_loss - conjugate)
        return bound


def _equilibrated(design: Design, equilibrate: bool, exact_ridge: bool) -> _Equilibrated:
    gram = design.gram() if is_tall(design) and forms_gram(design, exact_ridge) else None
    squares = design.squares() if gram is None else gram.diagonal().copy()
    factors = reciprocal_root(squares) if equilibrate else np.ones(len(squares))
    scaled = design.scaled(factors)
    ridge = (
        ridge_for(scaled, exact_ridge)
        if gram is None
        else TallRidge(scaled, rescale(gram, factors))
    )
    return _Equilibrated(factors, np.sqrt(squares) * factors, gram, ridge)


class ElasticNetWorkspace(LeastSquaresWorkspace[Penalty]):
    def __init__(
        self,
        model: LinearModel[Penalty],
        features: Features,
        memo: Memo,
        *,
        equilibrate: bool,
        exact_ridge: bool,
    ) -> None:
        super().__init__(model, features, memo, equilibrate=equilibrate, exact_ridge=exact_ridge)
        self.penalty = model.penalty.in_units(self.standardisation.spreads).scaled(self.scale)
        self.is_matrix_free = self.design.held and not self.design.dense and self.gram is None
        """Whether X is sparse and XᵀX is not formed, so that a ridge regression is costly."""

    def estimate(self, w: Floats, fit: Fit) -> Estimate:
        objective = fit.loss + self.penalty.value(w)
        answer = self.answer(w, self.y_mean)
        return Estimate(answer, objective, self.estimated_bound(w, fit, objective), witness=answer)


class LowRankWorkspace(LeastSquaresWorkspace[Nuclear]):
    def __init__(
        self, model: LinearModel[Nuclear], features: Features, memo: Memo, *, exact_ridge: bool
    ) -> None:
        """The columns are not equilibrated, as that would change the nuclear norm."""
        super().__init__(model, features, memo, equilibrate=False, exact_ridge=exact_ridge)
        self.penalty = model.penalty
        squares = self.norms[self.norms > 0] ** 2
        self.typical_square = float(np.median(squares)) if squares.size else None
        """The median ‖x‖² of the columns that are not empty."""

    def estimate(self, W: Floats, fit: Fit, witness: Floats) -> Estimate:
        """The bound comes from the residual of the `witness`, which may be W itself."""
        objective = fit.loss + self.penalty.value(W)
        answer = evidence = self.answer(W, self.y_mean)
        if witness is not W:
            fit = self.fit(witness)
            evidence = self.answer(witness, self.y_mean)
        bound = self.estimated_bound(witness, fit, objective)
        return Estimate(answer, objective, bound, witness=evidence)
