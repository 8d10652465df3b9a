"""A kernel of the features as they were stated, with entries that are right to about 13 digits."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.inputs.arrays import compressed
from solvers.linalg.design import shifted
from solvers.linalg.kernels import In, In2, Ints, Out2, in_pieces, kernel, sparse_parts
from solvers.types import EPS, Floats, Json, Matrix

_DOT_ERROR = 4 * EPS
"""Of ‖x‖‖x′‖: the rounding error in an inner product."""
_WORST_EXPONENT = 1e-13
"""The error in γ‖x − x′‖² beyond which the distance is worked out from the differences."""
_UNDERFLOW = 40.0
"""An exponent beyond which an entry is zero to that accuracy."""


@dataclass(frozen=True)
class Kernel:
    """k((x − offset)·scale, (x′ − offset)·scale). `settings` has its name and its parameters."""

    settings: Json
    offset: Floats
    scale: Floats

    def moved(self, X: Matrix) -> Matrix:
        X = shifted(X, self.offset)
        if (self.scale == 1).all():
            return X
        if isinstance(X, np.ndarray):
            return X * self.scale
        return compressed(X.multiply(self.scale), "data.X")

    def matrix(self, left: Matrix, right: Matrix) -> tuple[Floats, float]:
        """K, and the error in each entry as a share of √(KᵢᵢKⱼⱼ)."""
        near = self.moved(left)
        other = near if right is left else self.moved(right)
        K, settings = _inner_products(near, other), self.settings
        if settings["name"] == "poly":
            K *= settings["gamma"]
            K += settings["coef0"]
            K **= settings["degree"]
            return K, _DOT_ERROR * settings["degree"]
        if settings["name"] == "linear":
            return K, _DOT_ERROR
        gamma = settings["gamma"]
        rows, columns = (gamma * _squared_norms(X) for X in (near, other))
        error = _DOT_ERROR * (1 + rows.max(initial=0.0) + columns.max(initial=0.0))

        def finish(piece: slice) -> None:
            part = K[piece]
            part *= 2 * gamma
            part -= rows[piece, None]
            part -= columns
            if error > _WORST_EXPONENT:
                self._correct(part, left[piece], right, rows[piece], columns)
            np.exp(np.minimum(part, 0, out=part), out=part)

        if not isinstance(left, np.ndarray) or not isinstance(right, np.ndarray):
            left, right = (_by_rows(X) if error > _WORST_EXPONENT else X for X in (left, right))
        in_pieces(finish, len(K), max(K.shape[1], 1))
        return K, min(error, _WORST_EXPONENT)

    def _correct(
        self, K: Floats, left: Matrix, right: Matrix, rows: Floats, columns: Floats
    ) -> None:
        """‖x‖² + ‖x′‖² − 2xᵀx′ loses the distance between points that are far from the offset."""
        weights = self.settings["gamma"] * self.scale**2
        if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            _correct_dense(K, rows, columns, weights, np.ascontiguousarray(left), right)
        else:
            parts = [part for X in (left, right) for part in sparse_parts(_by_rows(X))]
            _correct_sparse(K, rows, columns, weights, *parts)  # type: ignore[arg-type]


def _by_rows(X: Matrix) -> sparse.csr_array:
    rows = sparse.csr_array(X)
    return rows if rows.has_sorted_indices else rows.sorted_indices()


def _squared_norms(X: Matrix) -> Floats:
    return np.asarray(
        np.einsum("ij,ij->i", X, X) if isinstance(X, np.ndarray) else (X * X).sum(axis=1)
    )


def _inner_products(left: Matrix, right: Matrix) -> Floats:
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.ascontiguousarray(left @ right.T)
    K, columns = np.empty((left.shape[0], right.shape[0])), sparse.csr_array(right.T)
    for start in range(0, len(K), 256):  # the whole sparse product could outgrow K
        K[start : start + 256] = (left[start : start + 256] @ columns).toarray()
    return K


@kernel
def _correct_dense(K: Out2, rows: In, columns: In, weights: In, left: In2, right: In2) -> None:
    for i in range(rows.size):
        for j in range(columns.size):
            error = _DOT_ERROR * (rows[i] + columns[j])
            if error > _WORST_EXPONENT and not K[i, j] + 16 * error < -_UNDERFLOW:
                total = 0.0
                for k in range(weights.size):
                    total += weights[k] * (left[i, k] - right[j, k]) ** 2
                K[i, j] = -total


@kernel
def _correct_sparse(
    K: Out2,
    rows: In,
    columns: In,
    weights: In,
    starts: Ints,
    indices: Ints,
    values: In,
    other_starts: Ints,
    other_indices: Ints,
    other_values: In,
) -> None:
    for i in range(rows.size):
        for j in range(columns.size):
            error = _DOT_ERROR * (rows[i] + columns[j])
            if error > _WORST_EXPONENT and not K[i, j] + 16 * error < -_UNDERFLOW:
                a, b, total = int(starts[i]), int(other_starts[j]), 0.0
                while a < starts[i + 1] or b < other_starts[j + 1]:
                    here = int(indices[a]) if a < starts[i + 1] else weights.size
                    there = int(other_indices[b]) if b < other_starts[j + 1] else weights.size
                    difference = 0.0
                    if here <= there:
                        difference, a = values[a], a + 1
                    if there <= here:
                        difference, b = difference - other_values[b], b + 1
                    total += weights[min(here, there)] * difference**2
                K[i, j] = -total
