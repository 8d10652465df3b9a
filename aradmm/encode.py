"""A request as it is sent: large arrays and frames as binary uploads, and the rest as JSON."""

import importlib
import math
import os
from collections.abc import Callable, Mapping
from datetime import date
from numbers import Integral
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_INLINE_VALUES = 1000
"""An array of more values than this is uploaded, and not written as JSON. It is a judgement."""
_INLINE_CHANGED_VALUES = 10_000
"""The same limit for a rerun's changes. This many values are about 200 kB of text, which takes no
longer to send than an upload's two further requests."""
_EXACT_INTEGERS = 2**53
"""Below this size, every integer has a double of its own."""


def encode(value: Any, upload: Callable[[Any], dict[str, Any]]) -> Any:
    """`value` as JSON, in which a dataset's id stands for whatever had to go to `upload`."""
    if isinstance(value, dict):
        value = _one_table(value)
        if is_frame(value.get("data")):
            raise ValueError('data must name its target: {"dataset": frame, "target": …}')
        return {
            str(key): upload(item)["id"]
            if key == "dataset" and not isinstance(item, str | int | float | None)
            else encode(item, upload)
            for key, item in value.items()
        }
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [encode(item, upload) for item in value]
    if is_sparse(value) or is_frame(value) or isinstance(value, os.PathLike):
        return {"dataset": upload(value)["id"]}
    if getattr(value, "size", 0) > _INLINE_VALUES:
        array = unmasked(value)
        if _has_long_python_integers(array):
            return plain(array)  # An upload would hold them as doubles, but JSON keeps every digit.
        return {"dataset": upload(value)["id"]}
    return plain(value)


def encode_changes(changes: Mapping[str, Any], upload: Callable[[Any], dict[str, Any]]) -> Any:
    """Encode a rerun's changes. Larger arrays go inline than in `encode`, so that solving a
    changed program usually takes one request."""
    return {name: _encode_change(value, upload) for name, value in changes.items()}


def _encode_change(value: Any, upload: Callable[[Any], dict[str, Any]]) -> Any:
    if isinstance(value, Mapping) and not value.keys() & {"dataset", "X"}:
        # JSON's keys are text, in which a position could be taken for a name.
        keys = (f"#{key}" if isinstance(key, Integral) else key for key in value)
        return encode_changes(dict(zip(keys, value.values(), strict=True)), upload)
    if is_sparse(value) and value.ndim == 2 and 2 * value.nnz <= _INLINE_CHANGED_VALUES:
        entries = value.tocoo()
        parts = {"rows": entries.row, "cols": entries.col, "values": entries.data}
        return plain({"shape": entries.shape} | parts)
    if type(value) is np.ndarray and value.size <= _INLINE_CHANGED_VALUES:
        return plain(value)
    return encode(value, upload)


def _one_table(data: dict[str, Any]) -> dict[str, Any]:
    """A frame of features joins its target in one table, so that its columns keep their names."""
    X, y = data.get("X"), data.get("y")
    if X is None or y is None or isinstance(y, os.PathLike | dict) or is_sparse(y):
        return data
    if not is_frame(X) or len(y) != len(X):
        return data
    targets = unmasked(y).reshape(len(X), -1)
    given = y.columns if is_frame(y) else [getattr(y, "name", None) or "y"] * targets.shape[1]
    table = X.rename(columns=str)
    names = []
    for name, column in zip(map(str, given), targets.T, strict=True):
        while name in table:
            name += "'"
        table[name] = column
        names.append(name)
    rest = {key: value for key, value in data.items() if key not in ("X", "y")}
    return {"dataset": table, "target": names} | rest


def is_frame(value: Any) -> bool:
    return hasattr(value, "to_parquet")


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def _is_long_integer(cell: Any) -> bool:
    return isinstance(cell, int) and abs(cell) >= _EXACT_INTEGERS


def _has_long_python_integers(array: Any) -> bool:
    return array.dtype == object and any(map(_is_long_integer, np.ravel(array)))


def exact_array(value: Any) -> NDArray[Any]:
    """As `np.asarray`, but of Python's objects where that would round long integers to doubles."""
    array = np.asarray(value)
    if array.dtype.kind != "f" or isinstance(value, np.ndarray):
        return array
    if not (np.abs(array) >= _EXACT_INTEGERS).any():
        return array
    cells = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
    cells[np.isnan(array)] = None
    return cells if _has_long_python_integers(cells) else array


def unmasked(value: Any) -> NDArray[Any]:
    """What a masked array hides becomes missing, and not the value that lies under the mask."""
    if not np.ma.is_masked(value):
        return exact_array(value)
    if value.dtype.kind not in "biuf":
        raise ValueError("an array of labels has masked entries; leave those rows out")
    return np.asarray(value.astype(float).filled(np.nan))


def _is_span(value: Any) -> bool:
    """Whether it is an interval of pandas's, such as `cut` gives, or a period."""
    return type(value).__name__ in ("Interval", "Period")


def _with_spans_as_text(column: Any) -> Any:
    """Parquet holds intervals and periods in some kinds of column only. An interval is a
    category."""
    filled = column.dropna()
    if filled.empty or not _is_span(first := filled.iloc[0]):
        return column
    text = column.astype(object).map(str, na_action="ignore")
    return text.astype("category") if hasattr(first, "left") else text


def write_binary(value: Any, file: IO[bytes]) -> None:
    """SciPy and pandas are only touched by callers who have them loaded already."""
    if is_frame(value):
        table = value.rename(columns=str)
        for name, column in table.items():
            if _has_long_python_integers(column):  # They may fit none of Parquet's integers.
                table[name] = column.astype("string")
            elif column.dtype.name in ("category", "object") or "interval" in column.dtype.name:
                table[name] = _with_spans_as_text(column)
        table.to_parquet(file, index=False)
    elif is_sparse(value):
        importlib.import_module("scipy.sparse").save_npz(file, value.tocsr(), compressed=False)
    else:
        array = unmasked(value)
        if array.dtype == object:  # it would have to be pickled
            is_text = all(isinstance(cell, str) or _is_span(cell) for cell in array.ravel())
            array = array.astype(str if is_text else float)
        np.save(file, array, allow_pickle=False)


def plain(value: Any) -> Any:
    """Strict JSON has no NaN, infinity or date, so they go as the API spells them."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if value is np.ma.masked:
        return None
    if type(value) is np.ndarray and value.dtype.kind in "iuf" and np.isfinite(value).all():
        return value.tolist()
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if _is_span(value):
        return str(value)
    if isinstance(value, date):
        return value.isoformat() if value == value else None  # NaT differs from itself
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
