"""A batch of a column's cells as Arrow holds them, and the decimal mark that a file uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from solvers.inputs.labels import is_long_integer
from solvers.types import Floats
from worker.datasets.notation import (
    ALWAYS_MISSING,
    GROUPING,
    INFINITY,
    MINUS,
    NOTATIONS,
    is_ambiguous,
    other_mark,
)
from worker.datasets.reading import Reading, refusal
from worker.datasets.verbatim import are_long

# Arrow imports pandas, if it is installed, when it makes its first array. Making one here pays for
# that once, before the process is forked for each file.
_ALWAYS_MISSING = pa.array(ALWAYS_MISSING)
_PADDING = " \t\r\n\u00a0\u202f\u3000\u200b"
_OVERFLOWS = 1e308
"""An integer much beyond this has no double."""

# How much of a column is examined for its decimal mark. These are judgements, between the time that
# the patterns take and the chance of missing the one cell that shows the mark.
_SAMPLE_CELLS = 20_000
_SAMPLE_FOR_DOUBT = 50
_SAMPLE_FOR_THOUSANDS = 200
_LEAST_QUOTED_THOUSANDS = 5
"""In a file that commas delimit, this many cells such as "6,718" are taken for thousands. It is a
judgement: a few decimals may have three places by chance, but many will not."""


@dataclass(frozen=True)
class Cells:
    """One column's cells in one batch of rows.

    A CSV file gives only `text`. A spreadsheet or a Parquet file also has cells that are numbers by
    their type, and so need no parsing. Either field is None if no cell is of its kind.
    """

    text: Any = None
    """Arrow strings, with "" for a cell that has no text."""
    typed: Floats | None = None
    """The typed numbers, with NaN for every other cell."""
    verbatim: Any = None
    """Arrow strings for the typed cells that a double cannot hold, with null for the others."""

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Cells":
        """The cells that hold these Python values. Dates and the like become their text."""
        numeric = [type(value) in (int, float) and abs(value) < _OVERFLOWS for value in values]
        pairs = zip(values, numeric, strict=True)
        typed = np.array([value if is_number else np.nan for value, is_number in pairs], float)
        verbatim = None
        if are_long(typed).any():
            digits = [str(value) if is_long_integer(value) else None for value in values]
            verbatim = pa.array(digits, pa.string())
        if all(numeric):
            return cls(typed=typed, verbatim=verbatim)
        pairs = zip(values, numeric, strict=True)
        texts = ["" if is_number or value is None else str(value) for value, is_number in pairs]
        encoded = [text.encode(errors="replace") for text in texts]
        return cls(pa.array(encoded, pa.string()), typed if any(numeric) else None, verbatim)

    def __len__(self) -> int:
        return len(self.text if self.typed is None else self.typed)

    def taken(self, rows: NDArray[Any]) -> "Cells":
        return Cells(
            text=None if self.text is None else self.text.take(rows),
            typed=None if self.typed is None else self.typed[rows],
            verbatim=None if self.verbatim is None else self.verbatim.take(rows),
        )

    def at(self, row: int) -> float | str:
        if self.verbatim is not None and self.verbatim[row].is_valid:
            return str(self.verbatim[row].as_py())
        if self.typed is not None and not np.isnan(self.typed[row]):
            return float(self.typed[row])
        return "" if self.text is None else str(self.text[row].as_py().strip(_PADDING))

    def blanks(self) -> NDArray[np.bool_]:
        blank = np.ones(len(self), dtype=bool)
        if self.typed is not None:
            blank &= np.isnan(self.typed)
        if self.text is not None:
            blank &= flags(pc.equal(trimmed(self.text), ""))
        return blank


def flags(array: Any) -> NDArray[np.bool_]:
    """Arrow's Booleans as NumPy's."""
    return np.asarray(array.to_numpy(zero_copy_only=False))


def trimmed(text: Any) -> Any:
    return pc.utf8_trim(text, _PADDING)


def always_missing(text: Any) -> NDArray[np.bool_]:
    """`notation.is_always_missing` for all the cells at once."""
    return flags(pc.is_in(pc.utf8_lower(text), _ALWAYS_MISSING))


def matches(text: Any, pattern: str) -> NDArray[np.bool_]:
    return flags(pc.match_substring_regex(text, pattern))


def plain_numbers(text: Any) -> Floats | None:
    """The quick way to parse cells. It gives None unless all are bare numbers such as 1.5."""
    try:
        return np.asarray(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def bare_numbers(text: Any, decimal: str) -> Floats:
    """`notation.number` for all the cells at once, except that a cell with a unit gives NaN."""
    is_number = pc.match_substring_regex(text, f"{NOTATIONS[decimal]}|{INFINITY}")
    text = pc.if_else(is_number, text, "nan")
    text = pc.replace_substring_regex(text, f"[{other_mark(decimal)}{GROUPING}]|^[+]", "")
    for old, new in ((decimal, "."), (MINUS, "-"), ("d", "e"), ("D", "e")):
        text = pc.replace_substring(text, old, new)
    return np.array(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))


class NumericText(NamedTuple):
    """A batch of a numeric column's cells, as evidence of the decimal mark."""

    name: str
    digits: Any
    """The cells without their units, as Arrow strings."""
    unit: str


class _Ambiguous(NamedTuple):
    """A cell such as 1,500, which is a number under either decimal mark."""

    cell: str
    column: str
    suggests_point: bool = False


@dataclass
class _Evidence:
    votes: dict[str, int]
    """For each decimal mark, how many cells are numbers under that mark alone."""
    thousands: _Ambiguous | None = None
    """An ambiguous cell whose column shows that its mark separates thousands."""
    doubt: _Ambiguous | None = None
    """The first ambiguous cell that does not suggest a point, or else the first that does."""


class DecimalMark:
    """One mark serves a whole file. It is settled by the first cells that show it."""

    def __init__(self, reading: Reading, point_is_likely: bool = True) -> None:
        self._reading = reading
        self._point_is_likely = point_is_likely
        self.mark: str | None = reading.hints.decimal
        self.shown = self.mark is not None
        """Whether the mark is known, and not just likely."""

    def learn(self, columns: list[NumericText], lone_row: bool) -> None:
        """Settles the mark if these cells bear on it, and refuses the file if they leave a doubt.

        A file with a `lone_row` is not refused. It is there to be predicted, and the model will
        then say how it is to be read.
        """
        if self.mark is not None:
            return
        evidence = _Evidence(votes={".": 0, ",": 0})
        for column in columns:
            self._examine(column, evidence)

        votes, thousands, doubt = evidence.votes, evidence.thousands, evidence.doubt
        if any(votes.values()):
            self.mark = "," if votes[","] > votes["."] else "."
            self.shown = True
            if self.mark == ",":
                self._reading.tell("decimal", "Read commas as decimal marks")
        elif thousands:
            self.mark = "." if "," in thousands.cell else ","
            self._reading.tell(
                "decimal", f"Read {thousands.cell!r} in column {thousands.column!r} as thousands"
            )
        elif doubt and (doubt.suggests_point or lone_row):
            self.mark = "."
            self._reading.tell("decimal", f"Read {doubt.cell!r} with . as the decimal mark")
        elif doubt:
            raise refusal(
                f"{doubt.cell!r} in column {doubt.column!r} is ambiguous: its mark may separate "
                "decimals or thousands. Set the field `decimal` to . or ,"
            )

    def _examine(self, column: NumericText, evidence: _Evidence) -> None:
        """Adds what one column shows to the evidence."""
        rows = np.flatnonzero(matches(column.digits, "[.,]"))[:_SAMPLE_CELLS]
        if not rows.size:
            return
        sample = trimmed(column.digits.take(rows))
        fits_point = matches(sample, NOTATIONS["."])
        fits_comma = matches(sample, NOTATIONS[","])
        evidence.votes["."] += int((fits_point & ~fits_comma).sum())
        evidence.votes[","] += int((fits_comma & ~fits_point).sum())

        ambiguous_rows = np.flatnonzero(fits_point & fits_comma)
        ambiguous = sample.take(ambiguous_rows[:_SAMPLE_FOR_THOUSANDS]).to_pylist()
        currency_has_point = column.unit in ("$", "£")
        for cell in ambiguous[:_SAMPLE_FOR_DOUBT]:
            suggests_point = currency_has_point or (self._point_is_likely and "," not in cell)
            if evidence.doubt is None or (evidence.doubt.suggests_point and not suggests_point):
                evidence.doubt = _Ambiguous(cell, column.name, suggests_point)
        if evidence.thousands is None and self._are_thousands(ambiguous, column.digits):
            evidence.thousands = _Ambiguous(ambiguous[0], column.name)

    def _are_thousands(self, ambiguous: list[str], column: Any) -> bool:
        """Whether the rest of a column shows that its cells such as 6,718 are thousands."""
        separator = "," if self._point_is_likely else "."
        candidates = [cell for cell in ambiguous if separator in cell]
        if not candidates or not all(map(is_ambiguous, candidates)):
            return False
        cells = trimmed(column[:_SAMPLE_CELLS])
        # A column that separates its thousands would not also have 6718.
        if matches(cells, r"^[-+]?\d{4,}$").any():
            return False
        # 6,718 beside 776 is in the thousands. So is 6,700 beside 7, as a writer that pads its
        # fractions with zeros would have written 7,000.
        keeps_zeros = any(cell.endswith("0") for cell in candidates)
        small_integer = r"^[-+]?[1-9]\d?\d?$" if keeps_zeros else r"^[-+]?[1-9]\d\d$"
        if matches(cells, small_integer).any():
            return True
        are_quoted = self._reading.manifest.delimiter == ","
        return are_quoted and len(candidates) >= _LEAST_QUOTED_THOUSANDS
