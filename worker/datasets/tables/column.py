"""Read one column of a table, batch by batch, and gather the evidence for its type."""

from collections import Counter
from typing import Any, Literal
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from solvers.types import Floats, Indices
from worker.datasets import dates, notation
from worker.datasets.tables.cells import (
    Cells,
    DecimalMark,
    always_missing,
    bare_numbers,
    flags,
    matches,
    plain_numbers,
    trimmed,
)
from worker.datasets.tables.verbatim_cells import VerbatimWriter, respelled
from worker.datasets.verbatim import are_long

# These sizes are judgements. Larger ones would cost memory and time for each column of each table.
MOST_LABELS = 10_000
"""A column with more different texts is not treated as having categories."""
_LONGEST_LABEL = 200
_SAMPLE = 2000
"""This many cells decide whether a column holds numbers."""
_MOST_STRAYS = 20
_LONGEST_STRAY = 60

_CODE_LIKE = r"^(0\d\d+|\d+[eE]\d+)$"
"""Numbers that may be codes, such as 007 or 12E4."""
_TRAILING_ZERO = r"\.\d*0$"
_TIME_OF_DAY = r"(\d)(T|,? +)\d\d?:.*$"
_PLAIN_SPACES = str.maketrans("\u00a0\u2007\u2009\u202f", "    ")
"""Spaces that do not break, or are thin. A reader cannot tell them from the usual one."""

Declared = Literal["category", "number"] | None
"""The type that the uploader or the file itself gives a column, if any."""


class Column:
    """One column of a table that is being read.

    A cell's text is kept unless the cell is a number that has only one reading. Rows to predict can
    then be read by a model's schema, whatever was guessed here. The text is kept as a label where
    it fits one, and otherwise verbatim.
    """

    def __init__(
        self, name: str, declared: Declared, literal: bool, verbatim: VerbatimWriter
    ) -> None:
        self.name = name
        self.declared = declared
        self.literal = literal
        """Whether every cell is a label, even a number or a word such as NA."""
        self.verbatim = verbatim

        # `settle` decides these from the first cells.
        self.numeric: bool | None = False if literal else None
        """Whether it is mostly numbers. It is None while every cell has been missing."""
        self.unit = ""
        self.is_padded = False
        """Whether it has numbers that look like codes, such as 007."""
        self.keeps_text = literal
        """Whether its numbers become labels too, as their spelling may matter."""

        # `read` gathers these from all the cells.
        self.texts = 0
        """How many cells are neither numbers nor missing values."""
        self.stray: list[tuple[int, str]] = []
        """The first few of those cells, with their rows."""
        self.missing_words = 0
        """How many cells are missing values that are spelled out, as NA is, and not left empty."""
        self.labels: dict[str, int] | None = {}
        """The code of each label. It is None once there have been too many."""
        self.has_prose = False
        """Whether some cell was too long for a label."""
        self.markers: list[str] = []
        """The labels that are missing values here, though they would not be in every column."""
        self._has_markers = False
        self._codes: list[tuple[int, NDArray[np.int32]]] = []
        """The first row of each batch that has labels, and the codes of its cells."""
        self._dates: list[tuple[int, Floats]] | None = None
        """Each batch's first row and packed dates, if too many dates differ to be labels."""

    # Deciding whether it holds numbers.

    def settle(self, cells: Cells) -> None:
        """Decides whether it holds numbers, and in what unit, from its first filled cells."""
        if self.numeric is not None:
            return
        if cells.text is None:
            self.numeric = True
            return
        sample = cells.text[:_SAMPLE]
        plain = plain_numbers(sample)
        if plain is not None:
            self.numeric = True
            self.is_padded = bool(matches(sample, _CODE_LIKE).any())
            self.keeps_text = self.is_padded or _spells_a_number_twice(sample, plain)
            return

        text = trimmed(cells.text)
        filled = Counter(text.filter(~always_missing(text))[:_SAMPLE].to_pylist())
        counts = {cell: count for cell, count in filled.items() if not notation.is_marker(cell)}
        typed = 0 if cells.typed is None else int((~np.isnan(cells.typed[:_SAMPLE])).sum())
        if not counts:
            if typed:
                self.numeric = True
            return
        unit, numbers = self._unit_and_number_count(counts, typed)
        are_half_numbers = 2 * numbers >= typed + sum(counts.values())
        self.numeric = are_half_numbers or self.declared == "number"
        if self.numeric:
            self.unit = unit
        self.is_padded = bool(matches(text[:_SAMPLE], _CODE_LIKE).any())
        self.keeps_text = not self.numeric or bool(self.unit) or self.is_padded

    def _unit_and_number_count(self, counts: dict[str, int], typed: int) -> tuple[str, int]:
        """The unit of a sample, or "", and how many cells are numbers, bare or in that unit.

        The sample has so many of each text, and so many `typed` numbers.
        """
        amounts = {
            text: found
            for text in counts
            # `5 May` has no unit.
            if (found := notation.quantity(text)) and not (found.unit and dates.is_date(text))
        }
        shared = notation.unit_of_multiples(amounts, has_bare=typed > 0)
        cells_by_unit = Counter[str]()
        texts_by_unit = Counter[str]()
        for text, found in amounts.items():
            unit = shared if shared and found.unit else found.unit
            cells_by_unit[unit] += counts[text]
            texts_by_unit[unit] += 1
        bare = typed + cells_by_unit.pop("", 0)
        has_several_units = len(cells_by_unit) > 1
        if not cells_by_unit or (has_several_units and self.declared != "number"):
            return "", bare

        ((unit, with_unit),) = cells_by_unit.most_common(1)
        other_texts = len(counts) - texts_by_unit[unit] - texts_by_unit[""]
        if notation.is_common_unit(unit):
            is_unit = texts_by_unit[unit] > other_texts
        else:
            # Any word may follow a number in a label, so an unknown unit needs more evidence. How
            # much more is a judgement.
            is_unit = texts_by_unit[unit] > 2 * other_texts + 1 and with_unit > bare
        return (unit, bare + with_unit) if is_unit else ("", bare)

    def digits(self, cells: Cells) -> Any:
        """The cells without units or brackets, from which to learn the decimal mark.

        It is None unless the column holds numbers that are written as text.
        """
        if cells.text is None or not self.numeric:
            return None
        if not self.unit and not matches(cells.text[:_SAMPLE], r"\(|-$").any():
            return cells.text
        found = map(notation.quantity, trimmed(cells.text[:_SAMPLE]).to_pylist())
        return pa.array([one.digits if one else "" for one in found], pa.string())

    # Reading a batch.

    def read(
        self, cells: Cells, first_row: int, decimal: DecimalMark, record: bool, spell: bool
    ) -> Floats:
        """The batch's numbers, with NaN for every other cell.

        With `record`, the batch is also counted and its text is kept. With `spell`, that includes
        the text of a number such as 3.10, which as a label is not the same as 3.1.
        """
        if record and cells.verbatim is not None:
            rows = np.flatnonzero(flags(cells.verbatim.is_valid()))
            self.verbatim.add(cells.verbatim.take(rows), first_row + rows)
        if cells.text is None:
            assert cells.typed is not None
            return cells.typed

        mark_is_guessed = decimal.mark is not None and not decimal.shown
        keep_all = self.keeps_text or mark_is_guessed
        if not keep_all and decimal.mark != ",":
            plain = plain_numbers(cells.text)
            if plain is not None:
                if record:
                    labelled = _trailing_zeros(cells.text, spell)
                    self._keep(cells.text, plain, labelled, first_row, spell)
                return plain

        text = trimmed(cells.text)
        empty = flags(pc.equal(text, ""))
        missing = empty if self.literal else always_missing(text)
        values = self._parsed(text, missing, decimal.mark or ".")
        if record:
            self.missing_words += int((missing & ~empty).sum())
            self._count_texts(text, np.flatnonzero(np.isnan(values) & ~missing), first_row)
            labelled = keep_all | np.isnan(values) | _trailing_zeros(text, spell)
            self._keep(text, values, labelled & ~empty, first_row, spell)
            if self._dates is not None:
                self._dates.append((first_row, _packed_dates(text)))
        if cells.typed is None:
            return values
        return np.where(np.isnan(cells.typed), values, cells.typed)

    @property
    def _has_only_text(self) -> bool:
        """Whether it is known to hold labels or dates, so that no number or marker is sought."""
        return self.literal or self._dates is not None

    def _parsed(self, text: Any, missing: NDArray[np.bool_], mark: str) -> Floats:
        """Parses the bare numbers all at once, and then each different one of the other cells."""
        values = np.full(len(text), np.nan) if self._has_only_text else bare_numbers(text, mark)
        others = np.flatnonzero(np.isnan(values) & ~missing)
        if others.size and self.numeric:
            encoded = pc.dictionary_encode(text.take(others))
            distinct = encoded.dictionary.to_pylist()
            parsed = [notation.number(cell, mark, self.unit) for cell in distinct]
            values[others] = np.array(parsed)[encoded.indices.to_numpy()]
        return values

    def _count_texts(self, text: Any, rows: Indices, first_row: int) -> None:
        """Counts the cells in these rows as texts. Markers count as missing, until `conclude`."""
        if not self._has_only_text:
            is_marker = matches(text.take(rows), notation.MARKERS)
            self._has_markers |= bool(is_marker.any())
            self.missing_words += int(is_marker.sum())
            rows = rows[~is_marker]
        self.texts += len(rows)
        for row in rows[: _MOST_STRAYS - len(self.stray)].tolist():
            self.stray.append((first_row + row, text[row].as_py()[:_LONGEST_STRAY]))

    def _keep(
        self, text: Any, values: Floats, labelled: NDArray[np.bool_], first_row: int, spell: bool
    ) -> None:
        """Makes labels of the `labelled` cells. A cell is stored verbatim if neither its number nor
        its label gives its text back."""
        verbatim = respelled(text, values, fractions=spell)
        rows = np.flatnonzero(labelled)
        if rows.size:
            # Long integers are stored even beside a label, as their exact values are read there.
            verbatim[rows] &= are_long(values[rows])
            verbatim[rows] |= ~self._label(text, rows, first_row)
        rows = np.flatnonzero(verbatim)
        if rows.size:
            self.verbatim.add(text.take(rows), first_row + rows)

    def _label(self, text: Any, rows: Indices, first_row: int) -> NDArray[np.bool_]:
        """Gives these rows labels. Returns which of them have one that is exactly their text."""
        exact = np.zeros(len(rows), dtype=bool)
        known = self.labels
        if known is None:
            return exact
        encoded = pc.dictionary_encode(text.take(rows))
        if len(encoded.dictionary) <= MOST_LABELS:
            written = encoded.dictionary.to_pylist()
            indices = encoded.indices.to_numpy()
            labels = [normalize("NFC", label).translate(_PLAIN_SPACES) for label in written]
            self.has_prose |= max(map(len, labels)) > _LONGEST_LABEL
            labels = [label[:_LONGEST_LABEL] for label in labels]
            numbered = [known.setdefault(label, len(known)) for label in labels]
            codes = np.full(len(text), -1, dtype=np.int32)
            codes[rows] = np.array(numbered)[indices]
            self._codes.append((first_row, codes))
            exact = np.array(list(map(str.__eq__, labels, written)))[indices]
        if max(len(known), len(encoded.dictionary)) > MOST_LABELS:
            self._give_up_labels(list(known), first_row)
            exact[:] = False
        return exact

    def _give_up_labels(self, labels: list[str], first_row: int) -> None:
        """Stops keeping labels. The batches before `first_row` keep their text verbatim instead."""
        if not self.numeric and self.words_are_dates():
            date_of_code = np.array([*map(dates.packed, labels), np.nan])  # Code −1 takes the NaN.
            self._dates = [(start, date_of_code[codes]) for start, codes in self._codes]
        text = pa.array(labels, pa.large_string())
        for start, codes in self._codes:
            if start < first_row:
                rows = np.flatnonzero(codes >= 0)
                self.verbatim.add(text.take(codes[rows]), start + rows)
        self.labels = None
        self._codes = []

    # What all the batches show.

    def conclude(self, numbers: int) -> None:
        """Decides which markers are missing values, now that `numbers` cells were numbers.

        All markers were counted as missing. Those that turn out to be labels are recounted.
        """
        if not self._has_markers or self.literal:
            return
        labels = list(self.labels or ())
        if numbers >= self.texts and (numbers or self.numeric):
            self.markers = list(filter(notation.is_marker, labels))
        else:
            self.markers = notation.markers_among(labels)
        for code, label in enumerate(labels):
            if notation.is_marker(label) and not self._is_missing(label):
                rows = np.concatenate(
                    [start + np.flatnonzero(codes == code) for start, codes in self._codes]
                )
                self.texts += len(rows)
                self.missing_words -= len(rows)
                self.stray = sorted([*self.stray, (int(rows[0]), label)])

    def _is_missing(self, label: str) -> bool:
        return notation.is_always_missing(label) or label in self.markers

    def codes(self, rows: int) -> NDArray[np.int32]:
        """Each row's position in `labels`, or −1."""
        codes = np.full(rows, -1, dtype=np.int32)
        for start, part in self._codes:
            codes[start : start + len(part)] = part
        return codes

    @property
    def words(self) -> list[str]:
        """The labels that are not missing values."""
        return [label for label in self.labels or () if self.literal or not self._is_missing(label)]

    def words_are_dates(self) -> bool:
        """Whether most of its first few texts are dates."""
        return 2 * sum(dates.is_date(text) for _, text in self.stray) > len(self.stray)

    def word_counts(self, values: Floats) -> dict[str, int]:
        """How often each word that is no number occurs. It is empty if labels were given up."""
        if self.labels is None:
            return {}
        codes = self.codes(len(values))
        words = set(self.words)
        counts = np.bincount(codes[np.isnan(values) & (codes >= 0)], minlength=len(self.labels))
        pairs = zip(self.labels, counts.tolist(), strict=True)
        return {label: count for label, count in pairs if count and label in words}

    def dates(self, rows: int) -> Floats | None:
        """Each row's packed date, if there were too many different dates to keep as labels."""
        if self._dates is None:
            return None
        packed = np.full(rows, np.nan)
        for start, part in self._dates:
            packed[start : start + len(part)] = part
        return packed


def _trailing_zeros(text: Any, sought: bool) -> NDArray[np.bool_]:
    """Which cells end as 3.10 does. If they are not `sought`, none is marked."""
    return matches(text, _TRAILING_ZERO) if sought else np.zeros(len(text), dtype=bool)


def _packed_dates(text: Any) -> Floats:
    days = pc.dictionary_encode(pc.replace_substring_regex(text, _TIME_OF_DAY, r"\1"))
    each = np.array([*map(dates.packed, days.dictionary.to_pylist())], dtype=float)
    return np.asarray(each[days.indices.to_numpy()])


def _spells_a_number_twice(sample: Any, values: Floats) -> bool:
    """Whether a few fractions repeat, one in two spellings, as the versions 3.1 and 3.10 do."""
    fractions = np.flatnonzero(values % 1 > 0)
    different_values = len(np.unique(values[fractions]))
    if 2 * different_values >= len(fractions):
        return False
    return len(pc.unique(sample.take(fractions))) > different_values
