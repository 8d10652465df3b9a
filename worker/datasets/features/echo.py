"""The rows to predict as text again, to stand beside their predictions."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from solvers.types import Json
from worker.datasets import notation
from worker.datasets.features.column_cells import ColumnCells

_VALUES_PER_PIECE = 1 << 17
"""This many values take some megabytes as Python's objects. It is a judgement: smaller pieces
would add overhead."""


def pieces(count: int, width: int) -> Iterator[slice]:
    """Runs of rows that cover `count` rows of `width` values, to work through one at a time."""
    step = max(_VALUES_PER_PIECE // width, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class Echo(NamedTuple):
    names: list[str]
    rows: Iterator[list[str]]


def of_columns(columns: Iterable[ColumnCells]) -> Echo:
    columns = list(columns)
    count = len(columns[0].values)

    def rows() -> Iterator[list[str]]:
        for piece in pieces(count, len(columns)):
            yield from map(list, zip(*(one.as_written(piece) for one in columns), strict=True))

    return Echo([column.name for column in columns], rows())


def of_records(records: list[Json], keys: list[str]) -> Echo:
    """A column for each key, whether or not the model uses it."""
    return Echo(keys, ([_text(record.get(key)) for key in keys] for record in records))


def of_row_numbers(count: int) -> Echo:
    """Rows that came as arrays are given by their numbers, from 1."""
    return Echo(["row"], ([str(row + 1)] for row in range(count)))


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return notation.written(value)
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    return str(value)
