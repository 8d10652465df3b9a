"""Tables that are parsed whole into Python's values: JSON, JSON Lines and ARFF."""

import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import arff

from solvers.errors import InvalidInput
from worker.datasets.columns import flattened
from worker.datasets.reading import Reading, refusal
from worker.datasets.tables.builder import TableBuilder
from worker.datasets.tables.cells import Cells
from worker.datasets.tables.header import SAMPLE_ROWS, has_header

_SHAPES = "a list of objects or of rows, an object of columns, or one object on each line"
_ARFF_ATTRIBUTE = r"""^(\s*@attribute\s+(?:'[^']*'|"[^"]*"|\S+)\s+)"""
"""An attribute's declaration, up to its type."""
_LONG_INTEGER = re.compile(r"(?<![\d.])\d{16}")
"""An integer that a double may round. The first of these are near 2⁵³, which has 16 digits."""


class _Columns(NamedTuple):
    names: list[str] | None
    """It is None if the table has no header."""
    values: list[Sequence[Any]]


def read_json(path: Path, reading: Reading) -> None:
    text = path.read_text(encoding="utf-8")
    try:
        document = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise refusal(f"it is not valid JSON: {str(error)[:200]}") from None
    if isinstance(document, dict):
        _store(_from_object(document, reading), reading)
    else:
        _store(_from_list(document, reading), reading)


def _parsed(text: str) -> Any:
    """The value of a JSON document, or the list of values in JSON Lines."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _from_object(document: dict[str, Any], reading: Reading) -> _Columns:
    """The table in an object, in whichever of the usual layouts it has."""
    if not document:
        raise _not_a_table()
    values = list(document.values())

    # {"columns": ["x", "y"], "data": [[1, 2], [3, 4]]}
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        rows = [list(map(str, document["columns"])), *document["data"]]
        return _from_list(rows, reading, starts_with_names=True)

    # {"count": 2, "rows": [{"x": 1}, {"x": 3}]}
    keys_of_records = [
        key
        for key, value in document.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
    if len(keys_of_records) == 1:
        (key,) = keys_of_records
        reading.tell(None, f"Read the rows under {key[:60]!a}")
        return _from_list(document[key], reading)

    # {"x": [1, 3], "y": [2, 4]}
    if all(isinstance(value, list) for value in values) and len(set(map(len, values))) == 1:
        return _Columns(list(document), values)

    # pandas writes {"0": {"x": 1}, "1": {"x": 3}} by row, and {"x": {"0": 1, "1": 3}} by column.
    if all(isinstance(value, dict) for value in values):
        is_by_row = all(map(str.isdigit, document)) and not all(map(str.isdigit, values[0]))
        if is_by_row:
            return _from_list(values, reading)
        row_keys = list(dict.fromkeys(key for column in values for key in column))
        return _Columns(list(document), [list(map(column.get, row_keys)) for column in values])

    if any(isinstance(value, list) for value in values):
        raise _not_a_table()
    return _from_list([document], reading)  # It is a single record.


def _from_list(rows: Any, reading: Reading, starts_with_names: bool = False) -> _Columns:
    """The table in a list of records, or in a list of rows of one length."""
    if not isinstance(rows, list) or not rows:
        raise _not_a_table()
    if all(isinstance(row, dict) for row in rows):
        records = [flattened(row) for row in rows]
        names = list(dict.fromkeys(name for record in records for name in record))
        reading.require_cells(len(names) * len(records))
        return _Columns(names, [[record.get(name) for record in records] for name in names])
    if not all(isinstance(row, list) for row in rows) or len(set(map(len, rows))) != 1:
        raise _not_a_table()
    if _has_header(rows, reading, starts_with_names):
        return _Columns(list(map(str, rows[0])), list(zip(*rows[1:], strict=True)))
    return _Columns(None, list(zip(*rows, strict=True)))


def _not_a_table() -> InvalidInput:
    return refusal(f"it is JSON, but not a table: send {_SHAPES}")


def _has_header(rows: list[list[Any]], reading: Reading, starts_with_names: bool) -> bool:
    """JSON's types decide where they can. Otherwise the text does, as in any other table."""
    if reading.hints.header is not None:
        return reading.hints.header
    sample = rows[:SAMPLE_ROWS]
    is_string = [isinstance(cell, str) for cell in sample[0]]
    has_numbers_below = any(type(cell) in (int, float) for row in sample[1:] for cell in row)
    if starts_with_names or (all(is_string) and has_numbers_below):
        return True
    if not any(is_string):
        return False
    first, *body = (["" if cell is None else str(cell).strip() for cell in row] for row in sample)
    try:
        return has_header(first, body, reading)
    except InvalidInput:
        # The row has both words and numbers, which in a CSV file would leave a doubt. But JSON's
        # names are usually all strings, so this is more likely data.
        reading.tell("header", "Took the first row as data, though it has words above numbers")
        return False


def read_arff(path: Path, reading: Reading) -> None:
    text = path.read_text(encoding="utf-8")
    # The library knows no dates. As text, they are recognised like any others.
    text = re.sub(rf"(?im){_ARFF_ATTRIBUTE}date\b.*$", r"\1string", text)
    if _LONG_INTEGER.search(text):
        # The library would round it to a double. As text, it is read like a cell of a CSV file.
        text = re.sub(rf"(?im){_ARFF_ATTRIBUTE}(numeric|real|integer)\b.*$", r"\1string", text)
    try:
        document = arff.loads(re.sub(r"(?im)^(@\w+)\t", r"\1 ", text))
    except arff.ArffException as error:
        raise refusal(
            f"it is not sound ARFF: {type(error).__name__} at line {error.line}"
        ) from None
    names, kinds = zip(*document["attributes"], strict=True)
    nominal = {position for position, kind in enumerate(kinds) if isinstance(kind, list)}
    _store(_Columns(list(names), list(zip(*document["data"], strict=True))), reading, nominal)


def _store(columns: _Columns, reading: Reading, categories: Collection[int] = ()) -> None:
    if not columns.values or not columns.values[0]:
        raise refusal("it has no rows of data")
    table = TableBuilder(reading, columns.names, len(columns.values), categories=categories)
    table.add([Cells.of(column) for column in columns.values], keep_blank=True)
    table.finish()
