"""Scale a matrix so that the entries of each row and column have a geometric mean of 1.

Ruiz's method only looks at the largest entries. A row that adds tonnes to grams keeps its tiny
coefficients if their variables have a 1 elsewhere, and a first-order method then hardly moves them.
Least squares on the logarithms finds the units that undo this (Curtis and Reid, 1972).
"""

import numpy as np

from solvers.linalg.csr import Csr
from solvers.linalg.kernels import kernel
from solvers.types import Floats

_ROUNDS = 12
"""Each round fits the rows and then the columns. With only four rounds, one of 31 programs in mixed
units was left unsolved."""
_WORTHWHILE = 0.1
"""The scales are used if they leave at most this share of the logarithms' sum of squares. Where
entries differ for other reasons than units, they cost about 10% more iterations."""


@kernel
def geometric_scales(A: Csr) -> tuple[Floats, Floats]:
    """The rows' scales and the columns'. All are 1 if they would not even out A's entries."""
    m, n = A.starts.size - 1, A.width
    logs = np.log(np.abs(A.values))
    row_logs, column_logs = np.zeros(m), np.zeros(n)
    first_spread = np.sum(logs * logs)
    if not first_spread:
        return np.ones(m), np.ones(n)
    counts = np.zeros(n)
    for j in A.columns:
        counts[j] += 1

    for _ in range(_ROUNDS):
        column_sums = np.zeros(n)
        for i in range(m):
            total = 0.0
            for k in range(A.starts[i], A.starts[i + 1]):
                total += logs[k] + column_logs[A.columns[k]]
            row_logs[i] = -total / max(A.starts[i + 1] - A.starts[i], 1)
            for k in range(A.starts[i], A.starts[i + 1]):
                column_sums[A.columns[k]] += logs[k] + row_logs[i]
        column_logs = -column_sums / np.maximum(counts, 1.0)

    spread = 0.0
    for i in range(m):
        for k in range(A.starts[i], A.starts[i + 1]):
            spread += (logs[k] + row_logs[i] + column_logs[A.columns[k]]) ** 2
    if not spread <= _WORTHWHILE * first_spread:
        return np.ones(m), np.ones(n)
    return np.exp(row_logs), np.exp(column_logs)
