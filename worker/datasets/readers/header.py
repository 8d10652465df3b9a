"""Tell a table's header from its data by all the evidence, and take the columns' names from it."""

import re
from itertools import compress, pairwise

from worker.datasets.notation import (
    is_amount,
    is_common_unit,
    is_marker,
    is_missing,
    is_text,
    means_unknown,
    number,
)
from worker.datasets.readers.reading import Reading, refusal

Row = list[str]
_ANSWER = re.compile(r"(open-ended )?response|\{\W*ImportId.*", re.IGNORECASE)
"""What survey tools write under each question."""


def has_header(first: Row, body: list[Row], reading: Reading) -> bool:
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
        reading.note("Took the first row as column names; `header` overrides this.")
    return True


def _columns(body: list[Row]) -> list[Row]:
    return [[cell for cell in column if not is_missing(cell)] for column in zip(*body, strict=True)]


def _numeric_columns(body: list[Row]) -> list[bool]:
    return [2 * sum(map(is_amount, column)) > len(column) for column in _columns(body)]


def _among_labels(row: Row, body: list[Row]) -> list[bool]:
    """For each of its cells above a column of a few repeated labels: whether it is one of them."""
    return [
        cell in column
        for cell, column in zip(row, _columns(body), strict=True)
        if is_text(cell)
        and 0 < 3 * len(set(column)) <= len(column)
        and not any(map(is_amount, column))
    ]


def further_header_rows(first: Row, body: list[Row]) -> int:
    count = 0
    while count < 3 and len(body) > count + 1 and _heads(first, body[count], body[count + 1 :]):
        count += 1
    return count


def _heads(first: Row, row: Row, body: list[Row]) -> bool:
    """Whether a row under the first holds units, more names or a survey's kinds of answer. It has
    no number above the columns of numbers, and its words do not come again below."""
    numeric = _numeric_columns(body[:100])
    over = list(compress(row, numeric))
    if any(is_amount(cell.lstrip("<>≤≥ ")) for cell in over):
        return False
    columns = zip(row, zip(*body, strict=True), strict=True)
    again = {cell for cell, column in columns if is_text(cell) and cell in column}
    words = [cell for cell in over if is_text(cell) and not means_unknown(cell)]
    lacks_an_id = numeric[0] and not is_amount(row[0]) and all(one[0] for one in body)
    if lacks_an_id and any(_ANSWER.fullmatch(cell) and cell not in again for cell in row):
        return True
    if again:
        return False
    if words and (all(map(_is_unit, words)) or len(words) > 1 or not is_full(first)):
        return True
    labels = list(filter(is_text, row))
    return len(_among_labels(row, body)) >= 2 and (lacks_an_id or len(set(labels)) < len(labels))


def _is_unit(cell: str) -> bool:
    return (
        cell[0] + cell[-1] in ("()", "[]")
        or bool(_ANSWER.fullmatch(cell))
        or is_common_unit(cell.casefold().removesuffix("s") or "s")
    )


def is_full(row: Row) -> bool:
    return all(row[1:]) and len(set(row)) == len(row)


def column_names(rows: list[Row]) -> Row:
    """The first row that names every column once. Failing that, the lowest name that is no unit,
    after its group's where that is needed to tell it from another."""
    first = rows[0]
    if first[0].startswith("# ") and not re.match(r"# (of|de) ", first[0], re.IGNORECASE):
        rows = [[first[0][1:].strip(), *first[1:]], *rows[1:]]  # as NumPy writes a header
    if len(rows) == 1:
        return rows[0]
    if full := next(filter(is_full, rows), None):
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


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isascii() and cell.isdigit() and 1800 <= int(cell) <= 2100


def _is_run_of_years(row: Row) -> bool:
    years = [int(cell) for cell in row if _is_year(cell)]
    steps = {abs(b - a) for a, b in pairwise(years)}
    return len(set(years)) == len(years) > 2 and steps in ({1}, {5}, {10})


def _names_rows(column: Row, body: list[Row], others: Row) -> bool:
    """Whether the column under an empty corner holds the rows' names, beside those of columns."""
    if not len(set(column)) == len(body) > 2 or len(set(others) - {""}) < len(others):
        return False
    counted = column[:3] in (["0", "1", "2"], ["1", "2", "3"])
    amounts = [number(cell, ".") for cell in others]
    rising = len(others) > 4 and all(a < b for a, b in pairwise(amounts))
    return counted or rising or all(map(is_text, others))


def _is_header(first: Row, body: list[Row]) -> bool:
    if not body:
        return all(map(is_text, first))
    first = [
        cell.removesuffix(".0") if _is_year(cell.removesuffix(".0")) else cell for cell in first
    ]
    columns, numeric, known = _columns(body), _numeric_columns(body), _among_labels(first, body)
    over_numbers = list(compress(first, numeric))
    words, numbers = list(filter(is_text, over_numbers)), list(filter(is_amount, over_numbers))
    if not first[0] and _names_rows(columns[0], body, first[1:]):
        return True
    if not over_numbers:
        return not any(cell in column for cell, column in zip(first, columns, strict=True))
    if not numbers:
        fresh = [word for word in words if not means_unknown(word)] if any(known) else words
        named = any(over_numbers) and any(map(is_text, first)) and not any(known)
        return (
            bool(fresh)
            or (bool(known) and not any(known))
            or (named and not all(map(is_marker, filter(None, over_numbers))))
        )
    if len(words) > len(numbers):
        return True
    whole = [int(cell) for cell in numbers if cell.isascii() and cell.isdigit() and len(cell) < 9]
    below = [cell for column in compress(columns, numeric) for cell in column]
    if len(whole) == len(numbers) == len(set(whole)) and all(map(_is_year, numbers)):
        heads = [column for cell, column in zip(first, columns, strict=True) if _is_year(cell)]
        if all(2 * sum(map(_is_year, column)) < len(column) for column in heads if column) and (
            len(heads) > 1 or words or (known and not any(known))
        ):
            return True
        if _is_run_of_years(first) and len(body) > 2 and not any(map(_is_run_of_years, body)):
            return True
    if len(whole) == len(numbers) > 1 and all(b == a + 1 for a, b in pairwise(whole)):
        # Columns that are called 0, 1, 2, as pandas writes them, or by year.
        fractions = [not cell.lstrip("-").isdigit() for cell in below]
        unlike_data = all(fractions) or len(whole) > (2 if any(fractions) else 4)
        if words or not first[0] or (whole[0] == 0 and unlike_data):
            return True
    if known and not any(known) and words:
        return True
    if words and not (known and all(known)):
        raise refusal(
            f"cannot tell whether the first row is a header: above columns of numbers it has both "
            f"{words[0][:40]!r} and {numbers[0][:40]!r}. Set the field `header` to true or false"
        )
    return False
