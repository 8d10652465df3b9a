"""Find a model's columns among rows to predict, whatever was guessed of their file."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from solvers.errors import InvalidInput
from solvers.inputs.labels import Labels
from solvers.inputs.names import Names
from solvers.types import Json
from worker.datasets import dates, notation
from worker.datasets.columns import flattened
from worker.datasets.features import echo
from worker.datasets.features.column_cells import ColumnCells
from worker.datasets.features.schema import Encoding, OffsetColumn, Schema
from worker.datasets.features.table import Table
from worker.datasets.stored import Manifest


@dataclass
class Selection:
    """The cells of a model's features and, if they are there, of its targets."""

    features: list[ColumnCells]
    targets: list[ColumnCells]
    find_offset: Callable[[OffsetColumn], ColumnCells | None]
    """It gives the cells of a column of offsets or exposures, or None if the rows lack it."""
    as_given: Callable[[], echo.Echo]
    """It gives the rows with all of their columns, which are only read if they are asked for."""
    decimal: str | None = None
    """The decimal mark, if the cells' file has shown one."""

    @property
    def row_count(self) -> int:
        return len(self.features[0].values)


class _Header(NamedTuple):
    """A table's header as the model sees it, which may overrule the guess at the upload."""

    names: Names
    matches_by_name: bool
    rows_in_data: int = 0
    """It is 1 if the header was stored as the first row of data."""


class Selector:
    def __init__(
        self, schema: Schema, encoding: list[Encoding], imputes: bool, warnings: list[str]
    ) -> None:
        """It adds its own warnings to the caller's list."""
        self._schema = schema
        self._imputes = imputes
        self.warnings = warnings
        first_entries: dict[str, Encoding] = {}
        for entry in encoding:
            first_entries.setdefault(entry.name, entry)
        self._columns = list(first_entries.values())
        """The columns that the model needs, each as its first entry in the encoding."""

    # Records.

    def from_records(self, records: list[Json], wanted: list[str | int] | None) -> Selection:
        """`wanted` names the targets, if the request does."""
        rows = [flattened(record) for record in records]
        keys = list(dict.fromkeys(key for row in rows for key in row))
        targets = [str(name) for name in wanted or self._schema.target_names]
        names = [entry.name for entry in self._columns] + targets
        values = _values_by_position(rows, keys, Names(names))
        self._check_absent(values.keys(), keys)

        empty = [None] * len(rows)
        cells = [ColumnCells.of(name, values.get(at, empty)) for at, name in enumerate(names)]
        feature_count = len(self._columns)
        has_targets = all(at in values for at in range(feature_count, len(names)))

        def find_offset(column: OffsetColumn) -> ColumnCells | None:
            at = Names(keys).find(column.name)
            if at is None:
                return None
            return ColumnCells.of(column.name, [row.get(keys[at]) for row in rows])

        return Selection(
            features=cells[:feature_count],
            targets=cells[feature_count:] if has_targets else [],
            find_offset=find_offset,
            as_given=partial(echo.of_records, rows, keys),
        )

    def _check_absent(self, present: Container[int], keys: list[str]) -> None:
        """Refuses records that all lack a column, or warns of it if it can be imputed."""
        absent = [
            entry.name
            for at, entry in enumerate(self._columns)
            if at not in present and not entry.optional
        ]
        if not absent:
            return
        if not self._imputes or len(absent) == len(self._columns):
            raise InvalidInput(
                "data.records", f"no record has {absent[0]!r}; their keys are {keys[:20]!a}"
            )
        self.warnings.append(f"No record has {', '.join(map(repr, absent[:12]))}.")

    # Tables.

    def from_table(self, table: Table, wanted: list[str | int] | None) -> Selection:
        """`wanted` names the targets, if the request does."""
        manifest = table.manifest
        header = self._header(table)
        targets = self._target_positions(header.names, wanted)

        # The upload may have set rows aside, as a header or as totals. Those that fit the model are
        # put back, before and after the others.
        before = []
        if header.matches_by_name:
            features = [header.names.position(entry.name, "data") for entry in self._columns]
        else:
            features, targets = self._by_position(table, targets, wanted is not None)
            first_row = manifest.first_row
            if manifest.has_header and first_row and self._fits(first_row, features):
                before = [first_row]
        after = [row for row in manifest.last_rows if self._fits(row, features)]
        self._warn_of_guesses(manifest, restored_rows=len(after))

        def cells(position: int) -> ColumnCells:
            above = [row[position] for row in before]
            below = [row[position] for row in after]
            return table.cells(position).between(above, below, skip=header.rows_in_data)

        def find_offset(column: OffsetColumn) -> ColumnCells | None:
            position = self._offset_position(column, table, header)
            return None if position is None else cells(position)

        return Selection(
            features=list(map(cells, features)),
            targets=list(map(cells, targets)),
            find_offset=find_offset,
            as_given=partial(echo.of_columns, map(cells, range(len(table.columns)))),
            decimal=self._decimal(manifest),
        )

    def _header(self, table: Table) -> _Header:
        manifest = table.manifest
        if not self._schema.has_header:
            return _Header(table.names, matches_by_name=False)
        if not manifest.has_header:
            # A header of numbers, such as years, may have passed for data.
            first_row = Names(manifest.first_row)
            if all(first_row.find(entry.name) is not None for entry in self._columns):
                return _Header(first_row, matches_by_name=True, rows_in_data=1)
            return _Header(table.names, matches_by_name=False)
        # A first row of labels may have passed for a header.
        has_known_name = any(table.names.find(entry.name) is not None for entry in self._columns)
        is_data = not has_known_name and manifest.first_row and self._is_data(manifest.first_row)
        return _Header(table.names, matches_by_name=not is_data)

    def _target_positions(self, names: Names, wanted: list[str | int] | None) -> list[int]:
        """The targets that the request names. Otherwise the model's, if the table has them all."""
        if wanted is not None:
            return [names.position(column, "data.target") for column in wanted]
        found = [names.find(name) for name in self._schema.target_names]
        present = [position for position in found if position is not None]
        return present if len(present) == len(found) else []

    def _offset_position(self, column: OffsetColumn, table: Table, header: _Header) -> int | None:
        width = len(table.columns)
        position = None
        if header.matches_by_name or table.manifest.has_header:
            position = header.names.find(column.name)
        if position is None:
            has_training_layout = not header.matches_by_name and width == self._schema.width
            if has_training_layout or not column.name:
                position = column.position
        return position if position is not None and position < width else None

    def _warn_of_guesses(self, manifest: Manifest, restored_rows: int) -> None:
        """Repeats the upload's guesses about the whole file, except those that are remade here."""
        remade = {"header", "decimal"}
        if restored_rows and restored_rows == len(manifest.last_rows):
            remade.add("skip_footer")
        # A last row that "may be a total" was kept, and is predicted like any other. Its guess has
        # no `kind`, so it is known by the words that `tables/totals.py` stores.
        self.warnings += [
            one.text
            for one in manifest.guesses
            if one.column is None and one.field not in remade and "may be a total" not in one.text
        ]
        if restored_rows:
            self.warnings.append(
                f"The last {restored_rows} row(s) may be totals, but are predicted too."
            )

    def _decimal(self, manifest: Manifest) -> str | None:
        # If commas delimit this file but not the training file, then it was saved under other
        # regional settings, and the training file's decimal mark says nothing about it.
        is_resaved = manifest.delimiter == "," and self._schema.delimiter not in (",", None)
        if manifest.decimal is None and is_resaved:
            return "."
        return manifest.decimal

    def _is_data(self, row: list[str]) -> bool:
        """Whether a row fits the model, in the training file's layout or as its features alone."""
        if len(row) == self._schema.width and self._schema.columns:
            return self._fits(row, self._schema.columns)
        return len(row) == len(self._columns) and self._fits(row, range(len(row)))

    def _fits(self, row: list[str], features: Sequence[int]) -> bool:
        """Whether the row's cells at these positions are of the kinds that the model needs."""
        pairs = zip(features, self._columns, strict=True)
        return all(_is_of_kind(row[position], entry) for position, entry in pairs)

    def _by_position(
        self, table: Table, targets: list[int], targets_are_given: bool
    ) -> tuple[list[int], list[int]]:
        """The positions of the features and of the targets, where names cannot be matched.

        The table must have the training file's columns, with or without its targets, or else just
        as many features as the model.
        """
        schema = self._schema
        width = len(table.columns)
        needed = len(self._columns)
        if not targets_are_given:
            targets = []
        if width == schema.width and schema.columns is not None:
            return schema.columns, targets if targets_are_given else schema.target_columns

        features = [at for at in range(width) if at not in targets]
        lacks_only_targets = not targets and width + len(schema.target_columns) == schema.width
        if schema.columns and lacks_only_targets:
            # Each column has moved left, by the count of the targets that were before it.
            features = [
                at - sum(target < at for target in schema.target_columns) for at in schema.columns
            ]
        elif len(features) != needed:
            has_dates = any(entry.is_date for entry in self._columns)
            features = table.default_features(set(targets), has_dates)
        if len(features) != needed:
            raise InvalidInput(
                "data",
                f"columns can only be matched by position here, and the table has {len(features)} "
                f"where the model needs {needed}. Add a header, or name the target",
            )
        self.warnings.append("The columns were matched by position, not by name.")
        return features, targets


def _values_by_position(rows: list[Json], keys: list[str], names: Names) -> dict[int, list[Any]]:
    """Under the position of each name that some record has, every record's value or None.

    Records may spell one name in several ways, as `Age` and `age`. Their values are then merged.
    """
    values: dict[int, list[Any]] = {}
    for key in keys:
        position = names.find(key)
        if position is not None:
            earlier = values.get(position, [None] * len(rows))
            values[position] = [row.get(key, old) for row, old in zip(rows, earlier, strict=True)]
    return values


def _is_of_kind(cell: str, entry: Encoding) -> bool:
    if entry.is_date:
        return dates.is_date(cell)
    if entry.categories is None:
        return notation.is_amount(cell)
    return Labels(entry.categories).position(cell) >= 0
