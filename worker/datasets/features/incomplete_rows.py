"""Decide what becomes of the training rows that have a missing or an unreadable cell.

With `impute`, a missing feature is left for the model to fill, and a row whose target is missing or
one of a few strays is left out. Any other such cell costs its row if `drop_missing` is set, and is
refused otherwise.
"""

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.inputs.missing_values import no_target
from worker.datasets import notation
from worker.datasets.features.column_cells import ColumnCells, Flags
from worker.datasets.features.schema import Encoding
from worker.datasets.features.table import Table
from worker.datasets.remarks import listed

_MEND = "Mend the file, exclude the column, or set drop_missing to true"
_FILL = "Set impute to true to fill missing values, or drop_missing to leave their rows out"


class IncompleteRows:
    """Checks a table's columns one at a time. The targets must come first, as a row that has no
    target is not checked further."""

    def __init__(
        self,
        table: Table,
        examples: Examples,
        targets: list[int],
        never_imputed: list[int],
        drop: bool,
        impute: bool,
    ) -> None:
        self._table = table
        self._examples = examples
        self._targets = targets
        self._never_imputed = never_imputed
        self._drop = drop
        self._impute = impute
        self._has_weight = np.ones(examples.count, dtype=bool)
        if examples.weights is not None:
            self._has_weight = examples.weights != 0
        self._dropped = np.zeros(examples.count, dtype=bool)
        self._without_target = np.zeros(examples.count, dtype=bool)
        self._warnings: list[str] = []

    def check(
        self, position: int, entry: Encoding | None = None, undated: Flags | None = None
    ) -> None:
        """Checks one column. A feature comes with its entry, and a date with its undated rows."""
        table = self._table
        if undated is not None:
            unusable = undated
        elif table.columns[position].complete or (entry and entry.optional):
            return
        else:
            unusable = table.missing_rows(position)
        unusable = unusable & self._has_weight & ~self._without_target
        if not unusable.any():
            return

        # Among numbers, a cell such as `12x` is unreadable and not missing, so it is not imputed.
        cells = table.cells(position)
        unreadable = np.zeros(len(unusable), dtype=bool)
        holds_numbers = undated is None and not table.is_text(position)
        if holds_numbers and not (entry and entry.lenient):
            values = cells.as_numbers(cells.values, entry) if entry else cells.values
            unreadable = unusable & cells.strays(values, numerals_only=self._impute)

        if self._impute and position not in self._never_imputed:
            if position in self._targets:
                if not self._drop and notation.are_strays(int(unreadable.sum()), len(unreadable)):
                    unreadable[:] = False  # As in a feature, a few such cells count as missing.
                self._leave_out(unusable & ~unreadable, position, cells)
            unusable = unreadable
        if unusable.any() and not self._drop:
            remedy = self._remedy(position, is_unreadable=unreadable[unusable.argmax()])
            raise cells.refuse(unusable, remedy)
        self._dropped |= unusable

    def _leave_out(self, rows: Flags, position: int, cells: ColumnCells) -> None:
        """Leaves out the rows whose target is missing, with a warning if any has a word for it."""
        words = rows & cells.strays(cells.values, numerals_only=False)
        if words.any() and not self._table.is_text(position):
            labels, codes = cells.as_text()
            named = listed(list(dict.fromkeys(labels[code] for code in codes[words].tolist())))
            self._warnings.append(
                f"`impute` took {named} in column {cells.name!r} for a missing value."
            )
        self._without_target |= rows

    def _remedy(self, position: int, is_unreadable: bool) -> str:
        remedy = _MEND if is_unreadable or position in self._never_imputed else _FILL
        if self._table.is_text(position):
            name = self._table.columns[position].name
            remedy += f". If NA is a label, upload with categorical={name}"
        return remedy

    def remaining(self) -> Examples:
        """The rows that are left, with warnings of those that are not."""
        examples = self._examples
        count = examples.count
        kept = np.flatnonzero(~self._dropped & ~self._without_target)
        if not kept.size:
            raise InvalidInput(
                "data", "every row has an empty or unreadable cell in a column in use"
            )
        warnings = []
        if self._dropped.any():
            warnings.append(dropped(int(self._dropped.sum()), count))
        warnings += self._warnings
        if self._without_target.any():
            warnings.append(no_target(int(self._without_target.sum()), count))
        if len(kept) < count:
            examples = examples.subset(kept)
        return examples.warned(*warnings)


def dropped(count: int, total: int) -> str:
    return f"Dropped {count} of {total} rows for empty or bad cells."
