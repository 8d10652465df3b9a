"""Build a stored table from batches of columns, deciding at the end what each column holds."""

import re
from collections.abc import Sequence
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from solvers.inputs.arrays import LARGEST
from solvers.types import Floats
from worker.datasets.columns import Names
from worker.datasets.readers.cells import Notation, gaps, is_date, is_decorated_number, trimmed
from worker.datasets.readers.reading import Reading, refusal
from worker.datasets.stored import ColumnType, StoredColumn
from worker.settings import listed

MOST_CATEGORIES = 10_000
MOST_COLUMNS = 200_000
_ROW_LABEL = re.compile(
    r"|#|unnamed: ?0|__index_level_0__|(row[ _.]?)?(id|no|nr|num|number|names?)\.?"
    r"|row|index|idx|obs"
)
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|median|min|max|count|std|stdev):?",
    re.IGNORECASE,
)


class Column:
    def __init__(self, name: str, categorical: bool) -> None:
        self.name, self._categorical = name, categorical
        self.numbers = self.texts = 0
        self.stray: list[tuple[int, str]] = []
        self._categories: dict[str, int] | None = {}
        self._codes: list[tuple[int, NDArray[np.int32]]] = []

    def read(self, cells: Any, first_row: int, notation: Notation) -> Floats:
        if not pa.types.is_string(cells.type):
            values = np.asarray(cells.to_numpy(zero_copy_only=False), dtype=np.float64)
        elif self._categorical or (plain := notation.plain(cells)) is None:
            values = self._read_text(trimmed(cells), first_row, notation)
        else:
            values = plain
        return values

    def _read_text(self, cells: Any, first_row: int, notation: Notation) -> Floats:
        values = np.full(len(cells), np.nan) if self._categorical else notation.numbers(cells)
        rows = np.flatnonzero(np.isnan(values) & ~gaps(cells).to_numpy(zero_copy_only=False))
        if not rows.size:
            return values
        texts = cells.take(rows)
        self.texts += len(rows)
        for row, text in zip(rows, texts[: 20 - len(self.stray)].to_pylist(), strict=False):
            self.stray.append((first_row + int(row), text[:60]))
        if self._categories is not None:
            encoded, known = pc.dictionary_encode(texts), self._categories
            labels = [normalize("NFC", label) for label in encoded.dictionary.to_pylist()]
            numbered = np.array([known.setdefault(label, len(known)) for label in labels])
            codes = np.full(len(cells), -1, dtype=np.int32)
            codes[rows] = numbered[encoded.indices.to_numpy()]
            self._codes.append((first_row, codes))
            if len(known) > MOST_CATEGORIES or max(map(len, labels)) > 200:
                self._categories, self._codes = None, []
        return values

    def kind(self, rows: int) -> ColumnType:
        samples = [text for _, text in self.stray]
        if not self.texts:
            return "number" if self.numbers else "empty"
        if self._categorical and self._categories is not None:
            return "category"
        if self.numbers >= self.texts:
            return "number"
        if 2 * sum(map(is_date, samples)) > len(samples):
            return "date"
        if self.numbers or 2 * sum(map(is_decorated_number, samples)) > len(samples):
            return "mixed"
        labels = self._categories
        if labels is None or 2 * self.texts < rows or (len(labels) > 0.9 * rows and rows >= 10):
            return "text"
        is_prose = sum(label.count(" ") for label in labels) > 4 * len(labels)
        return "text" if is_prose else "category"

    def finish(
        self, kind: ColumnType, rows: int, usable: int
    ) -> tuple[StoredColumn, NDArray[np.int32] | None]:
        entry = StoredColumn(
            name=self.name,
            type=kind,
            numbers=self.numbers,
            stray=self.stray,
            complete=bool(usable == rows),
        )
        if kind not in ("category", "text", "row_number") or self.numbers or not self._categories:
            return entry, None
        codes = np.full(rows, -1, dtype=np.int32)
        for start, part in self._codes:
            codes[start : start + len(part)] = part
        entry.complete, entry.categories = self.texts == rows, list(self._categories)
        return entry, codes


class TableBuilder:
    def __init__(
        self, reading: Reading, names: Sequence[str] | None, width: int, notation: Notation
    ):
        if width > MOST_COLUMNS:
            raise refusal(f"it has {width} columns, and a table may have {MOST_COLUMNS}; use .npy")
        self._reading, self._notation, self._given_names = reading, notation, names
        self.names = _distinct(names or [""] * width, reading.notes)
        lookup = Names(self.names)
        self.categorical = {
            lookup.position(
                int(name) if lookup.find(name) is None and name.isdecimal() else name, "categorical"
            )
            for name in listed(reading.hints.categorical or "")
        }
        self._columns = [Column(name, i in self.categorical) for i, name in enumerate(self.names)]
        self._rows, self._preview = 0, list[list[Any]]()
        self._first_value, self._counts_up = np.nan, True
        self._waiting: list[Any] | None = None
        self._gaps, self._unusable = np.zeros((2, width), dtype=np.int64)

    @property
    def rows(self) -> int:
        return self._rows + (len(self._waiting[0]) if self._waiting else 0)

    def add(self, cells: list[Any]) -> None:
        """One Arrow array for each column: strings without nulls, or float64."""
        cells = _without_blank_rows(cells)
        if len(cells[0]):
            self._flush()
            self._waiting = cells

    def takes_plain_numbers(self, commas_possible: bool) -> bool:
        """Whether the rows so far, which must not be the last, leave no doubt about 1.5."""
        self._flush()
        settled = self._notation.decimal or (None if commas_possible else ".")
        return settled == "." and self._rows > 0 and not self.categorical

    def add_plain_numbers(self, values: Floats) -> None:
        self._reading.declare(values.shape)
        if not (values.min() >= -LARGEST and values.max() <= LARGEST):
            self._gaps += np.isnan(values).sum(axis=0)
            self._unusable += len(values) - (np.abs(values) <= LARGEST).sum(axis=0)
        expected = self._first_value + self._rows + np.arange(len(values))
        self._counts_up &= bool((values[:, 0] == expected).all())
        self._reading.bundle.append("values", values)
        self._rows += len(values)

    def _flush(self) -> None:
        """The latest batch waits, because a file's last row may be a total."""
        if self._waiting is not None:
            self._store(self._waiting)
            self._waiting = None

    def _store(self, cells: list[Any]) -> None:
        count = len(cells[0])
        text = [(i, one) for i, one in enumerate(cells) if pa.types.is_string(one.type)]
        self._notation.learn(
            [(self.names[i], one) for i, one in text if i not in self.categorical], self._rows
        )
        by_column = np.empty((len(cells), count))
        for position, column in enumerate(self._columns):
            by_column[position] = column.read(cells[position], self._rows, self._notation)
        if not self._rows:
            self._first_value = by_column[0, 0]
            self._preview = [
                [_shown(by_column[j, i], cells[j][i].as_py()) for j in range(min(len(cells), 100))]
                for i in range(min(count, 5))
            ]
        self.add_plain_numbers(by_column.T)

    def finish(self) -> None:
        reading = self._reading
        if not self.rows:
            raise refusal("it has no rows of data")
        self._drop_summary_rows()
        self._flush()
        entries = []
        for position, column in enumerate(self._columns):
            column.numbers = self._rows - int(self._gaps[position])
            kind: ColumnType = (
                "row_number" if not position and self._numbers_rows() else column.kind(self._rows)
            )
            entry, codes = column.finish(kind, self._rows, self._rows - self._unusable[position])
            entries.append(entry)
            if codes is not None:
                reading.bundle.add(f"codes/{position}", codes)
            if note := _note(entry, self._rows):
                reading.notes.append(f"Column {column.name!r} {note}")
            if kind == "category" and (twins := _lookalikes(entry.categories or [])):
                reading.notes.append(
                    f"Column {column.name!r} has both {twins[0]!r} and {twins[1]!r}, which are "
                    "kept apart. If they mean the same, spell them alike."
                )
        del reading.notes[200:]
        manifest, description = reading.manifest, reading.description
        manifest.kind, manifest.columns, manifest.has_header = (
            "table",
            entries,
            bool(self._given_names),
        )
        description.columns, description.column_types = self.names, [one.type for one in entries]
        reading.show([self._rows, len(entries)], self._preview)

    def _drop_summary_rows(self) -> None:
        last = self._waiting
        labels = last[0].to_pylist() if last and pa.types.is_string(last[0].type) else []
        dropped = list[str]()
        while labels and _SUMMARY.fullmatch(labels[-1].strip()) and labels.count(labels[-1]) == 1:
            dropped.insert(0, labels.pop())
        if last and dropped and len(dropped) < self.rows:
            self._reading.notes.append(f"Left out the last row(s), labelled {dropped}.")
            self._waiting = [cells[: len(labels)] for cells in last] if labels else None

    def _numbers_rows(self) -> bool:
        if self._reading.hints.row_numbers is not None:
            return self._reading.hints.row_numbers
        counts = self._counts_up and self._first_value in (0, 1)
        if not self._given_names:
            return counts and self._rows >= 10 and len(self._columns) > 2
        name = self._given_names[0].lower()
        unnamed = not name or name.startswith(("unnamed", "__index"))
        return (
            len(self._columns) > 1
            and bool(_ROW_LABEL.fullmatch(name))
            and (self._counts_up or unnamed)
        )


def _note(entry: StoredColumn, rows: int) -> str | None:
    if entry.type == "number" and not entry.complete:
        first = entry.stray and f", such as {entry.stray[0][1]!r} in row {entry.stray[0][0] + 1}"
        return f"has cells that are empty or not finite numbers{first or ''}."
    return {
        "row_number": "labels the rows, so it is no feature; `row_numbers` overrides this.",
        "category": f"holds {len(entry.categories or ())} categories, to be one-hot encoded.",
        "empty": "is empty, or has only formulas that were never calculated, so it is no feature.",
        "date": "holds dates or times, so it is no feature.",
        "text": "holds free text or identifiers, so it is no feature unless `features` names it.",
        "mixed": "mixes numbers and text. Exclude it, or name it in `categorical`.",
    }.get(entry.type)


def _lookalikes(labels: list[str]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for label in labels:
        bare = "".join(normalize("NFKC", label).casefold().rstrip(".").split())
        if seen.setdefault(bare, label) != label:
            return seen[bare], label
    return None


def _shown(value: float, cell: Any) -> float | str | None:
    if np.isfinite(value):
        return float(value)
    return cell.strip()[:100] or None if isinstance(cell, str) else None


def _without_blank_rows(columns: list[Any]) -> list[Any]:
    blank = None
    for cells in columns:
        if not pa.types.is_string(cells.type):
            return columns
        empty = pc.equal(trimmed(cells), "")
        blank = empty if blank is None else pc.and_(blank, empty)
        if not pc.any(blank).as_py():
            return columns
    return [cells.filter(pc.invert(blank)) for cells in columns]


def _distinct(names: Sequence[str], notes: list[str]) -> list[str]:
    taken, given_names = dict[str, None](), set(names)
    for position, given in enumerate(names):
        unnamed = f"unnamed {position}" if str(position) in given_names else str(position)
        name = base = " ".join(given.split())[:255] or unnamed
        copy = 1
        while name in taken:
            copy += 1
            name = f"{base}.{copy if copy < 10 else position + copy}"
        if copy > 1 and given:
            notes.append(f"Two columns are named {base!r}; the later one is now {name!r}.")
        taken[name] = None
    return list(taken)
