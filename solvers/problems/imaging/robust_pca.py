"""Robust principal component analysis: a matrix as low rank plus sparse.

This is principal component pursuit (Candès, Li, Ma and Wright, 2011), and with noise its stable
form (Zhou, Li, Wright, Candès and Ma, 2010).

Splitting:  h(L) = ‖L‖_*,  g(S) = weight‖S‖₁ over the observed entries,  L + S = matrix.
Dual:       max ⟨Λ, matrix⟩,  with ‖Λ‖₂ ≤ 1, |Λ| ≤ weight, and Λ = 0 where nothing is observed.

With noise, L + S need only come near the matrix, at a cost of ‖matrix − L − S‖²/2μ. Then v is S
plus that difference, and the dual loses μ/2 ‖Λ‖². μ is about the noise's largest singular value.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.algorithms.admm.algorithm import Admm
from solvers.algorithms.admm.splitting import Splitting, State
from solvers.errors import InvalidInput
from solvers.inputs.arrays import observed, to_dense
from solvers.inputs.fields import Array, AutoWeight, Positive
from solvers.inputs.source import Source
from solvers.linalg.prox import soft_threshold
from solvers.linalg.singular import Shrinker, singular_values, spectral_norm
from solvers.linalg.vectors import inner
from solvers.problems.base import Problem
from solvers.problems.imaging.noise import matrix_noise
from solvers.run.algorithm import Plan
from solvers.run.best import Candidate
from solvers.run.options import Options
from solvers.types import Arrays, Floats, Json

_ROUNDING = 1e-12
"""Of the largest singular value: the error in each of the others."""
_RANK = 1e-5
"""Of the largest singular value: the least that counts towards the rank."""
_MARGIN = 1.1
"""μ over the largest singular value that the noise is expected to have."""
_LARGE = 5 * 10**6
"""Entries beyond which ADMM works in place."""


class RobustPca(Problem):
    """Separates a matrix into a low-rank part and sparse outliers, and fills in its gaps."""

    type: Literal["robust_pca"]
    matrix: Array
    """A null or NaN is an unobserved entry. Frames × height × width is one row for each frame."""
    weight: Positive | None = None
    """Weight of the sparse part. Default 1/√max(rows, columns)."""
    noise: AutoWeight = 0.0
    """The deviation of small noise on every entry, or `auto`. L + S then only comes near."""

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
        if not 2 <= matrix.ndim <= 4 or not matrix.size:
            raise InvalidInput("matrix", f"must be a matrix or frames, not of shape {matrix.shape}")
        details = source.details(self.matrix)
        if not details.pop("pages", False) and "image_dataset" in details and matrix.ndim > 2:
            raise InvalidInput(
                "matrix", "is one colour picture; give a grey one, or several frames"
            )
        return RobustPcaSplitting(self, matrix, details)


class RobustPcaSplitting(Splitting):
    """h is the nuclear norm, g the l1 norm of the observed entries, and u + v = matrix."""

    def __init__(self, fields: RobustPca, matrix: Floats, details: Json) -> None:
        super().__init__()
        self.shape, self.size = (len(matrix), matrix[0].size), matrix.size
        self.weight, self._noise = fields.weight or max(self.shape) ** -0.5, fields.noise
        self._stated, self.b, self.missing = matrix, matrix.ravel(), np.zeros(0, dtype=np.intp)
        if not observed(matrix, "matrix"):
            self.missing, self.b = np.flatnonzero(np.isnan(matrix)), np.nan_to_num(self.b)
        self.details = details | {"weight": self.weight}
        self.details |= {"frames": len(matrix)} if matrix.ndim > 2 else {}

    def memory(self, options: Options) -> int:
        return 8 * (12 * self.size + 24 * min(self.size, _LARGE))

    def prepare(self, options: Options) -> None:
        typical = float(np.abs(self.b[:: 1 + self.size // _LARGE]).mean())
        self.natural_penalty = self.weight / typical if typical else 1.0
        self.in_place = options.automatic and self.size > _LARGE
        if self.size > 10**6:  # each step remembered costs two matrices
            self.anderson_memory = 4
        self._shrink = Shrinker(options.automatic and min(self.shape) >= 150)
        noise = self._noise
        if isinstance(noise, str):
            noise = matrix_noise(self._stated.reshape(self.shape))
            self.warn(f"The noise was estimated at {noise:.4g}.")
        seen = 1 - self.missing.size / self.size
        self._mu = _MARGIN * noise * float(np.sqrt(self.shape).sum()) * seen**0.5
        self.details |= {"noise": noise, "noise_norm": self._mu} if self._noise else {}

    def plan(self, options: Options, warm: Arrays) -> Plan:
        return Admm(self, options, warm).in_turns()

    def _fresh(self) -> Floats:
        return self.buffers.empty(self.size)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        self._u = self.b  # lets go of the last one
        self._u = self._shrink(
            target.reshape(self.shape), 1 / tau, self._fresh().reshape(self.shape)
        ).ravel()
        return self._u

    def solve_v(self, target: Floats, tau: float) -> Floats:
        v = soft_threshold(target, self.weight * (1 / tau + self._mu), self._fresh())
        if share := tau * self._mu:  # of what S leaves, noise takes this much against 1
            v /= share
            v += target
            v *= share / (1 + share)
        v[self.missing] = target[self.missing]
        return v

    def estimate(self, state: State) -> Candidate:
        """Without noise, S is v, for its exact zeros, and L the rest. With it, L is u, for its
        exact rank. The loop sees the data as stated, so these figures are already the judge's."""
        work, outliers, mu = self._fresh(), self._fresh(), self._mu
        dual = np.clip(state.lam, -self.weight, self.weight, work)
        dual[self.missing] = 0
        share = 1 / max(spectral_norm(dual.reshape(self.shape)), 1.0)
        bound = share * inner(dual, self.b) - (mu and mu / 2 * share**2 * inner(dual, dual))
        low_rank, misfit = self._u, 0.0
        if mu:
            np.subtract(self.b, low_rank, work)[self.missing] = 0
            work -= soft_threshold(work, self.weight * mu, outliers)
            misfit = inner(work, work) / (2 * mu)
        else:
            low_rank, outliers[:] = np.subtract(self.b, state.Bv, self._fresh()), state.Bv
            outliers[self.missing] = 0
        values = singular_values(low_rank.reshape(self.shape))
        objective = float(values.sum() + self.weight * np.abs(outliers, work).sum()) + misfit
        shape, rank = self._stated.shape, np.sum(values > _RANK * values.max())
        arrays = {"low_rank": low_rank.reshape(shape), "sparse": outliers.reshape(shape)}
        arrays |= {"_dual": state.lam.reshape(self.shape), "_rank": np.asarray(rank)}
        return Candidate(arrays, objective, max(bound, 0.0))

    def judge(self, best: Candidate, goal: float) -> Candidate:
        return replace(
            best, bound=max(best.bound - _ROUNDING * min(self.shape) * best.objective, 0.0)
        )

    def finish(self, best: Candidate) -> Candidate:
        rank = best.arrays.get("_rank")
        self.details["rank"] = None if rank is None else int(rank)
        frames = {"_original": self._stated} if "frames" in self.details else {}
        return replace(best, arrays=best.arrays | frames)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"low_rank": self._stated.shape, "_dual": self.shape}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        return self.b - arrays["low_rank"].ravel(), arrays["_dual"]
