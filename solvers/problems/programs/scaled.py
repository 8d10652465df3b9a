"""A quadratic program as the loop sees it: equilibrated, with variable bounds as rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.linalg.kernels import In, Ints, Out, kernel, sparse_parts
from solvers.linalg.vectors import largest
from solvers.problems.programs.program import Program
from solvers.types import EPS, Floats, Indices


@dataclass(frozen=True)
class Scaled:
    """The stated x is `columns`·x; the stated multipliers are `rows`·y/`cost`."""

    P: sparse.csr_array
    q: Floats
    A: sparse.csr_array
    AT: sparse.csc_array
    lower: Floats
    upper: Floats
    columns: Floats
    rows: Floats
    cost: float
    bounded: Indices
    """The variables whose bounds make up the last rows."""

    @property
    def natural_size(self) -> float:
        """How large x can be expected to be."""
        bounds = np.abs(np.concatenate([self.lower, self.upper]))
        bounds = bounds[np.isfinite(bounds)]
        # Some zeros arrive as rounding error, and some infinities as huge numbers.
        usual = largest(bounds[bounds < 1e12]) or largest(bounds)
        bounds = bounds[(bounds > 1e-13 * usual) & (bounds <= usual)]
        if bounds.size and usual > EPS:
            return float(np.median(bounds))
        curvature = largest(self.P.data)
        return (largest(self.q) / curvature if curvature else 0.0) or 1.0


def scale(program: Program, equilibrate: bool) -> Scaled:
    bounded = np.flatnonzero(np.isfinite(program.x_lower) | np.isfinite(program.x_upper))
    P, A, n = program.P, program.A, len(program.q)
    columns, rows, cost = np.ones(n), np.ones(A.shape[0]), 1.0
    if equilibrate:
        # P's weight in the equilibration must not depend on the objective's unit.
        weight = (largest(A.data) or 1.0) / (largest(P.data) or 1.0)
        _ruiz(*sparse_parts(P), weight, *sparse_parts(A), columns, rows)
        for own, function in program.terms:
            if (groups := function.groups) is not None:  # a row of zeros has no say
                filled = np.diff(A.indptr)[own] > 0
                logs = groups.sums(np.where(filled, np.log(rows[own]), 0.0)) / np.maximum(
                    groups.sums(filled.astype(float)), 1
                )
                rows[own] = groups.spread(np.exp(logs))
    single = 1 / columns[bounded]
    A = sparse.csr_array(
        (
            np.concatenate([_scaled_values(A, rows, columns), np.ones(len(bounded))]),
            np.concatenate([A.indices, bounded]).astype(np.int32),
            np.concatenate([A.indptr, A.nnz + 1 + np.arange(len(bounded))]).astype(np.int32),
        ),
        shape=(len(rows) + len(bounded), n),
    )
    rows = np.concatenate([rows, single])
    lower = rows * np.concatenate([program.lower, program.x_lower[bounded]])
    upper = rows * np.concatenate([program.upper, program.x_upper[bounded]])
    values, q = _scaled_values(P, columns, columns), columns * program.q

    def with_cost(cost: float) -> Scaled:
        scaled_P = sparse.csr_array((cost * values, P.indices, P.indptr), shape=P.shape)
        return Scaled(scaled_P, cost * q, A, A.T, lower, upper, columns, rows, cost, bounded)

    if equilibrate:  # so that x and y come out about the same size
        size = with_cost(1.0).natural_size
        pulls = [f.weight / rows[own] for own, f in program.terms if not f.constrains]
        slopes = np.concatenate([np.abs(q[q != 0]), *pulls]) / size
        cost = 1 / (max(largest(values), float(slopes.mean()) if slopes.size else 0.0) or 1.0)
    return with_cost(cost)


def _scaled_values(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> Floats:
    return np.asarray(
        matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    )


@kernel
def _ruiz(
    P_starts: Ints,
    P_columns: Ints,
    P_values: In,
    weight: float,
    A_starts: Ints,
    A_columns: Ints,
    A_values: In,
    columns: Out,
    rows: Out,
) -> None:
    """Scale until the largest entry of each row and column of [P Aᵀ; A 0] is near 1."""
    for i in range(rows.size):
        if A_starts[i + 1] - A_starts[i] == 1:
            rows[i] = 0.0  # a bound in disguise says nothing of its variable's scale
    for _ in range(12):
        peaks = np.zeros(columns.size)
        for j in range(columns.size):
            for k in range(P_starts[j], P_starts[j + 1]):
                entry = weight * abs(P_values[k]) * columns[j] * columns[P_columns[k]]
                peaks[j] = max(peaks[j], entry)
        for i in range(rows.size):
            peak = 0.0
            for k in range(A_starts[i], A_starts[i + 1]):
                entry = abs(A_values[k]) * rows[i] * columns[A_columns[k]]
                peak = max(peak, entry)
                peaks[A_columns[k]] = max(peaks[A_columns[k]], entry)
            if peak > 0:
                rows[i] /= np.sqrt(peak)
        for j in range(columns.size):
            if peaks[j] > 0:
                columns[j] /= np.sqrt(peaks[j])
    for i in range(rows.size):
        if rows[i] == 0:
            rows[i] = 1 / abs(A_values[A_starts[i]] * columns[A_columns[A_starts[i]]])
