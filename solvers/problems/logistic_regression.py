"""l1-penalised logistic regression, by consensus over blocks of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import expit

from solvers.blocks import Blocks, LocalBlocks
from solvers.errors import InvalidInput
from solvers.examples import ALL, Examples
from solvers.fields import WHOLE, Array, Weight
from solvers.linalg.collinear import Collinear, collinear
from solvers.linalg.design import reciprocal_root
from solvers.linalg.prox import soft_threshold
from solvers.options import Options
from solvers.polish.lasso import Penalty
from solvers.polish.logistic import newton_steps
from solvers.problems.learning import (
    TWO_CLASSES,
    Classification,
    LinearModel,
    factors,
    unit_variance,
)
from solvers.problems.logistic_block import LARGEST_HESSIAN, LogisticBlock
from solvers.source import Source
from solvers.splitting import Candidate, Splitting, State, inner
from solvers.types import EPS, NOTHING, Arrays, Floats, Indices, Json, Matrix

_SEPARABLE = "The classes are separable, so the size of the coefficients is arbitrary. Raise l1."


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
            count = fields.blocks or 1
            if count > examples.count:
                raise InvalidInput("blocks", f"there are only {examples.count} rows; use fewer")
            sizes = [(examples.count + count - 1 - i) // count for i in range(count)]
        ends = pairwise(np.cumsum([0, *sizes]).tolist())
        self.parts: Sequence[LogisticBlock] = [
            LogisticBlock(examples, slice(*end), fields.intercept) for end in ends
        ]
        self.width, self.l1 = examples.width, l1
        self.shape = len(sizes), examples.width + fields.intercept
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
        totals = np.array([part.weights.sum() for part in self.parts])
        total = float(totals.sum())
        moments = np.reshape(self.blocks.call("moments", [NOTHING] * count), (count, 2, -1))
        means, first = moments[:, 0], moments[totals.argmax(), 0]
        mean = first + totals @ (means - first) / total
        squares = moments[:, 1].sum(axis=0) + totals @ (means - mean) ** 2

        stated = unit_variance(squares, total) if self.standardize else np.ones(self.width)
        if not self.intercept:
            squares = squares + total * mean**2
        self.mean = mean * self.intercept
        self.scale, self._unit = stated, 1.0
        if options.preconditions:
            self.scale, self._unit = reciprocal_root(squares), total**-0.5
        self.penalty = Penalty(self.l1 * self.scale / stated, np.zeros(self.width))
        self._thresholds = np.append(self.penalty.l1, [0.0] * self.intercept) / count
        self._norms = np.sqrt(squares) * self.scale
        # Over a network, a better subproblem solve is cheaper than the rounds that it saves.
        accuracy = (0.02 if self._distributed else 0.1) if options.automatic else 1e-8
        self._setup = np.concatenate([[accuracy, self._unit], self.mean, self.scale])
        self.blocks.configure([self._setup] * count)
        self.natural_penalty = 0.01 * float(np.mean(self._norms**2)) / count or 1.0
        self.objective_floor = 1e-9 * total
        if self._distributed:
            self.check_every = 10
        elif self.examples.nbytes > 10**6:
            self.first_polish = 3

    def solve_u(self, target: Floats, tau: float) -> Floats:
        # Blocks renew their Hessians in the same round, or each would keep all the others waiting.
        arguments = [np.append([tau, self._stale], row) for row in target.reshape(self.shape)]
        answers = np.array(self.blocks.call("prox", arguments))
        self._stale = bool(answers[:, -1].mean() >= 1)
        return answers[:, :-1].ravel()

    def solve_v(self, target: Floats, tau: float) -> Floats:
        average = target.reshape(self.shape).mean(axis=0)
        return np.tile(soft_threshold(average, self._thresholds / tau), self.shape[0])

    def certify(self, state: State) -> Candidate:
        # Each block's own u gives a dual point that is feasible up to the residuals.
        return self._candidate(-state.Bv[: self.shape[1]], list(state.Au.reshape(self.shape)))

    def _candidate(self, model: Floats, witnesses: list[Floats]) -> Candidate:
        w = model[: self.width]
        sums = np.sum(self.blocks.call("assess", [np.append(model, u) for u in witnesses]), axis=0)
        loss, masses, pulls = float(sums[0]), sums[1:3], sums[3:].reshape(2, -1)
        shares = np.ones(2)
        if self.intercept:  # the two classes' θ must sum to the same
            shares = np.divide(masses.min(), masses, out=np.zeros(2), where=masses > 0)
        exact = shares[0] * pulls[0] - shares[1] * pulls[1]
        reach = 1 + inner(self._norms, np.abs(w)) / self.examples.count**0.5
        noise = 16 * EPS * reach * float(masses.sum()) ** 0.5 * self._norms
        objective = loss + self.penalty.value(w)
        # No computed Xᵀθ meets a penalty of about zero, so there rounding error is excused.
        weak = self.penalty.too_weak(noise, objective)
        z, share = exact, self.penalty.feasible_share(exact)
        if weak.size and not self._distributed:
            excused = self.penalty.excusing(exact, noise)
            if (larger := self.penalty.feasible_share(excused)) > share * (1 + 1e-9):
                z, share = excused, larger
        shares *= share
        entropy = float(
            np.sum(self.blocks.call("entropy", [np.append(shares, u) for u in witnesses]))
        )
        bound = entropy - inner(np.abs(w), np.abs(exact - z))
        if bound > 0 and (exact - z)[weak].any():
            gain = self.charge(self._collinear(model, weak), (exact - z)[weak], objective)
            bound = bound - gain if gain < 1e-7 * bound else 0.0  # it is only a local model's
        b = self._unit * float(model[-1]) if self.intercept else 0.0
        candidate = Candidate(self.answer(w, b), objective, max(bound, 0.0))
        if self._distributed and (self.penalty.l1[self._norms > 0] == 0).any():
            return replace(candidate, error=self._optimality_error(model, candidate.objective))
        return candidate

    @cached_property
    def _whole(self) -> LogisticBlock:
        if len(self.parts) == 1:
            return self.parts[0]
        whole = LogisticBlock(self.examples, ALL, self.intercept)
        whole.perform("configure", self._setup)
        return whole

    def _collinear(self, model: Floats, columns: Indices) -> Collinear:
        margins = self._whole.margins(model)
        curvature = self._whole.weights * (expit(margins) * expit(-margins) + 1e-100)
        local = self._whole.design.columns(columns).weighted(curvature)
        return collinear(local.centred() if self.intercept else local, np.zeros(len(columns)))

    def _optimality_error(self, model: Floats, objective: float) -> float:
        """An unpenalised feature needs Xᵀθ = 0 exactly, which only polishing delivers."""
        slope = np.sum(self.blocks.call("slope", [model] * self.shape[0]), axis=0)
        l1 = self._thresholds * self.shape[0]
        error = np.abs(np.where(model != 0, slope + l1 * np.sign(model), soft_threshold(slope, l1)))
        inverse = np.append(reciprocal_root(self._norms**2), [1.0] * self.intercept)
        size = max(objective, self.objective_floor)
        return max(float(np.max(error * inverse)) / size**0.5, inner(error, np.abs(model)) / size)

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

    def finish(self, best: Candidate) -> Candidate:
        if best.objective < self.objective_floor:
            self.warn(_SEPARABLE)
        return best

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": (self.width,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        w, b = self.internal(arrays)
        model = np.append(w, [b / self._unit] * self.intercept)
        slopes = self.blocks.call("start", [model] * self.shape[0])
        return -np.tile(model, self.shape[0]), np.concatenate(slopes)
