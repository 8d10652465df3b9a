"""Read one column of a table, batch by batch, and decide at the end what it holds."""

import re
from collections import Counter
from typing import Any, Literal
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from solvers.types import Floats
from worker.datasets import notation
from worker.datasets.readers.cells import (
    Cells,
    DecimalMark,
    bare_numbers,
    flags,
    gaps,
    matches,
    plain_numbers,
    trimmed,
)
from worker.datasets.stored import ColumnType

MOST_LABELS = 10_000
_LONGEST_LABEL = 200
_SAMPLE = 2000
_CODE_LIKE = r"^(0\d\d+|\d+[eE]\d+)$"
_SEAT = re.compile(r"\d+[A-Za-z]\d*")
_DAY = re.compile(r"date|datum|day|fecha", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(u?u?id|guid|pid|key))$|[a-z]I[Dd]$|^(?i:id)[\W_]")
_SERIAL = re.compile(r"(^|[\W_])(no\.?|nr\.?|number|num|code|#)$", re.IGNORECASE)

Declared = Literal["category", "number"] | None


class Column:
    """A cell's text is kept unless the cell is a number that has only one reading. Rows to predict
    can then be read by a model's schema, whatever was guessed here."""

    def __init__(self, name: str, declared: Declared, literal: bool = False) -> None:
        """In a `literal` column, words such as NA are labels, and nothing is a number."""
        self.name, self.declared, self.literal = name, declared, literal
        self.numeric: bool | None = False if literal else None
        """Whether to look for numbers with units, once some cells have shown it."""
        self.unit, self.keeps_text = "", literal
        self.texts = self.gap_words = 0
        self.stray: list[tuple[int, str]] = []
        self.labels: dict[str, int] | None = {}
        self._codes: list[tuple[int, NDArray[np.int32]]] = []
        self._prose = False

    def settle(self, cells: Cells) -> None:
        """Decide from the first cells that hold anything whether these are numbers, and of what."""
        if self.numeric is not None:
            return
        sample = None if cells.text is None else cells.text[:_SAMPLE]
        if sample is None or plain_numbers(sample) is not None:
            self.numeric = True
            self.keeps_text = sample is not None and bool(matches(sample, _CODE_LIKE).any())
            return
        text = trimmed(cells.text)
        counts = Counter(text.filter(~gaps(text))[:_SAMPLE].to_pylist())
        typed = 0 if cells.typed is None else int((~np.isnan(cells.typed[:_SAMPLE])).sum())
        if not counts:
            self.numeric = True if typed else None
            return
        units, spellings = Counter({"": typed}), Counter[str]()
        for label, count in counts.items():
            if found := notation.quantity(label):
                units[found.unit] += count
                spellings[found.unit] += 1
        total, bare = typed + counts.total(), units.pop("", 0)
        if len(units) == 1 or (units and self.declared == "number"):
            ((unit, count),) = units.most_common(1)
            others = len(counts) - spellings[unit] - spellings[""]
            common = notation.is_common_unit(unit)
            if spellings[unit] > (others if common else 2 * others + 1) and (
                common or count > bare
            ):
                self.unit, bare = unit, bare + count
        self.numeric = 2 * bare >= total or self.declared == "number"
        self.unit = self.unit if self.numeric else ""
        self.keeps_text = (
            not self.numeric or bool(self.unit) or bool(matches(text[:_SAMPLE], _CODE_LIKE).any())
        )

    def digits(self, cells: Cells) -> Any:
        """The text less its units, from which to learn the decimal mark; None if there is none."""
        if cells.text is None or not self.numeric:
            return None
        if not self.unit and not matches(cells.text[:_SAMPLE], r"\(|-$").any():
            return cells.text
        found = map(notation.quantity, trimmed(cells.text[:_SAMPLE]).to_pylist())
        return pa.array([one.digits if one else "" for one in found], pa.string())

    def read(
        self, cells: Cells, first_row: int, decimal: DecimalMark, record: bool = True
    ) -> Floats:
        """The numbers, with NaN for every other cell. The text is kept unless not to `record`."""
        if cells.text is None:
            assert cells.typed is not None
            return cells.typed
        keep_all = self.keeps_text or (decimal.mark is not None and not decimal.shown)
        if (
            not keep_all
            and decimal.mark != ","
            and (plain := plain_numbers(cells.text)) is not None
        ):
            return plain
        text, mark = trimmed(cells.text), decimal.mark or "."
        values = np.full(len(text), np.nan) if self.literal else bare_numbers(text, mark)
        empty = flags(pc.equal(text, ""))
        missing = empty if self.literal else gaps(text)
        rest = np.flatnonzero(np.isnan(values) & ~missing)
        if rest.size and self.numeric:
            distinct = pc.dictionary_encode(text.take(rest))
            parsed = [
                notation.number(one, mark, self.unit) for one in distinct.dictionary.to_pylist()
            ]
            values[rest] = np.array(parsed)[distinct.indices.to_numpy()]
            rest = rest[np.isnan(values[rest])]
        if record:
            self.texts += len(rest)
            self.gap_words += int((missing & ~empty).sum())
            shown = rest[: 20 - len(self.stray)]
            self.stray += [(first_row + int(row), text[int(row)].as_py()[:60]) for row in shown]
            self._keep(
                text, np.flatnonzero(~empty if keep_all else ~empty & np.isnan(values)), first_row
            )
        return (
            values if cells.typed is None else np.where(np.isnan(cells.typed), values, cells.typed)
        )

    def _keep(self, text: Any, rows: NDArray[Any], first_row: int) -> None:
        if self.labels is None or not rows.size:
            return
        encoded, known = pc.dictionary_encode(text.take(rows)), self.labels
        if len(encoded.dictionary) <= MOST_LABELS:
            labels = [normalize("NFC", label) for label in encoded.dictionary.to_pylist()]
            self._prose |= max(map(len, labels)) > _LONGEST_LABEL
            numbered = [known.setdefault(label[:_LONGEST_LABEL], len(known)) for label in labels]
            codes = np.full(len(text), -1, dtype=np.int32)
            codes[rows] = np.array(numbered)[encoded.indices.to_numpy()]
            self._codes.append((first_row, codes))
        if max(len(known), len(encoded.dictionary)) > MOST_LABELS:
            self.labels, self._codes = None, []

    def codes(self, rows: int) -> NDArray[np.int32]:
        """Each row's position in `labels`, or −1."""
        codes = np.full(rows, -1, dtype=np.int32)
        for start, part in self._codes:
            codes[start : start + len(part)] = part
        return codes

    @property
    def words(self) -> list[str]:
        """The labels that are not gaps."""
        return [one for one in self.labels or () if self.literal or not notation.is_gap(one)]

    def kind(self, values: Floats, numbers: int) -> ColumnType:
        """`values` is the whole column, which is only read where its name or its text asks."""
        if not self.texts and not numbers:
            return "empty"
        if self.declared == "number" or (self.declared and self.labels is not None):
            return self.declared
        words = self.words
        if self.texts and words and all(map(_SEAT.fullmatch, words)) and numbers and not self.unit:
            return self._labels_or_text(self.texts + numbers, len(values))
        if numbers >= self.texts:
            return self._kind_of_numbers(values, words)
        samples = [text for _, text in self.stray]
        if 2 * sum(map(notation.is_date, samples)) > len(samples):
            return "date"
        kind = self._labels_or_text(self.texts + numbers, len(values))
        shown = words or samples
        amounts = sum(map(notation.is_amount, shown))
        return "mixed" if 2 * amounts > len(shown) or (numbers and kind != "text") else kind

    def _labels_or_text(self, filled: int, rows: int) -> ColumnType:
        words = self.words
        if self.labels is None or self._prose:
            return "text"
        all_different = len(words) > 0.9 * filled and (filled >= 10 or 2 * filled < rows)
        is_prose = (
            sum(word.count(" ") for word in words) > 4 * len(words) and 2 * len(words) > filled**0.5
        )
        return "text" if all_different or is_prose else "category"

    def _kind_of_numbers(self, values: Floats, words: list[str]) -> ColumnType:
        """Whole numbers can be codes, identifiers or dates, as their name or their zeros show."""
        padded = self.keeps_text and not self.unit and (self.labels is None or _are_padded(words))
        named = bool(_IDENTIFIER.search(self.name))
        if not (padded or named or _SERIAL.search(self.name) or _DAY.search(self.name)):
            return "number"
        distinct = np.unique(filled := values[np.isfinite(values)])
        if (distinct % 1).any() or not distinct.size:
            return "number"
        if _DAY.search(self.name) and (_are_days(distinct) or are_serial_days(distinct)):
            return "date"
        if len(distinct) > 0.9 * len(filled) and len(filled) >= 8:
            return "row_number" if padded or named or _SERIAL.search(self.name) else "number"
        if padded or named:
            few = len(distinct) <= min(len(filled) // 2, MOST_LABELS)
            return "category" if few else "row_number"
        return "number"


def _are_padded(words: list[str]) -> bool:
    digits = all(word.isdigit() for word in words) and len(set(map(len, words))) == 1
    return digits and any(word.startswith("0") and len(word) > 2 for word in words)


def are_serial_days(values: Floats) -> bool:
    """As a spreadsheet counts them, from 1990 to 2040."""
    return bool(((values >= 32874) & (values <= 51136) & (values % 1 == 0)).all())


def _are_days(values: Floats) -> bool:
    """As in 20240131."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    return bool(
        (
            (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        ).all()
    )
