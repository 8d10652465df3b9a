"""Robust principal component analysis: a matrix as low rank plus sparse.

Splitting:  h(L) = ‖L‖_*,  g(S) = weight‖S‖₁ over the observed entries,  L + S = matrix.
Dual:       max ⟨Λ, matrix⟩,  with ‖Λ‖₂ ≤ 1, |Λ| ≤ weight, and Λ = 0 where nothing is observed.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, require_matrix, to_dense
from solvers.inputs.fields import Array, Positive
from solvers.inputs.source import Source
from solvers.linalg.prox import soft_threshold
from solvers.linalg.singular import shrink_singular_values, singular_values, spectral_norm
from solvers.linalg.vectors import inner
from solvers.problems.base import Problem
from solvers.types import Arrays, Floats, Json

_ROUNDING = 1e-12
"""Of the largest singular value: the error in each of the others."""


class RobustPca(Problem):
    """Separates a matrix into a low-rank part and sparse outliers, and fills in its gaps."""

    type: Literal["robust_pca"]
    matrix: Array
    """A null or NaN is an unobserved entry."""
    weight: Positive | None = None
    """Weight of the sparse part. Default 1/√max(rows, columns)."""

    formula = "‖L‖_* + weight‖S‖₁, with L + S = matrix"
    example = {
        "matrix": [
            [1, 1, 1, 2, 2, 2, 1, 1],
            [1, 1, 9, 2, 2, 2, 1, 1],
            [1, 1, 1, 2, 2, 2, 1, 1],
            [1, 1, 1, 2, 2, 2, 1, 1],
            [1, 1, 1, 2, 2, 2, -6, 1],
            [1, 1, 1, 2, 2, 2, 1, 1],
        ],
        "weight": 0.4,
    }

    def build(self, source: Source) -> Splitting:
        matrix = to_dense(source.numbers(self.matrix, "matrix"), "matrix")
        require_matrix(matrix, "matrix")
        weight = self.weight or max(matrix.shape) ** -0.5
        return RobustPcaSplitting(matrix, weight, source.details(self.matrix))


class RobustPcaSplitting(Splitting):
    """h is the nuclear norm, g the l1 norm of the observed entries, and u + v = matrix."""

    def __init__(self, matrix: Floats, weight: float, details: Json) -> None:
        super().__init__()
        self.shape, self.size, self.weight = matrix.shape, matrix.size, weight
        self.missing = np.flatnonzero(np.isnan(matrix))
        if self.missing.size == self.size:
            raise InvalidInput("matrix", "every entry is null or NaN, so nothing is observed")
        if self.missing.size:
            matrix = np.where(np.isnan(matrix), 0.0, matrix)
        require_finite(matrix, "matrix")
        self.b, self.details = matrix.ravel(), details | {"weight": weight}

    def memory(self) -> int:
        return 8 * 36 * self.size

    def prepare(self, options: Options) -> None:
        typical = float(np.abs(self.b).mean())
        self.natural_penalty = self.weight / typical if typical else 1.0
        if self.size > 10**6:  # each step remembered costs two matrices
            self.anderson_memory = 4

    def solve_u(self, target: Floats, tau: float) -> Floats:
        out = self.buffers.empty(self.size).reshape(self.shape)
        return shrink_singular_values(target.reshape(self.shape), 1 / tau, out).ravel()

    def solve_v(self, target: Floats, tau: float) -> Floats:
        v = soft_threshold(target, self.weight / tau, self.buffers.empty(self.size))
        v[self.missing] = target[self.missing]
        return v

    def estimate(self, state: State) -> Candidate:
        """S is v, for its exact zeros, and L the rest. The loop sees the data as stated, so these
        figures are already the judge's."""
        low_rank = np.subtract(self.b, state.Bv, self.buffers.empty(self.size)).reshape(self.shape)
        outliers = state.Bv.copy() if self.missing.size else state.Bv
        outliers[self.missing] = 0
        sizes = np.abs(outliers, self.buffers.empty(self.size))
        objective = float(singular_values(low_rank).sum() + self.weight * sizes.sum())
        dual = np.clip(state.lam, -self.weight, self.weight, sizes).reshape(self.shape)
        dual.ravel()[self.missing] = 0
        bound = inner(dual, self.b) / max(spectral_norm(dual), 1.0)
        arrays = {"low_rank": low_rank, "sparse": outliers.reshape(self.shape), "_dual": dual}
        return Candidate(arrays, objective, max(bound, 0.0))

    def judge(self, best: Candidate, goal: float) -> Candidate:
        return replace(
            best, bound=max(best.bound - _ROUNDING * min(self.shape) * best.objective, 0.0)
        )

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"low_rank": self.shape, "_dual": self.shape}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        return self.b - arrays["low_rank"].ravel(), arrays["_dual"]
