"""NumPy, SciPy and pandas objects as binary files, and small values as JSON."""

import importlib
import math
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray


def is_frame(value: Any) -> bool:
    return hasattr(value, "to_parquet")


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def unmasked(value: Any) -> NDArray[Any]:
    """What a masked array hides becomes a gap, and not the value that lies under the mask."""
    if not np.ma.is_masked(value):
        return np.asarray(value)
    if value.dtype.kind not in "biuf":
        raise ValueError("an array of labels has masked entries; leave those rows out")
    return np.asarray(value.astype(float).filled(np.nan))


def write_binary(value: Any, file: IO[bytes]) -> None:
    """SciPy and pandas are only touched by callers who have them loaded already."""
    if is_frame(value):
        value.rename(columns=str).to_parquet(file, index=False)
    elif is_sparse(value):
        importlib.import_module("scipy.sparse").save_npz(file, value.tocsr(), compressed=False)
    else:
        array = unmasked(value)
        if array.dtype == object:  # it would have to be pickled
            is_text = all(isinstance(cell, str) for cell in array.ravel())
            array = array.astype(str if is_text else float)
        np.save(file, array, allow_pickle=False)


def plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they go as the API spells them."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if value is np.ma.masked:
        return None
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
