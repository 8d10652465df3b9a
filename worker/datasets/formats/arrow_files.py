"""Parquet and Feather, whose columns have types."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from solvers.types import Floats
from worker.datasets.dates import MONTHS, WEEKDAYS
from worker.datasets.reading import Reading, refusal
from worker.datasets.tables.builder import TableBuilder
from worker.datasets.tables.cells import Cells, flags
from worker.datasets.tables.verbatim_cells import SAFE_DIGITS
from worker.datasets.verbatim import are_long

_NUMERIC = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
_BINARY = pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary
_UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_PERIOD = "pandas.period"
_MONTHS_PER_PERIOD = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_TIME_UNITS = {"D": "D", "h": "h", "min": "m", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}
"""NumPy's name for each of pandas's shorter periods."""

# The size of a batch is a judgement, between its memory and the cost of each call on a column.
_BATCH_CELLS = 2**20
_LEAST_BATCH_ROWS = 1000


def read_parquet(path: Path, reading: Reading) -> None:
    file = parquet.ParquetFile(path, page_checksum_verification=True)
    width = len(file.schema_arrow.names)
    reading.require_cells(file.metadata.num_rows * width)
    batch_rows = max(_LEAST_BATCH_ROWS, _BATCH_CELLS // width)
    _read(file.schema_arrow, file.iter_batches(batch_rows, use_threads=False), reading)


def read_feather(path: Path, reading: Reading) -> None:
    with pa.OSFile(str(path)) as source:
        file = pa.ipc.open_file(source)
        _read(file.schema, map(file.get_batch, range(file.num_record_batches)), reading)


def _read(schema: Any, batches: Iterable[Any], reading: Reading) -> None:
    # pandas writes its index last. It is moved to the front, where a CSV file has it.
    is_index = [name.startswith("__index_level_") for name in schema.names]
    order = sorted(range(len(schema)), key=lambda i: not is_index[i])
    fields = [schema.field(i) for i in order]
    names = [field.name for field in fields]
    table = TableBuilder(reading, names, len(fields), categories=_categorical(schema, fields))
    for position, field in enumerate(fields):
        if pa.types.is_duration(field.type):
            table.tell_of_durations(position)
    for batch in batches:
        batch.validate(full=True)
        columns = (_with_period_dates(batch.column(i), schema.field(i)) for i in order)
        table.add(list(map(_cells, columns)), keep_blank=True)
    table.finish()


def _categorical(schema: Any, fields: list[Any]) -> set[int]:
    """The positions of the fields that the file declares as categorical."""
    # Parquet forgets that a column of numbers was categorical, but pandas's metadata has it.
    described = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("columns", [])
    named = {one.get("field_name") for one in described if one.get("pandas_type") == "categorical"}
    return {
        position
        for position, field in enumerate(fields)
        if pa.types.is_dictionary(field.type) or field.name in named
    }


def _with_period_dates(array: Any, field: Any) -> Any:
    """pandas stores a period as a count from 1970. This gives the date on which each begins."""
    metadata = field.metadata or {}
    # Arrow knows the type only if pandas is loaded.
    if getattr(field.type, "extension_name", None) == _PERIOD:
        array, frequency = array.storage, field.type.freq
    elif metadata.get(b"ARROW:extension:name") == _PERIOD.encode():
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return array
    kind, _, anchor = frequency.lstrip("0123456789").partition("-")
    counts = pc.fill_null(array, 0).to_numpy()
    if kind in _MONTHS_PER_PERIOD:
        # The anchor is the month in which the year ends.
        last_month = [month[:3].upper() for month in MONTHS].index(anchor or "DEC")
        months_before_december = 11 - last_month
        first_months = _MONTHS_PER_PERIOD[kind] * counts - months_before_december
        starts = first_months.astype("datetime64[M]")
    elif kind == "W":
        # The anchor is the week's last day. Week 1 of `W-SUN` ends on 4 January 1970, so its week
        # 0 begins 10 days before that year does.
        last_day = [day[:3].upper() for day in WEEKDAYS].index(anchor)
        days_after_sunday = (last_day + 1) % 7
        starts = (7 * counts - 10 + days_after_sunday).astype("datetime64[D]")
    elif kind in _TIME_UNITS:
        starts = counts.astype(f"datetime64[{_TIME_UNITS[kind]}]")
    else:
        raise refusal(f"column {field.name!r} has periods of {frequency[:20]!r}; make them dates")
    return pa.array(starts.astype(str), mask=flags(array.is_null()))


def _cells(array: Any) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_duration(array.type):
        per_second = _UNITS_PER_SECOND[array.type.unit]
        return Cells(typed=_doubles(pc.cast(array, pa.int64())) / per_second)
    if any(test(array.type) for test in _NUMERIC):
        values = _doubles(array)
        return Cells(typed=values, verbatim=_long_numbers(array, values))
    try:
        return Cells(pc.fill_null(pc.cast(array, pa.string()), ""))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, structs and raw bytes
        return Cells(typed=np.full(len(array), np.nan), verbatim=_binary_identifiers(array))


def _doubles(array: Any) -> Floats:
    return np.asarray(pc.cast(array, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _long_numbers(array: Any, values: Floats) -> Any:
    """The text of the integers and decimals that have more digits than their `values`, if any."""
    if pa.types.is_integer(array.type) and (is_long := are_long(values)).any():
        return pc.if_else(is_long, pc.cast(array, pa.string()), None)
    if pa.types.is_decimal(array.type) and array.type.precision > SAFE_DIGITS:
        text = pc.cast(array, pa.string())
        is_long = pc.or_(pc.greater(pc.binary_length(text), SAFE_DIGITS), are_long(values))
        return pc.if_else(is_long, text, None)
    return None


def _binary_identifiers(array: Any) -> Any:
    """UUIDs in their usual form, and other raw bytes in hexadecimal. None for any other type."""
    if getattr(array.type, "extension_name", None) == "arrow.uuid":
        cells = [None if one is None else str(one) for one in array.to_pylist()]
    elif any(test(array.type) for test in _BINARY):
        cells = [None if one is None else one.hex() for one in array.to_pylist()]
    else:
        return None
    return pa.array(cells, pa.string())
