"""Spreadsheets: xlsx, xls and ods."""

from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from worker.datasets.notation import is_amount, written
from worker.datasets.reading import Reading, refusal
from worker.datasets.tables.builder import TableBuilder
from worker.datasets.tables.cells import Cells
from worker.datasets.tables.header import SAMPLE_ROWS, Row
from worker.datasets.tables.layout import find_layout, footnotes
from worker.datasets.unpack import head

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
"""The name of the stream in which Office keeps a workbook that has a password."""

# These sizes are judgements, which bound the time and the memory that a large workbook takes.
_BYTES_SEARCHED_FOR_ENCRYPTION = 10**8
_ROWS_TO_CHOOSE_SHEET = 100
_BATCH_ROWS = 20_000
_FOOTER_ROWS = 1100
"""The most that `skip_footer` can leave out is 1000, and the rest allows for blank rows."""


def read(path: Path, reading: Reading) -> None:
    sheet = _chosen_sheet(_open(path, reading), reading)
    rows: list[list[Any]] = sheet.to_python()
    # The library leaves out any empty rows at the top, but `skip_rows` counts them.
    top, _ = sheet.start or (0, 0)
    skip = max((reading.hints.skip_rows or 0) - top, 0)
    layout = find_layout(_as_text(rows[skip : skip + SAMPLE_ROWS]), reading)
    first_data_row = skip + layout.first_data_row

    # `footnotes` passes over the first row that it is given, so that may be the header's last.
    tail_start = max(first_data_row - 1, len(rows) - _FOOTER_ROWS, 0)
    last_rows = _as_text(rows[tail_start:])
    rows = rows[: len(rows) - footnotes(last_rows, layout.width, reading)]
    _fill_merged_cells(sheet, rows, first_data_row, reading)

    table = TableBuilder(reading, layout.names, layout.width)
    for position, cells in enumerate(zip(*rows[first_data_row:][:SAMPLE_ROWS], strict=True)):
        if any(isinstance(cell, timedelta) for cell in cells):
            table.tell_of_durations(position)
    for start in range(first_data_row, len(rows), _BATCH_ROWS):
        columns = zip(*rows[start : start + _BATCH_ROWS], strict=True)
        table.add([_cells(column) for column in columns])
    table.finish()


def _fill_merged_cells(
    sheet: CalamineSheet, rows: list[list[Any]], first_data_row: int, reading: Reading
) -> None:
    """Copies the value of each merged cell among the data down to the other rows that it spans."""
    top, left = sheet.start or (0, 0)
    spans_rows = False
    for (first_row, first_column), (last_row, _) in sheet.merged_cell_ranges or ():
        row, column = first_row - top, first_column - left
        if not first_data_row <= row < len(rows):
            continue
        if first_row < last_row:
            spans_rows = True
        for below in rows[row + 1 : last_row - top + 1]:
            if 0 <= column < len(below):
                below[column] = rows[row][column]
    if spans_rows:
        reading.tell(None, "Gave each row of some merged cells their value")


def _value(cell: object) -> object:
    return cell.total_seconds() if isinstance(cell, timedelta) else cell


def _cells(column: Iterable[Any]) -> Cells:
    return Cells.of(list(map(_value, column)))


def _as_text(rows: list[list[Any]]) -> list[Row]:
    return [list(map(_text, row)) for row in rows]


def _open(path: Path, reading: Reading) -> CalamineWorkbook:
    if is_zipfile(path):
        with ZipFile(path) as archive:
            reading.require_bytes(sum(member.file_size for member in archive.infolist()))
    try:
        with path.open("rb") as file:
            return CalamineWorkbook.from_filelike(file)
    except Exception as error:
        if isinstance(error, PasswordError) or _has_encrypted_stream(path):
            raise refusal("it is password-protected; save a copy without the password") from None
        raise


def _has_encrypted_stream(path: Path) -> bool:
    return _ENCRYPTED in head(path, _BYTES_SEARCHED_FOR_ENCRYPTION)


def _chosen_sheet(book: CalamineWorkbook, reading: Reading) -> CalamineSheet:
    """The sheet that the uploader names, or else the first visible one that has a table."""
    wanted = reading.hints.sheet
    names = book.sheet_names
    if wanted is not None and wanted not in names:
        raise refusal(f"there is no sheet {wanted[:60]!r}; it has {names[:20]}")
    visible = [
        one.name
        for one in book.sheets_metadata
        if one.visible == SheetVisibleEnum.Visible and one.typ == SheetTypeEnum.WorkSheet
    ]
    chosen = _first_with_table(book, visible if wanted is None else [wanted])
    if chosen is None:
        raise refusal(f"no visible sheet has a table; `sheet` picks any of {names[:20]}")
    if wanted is None and len(names) > 1:
        listed = [name if name in visible else f"{name} (hidden)" for name in names[:20]]
        reading.tell("sheet", f"Read sheet {chosen.name!r} of {listed}")
    return chosen


def _first_with_table(book: CalamineWorkbook, names: list[str]) -> CalamineSheet | None:
    """The first sheet with numbers in several rows, which a cover or a sheet of notes seldom has.

    Failing that, it is the first that has several rows of anything.
    """
    fallback = None
    for sheet in map(book.get_sheet_by_name, names):
        rows = sheet.to_python(nrows=_ROWS_TO_CHOOSE_SHEET)
        rows_with_numbers = sum(any(is_amount(_text(cell)) for cell in row) for row in rows)
        if rows_with_numbers > 1:
            return sheet
        if fallback is None and sheet.height > 1:
            fallback = sheet
    return fallback


def _text(cell: object) -> str:
    value = _value(cell)
    return written(value) if isinstance(value, float) else str(value).strip()
