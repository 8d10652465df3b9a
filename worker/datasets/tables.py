"""A stored table as features: columns picked, categories one-hot encoded, gaps named."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.arrays import LARGEST, compressed
from solvers.inputs.examples import Examples, joined
from solvers.inputs.fields import StoredData
from solvers.types import Floats, Indices, Json, Matrix, Rows
from worker.datasets.columns import Names, require_distinct, targets_of
from worker.datasets.stored import Dataset, StoredColumn

_LEFT_OUT = {
    "row_number": "row numbers",
    "empty": "nothing",
    "date": "dates or times",
    "text": "free text or identifiers",
}
_DENSE_CATEGORIES = 200


class Table:
    """`values` has a column for each of the file's, NaN where a cell is not a number. A column
    of text also has `codes`: positions in its `categories`, or −1 for an empty cell."""

    def __init__(self, bundle: Dataset) -> None:
        self._bundle = bundle
        self.columns: list[StoredColumn] = bundle.manifest.columns
        self.names = Names([column.name for column in self.columns])
        self.has_header: bool = bundle.manifest.has_header
        self.values: Floats = bundle["values"]

    def is_text(self, position: int) -> bool:
        return self.columns[position].categories is not None

    def cells(self, position: int) -> NDArray[Any]:
        """Numbers, or text with "" for an empty cell."""
        if not self.is_text(position):
            return self.values[:, position]
        labels = np.array([*(self.columns[position].categories or ()), ""])
        return np.asarray(labels[self._bundle[f"codes/{position}"]])

    def recoded(self, position: int, categories: list[str]) -> Indices:
        """Each row's position in `categories`, or −1."""
        if (labels := self.columns[position].categories) is not None:
            own, codes = list[Any](labels), self._bundle[f"codes/{position}"]
            known: dict[Any, int] = {label: i for i, label in enumerate(categories)}
        else:  # these rows happen to hold only categories that look like numbers
            distinct, codes = np.unique(self.values[:, position], return_inverse=True)
            own, known = distinct.tolist(), {_number(c): i for i, c in enumerate(categories)}
        return np.asarray(np.array([*(known.get(label, -1) for label in own), -1])[codes])

    def require_usable(self, position: int, field: str) -> None:
        column = self.columns[position]
        if column.type == "mixed":
            row, text = column.stray[0]
            raise InvalidInput(
                field,
                f"column {column.name!r} mixes numbers and text, such as {text!r} in row "
                f"{row + 1}. Make it plain numbers, exclude it, or upload "
                f"with categorical={column.name}",
            )
        if column.type in _LEFT_OUT and not (self.is_text(position) or column.numbers):
            raise InvalidInput(
                field, f"column {column.name!r} holds {_LEFT_OUT[column.type]}; leave it out"
            )

    def complete_rows(self, positions: Sequence[int], drop: bool) -> Indices | None:
        """The rows with a usable cell in each of these columns; None if that is all of them."""
        broken = np.zeros(len(self.values), dtype=bool)
        for position in positions:
            if self.columns[position].complete:
                continue
            if self.is_text(position):
                gaps = self._bundle[f"codes/{position}"] < 0
            else:
                gaps = ~(np.abs(self.values[:, position]) <= LARGEST)
            if gaps.any() and not drop:
                self._refuse_gap(position, int(gaps.argmax()), int(gaps.sum()))
            broken |= gaps
        if broken.all():
            raise InvalidInput(
                "data", "every row has an empty or unreadable cell in a column in use"
            )
        return np.flatnonzero(~broken) if broken.any() else None

    def _refuse_gap(self, position: int, row: int, count: int) -> None:
        column, value = self.columns[position], self.values[row, position]
        text = dict(column.stray).get(row, None if np.isnan(value) else f"{value:g}")
        what = "is empty or NA" if text is None else f"holds {text!r}, which is not a usable number"
        raise InvalidInput(
            "data",
            f"row {row + 1}, column {column.name!r} {what} (data rows count from 1; the column "
            f"has {count} such). Mend the file, exclude the column, or set drop_missing to true",
        )

    def matrix(self, field: str) -> Floats:
        """All columns but row numbers. An empty cell is NaN."""
        kept = [i for i, column in enumerate(self.columns) if column.type != "row_number"]
        while len(kept) > 1 and self.columns[kept[-1]].type == "empty":
            kept.pop()
        for position in kept:
            self.require_numbers(position, field)
        return self.values if len(kept) == len(self.columns) else self.values.take(kept, axis=1)

    def require_numbers(self, position: int, field: str) -> None:
        column = self.columns[position]
        if column.stray:
            row, text = column.stray[0]
            raise InvalidInput(
                field, f"row {row + 1}, column {column.name!r} holds {text!r}, not a number"
            )

    def default_features(self, taken: set[int]) -> tuple[list[int], list[str]]:
        """The columns that can be learnt from, and a warning about each of the rest."""
        features, warnings = [], []
        for position, column in enumerate(self.columns):
            if position in taken:
                continue
            if column.type not in _LEFT_OUT:
                features.append(position)
            elif column.type != "row_number":
                warnings.append(
                    f"Left out column {column.name!r}: it holds {_LEFT_OUT[column.type]}."
                )
        return features, warnings

    def encoded(self, positions: Sequence[int], encoding: list[Json]) -> Examples:
        """Without targets. `encoding` has an entry for each position."""
        widths = [len(entry.get("categories", [0])) for entry in encoding]
        starts = np.cumsum([0, *widths])
        numeric = [i for i, entry in enumerate(encoding) if "categories" not in entry]
        sources = np.array([positions[i] for i in numeric], dtype=np.intp)
        codes = {
            int(starts[i]): self.recoded(positions[i], entry["categories"])
            for i, entry in enumerate(encoding)
            if "categories" in entry
        }
        count, width = len(self.values), int(starts[-1])
        dense = width - len(numeric) <= _DENSE_CATEGORIES

        def take(rows: Rows) -> Matrix:
            if isinstance(rows, slice):
                numbers = self.values[rows].take(sources, axis=1)
            else:
                numbers = self.values[np.ix_(rows, sources)]
            if not codes:
                return numbers
            chosen = np.stack([column[rows] for column in codes.values()], axis=1)
            places = np.hstack(
                [np.broadcast_to(starts[numeric], numbers.shape), chosen + list(codes)]
            )
            values = np.hstack([numbers, chosen >= 0]).ravel()
            row_starts = np.arange(len(numbers) + 1) * len(encoding)
            X = sparse.csr_array(
                (values, places.clip(0).ravel(), row_starts), (len(numbers), width)
            )
            return X.toarray() if dense else compressed(X, "data")

        unseen = sum(int((column < 0).sum()) for column in codes.values())
        nonzeros = None if dense else count * len(encoding)
        return Examples(np.zeros(count), width, take, nonzeros, details={"unseen": unseen})

    def targets(self, positions: Sequence[int]) -> NDArray[Any]:
        if len(positions) == 1:
            return self.cells(positions[0])
        for position in positions:
            if self.is_text(position):
                self.require_numbers(position, "data.target")
        return self.values.take(positions, axis=1)


def table_examples(tables: Sequence[Table], selections: Sequence[StoredData]) -> Examples:
    """The first table decides the features; the others must have the same ones by name."""
    first = tables[0]
    roles = [_roles(table, selection) for table, selection in zip(tables, selections, strict=True)]
    features, targets, _, warnings = roles[0]
    encoding: list[Json] = [{"name": first.columns[position].name} for position in features]
    placed = [features] + [
        [table.names.position(entry["name"], "data") for entry in encoding] for table in tables[1:]
    ]
    for entry, *positions in zip(encoding, *placed, strict=True):
        pairs = list(zip(tables, positions, strict=True))
        if first.is_text(positions[0]):
            labels = {c for table, i in pairs for c in table.columns[i].categories or ()}
            entry["categories"] = sorted(labels)
    parts = [
        _labelled(table, positions, encoding, role[1], role[2], selection.drop_missing)
        for table, positions, role, selection in zip(tables, placed, roles, selections, strict=True)
    ]
    names = [
        f"{entry['name']}={label}" if "categories" in entry else entry["name"]
        for entry in encoding
        for label in entry.get("categories", [None])
    ]
    details = {
        "encoding": encoding,
        "has_header": first.has_header,
        "width": len(first.columns),
        "columns": features,
        "target_columns": targets,
        "feature_names": names,
        "target_names": [first.columns[position].name for position in targets],
    }
    examples = joined(parts)
    return replace(examples, details=details, warnings=(*warnings, *examples.warnings))


def _roles(table: Table, data: StoredData) -> tuple[list[int], list[int], list[int], list[str]]:
    """The features, the targets, the weight column if any, and warnings."""
    names = table.names
    if data.target is None:
        raise InvalidInput("data.target", "name the column to predict, or give its position from 0")
    targets = [names.position(column, "data.target") for column in targets_of(data)]
    weight = [] if data.weight is None else [names.position(data.weight, "data.weight")]
    excluded = {names.position(column, "data.exclude") for column in data.exclude}
    features, warnings = table.default_features({*targets, *weight, *excluded})
    if data.features is not None:
        named = [names.position(column, "data.features") for column in data.features]
        features, warnings = [position for position in named if position not in excluded], []
    require_distinct(features, targets + weight)
    return features, targets, weight, warnings


def _labelled(
    table: Table,
    features: list[int],
    encoding: list[Json],
    targets: list[int],
    weight: list[int],
    drop: bool,
) -> Examples:
    require_encodable(table, features, encoding)
    for position in targets + weight:
        table.require_usable(position, "data")
    kept = table.complete_rows(features + targets + weight, drop)
    weights = table.values[:, weight[0]] if weight else None
    examples = table.encoded(features, encoding)
    examples = replace(examples, y=table.targets(targets), weights=weights)
    return examples if kept is None else without_gaps(examples, kept)


def without_gaps(examples: Examples, kept: Indices) -> Examples:
    dropped = examples.count - len(kept)
    note = f"Dropped {dropped} of {examples.count} rows for empty or bad cells."
    return replace(examples.subset(kept), warnings=(*examples.warnings, note))


def require_encodable(table: Table, positions: Sequence[int], encoding: list[Json]) -> None:
    for position, entry in zip(positions, encoding, strict=True):
        table.require_usable(position, "data")
        if "categories" not in entry and table.is_text(position):
            table.require_numbers(position, "data")


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
