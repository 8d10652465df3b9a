"""Choose how a table's column becomes features, or why it cannot."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.arrays import LARGEST
from solvers.types import Floats
from worker.datasets import dates, notation
from worker.datasets.features.column_cells import ColumnCells
from worker.datasets.features.schema import PART_LABELS, Encoding
from worker.datasets.features.table import Table
from worker.datasets.remarks import Remark
from worker.datasets.stored import LEFT_OUT, StoredColumn

_LEAST_SHARE_WITH_PART = 0.9
"""A part of a date becomes a feature if more than this share of the dates have it. It is a
judgement, which allows for a few dates that are cut short."""


class Place(NamedTuple):
    """Where a column is, in one of the tables whose rows are stacked for training."""

    table: Table
    position: int

    @property
    def column(self) -> StoredColumn:
        return self.table.columns[self.position]

    def cells(self) -> ColumnCells:
        return self.table.cells(self.position)


class Encoder:
    """Chooses each column's encoding, and gathers remarks on its choices."""

    def __init__(self, impute: bool, drop: bool) -> None:
        self._impute = impute
        self._drop = drop
        self.remarks: list[Remark] = []

    def entries(self, places: Sequence[Place]) -> list[Encoding]:
        """The entries for one column, given its place in each table.

        A column that cannot be used is refused. With `impute` it is left out, and has no entries.
        """
        first = places[0]
        if first.column.type == "date":
            return self._of_dates(places)
        if self._impute and not first.table.is_usable(first.position):
            why = LEFT_OUT.get(first.column.type, "numbers among text, or in several units")
            return self._left_out(first.column.name, why, "`categorical` or `numeric` at upload")
        for table, position in places:
            table.require_usable(position, "data")
        if first.table.is_text(first.position):
            return [self._of_labels(places)]
        return self._of_numbers(places)

    def _left_out(self, name: str, why: str, override: str) -> list[Encoding]:
        self.remarks.append(left_out(name, why, override))
        return []

    def _of_labels(self, places: Sequence[Place]) -> Encoding:
        columns = [place.column for place in places]
        labels = set[str]()
        for table, position in places:
            own_labels, _ = table.labels(position)
            labels.update(own_labels)
        categories = sorted(labels)
        if self._impute and not all(column.complete for column in columns):
            categories.append("")
        return Encoding(
            name=columns[0].name,
            categories=categories,
            optional=columns[0].optional,
            exact=all(column.spelled or column.literal for column in columns),
            markers=sorted({marker for column in columns for marker in column.markers}),
        )

    def _of_numbers(self, places: Sequence[Place]) -> list[Encoding]:
        columns = [place.column for place in places]
        for table, position in places[1:]:
            if table.is_text(position):
                table.require_numbers(position, "data")
        units = {column.unit for column in columns} - {""}
        if len(units) > 1:
            raise InvalidInput(
                "data", f"column {columns[0].name!r} has different units: {sorted(units)}"
            )
        entry = Encoding(name=columns[0].name, unit=columns[0].unit)
        if not self._impute or all(column.complete for column in columns):
            return [entry]
        return self._with_words(entry, [place.cells() for place in places])

    def _with_words(self, entry: Encoding, parts: list[ColumnCells]) -> list[Encoding]:
        """Among numbers, a frequent word is a feature of its own, and a rare one is missing."""
        name = entry.name
        counts = sum((cells.stray_counts() for cells in parts), Counter[str]())
        values = np.concatenate([cells.values for cells in parts])
        numbers = values[np.abs(values) <= LARGEST]
        filled = len(numbers) + counts.total()
        frequent = sorted(word for word in counts if notation.is_frequent(counts[word], filled))
        rare = [word for word in counts if word not in frequent]

        unreadable = sum(counts[word] for word in rare)
        if not numbers.size or not notation.are_strays(unreadable, filled):
            why = "too many cells that are no numbers"
            return self._left_out(name, why, "`categorical` at upload")

        # A cell such as `12x` may be a mistyped number. With `drop_missing` its row is dropped, and
        # otherwise it is taken as missing too.
        has_mistyped = any(map(notation.has_digit, rare)) or bool((np.abs(values) > LARGEST).any())
        entry.lenient = has_mistyped and not self._drop
        as_missing = [word for word in rare if entry.lenient or not notation.has_digit(word)]
        if as_missing:
            text = f"`impute` took {as_missing[0]!r} in column {name!r} for a missing value."
            self.remarks.append(Remark(text, "word as missing value", name))
        if not frequent:
            return [entry]

        entry.words = frequent
        entry.beside_words = float(np.median(numbers))
        text = (
            f"Column {name!r} has frequent words among its numbers, such as {frequent[0]!r}, and "
            "each is a feature of its own; `categorical` at upload overrides this."
        )
        self.remarks.append(Remark(text, "words", name))
        return [entry, Encoding(name=name, part="words", categories=frequent, optional=True)]

    def _of_dates(self, places: Sequence[Place]) -> list[Encoding]:
        first = places[0]
        name = first.column.name
        packed = np.concatenate([place.cells().packed_dates for place in places])
        day_first = first.column.day_first
        if day_first is None:
            day_first = dates.shows_day_first(packed)
        order_is_guessed = day_first is None
        if day_first is None:
            day_first = dates.is_regular_day_first(packed)
        if day_first is None:  # Files with semicolons mostly come from where the day is put first.
            day_first = first.table.manifest.delimiter == ";"

        entries = _varying_parts(name, packed, day_first)
        if not entries:
            why = "times of day, or dates that do not vary or cannot be read"
            if not self._impute:
                raise InvalidInput("data", f"column {name!r} holds {why}; leave it out")
            return self._left_out(name, why, "`categorical` at upload")

        made = ", ".join(str(entry.part) for entry in entries)
        text = f"Column {name!r} holds dates, which became: {made}; `exclude` overrides this."
        self.remarks.append(Remark(text, f"dates {made}", name))
        if dates.has_short_years(packed):
            text = (
                f"In column {name!r}, the last two digits of a date were read as a year from "
                f"{dates.FIRST_SHORT_YEAR} on. If they are not, write the years in full."
            )
            self.remarks.append(Remark(text, "short years", name))
        if order_is_guessed:
            leading = "day" if day_first else "month"
            text = (
                f"Column {name!r} was read with the {leading} first; `day_first` at upload "
                "overrides this."
            )
            self.remarks.append(Remark(text, "order of dates", name))
        return entries


def _varying_parts(name: str, packed: Floats, day_first: bool) -> list[Encoding]:
    """An entry for each part that nearly all of the dates have, and in which they differ."""
    date_count = np.isfinite(packed).sum()
    seasons = dates.are_seasons(packed)
    if seasons:
        packed = dates.as_seasons(packed)
    entries = []
    for part, values in dates.parts(packed, day_first)._asdict().items():
        known = values[~np.isnan(values)]
        seen = np.unique(known)
        if len(seen) < 2 or len(known) <= _LEAST_SHARE_WITH_PART * date_count:
            continue
        categories = None
        if part in PART_LABELS:
            categories = [PART_LABELS[part][int(one)] for one in seen]
        fields = {
            "name": name,
            "day_first": day_first,
            "seasons": seasons,
            "part": part,
            "categories": categories,
        }
        entries.append(Encoding.model_validate(fields))
    return entries


def left_out(name: str, why: str, override: str) -> Remark:
    return Remark(
        f"Left out column {name!r}: it holds {why}; {override} overrides this.", why, name
    )
