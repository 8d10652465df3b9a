"""What the uploader, and each job, is told about a column."""

import re

import numpy as np

from solvers.inputs.labels import folded
from solvers.types import Floats
from worker.datasets import notation
from worker.datasets.dates import FIRST_LIKELY_SERIAL_DAY, are_serial_days
from worker.datasets.reading import Reading
from worker.datasets.stored import LEFT_OUT, StoredColumn
from worker.datasets.tables import totals

# These are judgements: a few rising numbers may lie among a spreadsheet's dates by chance, and
# looking at many more would not change the answer.
_LEAST_SERIAL_DAYS = 8
_SAMPLE_FOR_SERIAL_DAYS = 1000
_READINGS = {
    "%": "percentages, so that 3% is 0.03",
    notation.MULTIPLES: "numbers in which K, M and B are thousands, millions and billions",
}


def tell_of(
    entry: StoredColumn, position: int, words: list[str], values: Floats, reading: Reading
) -> None:
    """Reports how a column was read. `words` are its labels, and `values` its numbers."""
    notes = _ColumnNotes(entry, position, reading)
    if entry.type in LEFT_OUT:
        notes.of_left_out()
    elif entry.type == "mixed":
        notes.note("mixed", "mixes numbers and text. Exclude it, or name it in `categorical`")
    elif entry.type == "category":
        notes.of_categories(words)
    else:
        notes.of_numbers(words, values)
        notes.of_unusable_cells()


class _ColumnNotes:
    """Each sentence starts with the column's name, and has a `kind` by which it is gathered with
    those on other columns. The kinds of guesses are stored in the manifest."""

    def __init__(self, entry: StoredColumn, position: int, reading: Reading) -> None:
        self._entry = entry
        self._position = position
        self._reading = reading

    def note(self, kind: str, text: str) -> None:
        name = self._entry.name
        self._reading.note(f"Column {name!r} {text}.", kind, name)

    def tell(self, kind: str, field: str | None, text: str) -> None:
        name = self._entry.name
        self._reading.tell(field, f"Column {name!r} {text}", self._position, kind, name)

    def of_left_out(self) -> None:
        kind = self._entry.type
        unless = "`features` names it"
        if kind == "date":
            unless += ", or `dates` is true"
        self.note(kind, f"holds {LEFT_OUT[kind]}, so it is no feature unless {unless}")

    def of_categories(self, words: list[str]) -> None:
        entry = self._entry
        self.note("category", "holds categories, to be one-hot encoded")
        if entry.numbers and not entry.literal:
            text = "holds numbers that look like labels, and was read as categories"
            self.tell("codes", "numeric", text)
        if entry.optional:
            text = "is often empty, which was read as having none of its labels"
            self.tell("optional", "exclude", text)
        if lookalikes := _lookalikes(words):
            first, second = lookalikes
            text = (
                f"has both {first!r} and {second!r}, which are kept apart. If they mean the same, "
                "spell them alike"
            )
            self.tell("twins", None, text)
        if total := next(filter(totals.is_total_label, words), None):
            text = f"has the label {total!r}. If those rows sum up others, remove them"
            self.tell("total", None, text)
        if markers := [one for one in entry.markers if not notation.is_always_missing(one)]:
            text = f"has {markers[0]!r}, which was read as a missing value"
            self.tell("markers", "categorical", text)

    def of_numbers(self, words: list[str], values: Floats) -> None:
        unit = self._entry.unit
        if unit:
            how = _READINGS.get(unit, f"numbers in {unit!r}")
            self.tell(how, "categorical", f"was read as {how}")
        elif words and all(re.fullmatch(r"\d+[eE]\d+", word) for word in words):
            text = f"was read as numbers, with {words[0]!r} as a power of ten"
            self.tell("powers", "categorical", text)
        elif _may_be_spreadsheet_dates(values[:_SAMPLE_FOR_SERIAL_DAYS]):
            self.tell("days", "exclude", "may hold a spreadsheet's dates, and was read as numbers")

    def of_unusable_cells(self) -> None:
        if self._entry.stray:
            row, text = self._entry.stray[0]
            self.note("strays", f"has cells that are no numbers, such as {text!r} in row {row + 1}")
        elif not self._entry.complete:
            self.note("missing", "has cells that are empty, marked as missing or not finite")


def _may_be_spreadsheet_dates(values: Floats) -> bool:
    """Whether the numbers are serial days in rising order."""
    # The first value alone rules out most columns, and a table may have very many.
    if len(values) < _LEAST_SERIAL_DAYS or not values[0] >= FIRST_LIKELY_SERIAL_DAY:
        return False
    return are_serial_days(values) and bool((np.diff(values) >= 0).all())


def _lookalikes(labels: list[str]) -> tuple[str, str] | None:
    """The first two labels that differ only in case, spacing or a full stop, if there are any."""
    seen: dict[str, str] = {}
    for label in labels:
        if seen.setdefault(folded(label), label) != label:
            return seen[folded(label)], label
    return None
