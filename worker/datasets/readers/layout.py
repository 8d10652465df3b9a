"""Find where a table starts and whether it has a header, from its first rows."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from worker.datasets.readers.cells import is_number, is_text
from worker.datasets.readers.reading import Reading, refusal

Row = list[str]


@dataclass(frozen=True)
class Layout:
    width: int
    names: list[str] | None
    first_data_row: int


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_layout(rows: list[Row], reading: Reading) -> Layout:
    """`rows` have trimmed cells, and start after any that the uploader asked to skip."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise refusal("it has no rows")
    body = [rows[index] for index in filled[len(filled) // 2 :]]
    width = usual_width([row for row in body if not row[0].startswith("#")] or body)
    body = [row for row in body if len(row) == width]
    if reading.hints.skip_rows is None:
        typical = sorted(sum(map(bool, row)) for row in body)[len(body) // 2]
        titles = 0
        while titles < len(filled) - 1 and _is_title(
            rows[filled[titles]], rows[filled[titles + 1]], width, typical
        ):
            titles += 1
        if titles:
            reading.notes.append(
                f"Skipped {filled[titles]} line(s) above the table, from "
                f"{' '.join(filter(None, rows[filled[0]]))[:60]!r}; `skip_rows` overrides this."
            )
        filled = filled[titles:]

    first, body = rows[filled[0]], [rows[i] for i in filled[1:] if len(rows[i]) == width]
    while len(first) > width and not first[-1]:
        first = first[:-1]
    if len(first) == width - 1 and body and sum(map(is_text, first)) > len(first) / 2:
        # Either each data row ends in a delimiter, or, as R writes them, begins with its name.
        first = ["", *first] if any(row[-1] for row in body) else [*first, ""]
    if len(first) != width:
        raise refusal(
            f"line {filled[0] + 1} has {len(first)} cells, but most rows have {width}. Mend it, "
            "or set `delimiter` or `skip_rows`"
        )
    header = reading.hints.header
    if header is None:
        header = _is_header(first, body)
        reading.notes.append(
            "Took the first row as column names; `header` overrides this."
            if header
            else "Found no header, so columns are named 0, 1, …; `header` overrides this."
        )
    if not header:
        return Layout(width, None, filled[0])
    return Layout(
        width, [first[0].removeprefix("#").strip() or first[0], *first[1:]], filled[0] + 1
    )


def _is_title(row: Row, following: Row, width: int, typical: int) -> bool:
    cells = [cell for cell in row if cell]
    if row[0].startswith("#"):  # NumPy writes its header as a comment
        heads = len(row) == width and not following[0].startswith("#")
        return not heads or sum(map(is_text, following)) > sum(map(is_text, row)) / 2
    if not any(map(is_text, cells)):
        return False
    names_follow = len(following) >= width - 1 and all(is_text(c) for c in following if c)
    if len(row) == width:
        sparse = len(cells) == 1 < typical or 2 * len(cells) < typical
        unnamed_index = not row[0] and len(cells) == width - 1
        return (sparse and not unnamed_index) or (width == 1 and names_follow and " " in row[0])
    if len(row) == width - 1 and width > 2 and not names_follow:
        return False
    return len(cells) == 1 or names_follow or len(following) != width or 2 * len(cells) < typical


def _is_header(first: Row, body: list[Row]) -> bool:
    if not body:
        return all(map(is_text, first))
    columns = [[cell for cell in column if cell] for column in zip(*body, strict=True)]
    numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns]
    over_numbers = [cell for cell, is_numeric in zip(first, numeric, strict=True) if is_numeric]
    words, numbers = list(filter(is_text, over_numbers)), list(filter(is_number, over_numbers))
    if not over_numbers:
        return not any(cell in column for cell, column in zip(first, columns, strict=True))
    if not numbers:
        return bool(words) or (any(over_numbers) and any(map(is_text, first)))
    if len(words) > len(numbers):
        return True
    whole = [int(cell) for cell in numbers if cell.isascii() and cell.isdigit() and len(cell) < 9]
    if len(whole) == len(numbers) > 1 and all(b == a + 1 for a, b in pairwise(whole)):
        # Columns that are called 0, 1, 2, as pandas writes them, or by year.
        fractions = [
            not cell.lstrip("-").isdigit()
            for column, is_numeric in zip(columns, numeric, strict=True)
            if is_numeric
            for cell in column
        ]
        unlike_data = all(fractions) or len(whole) > (2 if any(fractions) else 4)
        if words or not first[0] or (whole[0] == 0 and unlike_data) or 1900 < whole[0] < 2100:
            return True
    if words:
        raise refusal(
            f"cannot tell whether the first row is a header: above columns of numbers it has both "
            f"{words[0][:40]!r} and {numbers[0][:40]!r}. Set the field `header` to true or false"
        )
    return False
