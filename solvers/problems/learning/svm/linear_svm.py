"""The linear support vector machine, in the paper's unwrapped form.

Splitting:  h(u) = Σ Cᵢ max(0, 1 − uᵢ),  g(w, b) = ½‖w‖²,  −u + diag(y)(Xw + b) = 0.
Dual:       max Σα − ½‖Xᵀ(yα)‖²,  with 0 ≤ α ≤ C and, given an intercept, yᵀα = 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Positive
from solvers.inputs.source import Source
from solvers.linalg.design import Design
from solvers.linalg.ridge import ridge_for
from solvers.linalg.vectors import inner
from solvers.problems.learning.linear_model import LinearModel
from solvers.problems.learning.losses import Hinge, Loss
from solvers.problems.learning.penalties import Penalty
from solvers.problems.learning.problem import TWO_CLASSES, Classification
from solvers.problems.learning.svm.linear_polish import HingePolish
from solvers.problems.learning.svm.margins import balanced, best_offset, least_objective, typical
from solvers.types import Arrays, Floats


class LinearSvm(Classification):
    """A maximum-margin linear classifier with the hinge loss."""

    type: Literal["linear_svm"]
    C: Positive = 1.0
    """Weight of the hinge loss. Smaller is more regularised."""
    intercept: bool = True
    """Fit an unpenalised intercept."""

    formula = "½‖w‖² + C Σ max(0, 1 − yⱼ(xⱼw + b))"
    example = {"data": TWO_CLASSES, "C": 1}

    def build(self, source: Source) -> Splitting:
        return LinearSvmSplitting(self, self.examples(source))


class LinearSvmSplitting(LinearModel):
    """h is the hinge loss of u, g is ½‖w‖², and −u + diag(y)(Xw + b) = 0."""

    check_every = 10
    first_polish = 20

    def __init__(self, fields: LinearSvm, examples: Examples) -> None:
        super().__init__(examples, fields.intercept, fields.standardize)
        self.size = examples.count
        self.signs: Floats = examples.y
        self.costs = fields.C * (
            np.ones(self.size) if examples.weights is None else examples.weights
        )
        self._polish: HingePolish | None = None

    def prepare(self, options: Options) -> None:
        self.design = self.load_design(None)
        # Polishing keeps to the columns less their offsets, as a stray row can drag a mean far.
        self._near = Design.of(self.shifted_features).scaled(self.scale)
        self._centre, self.mean = self.mean * self.scale, 0 * self.mean
        self.ridge = ridge_for(self.design, exact=not options.automatic)
        # The multipliers are as large as C, unless large features make the margin a hard one.
        squares = self.design.squares()
        spread = float(np.median(squares[squares > 0])) / self.size if squares.any() else 1.0
        self.natural_penalty = 0.3 * min(typical(self.costs), 1e3 / spread)
        self._mixed_units = len(squares) <= 200 or squares.max() > 1e5 * spread * self.size
        self._zero = np.zeros(self.examples.width)

    def terms(self) -> tuple[Loss, Penalty]:
        return Hinge(self.signs, self.costs), Penalty(self._zero, self.spreads**2)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        return target - np.clip(1 + target, 0, self.costs / tau)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        wanted = self.signs * target
        self._w = self.ridge.fit(wanted, self._zero, 1 / tau)
        b = float(wanted.mean()) if self.intercept else 0.0
        self._level = b - inner(self._centre, self._w)
        return self.signs * (self.design.times(self._w) + b)

    def estimate(self, state: State) -> Candidate:
        scores = self.signs * state.Bv - self._level
        return self._candidate(self._w, scores, state.lam)

    def _candidate(self, w: Floats, scores: Floats, alpha: Floats) -> Candidate:
        signs, costs = self.signs, self.costs
        b = best_offset(scores, signs, costs) if self.intercept else 0.0
        margins = signs * (scores + b)
        objective, stretch = least_objective(inner(w, w) / 2, margins, costs)
        alpha = balanced(alpha, signs, costs) if self.intercept else np.clip(alpha, 0, costs)
        pull = self._near.transpose_times(signs * alpha)
        total, square = float(alpha.sum()), inner(pull, pull)
        share = min(total / square, 1.0) if square else 1.0
        arrays = self.answer(stretch * w, stretch * b) | {"_alpha": alpha}
        bound = share * total - share**2 * square / 2
        return Candidate(arrays, objective, bound, witness={"theta": share * signs * alpha})

    def judge(self, best: Candidate, goal: float) -> Candidate:
        """Rounding the intercept can leave a heavy row short of its margin. Stretching helps."""
        ruling = super().judge(best, goal)
        if ruling.objective - best.objective <= goal / 2 * best.objective:
            return ruling
        longer = {name: best.arrays[name] * (1 + goal / 4) for name in ("coef", "_level")}
        other = super().judge(replace(best, arrays=best.arrays | longer), goal)
        return min(ruling, other, key=lambda candidate: candidate.objective)

    def polish(self, state: State, effort: int) -> Iterator[Candidate | None]:
        if self._polish is None or effort >= 16 * self._polish_began:
            alpha = np.clip(state.lam, 0, self.costs)
            self._polish_began: int = effort
            self._polish = HingePolish(
                self._near,
                self.signs,
                self.costs,
                self.intercept,
                self._mixed_units,
                self._w,
                self._level,
                alpha,
                state.tau,
            )
        polish = self._polish
        for renewed in polish.steps(8 * effort):
            scores = self._near.times(polish.w) if renewed else None
            yield None if scores is None else self._candidate(polish.w, scores, polish.alpha)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": (self.examples.width,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        w, b = self.internal(arrays)
        margins = self.signs * (self._near.times(w) + (b if self.intercept else 0.0))
        alpha = arrays.get("_alpha")
        if alpha is None or alpha.shape != margins.shape:
            alpha = np.where(margins < 1, self.costs, 0.0)
        return margins, np.minimum(alpha, self.costs)
