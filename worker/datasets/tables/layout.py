"""Find where a table starts and ends, and how wide it is."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from worker.datasets.notation import is_amount, is_text
from worker.datasets.reading import Reading, refusal
from worker.datasets.tables.header import Row, has_header
from worker.datasets.tables.header_rows import column_names, further_header_rows, is_full
from worker.datasets.tables.row_numbers import MOST_INDEX_LEVELS

_NOTE = re.compile(
    r"[*†‡#©(\[`]|.{0,30}:\s|(sources?|notes?|quelle|fuente|generated|exported|copyright|end of)\b"
    r"|\d+ (rows|records)\b|(\S+\s+){3}",
    re.IGNORECASE,
)
"""How a footnote starts: with a sign, a caption, a telling word, a count of rows or a sentence."""


@dataclass(frozen=True)
class Layout:
    width: int
    names: list[str] | None
    first_data_row: int


def usual_width(rows: list[Row]) -> int:
    """The commonest count of cells in the rows that are not blank. A tie goes to the wider."""
    widths = Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_layout(rows: list[Row], reading: Reading) -> Layout:
    """The layout that a file's first rows show.

    Their cells are trimmed, and they start after any rows that the uploader asked to skip.
    """
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise refusal("it has no rows")

    # The later half of the rows is taken to be below any title, and so shows the table's width.
    later_half = filled[len(filled) // 2 :]
    sample = [rows[index] for index in later_half]
    width = usual_width([row for row in sample if not _is_comment(row)] or sample)
    top = _wider_top(rows, filled, width)
    if top is not None:
        width = len(rows[top])
        rows = rows[:top] + [row + [""] * (width - len(row)) for row in rows[top:]]

    if reading.hints.skip_rows is None:
        sample = [rows[index] for index in later_half if len(rows[index]) == width]
        titles = _count_titles([rows[index] for index in filled], sample, width)
        if titles:
            start = " ".join(filter(None, rows[filled[0]]))[:60]
            reading.tell(
                "skip_rows", f"Skipped {filled[titles]} line(s) above the table, from {start!r}"
            )
        filled = filled[titles:]

    body = [rows[index] for index in filled[1:] if len(rows[index]) == width]
    first = _fitted_first_row(rows[filled[0]], filled[0] + 1, body, width, reading)
    if not has_header(first, body, reading):
        return Layout(width, None, filled[0])

    header_rows = reading.hints.header_rows or 1 + further_header_rows(first, body)
    header_rows = min(header_rows, len(filled))
    names = column_names([first, *body[: header_rows - 1]])
    if header_rows > 1 and reading.hints.header_rows is None:
        reading.tell(
            "header_rows",
            f"Took {header_rows} rows as the header, with names such as {names[-1]!r}",
        )
    return Layout(width, names, filled[header_rows - 1] + 1)


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#")


def is_half_numbers(row: Row) -> bool:
    """Whether at least half of the cells are numbers, which marks a row as data."""
    return 2 * sum(map(is_amount, row)) >= len(row)


# The top of the table.


def _wider_top(rows: list[Row], filled: list[int], usual: int) -> int | None:
    """For a table in which most rows leave out their last, empty cells: the index of its first row.

    That row is wider than `usual`, and some later row is as wide. Any other table gives None.
    """
    widths = Counter(len(rows[index]) for index in filled if not _is_comment(rows[index]))
    widest = max((width for width, count in widths.items() if count > 1), default=usual)
    if widest <= usual:
        return None
    top = next(index for index in filled if len(rows[index]) == widest)
    above = [rows[index] for index in filled if index < top]
    if any(len(row) >= usual and is_half_numbers(row) for row in above):
        return None
    row = rows[top]
    if above and any(map(is_amount, row)):  # Below a title, only a header can start the table.
        return None
    # Otherwise its width may come from a stray delimiter at its end.
    is_really_wider = bool(row[-1]) or sum(map(is_text, row)) >= usual
    return top if is_really_wider else None


def _count_titles(rows: list[Row], sample: list[Row], width: int) -> int:
    """How many of the `rows` lie above the table. None is blank, and `sample` is from the table."""
    filled_cells = sorted(sum(map(bool, row)) for row in sample)
    typical = filled_cells[len(sample) // 2]
    count = 0
    while count < len(rows) - 1 and _is_title(rows[count], rows[count + 1], width, typical):
        count += 1
    return count


def _is_title(row: Row, following: Row, width: int, typical: int) -> bool:
    """Whether a row lies above the table, whose rows fill a `typical` number of their cells."""
    if _is_comment(row):
        return not _is_commented_header(row, following, width)
    if not any(map(is_text, row)):
        return False
    filled = sum(map(bool, row))
    is_sparse = 2 * filled < typical
    names_follow = len(following) >= width - 1 and all(is_text(cell) for cell in following if cell)

    if len(row) != width:
        # R writes a header that is one name short, as it gives the rows' names no heading.
        if len(row) == width - 1 and len(row) > 1 and not names_follow:
            return False
        return filled == 1 or is_sparse or names_follow or len(following) != width
    if width == 1:  # A title has several words, as `Sales of 2024` has above `amount`.
        return names_follow and " " in row[0]
    if filled > 1 and names_follow and not is_full(following):
        return False  # It names the groups of a header, above a row such as `in,out,in,out`.

    # A spreadsheet pads a title with empty cells: `Sales,,,`. But pandas writes `,,x` as a header,
    # for an index whose levels have no names.
    levels = width - filled
    most_levels = 1 if names_follow else MOST_INDEX_LEVELS
    if 0 < levels <= most_levels and not any(row[:levels]):
        return False
    return is_sparse or (filled == 1 and typical > 1)


def _is_commented_header(row: Row, following: Row, width: int) -> bool:
    """Whether a comment is a header such as NumPy's `# x,y`.

    It must be the last comment, be as wide as the table, and have no row of names below it.
    """
    names_follow = sum(map(is_text, following)) > sum(map(is_text, row)) / 2
    return len(row) == width and not _is_comment(following) and not names_follow


def _fitted_first_row(first: Row, line: int, body: list[Row], width: int, reading: Reading) -> Row:
    """The table's first row with `width` cells. The file is refused if it cannot be made to fit."""
    while len(first) > width and not first[-1]:
        first = first[:-1]
    if len(first) == width - 1 and body and sum(map(is_text, first)) > len(first) / 2:
        first = _completed_header(first, body, reading)
    if len(first) > width and all(map(is_text, first)):
        raise refusal(
            f"data row 1 has {width} cells, as most rows do, but the header has {len(first)} "
            "names, and no row shows which it lacks. Remove that name, or set `delimiter` or "
            "`skip_rows`"
        )
    if len(first) != width:
        raise refusal(
            f"line {line} has {len(first)} cells, but most rows have {width}. Mend it, "
            "or set `delimiter` or `skip_rows`"
        )
    return first


def _completed_header(first: Row, body: list[Row], reading: Reading) -> Row:
    """Adds an empty name to a header that is one short.

    It goes last if each data row ends in a delimiter, and first if each begins with its own name,
    as it does in a file from R.
    """
    if not any(row[-1] for row in body):
        return [*first, ""]
    names = [row[0] for row in body]
    plausible = all(name.isdigit() or is_text(name) for name in names)
    if reading.hints.row_numbers or (plausible and len(set(names)) == len(names)):
        reading.tell(
            "row_numbers",
            "The header is one name short, so the first column was taken to name the rows",
        )
        return ["", *first]
    raise refusal(
        f"the header has {len(first)} names, but the rows have {len(first) + 1} cells. Add the "
        "missing name or, if the first column names the rows, set `row_numbers` to true"
    )


# The bottom of the table.


def footnotes(last: list[Row], width: int, reading: Reading) -> int:
    """How many of a table's `last` rows are notes, or are to be left out. Blank ones count too."""
    filled = [index for index, row in enumerate(last) if any(row)]
    if reading.hints.skip_footer is not None:
        count = min(reading.hints.skip_footer, len(filled))
        return len(last) - filled[-count] if count else 0

    # The first row is passed over, as it may be the header.
    end_of_body = len(filled)
    while end_of_body > 1 and _may_be_note(last, filled[1], filled[end_of_body - 1], width):
        end_of_body -= 1
    body, candidates = filled[1:end_of_body], filled[end_of_body:]
    if not body:
        return 0

    # A candidate may yet be a row of data with only its first cell. So the notes start at the first
    # one that follows a blank line, or reads as a note, or is text below a column of numbers.
    first_cells = {last[index][0] for index in body}
    for place, index in enumerate(candidates):
        text = ", ".join(filter(None, last[index]))
        follows_blank = not any(last[index - 1])
        is_note = follows_blank or _NOTE.match(text) or all(map(is_amount, first_cells))
        if is_note and text not in first_cells:
            count = len(candidates) - place
            reading.tell(
                "skip_footer", f"Left out {count} line(s) below the table, from {text[:60]!r}"
            )
            return len(last) - index
    return 0


def _may_be_note(rows: list[Row], body_start: int, index: int, width: int) -> bool:
    """Whether the row at `index` starts with text, and lacks the shape of the table's rows."""
    row = rows[index]
    cells = [cell for cell in row if cell]
    if not is_text(cells[0]):
        return False
    if len(row) == width:  # A spreadsheet pads a note with empty cells.
        return len(cells) == 1 and bool(row[0]) and width > 1
    if len(cells) == 1:
        return True
    if is_half_numbers(cells):
        return False
    return not (len(row) < width and _continues(row, rows[body_start:index]))


def _continues(row: Row, above: list[Row]) -> bool:
    """Whether each later cell of a short row is a number under numbers, or a label seen above."""
    if not above:
        return False
    _, *columns = zip_longest(*above, fillvalue="")
    return all(_fits_column(cell, column) for cell, column in zip(row[1:], columns, strict=False))


def _fits_column(cell: str, column: tuple[str, ...]) -> bool:
    if is_amount(cell):
        return any(map(is_amount, column))
    return not cell or cell in column
