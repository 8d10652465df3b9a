"""The kernel support vector machine, solved in its dual, for β = yα.

Splitting:  h(u) = ½uᵀKu − yᵀu with Σu = 0,  g(v) holds 0 ≤ yv ≤ C,  u − v = 0.
Bound:      minus the primal objective ½βᵀKβ + Σ Cᵢ max(0, 1 − yᵢ((Kβ)ᵢ + b)), at any β and b.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.linalg import lapack

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.errors import InvalidInput
from solvers.inputs.arrays import to_dense
from solvers.inputs.examples import ALL, Examples
from solvers.inputs.fields import Positive, Weight
from solvers.inputs.source import Source
from solvers.linalg import exact
from solvers.linalg.design import Design, without_offsets
from solvers.linalg.shifted import Shifted
from solvers.linalg.vectors import inner
from solvers.problems.learning.linear_model import constant_columns, unit_variance
from solvers.problems.learning.problem import TWO_CLASSES, Classification
from solvers.problems.learning.svm.kernel import Kernel
from solvers.problems.learning.svm.kernel_polish import exchange_pairs, solve_free
from solvers.problems.learning.svm.margins import balanced, best_offset, least_objective, typical
from solvers.types import EPS, TINY, Arrays, Floats, Indices, Json, Matrix

_ASYMMETRY, _INDEFINITE = 1e-6, 1e-7
"""Of the diagonal and of the trace: what computing a kernel in float32 can leave."""
_DENSE_EXPORT = 2 * 10**6
"""Entries, beyond which sparse support vectors are returned as coordinates."""
_DWARFED = 1e4
"""How far the variance of all of X may exceed that of its columns before the default γ is poor."""
_FLAT_KERNEL = (
    "The columns' means differ far more than their values vary, so the default kernel_gamma is "
    "tiny and the kernel nearly constant. Set standardize, or give kernel_gamma."
)


class KernelSvm(Classification):
    """A maximum-margin classifier with a nonlinear kernel."""

    type: Literal["kernel_svm"]
    C: Positive = 1.0
    """Weight of the hinge loss. Smaller is more regularised."""
    kernel: Literal["rbf", "linear", "poly", "precomputed"] = "rbf"
    """With `precomputed`, X is the kernel matrix."""
    kernel_gamma: Positive | None = None
    """γ in exp(−γ‖x − x′‖²) and (γxᵀx′ + coef0)^degree. Default 1/(features × variance of X)."""
    degree: Annotated[int, Field(ge=1, le=20)] = 3
    """Of the `poly` kernel."""
    coef0: Weight = 0.0
    """Of the `poly` kernel."""

    formula = "½αᵀQα − Σα, with yᵀα = 0 and 0 ≤ α ≤ C"
    example = {"data": TWO_CLASSES, "C": 10, "kernel": "rbf"}

    def build(self, source: Source) -> Splitting:
        return KernelSvmSplitting(self, self.examples(source))

    @classmethod
    def scores(cls, arrays: Arrays, details: Json, X: Matrix) -> Floats:
        if details["kernel"]["name"] == "precomputed":
            return np.asarray(X @ arrays["_weights"] + arrays["intercept"])
        weights = arrays["_weights"][arrays["_weights"] != 0]
        support: Matrix
        if "_support" in arrays:
            support = arrays["_support"]
        else:
            parts = arrays["_values"], arrays["_columns"], arrays["_starts"]
            support = sparse.csr_array(parts, shape=(len(weights), X.shape[1]))
        kernel = Kernel(details["kernel"], arrays["_offset"], arrays["_scale"])
        if "_level" not in arrays:  # format 1 kept the support vectors moved and scaled
            X, kernel = kernel.moved(X), Kernel(kernel.settings, 0 * kernel.offset, kernel.scale**0)
        scores, step = np.empty(X.shape[0]), max(1, 2**22 // max(len(weights), 1))
        for start in range(0, len(scores), step):
            scores[start : start + step] = (
                kernel.matrix(X[start : start + step], support)[0] @ weights
            )
        return scores + arrays.get("_level", arrays["intercept"])


class KernelSvmSplitting(Splitting):
    """h is the quadratic with yᵀu = 0, g the box, and u − v = 0. The loop works on β = yα."""

    check_every = 10

    def __init__(self, fields: KernelSvm, examples: Examples) -> None:
        super().__init__()
        self.fields, self.examples = fields, examples
        self.size, self.signs = examples.count, examples.y
        self.costs = fields.C * (
            np.ones(self.size) if examples.weights is None else examples.weights
        )
        self.low = np.where(self.signs > 0, 0, -self.costs)
        self.high = np.where(self.signs > 0, self.costs, 0)
        self.warnings += examples.warnings
        self._polished: Candidate | None = None
        if fields.kernel == "precomputed" and (
            examples.width != examples.stated_count or examples.held_out or fields.standardize
        ):
            raise InvalidInput(
                "data.X",
                "a precomputed kernel must be square, and takes neither standardize nor folds; "
                f"the rows in use make it {self.size}×{examples.width}",
            )

    def memory(self) -> int:
        return 2 * self.examples.nbytes + 8 * self.size * (5 * self.size // 2 + 50)

    def prepare(self, options: Options) -> None:
        self.K = self._kernel()
        if not np.isfinite(self.K.trace()):
            raise InvalidInput("kernel_gamma", "the kernel overflows; lower it, or set standardize")
        self._system = Shifted(self.K)
        self._tau = np.nan
        spread = float(self.K.diagonal().mean() - self.K.mean())
        self.natural_penalty = (max(spread, 1e-12) / typical(self.costs)) ** 0.5
        self.inertia = 1.0 if self.size <= 500 else 30.0

    def _kernel(self) -> Floats:
        fields, X = self.fields, self.examples.take(ALL)
        settings: Json = {"name": fields.kernel, "degree": fields.degree, "coef0": fields.coef0}
        self.details = self.examples.details | {"features": X.shape[1], "kernel": settings}
        if fields.kernel == "precomputed":
            self._entry_error = EPS
            return _checked_kernel(to_dense(X, "data.X").take(self.examples.positions, axis=1))
        near, offset = without_offsets(X)
        weights = self.examples.weights if fields.standardize else self.examples.sample_weights
        design = Design.of(near, weights).centred()
        variances, means = design.squares() / design.weights.sum(), offset + design.moved
        scale, variance = np.ones(X.shape[1]), float(variances.mean() + means.var())
        if fields.standardize:
            flat = constant_columns(X, means, variances)
            scale, variances[flat] = unit_variance(variances, flat), 0
            variance = float(np.mean(variances > 0))
        elif (
            fields.kernel == "rbf"
            and not fields.kernel_gamma
            and variance > _DWARFED * variances.mean()
        ):
            self.warn(_FLAT_KERNEL)
        settings["gamma"] = fields.kernel_gamma or (
            1 / (X.shape[1] * variance) if variance else 1.0
        )
        # A shift changes neither the RBF kernel nor, given yᵀα = 0, the linear one's dual.
        if fields.kernel == "poly":
            offset = means if fields.standardize else 0 * means
        elif design.dense and (fields.standardize or fields.kernel == "linear"):
            offset = means
        self._X, self._function = X, Kernel(settings, offset, scale)
        K, self._entry_error = self._function.matrix(X, X)
        return K

    def solve_u(self, target: Floats, tau: float) -> Floats:
        if tau != self._tau:
            self._tau, self._ones = tau, self._system.solve(np.ones(self.size), tau)
        free = self._system.solve(self.signs + tau * target, tau)
        return np.asarray(free - free.sum() / self._ones.sum() * self._ones)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return np.clip(target, -self.high, -self.low)

    def estimate(self, state: State) -> Candidate:
        return self._candidate(-state.Bv)

    def _candidate(self, beta: Floats) -> Candidate:
        """The bound is minus the primal objective at the same expansion."""
        signs, costs = self.signs, self.costs
        alpha = balanced(signs * beta, signs, costs) + 0.0
        beta = signs * alpha
        scores = self.K @ beta
        b = best_offset(scores, signs, costs)
        half_square, primal = inner(beta, scores) / 2, self._primal(beta, scores, b, 0.0)
        arrays = {"_weights": beta}
        return Candidate(arrays, half_square - float(alpha.sum()), -primal, witness=arrays)

    def _primal(self, beta: Floats, scores: Floats, b: float, errors: Floats | float) -> float:
        """The primal objective, at most, if each score may be off by its error."""
        margins = self.signs * (scores + b) - errors
        half_square = (inner(beta, scores) + float(np.sum(np.abs(beta) * errors))) / 2
        return least_objective(half_square, margins, self.costs)[0]

    @cached_property
    def _first_alike(self) -> Indices:
        """For each row, the first that has the same features, by a product of 32 digits."""
        X = self.K if self.fields.kernel == "precomputed" else self._X
        mark = exact.times(X, np.asarray(np.random.default_rng(0).normal(size=X.shape[1])))
        _, first, group = np.unique(mark.high + 1j * mark.low, True, True)
        return np.asarray(first[group])

    def _stated_scores(self, beta: Floats) -> tuple[Floats, Floats]:
        """Kβ on the features as stated, and the most that each entry may be off."""
        if self.fields.kernel == "linear":
            function = self._function
            pull = exact.transpose_times(self._X, beta).value - function.offset * exact.column_sums(
                beta
            )
            w = pull * function.scale**2
            level = exact.times(function.offset[None], w)
            scores = exact.times(self._X, w, -level.high, level.low).value
            return scores, 8 * EPS * np.sqrt(np.abs(self.K.diagonal()) * inner(pull, w))
        # Rows that are alike can carry huge multipliers that cancel, and their errors with them.
        first = self._first_alike
        beta = np.bincount(first, beta, self.size).astype(float)
        sizes = np.sqrt(np.abs(self.K.diagonal()))
        errors = self._entry_error * sizes * inner(sizes, np.abs(beta))
        return exact.transpose_times(self.K, beta).value[first], errors

    def judge(self, best: Candidate, goal: float) -> Candidate:
        beta, witness = best.arrays["_weights"], best.witness.get("_weights")
        scores, errors = self._stated_scores(beta)
        b = best_offset(scores, self.signs, self.costs)
        objective = inner(beta, scores) / 2 - inner(self.signs, beta)
        primal = self._primal(beta, scores, b, errors)
        if witness is not None and witness is not beta:
            others, other_errors = self._stated_scores(witness)
            offset = best_offset(others, self.signs, self.costs)
            primal = min(primal, self._primal(witness, others, offset, other_errors))
        arrays = {"alpha": np.abs(beta), "intercept": np.asarray(b), "_weights": beta}
        return Candidate(arrays, objective, -primal - inner(np.abs(beta), errors) / 2)

    def polish(self, state: State, effort: int) -> Iterator[Candidate]:
        best = self.estimate(state)
        if self._polished and self._polished.objective < best.objective:
            best = self._polished
        diagonal = self.K.diagonal().copy()
        for turn in range(effort):
            beta = best.arrays["_weights"].copy()
            slack = self.signs - self.K @ beta
            exchange_pairs(self.K, diagonal, self.low, self.high, beta, slack, self.size + 100)
            if turn % 2:
                solve_free(self.K, self.low, self.high, beta, slack)
            best = self._polished = self._candidate(beta)
            yield best

    def finish(self, best: Candidate) -> Candidate:
        """Keep the support vectors, so that predicting does not need the dataset."""
        beta, b = best.arrays["_weights"], best.arrays["intercept"]
        arrays = best.arrays | {
            name: self._for_every_row(best.arrays[name]) for name in ("alpha", "_weights")
        }
        if self.fields.kernel == "precomputed":
            return replace(best, arrays=arrays)
        support, function = self._X[np.flatnonzero(beta)], self._function
        arrays |= {"_offset": function.offset, "_scale": function.scale, "_level": b}
        if isinstance(support, np.ndarray):
            arrays["_support"] = support
        else:
            rows = sparse.csr_array(support)
            arrays |= {"_values": rows.data, "_columns": rows.indices, "_starts": rows.indptr}
        arrays |= self._exported(support, beta[beta != 0])
        if self.fields.kernel == "linear" and not self.fields.standardize:
            # Undo the shift, so that the intercept belongs to the kernel as stated.
            w = function.moved(support).T @ beta[beta != 0]
            arrays["intercept"] = np.asarray(b - function.offset @ w)
        return replace(best, arrays=arrays)

    def _exported(self, support: Matrix, weights: Floats) -> Arrays:
        """What it takes to predict elsewhere."""
        arrays: Arrays = {"dual_coef": weights}
        if isinstance(support, np.ndarray) or prod(support.shape) <= _DENSE_EXPORT:
            arrays["support_vectors"] = to_dense(support, "data.X")
        else:
            entries = support.tocoo()
            arrays |= {
                "support_rows": entries.row,
                "support_cols": entries.col,
                "support_values": entries.data,
            }
        if self.fields.standardize:
            arrays |= {
                "feature_offset": self._function.offset,
                "feature_scale": self._function.scale,
            }
        return arrays

    def _for_every_row(self, values: Floats) -> Floats:
        """With a zero for each row that was left out."""
        every = np.zeros(self.examples.stated_count)
        every[self.examples.positions] = values
        return every

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"alpha": (self.examples.stated_count,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        beta = self.signs * np.minimum(arrays["alpha"][self.examples.positions], self.costs)
        scores = self.K @ beta
        return -beta, scores + best_offset(scores, self.signs, self.costs) - self.signs


def _checked_kernel(K: Floats) -> Floats:
    largest = float(np.abs(K.diagonal()).max())
    work = K - K.T
    if max(work.max(), -work.min()) > _ASYMMETRY * largest:
        raise InvalidInput("data.X", "a precomputed kernel must be symmetric; use (K + Kᵀ)/2")
    if work.any():
        K = K - work / 2
    work[:] = K
    np.fill_diagonal(work, K.diagonal() + _INDEFINITE * float(K.trace()) + TINY)
    if lapack.dpotrf(work.T, clean=0, overwrite_a=1)[1]:
        raise InvalidInput(
            "data.X",
            "a precomputed kernel must be positive semidefinite, or the problem is not convex; "
            "clip its negative eigenvalues to zero",
        )
    return K
