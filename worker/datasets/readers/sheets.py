"""Tables whose cells have types: Excel workbooks and Parquet files."""

from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet
from python_calamine import CalamineSheet, CalamineWorkbook

from worker.datasets.readers.cells import Notation, is_number
from worker.datasets.readers.layout import find_layout
from worker.datasets.readers.reading import Reading, refusal
from worker.datasets.readers.table import TableBuilder


def read_workbook(path: Path, reading: Reading) -> None:
    if is_zipfile(path):
        with ZipFile(path) as archive:
            reading.require_bytes(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    wanted = reading.hints.sheet
    if wanted is not None and wanted not in book.sheet_names:
        raise refusal(f"there is no sheet {wanted[:60]!r}; it has {book.sheet_names[:20]}")
    sheet = _first_table(book, [name for name in book.sheet_names if wanted in (None, name)])
    if sheet is None:
        raise refusal("no sheet has a table")
    if wanted is None and len(book.sheet_names) > 1:
        reading.notes.append(
            f"Read sheet {sheet.name!r} of {book.sheet_names[:20]}; `sheet` picks another."
        )

    skip = max((reading.hints.skip_rows or 0) - (sheet.start or (0, 0))[0], 0)
    cells = sheet.to_python()[skip:]
    layout = find_layout([[_text(cell, ".") for cell in row] for row in cells[:400]], reading)
    # Numbers typed as numbers have no notation; the mark only matters for those kept as text.
    typed = any(isinstance(cell, float) and cell % 1 for row in cells[:400] for cell in row)
    decimal = reading.hints.decimal or ("." if typed else None)
    notation = Notation(reading.notes, decimal)
    table = TableBuilder(reading, layout.names, layout.width, notation)
    for start in range(layout.first_data_row, len(cells), 20_000):
        columns = zip(*cells[start : start + 20_000], strict=True)
        table.add(
            [
                pa.array([_text(cell, notation.decimal or ".") for cell in column])
                for column in columns
            ]
        )
    table.finish()


def _first_table(book: CalamineWorkbook, names: list[str]) -> CalamineSheet | None:
    """The first sheet that is not just a cover or notes, going by its numbers."""
    fallback = None
    for sheet in map(book.get_sheet_by_name, names):
        rows = sheet.to_python(nrows=100)
        if sum(any(is_number(_text(cell, ".")) for cell in row) for row in rows) > 1:
            return sheet
        fallback = fallback or (sheet if sheet.height > 1 else None)
    return fallback


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return str(cell).strip()


def read_parquet(path: Path, reading: Reading) -> None:
    file = parquet.ParquetFile(path, page_checksum_verification=True)
    names = file.schema_arrow.names
    reading.require_bytes(8 * file.metadata.num_rows * len(names))
    # pandas writes its index last.
    order = sorted(range(len(names)), key=lambda i: names[i] != "__index_level_0__")
    notation = Notation(reading.notes, reading.hints.decimal)
    table = TableBuilder(reading, [names[i] for i in order], len(names), notation)
    for batch in file.iter_batches(max(1000, 2**20 // len(names)), use_threads=False):
        batch.validate(full=True)
        table.add([_column(batch.column(i), at in table.categorical) for at, i in enumerate(order)])
    table.finish()


def _column(cells: Any, categorical: bool) -> Any:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    if not categorical and any(test(cells.type) for test in numeric):
        return pc.cast(cells, pa.float64(), safe=False)
    try:
        return pc.fill_null(pc.cast(cells, pa.string()), "")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, structs and raw bytes
        return pa.nulls(len(cells), pa.float64())
