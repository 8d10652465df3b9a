"""Build a stored table from batches of columns, and tell of each guess that this takes."""

import json
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from solvers.inputs.arrays import LARGEST
from solvers.inputs.names import Names
from solvers.types import Floats
from worker.datasets import notation
from worker.datasets.classes import has_one_value, looks_like_classes
from worker.datasets.reading import (
    CLASS_SAMPLE,
    LONGEST_NAME,
    PREVIEW_CHARACTERS,
    PREVIEW_ROWS,
    Reading,
    refusal,
)
from worker.datasets.stored import ColumnType, StoredColumn
from worker.datasets.tables import totals
from worker.datasets.tables.cells import Cells, DecimalMark, NumericText
from worker.datasets.tables.column import Column, Declared
from worker.datasets.tables.column_notes import tell_of
from worker.datasets.tables.column_types import type_of
from worker.datasets.tables.row_numbers import numbers_rows
from worker.datasets.tables.verbatim_cells import VerbatimWriter, has_rounded_numbers
from worker.datasets.verbatim import Verbatim, are_long
from worker.settings import listed

# These sizes are judgements. Each bounds the time or the memory that a very large table takes.
MOST_COLUMNS = 200_000
_WIDEST_SPELLED = 500
"""A wider table does not keep its numbers' spellings, which takes a pattern for each column."""
_PREVIEW_COLUMNS = 100
_MOST_CELLS_EXAMINED = 10**6
"""It limits the search for columns of classes, and the check for a first row of totals."""
_MOST_COLUMNS_EXAMINED = 1000
"""It limits the searches for columns of classes and for constant columns."""
_NUMBERED_COPIES = 10
"""From this copy of a name on, its suffix jumps ahead, so that a free one is found at once."""


class TableBuilder:
    """Takes a table's rows through `add`, a batch at a time, and completes it in `finish`.

    The latest batch is held back until another comes, because a file's last rows may be totals.
    """

    def __init__(
        self,
        reading: Reading,
        names: Sequence[str] | None,
        width: int,
        point_is_likely: bool = True,
        categories: Collection[int] = (),
    ) -> None:
        """`categories` are the positions of the columns that the file declares as categorical."""
        if width > MOST_COLUMNS:
            raise refusal(f"it has {width} columns, and a table may have {MOST_COLUMNS}; use .npy")
        self.reading = reading
        self._given_names = names
        self._decimal = DecimalMark(reading, point_is_likely)
        self.names = _distinct(names or [""] * width, reading)
        self._columns = self._new_columns(categories)
        self._held_batch: list[Cells] | None = None
        self._stored_rows = 0
        self._preview: list[list[Any]] = []
        self._spelled = False
        """Whether the spelling of numbers is kept, which only a table of one batch can afford."""
        self._sums = np.zeros(width)
        self._not_numbers = np.zeros(width)
        """For each column, how many of the stored cells are NaN."""
        self._unusable = np.zeros(width)
        """For each column, how many of the stored cells are NaN or too large."""

    def _new_columns(self, categories: Collection[int]) -> list[Column]:
        literal = self._hinted("categorical")
        numeric = self._hinted("numeric")
        columns = []
        for position, name in enumerate(self.names):
            declared: Declared = None
            if position in numeric:
                declared = "number"
            elif position in literal or position in categories:
                declared = "category"
            verbatim = VerbatimWriter(self.reading, position)
            columns.append(Column(name, declared, position in literal, verbatim))
        return columns

    def _hinted(self, field: str) -> set[int]:
        """The positions of the columns that a hint lists, by their names or their positions."""
        given = getattr(self.reading.hints, field) or ""
        lookup = Names(self.names)
        is_one_name = given and lookup.find(given) is not None  # A name may have a comma in it.
        positions = set()
        for name in [given] if is_one_name else listed(given):
            is_position = lookup.find(name) is None and name.isdecimal()
            positions.add(lookup.position(int(name) if is_position else name, field))
        return positions

    # Taking rows.

    @property
    def rows(self) -> int:
        held = len(self._held_batch[0]) if self._held_batch else 0
        return self._stored_rows + held

    def add(self, cells: list[Cells], keep_blank: bool = False) -> None:
        if not keep_blank:
            cells = _without_blank_rows(cells)
        if len(cells[0]):
            self._flush()
            self._held_batch = cells

    def takes_plain_numbers(self, commas_possible: bool) -> bool:
        """Whether further rows may be parsed elsewhere, and be given to `add_plain_numbers`.

        They may if the decimal mark is a point, and no column needs its text. Asking stores the
        held batch, so that must not be the file's last.
        """
        self._flush()
        mark = self._decimal.mark
        if mark is None and not commas_possible:
            mark = "."
        needs_text = any(one.keeps_text or not one.verbatim.is_empty for one in self._columns)
        return mark == "." and self._stored_rows > 0 and not needs_text

    def add_plain_numbers(self, values: Floats) -> None:
        self.reading.declare(values.shape)
        flat = values.ravel(order="K")
        with np.errstate(all="ignore"):
            # One pass shows that no value is NaN or too large, which is the usual case.
            sum_of_squares = np.einsum("i,i", flat, flat)
            if sum_of_squares <= LARGEST**2:
                self._sums += np.einsum("ij->j", values)
            else:
                self._sums += np.nansum(values, axis=0)
                self._not_numbers += np.isnan(values).sum(axis=0)
                self._unusable += len(values) - (np.abs(values) <= LARGEST).sum(axis=0)
        self.reading.bundle.append("values", values)
        self._stored_rows += len(values)

    def _flush(self) -> None:
        if self._held_batch is not None:
            self._learn(self._held_batch, lone_row=False)
            self._store(self._held_batch)
            self._held_batch = None

    def _learn(self, batch: list[Cells], lone_row: bool) -> None:
        """Settles which columns hold numbers, and the decimal mark, as far as the batch shows."""
        pairs = list(zip(self._columns, batch, strict=True))
        for column, cells in pairs:
            column.settle(cells)
        if self._decimal.mark is not None:
            return
        numeric = []
        for column, cells in pairs:
            digits = column.digits(cells)
            if digits is not None:
                numeric.append(NumericText(column.name, digits, column.unit))
        self._decimal.learn(numeric, lone_row)

    def _numbers(self, batch: list[Cells], record: bool) -> Floats:
        by_column = np.empty((len(batch), len(batch[0])))
        for position, column in enumerate(self._columns):
            by_column[position] = column.read(
                batch[position], self._stored_rows, self._decimal, record, self._spelled
            )
        return by_column.T

    def _store(self, batch: list[Cells]) -> None:
        values = self._numbers(batch, record=True)
        if not self._stored_rows:
            shown = list(enumerate(batch[:_PREVIEW_COLUMNS]))
            self._preview = [
                [_previewed(values[row, position], cells.at(row)) for position, cells in shown]
                for row in range(min(len(values), PREVIEW_ROWS))
            ]
        self.add_plain_numbers(values)

    # Finishing the table.

    def finish(self) -> None:
        reading = self.reading
        manifest = reading.manifest
        if not self.rows:
            guessed = self._given_names and manifest.first_row and reading.hints.header is None
            remedy = ". If its first row is no header, set `header` to false" if guessed else ""
            raise refusal(f"it has no rows of data{remedy}")
        if self._held_batch:
            self._store_last(self._held_batch)

        values = reading.bundle.view("values")
        manifest.columns = [self._finish_column(j, values[:, j]) for j in range(len(self.names))]
        self._check_first_row(values)
        manifest.kind = "table"
        manifest.has_header = bool(self._given_names)
        manifest.decimal = self._decimal.mark if self._decimal.shown else None
        manifest.likely_decimal = self._decimal.mark

        reading.description.columns = self.names
        reading.description.column_types = [column.type for column in manifest.columns]
        reading.description.labels = _columns_of_classes(manifest.columns, values)
        reading.description.constants = _constant_columns(manifest.columns, values)
        reading.show([self._stored_rows, len(self.names)], self._preview)

    def _store_last(self, batch: list[Cells]) -> None:
        """Stores the last batch, without any rows of totals at its end."""
        self._learn(batch, lone_row=self.rows == 1)
        is_only_batch = not self._stored_rows
        self._spelled = is_only_batch and len(batch) <= _WIDEST_SPELLED

        count = len(batch[0])
        kept = count - self._summary_rows(batch)
        self.reading.manifest.last_rows = [
            [_text(cells.at(row)) for cells in batch] for row in range(kept, count)
        ]
        if kept == count:
            self._store(batch)
        elif kept:
            self._store([cells.taken(np.arange(kept)) for cells in batch])

    def _summary_rows(self, batch: list[Cells]) -> int:
        if self.reading.hints.skip_footer is not None or self.rows <= totals.LEAST_ROWS_SUMMED:
            return 0
        number_counts = self._stored_rows - self._not_numbers
        earlier = totals.Earlier(self._stored_rows, self._sums, number_counts)
        values = self._numbers(batch, record=False)
        return totals.summary_rows(batch, values, self._columns, earlier, self.reading)

    def _check_first_row(self, values: Floats) -> None:
        """Warns if the first row is the total of the rows below it."""
        sums = self._sums - np.nan_to_num(values[0])
        counts = self._stored_rows - 1 - self._not_numbers
        others = values[1:] if values.size < _MOST_CELLS_EXAMINED else None
        if totals.summarises(values[0], sums, counts, others, labelled=False):
            self.reading.tell(
                None,
                "Kept the first row, though it is the sum of the others. To leave it out, "
                "remove it",
            )

    def tell_of_durations(self, position: int) -> None:
        name = self._columns[position].name
        text = f"Column {name!r} holds durations, read in seconds"
        self.reading.tell("exclude", text, position, "durations", name)

    def _finish_column(self, position: int, values: Floats) -> StoredColumn:
        """Decides a column's type, stores its text, and tells of what was guessed."""
        column = self._columns[position]
        rows = self._stored_rows
        numbers = rows - int(self._not_numbers[position])
        column.conclude(numbers)
        verbatim = column.verbatim.finish()
        kind = self._type(position, values, numbers, verbatim)

        is_identifier = kind in ("row_number", "category") and not column.keeps_text
        if is_identifier and has_rounded_numbers(values, verbatim):
            self.reading.tell(
                None,
                f"The file holds the long identifiers of column {column.name!r} as floating-point "
                "numbers, so their last digits may be lost. Save them as text or as integers",
            )

        filled = numbers + column.texts
        if kind in ("category", "text") or (column.texts and not numbers):
            complete = filled == rows
        else:
            complete = not self._unusable[position]
        entry = StoredColumn(
            name=column.name,
            type=kind,
            numbers=numbers,
            stray=column.stray,
            complete=complete,
            unit=column.unit,
            literal=column.literal or column.declared == "category",
            labelled=bool(column.labels),
            spelled=self._spelled or column.keeps_text,
            markers=column.markers,
            day_first=self.reading.hints.day_first,
        )
        if kind == "category" and filled < rows:
            is_tick_box = len(column.words) == 1 and not column.missing_words  # `yes`, or empty
            entry.optional = 2 * filled < rows or is_tick_box
        self._store_labels_and_dates(position)
        tell_of(entry, position, column.words, values, self.reading)
        return entry

    def _type(
        self, position: int, values: Floats, numbers: int, verbatim: Verbatim | None
    ) -> ColumnType:
        hint = self.reading.hints.row_numbers
        kind = type_of(self._columns[position], values, numbers, verbatim)
        if (kind != "date" or hint) and self._numbers_rows(position, values):
            return "row_number"
        if kind == "row_number" and position == 0 and hint is False:
            return "number"
        return kind

    def _numbers_rows(self, position: int, values: Floats) -> bool:
        """Whether a column only numbers the rows, by the uploader's word or else by its looks."""
        hint = self.reading.hints.row_numbers
        if hint and position == 0:
            return True
        width = len(self._columns)
        if hint is False or self._columns[position].declared or width < 2:
            return False
        return numbers_rows(self._given_names, position, values, width)

    def _store_labels_and_dates(self, position: int) -> None:
        column = self._columns[position]
        bundle = self.reading.bundle
        if column.labels:
            text = json.dumps(list(column.labels)).encode()
            bundle.add(f"labels/{position}", np.frombuffer(text, np.uint8))
            bundle.add(f"codes/{position}", column.codes(self._stored_rows))
        packed = column.dates(self._stored_rows)
        if packed is not None:
            bundle.add(f"dates/{position}", packed)


def _columns_of_classes(columns: list[StoredColumn], values: Floats) -> list[str]:
    step = 1 + max(len(values) // CLASS_SAMPLE, values.size // _MOST_CELLS_EXAMINED)
    sample = values[::step, :_MOST_COLUMNS_EXAMINED]
    return [
        column.name
        for column, cells in zip(columns, sample.T, strict=False)
        if column.type == "category"
        or (column.type == "number" and looks_like_classes(column.name, cells))
    ]


def _constant_columns(columns: list[StoredColumn], values: Floats) -> list[str]:
    """The names of the numeric columns that have only one value.

    The first rows rule out nearly every column, so few are read in full.
    """
    first = values[:CLASS_SAMPLE]
    suspects = np.flatnonzero(~(np.fmax.reduce(first) > np.fmin.reduce(first)))
    return [
        columns[at].name
        for at in suspects[:_MOST_COLUMNS_EXAMINED]
        if columns[at].type == "number" and has_one_value(values[:, at])
    ]


def _text(cell: float | str) -> str:
    return cell if isinstance(cell, str) else notation.written(cell)


def _previewed(value: float, cell: float | str) -> float | str | None:
    """A cell's number, or else its text, or else None. A long integer keeps all of its digits."""
    text = cell if isinstance(cell, str) else ""
    is_long_integer = text.isdigit() and are_long(np.asarray(value))
    if np.isfinite(value) and not is_long_integer:
        return float(value)
    return text[:PREVIEW_CHARACTERS] or None


def _without_blank_rows(columns: list[Cells]) -> list[Cells]:
    blank = np.ones(len(columns[0]), dtype=bool)
    for cells in columns:
        blank &= cells.blanks()
        if not blank.any():
            return columns
    return [cells.taken(np.flatnonzero(~blank)) for cells in columns]


def _distinct(names: Sequence[str], reading: Reading) -> list[str]:
    """The names, tidied. An empty one becomes its position, and a repeated one gets a suffix."""
    given_names = set(names)
    taken: dict[str, None] = {}
    for position, given in enumerate(names):
        base = " ".join(given.encode(errors="replace").decode().split())[:LONGEST_NAME]
        if not base:
            base = f"unnamed {position}" if str(position) in given_names else str(position)
        name = base
        copy = 1
        while name in taken:
            copy += 1
            suffix = copy if copy < _NUMBERED_COPIES else position + copy
            name = f"{base}.{suffix}"
        if copy > 1 and given:
            text = f"Two columns are named {base!r}; the later one is now {name!r}."
            reading.note(text, "named twice", name)
        taken[name] = None
    return list(taken)
