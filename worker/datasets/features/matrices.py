"""Stored arrays (NumPy, MATLAB, Matrix Market, LIBSVM) as examples or as a quadratic program."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.arrays import (
    LARGEST,
    compressed,
    require_finite,
    require_matrix,
    to_dense,
    to_numbers,
    to_vector,
)
from solvers.inputs.examples import Examples, from_arrays
from solvers.inputs.fields import StoredData
from solvers.inputs.names import Names, checked_position
from solvers.problems.programs.model.terms.base import Term
from solvers.types import Indices, Json, Matrix, Sparse
from worker.datasets.columns import require_distinct, targets_of
from worker.datasets.features.incomplete_rows import dropped
from worker.datasets.features.offsets import combined, offset_fields
from worker.datasets.stored import Dataset, integers_name

_FEATURE_NAMES = ("X", "data", "features")
_TARGET_NAMES = ("y", "target", "labels", "label")
_PROGRAM_NAMES = {
    "P": ("P", "Q", "H"),
    "q": ("q", "c", "f"),
    "A": ("A",),
    "lower": ("lower", "l", "rl"),
    "upper": ("upper", "u", "ru"),
    "x_lower": ("x_lower", "lb"),
    "x_upper": ("x_upper", "ub"),
    "constant": ("constant", "r"),
}
"""Each field of a program, and the names that its array may have in a file."""


def _array_names(bundle: Dataset) -> list[str]:
    return list(bundle.manifest.arrays)


def named_array(bundle: Dataset, name: str | None, field: str) -> Any:
    """The array of this name, or the only one. Long integers come with their exact values."""
    names = _array_names(bundle)
    if name is not None:
        found = names[Names(names, "array").position(name, field)]
    elif len(names) > 1:
        raise InvalidInput(
            field, f'the dataset holds {", ".join(names[:20])}; pick one with "array"'
        )
    else:
        found = names[0]
    exact = integers_name(found)
    has_exact_values = exact in bundle and exact not in names  # The file could use that name too.
    return bundle[exact if has_exact_values else found]


def _first_present(bundle: Dataset, candidates: tuple[str, ...]) -> str | None:
    names = _array_names(bundle)
    lookup = Names(names)
    for candidate in candidates:
        position = lookup.find(candidate)
        if position is not None:
            return names[position]
    return None


def _only_matrix(bundle: Dataset) -> str | None:
    """The name of the only array, or of the only one that has several rows and columns."""
    arrays = bundle.manifest.arrays
    names = list(arrays)
    if len(names) != 1:
        names = [name for name, one in arrays.items() if len(one.shape) == 2 and min(one.shape) > 1]
    return names[0] if len(names) == 1 else None


def feature_array(bundle: Dataset) -> str:
    """The name of the array that holds the features."""
    name = _first_present(bundle, _FEATURE_NAMES) or _only_matrix(bundle)
    if name is None or bundle[name].dtype.kind != "f":
        raise InvalidInput(
            "data",
            f"cannot tell which of {', '.join(_array_names(bundle)[:20])} holds the features; give "
            'X and y each as {"dataset": ID, "array": NAME}',
        )
    require_matrix(bundle[name], "data")
    return name


def target_array(bundle: Dataset) -> str | None:
    return _first_present(bundle, _TARGET_NAMES)


class Span(NamedTuple):
    """The indices of the columns that some LIBSVM files have between them."""

    base: int
    width: int


def common_span(bundles: Sequence[Dataset]) -> Span:
    base = min(bundle.manifest.base for bundle in bundles)
    end = max(bundle.manifest.base + bundle["X"].shape[1] for bundle in bundles)
    return Span(base, end - base)


def realigned(X: Sparse, own_base: int, base: int, width: int) -> Sparse:
    """A LIBSVM matrix with `width` columns, the first of which has the index `base`."""
    if (own_base, X.shape[1]) == (base, width):
        return X
    entries = X.tocoo()
    columns = entries.col + (own_base - base)
    kept = (columns >= 0) & (columns < width)
    places = entries.row[kept], columns[kept]
    return compressed(sparse.coo_array((entries.data[kept], places), (X.shape[0], width)), "data")


def position_or_name(column: str | int, base: int) -> str | int:
    """The position from 0 of a matrix's column, or else the name that was given.

    An integer counts from 0. A string of digits is the file's own index, from its `base`.
    """
    if isinstance(column, str) and column.isascii() and column.isdigit():
        return int(column) - base
    return column


class _Picked(NamedTuple):
    values: Any
    positions: list[int]
    """The columns of the matrix that the values came from. It is empty for another array."""


class _Picker:
    """Finds what a request names: columns of the feature matrix, or another array of its file."""

    def __init__(self, bundle: Dataset, X: Matrix, base: int) -> None:
        self._bundle = bundle
        self._X = X
        self._base = base

    def position(self, column: str | int, field: str) -> int:
        column = position_or_name(column, self._base)
        if isinstance(column, str):
            raise InvalidInput(field, f"there is no column {column!r}; give a position from 0")
        return checked_position(column, self._X.shape[1], field)

    def columns(self, wanted: list[str | int], field: str) -> _Picked:
        if len(wanted) == 1 and isinstance(wanted[0], str) and not wanted[0].isdigit():
            return _Picked(named_array(self._bundle, wanted[0], field), [])
        positions = [self.position(column, field) for column in wanted]
        return _Picked(self._X[:, positions], positions)

    def vector(self, column: str | int, field: str) -> _Picked:
        values, positions = self.columns([column], field)
        if values.dtype.kind == "U":
            raise InvalidInput(field, "must hold numbers")
        vector = to_vector(to_numbers(values, field), field, self._X.shape[0], "rows")
        return _Picked(vector, positions)

    def features(self, data: StoredData, taken: list[int]) -> Indices:
        """The columns that the request names as features, or else those that are not `taken`."""
        excluded = [self.position(column, "data.exclude") for column in data.exclude]
        if data.features is None:
            return np.setdiff1d(np.arange(self._X.shape[1]), taken + excluded)
        named = [self.position(column, "data.features") for column in data.features]
        return np.array([at for at in named if at not in excluded], dtype=np.intp)


def matrix_examples(bundle: Dataset, data: StoredData, span: Span | None) -> Examples:
    """The training rows in a dataset of arrays. A LIBSVM file's columns are fitted to `span`."""
    name = feature_array(bundle)
    X: Matrix = bundle[name]
    base = 0
    if span is not None:
        X = realigned(bundle[name], bundle.manifest.base, span.base, span.width)
        base = span.base
    picker = _Picker(bundle, X, base)

    default = target_array(bundle)
    if data.target is None and default is None:
        raise InvalidInput("data.target", "name the array to predict, or give a column's position")
    target = picker.columns(targets_of(data) or [default or ""], "data.target")
    weight = _Picked(values=None, positions=[])
    if data.weight is not None:
        weight = picker.vector(data.weight, "data.weight")
    given = offset_fields(data)
    offsets = {field: picker.vector(column, f"data.{field}") for field, column in given.items()}
    offset = combined({field: one.values for field, one in offsets.items()}, weight.values)
    examples = from_arrays(X, to_dense(target.values, "data.target"), checked=True)
    examples = replace(examples, weights=weight.values, offset=offset)

    details: Json = {"base": base, "width": X.shape[1], "target_columns": target.positions}
    details["offset_columns"] = {
        field: {"name": str(given[field]), "position": one.positions[0] if one.positions else None}
        for field, one in offsets.items()
    }
    never_features = target.positions + weight.positions
    taken = never_features + [at for one in offsets.values() for at in one.positions]
    if taken or data.exclude or data.features is not None:
        features = picker.features(data, taken)
        require_distinct(features.tolist(), never_features)
        examples = _with_columns(examples, features)
        details["columns"] = features.tolist()
    examples = replace(examples, details=details, impute=data.impute)

    is_finite = bundle.manifest.arrays[name].finite
    if data.drop_missing and not data.impute:
        return _without_unusable_rows(examples, is_finite)
    return replace(examples, scanned=is_finite)


def _with_columns(examples: Examples, columns: Indices) -> Examples:
    def take(rows: Any) -> Matrix:
        X = examples.take(rows)
        if isinstance(X, np.ndarray):
            return X.take(columns, axis=1)
        return compressed(X[:, columns], "data")

    return replace(examples, take=take, width=len(columns))


def _without_unusable_rows(examples: Examples, features_are_finite: bool) -> Examples:
    """Drops each row that has a NaN, or a number that is too large."""
    parts: list[Any] = [examples.y, examples.weights, examples.offset]
    if not features_are_finite:
        parts.append(examples.take(slice(None)))
    row_sizes = np.zeros(examples.count)
    for part in parts:
        if part is not None and part.dtype.kind == "f":
            row_sizes += abs(part).reshape(examples.count, -1).sum(axis=1)
    kept = np.flatnonzero(row_sizes <= LARGEST)
    if not kept.size:
        raise InvalidInput("data", "every row has a NaN or an infinite value")
    if len(kept) == examples.count:
        return examples
    return examples.subset(kept).warned(dropped(examples.count - len(kept), examples.count))


def program_fields(bundle: Dataset) -> Json:
    """The fields of a quadratic program, from its stored arrays.

    An array of numbers that is not understood is refused, as it could be a constraint.
    """
    names = set(_array_names(bundle)) - {"n", "m"}  # These only repeat the shape of A.
    fields: Json = dict(bundle.manifest.program)
    for field, aliases in _PROGRAM_NAMES.items():
        if name := next((alias for alias in aliases if alias in names), None):
            fields[field] = bundle[name]
            names.remove(name)
    unknown = sorted(name for name in names if bundle[name].dtype.kind == "f")
    if unknown or "q" not in fields:
        fault = "has no q"
        if unknown:
            fault = f"has arrays that are no part of one: {', '.join(unknown[:10])}"
        raise InvalidInput("model", f"a program has P, q, A, l, u, r, lb and ub; this file {fault}")
    if "constant" in fields:
        if fields["constant"].dtype.kind != "f":
            raise InvalidInput("model", "the constant r must be a number")
        constant = to_vector(fields["constant"], "model.r", 1, "constants")
        require_finite(constant, "model.r")
        fields["constant"] = float(constant[0])
    return fields


def cone_fields(bundle: Dataset) -> Json:
    """The fields of a stored conic program. Each term takes the next rows of A and b."""
    A, b = bundle["A"], bundle["b"]
    terms = []
    start = 0
    for stored in bundle.manifest.program["terms"]:
        fields = {name: value for name, value in stored.items() if name != "rows"}
        end = start + stored["rows"]
        terms.append(Term(A=A[start:end], b=b[start:end], name=stored["function"], **fields))
        start = end
    return bundle.manifest.program | {"q": bundle["q"], "terms": terms}
