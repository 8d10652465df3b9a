"""Parquet and Feather, whose columns have types."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from worker.datasets.readers.cells import Cells
from worker.datasets.readers.reading import Reading
from worker.datasets.readers.table import TableBuilder

_NUMERIC = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean


def read_parquet(path: Path, reading: Reading) -> None:
    file = parquet.ParquetFile(path, page_checksum_verification=True)
    width = len(file.schema_arrow.names)
    reading.require_bytes(8 * file.metadata.num_rows * width)
    _read(
        file.schema_arrow, file.iter_batches(max(1000, 2**20 // width), use_threads=False), reading
    )


def read_feather(path: Path, reading: Reading) -> None:
    with pa.OSFile(str(path)) as source:
        file = pa.ipc.open_file(source)
        _read(file.schema, map(file.get_batch, range(file.num_record_batches)), reading)


def _read(schema: Any, batches: Iterable[Any], reading: Reading) -> None:
    # pandas writes its index last.
    order = sorted(
        range(len(schema)), key=lambda i: not schema.names[i].startswith("__index_level_")
    )
    fields = [schema.field(i) for i in order]
    # Parquet itself forgets that a column of numbers was categorical.
    described = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("columns", [])
    named = {one.get("field_name") for one in described if one.get("pandas_type") == "categorical"}
    categories = {
        at for at, one in enumerate(fields) if pa.types.is_dictionary(one.type) or one.name in named
    }
    table = TableBuilder(reading, [one.name for one in fields], len(fields), categories=categories)
    for at, field in enumerate(fields):
        if pa.types.is_duration(field.type):
            reading.tell(
                "exclude",
                f"Column {field.name!r} holds durations, read in seconds",
                at,
                "durations",
                field.name,
            )
    for batch in batches:
        batch.validate(full=True)
        table.add([_cells(batch.column(i)) for i in order], keep_blank=True)
    table.finish()


def _cells(array: Any) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    unit = 1.0
    if pa.types.is_duration(array.type):
        unit = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[array.type.unit]
        array = pc.cast(array, pa.int64())
    if any(test(array.type) for test in _NUMERIC):
        return Cells(
            typed=pc.cast(array, pa.float64(), safe=False).to_numpy(zero_copy_only=False) / unit
        )
    try:
        return Cells(pc.fill_null(pc.cast(array, pa.string()), ""))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, structs and raw bytes
        return Cells(typed=np.full(len(array), np.nan))
