"""l1-penalised logistic regression, by consensus over blocks of rows.

Splitting:  h(u) = Σ over blocks of their loss at uᵢ,  g(v) = l1‖v‖₁,  uᵢ − v = 0 for each block.
Dual:       max −Σ [p log p + (1 − p) log(1 − p)],  with |Xᵀ(yp)| ≤ l1 and yᵀp = 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import expit

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.errors import InvalidInput
from solvers.inputs.blocks import Blocks, LocalBlocks
from solvers.inputs.examples import ALL, Examples
from solvers.inputs.fields import WHOLE, Array, Weight
from solvers.inputs.source import Source
from solvers.linalg.design import extremes, reciprocal_root
from solvers.linalg.prox import soft_threshold
from solvers.linalg.vectors import inner
from solvers.problems.learning.features import SpreadFeatures
from solvers.problems.learning.judge import Point, Proof
from solvers.problems.learning.linear_model import LinearModel, is_flat, may_be_flat
from solvers.problems.learning.logistic.block import LARGEST_HESSIAN, LogisticBlock
from solvers.problems.learning.logistic.polish import newton_steps
from solvers.problems.learning.losses import Logistic, Loss
from solvers.problems.learning.penalties import Penalty
from solvers.problems.learning.problem import (
    TWO_CLASSES,
    Classification,
    factors,
)
from solvers.types import EPS, NOTHING, TINY, Arrays, Floats, Indices, Json, Matrix

_SEPARABLE = "The classes are separable, so the size of the coefficients is arbitrary. Raise l1."
_SEPARATING = (
    "the loss falls for ever along {}, which separates some rows, so there is no finite optimum "
    "and the size of the coefficients is arbitrary. Add a penalty."
)
_PERFECT_FIT = 1e-9
"""A loss of this much for each row, weighted as the lightest is, counts as zero."""


class LogisticRegression(Classification):
    """A sparse linear classifier that gives probabilities."""

    type: Literal["logistic_regression"]
    l1: Weight = 1.0
    """Weight of ‖w‖₁, which sets coefficients to zero."""
    intercept: bool = True
    """Fit an unpenalised intercept."""
    penalty_factors: Array | None = None
    """Multiplies l1, feature by feature. Zero leaves a feature unpenalised."""
    blocks: Annotated[int, Field(ge=1, le=1024), WHOLE] | None = None
    """Runs of rows that must agree on one model. Default: one for each dataset."""
    distributed: bool = False
    """Keep each block on a worker of its own, where there are enough."""

    margin_loss = Logistic
    formula = "Σ log(1 + exp(−yⱼ(xⱼw + b))) + l1‖w‖₁"
    example = {"data": TWO_CLASSES, "l1": 0.2, "blocks": 2}

    def build(self, source: Source) -> Splitting:
        examples = self.examples(source)
        each = factors(source, self.penalty_factors, "penalty_factors", examples.width, "features")
        return ConsensusSplitting(self, examples, self.l1 * each, source)

    @classmethod
    def predict(cls, arrays: Arrays, details: Json, X: Matrix) -> Arrays:
        answer = super().predict(arrays, details, X)
        return answer | {"probabilities": expit(answer["scores"])}


class ConsensusSplitting(LinearModel):
    """h sums the blocks' losses, g is the l1 norm, and uᵢ − v = 0 for each block."""

    def __init__(
        self, fields: LogisticRegression, examples: Examples, l1: Floats, source: Source
    ) -> None:
        super().__init__(examples, fields.intercept, fields.standardize)
        sizes = list(examples.parts)
        if not sizes or fields.blocks not in (None, len(sizes)):
            if (fields.blocks or 1) > examples.stated_count:
                raise InvalidInput(
                    "blocks", f"there are only {examples.stated_count} rows; use fewer"
                )
            count = min(fields.blocks or 1, examples.count)
            sizes = [(examples.count + count - 1 - i) // count for i in range(count)]
        ends = pairwise(np.cumsum([0, *sizes]).tolist())
        self.parts: Sequence[LogisticBlock] = [
            LogisticBlock(examples, slice(*end), fields.intercept) for end in ends
        ]
        self.width, self.l1 = examples.width, l1
        self.shape = len(sizes), examples.width + (1 if fields.intercept else 0)
        self.size = self.shape[0] * self.shape[1]
        self._source, self._distributed = source, fields.distributed
        self._polished: tuple[float, Floats] | None = None
        self._stale = False

    def memory(self) -> int:
        hessians = 24 * min(self.width, LARGEST_HESSIAN) ** 2
        if self._distributed:
            return 2 * self.examples.nbytes // len(self.parts) + hessians + 320 * self.size
        return super().memory() + min(len(self.parts) * hessians, 12 * self.examples.nbytes)

    def prepare(self, options: Options) -> None:
        count = len(self.parts)
        place = self._source.distribute if self._distributed else LocalBlocks
        self.blocks: Blocks = place(self.parts)
        self.features = SpreadFeatures(self.blocks, [len(part.signs) for part in self.parts])
        total, squares = self._learn_moments()
        self._unit, self._total_weight = 1.0, total
        if options.preconditions:
            self.scale = np.where(self.scale > 0, reciprocal_root(squares), 0.0)
            self._unit = total**-0.5
        self.penalty = self.terms()[1].scaled(self.scale)
        self._thresholds = self._model(self.penalty.l1, 0.0) / count
        self._norms = np.sqrt(squares) * self.scale
        # Over a network, a better subproblem solve is cheaper than the rounds that it saves.
        accuracy = (0.02 if self._distributed else 0.1) if options.automatic else 1e-8
        self._setup = np.concatenate([[accuracy, self._unit], self.offset, self.mean, self.scale])
        self.blocks.configure([self._setup] * count)
        self.natural_penalty = 0.01 * float(np.mean(self._norms**2)) / count or 1.0
        self.objective_floor = (
            _PERFECT_FIT * self.examples.count * float(self.terms()[0].weights.min())
        )
        if self._distributed:
            self.check_every = 10
        elif self.examples.nbytes > 10**6:
            self.first_polish = 3

    def _learn_moments(self) -> tuple[float, Floats]:
        """Sets the centre and the spreads. Returns the total weight and the columns' squares."""
        count = len(self.parts)
        totals = np.array([part.weights.sum() for part in self.parts])
        total = float(totals.sum())
        moments = np.reshape(self.blocks.call("moments", [NOTHING] * count), (count, 3, -1))
        offset, first = moments[totals.argmax(), :2]
        means = (moments[:, 0] - offset) + moments[:, 1]
        mean = first + totals @ (means - first) / total
        squares = moments[:, 2].sum(axis=0) + totals @ (means - mean) ** 2
        flat = may_be_flat(offset + mean, squares / total)
        if flat.size:
            ends = np.reshape(
                self.blocks.call("extremes", [flat.astype(float)] * count), (-1, len(flat))
            )
            flat = flat[is_flat(*extremes(ends))]
        self.set_spreads(squares / total, flat)
        if not self.intercept:
            return total, squares + total * mean**2
        self.offset, self.mean = offset, mean
        return total, squares

    def _model(self, w: Floats, level: float) -> Floats:
        return np.append(w, level) if self.intercept else w

    def terms(self) -> tuple[Loss, Penalty]:
        penalty = Penalty(self.l1 * self.spreads, np.zeros(self.width))
        return Logistic(self.examples.y, self.examples.weights), penalty

    def unpenalised(self) -> Indices:
        return np.flatnonzero(self.l1 == 0)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        # Blocks renew their Hessians in the same round, or each would keep all the others waiting.
        arguments = [np.append([tau, self._stale], row) for row in target.reshape(self.shape)]
        answers = np.array(self.blocks.call("prox", arguments))
        self._stale = bool(answers[:, -1].mean() >= 1)
        return answers[:, :-1].ravel()

    def solve_v(self, target: Floats, tau: float) -> Floats:
        average = target.reshape(self.shape).mean(axis=0)
        return np.tile(soft_threshold(average, self._thresholds / tau), self.shape[0])

    def estimate(self, state: State) -> Candidate:
        # Each block's own u gives a dual point that is feasible up to the residuals.
        return self._candidate(-state.Bv[: self.shape[1]], list(state.Au.reshape(self.shape)))

    def _candidate(self, model: Floats, witnesses: list[Floats]) -> Candidate:
        w = model[: self.width]
        sums = np.sum(self.blocks.call("assess", [np.append(model, u) for u in witnesses]), axis=0)
        loss, masses, pulls = float(sums[0]), sums[1:3], sums[3:].reshape(2, -1)
        shares = np.ones(2)
        if self.intercept:  # the two classes' θ must sum to the same
            shares = np.divide(masses.min(), masses, out=np.zeros(2), where=masses > 0)
        z = shares[0] * pulls[0] - shares[1] * pulls[1]
        objective, overlooked = loss + self.penalty.value(w), 0.0
        reach = 1 + inner(self._norms, np.abs(w)) / self.examples.count**0.5
        noise = 16 * EPS * reach * float(masses.sum()) ** 0.5 * self._norms
        if (weak := self.penalty.too_weak(noise, objective)).size:
            # No z meets a penalty of about zero. This guesses what the judge's step would cost.
            excess = z[weak] - z[weak].clip(-self.penalty.l1[weak], self.penalty.l1[weak])
            slopes = excess * reciprocal_root(self._norms[weak] ** 2)
            rows = float(masses.sum()) / self._total_weight
            overlooked = abs(inner(w[weak], excess)) + inner(slopes, slopes) / (rows + TINY)
            z[weak] -= excess
        shares *= self.penalty.conjugates(z)[0][0]
        entropy = np.sum(self.blocks.call("entropy", [np.append(shares, u) for u in witnesses]))
        answer = self.answer(w, self._unit * float(model[-1]) if self.intercept else 0.0)
        return Candidate(answer, objective, max(float(entropy) - overlooked, 0.0), witness=answer)

    @cached_property
    def _whole(self) -> LogisticBlock:
        if len(self.parts) == 1:
            return self.parts[0]
        whole = LogisticBlock(self.examples, ALL, self.intercept)
        whole.perform("configure", self._setup)
        return whole

    def polish(self, state: State, effort: int) -> Iterator[Candidate]:
        if self._distributed:  # a Hessian would have to cross the network
            return
        model = -state.Bv[: self.shape[1]]
        value = self._whole.loss(self._whole.margins(model)) + self.penalty.value(
            model[: self.width]
        )
        if self._polished and self._polished[0] < value:
            model = self._polished[1]
        for better in newton_steps(self._whole, model, self.penalty, 12 + effort // 2, 20 * effort):
            candidate = self._candidate(better, [better] * self.shape[0])
            self._polished = candidate.objective, better
            yield candidate

    def judge(self, best: Candidate, goal: float) -> Candidate:
        ruling = super().judge(best, goal)
        separable = ruling.objective < self.objective_floor
        return replace(ruling, warnings=[_SEPARABLE]) if separable else ruling

    def remarks(self, point: Point, proof: Proof) -> list[str]:
        if not proof.escape.any() or not (separating := self._separating(proof.escape)).size:
            return super().remarks(point, proof)
        pronoun = "it" if len(separating) == 1 else "a combination of them"
        return [f"{self.named(separating)}: {_SEPARATING.format(pronoun)}"]

    def _separating(self, step: Floats) -> Indices:
        """The features of a step that takes some rows far to the right side, and none back."""
        moving = np.flatnonzero(step)
        design = self.features.design(moving, np.ones(self.examples.count), self.intercept)
        change, signs = design.times(step[moving]), self.examples.y
        if self.intercept:
            change -= (change[signs > 0].min() + change[signs < 0].max()) / 2
        margins = signs * change
        if (self.l1[moving] > 0).any() or not margins.min() > -0.01 * margins.max():
            return moving[:0]
        effects = np.abs(step[moving]) * np.sqrt(design.squares())
        return np.compress(effects > 0.01 * effects.max(), moving)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": (self.width,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        w, b = self.internal(arrays)
        model = self._model(w, float(b) / self._unit)
        slopes = self.blocks.call("start", [model] * self.shape[0])
        return -np.tile(model, self.shape[0]), np.concatenate(slopes)
