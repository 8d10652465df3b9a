"""Names for the array types and the statuses that every layer shares."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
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
"""A floor for denominators, a little above the smallest normal double."""
NOTHING: Floats = np.zeros(0)
"""An empty vector, for an argument or a part that is absent."""
ROUNDINGS = 16 * EPS
"""The allowance for rounding error in a sum, relative to the sum of its terms' absolute values.
The factor is a judgement: a larger one is safer, and raises the least gap that can be certified."""
