"""MATLAB's .mat files: versions 4 and 5 through SciPy, and version 7.3, which is HDF5."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np
from scipy import io, sparse

from worker.datasets.reading import Reading, refusal

_NUMERIC = ("double", "single", "logical", "int", "uint")
HEADER_BYTES = 128
_HEADER_ENDINGS = (b"\0\1IM", b"\1\0MI", b"\0\2IM")
"""A header ends with its version and its byte order: version 5 in either order, or version 7.3."""
_LONGEST_NAME = 63
"""MATLAB allows a variable's name this many characters."""
_MOST_NESTED_STRUCTS = 4
"""A judgement. An HDF5 group can contain itself, so the search for arrays must stop somewhere."""


def looks_like(start: bytes) -> bool:
    """Whether a file's first `HEADER_BYTES` are those of a .mat file."""
    return _is_version_4(start) or start[HEADER_BYTES - 4 : HEADER_BYTES] in _HEADER_ENDINGS


def _is_version_4(start: bytes) -> bool:
    """Version 4 has no magic bytes. It starts with five small integers, and then a name."""
    header, name = start[:20].ljust(20), start[20:]
    for byte_order, machine in ("<", 0), (">", 1):
        kind, rows, columns, imaginary, name_bytes = struct.unpack(f"{byte_order}5i", header)
        # The four decimal digits of `kind` are the machine, a zero, one of six types of number, and
        # one of three types of matrix.
        is_known_kind = kind // 1000 == machine and kind % 1000 < 60 and kind % 10 < 3
        name_length = name_bytes - 1  # A zero byte ends it.
        has_sizes = min(rows, columns) >= 0 and 0 < name_length <= _LONGEST_NAME
        if is_known_kind and has_sizes and imaginary in (0, 1):
            return name[:1].isalpha() and name[name_length:name_bytes] == b"\0"
    return False


def read(path: Path, reading: Reading) -> None:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            _add_group(file, "", reading)
        return
    for _, shape, kind in _declared_variables(path):
        reading.declare(shape, 0 if kind == "sparse" else None)
    variables = io.loadmat(str(path), appendmat=False, spmatrix=False)
    for name, value in variables.items():
        if not name.startswith("__"):
            _add_value(name, value, reading)


def _declared_variables(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and kind. An object such as a datetime has no shape, and is left
    out."""
    with suppress(TypeError):  # SciPy raises it if the file has such an object.
        return list(io.whosmat(str(path), appendmat=False))
    declared: list[tuple[str, tuple[int, ...], str]] = []
    with path.open("rb") as file:
        for _, variable in io.matlab.varmats_from_mat(file):
            with suppress(TypeError):
                declared += io.whosmat(cast(Any, variable))
    return declared


def _add_value(name: str, value: Any, reading: Reading) -> None:
    if isinstance(value, str):  # SciPy gives a message for a variable that it could not read.
        raise refusal(f"variable {name!r} is damaged")
    if isinstance(value, io.matlab.MatlabFunction | io.matlab.MatlabOpaque):
        _skip(name, reading)  # SciPy shows these as structs, whose fields are MATLAB's own.
    elif value.dtype.names and value.size == 1:  # It is a struct.
        for field in value.dtype.names:
            _add_value(f"{name}.{field}", value[field].item(), reading)
    elif value.dtype.kind in "biufc":
        reading.add_array(name, value)
    else:
        _skip(name, reading)


def _skip(name: str, reading: Reading) -> None:
    reading.note(f"Left out {name[:60]!a}, which is not an array of numbers.")


def _add_group(group: Any, prefix: str, reading: Reading) -> None:
    for key in group:
        name = prefix + key
        if key.startswith("#"):  # MATLAB keeps its own records under such names.
            continue
        item = _local(group, key)
        kind = item.attrs.get("MATLAB_class", b"double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            reading.add_array(name, _sparse(item, reading))
        elif isinstance(item, h5py.Group) and name.count(".") < _MOST_NESTED_STRUCTS:
            _add_group(item, name + ".", reading)
        elif isinstance(item, h5py.Dataset) and kind.startswith(_NUMERIC):
            empty = item.attrs.get("MATLAB_empty", 0)
            values = np.zeros((0, 0)) if empty else _values(item, reading)
            # MATLAB's axes are stored in reverse; a plain HDF5 file's are not.
            reading.add_array(name, values.T if "MATLAB_class" in item.attrs else values)
        else:
            _skip(name, reading)


def _local(group: Any, key: str) -> Any:
    """The group's item. It is refused if it points into another file, which must not be opened."""
    if isinstance(group.get(key, getlink=True), h5py.HardLink):
        item = group[key]
        if not isinstance(item, h5py.Dataset) or not (item.is_virtual or item.external):
            return item
    raise refusal(f"{key[:60]!a} is a link to other data; save the values themselves")


def _values(item: Any, reading: Reading) -> Any:
    reading.declare(item.shape)
    return np.asarray(item[()])


def _sparse(group: Any, reading: Reading) -> Any:
    values, rows, starts = (
        _values(_local(group, key), reading) if key in group else np.zeros(0)
        for key in ("data", "ir", "jc")
    )
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    reading.declare(shape, 0)
    return sparse.csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
