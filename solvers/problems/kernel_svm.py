"""The kernel support vector machine, solved in its dual."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.linalg import lapack

from solvers.arrays import compressed, to_dense
from solvers.errors import InvalidInput
from solvers.examples import ALL, Examples
from solvers.fields import Positive, Weight
from solvers.kernels import in_pieces
from solvers.linalg.design import Design, without_offsets
from solvers.linalg.prox import balanced, best_offset
from solvers.linalg.shifted import Shifted
from solvers.options import Options
from solvers.polish.box_dual import exchange_pairs, solve_free
from solvers.problems.learning import TWO_CLASSES, Classification, unit_variance
from solvers.source import Source
from solvers.splitting import Candidate, Splitting, State, inner
from solvers.types import Arrays, Floats, Json, Matrix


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
        scores = np.empty(X.shape[0])
        step = max(1, 2**22 // max(len(weights), X.shape[1] if arrays["_offset"].any() else 1))
        for start in range(0, len(scores), step):
            rows = _moved(X[start : start + step], arrays["_offset"], arrays["_scale"])
            scores[start : start + step] = kernel_matrix(rows, support, details["kernel"]) @ weights
        return scores + arrays["intercept"]


def kernel_matrix(left: Matrix, right: Matrix, kernel: Json) -> Floats:
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        K = np.ascontiguousarray(left @ right.T)
    else:
        K, columns = np.empty((left.shape[0], right.shape[0])), sparse.csr_array(right.T)
        for start in range(0, len(K), 256):  # the whole sparse product could outgrow K
            K[start : start + 256] = (left[start : start + 256] @ columns).toarray()
    if kernel["name"] == "poly":
        K *= kernel["gamma"]
        K += kernel["coef0"]
        K **= kernel["degree"]
    elif kernel["name"] == "rbf":
        halves = [
            (np.einsum("ij,ij->i", X, X) if isinstance(X, np.ndarray) else (X * X).sum(axis=1)) / 2
            for X in (left, right)
        ]

        def exponentiate(rows: slice) -> None:
            part = K[rows]
            part -= halves[0][rows, None]
            part -= halves[1]
            part *= 2 * kernel["gamma"]
            np.exp(np.minimum(part, 0, out=part), out=part)

        in_pieces(exponentiate, len(K), max(K.shape[1], 1))
    return K


def _moved(X: Matrix, offset: Floats, scale: Floats) -> Matrix:
    if offset.any():
        X = to_dense(X, "data.X") - offset
    if (scale == 1).all():
        return X
    return X * scale if isinstance(X, np.ndarray) else compressed(X.multiply(scale), "data.X")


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
        if fields.kernel == "precomputed" and (examples.width != self.size or fields.standardize):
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
        self.natural_penalty = (max(spread, 1e-12) / float(self.costs.mean())) ** 0.5
        self.inertia = 1.0 if self.size <= 500 else 30.0

    def _kernel(self) -> Floats:
        fields, X = self.fields, self.examples.take(ALL)
        self._offset, self._scale = np.zeros(X.shape[1]), np.ones(X.shape[1])
        kernel: Json = {"name": fields.kernel, "degree": fields.degree, "coef0": fields.coef0}
        self.details = self.examples.details | {"features": X.shape[1], "kernel": kernel}
        if fields.kernel == "precomputed":
            return _checked_kernel(to_dense(X, "data.X"))
        near, offset = without_offsets(X)
        design = Design.of(near, self.examples.weights if fields.standardize else None).centred()
        total = float(design.weights.sum())
        squares, means = design.squares(), offset + design.mean
        if fields.standardize:
            self._scale = unit_variance(squares, total)
            variance = float(np.mean(squares > 0))
        else:
            variance = float(squares.mean() / total + means.var())
        kernel["gamma"] = fields.kernel_gamma or (1 / (X.shape[1] * variance) if variance else 1.0)
        # A shift changes neither the RBF kernel nor, given yᵀα = 0, the linear one's dual.
        if fields.standardize and (design.dense or fields.kernel == "poly"):
            self._offset = means
        elif design.dense and fields.kernel != "poly":
            self._offset = means if fields.kernel == "linear" else offset
        self._X = _moved(X, self._offset, self._scale)
        return kernel_matrix(self._X, self._X, kernel)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        if tau != self._tau:
            self._tau, self._ones = tau, self._system.solve(np.ones(self.size), tau)
        free = self._system.solve(self.signs + tau * target, tau)
        return np.asarray(free - free.sum() / self._ones.sum() * self._ones)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return np.clip(target, -self.high, -self.low)

    def certify(self, state: State) -> Candidate:
        return self._candidate(-state.Bv)

    def _candidate(self, beta: Floats) -> Candidate:
        """The bound is minus the primal objective at the same expansion."""
        signs, costs = self.signs, self.costs
        alpha = balanced(signs * beta, signs, costs) + 0.0
        beta = signs * alpha
        scores = self.K @ beta
        b = best_offset(scores, signs, costs)
        half_square, margins = inner(beta, scores) / 2, signs * (scores + b)
        # Under a huge C, stretching past the rounding error in the margins gives a better bound.
        short = margins[margins > 1 - 1e-7].min(initial=1.0)
        primal = min(
            s * s * half_square + inner(costs, np.maximum(1 - s * margins, 0))
            for s in (1.0, (1 + 1e-12) / short)
        )
        arrays = {"alpha": alpha, "intercept": np.asarray(b), "_weights": beta}
        return Candidate(arrays, half_square - float(alpha.sum()), -primal)

    def polish(self, state: State, effort: int) -> Iterator[Candidate]:
        best = self.certify(state)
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
        if self.fields.kernel == "precomputed":
            return best
        weights = best.arrays["_weights"]
        support = self._X[np.flatnonzero(weights)]
        arrays = best.arrays | {"_offset": self._offset, "_scale": self._scale}
        if isinstance(support, np.ndarray):
            arrays["_support"] = support
        else:
            rows = sparse.csr_array(support)
            arrays |= {"_values": rows.data, "_columns": rows.indices, "_starts": rows.indptr}
        if self.fields.kernel == "linear" and not self.fields.standardize:
            # Undo the shift, so that the intercept belongs to the kernel as stated.
            moved = float(self._offset @ (support.T @ weights[weights != 0]))
            arrays["intercept"] = np.asarray(arrays["intercept"] - moved)
            arrays["_offset"] = 0 * self._offset
        return replace(best, arrays=arrays)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"alpha": (self.size,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        beta = self.signs * np.minimum(arrays["alpha"], self.costs)
        scores = self.K @ beta
        return -beta, scores + best_offset(scores, self.signs, self.costs) - self.signs


def _checked_kernel(K: Floats) -> Floats:
    largest = float(np.abs(K.diagonal()).max())
    work = K - K.T
    if max(work.max(), -work.min()) > 1e-6 * largest:
        raise InvalidInput("data.X", "a precomputed kernel must be symmetric; use (K + Kᵀ)/2")
    if work.any():
        K = K - work / 2
    work[:] = K
    np.fill_diagonal(work, K.diagonal() + 1e-7 * float(K.trace()) + 1e-300)
    if lapack.dpotrf(work.T, clean=0, overwrite_a=1)[1]:
        raise InvalidInput(
            "data.X",
            "a precomputed kernel must be positive semidefinite, or the problem is not convex; "
            "clip its negative eigenvalues to zero",
        )
    return K
