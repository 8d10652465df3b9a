"""The elastic net with the squared loss.

Splitting:  h(u) = ½‖Xu − y‖²,  g(v) = l1‖v‖₁ + ½ l2‖v‖²,  u − v = 0, on centred X and y.
Dual:       max θᵀy − ½‖θ‖² − Σ max(|Xᵀθ| − l1, 0)²/2·l2,  with |Xᵀθ| ≤ l1 where l2 is 0.
"""

from collections.abc import Iterator

import numpy as np

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, State
from solvers.inputs.examples import Examples
from solvers.inputs.source import Source
from solvers.problems.learning.fields import Linear
from solvers.problems.learning.losses.base import Loss
from solvers.problems.learning.losses.smooth import Squared
from solvers.problems.learning.penalties import Penalty
from solvers.problems.learning.polish.lasso import OnGram, lasso_on, working_set
from solvers.problems.learning.regression.least_squares import Fit, LeastSquares
from solvers.types import Floats, Indices


class ElasticNetSplitting(LeastSquares):
    """h is the squared loss and g the penalties."""

    def __init__(
        self, fields: Linear, examples: Examples, source: Source, penalty: Penalty
    ) -> None:
        super().__init__(fields, examples, source)
        self.size, self._stated = examples.width, penalty
        self._polished: tuple[float, Floats] | None = None

    def prepare(self, options: Options) -> None:
        self.prepare_loss(options, options.preconditions)
        self.penalty = self.terms()[1].scaled(self.scale)
        self.natural_penalty = 0.1 * float(np.mean(self.norms**2)) or 1.0
        self.inertia = 2.0 if self.size > 200 else 1.0
        if self.design.held and not self.design.dense and self.gram is None:
            # Here an iteration costs many passes over the data, and a polishing sweep under one.
            self.first_polish, self.natural_penalty = 1, 10 * self.natural_penalty
        if self.gram is not None and options.polishes:
            self.first_polish = 1
        if self.size > 100_000:
            self.anderson_memory = 4

    def terms(self) -> tuple[Loss, Penalty]:
        return Squared(self.examples.y, self.examples.weights), self._stated.in_units(self.spreads)

    def unpenalised(self) -> Indices:
        return np.flatnonzero(self._stated.l1 + self._stated.l2 == 0)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return -self.penalty.prox(-target, tau)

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
            chosen, before = working_set(w, fit.z, self.penalty), fit.loss + self.penalty.value(w)
            penalty, w = self.penalty[chosen], w.copy()
            if self.gram is not None:
                gram = self.gram[chosen].take(chosen, axis=1)
                w[chosen] = OnGram(gram, penalty).from_slope(fit.z[chosen], w[chosen])
            elif fit.residual is not None and chosen.size:
                lasso = lasso_on(self.design.columns(chosen), penalty, 20 * effort)
                w[chosen] = lasso.refine(fit.residual, w[chosen])
            fit = self.fit(w)
            candidate = self._candidate(w, fit)
            yield candidate
            # Measuring near copies is costly, so a wide problem waits until nothing else helps.
            due = self.size <= 1000 or before - candidate.objective <= 1e-9 * before
            if due and (sharper := self._collinear_step(w, fit, candidate.objective)) is not None:
                w, fit = sharper, self.fit(sharper)
                candidate = self._candidate(w, fit)
                yield candidate
            self._polished = candidate.objective, w

    def _collinear_step(self, w: Floats, fit: Fit, objective: float) -> Floats | None:
        """A Newton step where the Gram matrix is too inexact for one, as far as signs hold."""
        if not self.penalty.too_weak(fit.noise, objective).size:
            return None
        free = self.penalty.free(w)
        if not free.size:
            return None
        part, old = self.penalty[free], w[free]
        system = self.accurate_system(free, part.l2)
        if system is None:
            return None
        step = system.solve(fit.z[free] - part.l1 * np.sign(old) - part.l2 * old)
        ends = np.clip(old + step, *part.piece(old))
        room = np.where(ends != old + step, (ends - old) / step, np.inf)
        length, w = min(room.min(), 1.0), w.copy()
        w[free] = np.where(room == length, ends, old + length * step)
        return w
