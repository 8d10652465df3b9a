"""Names for the array types and the statuses that every layer shares."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Rows: TypeAlias = slice | Indices
Sparse: TypeAlias = sparse.csr_array | sparse.csc_array
Matrix: TypeAlias = Floats | Sparse
Arrays: TypeAlias = dict[str, NDArray[Any]]
Json: TypeAlias = dict[str, Any]

Status: TypeAlias = Literal[
    "converged", "max_iterations", "time_limit", "cancelled", "infeasible", "unbounded", "diverged"
]


def is_sparse(value: object) -> bool:
    """Unlike SciPy's own, this leaves the type checker's view of `value` alone."""
    return sparse.issparse(value)


EPS = float(np.finfo(np.float64).eps)
TINY = 1e-300
NOTHING: Floats = np.zeros(0)
ROUNDINGS = 16 * EPS
"""Of the sizes of a sum's terms: what its few roundings can add up to."""
