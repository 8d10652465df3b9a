"""Turn what a request calls an array into checked float64 data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.fields import SparseArray
from solvers.inputs.labels import EXACT_INTEGERS, is_long_integer
from solvers.types import Floats, Indices, Matrix, Sparse

LARGEST = 1e100
"""The largest absolute value allowed. Its square leaves room for long sums below 1.8e308, where
a double overflows."""
_SMALLEST_PEAK = 1e-140
"""Its square leaves some twenty digits above the smallest normal double."""
_WORDS = {
    "inf": np.inf,
    "+inf": np.inf,
    "infinity": np.inf,
    "-inf": -np.inf,
    "-infinity": -np.inf,
    "nan": np.nan,
}
"""The text that may stand for the numbers that JSON cannot write."""
_MASKED_TYPES = frozenset({np.ma.MaskedArray, type(np.ma.masked)})
_MOST_LABEL_CHARACTERS = 1000
"""NumPy pads every label to the longest, so this limits their memory. It is a judgement."""
_MOST_DENSIFIED_ENTRIES = 2**28
"""2 GiB of doubles. It is a judgement, to keep a small sparse request from filling memory."""
_SLOW_BLAS_SIZES = range(10**4, 10**6 + 1)
"""For a dot product of such a length, waking BLAS's threads costs more than they save. Shorter ones
run on one thread. The ends are round figures, and affect only speed."""


def to_numbers(value: Any, field: str) -> Matrix:
    """Convert without copying where possible. Null, and what a masked array hides, become NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return np.asarray(value, order="C")
    if isinstance(value, SparseArray):
        return _from_coordinates(value, field)
    if sparse.issparse(value):
        return compressed(value, field)
    value = _unmasked(value)
    array = _rectangular(value, field)
    if array.dtype.kind in "OU":
        cells = np.asarray(value, dtype=object)
        array = np.array([_number(cell, field) for cell in cells.ravel()]).reshape(cells.shape)
    if array.dtype.kind not in "biuf":
        raise InvalidInput(field, f"must hold real numbers, not {array.dtype}")
    return np.asarray(array, dtype=np.float64, order="C")


def to_labels(value: Any, field: str) -> NDArray[Any]:
    """Class labels as the caller wrote them: all numbers, all booleans or all text."""
    if isinstance(value, SparseArray) or sparse.issparse(value):
        return to_dense(to_numbers(value, field), field)
    value = _unmasked(value)
    array = _rectangular(value, field)
    if array.dtype.kind not in "OU":
        if isinstance(value, list):
            return _with_long_integers(array, value)
        return array
    cells = np.asarray(value, dtype=object)
    if not any(isinstance(cell, str) for cell in cells.ravel()):
        return _with_long_integers(to_dense(to_numbers(value, field), field), cells)
    for row, cell in enumerate(cells.ravel()):
        if (
            not isinstance(cell, str)
            or not cell.isprintable()
            or len(cell) > _MOST_LABEL_CHARACTERS
        ):
            raise InvalidInput(field, f"entry {row} is not a text label, as the others are")
    return cells.astype(str)


def _with_long_integers(numbers: NDArray[Any], given: Any) -> NDArray[Any]:
    """Put back each integer of `given` that was rounded in `numbers`, its array of doubles.

    NumPy makes doubles of integers that lie beside a missing value, or that fit none of its integer
    types. If any is long enough to be rounded, the result is an array of Python objects.
    """
    if numbers.dtype.kind != "f" or not (np.abs(numbers) >= EXACT_INTEGERS).any():
        return numbers
    cells = np.asarray(given, dtype=object)
    is_long = np.vectorize(is_long_integer, otypes=[bool])(cells) & np.isfinite(numbers)
    if not is_long.any():
        return numbers
    return np.where(is_long, cells, numbers.astype(object))


def missing_labels(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """Which labels are NaN, the one value that differs from itself, in an array of any type."""
    return np.asarray(labels != labels, dtype=bool)


def compressed(matrix: Any, field: str) -> Sparse:
    """CSR or CSC with float64 values, 32-bit indices and no repeated entries."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InvalidInput(field, "a sparse array must be a matrix of real numbers")
    if max(matrix.nnz, *matrix.shape) >= 2**31:
        raise InvalidInput(field, "a sparse matrix may have at most 2³¹ − 1 entries")
    kind = sparse.csc_array if matrix.format == "csc" else sparse.csr_array
    result = kind(matrix, dtype=np.float64)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    result.indices = result.indices.astype(np.int32, copy=False)
    result.indptr = result.indptr.astype(np.int32, copy=False)
    return result


def to_dense(matrix: Matrix, field: str, copies: int = 1) -> Floats:
    """`copies` is the least number of arrays of this size that a solve will hold."""
    if isinstance(matrix, np.ndarray):
        return matrix
    entries = matrix.shape[0] * matrix.shape[1]
    if entries > _MOST_DENSIFIED_ENTRIES:
        gigabytes = 8 * entries / 1e9
        raise InvalidInput(field, f"must be dense here, which needs {gigabytes:.1f} GB of memory")
    claim(field, 8 * entries, to_solve=8 * entries * copies)
    return np.ascontiguousarray(matrix.toarray())


def to_vector(matrix: Matrix, field: str, length: int | None = None, of: str = "") -> Floats:
    """Flatten a row or a column, which must have `length` entries if that is given.

    `of` names what `length` counts, such as "rows", for the error message.
    """
    array = to_dense(matrix, field)
    if sum(size > 1 for size in array.shape) > 1:
        raise InvalidInput(field, f"must be a vector, but its shape is {array.shape}")
    if length is not None and array.size != length:
        raise InvalidInput(field, f"has {array.size} entries, but there are {length} {of}")
    return array.ravel()


def require_matrix(matrix: Matrix, field: str) -> None:
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InvalidInput(
            field, f"must be a matrix with rows and columns, but its shape is {matrix.shape}"
        )


def require_finite(
    matrix: Matrix, field: str, rows: Indices | None = None, unless: str = ""
) -> None:
    """Refuse NaN, infinities and values beyond `LARGEST`, and say where the first one is.

    `rows` are the numbers by which the caller knows the rows. `unless` is added to the message if
    the value is NaN, to say how missing values could be allowed.
    """
    values = (matrix if isinstance(matrix, np.ndarray) else matrix.data).ravel()
    # A sum of squares clears nearly all data in one pass, with no temporary array.
    if values.size in _SLOW_BLAS_SIZES:
        sum_of_squares = np.einsum("i,i", values, values)
    else:
        sum_of_squares = np.vdot(values, values)
    if sum_of_squares <= LARGEST**2:
        return

    is_wrong = ~(np.abs(values) <= LARGEST)
    if not is_wrong.any():
        return
    first = int(is_wrong.argmax())
    where = _location(matrix, first, rows)
    rule = f"every value must be finite and under {LARGEST:g}"
    if np.isnan(values[first]):
        raise InvalidInput(field, f"{where} (from 0) is NaN or null (or masked); {rule}{unless}")
    raise InvalidInput(field, f"{where} (from 0) is {values[first]:g}; {rule}")


def _location(matrix: Matrix, index: int, rows: Indices | None) -> str:
    """In words, where the matrix has the stored value with this flat index."""
    if isinstance(matrix, np.ndarray):
        place = [int(i) for i in np.unravel_index(index, matrix.shape)]
    else:
        place = [int(axis[index]) for axis in matrix.tocoo().coords]
    if rows is not None:
        place[0] = int(rows[place[0]])
    if len(place) == 2:
        return f"row {place[0]}, column {place[1]}"
    return f"entry {place}"


def _unmasked(value: Any) -> Any:
    """Replace what a mask hides by NaN or None, in an array or in a list of its rows."""
    if isinstance(value, list) and not _MASKED_TYPES.isdisjoint(map(type, value)):
        return [np.asarray(_unmasked(row)).tolist() for row in value]
    if not isinstance(value, np.ma.MaskedArray):
        return value
    if not np.ma.is_masked(value):
        return value.data
    if value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(float), np.nan)
    cells = value.data.astype(object)
    cells[np.ma.getmaskarray(value)] = None
    return cells


def _rectangular(value: Any, field: str) -> NDArray[Any]:
    """Make an array of it, and refuse nested lists whose lengths differ."""
    uneven = "its rows differ in length; give every row the same shape"
    # Text is kept as objects, since one long string would make NumPy pad every cell to its length.
    dtype = object if _holds_text(value) else None
    try:
        array = np.asarray(value, dtype=dtype)
    except ValueError:
        raise InvalidInput(field, uneven) from None
    # An array of objects takes uneven rows without complaint, as cells that are lists.
    if array.dtype.kind == "O" and any(isinstance(cell, list) for cell in array.ravel()):
        raise InvalidInput(field, uneven)
    return array


def _holds_text(value: Any) -> bool:
    if not isinstance(value, list):
        return False
    kinds = set(map(type, value))
    return str in kinds or (list in kinds and any(map(_holds_text, value)))


def _number(cell: Any, field: str) -> float:
    if type(cell) is float:
        return cell
    if cell is None:
        return np.nan
    if isinstance(cell, str) and cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    if isinstance(cell, int | float | np.integer | np.floating):
        try:
            return float(cell)
        except OverflowError:
            return np.inf
    raise InvalidInput(field, f"holds {ascii(cell)[:40]}, which is not a number")


def _from_coordinates(value: SparseArray, field: str) -> Sparse:
    if not len(value.rows) == len(value.cols) == len(value.values):
        raise InvalidInput(field, "rows, cols and values must have the same length")
    height, width = value.shape
    for name, indices, size in (("rows", value.rows, height), ("cols", value.cols, width)):
        if indices and not 0 <= min(indices) <= max(indices) < size:
            raise InvalidInput(f"{field}.{name}", f"indices must lie in 0..{size - 1}, by `shape`")
    claim(field, 8 * height)  # The matrix keeps where each row starts, even an empty one.
    places = (np.array(value.rows, dtype=np.int32), np.array(value.cols, dtype=np.int32))
    matrix = sparse.coo_array((np.array(value.values), places), shape=(height, width))
    return compressed(matrix, field)


def require_visible(values: Floats, field: str) -> None:
    """Refuse values whose squares would underflow, unless they are all zero or missing."""
    peak = max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    if 0 < peak < _SMALLEST_PEAK:
        raise InvalidInput(
            field,
            f"its largest value is {peak:g}, but must be {_SMALLEST_PEAK:g} or more; scale it",
        )


def observed(values: Floats, field: str) -> bool:
    """Whether every entry is observed, which means that none is NaN.

    An array that is all NaN is refused, and so is any infinite or overlarge entry.
    """
    if values.min() >= -LARGEST and values.max() <= LARGEST:
        return True
    if np.isnan(values).all():
        raise InvalidInput(field, "every entry is null or NaN, so nothing is observed")
    require_finite(np.where(np.isnan(values), 0.0, values), field)
    return False
