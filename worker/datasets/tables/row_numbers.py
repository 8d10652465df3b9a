"""Recognise a column that only numbers or names the rows, such as the index that pandas writes."""

import re
from collections.abc import Sequence

import numpy as np

from solvers.types import Floats

_UNNAMED = re.compile(r"unnamed:? ?\d+(\.\d+)?|level_0")
"""What pandas calls a column that had no name."""
_ROW_LABEL = re.compile(
    r"#|\.\.\.1|_?(row|line|obs|observation|record|rec|case|seq|entry)[ _.]?"
    r"(id|no|nr|num|number|names?|labels?|index)\.?|_?(index|idx|obs|rownames?)_?"
)
"""A column with such a name numbers the rows if its numbers all differ."""
_COUNTER = re.compile(
    r"(id|no|nr|num|number|names?|s[lr]?\.? ?no|n[°º])\.?|row|order|serial|line|case|record|entry"
    r"|seq|index|obs|observation|subject|participant|patient|respondent|sample"
)
"""A column with such a name numbers the rows if its numbers rise from each row to the next."""
_FIRST = re.compile(r"s/n|item|column ?1|v1|field1")
"""A first column with such a name numbers the rows if it counts them from 0 or 1."""

MOST_INDEX_LEVELS = 4
"""An index that pandas wrote is taken to have at most this many columns. It is a judgement: further
right, a column without a name is more likely to be data."""
# These are judgements. In fewer rows, real data may rise or count up by chance.
_LEAST_RISING_ROWS = 8
_LEAST_ROWS_WITHOUT_HEADER = 10


def numbers_rows(names: Sequence[str] | None, position: int, values: Floats, width: int) -> bool:
    """Whether a column only numbers or names the rows. `names` are those of the header."""
    is_first = position == 0
    if not names:
        is_large_enough = len(values) >= _LEAST_ROWS_WITHOUT_HEADER and width > 2
        return is_first and is_large_enough and _counts_rows(values)

    name = names[position].lower()
    is_unnamed = not name or bool(_UNNAMED.fullmatch(name))
    if name.startswith("__index_level_") or (is_first and is_unnamed):
        return True
    if position < MOST_INDEX_LEVELS and (is_unnamed or name == f"level_{position}"):
        return _is_level_of_index(names, position, values)
    if is_first and (names[0] == "X" or _FIRST.fullmatch(name)):  # R calls an unnamed column X.
        return _counts_rows(values)
    # Beyond the first column, `index` and `obs` may well be measurements.
    if _ROW_LABEL.fullmatch(name) and (is_first or name not in ("index", "obs")):
        return _are_whole(values) and _keep_rising(np.sort(values))
    if _COUNTER.fullmatch(name):
        return _are_whole(values) and _keep_rising(values)
    return False


def _is_level_of_index(names: Sequence[str], position: int, values: Floats) -> bool:
    """Whether an unnamed column after the first is a further level of an index from pandas."""
    if not _are_whole(values) or not any(names[position:]):
        return False
    return not any(names[:position]) or values.min() in (0, 1)


def _are_whole(values: Floats) -> bool:
    return bool((values % 1 == 0).all())


def _counts_rows(values: Floats) -> bool:
    """Whether the numbers are 0, 1, 2, … or 1, 2, 3, …."""
    if values[0] not in (0, 1):
        return False
    # The first hundred rule out most columns, without reading the rest from the disk.
    return bool((np.diff(values[:100]) == 1).all() and (np.diff(values) == 1).all())


def _keep_rising(values: Floats) -> bool:
    """Whether the numbers rise by 1 each time, or by any steps if there are enough of them."""
    steps = np.diff(values)
    if len(values) >= _LEAST_RISING_ROWS:
        return bool((steps > 0).all())
    return bool((steps == 1).all())
