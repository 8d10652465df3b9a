"""Fill the missing values in features with the medians of the training rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.inputs.arrays import compressed, missing_labels
from solvers.inputs.examples import ALL, Examples
from solvers.types import Floats, Indices, Matrix

_MOST_NAMED_COLUMNS = 12
"""The warning names at most this many. It is a judgement of what still reads as one sentence."""
_ENTRIES_AT_ONCE = 2**22
"""Columns are sorted in groups of about 32 MiB. It is a judgement, between memory and overhead."""


def with_targets(examples: Examples) -> Examples:
    """Leave out the rows whose target is missing, with a warning."""
    if examples.y.dtype.kind not in "fO":  # no other type can hold NaN
        return examples
    lacks_target = missing_labels(examples.y).reshape(examples.count, -1).any(axis=1)
    kept = np.flatnonzero(~lacks_target)
    if len(kept) == examples.count:
        return examples
    return examples.subset(kept).warned(no_target(examples.count - len(kept), examples.count))


def no_target(count: int, total: int) -> str:
    return f"Left out {count} of {total} rows, which have no target."


def imputed(examples: Examples) -> Examples:
    """Fill each missing value with its column's median, with a warning.

    `details` keeps the median of every feature, as new rows may lack a value in any of them.
    """
    medians, missing_counts = _medians(examples.take(ALL), examples.weights)
    details = examples.details | {"fills": medians.tolist()}
    if not missing_counts.any():
        return replace(examples, details=details)
    complete = replace(
        examples, take=lambda rows: filled(examples.take(rows), medians), details=details
    )
    return complete.warned(_imputation_warning(missing_counts, details.get("feature_names")))


def _imputation_warning(missing_counts: Floats, names: list[str] | None) -> str:
    columns = np.flatnonzero(missing_counts)
    shown = ", ".join(
        repr(names[j]) if names else f"column {j}" for j in columns[:_MOST_NAMED_COLUMNS]
    )
    if len(columns) > _MOST_NAMED_COLUMNS:
        shown += f" and {len(columns) - _MOST_NAMED_COLUMNS} more"
    total = int(missing_counts.sum())
    what = "1 missing value" if total == 1 else f"{total} missing values"
    whose = "its" if total == 1 else "their"
    return f"`impute` filled {what} with the median of {whose} column, in {shown}."


def filled(X: Matrix, fills: Floats) -> Matrix:
    """X with each NaN replaced by its column's entry of `fills`. With no NaN, X is not copied."""
    if isinstance(X, np.ndarray):
        is_missing = np.isnan(X)
        return np.where(is_missing, fills, X) if is_missing.any() else X
    if not np.isnan(X.data).any():
        return X
    rows = sparse.csr_array(X, copy=True)
    rows.data = np.where(np.isnan(rows.data), fills[rows.indices], rows.data)
    return compressed(rows, "data.X")


def _medians(X: Matrix, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each column's median, and its count of missing values."""
    height, width = X.shape
    medians = np.zeros(width)
    missing_counts = np.zeros(width)
    if isinstance(X, np.ndarray):
        columns = np.arange(width)
    else:
        X = sparse.csc_array(X)
        columns = _mostly_stored_columns(X, weights)  # the others have a median of zero
        missing_counts += np.bincount(X.tocoo().col[np.isnan(X.data)], minlength=width)
    group_count = 1 + len(columns) * height // _ENTRIES_AT_ONCE
    for group in np.array_split(columns, group_count):
        part = X[:, group] if isinstance(X, np.ndarray) else X[:, group].toarray()
        medians[group] = _dense_medians(part, weights)
        missing_counts[group] = np.isnan(part).sum(axis=0)
    return medians, missing_counts


def _mostly_stored_columns(X: sparse.csc_array, weights: Floats | None) -> Indices:
    """The columns that store an entry for at least half of the rows, by weight."""
    if weights is None:
        weights = np.ones(X.shape[0])
    is_stored = sparse.csc_array((np.ones(X.nnz), X.indices, X.indptr), shape=X.shape)
    return np.flatnonzero(2 * (weights @ is_stored) >= weights.sum())


def _dense_medians(X: Floats, weights: Floats | None) -> Floats:
    """The mean of each column's lower and upper median, or zero for a column that is all NaN."""
    if weights is None:
        ordered = np.sort(X, axis=0)  # NaN sorts last
        counts = (~np.isnan(X)).sum(axis=0)
        lower = np.maximum(counts - 1, 0) // 2
        upper = counts // 2
    else:
        order = np.argsort(X, axis=0)
        ordered = np.take_along_axis(X, order, axis=0)
        weight_so_far = np.cumsum(np.where(np.isnan(ordered), 0.0, weights[order]), axis=0)
        total = weight_so_far[-1]
        lower = (2 * weight_so_far >= total).argmax(axis=0)
        upper = (2 * weight_so_far > total).argmax(axis=0)
    middles = np.take_along_axis(ordered, np.array([lower, upper]), axis=0)
    return np.asarray(np.nan_to_num(middles.mean(axis=0)))
