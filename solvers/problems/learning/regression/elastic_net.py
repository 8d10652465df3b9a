"""Elastic net regression.

Splitting:  h(u) = ½‖Xu − y‖²,  g(v) = l1‖v‖₁ + ½ l2‖v‖²,  u − v = 0, on centred X and y.
Dual:       max θᵀy − ½‖θ‖² − Σ max(|Xᵀθ| − l1, 0)²/2·l2,  with |Xᵀθ| ≤ l1 where l2 is 0.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Array, Weight
from solvers.inputs.source import Source
from solvers.linalg.prox import soft_threshold
from solvers.problems.learning.lasso_polish import refine, refine_on_gram, working_set
from solvers.problems.learning.losses import Loss, Squared
from solvers.problems.learning.penalties import Penalty
from solvers.problems.learning.problem import Learning, factors
from solvers.problems.learning.regression.least_squares import Fit, LeastSquares
from solvers.types import Floats, Indices


class ElasticNet(Learning):
    """Linear regression with l1 and l2 penalties: lasso, ridge and all between."""

    type: Literal["elastic_net"]
    l1: Weight = 1.0
    """Weight of ‖w‖₁, which sets coefficients to zero."""
    l2: Weight = 0.0
    """Weight of ½‖w‖²."""
    intercept: bool = True
    """Fit an unpenalised intercept."""
    penalty_factors: Array | None = None
    """Multiplies both penalties, feature by feature. Zero leaves a feature unpenalised."""

    formula = "½‖Xw + b − y‖² + l1‖w‖₁ + ½ l2‖w‖²"
    example = {
        "data": {
            "X": [[1, 4, 0.5], [2, 3, 0.1], [3, 5, 0.4], [4, 1, 0.2], [5, 2, 0.6], [6, 4, 0.3]],
            "y": [-1.1, 2.0, 2.2, 7.9, 9.1, 8.8],
        },
        "l1": 0.5,
        "l2": 0.1,
    }

    def build(self, source: Source) -> Splitting:
        examples = self.examples(source)
        each = factors(source, self.penalty_factors, "penalty_factors", examples.width, "features")
        return ElasticNetSplitting(self, examples, Penalty(self.l1 * each, self.l2 * each))


class ElasticNetSplitting(LeastSquares):
    """h is the squared loss and g the penalties."""

    def __init__(self, fields: ElasticNet, examples: Examples, penalty: Penalty) -> None:
        super().__init__(examples, fields.intercept, fields.standardize)
        self.size, self._stated = examples.width, penalty
        self._polished: tuple[float, Floats] | None = None

    def prepare(self, options: Options) -> None:
        scale = self.prepare_loss(options, options.preconditions)
        self.penalty = self._stated.scaled(scale)
        self.natural_penalty = 0.1 * float(np.mean(self.norms**2)) or 1.0
        self.inertia = 2.0 if self.size > 200 else 1.0
        if not self.design.dense and self.gram is None:
            # Here an iteration costs many passes over the data, and a polishing sweep under one.
            self.first_polish, self.natural_penalty = 1, 10 * self.natural_penalty
        if self.size > 100_000:
            self.anderson_memory = 4

    def terms(self) -> tuple[Loss, Penalty]:
        return Squared(self.examples.y, self.examples.weights), self._stated.scaled(self.spreads)

    def unpenalised(self) -> Indices:
        return np.flatnonzero(self._stated.l1 + self._stated.l2 == 0)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return soft_threshold(target, self.penalty.l1 / tau) / (1 + self.penalty.l2 / tau)

    def estimate(self, state: State) -> Candidate:
        return self._candidate(-state.Bv, self.fit(-state.Bv))

    def _candidate(self, w: Floats, fit: Fit) -> Candidate:
        objective, answer = fit.loss + self.penalty.value(w), self.answer(w, self.y_mean)
        bound = self.estimated_bound(w, fit, self.penalty, objective)
        return Candidate(answer, objective, bound, witness=answer)

    def polish(self, state: State, effort: int) -> Iterator[Candidate]:
        w = -state.Bv
        fit = self.fit(w)
        if self._polished and self._polished[0] < fit.loss + self.penalty.value(w):
            w = self._polished[1]
            fit = self.fit(w)
        for _ in range(8 + effort // 5):
            chosen = working_set(w, fit.z, self.penalty)
            penalty, w = self.penalty[chosen], w.copy()
            if self.gram is not None:
                gram = self.gram[chosen].take(chosen, axis=1)
                w[chosen] = refine_on_gram(gram, fit.z[chosen], w[chosen], penalty)
            elif fit.residual is not None:
                columns = self.design.columns(chosen)
                w[chosen] = refine(columns, fit.residual, w[chosen], penalty, 20 * effort)
            fit = self.fit(w)
            candidate = self._candidate(w, fit)
            yield candidate
            if (sharper := self._collinear_step(w, fit, candidate.objective)) is not None:
                w, fit = sharper, self.fit(sharper)
                candidate = self._candidate(w, fit)
                yield candidate
            self._polished = candidate.objective, w

    def _collinear_step(self, w: Floats, fit: Fit, objective: float) -> Floats | None:
        """A Newton step where the Gram matrix is too inexact for one, as far as signs hold."""
        if not self.penalty.too_weak(fit.noise, objective).size:
            return None
        free = np.flatnonzero((w != 0) | (self.penalty.l1 == 0))
        part, old = self.penalty[free], w[free]
        system = self.accurate_system(free, part.l2)
        if system is None:
            return None
        step = system.solve(fit.z[free] - part.l1 * np.sign(old) - part.l2 * old)
        room = np.where((part.l1 > 0) & (old * step < 0), -old / step, np.inf)
        length, w = min(room.min(), 1.0), w.copy()
        w[free] = np.where(room == length, 0.0, old + length * step)
        return w
