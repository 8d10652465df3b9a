"""Tell a table's last rows of totals and averages from its data, by their arithmetic."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.types import Floats
from worker.datasets.reading import Reading
from worker.datasets.tables.cells import Cells
from worker.datasets.tables.column import Column

# These limits are judgements. Each weighs leaving out a row of data, which only happens to look
# like a summary, against fitting a row of totals as if it were data.
_MOST_SUMMARIES = 8
LEAST_ROWS_SUMMED = 3
_LABEL_COLUMNS = 3
"""A label such as Total is looked for in this many of the first columns."""
_LABELS_SHORTER_THAN = 60
_MOST_RELATIVE_ERROR = 0.01
"""Rounding never excuses more than this, or a small whole number would agree with too much."""

_MOST_DECIMAL_PLACES = 9
_HALF_A_DIGIT = 0.5001
"""Rounding moves a number by up to half of its last digit. The rest lets an exact tie through."""
# These allow for the rounding of doubles, in one number and in a long sum. They are judgements, far
# above a double's precision of 1e-16.
_NOISE_IN_NUMBER = 1e-12
_NOISE_IN_SUM = 1e-9

_WORDS = re.compile(
    r"\b((grand |sub-?)?tota(l|ls|le|al|ux)|sum|summe|somme|suma|gesamt\w*|insgesamt|overall|all"
    r"|average|avg|mean|moyenne|mittelwert|promedio|median|min(imum)?|max(imum)?|count|std(ev)?)\b"
    r"|итого|всего|合计|总计|合計",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"\W*((grand|sub|overall|all)\W?)?(tota(l|ls|le|al|ux)|(ins)?gesamt(summe)?|итого|合计|总计|合計)"
    r"(\W+(all\b.*|general|général|overall|\d+|\(.*\)))?\W*",
    re.IGNORECASE,
)
_OTHER_STATISTICS: list[Callable[..., Any]] = [
    np.nanmedian,
    np.nanmin,
    np.nanmax,
    np.nanstd,
    partial(np.nanstd, ddof=1),
]


def is_summary_label(text: str) -> bool:
    """Whether the text has a word such as Total, Mean or Max in it."""
    return len(text) < _LABELS_SHORTER_THAN and bool(_WORDS.search(text))


def is_total_label(text: str) -> bool:
    """Whether the text means a total and nothing else. Total Bilirubin does not."""
    return len(text) < _LABELS_SHORTER_THAN and bool(_TOTAL.fullmatch(text))


def agrees(row: Floats, expected: Floats, roundings: Floats | float = 1.0) -> NDArray[np.bool_]:
    """Which cells are their expected values, but for so many `roundings` at their last digit."""
    size = np.abs(row)
    last_digit = np.ones(len(row))
    for places in range(1, _MOST_DECIMAL_PLACES + 1):
        needs_this_place = np.abs(np.round(row, places - 1) - row) > _NOISE_IN_NUMBER * size
        last_digit[needs_this_place] = 10.0**-places
    rounding = np.minimum(_HALF_A_DIGIT * last_digit * roundings, _MOST_RELATIVE_ERROR * size)
    return np.asarray(np.abs(row - expected) <= rounding + _NOISE_IN_SUM * size)


def summarises(
    row: Floats, sums: Floats, counts: Floats, others: Floats | None, labelled: bool
) -> bool | None:
    """Whether a row is a summary of the other rows. The answer is None if it may be one.

    `sums` and `counts` are those of each column's numbers in the other rows. `others` has those
    rows themselves, if they are few. A `labelled` row has a word such as Total, and needs less
    proof. Without one, every number must be its column's sum or mean, and two must be sums.
    """
    used = ~np.isnan(row) & (counts >= LEAST_ROWS_SUMMED)
    row, sums, counts = row[used], sums[used], counts[used]
    if others is not None:
        others = others[:, used]

    # A total of fractions may have been worked out before they were rounded. The n errors then add
    # up to about √n of one.
    is_fraction = row % 1 != 0
    is_sum = agrees(row, sums, roundings=np.where(is_fraction, np.sqrt(counts), 1.0))
    all_match = (is_sum | agrees(row, sums / counts)).all()
    # A sum is no evidence if it is zero, or if it only repeats the column's one other number.
    is_evidence = is_sum & (sums != 0)
    if others is not None:
        is_evidence &= np.count_nonzero(np.nan_to_num(others), axis=0) > 1
    evidence = int(is_evidence.sum())

    if not labelled:
        if all_match and evidence >= 2:
            return True
        may_be = evidence > 0 and 2 * evidence >= len(row)
        return None if may_be else False
    if not row.size:
        return None
    if evidence or all_match or (row == counts).all():
        return True
    if others is not None:
        for statistic in _OTHER_STATISTICS:
            if agrees(row, statistic(others, axis=0)).all():
                return True
    return None


@dataclass(frozen=True)
class Earlier:
    """The rows before the last batch: how many, and each column's sum and count of numbers."""

    rows: int
    sums: Floats
    counts: Floats


class _Label(NamedTuple):
    """A row's word such as Total. Its text is "" if the row has none."""

    text: str = ""
    among_numbers: bool = False
    """Whether it stands in a column of numbers, which alone shows that its row is not data."""


def summary_rows(
    batch: list[Cells], values: Floats, columns: list[Column], earlier: Earlier, reading: Reading
) -> int:
    """How many of the last batch's last rows are summaries of the others. They are reported.

    It tries the last row, then the last two, and so on, for as long as the rows have labels.
    """
    count = len(values)
    most = min(_MOST_SUMMARIES, count, earlier.rows + count - LEAST_ROWS_SUMMED)
    found = 0
    last_may_be_total = False
    labels: dict[int, str] = {}
    for size in range(1, most + 1):
        start = count - size
        above = values[:start]
        sums = earlier.sums + np.nansum(above, axis=0)
        counts = earlier.counts + (~np.isnan(above)).sum(axis=0)
        others = None if earlier.rows else above
        verdicts = []
        for row in range(start, count):
            label = _label(batch, columns, row, start)
            labels[row] = label.text
            verdict = summarises(_amounts(values, row), sums, counts, others, bool(label.text))
            verdicts.append(label.among_numbers or verdict)
        if all(verdicts):
            found = size
        if size == 1:
            last_may_be_total = verdicts[0] is None
        if not labels[start]:
            break

    if found:
        named = [labels[row] for row in range(count - found, count) if labels[row]]
        shown = f" {named}" if named else ""
        reading.tell(
            "skip_footer", f"Left out the last {found} row(s), as a total of the others{shown}"
        )
    elif last_may_be_total:
        _tell_of_doubt(labels[count - 1], reading)
    return found


def _tell_of_doubt(label: str, reading: Reading) -> None:
    """Warns of a last row that was kept, unless its label only resembles that of a total."""
    # `features/selection.py` knows these guesses by the words "may be a total".
    if not label:
        reading.tell("skip_footer", "Kept the last row, though it may be a total")
    elif is_total_label(label):
        reading.tell("skip_footer", f"Kept the last row, {label!r}, though it may be a total")


def _label(batch: list[Cells], columns: list[Column], row: int, body_rows: int) -> _Label:
    """The row's word such as Total, if no earlier batch has it, nor this one's `body_rows`."""
    for column, cells in zip(columns[:_LABEL_COLUMNS], batch, strict=False):
        text = cells.at(row)
        if cells.text is None or not isinstance(text, str):
            continue
        if is_summary_label(text) and text not in column.words:
            above = map(str.strip, cells.text[:body_rows].to_pylist())
            if text not in above:
                return _Label(text, among_numbers=bool(column.numeric))
    return _Label()


def _amounts(values: Floats, row: int) -> Floats:
    """A row's numbers, without the first if that only continues a count of the rows."""
    amounts: Floats = values[row].copy()
    if row >= 2 and (np.diff(values[row - 2 : row + 1, 0]) == 1).all():
        amounts[0] = np.nan
    return amounts
