"""Find the numbers that a double would respell, and store a column's verbatim cells."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from solvers.inputs.labels import EXACT_INTEGERS
from solvers.types import Floats, Indices
from worker.datasets import notation
from worker.datasets.reading import Reading
from worker.datasets.tables.cells import matches
from worker.datasets.verbatim import PARTS, Verbatim, are_long, array_name

TELEPHONE_DIGITS = 7
CODE = rf"0\d+|\+\d{{{TELEPHONE_DIGITS},}}|\d+[eE]\d+"
"""Codes that pass for numbers: 007, a telephone number, or 12E4. The shortest international
telephone numbers have seven digits; with fewer, as in +1, a plus is only a sign."""
_WITHOUT_EXPONENT = r"^[^a-zA-Z]+$"
_PLAIN_FRACTION = r"^-?\d+\.\d+$"
_POWERS_OF_TEN = 10.0 ** np.arange(1, 17)
SAFE_DIGITS = 15
"""Any decimal of up to this many digits survives the trip through a double (C's DBL_DIG)."""


def respelled(text: Any, values: Floats, fractions: bool) -> NDArray[np.bool_]:
    """Which cells are codes or long numbers, and would not come back from their `values`.

    Long `fractions` are only looked for on request, as each must be written out to be compared.
    """
    found = np.zeros(len(values), dtype=bool)
    sizes = np.abs(values)
    whole = sizes == np.floor(sizes)
    if not (whole.any() or fractions):
        return found
    lengths = pc.binary_length(text).to_numpy()
    # Patterns are slow, so they are only tried on whole numbers of an unexpected length, and on
    # those that an exponent can spell at the expected one, as 12E2 does 1200.
    digits = 1 + _POWERS_OF_TEN.searchsorted(sizes, side="right")
    expected_lengths = np.where(values < 0, digits + 1, digits)  # A minus sign adds one.
    hundreds = sizes / 100
    is_round = (hundreds >= 1) & (hundreds == np.floor(hundreds))
    may_be_code = (lengths != expected_lengths) | is_round | (sizes >= EXACT_INTEGERS)
    rows = np.flatnonzero(whole & may_be_code)
    if rows.size:
        found[rows] = matches(text.take(rows), f"^({CODE})$")

    rows = np.flatnonzero(sizes >= EXACT_INTEGERS)
    if rows.size:
        found[rows] |= matches(text.take(rows), _WITHOUT_EXPONENT)

    if not fractions:
        return found
    rows = np.flatnonzero(~np.isnan(values) & (lengths > SAFE_DIGITS))
    if rows.size:
        rows = rows[matches(text.take(rows), _PLAIN_FRACTION)]
        for row, cell in zip(rows.tolist(), text.take(rows).to_pylist(), strict=True):
            found[row] |= cell != notation.written(values[row])
    return found


class VerbatimWriter:
    """Collects one column's verbatim cells, batch by batch."""

    def __init__(self, reading: Reading, position: int) -> None:
        self._reading = reading
        self._position = position
        self.is_empty = True

    def add(self, text: Any, rows: Indices) -> None:
        """`text` has an Arrow string for each of these rows of the table."""
        if not len(rows):
            return
        sizes = pc.binary_length(text).to_numpy().astype(np.int32)
        # Each entry takes 8 bytes for its row and 4 for its size, besides its text.
        self._reading.reserve(int(sizes.sum()) + 12 * len(rows))
        text = pc.cast(text, pa.large_string())
        _, offsets, content = text.buffers()
        start = np.frombuffer(offsets, np.int64)[text.offset]
        characters = np.frombuffer(content, np.uint8)[start : start + sizes.sum()]
        arrays: list[NDArray[Any]] = [rows.astype(np.int64), sizes, characters]
        for part, array in zip(PARTS, arrays, strict=True):
            self._reading.bundle.stage(array_name(self._position, part), array)
        self.is_empty = False

    def finish(self) -> Verbatim | None:
        """Writes the cells to the bundle, and reads them back."""
        if self.is_empty:
            return None
        names = [array_name(self._position, part) for part in PARTS]
        for name in names:
            self._reading.bundle.add_staged(name)
        return Verbatim(*map(self._reading.bundle.view, names))


def distinct_numbers(values: Floats, verbatim: Verbatim | None) -> Floats:
    """A column's different numbers, in order. Long integers that share a double each count."""
    told_by_value = np.isfinite(values)
    if verbatim is None:
        return np.unique(values[told_by_value])
    is_long = are_long(values[verbatim.rows])
    if not is_long.any():
        return np.unique(values[told_by_value])

    # The long integers are told apart by their text.
    offsets = np.concatenate([[0], np.cumsum(verbatim.sizes, dtype=np.int64)])
    text = pa.LargeStringArray.from_buffers(
        len(verbatim.rows), pa.py_buffer(offsets), pa.py_buffer(verbatim.text)
    )
    long_rows = verbatim.rows[is_long]
    spellings = pc.dictionary_encode(text.filter(is_long)).indices.to_numpy()
    _, first_of_each = np.unique(spellings, return_index=True)
    long_numbers = values[long_rows[first_of_each]]
    told_by_value[long_rows] = False
    return np.sort(np.concatenate([np.unique(values[told_by_value]), long_numbers]))


def has_rounded_numbers(values: Floats, verbatim: Verbatim | None) -> bool:
    """Whether the file itself held some long number as a double, and so without all its digits."""
    rounded = are_long(values)
    if verbatim is not None:
        rounded[verbatim.rows] = False
    return bool(rounded.any())
