"""Decide whether a table's first row is a header, by comparing it with the rows below."""

from itertools import compress, dropwhile, pairwise

from worker.datasets.notation import (
    is_amount,
    is_marker,
    is_missing,
    is_text,
    means_unknown,
    number,
)
from worker.datasets.reading import LONGEST_NAME, Reading, refusal

Row = list[str]

SAMPLE_ROWS = 400
"""A reader passes this many of a table's first rows, from which to find its header. It is a
judgement: they must reach well past any title, and each of their cells is parsed in Python."""

# These thresholds are judgements. Each asks for a pattern that a row of data would seldom have by
# chance, since taking data for a header loses a row and misnames every column.
_CELLS_PER_LABEL = 3
"""A column has a few repeated labels if each occurs this often, on average."""
_YEARS = range(1800, 2101)
_STEPS_OF_YEARS = (1, 5, 10)
_LEAST_RISING_NAMES = 5
"""Five numbers in a random order rise once in 120 times."""
_LEAST_ROUND_YEARS = 3
"""Three random years are all multiples of 5 once in 125 times."""
_LEAST_ROWS_COMPARED = 8
_FEW_ROWS = 0.1
_NEARLY_ALL_ROWS = 0.8
"""These two are shares of the rows below, in which the numbers rise or are round."""
_COUNT_ABOVE_SOME_FRACTIONS = 3
_COUNT_ABOVE_INTEGERS = 5
"""How many numbers 0, 1, 2, … it takes to be names, above such data."""
_LONGEST_COUNTED_NAME = 8
"""A name in such a count has at most this many digits."""


def has_header(first: Row, body: list[Row], reading: Reading) -> bool:
    """Whether the first row is a header. The guess is reported.

    The row's text is kept in the manifest, so that a model that predicts the file can overrule it.
    """
    reading.manifest.first_row = [cell[:LONGEST_NAME] for cell in first]
    if reading.hints.header is not None or reading.hints.header_rows:
        return reading.hints.header is not False
    if not _is_header(first, body):
        text = "Found no header, so the first row is data and columns are named 0, 1, …"
        if body and (year := _FirstRow(first, body).doubtful_year()):
            text += f", though {year!r} may be the name of its column"
        reading.tell("header", text)
        return False
    is_certain = not any(map(is_amount, first)) and any(any(map(is_amount, row)) for row in body)
    if is_certain:  # Text above numbers leaves no doubt, so jobs need not be warned.
        reading.note("Took the first row as column names; `header` overrides this.")
    else:
        reading.tell("header", "Took the first row as column names")
    return True


def _columns(body: list[Row]) -> list[Row]:
    """Each column's cells, without its missing values."""
    return [[cell for cell in column if not is_missing(cell)] for column in zip(*body, strict=True)]


def numeric_columns(body: list[Row]) -> list[bool]:
    """For each column, whether most of its cells are numbers."""
    return [2 * sum(map(is_amount, column)) > len(column) for column in _columns(body)]


def among_labels(row: Row, body: list[Row]) -> list[bool]:
    """For each text of the row that is above a few repeated labels, whether it is one of them."""
    return [
        cell in column
        for cell, column in zip(row, _columns(body), strict=True)
        if is_text(cell) and _has_repeated_labels(column)
    ]


def _has_repeated_labels(column: Row) -> bool:
    repeats = 0 < _CELLS_PER_LABEL * len(set(column)) <= len(column)
    return repeats and not any(map(is_amount, column))


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isascii() and cell.isdigit() and int(cell) in _YEARS


def _is_run_of_years(row: Row) -> bool:
    """Whether the row has three or more different years, at even steps."""
    years = [int(cell) for cell in row if _is_year(cell)]
    if len(years) < 3 or len(set(years)) < len(years):
        return False
    steps = {abs(b - a) for a, b in pairwise(years)}
    return len(steps) == 1 and steps.pop() in _STEPS_OF_YEARS


def _rises(row: Row) -> bool:
    return all(a < b for a, b in pairwise(number(cell, ".") for cell in row))


def _are_round(row: Row) -> bool:
    return all(number(cell, ".") % 5 == 0 for cell in row)


def _is_header(first: Row, body: list[Row]) -> bool:
    if body:
        return _FirstRow(first, body).is_header()
    # A row alone is a header if it is all text. It may start with the empty names of an index, and
    # a delimiter at its end may add one more empty cell.
    cells = first if first[-1] else first[:-1]
    names = list(dropwhile(lambda cell: not cell, cells))
    return bool(names) and all(map(is_text, names))


class _FirstRow:
    """The first row beside the rows below it, and the rules by which it is a header."""

    def __init__(self, cells: Row, body: list[Row]) -> None:
        self.cells = [
            cell.removesuffix(".0") if _is_year(cell.removesuffix(".0")) else cell for cell in cells
        ]
        self.body = body
        self.columns = _columns(body)
        self.numeric = numeric_columns(body)
        self.over_numbers = list(compress(self.cells, self.numeric))
        """Its cells above the columns of numbers. `words` and `numbers` are among these."""
        self.words = list(filter(is_text, self.over_numbers))
        self.numbers = list(filter(is_amount, self.over_numbers))

        is_among_labels = among_labels(self.cells, body)
        self.has_known_label = any(is_among_labels)
        """Whether a cell is one of the labels below it, as `north` is above north, south, north."""
        self.has_only_known_labels = self.has_known_label and all(is_among_labels)
        self.has_new_labels = bool(is_among_labels) and not self.has_known_label
        """Whether it has cells above such labels and none is one of them, as with `region` above
        north, south, north."""

    def is_header(self) -> bool:
        if self._has_empty_corner():
            return True
        if not self.over_numbers:
            return self._is_never_repeated()
        if not self.numbers:
            return self._has_names_above_numbers()
        if len(self.words) > len(self.numbers) or (self.words and self.has_new_labels):
            return True
        if self._names_years() or self._counts_columns():
            return True
        if self.words and not self.has_only_known_labels:
            raise refusal(
                "cannot tell whether the first row is a header: above columns of numbers it has "
                f"both {self.words[0][:40]!r} and {self.numbers[0][:40]!r}. Set the field `header` "
                "to true or false"
            )
        return False

    def _has_empty_corner(self) -> bool:
        """Whether it is like `,a,b` or `,0,1`, above rows that each begin with their own name."""
        corner, *others = self.cells
        row_names = self.columns[0]
        rows_are_named = len(self.body) > 2 and len(set(row_names)) == len(self.body)
        columns_are_named = len(set(others) - {""}) == len(others)
        if corner or not rows_are_named or not columns_are_named:
            return False
        if row_names[:3] in (["0", "1", "2"], ["1", "2", "3"]):
            return True
        return (len(others) >= _LEAST_RISING_NAMES and _rises(others)) or all(map(is_text, others))

    def _is_never_repeated(self) -> bool:
        """In a table of text alone, the row is data if one of its cells recurs in its column."""
        pairs = zip(self.cells, self.columns, strict=True)
        return not any(cell in column for cell, column in pairs)

    def _has_names_above_numbers(self) -> bool:
        """Whether the cells above the numeric columns are names, and not missing values."""
        if self.has_known_label:  # Beside a label of the data, `unknown` is a missing value.
            return not all(map(means_unknown, self.words))
        if self.words or self.has_new_labels:
            return True
        # They all look missing. But a column may be called `NA` or `null`, if others have names
        # too. No column is called `**`.
        spelled = list(filter(None, self.over_numbers))
        return any(map(is_text, self.cells)) and not all(map(is_marker, spelled))

    def _has_only_years(self) -> bool:
        return all(map(_is_year, self.numbers)) and len(set(self.numbers)) == len(self.numbers)

    def _names_years(self) -> bool:
        """Whether its numbers are years that name the columns, as in `country,1990,2005`."""
        if not self._has_only_years():
            return False
        pairs = zip(self.cells, self.columns, strict=True)
        below = [column for cell, column in pairs if _is_year(cell)]
        unlike_data = all(2 * sum(map(_is_year, one)) < len(one) for one in below if one)
        if unlike_data and (len(below) > 1 or self.words or self.has_new_labels):
            return True
        # The numbers below could be years too, so these must differ from them in another way.
        no_run_below = len(self.body) > 2 and not any(map(_is_run_of_years, self.body))
        return (no_run_below and _is_run_of_years(self.cells)) or self._years_stand_out()

    def _years_stand_out(self) -> bool:
        """Whether its years rise, and differ from the rows below in a way that is seldom chance."""
        years = self.numbers
        rows = self._rows_under_numbers()
        if len(years) < 2 or len(rows) < _LEAST_ROWS_COMPARED or not _rises(years):
            return False
        # If the columns are years of birth and death, say, then nearly every row rises.
        share_rising = sum(map(_rises, rows)) / len(rows)
        has_corner = not self.cells[0] and len(self.columns[0]) == len(self.body)
        if (self.has_new_labels or has_corner) and share_rising < _NEARLY_ALL_ROWS:
            return True  # region,2019,2023
        if len(years) >= _LEAST_RISING_NAMES and share_rising <= _FEW_ROWS:
            return True  # 1991,2001,2011,2016,2021
        share_round = sum(map(_are_round, rows)) / len(rows)
        are_round = len(years) >= _LEAST_ROUND_YEARS and _are_round(years)
        return are_round and share_round <= _FEW_ROWS  # 1990,2000,2015

    def _rows_under_numbers(self) -> list[Row]:
        """The cells below its numbers, of the rows that have a number under each."""
        under = list(map(is_amount, self.over_numbers))
        rows = (list(compress(compress(row, self.numeric), under)) for row in self.body)
        return [row for row in rows if all(map(is_amount, row))]

    def doubtful_year(self) -> str | None:
        """For a row that is taken for data: its first number, if all could be names of years."""
        if self.numbers and self._has_only_years() and not self.has_known_label:
            return self.numbers[0]
        return None

    def _counts_columns(self) -> bool:
        """Whether its numbers are consecutive names, such as pandas's `0,1,2`, or `id,7,8,9`."""
        if len(self.numbers) < 2 or not all(map(_is_short_integer, self.numbers)):
            return False
        names = list(map(int, self.numbers))
        if any(b != a + 1 for a, b in pairwise(names)):
            return False
        if self.words or not self.cells[0]:
            return True
        if names[0] != 0:
            return False
        # The more the data are whole numbers too, the longer the count must be.
        below = (cell for column in compress(self.columns, self.numeric) for cell in column)
        is_fraction = [not cell.lstrip("-").isdigit() for cell in below]
        if all(is_fraction):
            return True
        if any(is_fraction):
            return len(names) >= _COUNT_ABOVE_SOME_FRACTIONS
        return len(names) >= _COUNT_ABOVE_INTEGERS


def _is_short_integer(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) <= _LONGEST_COUNTED_NAME
