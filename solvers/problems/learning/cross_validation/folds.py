"""Which rows each fold fits, and which it holds out to be scored."""

from typing import Any, NamedTuple

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.arrays import missing_labels
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Data, InlineData, StoredArray
from solvers.inputs.source import Source
from solvers.problems.learning.fields import DEFAULT_FOLDS, MOST_FOLDS, CrossValidation
from solvers.types import Indices


class Fold(NamedTuple):
    """Each set of rows is in ascending order, and may hold a row more than once."""

    held: Indices
    fitted: Indices | None = None
    """None for all the other rows."""

    def training(self, count: int) -> Indices:
        """The rows to fit, where there are `count` in all."""
        if self.fitted is None:
            return np.delete(np.arange(count), self.held)
        return self.fitted


def folds_of(cv: CrossValidation, data: Data, examples: Examples, source: Source) -> list[Fold]:
    """A classifier's `examples` have each row's class, as an index, for their target."""
    if cv.splits is not None:
        if cv.groups is not None or "folds" in cv.model_fields_set:
            raise InvalidInput("cv.splits", "give these, or folds and groups, not both")
        return _from_splits(cv, examples)

    groups = None
    if cv.groups is not None:
        groups = _numbered(cv.groups, "cv.groups", data, examples, source)
    if _is_ordered(cv, data, source):
        return _ordered(np.arange(examples.count) if groups is None else groups)

    if isinstance(cv.folds, int):
        fold_of_row = _shuffled(cv, examples, groups)
    else:
        fold_of_row = _numbered(cv.folds, "cv.folds", data, examples, source)
        _check_given_folds(fold_of_row, groups)
    return [Fold(np.flatnonzero(fold_of_row == fold)) for fold in range(fold_of_row.max() + 1)]


def without_columns(data: Data, cv: CrossValidation | None, source: Source) -> Data:
    """The data with any column that holds the folds or the groups excluded from its features."""
    if cv is None:
        return data
    columns: dict[str, Any] = {}
    if isinstance(cv.folds, str) and not _is_ordered(cv, data, source):
        columns["folds"] = cv.folds
    if isinstance(cv.groups, str | int):
        columns["groups"] = cv.groups
    if not columns:
        return data
    if isinstance(data, InlineData):
        field = f"cv.{next(iter(columns))}"
        raise InvalidInput(field, "only a table has columns by name; give a value for each row")
    parts = data if isinstance(data, list) else [data]
    return [one.model_copy(update={"exclude": [*one.exclude, *columns.values()]}) for one in parts]


# Folds and groups that the user gives.


def _numbered(value: Any, field: str, data: Data, examples: Examples, source: Source) -> Indices:
    """Each row's fold or group, numbered from zero. `value` is an array, or names a column."""
    arrays = [value]
    if isinstance(value, str | int) and not isinstance(data, InlineData):
        parts = data if isinstance(data, list) else [data]
        arrays = [_column(source, part.dataset, value) for part in parts]
    labels = np.concatenate([source.labels(array, field).ravel() for array in arrays])
    labels = examples.by_row(labels, field)
    if missing_labels(labels).any():
        raise InvalidInput(field, "some row has none")
    return np.unique(labels, return_inverse=True)[1]


def _column(source: Source, dataset: str, column: str | int) -> StoredArray:
    names = source.columns(dataset)
    is_position = isinstance(column, int) and column < len(names)
    return StoredArray(dataset=dataset, array=names[int(column)] if is_position else str(column))


def _check_given_folds(fold_of_row: Indices, groups: Indices | None) -> None:
    count = fold_of_row.max() + 1
    if not 2 <= count <= MOST_FOLDS:
        raise InvalidInput("cv.folds", f"names {count} fold(s), but needs from 2 to {MOST_FOLDS}")
    if groups is not None:
        pairs_of_group_and_fold = np.unique(groups * count + fold_of_row)
        if len(pairs_of_group_and_fold) > groups.max() + 1:
            raise InvalidInput("cv.folds", "part the rows of a group; give a count in their place")


def _from_splits(cv: CrossValidation, examples: Examples) -> list[Fold]:
    """Splits number the rows as they were stated. A row that was left out of the problem is left
    out of its splits, and a split that then has nothing to fit or to score is dropped."""
    new_index = np.full(examples.stated_count, -1)
    new_index[examples.positions] = np.arange(examples.count)

    def remaining(rows: list[int]) -> Indices:
        indices = np.sort(new_index[rows])
        return indices[indices >= 0]

    folds = []
    for index, split in enumerate(cv.splits or ()):
        if max(*split.test, *split.train) >= len(new_index):
            raise InvalidInput(f"cv.splits.{index}", f"rows run from 0 to {len(new_index) - 1}")
        held, fitted = remaining(split.test), remaining(split.train)
        if held.size and fitted.size:
            folds.append(Fold(held, fitted))
    return folds


# Shuffled folds.


def _shuffled(cv: CrossValidation, examples: Examples, groups: Indices | None) -> Indices:
    """Each row's fold. A classifier's folds are stratified."""
    assert isinstance(cv.folds, int)
    units = examples.count if groups is None else int(groups.max()) + 1
    count = cv.folds
    if "folds" not in cv.model_fields_set:  # The default gives way to small data.
        count = max(min(count, units), 2)

    classes = np.zeros(examples.count, np.intp)
    if "classes" in examples.details:
        classes = examples.y.astype(np.intp)
    shuffle = np.random.default_rng(cv.seed).permutation(units)

    if groups is None:
        if count > units:
            raise InvalidInput("cv.folds", f"there are only {units} rows; use fewer")
        return dealt(count, classes, shuffle)
    if count > units:
        raise InvalidInput("cv.groups", f"names {units} group(s), too few for {count} folds")
    return _dealt_by_group(count, classes, groups, shuffle)


def dealt(count: int, strata: Indices, order: Indices) -> Indices:
    """Each row's fold, out of `count` stratified folds.

    The rows of each stratum, taken in this order, are cut into one run for each fold. The folds
    take turns at the rows that are left over, so their sizes differ by one at most.
    """
    fold_of_row = np.empty(len(strata), dtype=np.intp)
    _, first_rows = np.unique(strata, return_index=True)
    done = 0
    for stratum in strata[np.sort(first_rows)]:
        rows = order[strata[order] == stratum]
        fold_of_row[rows] = np.sort((done + np.arange(len(rows))) % count)
        done += len(rows)
    return fold_of_row


def _dealt_by_group(count: int, classes: Indices, groups: Indices, shuffle: Indices) -> Indices:
    """Each row's fold, with the rows of a group kept together.

    The groups are sorted by their rarest class, then by size, and then by the shuffle. They are
    dealt to the folds forwards and backwards in turn, which evens out both classes and sizes.
    """
    sizes = np.bincount(groups)
    rank_of_class = _ranks(np.bincount(classes))  # The rarest has rank zero.
    rarest = np.full(len(sizes), len(rank_of_class))
    np.minimum.at(rarest, groups, rank_of_class[classes])

    order = np.lexsort((shuffle, -sizes, rarest))
    turn = _ranks_in(order) % (2 * count)
    fold_of_group = np.minimum(turn, 2 * count - 1 - turn)
    return np.asarray(fold_of_group[groups])


def _ranks(values: Indices) -> Indices:
    """The place of each value in ascending order. Of equal values, the earlier comes first."""
    return _ranks_in(np.argsort(values, kind="stable"))


def _ranks_in(order: Indices) -> Indices:
    """The place of each index in this permutation."""
    return np.argsort(order)


# Folds in time order.


def _is_ordered(cv: CrossValidation, data: Data, source: Source) -> bool:
    """Whether `folds` is "ordered". If a table has a column of that name, it means the column."""
    if not (isinstance(cv.folds, str) and cv.folds == "ordered"):
        return False
    first = data[0] if isinstance(data, list) else data
    return isinstance(first, InlineData) or "ordered" not in source.columns(first.dataset)


def _ordered(groups: Indices) -> list[Fold]:
    """Each fold holds out a run of groups, and fits all the groups before it.

    The groups are taken in the order of their first rows. As in scikit-learn's `TimeSeriesSplit`,
    the first run is only ever fitted, and it takes any groups that are left over.
    """
    _, first_rows = np.unique(groups, return_index=True)
    total = len(first_rows)
    count = min(DEFAULT_FOLDS, total - 1)
    if count < 1:
        raise InvalidInput("cv.folds", "ordered folds need at least two rows, or two groups")

    time = _ranks(first_rows)[groups]
    size = total // (count + 1)
    folds = []
    for start in range(total - count * size, total, size):
        held = np.flatnonzero((start <= time) & (time < start + size))
        folds.append(Fold(held, fitted=np.flatnonzero(time < start)))
    return folds
