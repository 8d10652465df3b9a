"""The A and B of a user's constraint, and the arrays of any shape and type that they act on."""

from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import aslinearoperator

from solvers.errors import InvalidInput
from solvers.types import is_sparse

Numbers: TypeAlias = NDArray[Any]
"""Real or complex, in single or double precision."""
Shape: TypeAlias = tuple[int, ...]


def as_numbers(value: Any) -> Numbers | None:
    """The value in floating point, or None if it is no array of numbers."""
    try:
        array = np.asarray(value)
    except ValueError:  # It is nested lists of uneven lengths.
        return None
    if array.dtype.kind in "biu":
        return array.astype(np.float64)
    if array.dtype.kind not in "fc":
        return None
    return array.astype(np.promote_types(array.dtype, np.float32), copy=False)


def finite_numbers(value: Any, field: str) -> Numbers:
    array = as_numbers(value)
    if array is None:
        raise InvalidInput(field, f"must be an array of numbers, not this {type(value).__name__}")
    if not np.isfinite(array).all():
        raise InvalidInput(field, "holds NaN or an infinity; every value must be finite")
    return array


class Multiple:
    """A multiple of the identity, which keeps any shape."""

    def __init__(self, factor: complex) -> None:
        self.factor = factor
        self.is_complex = isinstance(factor, complex)

    def product_shape(self, shape: Shape) -> Shape:
        return shape

    def adjoint_times(self, y: Numbers) -> Numbers:
        return y if self.factor == 1 else np.asarray(self.factor.conjugate() * y)


class MatrixMap:
    """It acts on an array's entries in row-major order, or else along the array's first axis."""

    def __init__(self, matrix: Any) -> None:
        """`matrix` is a dense or sparse matrix, or a `LinearOperator`."""
        self._matrix = matrix
        self._transpose = matrix.T
        self.rows, self.columns = map(int, matrix.shape)
        self.is_complex = matrix.dtype is not None and matrix.dtype.kind == "c"

    def product_shape(self, shape: Shape) -> Shape | None:
        """The shape of its product with such an array, or None if it cannot multiply that."""
        if prod(shape) == self.columns:
            return shape if self.rows == self.columns else (self.rows,)
        if shape[:1] == (self.columns,):
            return (self.rows, *shape[1:])
        return None

    def times(self, x: Numbers) -> Numbers:
        return np.asarray(self._matrix @ _as_columns(x, self.columns))

    def adjoint_times(self, y: Numbers) -> Numbers:
        return np.asarray(self._transpose @ _as_columns(y, self.rows).conj()).conj()


LinearMap: TypeAlias = Multiple | MatrixMap


def _as_columns(x: Numbers, length: int) -> Numbers:
    """A single column is a vector, as an operator's `matvec` may take nothing else."""
    return x.reshape(length) if x.size == length else x.reshape(length, -1)


def linear_map(value: Any, field: str) -> LinearMap:
    if hasattr(value, "matvec"):
        return MatrixMap(aslinearoperator(value))
    if is_sparse(value) and value.ndim == 2:
        compressed = value.tocsr()
        return MatrixMap(compressed.astype(finite_numbers(compressed.data, field).dtype))
    if callable(value):
        raise InvalidInput(field, "is a function; wrap it in scipy.sparse.linalg.LinearOperator")
    array = finite_numbers(value, field)
    if array.ndim == 0:
        return Multiple(array.item())
    if array.ndim != 2 or not array.size:
        raise InvalidInput(
            field, f"must be a number, a matrix or a LinearOperator, not of shape {array.shape}"
        )
    return MatrixMap(array)
