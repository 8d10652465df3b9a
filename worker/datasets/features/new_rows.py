"""Read rows to predict as a model's features and targets, by its schema."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.labels import EXACT_INTEGERS, Labels, folded
from solvers.types import Floats, Indices, Matrix
from worker.datasets import notation
from worker.datasets.features.column_cells import ColumnCells, Flags, by_code
from worker.datasets.features.schema import Encoding, OffsetColumn, Schema, encoded
from worker.datasets.features.selection import Selection, Selector
from worker.datasets.remarks import Remark, gathered

_FILL = "Fit with impute to have missing values filled, or set drop_missing to skip such rows"
_MEND = "Mend it, or set drop_missing"


class _Feature(NamedTuple):
    """One entry of the encoding, read for all the rows."""

    values: NDArray[Any]
    """Each row's number, or its position among the entry's categories."""
    missing: Flags
    """The rows that have neither."""
    unreadable: Flags
    """The rows whose cell may not be imputed, such as `12x` among numbers."""


class RowReader:
    def __init__(self, schema: Schema, features: int, imputes: bool) -> None:
        self._schema = schema
        self._imputes = imputes
        # A model that was trained on a matrix has no encoding: each column is a plain number.
        self._encoding = schema.encoding or [
            Encoding(name=str(j)) for j in schema.columns or range(features)
        ]
        self.warnings: list[str] = []
        self.selector = Selector(schema, self._encoding, imputes, self.warnings)

    def offset_values(
        self, selection: Selection, column: OffsetColumn, drop: bool
    ) -> Floats | None:
        """A column of offsets or exposures, or None if it is absent. It is never imputed."""
        cells = selection.find_offset(column)
        if cells is None:
            return None
        values = self._numbers(cells, column.unit or cells.unit, selection.decimal)
        if np.isnan(values).any() and not drop:
            raise cells.refuse(np.isnan(values), _MEND)
        return values

    def features(
        self, selection: Selection, drop: bool, offset: Floats | None
    ) -> tuple[Matrix, Indices | None]:
        """The features, with NaN for the model to impute; and the rows kept, if not all were."""
        count = selection.row_count
        dropped = np.zeros(count, dtype=bool)
        if drop and offset is not None:
            dropped = np.isnan(offset)
        names = dict.fromkeys(entry.name for entry in self._encoding)
        cells_by_name = dict(zip(names, selection.features, strict=True))

        numbers = []
        codes = {}
        remarks: list[Remark] = []
        for at, entry in enumerate(self._encoding):
            cells = cells_by_name[entry.name]
            feature = self._feature(cells, entry, selection.decimal, remarks)
            if entry.categories is None:
                numbers.append(feature.values)
            else:
                codes[at] = feature.values
            unusable = self._unusable_rows(feature, cells, remarks)
            if unusable.any() and not drop:
                unit = f"The model reads it in {entry.unit!r}. " if entry.unit else ""
                raise cells.refuse(unusable, unit + (_MEND if self._imputes else _FILL))
            dropped |= unusable
        self.warnings += gathered(remarks)
        if dropped.all():
            raise InvalidInput(
                "data", "every row has an empty or unreadable cell in a column in use"
            )

        kept = np.flatnonzero(~dropped)
        kept_numbers = np.ascontiguousarray(np.array(numbers).reshape(-1, count).T[kept])
        kept_codes = {at: column[kept] for at, column in codes.items()}
        X = encoded(self._encoding, kept_numbers, kept_codes)
        return X, (kept if dropped.any() else None)

    def _unusable_rows(self, feature: _Feature, cells: ColumnCells, remarks: list[Remark]) -> Flags:
        """The rows that cannot be predicted. Those that will be imputed get a remark instead."""
        if not self._imputes:
            return feature.unreadable | feature.missing
        imputed = int((feature.missing & ~feature.unreadable).sum())
        if imputed:
            text = f"Filled {imputed} missing value(s) in column {cells.name!r}."
            remarks.append(Remark(text, "filled", cells.name))
        return feature.unreadable

    def _feature(
        self, cells: ColumnCells, entry: Encoding, decimal: str | None, remarks: list[Remark]
    ) -> _Feature:
        no_rows = np.zeros(len(cells.values), dtype=bool)
        if entry.is_date:
            values, missing = cells.date_part(entry)
            return _Feature(values, missing, no_rows)
        if entry.part == "words":
            return _Feature(cells.word_codes(entry.categories or []), no_rows, no_rows)
        if entry.categories is not None:
            values, missing = self._categories(cells, entry, remarks)
            return _Feature(values, missing, no_rows)

        if (entry.words or entry.lenient) and np.isnan(notation.conversion(cells.unit, entry.unit)):
            # A cell in another unit is not refused. As in training, it is a word or is missing.
            cells = replace(cells, unit=entry.unit)
        values = cells.as_numbers(self._numbers(cells, entry.unit, decimal), entry)
        unreadable = no_rows if entry.lenient else cells.strays(values, numerals_only=self._imputes)
        return _Feature(values, np.isnan(values), unreadable)

    def targets(self, selection: Selection, as_labels: bool) -> tuple[NDArray[Any], Flags]:
        """The true targets, and which rows have them."""
        if as_labels:
            labels, codes = selection.targets[0].as_text()
            is_missing = _are_missing(labels, self._schema.target_markers)
            return np.array(labels)[codes], ~is_missing[codes]
        unit = self._schema.target_unit
        y = np.column_stack(
            [self._numbers(one, unit or one.unit, selection.decimal) for one in selection.targets]
        )
        return y, np.asarray(np.isfinite(y).all(axis=1))

    def _numbers(self, cells: ColumnCells, unit: str, decimal: str | None) -> Floats:
        """The cells as numbers in the model's `unit`. `decimal` is the mark that their own file has
        shown, if any. Failing that, they are read with the training file's."""
        factor = notation.conversion(cells.unit, unit)
        if np.isnan(factor):
            trained = repr(unit) if unit else "bare numbers"
            raise InvalidInput(
                "data",
                f"column {cells.name!r} is in {cells.unit!r}, but the model was trained on "
                f"{trained}",
            )
        mark = decimal or self._schema.decimal or "."

        def read(label: str) -> float:
            value = notation.number(label, mark, unit)
            if np.isnan(value) and not decimal:  # It may be a number under the other mark alone.
                value = notation.number(label, notation.other_mark(mark), unit)
            return notation.truth(label) if np.isnan(value) else value

        of_text = by_code(list(map(read, cells.labels)), cells.codes, np.nan)
        values = np.where(cells.codes < 0, factor * cells.values, of_text)

        if not decimal and mark == ".":
            ambiguous = next(filter(notation.is_ambiguous, cells.labels), "")
            if "," in ambiguous:
                self.warnings.append(
                    f"Read {ambiguous!r} with . as the decimal mark; `decimal` at upload overrides "
                    "this."
                )
        if unit == "%":
            are_bare = not cells.unit and not any("%" in label for label in cells.labels)
            if are_bare and (np.abs(values) > 1).any():
                self.warnings.append(
                    f"Column {cells.name!r} held percentages in training, so a bare 3 is 300%."
                )
        return values

    def _categories(
        self, cells: ColumnCells, entry: Encoding, remarks: list[Remark]
    ) -> tuple[Indices, Flags]:
        """Each row's position among the entry's categories or −1, and which rows are missing."""
        categories = entry.categories or []
        texts, codes = cells.as_text()
        positions = _category_positions(texts, cells, entry)

        if cells.spelled is False:
            unspelled = texts[len(cells.labels) :]
            if number := _spelled_in_several_ways(unspelled, categories):
                text = (
                    f"How {number!r} was spelled in column {cells.name!r} was not kept, and the "
                    "model has two such labels. Upload the file with `categorical`."
                )
                remarks.append(Remark(text, "spelling", cells.name))

        is_missing = (positions < 0) & _are_missing(texts, entry.markers)
        unseen_rows = ((positions < 0) & ~is_missing)[codes]
        if unseen_rows.any():
            example = texts[codes[unseen_rows.argmax()]]
            text = (
                f"{int(unseen_rows.sum())} cell(s) of column {cells.name!r} hold a category that "
                f"training never saw, such as {example[:60]!r}."
            )
            remarks.append(Remark(text, "unseen", cells.name))

        if "" in categories:  # Training gave missing values a category of their own.
            positions[is_missing] = categories.index("")
        if entry.optional:
            return positions[codes], np.zeros(len(codes), dtype=bool)
        return positions[codes], is_missing[codes]


def _are_missing(texts: list[str], markers: list[str]) -> Flags:
    return np.array([notation.is_always_missing(text) or text in markers for text in texts])


def _category_positions(texts: list[str], cells: ColumnCells, entry: Encoding) -> Indices:
    """For each of the texts that `cells.as_text` gave, its position in the categories, or −1."""
    categories = entry.categories or []
    known = Labels(categories)
    # Labels are matched without a last full stop, so `.` and `..` would match the empty one.
    positions = np.array([known.position(text) if text.strip(".") else -1 for text in texts])
    if entry.exact:
        for at, text in enumerate(texts):
            is_as_written = at < len(cells.labels) or cells.spelled
            if (
                positions[at] >= 0
                and is_as_written
                and _is_respelled(text, categories[positions[at]])
            ):
                positions[at] = -1
    return positions


def _is_respelled(text: str, label: str) -> bool:
    """Whether the text is a fraction that matches the label only by its value, as 3.10 does 3.1."""
    return notation.number(text, ".") % 1 > 0 and folded(text) != folded(label)


def _spelled_in_several_ways(numbers: list[str], labels: list[str]) -> str | None:
    """The first of the numbers that has the value of several labels, such as 3.1 and 3.10."""
    if not any(numbers):
        return None
    counts = Counter(notation.number(label, ".") for label in labels)
    # Long integers keep their digits, so it does not matter that several share a double.
    short = (one for one in numbers if one and abs(float(one)) < EXACT_INTEGERS)
    return next((one for one in short if counts[float(one)] > 1), None)
