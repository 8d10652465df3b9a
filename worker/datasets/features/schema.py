"""How a model's columns become its features. It is kept with the model, and reads new rows."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy import sparse

from solvers.inputs.arrays import compressed
from solvers.types import Floats, Indices, Matrix
from worker.datasets.dates import MONTHS, WEEKDAYS
from worker.store.job import Stored

_DENSE_CATEGORIES = 200
"""With more categories in all, the features are a sparse matrix. It is a judgement: dense products
are quicker, but each category costs a dense matrix a whole column."""
PART_LABELS = {"month": MONTHS, "weekday": WEEKDAYS}


class Encoding(Stored):
    """A column or a `part` of one, which gives one feature or, with `categories`, a 0 or 1 for each
    of them."""

    name: str
    categories: list[str] | None = None
    """The empty label stands for a missing value."""
    optional: bool = False
    """An empty cell is none of the categories, and is not a missing value."""
    unit: str = ""
    """What may stand beside each number. Percentages are divided by 100."""
    part: Literal["words", "trend", "month", "weekday"] | None = None
    """The words among a column's numbers, or a part of its dates. The trend is in years."""
    day_first: bool = False
    """Whether 01/02/2024 is the first of February."""
    seasons: bool = False
    """Whether 2010/11 is the season that starts in 2010, and not November."""
    words: list[str] = []
    beside_words: float = 0.0
    """The number that a cell with one of `words` counts as."""
    lenient: bool = False
    """Any cell that is no number is a missing value."""
    exact: bool = False
    """A fraction is a label only as it is spelled: 3.10 is not 3.1."""
    markers: list[str] = []
    """More spellings of a missing value."""

    @property
    def is_date(self) -> bool:
        return self.part not in (None, "words")

    @property
    def feature_names(self) -> list[str]:
        name = f"{self.name} {self.part}" if self.is_date else self.name
        if self.categories is None:
            return [name]
        return [f"{name}={label or '(missing)'}" for label in self.categories]


class OffsetColumn(Stored):
    name: str
    position: int | None = None
    """Its position among the columns, or None if it is an array of its own."""
    unit: str = ""


class Schema(Stored):
    """The part of a model's details that comes from its table or matrix."""

    encoding: list[Encoding] | None = None
    has_header: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    width: int | None = None
    """The training file's count of columns."""
    columns: list[int] | None = None
    """The positions among them of those that give features."""
    target_columns: list[int] = []
    target_names: list[str] = []
    target_unit: str = ""
    target_markers: list[str] = []
    has_offset: bool = False
    offset_columns: dict[str, OffsetColumn] = {}
    """Those of `offset` and `exposure` that training took from its dataset."""
    base: int = 1
    """The index of a LIBSVM file's first column."""


def is_dense(encoding: list[Encoding]) -> bool:
    return sum(len(entry.categories or ()) for entry in encoding) <= _DENSE_CATEGORIES


def encoded(encoding: list[Encoding], numbers: Floats, codes: Mapping[int, Indices]) -> Matrix:
    """The feature matrix, with the categories one-hot encoded.

    `numbers` has a column for each numeric entry, in order. `codes` has each other entry's position
    in the encoding as a key, and each row's category or −1 as its value.
    """
    if not codes:
        return numbers
    widths = [1 if entry.categories is None else len(entry.categories) for entry in encoding]
    first_features = np.cumsum([0, *widths])
    numeric_entries = [at for at in range(len(encoding)) if at not in codes]
    categories = np.stack(list(codes.values()), axis=1)

    # Each row stores one value for each entry. For the category −1 that is a zero, so it does no
    # harm in whichever column it falls.
    number_columns = np.broadcast_to(first_features[numeric_entries], numbers.shape)
    category_columns = first_features[list(codes)] + categories
    columns = np.hstack([number_columns, category_columns]).clip(0).ravel()
    values = np.hstack([numbers, categories >= 0]).ravel()
    row_starts = np.arange(len(numbers) + 1) * len(encoding)
    X = sparse.csr_array((values, columns, row_starts), (len(numbers), sum(widths)))
    return X.toarray() if is_dense(encoding) else compressed(X, "data")
