"""Decide what a column holds, as a person would: from its cells, and then from its name."""

import re
from dataclasses import dataclass

import numpy as np

from solvers.types import Floats
from worker.datasets import dates, notation
from worker.datasets.stored import ColumnType
from worker.datasets.tables.column import MOST_LABELS, Column
from worker.datasets.tables.verbatim_cells import distinct_numbers
from worker.datasets.verbatim import Verbatim, are_long

# These thresholds are judgements about ordinary tables. Each weighs the harm of fitting codes as
# quantities against that of leaving out a real feature, or of encoding it as categories.
_FEW = 12
"""Up to this many different numbers may be labels, in a column that also has words."""
_FEW_WORDS = 3
"""Up to this many different words may stand for special cases in a column of numbers."""
_ALL_DIFFERENT = 0.9
"""A column identifies its rows if the count of its different cells is over this share of them."""
_LEAST_IDENTIFYING_TEXTS = 10
_LEAST_IDENTIFYING_NUMBERS = 8
"""Fewer texts or numbers than these may all differ by chance."""
_CELLS_PER_CODE = 10
"""Codes that each occur this often, on average, are categories however many there are."""
_LONG_NUMBER = 1000
"""A whole number of four digits or more may be a code."""
_SPACES_IN_PROSE = 4
"""Texts with more spaces than this, on average, may be sentences."""

_SEAT = re.compile(r"\d+[A-Za-z]\d*")
"""A number with a letter, such as 12A."""
_CODE = re.compile(r"(?=.*\d)(?=.*[^\W\d])[\w ./#-]+|\d+([/-]\d+)*[/-]\d{3,}")
"""A cell that mixes digits with letters, as C536379 does, or with strokes, as 12/3456 does."""

# The following patterns are for a column's name.
_DAY = re.compile(
    r"(?i:(^|[\W_])(date|fecha)($|[\W_])|datum$|^day$|(birth|start|end|due)da(te|y)$)|[a-z]Date|^[Dd]ate[A-Z]"
)
_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(u?u?id|guid|pid|key))$|[a-z]I[Dd]$|^(?i:id)[\W_]"
    r"|(?i:(respondent|customer|user|client|patient|person|passenger|subject|student|order)id)$"
)
_SERIAL = re.compile(
    r"(?i:(^|[\W_])(no\.?|nr\.?|number|num|code|#|ref|reference|sku))$|[a-z](No|Nr|Number|Code)$"
)
_DOCUMENT = re.compile(r"ticket|invoice|receipt|serial|order|booking", re.IGNORECASE)
"""Long numbers under such a name are the serial numbers of documents."""


def type_of(column: Column, values: Floats, numbers: int, verbatim: Verbatim | None) -> ColumnType:
    """The type of a column that has been read, and of whose cells `numbers` are numbers.

    `values` is the whole column, on the disk. It is only read if the name or the text calls for it.
    """
    if not column.texts and not numbers:
        return "empty"
    if column.declared == "number" or (column.declared and column.labels is not None):
        return column.declared
    if not column.texts:
        return _of_numbers(column, values, verbatim)
    if numbers < column.texts and column.words_are_dates():
        return "date"

    words = column.word_counts(values)
    examples = list(words) or [text for _, text in column.stray]
    words_are_amounts = 2 * sum(map(notation.is_amount, examples)) > len(examples)
    if not numbers:
        if words_are_amounts:
            return "mixed"
        return _labels_or_text(column, len(words), column.texts, len(values))
    distinct = distinct_numbers(values, verbatim)
    both = _NumbersAndWords(column, numbers, distinct, words, examples, words_are_amounts)
    return _of_both(both, values, verbatim)


@dataclass(frozen=True)
class _NumbersAndWords:
    """A column that has both numbers and words, with a test for each thing that it may be."""

    column: Column
    numbers: int
    """How many cells are numbers."""
    distinct: Floats
    """The different numbers."""
    words: dict[str, int]
    """How often each word occurs. It is empty if there are too many different words."""
    examples: list[str]
    """All the different words, or the first few if there are too many."""
    words_are_amounts: bool
    """Whether most words are numbers too, in another unit or notation."""

    @property
    def filled(self) -> int:
        return self.numbers + self.column.texts

    @property
    def different(self) -> int:
        return len(self.distinct) + len(self.words)

    @property
    def mostly_words(self) -> bool:
        return self.numbers < self.column.texts

    @property
    def may_be_codes(self) -> bool:
        """A few odd cells among whole numbers are strays, unless the name is that of a code."""
        has_many_words = self.column.texts > notation.STRAY_SHARE * self.filled
        are_whole = not (self.distinct % 1).any() and not self.column.unit
        return are_whole and (has_many_words or self._has_name_of_code)

    @property
    def _has_name_of_code(self) -> bool:
        name = self.column.name
        return bool(_IDENTIFIER.search(name) or _SERIAL.search(name) or _DOCUMENT.fullmatch(name))

    def are_seats(self) -> bool:
        """Whether the cells are numbers of seats or houses, such as 12, 12A and 14C."""
        if not self.may_be_codes or not all(map(_SEAT.fullmatch, self.examples)):
            return False
        # One or two words such as 5K or 3m, among many numbers, are amounts.
        return not self.words_are_amounts or len(self.examples) > 2 or self.mostly_words

    def are_codes(self) -> bool:
        """Whether the cells are codes, such as the invoices 536365 and C536379.

        Most words must look like codes, and either the name or the numbers' length must agree.
        """
        if not self.may_be_codes or self.words_are_amounts:
            return False
        codes = sum(bool(_CODE.fullmatch(word)) for word in self.examples)
        if 2 * codes <= len(self.examples):
            return False
        if self._has_name_of_code:
            return True
        return bool(codes > 1 and self.distinct.size and np.median(self.distinct) >= _LONG_NUMBER)

    def are_levels(self) -> bool:
        """Whether the cells are a few repeated labels, such as 1, 2, 3 and Crew."""
        if len(self.distinct) > _FEW or self.words_are_amounts or self._are_measurements():
            return False
        has_frequent_word = any(
            notation.is_frequent(count, self.filled) and not notation.means_unknown(word)
            for word, count in self.words.items()
        )
        if self.mostly_words:
            return has_frequent_word or len(self.words) > 1
        return has_frequent_word and 2 * self.different <= self.filled

    def _are_measurements(self) -> bool:
        """Whether four or more numbers seldom repeat, beside one or two words. An example is 3.2,
        4.7, 1.9 and 8.8, in a column that mostly says `none`."""
        seldom_repeat = len(self.distinct) > max(3, self.numbers / 2)
        return seldom_repeat and len(self.words) <= 2

    def are_numbers(self) -> bool:
        """Whether they are mostly numbers, or have only a few words, as ages and `retired` do."""
        if not self.mostly_words:
            return True
        return 0 < len(self.words) <= _FEW_WORDS and not self.words_are_amounts


def _of_both(cells: _NumbersAndWords, values: Floats, verbatim: Verbatim | None) -> ColumnType:
    """The type of a column that has both numbers and words. The first rule that holds decides."""
    as_labels = _labels_or_text(cells.column, cells.different, cells.filled, len(values))
    if cells.are_seats():
        return as_labels
    if cells.are_codes():
        few_that_repeat = cells.different <= min(_FEW, cells.filled // 2)
        repeat_often = cells.different <= cells.filled // _CELLS_PER_CODE
        return "category" if cells.words and (few_that_repeat or repeat_often) else "text"
    if cells.are_levels():
        return as_labels
    if cells.are_numbers():
        return _of_numbers(cells.column, values, verbatim)
    many_numbers = 2 * len(cells.distinct) > len(cells.words)
    if cells.words_are_amounts or (as_labels == "category" and many_numbers):
        return "mixed"
    return as_labels


def _labels_or_text(column: Column, different: int, filled: int, rows: int) -> ColumnType:
    """Tells categories from free text, by how many of the `filled` cells are `different`."""
    if column.labels is None or column.has_prose:
        return "text"
    is_mostly_empty = 2 * filled < rows
    all_differ = different > _ALL_DIFFERENT * filled
    if all_differ and (filled >= _LEAST_IDENTIFYING_TEXTS or is_mostly_empty):
        return "text"
    # A survey's answers may be sentences too, but there are only a few different ones. The bound on
    # their count, half the square root of the count of cells, is a judgement.
    words = column.words
    are_sentences = sum(word.count(" ") for word in words) > _SPACES_IN_PROSE * len(words)
    are_varied = 2 * len(words) > filled**0.5
    return "text" if are_sentences and are_varied else "category"


def _of_numbers(column: Column, values: Floats, verbatim: Verbatim | None) -> ColumnType:
    """Whole numbers can be codes, identifiers or dates, as their name or their zeros show."""
    name = column.name
    are_codes = (
        _has_leading_zeros(column)
        or bool(_IDENTIFIER.search(name))
        or _merge_as_doubles(values, verbatim)
    )
    may_be_serial = bool(_SERIAL.search(name)) or bool(
        _DOCUMENT.fullmatch(name) and np.nanmedian(values) >= _LONG_NUMBER
    )
    may_be_dates = bool(_DAY.search(name))
    if not (are_codes or may_be_serial or may_be_dates):
        return "number"

    distinct = distinct_numbers(values, verbatim)
    if (distinct % 1).any() or not distinct.size:
        return "number"
    if may_be_dates and (dates.are_packed(distinct) or dates.are_serial_days(distinct)):
        return "date"
    filled = int(np.isfinite(values).sum())
    if len(distinct) > _ALL_DIFFERENT * filled and filled >= _LEAST_IDENTIFYING_NUMBERS:
        return "row_number" if are_codes or may_be_serial else "number"
    # A name such as `number` may also be that of a count, but counts vary in length.
    smallest, largest = distinct[0], distinct[-1]
    of_one_length = smallest >= _LONG_NUMBER and len(f"{smallest:.0f}") == len(f"{largest:.0f}")
    if are_codes or (may_be_serial and of_one_length):
        repeat = len(distinct) <= min(filled // 2, MOST_LABELS)
        return "category" if repeat else "row_number"
    return "number"


def _merge_as_doubles(values: Floats, verbatim: Verbatim | None) -> bool:
    """Whether many of the numbers differ only in digits that a double drops.

    They are then identifiers, whatever their name. Times in nanoseconds may merge too, but only a
    few of them do, so their doubles still count as all different.
    """
    if verbatim is None or not are_long(values).any():
        return False
    distinct = distinct_numbers(values, verbatim)
    return len(np.unique(distinct)) <= _ALL_DIFFERENT * len(distinct)


def _has_leading_zeros(column: Column) -> bool:
    """Whether its numbers are padded to one length, of three digits or more, as 007 and 120 are."""
    if not column.is_padded or column.unit:
        return False
    if column.labels is None:  # There are too many to check.
        return True
    words = column.words
    of_one_length = all(word.isdigit() for word in words) and len(set(map(len, words))) == 1
    return of_one_length and any(word.startswith("0") and len(word) > 2 for word in words)
