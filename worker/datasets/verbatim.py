"""The text of those cells of a column that its numbers and its labels would not give back.

A table stores numbers as doubles, and text as a limited count of short labels. That is all that a
model needs, but it would change an identifier such as 1234567890123456789 or 007, and it would lose
long or very varied text. Such cells are also stored as they were written.

A column N that has any has three arrays in its bundle: `verbatim/N/rows`, `verbatim/N/sizes` and
`verbatim/N/text`. Datasets that earlier releases stored have none.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from solvers.inputs.labels import EXACT_INTEGERS
from solvers.types import Floats, Indices

PARTS = ("rows", "sizes", "text")
# The largest double has 309 digits.
_INTEGER = re.compile(r"([-+]?[0-9]{1,309})(\.0*)?")


def array_name(position: int, part: str) -> str:
    return f"verbatim/{position}/{part}"


def are_long(values: Floats) -> NDArray[np.bool_]:
    """Which of the numbers are so large that their double stands for several integers."""
    return np.asarray((np.abs(values) >= EXACT_INTEGERS) & np.isfinite(values))


class _Index(NamedTuple):
    """The distinct rows in order, and where in the text each one's entry starts and ends."""

    rows: Indices
    starts: Indices
    ends: Indices


@dataclass(frozen=True)
class Verbatim:
    rows: Indices
    """In any order. If a row is listed twice, its first entry holds."""
    sizes: NDArray[np.int32]
    """The count of bytes in each entry."""
    text: NDArray[np.uint8]
    """The entries in UTF-8, one after another."""

    @classmethod
    def of(cls, cells: Mapping[int, str]) -> Self:
        """Builds one from the text of some cells, keyed by their rows."""
        encoded = [text.encode() for text in cells.values()]
        return cls(
            np.array(list(cells), dtype=np.intp),
            np.array([len(entry) for entry in encoded], dtype=np.int32),
            np.frombuffer(b"".join(encoded), np.uint8),
        )

    @classmethod
    def stored(cls, arrays: Mapping[str, Any], position: int) -> Self | None:
        """The verbatim cells of the bundle's column at this position, or None if it has none."""
        if array_name(position, "rows") not in arrays:
            return None
        return cls(*(arrays[array_name(position, part)] for part in PARTS))

    def shifted(self, count: int) -> Self:
        """The same cells, `count` rows further down. One that is moved above row 0 is ignored."""
        return replace(self, rows=self.rows + count)

    @cached_property
    def _index(self) -> _Index:
        rows, entries = np.unique(self.rows, return_index=True)
        ends = np.cumsum(self.sizes, dtype=np.intp)[entries]
        return _Index(rows, starts=ends - self.sizes[entries], ends=ends)

    def by_row(self, first: int, stop: int) -> dict[int, str]:
        """The cells of the rows from `first` up to `stop`."""
        wanted = slice(*np.searchsorted(self._index.rows, [first, stop]))
        rows, starts, ends = (column[wanted].tolist() for column in self._index)
        text = self.text.data
        return {
            row: str(text[start:end], "utf-8")
            for row, start, end in zip(rows, starts, ends, strict=True)
        }

    def long_integers(self, values: Floats) -> dict[int, int]:
        """By row, the integers that the column's `values` hold only approximately."""
        is_long = are_long(values)
        if not is_long.any():
            return {}
        integers = {}
        for row, text in self.by_row(0, len(values)).items():
            if is_long[row] and (found := _INTEGER.fullmatch(text)):
                integers[row] = int(found[1])
        return integers
