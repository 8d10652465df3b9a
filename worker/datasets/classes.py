"""Tell numbers that stand for classes from counts and ratings, and from a constant."""

import re

import numpy as np

from solvers.types import Floats

_CLASSES = re.compile(
    r"(^|[\W_])(class|label|type|kind|categor(y|ie)|cluster|group|species|digit|cultivar|variety"
    r"|diagnosis|status|segment|origin|region|race|colou?r|method|mode|choice)([\W_](code|id))?\W*$",
    re.IGNORECASE,
)
"""Names that say that a column holds classes."""
_ANY_TARGET = re.compile(r"\d+|y|target|outcome|output|response|result", re.IGNORECASE)
"""Names that say nothing of what a column holds."""
_COUNT = re.compile(r"(^|[\W_])(n|num|number|count|total|size)($|[\W_])", re.IGNORECASE)
_CAMEL_CASE_BREAK = re.compile("(?<=[a-z])(?=[A-Z])")

# These limits are judgements. Looser ones would take more counts and ratings for classes.
_MOST_CLASSES = 30
_LEAST_CELLS_PER_CLASS = 3
_CODES_SPAN_LESS_THAN = 100
_MOST_UNNAMED_CLASSES = 10
"""Enough for the ten digits."""


def has_one_value(cells: Floats) -> bool:
    """Whether all the cells that are not missing are equal. No model can fit such a target."""
    return bool(np.fmax.reduce(cells) == np.fmin.reduce(cells))


def looks_like_classes(name: str, cells: Floats) -> bool:
    """Whether a column of numbers seems to hold classes, and not counts or ratings.

    Two different values are always classes. A few more whole numbers are classes if the column's
    name says so. Under a name such as `y`, they must be consecutive and about equally common.
    """
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if len(values) <= 2:
        return len(values) == 2
    has_fractions = (values % 1).any()
    if has_fractions or len(values) > min(_MOST_CLASSES, len(cells) // _LEAST_CELLS_PER_CLASS):
        return False

    span = np.ptp(values)
    if _CLASSES.search(_CAMEL_CASE_BREAK.sub(" ", name)) and not _COUNT.search(name):
        return bool(span < _CODES_SPAN_LESS_THAN)
    if not _ANY_TARGET.fullmatch(name) or len(values) > _MOST_UNNAMED_CLASSES:
        return False
    are_consecutive = values[0] in (0, 1) and span == len(values) - 1
    are_balanced = 2 * counts.min() >= counts.max()
    return bool(are_consecutive and are_balanced)
