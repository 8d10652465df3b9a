"""Find where a table starts and whether it has a header, from its first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from worker.datasets.notation import is_amount, is_common_unit, is_gap, is_text
from worker.datasets.readers.reading import Reading, refusal

Row = list[str]
_NOTE = re.compile(
    r"[*†‡#©(\[]|.{0,30}:\s|(sources?|notes?|quelle|fuente|generated|exported|copyright|end of)\b"
    r"|\d+ (rows|records)\b|(\S+\s+){3}",
    re.IGNORECASE,
)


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
            start = " ".join(filter(None, rows[filled[0]]))[:60]
            reading.tell(
                "skip_rows", f"Skipped {filled[titles]} line(s) above the table, from {start!r}"
            )
        filled = filled[titles:]

    first, body = rows[filled[0]], [rows[i] for i in filled[1:] if len(rows[i]) == width]
    while len(first) > width and not first[-1]:
        first = first[:-1]
    if len(first) == width - 1 and body and sum(map(is_text, first)) > len(first) / 2:
        first = _completed_header(first, body, reading)
    if len(first) != width:
        raise refusal(
            f"line {filled[0] + 1} has {len(first)} cells, but most rows have {width}. Mend it, "
            "or set `delimiter` or `skip_rows`"
        )
    reading.manifest.first_row = [cell[:255] for cell in first]
    if not _has_header(first, body, reading):
        return Layout(width, None, filled[0])
    count = min(reading.hints.header_rows or 1 + _further_header_rows(first, body), len(filled))
    names = _names([first, *body[: count - 1]])
    if count > 1 and reading.hints.header_rows is None:
        reading.tell(
            "header_rows", f"Took {count} rows as the header, with names such as {names[-1]!r}"
        )
    return Layout(width, names, filled[count - 1] + 1)


def footnotes(last: list[Row], width: int, reading: Reading) -> int:
    """How many of a table's `last` rows are notes, or are to be left out. Blank ones count too."""
    filled = [index for index, row in enumerate(last) if any(row)]
    if reading.hints.skip_footer is not None:
        count = min(reading.hints.skip_footer, len(filled))
        return len(last) - filled[-count] if count else 0
    notes = list[int]()
    for index in reversed(filled[1:]):
        row, cells = last[index], [cell for cell in last[index] if cell]
        alone = len(cells) == 1 and bool(row[0]) and width > 1
        if not (alone or len(row) != width) or not is_text(cells[0]):
            break
        if len(row) != width and 2 * sum(map(is_amount, cells)) >= max(len(cells), 2):
            break
        notes.append(index)
    body = [last[index] for index in filled[1 : len(filled) - len(notes)]]
    labels = {row[0] for row in body}
    while notes:  # from the first that is set apart, reads as a note, or cannot be a label
        text = ", ".join(filter(None, last[notes[-1]]))
        apart = not any(last[notes[-1] - 1]) or _NOTE.match(text) or all(map(is_amount, labels))
        if apart and body and text not in labels:
            reading.tell(
                "skip_footer", f"Left out {len(notes)} line(s) below the table, from {text[:60]!r}"
            )
            return len(last) - notes[-1]
        notes.pop()
    return 0


def _completed_header(first: Row, body: list[Row], reading: Reading) -> Row:
    """Either each data row ends in a delimiter, or, as R writes them, begins with its name."""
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


def _has_header(first: Row, body: list[Row], reading: Reading) -> bool:
    if reading.hints.header is not None or reading.hints.header_rows:
        return reading.hints.header is not False
    if not _is_header(first, body):
        reading.tell(
            "header", "Found no header, so the first row is data and columns are named 0, 1, …"
        )
        return False
    if any(map(is_amount, first)) or not any(any(map(is_amount, row)) for row in body):
        reading.tell("header", "Took the first row as column names")
    else:  # text above numbers leaves no doubt
        reading.notes.append("Took the first row as column names; `header` overrides this.")
    return True


def _numeric_columns(body: list[Row]) -> list[bool]:
    columns = [[cell for cell in column if not is_gap(cell)] for column in zip(*body, strict=True)]
    return [2 * sum(map(is_amount, column)) > len(column) for column in columns]


def _further_header_rows(first: Row, body: list[Row]) -> int:
    """Rows of units or of more names: with words, and no number, above the columns of numbers."""
    count = 0
    while count < 3 and len(body) > count + 1:
        row = body[count]
        over = [
            cell
            for cell, numeric in zip(row, _numeric_columns(body[count + 1 : 100]), strict=True)
            if numeric
        ]
        words = [cell for cell in over if is_text(cell)]
        units = all(_is_unit(cell) for cell in words)
        if (
            any(map(is_amount, over))
            or not words
            or not (units or len(words) > 1 or not _is_full(first))
        ):
            break
        count += 1
    return count


def _is_unit(cell: str) -> bool:
    return cell[0] + cell[-1] in ("()", "[]") or is_common_unit(
        cell.casefold().removesuffix("s") or "s"
    )


def _is_full(row: Row) -> bool:
    return all(row[1:]) and len(set(row)) == len(row)


def _names(rows: list[Row]) -> Row:
    """The first row that names every column once. Failing that, the lowest name that is no unit,
    after its group's where that is needed to tell it from another."""
    first = rows[0]
    if first[0].startswith("# ") and not re.match(r"# (of|de) ", first[0], re.IGNORECASE):
        rows = [[first[0][1:].strip(), *first[1:]], *rows[1:]]  # as NumPy writes a header
    if len(rows) == 1:
        return rows[0]
    if full := next(filter(_is_full, rows), None):
        return [
            name or next(filter(None, column), "")
            for name, *column in zip(full, *rows, strict=True)
        ]
    lowest = [
        next((cell for cell in reversed(column) if cell and not _is_unit(cell)), column[0])
        for column in zip(*rows, strict=True)
    ]
    names, group = [], ""
    for top, name in zip(rows[0], lowest, strict=True):
        group = top or group
        names.append(f"{group} {name}" if lowest.count(name) > 1 and group != name else name)
    return names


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
        if len(cells) > 1 and (names_follow and not _is_full(following)):  # names of groups
            return False
        unnamed_index = not row[0] and len(cells) == width - 1
        return (sparse and not unnamed_index) or (width == 1 and names_follow and " " in row[0])
    if len(row) == width - 1 and width > 2 and not names_follow:
        return False
    return len(cells) == 1 or names_follow or len(following) != width or 2 * len(cells) < typical


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isascii() and cell.isdigit() and 1800 <= int(cell) <= 2100


def _is_header(first: Row, body: list[Row]) -> bool:
    if not body:
        return all(map(is_text, first))
    columns = [[cell for cell in column if not is_gap(cell)] for column in zip(*body, strict=True)]
    numeric = _numeric_columns(body)
    over_numbers = [cell for cell, is_numeric in zip(first, numeric, strict=True) if is_numeric]
    words, numbers = list(filter(is_text, over_numbers)), list(filter(is_amount, over_numbers))
    if not over_numbers:
        return not any(cell in column for cell, column in zip(first, columns, strict=True))
    if not numbers:
        return bool(words) or (any(over_numbers) and any(map(is_text, first)))
    if len(words) > len(numbers):
        return True
    whole = [int(cell) for cell in numbers if cell.isascii() and cell.isdigit() and len(cell) < 9]
    below = [
        cell
        for column, is_numeric in zip(columns, numeric, strict=True)
        if is_numeric
        for cell in column
    ]
    if len(whole) == len(numbers) == len(set(whole)) and all(map(_is_year, numbers)):
        heads = [column for cell, column in zip(first, columns, strict=True) if _is_year(cell)]
        if all(2 * sum(map(_is_year, column)) < len(column) for column in heads) and (
            len(whole) > 1 or words
        ):
            return True
    if len(whole) == len(numbers) > 1 and all(b == a + 1 for a, b in pairwise(whole)):
        # Columns that are called 0, 1, 2, as pandas writes them, or by year.
        fractions = [not cell.lstrip("-").isdigit() for cell in below]
        unlike_data = all(fractions) or len(whole) > (2 if any(fractions) else 4)
        if words or not first[0] or (whole[0] == 0 and unlike_data):
            return True
    if words:
        raise refusal(
            f"cannot tell whether the first row is a header: above columns of numbers it has both "
            f"{words[0][:40]!r} and {numbers[0][:40]!r}. Set the field `header` to true or false"
        )
    return False
