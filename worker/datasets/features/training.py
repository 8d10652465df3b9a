"""Stored tables as training rows: their columns are picked, and their categories encoded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples, joined
from solvers.inputs.fields import StoredData
from solvers.types import Floats, Indices, Matrix, Rows
from worker.datasets.columns import require_distinct, targets_of
from worker.datasets.features.column_cells import Flags, by_code
from worker.datasets.features.encodings import Encoder, Place, left_out
from worker.datasets.features.incomplete_rows import IncompleteRows
from worker.datasets.features.offsets import combined, offset_fields
from worker.datasets.features.schema import Encoding, OffsetColumn, Schema, encoded, is_dense
from worker.datasets.features.table import Table
from worker.datasets.remarks import Remark, gathered, listed
from worker.datasets.stored import LEFT_OUT


@dataclass(frozen=True)
class _Roles:
    """The positions of one table's columns, by what the request uses them for."""

    features: list[int]
    targets: list[int]
    weight: list[int]
    """It has one position or none."""
    offsets: dict[str, int]
    remarks: list[Remark]

    @property
    def never_imputed(self) -> list[int]:
        return [*self.weight, *self.offsets.values()]


def table_examples(tables: Sequence[Table], selections: Sequence[StoredData]) -> Examples:
    """The rows of all the tables, one after another.

    The first table decides the features, and the others must have the same ones by name.
    """
    impute = any(selection.impute for selection in selections)
    drop = any(selection.drop_missing for selection in selections)
    roles = [_roles(table, selection) for table, selection in zip(tables, selections, strict=True)]
    encoder = Encoder(impute, drop)

    # A column may give several entries of the encoding, or none.
    encoding: list[Encoding] = []
    places_of_entries: list[list[Place]] = []
    for places in _feature_places(tables, roles[0].features):
        for entry in encoder.entries(places):
            encoding.append(entry)
            places_of_entries.append(places)
    if not encoding:
        reasons = " ".join(gathered(encoder.remarks))
        raise InvalidInput("data.features", f"no column is left to learn from. {reasons}")

    # From here on, a table's `features` have one position for each entry.
    roles = [
        replace(role, features=[places[index].position for places in places_of_entries])
        for index, role in enumerate(roles)
    ]
    parts = [
        _rows(table, role, selection, encoding, impute)
        for table, role, selection in zip(tables, roles, selections, strict=True)
    ]
    examples = joined(parts)

    details = _schema(tables[0], roles[0], encoding).model_dump(exclude_defaults=True)
    details["feature_names"] = [name for entry in encoding for name in entry.feature_names]
    remarks = [remark for role in roles for remark in role.remarks] + encoder.remarks
    warnings = gathered(remarks) + _about_categories(encoding)
    return replace(examples, details=details, impute=impute).warned(*warnings)


def _feature_places(tables: Sequence[Table], features: list[int]) -> list[list[Place]]:
    """For each of the first table's `features`, its place in every table."""
    first, *others = tables
    places = [[Place(first, position)] for position in features]
    for table in others:
        for position, of_feature in zip(features, places, strict=True):
            name = first.columns[position].name
            of_feature.append(Place(table, table.names.position(name, "data")))
    return places


def _schema(table: Table, roles: _Roles, encoding: list[Encoding]) -> Schema:
    manifest = table.manifest
    columns = table.columns
    targets = [columns[position] for position in roles.targets]
    return Schema(
        encoding=encoding,
        has_header=manifest.has_header,
        decimal="," if manifest.likely_decimal == "," else manifest.decimal,
        delimiter=manifest.delimiter,
        width=len(columns),
        columns=list(dict.fromkeys(roles.features)),
        target_columns=roles.targets,
        target_names=[column.name for column in targets],
        target_unit=targets[0].unit,
        target_markers=targets[0].markers,
        offset_columns={
            field: OffsetColumn(name=columns[at].name, position=at, unit=columns[at].unit)
            for field, at in roles.offsets.items()
        },
    )


def _roles(table: Table, data: StoredData) -> _Roles:
    names = table.names
    if data.target is None:
        raise InvalidInput("data.target", "name the column to predict, or give its position from 0")
    targets = [names.position(column, "data.target") for column in targets_of(data)]
    weight = [] if data.weight is None else [names.position(data.weight, "data.weight")]
    excluded = {names.position(column, "data.exclude") for column in data.exclude}
    offsets = {
        field: names.position(one, f"data.{field}") for field, one in offset_fields(data).items()
    }
    remarks = []
    if data.features is None:
        taken = {*targets, *weight, *offsets.values(), *excluded}
        features = table.default_features(taken, data.dates)
        unused = sorted(set(range(len(table.columns))) - taken - set(features))
        remarks = [
            left_out(column.name, LEFT_OUT[column.type], "`features`")
            for column in (table.columns[position] for position in unused)
        ]
    else:
        named = [names.position(column, "data.features") for column in data.features]
        features = [position for position in named if position not in excluded]
    require_distinct(features, targets + weight)
    used = {*features, *targets, *weight, *offsets.values()}
    remarks += [
        Remark(guess.text, guess.kind, table.columns[guess.column].name)
        for guess in table.manifest.guesses
        if guess.column is not None and guess.column in used
    ]
    return _Roles(features, targets, weight, offsets, remarks)


def _about_categories(encoding: list[Encoding]) -> list[str]:
    warnings = []
    categorical = [entry for entry in encoding if entry.categories is not None and not entry.part]
    if categorical:
        names = listed([entry.name for entry in categorical])
        warnings.append(
            f"One-hot encoded as categories: {names}; `exclude`, or `numeric` at upload, overrides "
            "this."
        )
    with_missing = [entry.name for entry in categorical if "" in (entry.categories or ())]
    if with_missing:
        warnings.append(
            f"`impute` made a missing value a label of its own in {listed(with_missing)}."
        )
    return warnings


def _rows(
    table: Table, roles: _Roles, data: StoredData, encoding: list[Encoding], impute: bool
) -> Examples:
    """One table's examples."""
    has_one_target = len(roles.targets) == 1
    for position in roles.targets + roles.never_imputed:
        table.require_usable(position, "data")
    # A single target may hold labels, but several must be numbers.
    for position in roles.never_imputed + ([] if has_one_target else roles.targets):
        if table.is_text(position):
            table.require_numbers(position, "data")

    take, undated = _features(table, roles.features, encoding)
    if has_one_target:
        y = table.column(roles.targets[0])
    else:
        y = table.values.take(roles.targets, axis=1)
    width = sum(len(entry.feature_names) for entry in encoding)
    nonzeros = None if is_dense(encoding) else len(y) * len(encoding)
    weights = table.values[:, roles.weight[0]] if roles.weight else None
    offset = combined({field: table.values[:, at] for field, at in roles.offsets.items()}, weights)
    examples = Examples(y, width, take, nonzeros, weights, offset=offset)

    incomplete = IncompleteRows(
        table, examples, roles.targets, roles.never_imputed, data.drop_missing, impute
    )
    for position in roles.targets + roles.never_imputed:
        incomplete.check(position)
    for at, entry in enumerate(encoding):
        incomplete.check(roles.features[at], entry, undated.get(at))
    return incomplete.remaining()


def _features(
    table: Table, positions: list[int], encoding: list[Encoding]
) -> tuple[Callable[[Rows], Matrix], dict[int, Flags]]:
    """Returns a function that encodes any of the table's rows. Also returns the rows that have no
    date, under the index of each entry that is a part of a date."""
    cells = lru_cache(1)(table.cells)  # A column's entries are adjacent, and share its cells.
    numeric: list[int] = []  # The table's column for each numeric entry.
    # These values replace the stored ones. Each is keyed by its index in `numeric`.
    derived: dict[int, Floats] = {}
    codes: dict[int, Indices] = {}
    undated: dict[int, Flags] = {}
    for at, (position, entry) in enumerate(zip(positions, encoding, strict=True)):
        if entry.is_date:
            found, undated[at] = cells(position).date_part(entry)
        elif entry.part == "words":
            found = cells(position).word_codes(entry.categories or [])
        elif entry.categories is not None:
            found = _category_codes(table, position, entry)
        elif entry.words or entry.lenient:
            found = cells(position).as_numbers(table.values[:, position], entry)
        else:  # The stored numbers serve as they are.
            numeric.append(position)
            continue
        if entry.categories is None:
            derived[len(numeric)] = found
            numeric.append(position)
        else:
            codes[at] = found
    columns = np.array(numeric, dtype=np.intp)

    def take(rows: Rows) -> Matrix:
        if isinstance(rows, slice):
            numbers = table.values[rows].take(columns, axis=1)
        else:
            numbers = table.values[np.ix_(rows, columns)]
        for at, values in derived.items():
            numbers[:, at] = values[rows]
        return encoded(encoding, numbers, {at: column[rows] for at, column in codes.items()})

    return take, undated


def _category_codes(table: Table, position: int, entry: Encoding) -> Indices:
    """Each row's position among the entry's categories, or −1."""
    labels, codes = table.labels(position)
    known = {label: at for at, label in enumerate(entry.categories or ())}
    return by_code([known.get(label, -1) for label in labels], codes, known.get("", -1))
