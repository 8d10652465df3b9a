"""The linear support vector machine, in the paper's unwrapped form.

Splitting:  h(u) = Σ Cᵢ max(0, 1 − uᵢ),  g(w, b) = ½‖w‖²,  −u + diag(y)(Xw + b) = 0.
Dual:       max Σα − ½‖Xᵀ(yα)‖²,  with 0 ≤ α ≤ C and, given an intercept, yᵀα = 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Literal

import numpy as np

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.admm.stack import Stack, side_by_side
from solvers.inputs.examples import Examples
from solvers.inputs.fields import AutoPositive
from solvers.inputs.source import Source
from solvers.linalg.ridge import IterativeRidge, Ridge, ridge_for
from solvers.linalg.vectors import inner
from solvers.problems.learning.classification import TWO_CLASSES, Classification, two_sided
from solvers.problems.learning.fields import Spreadable, number
from solvers.problems.learning.linear_model import LinearModel
from solvers.problems.learning.losses.base import Loss
from solvers.problems.learning.losses.piecewise import Hinge
from solvers.problems.learning.penalties import Penalty
from solvers.problems.learning.svm.coordinates import DualCoordinates
from solvers.problems.learning.svm.linear_polish import HingePolish
from solvers.problems.learning.svm.margins import balanced, best_offset, least_objective, typical
from solvers.types import Arrays, Floats

_NEWTON_DUE = 16
"""The iteration from which Newton steps polish."""


class LinearSvm(Spreadable, Classification):
    """A maximum-margin linear classifier with the hinge loss; one class against the rest."""

    type: Literal["linear_svm"]
    C: AutoPositive = 1.0
    """Weight of the hinge loss. Smaller is more regularised."""

    formula = "½‖w‖² + C Σ max(0, 1 − yⱼ(xⱼw + b))"
    example = {"data": TWO_CLASSES, "C": 1}

    def splitting(self, examples: Examples, source: Source) -> Splitting:
        classes = len(examples.details["classes"])
        if classes == 2:
            return LinearSvmSplitting(self, two_sided(examples, 1), source)
        sides = [two_sided(examples, k) for k in range(classes)]
        return OneAgainstRest([LinearSvmSplitting(self, one, source) for one in sides])


class OneAgainstRest(Stack):
    def memory(self, options: Options) -> int:
        return self.members[0].memory(options) + 400 * self.size

    def merged(self, each: list[Arrays]) -> Arrays:
        return side_by_side(each, "coef", "intercept", "_alpha")


class LinearSvmSplitting(LinearModel):
    """h is the hinge loss of u, g is ½‖w‖², and −u + diag(y)(Xw + b) = 0."""

    check_every = 10

    def __init__(self, fields: LinearSvm, examples: Examples, source: Source) -> None:
        super().__init__(fields, examples, source)
        self.size = examples.count
        self.signs: Floats = examples.y
        self.costs = number(fields.C) * (
            np.ones(self.size) if examples.weights is None else examples.weights
        )
        self._polish: HingePolish | None = None

    def prepare(self, options: Options) -> None:
        self.design = self.load_design(None)
        # Polishing keeps to the columns less their offsets, as a stray row can drag a mean far.
        self._near = self.near.scaled(self.scale)
        self._centre, self.mean = self.mean * self.scale, 0 * self.mean
        self._exact = not options.automatic
        # The multipliers are as large as C, unless large features make the margin a hard one.
        squares = self.design.squares()
        spread = float(np.median(squares[squares > 0])) / self.size if squares.any() else 1.0
        self.natural_penalty = 0.3 * min(typical(self.costs), 1e3 / spread)
        self._mixed_units = len(squares) <= 200 or squares.max() > 1e5 * spread * self.size
        self._coordinates = options.automatic and options.polishes and self.design.held
        self._rough, self.first_polish = self._coordinates, 1 if self._coordinates else _NEWTON_DUE
        self._zero = np.zeros(self.examples.width)

    def terms(self) -> tuple[Loss, Penalty]:
        return Hinge(self.signs, self.costs), Penalty(self._zero, self.spreads**2)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        return target - np.clip(1 + target, 0, self.costs / tau)

    def _ridge(self) -> Ridge:
        if self._rough:  # polishing often needs no more than one step, which spares a factorisation
            self._rough = False
            return IterativeRidge(self.design, 0.0, steps=1)
        return self.remembered("ridge", lambda: ridge_for(self.design, self._exact))

    def solve_v(self, target: Floats, tau: float) -> Floats:
        wanted = self.signs * target
        self._w = self._ridge().fit(wanted, self._zero, 1 / tau)
        b = float(wanted.mean()) if self.intercept else 0.0
        self._level = b - inner(self._centre, self._w)
        return self.signs * (self.design.times(self._w) + b)

    def estimate(self, state: State) -> Candidate:
        scores = self.signs * state.Bv - self._level
        self._latest = self._candidate(self._w, scores, state.lam)
        return self._latest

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
        if self._coordinates:
            self._coordinates, self.first_polish = False, _NEWTON_DUE
            yield from self._follow_coordinates()
            return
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

    def _follow_coordinates(self) -> Iterator[Candidate]:
        """For as long as the gap keeps falling. Pivots need a good start, or few rows."""
        alpha = np.abs(self._latest.witness["theta"])
        steps = DualCoordinates(self._near, self.signs, self.costs, self.intercept, alpha)
        least, idle, passes, b = np.inf, 0, count(8), 0.0
        scores = self._near.times(steps.w) if self.size <= 100 else None
        while idle < (4 if least < 0.3 else 2):
            if scores is None or not steps.pivot(scores, b):
                steps.passes(next(passes))
            scores = self._near.times(steps.w)
            candidate = self._candidate(steps.w, scores, steps.alpha)
            yield candidate
            b, excess = float(candidate.arrays["_level"]), candidate.objective - candidate.bound
            if not excess > 1e-13 * candidate.objective:
                return
            gap = excess / candidate.objective
            least, idle = (gap, 0) if gap < least / 1.5 else (least, idle + 1)
            scores = scores if gap < 0.1 else None

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": (self.examples.width,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        w, b = self.internal(arrays)
        margins = self.signs * (self._near.times(w) + (b if self.intercept else 0.0))
        alpha = arrays.get("_alpha")
        if alpha is None or alpha.shape != margins.shape:
            alpha = np.where(margins < 1, self.costs, 0.0)
        return margins, np.minimum(alpha, self.costs)
