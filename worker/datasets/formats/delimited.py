"""CSV, TSV and space-separated text, streamed through Arrow's reader.

The first lines show the delimiter and the layout. The rows are then read as text, in batches. A
large file's bare numbers take a quicker way (`plain_numbers.py`), and rows of uneven length take a
slower one (`uneven.py`).
"""

import csv
import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from worker.datasets.formats.plain_numbers import RUN_BYTES, plain_runs
from worker.datasets.formats.uneven import Progress, is_comment, padded_batches
from worker.datasets.notation import is_amount
from worker.datasets.reading import Reading, refusal
from worker.datasets.tables.builder import TableBuilder
from worker.datasets.tables.cells import Cells
from worker.datasets.tables.header import SAMPLE_ROWS, Row
from worker.datasets.tables.layout import find_layout, footnotes, is_half_numbers, usual_width
from worker.datasets.unpack import blocks

SPACES = " "
"""As a delimiter, it stands for any run of spaces and tabs."""
NONE = "\x1f"
"""The delimiter of a file that has one column. It is a character that ordinary text never has."""
_NAMED = {"tab": "\t", "space": SPACES, "none": NONE}
_EXCEL_DECLARATION = re.compile(r'"?sep=([\t -~])"?[,;]*\s*')
"""A first line such as `sep=;`."""
_COMMA_OUTSIDE_A_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")

_TRUST = {"\t": 0.5, ";": 0.5, ",": 0.5, "|": 0.5, SPACES: 0.05, NONE: 0.01}
"""A delimiter's score if it gives even rows but no numbers. These are judgements. Spaces get little
as they also occur inside cells, and `NONE` gets least as it gives even rows for any text. A tie
goes to the earlier one, so a file with semicolons and decimal commas is not split at its commas."""

# The sizes of these samples are judgements, between the evidence in them and the time to parse it.
_SAMPLE_BYTES = 200_000
_LEAST_SAMPLE_LINES = 12
_MOST_TITLE_ROWS = 20
_SCORED_ROWS = 50
_SCORED_COLUMNS = 200
_FOOTER_LINES = 40
_CELLS_CHECKED_FOR_QUOTES = 100
_MOST_REPEATS_IN_PATTERN = 100
"""It keeps a pattern for a row of a wide table small enough to compile."""

_LONGEST_CELL = 2**27
"""It replaces the csv module's limit of 2¹⁷ characters, which a real cell can pass. It is a
judgement."""
# Arrow reads a block at a time, and a row must fit in one. These sizes are judgements.
_LEAST_BLOCK_BYTES = 2 << 20
_LEAST_LINES_PER_BLOCK = 8
# The start of a large file is read as text, to see whether the quicker way is safe for the rest.
# These are judgements too: a smaller file would gain little, and is read as one batch if it can be.
_LARGE_FILE_BYTES = 4 * RUN_BYTES
_TRIAL_BYTES = RUN_BYTES // 4


def read(path: Path, reading: Reading) -> None:
    csv.field_size_limit(_LONGEST_CELL)
    lines_above = reading.hints.skip_rows or 0
    lines = _first_lines(path, lines_above)
    delimiter = _NAMED.get(reading.hints.delimiter or "", reading.hints.delimiter)
    if lines and (declared := _EXCEL_DECLARATION.fullmatch(lines[0])):
        delimiter = delimiter or declared[1]
        lines = lines[1:]
        lines_above += 1
    if delimiter is None:
        delimiter = _guess_delimiter(lines)
        shown = {value: name for name, value in _NAMED.items()}.get(delimiter, repr(delimiter))
        reading.note(f"The delimiter is {shown}; the field `delimiter` overrides this.")
    reading.manifest.delimiter = delimiter

    rows, ends = _split(lines, delimiter)
    layout = find_layout(rows, reading)
    if layout.first_data_row:
        lines_above += ends[layout.first_data_row - 1]
    table = TableBuilder(reading, layout.names, layout.width, point_is_likely=delimiter != ";")
    with path.open("rb") as file:
        start = sum(map(len, islice(file, lines_above)))
    _cut_footnotes(path, start, delimiter, layout.width, reading)

    has_space_before_quote = re.search(rf'{re.escape(delimiter)} +"', "".join(lines))
    if delimiter == SPACES or has_space_before_quote:
        path = _rewritten_with_tabs(path, start, delimiter)
        start = 0
        delimiter = "\t"
    block_bytes = max(_LEAST_BLOCK_BYTES, _LEAST_LINES_PER_BLOCK * max(map(len, lines)))
    _Body(table, delimiter, block_bytes, lines_above).read(path, start)
    table.finish()


# The first and the last lines.


def _first_lines(path: Path, skip: int) -> list[str]:
    lines = []
    size = 0
    with path.open(encoding="utf-8", newline="\n") as file:
        for line in islice(file, skip, skip + SAMPLE_ROWS):
            lines.append(line)
            size += len(line)
            if size > _SAMPLE_BYTES and len(lines) >= _LEAST_SAMPLE_LINES:
                break
    return lines


def _records(lines: Any, delimiter: str) -> Any:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(lines: list[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """The rows, and how many lines have been read at the end of each."""
    reader = _records(lines, delimiter)
    rows, ends = [], []
    for row in reader:
        if delimiter == SPACES and len(row) > 1 and row[0] == "#":  # A comment's sign is no cell.
            row = ["# " + row[1], *row[2:]]
        rows.append([cell.strip() for cell in row] or [""])
        ends.append(reader.line_num)
    return rows, ends


def _guess_delimiter(lines: list[str]) -> str:
    """The delimiter that best gives rows of even width, with numbers in their cells."""
    scores = {}
    for delimiter in _TRUST:
        score = _score(lines, delimiter)
        if score is not None:
            scores[delimiter] = score
    if not scores:
        raise refusal("it has no rows")
    best = max(scores, key=scores.__getitem__)
    if best == NONE and "," in scores:
        # Most rows have commas. If they are uneven, that is a fault to report.
        best = ","

    if best == ",":
        rivals = [one for one in "\t;|" if one in scores and _commas_are_decimal(lines, one)]
        if rivals:
            return max(rivals, key=scores.__getitem__)
        filled = [line for line in lines if line.strip()]
        # The trust in `NONE` is tiny, so it scores above 1 only if nearly every line is one number.
        lines_are_numbers = scores[NONE] > 1
        if lines_are_numbers and "," not in filled[0]:
            raise refusal(
                f"{filled[-1].strip()[:40]!r} may be two cells or one number with a comma in it. "
                "Set the field `delimiter` to , or none"
            )
    return best


def _commas_are_decimal(lines: list[str], delimiter: str) -> bool:
    """Whether the commas can all lie inside the numbers of cells that this delimiter parts.

    The scores cannot tell. Where most cells are text, a split at the one decimal comma of each row
    gives the larger share of numbers.
    """
    if any("," in line and delimiter not in line for line in lines):
        return False
    # The first line may be a header, whose names can have commas of their own.
    return not any(_COMMA_OUTSIDE_A_NUMBER.search(line) for line in lines[1:])


def _score(lines: list[str], delimiter: str) -> float | None:
    """How well a delimiter splits the lines. It is None if most of them do not have it."""
    all_rows, _ = _split(lines, delimiter)
    rows = [row for row in all_rows if any(row)]
    rows = rows[min(len(rows) // 3, _MOST_TITLE_ROWS) :]  # The first may be a title or a header.
    width = usual_width(rows)
    even = [row for row in rows if len(row) == width]
    if not even or (width <= 1 and delimiter != NONE):
        return None
    cells = [cell for row in even[:_SCORED_ROWS] for cell in row[:_SCORED_COLUMNS] if cell]
    share_of_numbers = sum(map(is_amount, cells)) / max(len(cells), 1)
    share_of_even_rows = len(even) / len(rows)
    # The square is a judgement, which makes uneven rows count for more than a lack of numbers.
    return share_of_even_rows**2 * (_TRUST[delimiter] + share_of_numbers)


class _Tail(NamedTuple):
    lines: list[bytes]
    rows: list[Row]
    ends: list[int]
    """For each row, the count of lines up to its end."""
    is_whole_body: bool


def _cut_footnotes(path: Path, start: int, delimiter: str, width: int, reading: Reading) -> None:
    """Truncates the file, which is a scratch copy, where its table ends."""
    if reading.hints.skip_footer:
        tail = _tail_with_rows(path, start, delimiter, reading.hints.skip_footer)
    else:
        tail = _tail(path, start, delimiter, _SAMPLE_BYTES, _FOOTER_LINES)
    rows = [[""], *tail.rows] if tail.is_whole_body else tail.rows
    count = footnotes(rows, width, reading)
    if count:
        lines_kept = tail.ends[-count - 1] if count < len(tail.ends) else 0
        bytes_cut = sum(map(len, tail.lines[lines_kept:]))
        os.truncate(path, path.stat().st_size - bytes_cut)


def _tail_with_rows(path: Path, start: int, delimiter: str, count: int) -> _Tail:
    """A tail that has more than `count` rows that are not blank, or else the whole body."""
    size = _SAMPLE_BYTES
    while True:
        tail = _tail(path, start, delimiter, size, most_lines=size)
        if tail.is_whole_body or sum(map(any, tail.rows)) > count:
            return tail
        size *= 2


def _tail(path: Path, start: int, delimiter: str, size: int, most_lines: int) -> _Tail:
    """The rows in the last `size` bytes of the body, which begins at `start`."""
    tail_start = max(start, path.stat().st_size - size)
    is_whole_body = tail_start == start
    with path.open("rb") as file:
        file.seek(tail_start)
        lines = file.readlines()
    if not is_whole_body:  # The first line was entered part of the way through.
        lines = lines[1:]
    lines = lines[-most_lines:]

    # An odd count of quotes shows that the lines begin inside a quoted cell.
    quotes = sum(line.count(b'"') for line in lines)
    first = 0
    while quotes % 2:
        quotes -= lines[first].count(b'"')
        first += 1
    lines = lines[first:]
    rows, ends = _split([line.decode(errors="replace") for line in lines], delimiter)
    return _Tail(lines, rows, ends, is_whole_body)


# The rows of data.


def _rewritten_with_tabs(path: Path, start: int, delimiter: str) -> Path:
    """A copy of the rows, with tabs between their cells.

    Arrow cannot read a run of spaces as one delimiter, nor a quote that comes after a space.
    """
    tabbed = path.with_name("tabbed")
    with path.open("rb") as raw, tabbed.open("w", encoding="utf-8", newline="") as target:
        raw.seek(start)
        source = io.TextIOWrapper(raw, encoding="utf-8", newline="\n")
        writer = csv.writer(target, delimiter="\t", lineterminator="\n")
        writer.writerows(_records(source, delimiter))
    return tabbed


@dataclass(frozen=True)
class _Body:
    """Reads a file's rows of data into a table."""

    table: TableBuilder
    delimiter: str
    block_bytes: int
    lines_above: int
    """How many lines come before the rows. A message needs it to name a row's line."""

    def read(self, path: Path, start: int) -> None:
        size = path.stat().st_size
        if size - start > _LARGE_FILE_BYTES:
            start = self._read_while_plain(path, start, size)
        if start < size:
            with pa.OSFile(str(path)) as rest:
                rest.seek(start)
                self._read_text(rest, partial(_opened_at, path, start), _has_quotes(path, start))

    def _read_while_plain(self, path: Path, start: int, size: int) -> int:
        """Reads the first rows as text and then, if it is safe, as many as hold only bare numbers.

        Returns the place in the file at which it stopped.
        """
        table = self.table
        with _opened_at(path, start) as file:
            trial = file.read(_TRIAL_BYTES) + file.readline()
            if b'"' in trial:  # A line's end may then lie inside a cell.
                return start
            self._read_text(pa.py_buffer(trial), partial(io.BytesIO, trial), quoted=False)
            if table.takes_plain_numbers(commas_possible=self.delimiter != ","):
                for values in plain_runs(file, size, len(table.names), self.delimiter):
                    table.add_plain_numbers(values)
            return file.tell()

    def _read_text(self, source: Any, reopen: Callable[[], BinaryIO], quoted: bool) -> None:
        """Reads rows as text with Arrow. If it stops at an uneven row, the slower reader takes the
        same bytes from `reopen`, and goes on from there."""
        table, delimiter = self.table, self.delimiter
        width = len(table.names)
        rows_before = table.rows
        rows_read = 0
        found_uneven_row = False

        def on_uneven(row: Any) -> str:
            nonlocal found_uneven_row
            is_blank = not row.text.strip(f' \t"{delimiter}')
            if is_blank or is_comment(row.text.split(delimiter)):
                return "skip"
            found_uneven_row = True
            return "error"

        names = [str(i) for i in range(width)]
        options = {
            "read_options": arrow_csv.ReadOptions(
                column_names=names, block_size=self.block_bytes, use_threads=False
            ),
            "parse_options": arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, invalid_row_handler=on_uneven
            ),
            "convert_options": arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        }
        try:
            for batch in arrow_csv.open_csv(source, **options):
                self._add(batch.columns, quoted)
                rows_read += batch.num_rows
        except pa.ArrowInvalid:
            if not found_uneven_row:
                raise
            progress = Progress(self.lines_above, rows_before, rows_read)
            with reopen() as file:
                for columns in padded_batches(file, delimiter, width, progress, table.reading):
                    self._add(columns, quoted)

    def _add(self, columns: list[Any], quoted: bool) -> None:
        if quoted:
            _require_closed_quotes(columns, self.delimiter)
        self.table.add([Cells(text) for text in columns])


def _opened_at(path: Path, start: int) -> BinaryIO:
    file = path.open("rb")
    file.seek(start)
    return file


def _has_quotes(path: Path, start: int) -> bool:
    with _opened_at(path, start) as file:
        return any(b'"' in block for block in blocks(file))


def _require_closed_quotes(columns: list[Any], delimiter: str) -> None:
    """Refuses a cell that has rows of data in it, as one does if its quote is never closed."""
    width = len(columns)
    mark = re.escape(delimiter)
    delimiter_count = min(width - 1, _MOST_REPEATS_IN_PATTERN)
    row_pattern = rf"\n([^\n{mark}]*{mark}){{{delimiter_count}}}[^\n{mark}]*"
    for cells in columns:
        if not pc.any(pc.match_substring(cells, "\n")).as_py():
            continue
        suspects = cells.filter(pc.match_substring_regex(cells, row_pattern))
        for text in suspects[:_CELLS_CHECKED_FOR_QUOTES].to_pylist():
            for line in text.split("\n")[1:]:
                row = [cell.strip() for cell in line.split(delimiter)]
                if len(row) == width and is_half_numbers(row):
                    raise refusal(f"a quote before {text[:40]!r} is not closed; mend it")
