"""A stored table: its numbers, and the text of its cells."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.arrays import LARGEST
from solvers.inputs.names import Names
from solvers.types import Floats, Indices
from worker.datasets import notation
from worker.datasets.stored import LEFT_OUT, Dataset

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class ColumnCells:
    name: str
    values: Floats
    """As the file's reader took them; NaN where it saw no number."""
    labels: list[str]
    codes: Indices
    """Each row's position in `labels`, or −1 where no text was kept."""
    unit: str = ""

    @classmethod
    def of(cls, name: str, cells: Sequence[Any]) -> "ColumnCells":
        """From Python's values."""
        values, codes, labels = (
            np.full(len(cells), np.nan),
            np.full(len(cells), -1),
            dict[str, int](),
        )
        for row, cell in enumerate(cells):
            if type(cell) in (int, float):
                values[row] = cell if not abs(cell) > LARGEST else np.inf
            elif cell is not None and (text := str(cell).strip()):
                codes[row] = labels.setdefault(text, len(labels))
        return cls(name, values, list(labels), codes)

    def between(self, before: Sequence[str], after: Sequence[str], skip: int = 0) -> "ColumnCells":
        """With rows of text around these, and without the first `skip` of them."""
        if not (before or after or skip):
            return self
        extra = ColumnCells.of(self.name, [*before, *after])
        codes = np.where(extra.codes < 0, -1, extra.codes + len(self.labels))
        at = len(before)
        values = np.concatenate([extra.values[:at], self.values[skip:], extra.values[at:]])
        codes = np.concatenate([codes[:at], self.codes[skip:], codes[at:]])
        return ColumnCells(self.name, values, self.labels + extra.labels, codes, self.unit)

    def as_text(self) -> tuple[list[str], Indices]:
        """Labels and codes for every cell, with numbers written out and "" for an empty one."""
        bare = np.flatnonzero((self.codes < 0) & ~np.isnan(self.values))
        numbers, inverse = np.unique(self.values[bare], return_inverse=True)
        labels = [*self.labels, *map(notation.written, numbers), ""]
        codes = np.where(self.codes < 0, len(labels) - 1, self.codes).astype(np.intp)
        codes[bare] = len(self.labels) + inverse
        return labels, codes

    def strays(self, values: Floats, numerals_only: bool) -> Flags:
        """The cells that are no usable number among `values`, and yet not empty. A word with no
        digit in it, such as "unknown", is left out if `numerals_only`."""
        words = [
            not notation.is_gap(label) and not (numerals_only and not any(map(str.isdigit, label)))
            for label in self.labels
        ]
        return np.asarray(
            (np.isnan(values) & np.array([*words, False])[self.codes]) | (np.abs(values) > LARGEST)
        )

    def refuse(self, rows: Flags, remedy: str) -> InvalidInput:
        row = int(rows.argmax())
        text = (
            self.labels[self.codes[row]]
            if self.codes[row] >= 0
            else notation.written(self.values[row])
        )
        what = (
            "is empty or NA"
            if notation.is_gap(text)
            else f"holds {text[:60]!r}, which is not a usable number"
        )
        return InvalidInput(
            "data",
            f"row {row + 1}, column {self.name!r} {what} (data rows count from 1; the column has "
            f"{int(rows.sum())} such). {remedy}",
        )


class Table:
    """`values` has a column for each of the file's, NaN where a cell is not a number."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self.manifest = dataset, dataset.manifest
        self.columns = dataset.manifest.columns
        self.names = Names([column.name for column in self.columns])
        self.values: Floats = dataset["values"]

    def cells(self, position: int) -> ColumnCells:
        column, values = self.columns[position], self.values[:, position]
        labels = column.categories
        if column.labelled:
            labels = json.loads(self._dataset[f"labels/{position}"].tobytes())
        if labels is not None:
            return ColumnCells(
                column.name, values, labels, self._dataset[f"codes/{position}"], column.unit
            )
        codes = np.full(len(values), -1)  # of too many different words, only the first were kept
        codes[[row for row, _ in column.stray]] = np.arange(len(column.stray))
        return ColumnCells(
            column.name, values, [text for _, text in column.stray], codes, column.unit
        )

    def is_text(self, position: int) -> bool:
        column = self.columns[position]
        has_labels = column.labelled or column.categories is not None
        words = (
            column.type in ("text", "row_number")
            and has_labels
            and (column.type == "text" or not column.numbers)
        )
        return column.type == "category" or words

    def labels(self, position: int) -> tuple[list[str], Indices]:
        """A column of text as its distinct labels, in order, and each row's; −1 for a gap."""
        texts, codes = self.cells(position).as_text()
        literal = self.columns[position].literal
        labels = sorted({text for text in texts if text and (literal or not notation.is_gap(text))})
        known = {label: at for at, label in enumerate(labels)}
        return labels, np.array([known.get(text, -1) for text in texts])[codes]

    def column(self, position: int) -> NDArray[Any]:
        """Numbers, or text with "" for a gap. Categories that are all numbers come as numbers."""
        if not self.is_text(position) or not self.columns[position].stray:
            return self.values[:, position]
        labels, codes = self.labels(position)
        return np.asarray(np.array([*labels, ""])[codes])

    def gaps(self, position: int) -> Flags:
        """The rows that have no usable cell."""
        if self.columns[position].complete:
            return np.zeros(len(self.values), dtype=bool)
        if self.is_text(position):
            return self.labels(position)[1] < 0
        return ~(np.abs(self.values[:, position]) <= LARGEST)

    def require_usable(self, position: int, field: str) -> None:
        column = self.columns[position]
        if column.type == "mixed":
            row, text = column.stray[0]
            raise InvalidInput(
                field,
                f"column {column.name!r} mixes numbers and text, or units, such as {text!r} in row "
                f"{row + 1}. Make it plain numbers, exclude it, or upload with "
                f"categorical={column.name}",
            )
        if column.type in LEFT_OUT and not (self.is_text(position) or column.numbers):
            raise InvalidInput(
                field, f"column {column.name!r} holds {LEFT_OUT[column.type]}; leave it out"
            )

    def require_numbers(self, position: int, field: str) -> None:
        column = self.columns[position]
        if column.stray:
            row, text = column.stray[0]
            raise InvalidInput(
                field, f"row {row + 1}, column {column.name!r} holds {text!r}, not a number"
            )

    def matrix(self, field: str) -> Floats:
        """All columns but row numbers. An empty cell is NaN."""
        kept = [i for i, column in enumerate(self.columns) if column.type != "row_number"]
        while len(kept) > 1 and self.columns[kept[-1]].type == "empty":
            kept.pop()
        for position in kept:
            self.require_numbers(position, field)
        return self.values if len(kept) == len(self.columns) else self.values.take(kept, axis=1)

    def default_features(self, taken: set[int]) -> list[int]:
        return [
            i for i, one in enumerate(self.columns) if i not in taken and one.type not in LEFT_OUT
        ]
