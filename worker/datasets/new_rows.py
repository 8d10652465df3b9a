"""Read rows to predict by a model's schema, whatever was guessed of their file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.labels import Labels
from solvers.inputs.names import Names
from solvers.types import Floats, Indices, Json, Matrix
from worker.datasets import notation
from worker.datasets.columns import flattened
from worker.datasets.schema import Encoding, OffsetColumn, Schema, encoded
from worker.datasets.table import ColumnCells, Flags, Table

_FILL = "Fit with impute to have gaps filled, or set drop_missing to skip such rows"


@dataclass
class Selection:
    """The cells of a model's features and, if they are there, of its targets."""

    features: list[ColumnCells]
    targets: list[ColumnCells]
    column: Callable[[OffsetColumn], ColumnCells | None]
    """Finds any other."""
    decimal: str | None = None
    """The mark that the cells' file has shown."""
    columns: Iterable[ColumnCells] = ()
    """All of a file's columns. They are only read if they are asked for."""


class RowReader:
    def __init__(self, schema: Schema, features: int, imputes: bool) -> None:
        self._schema, self._imputes = schema, imputes
        self._encoding = schema.encoding or [
            Encoding(name=str(j)) for j in schema.columns or range(features)
        ]
        self.warnings: list[str] = []

    def from_records(self, records: list[Json], wanted: list[str | int] | None) -> Selection:
        rows = [flattened(record) for record in records]
        spellings = list(dict.fromkeys(key for row in rows for key in row))
        targets = [str(name) for name in wanted or self._schema.target_names]
        lookup = Names([*(entry.name for entry in self._encoding), *targets])
        columns: dict[int, list[Any]] = {}
        for key in spellings:
            if (position := lookup.find(key)) is not None:
                earlier = columns.get(position, [None] * len(rows))
                columns[position] = [
                    row.get(key, old) for row, old in zip(rows, earlier, strict=True)
                ]
        count = len(self._encoding)
        absent = [
            entry.name
            for at, entry in enumerate(self._encoding)
            if at not in columns and not entry.optional
        ]
        if absent and (not self._imputes or len(absent) == count):
            raise InvalidInput(
                "data.records", f"no record has {absent[0]!r}; their keys are {spellings[:20]!a}"
            )
        if absent:
            self.warnings.append(f"No record has {', '.join(map(repr, absent[:12]))}.")
        names = [entry.name for entry in self._encoding] + targets
        cells = [
            ColumnCells.of(name, columns.get(at, [None] * len(rows)))
            for at, name in enumerate(names)
        ]
        scored = all(at in columns for at in range(count, len(names)))

        def other(column: OffsetColumn) -> ColumnCells | None:
            if (at := Names(spellings).find(column.name)) is None:
                return None
            return ColumnCells.of(column.name, [row.get(spellings[at]) for row in rows])

        return Selection(cells[:count], cells[count:] if scored else [], other)

    def from_table(self, table: Table, wanted: list[str | int] | None) -> Selection:
        manifest, schema, names = table.manifest, self._schema, table.names
        skip, before = 0, list[list[str]]()
        named = schema.has_header and manifest.has_header
        if schema.has_header and not named:  # a header of numbers, such as years, passes for data
            row = Names(manifest.first_row)
            if all(row.find(entry.name) is not None for entry in self._encoding):
                names, skip, named = row, 1, True
        if (
            named
            and manifest.first_row
            and not any(names.find(one.name) is not None for one in self._encoding)
        ):
            named = not self._is_data(manifest.first_row)
        found = [names.find(name) for name in schema.target_names]
        targets = [] if None in found else [at for at in found if at is not None]
        if wanted is not None:
            targets = [names.position(column, "data.target") for column in wanted]
        if named:
            features = [names.position(entry.name, "data") for entry in self._encoding]
        else:
            features, targets = self._by_position(table, targets, wanted is not None)
            if (
                manifest.has_header
                and manifest.first_row
                and self._fits(manifest.first_row, features)
            ):
                before = [manifest.first_row]
        after = [row for row in manifest.last_rows if self._fits(row, features)]
        own = (
            {"header", "decimal", "skip_footer"}
            if len(after) == len(manifest.last_rows) > 0
            else {"header", "decimal"}
        )
        self.warnings += [
            one.text
            for one in manifest.guesses
            if one.column is None and one.field not in own and "may be a total" not in one.text
        ]
        if after:
            self.warnings.append(
                f"The last {len(after)} row(s) may be totals, but are predicted too."
            )

        def cells(position: int) -> ColumnCells:
            return table.cells(position).between(
                [row[position] for row in before], [row[position] for row in after], skip
            )

        decimal = manifest.decimal
        if decimal is None and manifest.delimiter == "," and schema.delimiter not in (",", None):
            decimal = "."  # it was saved again, where commas separate cells
        every = map(cells, range(len(table.columns)))

        def other(column: OffsetColumn) -> ColumnCells | None:
            at = names.find(column.name) if named or manifest.has_header else None
            if at is None and (
                not column.name or (not named and len(table.columns) == schema.width)
            ):
                at = column.position
            return None if at is None or at >= len(table.columns) else cells(at)

        return Selection([*map(cells, features)], [*map(cells, targets)], other, decimal, every)

    def _is_data(self, row: list[str]) -> bool:
        whole = len(row) == self._schema.width and self._schema.columns
        return (
            self._fits(row, whole or range(len(row)))
            if whole or len(row) == len(self._encoding)
            else False
        )

    def _fits(self, row: list[str], features: Sequence[int]) -> bool:
        """Whether a row of text has a number, or a known label, for each feature."""
        return all(
            notation.is_amount(row[at])
            if entry.categories is None
            else Labels(entry.categories).position(row[at]) >= 0
            for at, entry in zip(features, self._encoding, strict=True)
        )

    def _by_position(
        self, table: Table, targets: list[int], named: bool
    ) -> tuple[list[int], list[int]]:
        """Without names on both sides, only the training file's layout or the bare features fit."""
        schema, needed = self._schema, len(self._encoding)
        if len(table.columns) == schema.width and schema.columns is not None:
            return schema.columns, targets if named else schema.target_columns
        targets = targets if named else []
        features = [at for at in range(len(table.columns)) if at not in targets]
        if (
            schema.columns
            and len(features) + len(schema.target_columns) == schema.width
            and not targets
        ):
            features = [
                at - sum(target < at for target in schema.target_columns) for at in schema.columns
            ]
        elif len(features) != needed:
            features = table.default_features(set(targets))
        if len(features) != needed:
            raise InvalidInput(
                "data",
                f"columns can only be matched by position here, and the table has {len(features)} "
                f"where the model needs {needed}. Add a header, or name the target",
            )
        self.warnings.append("The columns were matched by position, not by name.")
        return features, targets

    def amounts(self, selection: Selection, column: OffsetColumn, drop: bool) -> Floats | None:
        """A column that is no feature, and whose gaps are never filled."""
        if (cells := selection.column(column)) is None:
            return None
        values = self._numbers(cells, column.unit or cells.unit, selection.decimal)
        if np.isnan(values).any() and not drop:
            raise cells.refuse(np.isnan(values), "Mend it, or set drop_missing")
        return values

    def features(
        self, selection: Selection, drop: bool, offset: Floats | None
    ) -> tuple[Matrix, Indices | None]:
        """The features, with NaN where the model has a fill; and the rows kept, if not all."""
        count = len(selection.features[0].values)
        numbers, codes, broken = [], {}, np.zeros(count, dtype=bool)
        if drop and offset is not None:
            broken = np.isnan(offset)
        for at, (cells, entry) in enumerate(zip(selection.features, self._encoding, strict=True)):
            if entry.categories is None:
                numbers.append(self._numbers(cells, entry.unit, selection.decimal))
                gaps, wrong = np.isnan(numbers[-1]), cells.strays(numbers[-1], self._imputes)
            else:
                codes[at], gaps = self._categories(cells, entry)
                wrong = np.zeros(count, dtype=bool)
            if self._imputes and (filled := gaps & ~wrong).any():
                self.warnings.append(f"Filled {int(filled.sum())} gap(s) in column {cells.name!r}.")
            wrong = wrong if self._imputes else wrong | gaps
            if wrong.any() and not drop:
                unit = f"The model reads it in {entry.unit!r}. " if entry.unit else ""
                raise cells.refuse(
                    wrong, unit + ("Mend it, or set drop_missing" if self._imputes else _FILL)
                )
            broken |= wrong
        if broken.all():
            raise InvalidInput(
                "data", "every row has an empty or unreadable cell in a column in use"
            )
        kept = np.flatnonzero(~broken)
        block = np.array(numbers).reshape(-1, count).T[kept]
        X = encoded(
            self._encoding,
            np.ascontiguousarray(block),
            {at: one[kept] for at, one in codes.items()},
        )
        return X, kept if broken.any() else None

    def targets(self, selection: Selection, as_labels: bool) -> tuple[NDArray[Any], Flags]:
        """The true targets, and which rows have them."""
        if as_labels:
            labels, codes = selection.targets[0].as_text()
            return np.array(labels)[codes], ~np.array([notation.is_gap(one) for one in labels])[
                codes
            ]
        unit = self._schema.target_unit
        y = np.column_stack(
            [self._numbers(one, unit or one.unit, selection.decimal) for one in selection.targets]
        )
        return y, np.asarray(np.isfinite(y).all(axis=1))

    def _numbers(self, cells: ColumnCells, unit: str, decimal: str | None) -> Floats:
        mark = decimal or self._schema.decimal or "."

        def read(label: str) -> float:
            value = notation.number(label, mark, unit)
            if np.isnan(value) and not decimal:  # it has only one reading, the other
                value = notation.number(label, "," if mark == "." else ".", unit)
            return notation.truth(label) if np.isnan(value) else value

        parsed = list(map(read, cells.labels))
        if cells.unit not in ("", unit):
            trained = repr(unit) if unit else "bare numbers"
            raise InvalidInput(
                "data",
                f"column {cells.name!r} is in {cells.unit!r}, but the model was trained on "
                f"{trained}",
            )
        doubtful = next(filter(notation.is_ambiguous, cells.labels), None)
        if doubtful and not decimal and not self._schema.decimal and "," in doubtful:
            self.warnings.append(
                f"Read {doubtful!r} with . as the decimal mark; `decimal` at upload overrides this."
            )
        values = np.where(cells.codes < 0, cells.values, np.array([*parsed, np.nan])[cells.codes])
        if (
            unit == "%"
            and not any("%" in label for label in cells.labels)
            and not cells.unit
            and (np.abs(values) > 1).any()
        ):
            self.warnings.append(
                f"Column {cells.name!r} held percentages in training, so a bare 3 is 300%."
            )
        return values

    def _categories(self, cells: ColumnCells, entry: Encoding) -> tuple[Indices, Flags]:
        """Each row's category or −1, and which rows have a gap."""
        categories = entry.categories or []
        texts, codes = cells.as_text()
        known, gap_label = Labels(categories), categories.index("") if "" in categories else -1
        positions = np.array([known.position(text) if text.strip(".") else -1 for text in texts])
        gaps = (positions < 0) & np.array([notation.is_gap(text) for text in texts])
        unseen = ((positions < 0) & ~gaps)[codes]
        if unseen.any():
            self.warnings.append(
                f"{int(unseen.sum())} cell(s) of column {cells.name!r} hold a category that "
                "training "
                f"never saw, such as {texts[codes[unseen.argmax()]][:60]!r}."
            )
        return np.where(gaps, gap_label, positions)[codes], (gaps & (not entry.optional))[codes]
