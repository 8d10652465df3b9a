"""How a model's columns become its features. It is kept with the model, and reads new rows."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from solvers.inputs.arrays import compressed
from solvers.types import Floats, Indices, Matrix
from worker.store.job import Stored

_DENSE_CATEGORIES = 200


class Encoding(Stored):
    """One column, which gives one feature or, with `categories`, a 0 or 1 for each of them."""

    name: str
    categories: list[str] | None = None
    """The empty label stands for a gap."""
    optional: bool = False
    """An empty cell is none of the categories, and no gap."""
    unit: str = ""
    """What may stand beside each number. Percentages are divided by 100."""

    @property
    def feature_names(self) -> list[str]:
        if self.categories is None:
            return [self.name]
        return [f"{self.name}={label or '(missing)'}" for label in self.categories]


class OffsetColumn(Stored):
    name: str
    position: int | None = None
    """None for an array of its own."""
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
    """The features' positions among them."""
    target_columns: list[int] = []
    target_names: list[str] = []
    target_unit: str = ""
    has_offset: bool = False
    offset_columns: dict[str, OffsetColumn] = {}
    """Those of `offset` and `exposure` that training took from its dataset."""
    base: int = 1
    """The index of a LIBSVM file's first column."""


def is_dense(encoding: list[Encoding]) -> bool:
    return sum(len(entry.categories or ()) for entry in encoding) <= _DENSE_CATEGORIES


def encoded(encoding: list[Encoding], numbers: Floats, codes: Mapping[int, Indices]) -> Matrix:
    """`numbers` has the numeric columns in order. `codes` has, under each other column's position
    in the encoding, each row's category or −1."""
    if not codes:
        return numbers
    starts = np.cumsum(
        [0, *(1 if one.categories is None else len(one.categories) for one in encoding)]
    )
    numeric = [at for at in range(len(encoding)) if at not in codes]
    chosen = np.stack(list(codes.values()), axis=1)
    places = np.hstack(
        [np.broadcast_to(starts[numeric], numbers.shape), chosen + starts[list(codes)]]
    )
    values = np.hstack([numbers, chosen >= 0]).ravel()
    row_starts = np.arange(len(numbers) + 1) * len(encoding)
    X = sparse.csr_array(
        (values, places.clip(0).ravel(), row_starts), (len(numbers), int(starts[-1]))
    )
    return X.toarray() if is_dense(encoding) else compressed(X, "data")
