"""MPS and QPS files, fixed or free, through HiGHS's reader."""

import re
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from worker.datasets.readers.mps_check import checked_copy
from worker.datasets.readers.reading import Reading, refusal

_UNSAID = re.compile(r"[Ii]nconsistent bounds|under development")
"""Solving names the bounds that conflict."""
_HARMLESS = re.compile(rf"fixed format parser|spaces|less than or equal to|{_UNSAID.pattern}")


def read(path: Path, reading: Reading) -> None:
    copy, maximise, with_lower_bound = checked_copy(path, reading)
    model = _load(copy, reading)
    lp, hessian = model.lp_, model.hessian_
    rows, columns, names = lp.num_row_, lp.num_col_, list(lp.col_names_)
    if not columns:
        raise refusal("it has no variables")
    integers = [n for n, kind in zip(names, lp.integrality_, strict=False) if int(kind)]
    if integers:
        shown = ", ".join(integers[:5]) + (" and more" if len(integers) > 5 else "")
        raise refusal(
            f"it has integer or semi-continuous variables ({shown}), but only continuous "
            "problems are convex. "
            "Remove the markers to solve the relaxation"
        )
    arrays: dict[str, Any] = {
        "q": np.array(lp.col_cost_),
        "A": _matrix(lp.a_matrix_, (rows, columns)),
        "lower": np.array(lp.row_lower_),
        "upper": np.array(lp.row_upper_),
        "x_lower": np.array(lp.col_lower_),
        "x_upper": np.array(lp.col_upper_),
        "constant": np.array(lp.offset_),
    }
    freed = [i for i in np.flatnonzero(arrays["x_upper"] < 0) if names[i] not in with_lower_bound]
    if freed:
        arrays["x_lower"][freed] = -np.inf
        reading.tell(
            None,
            f"{len(freed)} variable(s), such as {names[freed[0]]!r}, have a negative upper bound "
            "and no stated lower one, so they are unbounded below. A LO bound overrides this",
        )
    if hessian.dim_:
        triangle = _matrix(hessian, (columns, columns))
        arrays["P"] = triangle + triangle.T - sparse.diags_array(triangle.diagonal())
    for name, array in arrays.items():
        reading.add_array(name, array)
    if maximise:
        reading.notes.append("The objective is maximised, and is reported in that sense.")
    program = {"maximise": maximise, "row_names": list(lp.row_names_), "variable_names": names}
    reading.manifest.kind, reading.manifest.program = "program", program
    reading.description.columns = names[:1000]
    reading.show([rows, columns], [])


def _matrix(stored: Any, shape: tuple[int, int]) -> sparse.csc_array:
    parts = np.array(stored.value_, float), np.array(stored.index_, int), np.array(stored.start_)
    return sparse.csc_array(parts, shape=shape)


def _load(path: Path, reading: Reading) -> Any:
    """HiGHS warns about what it cannot read and carries on, which would be a silent misread."""
    highs, log = highspy.Highs(), path.with_name("log")
    options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
    for option, value in (options | {"large_matrix_value": 1e100}).items():
        highs.setOptionValue(option, value)
    status = highs.readModel(str(path))
    highs.setOptionValue("log_file", "")
    for line in log.read_text(errors="replace").replace(str(path), "the file").splitlines():
        kind, _, text = line.partition(":")
        if kind == "ERROR" or (kind == "WARNING" and not _HARMLESS.search(text)):
            raise refusal(f"it is not a sound MPS file: {text.strip()[:200]}")
        if kind == "WARNING" and not _UNSAID.search(text) and len(reading.notes) < 20:
            reading.notes.append(text.strip()[:200])
    if status == highspy.HighsStatus.kError:
        raise refusal("it is not a sound MPS file")
    return highs.getModel()
