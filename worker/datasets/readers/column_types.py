"""Decide what a column holds, as a person would: from its cells, and then from its name."""

import re
from collections.abc import Sequence

import numpy as np

from solvers.types import Floats
from worker.datasets import dates, notation
from worker.datasets.readers.column import MOST_LABELS, Column
from worker.datasets.stored import ColumnType

_FEW = 12
"""Different numbers, up to which they may be labels beside some words."""
_SEAT = re.compile(r"\d+[A-Za-z]\d*")
_CODE = re.compile(r"(?=.*\d)(?=.*[^\W\d])[\w ./#-]+|\d+([/-]\d+)*[/-]\d{3,}")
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
"""Long numbers under such a name are those of documents."""
_UNNAMED = re.compile(r"unnamed:? ?\d+(\.\d+)?|level_0")
_ROW_LABEL = re.compile(
    r"#|\.\.\.1|_?(row|line|obs|observation|record|rec|case|seq|entry)[ _.]?"
    r"(id|no|nr|num|number|names?|labels?|index)\.?|_?(index|idx|obs|rownames?)_?"
)
"""Such a column names the rows if its numbers all differ."""
_COUNTER = re.compile(
    r"(id|no|nr|num|number|names?|s[lr]?\.? ?no|n[°º])\.?|row|order|serial|line|case|record|entry"
    r"|seq|index|obs|observation|subject|participant|patient|respondent|sample"
)
"""And such a one, if they also rise."""
_FIRST = re.compile(r"s/n|item|column ?1|v1|field1")
"""And such a first one, if it counts them."""


def type_of(column: Column, values: Floats, numbers: int) -> ColumnType:
    """`values` is the whole column, which is only read where its name or its text asks."""
    if not column.texts and not numbers:
        return "empty"
    if column.declared == "number" or (column.declared and column.labels is not None):
        return column.declared
    if not column.texts:
        return _of_numbers(column, values)
    samples, filled = [text for _, text in column.stray], column.texts + numbers
    if numbers < column.texts and 2 * sum(map(dates.is_date, samples)) > len(samples):
        return "date"
    words = column.word_counts(values)
    shown = list(words) or samples
    amounts = 2 * sum(map(notation.is_amount, shown)) > len(shown)
    if not numbers:
        return "mixed" if amounts else _labels_or_text(column, len(words), filled, len(values))
    found = np.unique(values[np.isfinite(values)])
    count, whole = len(found) + len(words), not (found % 1).any() and not column.unit
    if (
        whole
        and all(map(_SEAT.fullmatch, shown))
        and (not amounts or len(shown) > 2 or numbers < column.texts)
    ):
        return _labels_or_text(column, count, filled, len(values))
    if whole and not amounts and _are_codes(column.name, shown, found):
        return (
            "category" if words and count <= max(min(_FEW, filled // 2), filled // 10) else "text"
        )
    levels = [
        word
        for word, times in words.items()
        if notation.is_frequent(times, filled) and not notation.means_unknown(word)
    ]
    if (
        len(found) <= _FEW
        and not amounts
        and (numbers < column.texts or (levels and 2 * count <= filled))
    ):
        measured = len(found) > 3 and 2 * len(found) > numbers and len(words) <= 2
        if not measured and (levels or len(words) > 1):
            return _labels_or_text(column, count, filled, len(values))
    if numbers >= column.texts or (0 < len(words) <= 3 and not amounts):
        return _of_numbers(column, values)
    kind = _labels_or_text(column, count, filled, len(values))
    return "mixed" if amounts or (kind == "category" and 2 * len(found) > len(words)) else kind


def _are_codes(name: str, words: list[str], numbers: Floats) -> bool:
    """As tickets and invoices are: long whole numbers, some with letters or strokes."""
    codes = sum(bool(_CODE.fullmatch(word)) for word in words)
    named = _IDENTIFIER.search(name) or _SERIAL.search(name) or _DOCUMENT.fullmatch(name)
    long = numbers.size and np.median(numbers) >= 1000
    return bool(2 * codes > len(words) and (named or (long and codes > 1)))


def _labels_or_text(column: Column, count: int, filled: int, rows: int) -> ColumnType:
    """It has `count` different cells."""
    if column.labels is None or column.has_prose:
        return "text"
    words = column.words
    all_different = count > 0.9 * filled and (filled >= 10 or 2 * filled < rows)
    spaces = sum(word.count(" ") for word in words)
    is_prose = spaces > 4 * len(words) and 2 * len(words) > filled**0.5
    return "text" if all_different or is_prose else "category"


def _of_numbers(column: Column, values: Floats) -> ColumnType:
    """Whole numbers can be codes, identifiers or dates, as their name or their zeros show."""
    name, serial = column.name, bool(_SERIAL.search(column.name))
    serial = serial or bool(_DOCUMENT.fullmatch(name) and np.nanmedian(values) >= 1000)
    padded = column.is_padded and not column.unit
    padded = padded and (column.labels is None or _are_padded(column.words))
    named = bool(_IDENTIFIER.search(name))
    if not (padded or named or serial or _DAY.search(name)):
        return "number"
    distinct = np.unique(filled := values[np.isfinite(values)])
    if (distinct % 1).any() or not distinct.size:
        return "number"
    if _DAY.search(name) and (dates.are_packed(distinct) or dates.are_serial_days(distinct)):
        return "date"
    if len(distinct) > 0.9 * len(filled) and len(filled) >= 8:
        return "row_number" if padded or named or serial else "number"
    of_one_length = distinct[0] >= 1000 and len(f"{distinct[0]:.0f}") == len(f"{distinct[-1]:.0f}")
    if padded or named or (serial and of_one_length):
        few = len(distinct) <= min(len(filled) // 2, MOST_LABELS)
        return "category" if few else "row_number"
    return "number"


def _are_padded(words: list[str]) -> bool:
    digits = all(word.isdigit() for word in words) and len(set(map(len, words))) == 1
    return digits and any(word.startswith("0") and len(word) > 2 for word in words)


def numbers_rows(names: Sequence[str] | None, position: int, values: Floats, width: int) -> bool:
    """Whether a column only numbers or names the rows. `names` are those of the header."""
    if not names:
        plain = not position and len(values) >= 10 and width > 2 and values[0] in (0, 1)
        return bool(plain and (np.diff(values[:100]) == 1).all() and (np.diff(values) == 1).all())
    name = names[position].lower()
    if name.startswith("__index_level_") or (
        not position and (not name or _UNNAMED.fullmatch(name))
    ):
        return True
    # As pandas writes the further levels of an index.
    is_level = position < 4 and (
        name == f"level_{position}" or not name or _UNNAMED.fullmatch(name)
    )
    label = bool(_ROW_LABEL.fullmatch(name)) and (not position or name not in ("index", "obs"))
    first = not position and (names[0] == "X" or _FIRST.fullmatch(name))
    if not (is_level or label or first or _COUNTER.fullmatch(name)) or (values % 1 != 0).any():
        return False
    if is_level:
        return any(names[position:]) and (not any(names[:position]) or values.min() in (0, 1))
    if first:
        return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
    steps = np.diff(np.sort(values) if label else values)
    return bool((steps == 1).all() or ((steps > 0).all() and len(values) >= 8))
