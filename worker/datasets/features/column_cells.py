"""One column's cells, as numbers, labels, words or dates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.arrays import LARGEST
from solvers.inputs.labels import folded, is_long_integer
from solvers.types import Floats, Indices
from worker.datasets import dates, notation
from worker.datasets.dates import Parts
from worker.datasets.features.schema import PART_LABELS, Encoding
from worker.datasets.verbatim import Verbatim

Flags = NDArray[np.bool_]


def by_code(per_label: Sequence[Any], codes: Indices, default: Any) -> NDArray[Any]:
    """For each row, the item that goes with its label, or the default if its code is −1."""
    return np.asarray(np.array([*per_label, default])[codes])


@dataclass(frozen=True)
class ColumnCells:
    name: str
    values: Floats
    """The numbers as the file's reader took them, with NaN where it saw none."""
    labels: list[str]
    codes: Indices
    """Each row's position in `labels`, or −1 where no text was kept."""
    unit: str = ""
    dates: Floats | None = None
    """Each row's packed date, if there were too many different dates to keep as labels."""
    spelled: bool | None = None
    """Whether its numbers' spellings, such as 3.10, were kept. None if they never were text."""
    verbatim: Verbatim | None = None
    """The cells that `values` and `labels` do not give back as they were written."""
    _date_parts: dict[tuple[bool, bool], Parts] = field(default_factory=dict, init=False)
    """A cache of the dates' parts, keyed by the `day_first` and `seasons` that were asked for."""

    @classmethod
    def of(cls, name: str, cells: Sequence[Any]) -> "ColumnCells":
        """The cells that hold these Python values."""
        values = np.full(len(cells), np.nan)
        codes = np.full(len(cells), -1)
        labels = dict[str, int]()
        long_integers = dict[int, str]()
        for row, cell in enumerate(cells):
            if type(cell) in (int, float):
                values[row] = np.inf if abs(cell) > LARGEST else cell
                if is_long_integer(cell):
                    long_integers[row] = str(cell)
            elif cell is not None and (text := str(cell).strip()):
                codes[row] = labels.setdefault(text, len(labels))
        verbatim = Verbatim.of(long_integers) if long_integers else None
        return cls(name, values, list(labels), codes, verbatim=verbatim)

    def between(self, before: Sequence[str], after: Sequence[str], skip: int = 0) -> "ColumnCells":
        """These cells without their first `skip` rows, and with rows of text before and after."""
        if not (before or after or skip):
            return self
        extra = ColumnCells.of(self.name, [*before, *after])

        def spliced(own: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([added[: len(before)], own[skip:], added[len(before) :]])

        extra_codes = np.where(extra.codes < 0, -1, extra.codes + len(self.labels))
        return replace(
            self,
            values=spliced(self.values, extra.values),
            labels=self.labels + extra.labels,
            codes=spliced(self.codes, extra_codes),
            dates=None if self.dates is None else spliced(self.dates, extra.packed_dates),
            verbatim=None if self.verbatim is None else self.verbatim.shifted(len(before) - skip),
        )

    @cached_property
    def packed_dates(self) -> Floats:
        """Each row's packed date, from its text or else from its number. NaN if it has none."""
        if self.dates is not None:
            return self.dates
        label_numbers = np.array(
            [notation.number(one, ".") if one.isdigit() else np.nan for one in self.labels]
        )
        # No label is a date in both ways, and fmin takes whichever is not NaN.
        of_labels = np.fmin([*map(dates.packed, self.labels)], dates.from_numbers(label_numbers))
        of_text = by_code(of_labels.tolist(), self.codes, np.nan)
        return np.where(np.isnan(of_text), dates.from_numbers(self.values), of_text)

    def date_part(self, entry: Encoding) -> tuple[NDArray[Any], Flags]:
        """The part of each date that the entry asks for, and which rows have no date.

        A trend is a number. A month or a weekday is a position in the entry's categories, or −1.
        If these dates prove an order of day and month, that overrules the entry's.
        """
        packed = self.packed_dates
        reading = entry.day_first, entry.seasons
        if reading not in self._date_parts:
            if entry.seasons:
                packed = dates.as_seasons(packed)
            proved = dates.proves_day_first(packed)
            day_first = entry.day_first if proved is None else proved
            self._date_parts[reading] = dates.parts(packed, day_first)
        part = getattr(self._date_parts[reading], str(entry.part))
        if entry.categories is None:
            return part, np.isnan(part)
        known = {label: at for at, label in enumerate(entry.categories)}
        positions = [known.get(label, -1) for label in PART_LABELS[str(entry.part)]]
        part_codes = np.nan_to_num(part, nan=-1).astype(np.intp)
        return by_code(positions, part_codes, -1), np.isnan(packed)

    def word_codes(self, words: list[str]) -> Indices:
        """Each row's position among some words, or −1.

        An exact match is preferred. Failing that, case and spacing are ignored.
        """
        known = {folded(word): at for at, word in enumerate(words)}
        known |= {word: at for at, word in enumerate(words)}
        positions = [known.get(label, known.get(folded(label), -1)) for label in self.labels]
        return by_code(positions, self.codes, -1)

    def as_numbers(self, values: Floats, entry: Encoding) -> Floats:
        """`values` with a number for the entry's words, and NaN for what it takes as missing."""
        if entry.words:
            values = np.where(self.word_codes(entry.words) >= 0, entry.beside_words, values)
        return np.where(np.abs(values) > LARGEST, np.nan, values) if entry.lenient else values

    def stray_counts(self) -> Counter[str]:
        """How often each word occurs, in a column of numbers."""
        is_word = self.strays(self.values, numerals_only=False) & np.isnan(self.values)
        counts = np.bincount(self.codes[is_word])
        return Counter({self.labels[code]: int(counts[code]) for code in np.flatnonzero(counts)})

    def long_integers(self) -> dict[int, int]:
        """By row, the integers that `values` holds only approximately."""
        return {} if self.verbatim is None else self.verbatim.long_integers(self.values)

    def as_text(self) -> tuple[list[str], Indices]:
        """Labels and codes for every cell, with numbers written out and "" for an empty one."""
        labels = list(self.labels)
        codes = self.codes.astype(np.intp)
        integer_codes = dict[int, int]()
        for row, integer in self.long_integers().items():
            if codes[row] < 0:
                codes[row] = integer_codes.setdefault(integer, len(labels) + len(integer_codes))
        labels += map(str, integer_codes)

        bare = np.flatnonzero((codes < 0) & ~np.isnan(self.values))
        numbers, inverse = np.unique(self.values[bare], return_inverse=True)
        codes[bare] = len(labels) + inverse
        labels += map(notation.written, numbers)

        codes[codes < 0] = len(labels)
        return [*labels, ""], codes

    def as_written(self, rows: slice) -> list[str]:
        """The cells of a run of rows, with every digit of an identifier and all of a text."""
        piece = ColumnCells(self.name, self.values[rows], self.labels, self.codes[rows])
        labels, codes = piece.as_text()
        cells = [labels[code] for code in codes.tolist()]
        if self.verbatim is not None:
            for row, text in self.verbatim.by_row(rows.start, rows.stop).items():
                cells[row - rows.start] = text
        return cells

    def strays(self, values: Floats, numerals_only: bool) -> Flags:
        """Which cells are neither missing nor a usable number among `values`.

        With `numerals_only`, a word that has no digit in it, such as "unknown", counts as missing.
        """
        label_is_stray = [
            not notation.is_missing(label) and (not numerals_only or notation.has_digit(label))
            for label in self.labels
        ]
        is_word = np.isnan(values) & by_code(label_is_stray, self.codes, False)
        return np.asarray(is_word | (np.abs(values) > LARGEST))

    def refuse(self, rows: Flags, remedy: str) -> InvalidInput:
        """The error for the marked rows, which quotes the first of them."""
        row = int(rows.argmax())
        code = self.codes[row]
        text = self.labels[code] if code >= 0 else notation.written(self.values[row])
        if notation.is_missing(text):
            fault = "is empty or NA"
        else:
            fault = f"holds {text[:60]!r}, which is not a usable number"
        return InvalidInput(
            "data",
            f"row {row + 1}, column {self.name!r} {fault} (data rows count from 1; the column has "
            f"{int(rows.sum())} such). {remedy}",
        )
