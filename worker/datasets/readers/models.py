"""MPS and QPS files, fixed or free, and CPLEX LP files, through HiGHS's reader."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from worker.datasets.readers.mps_check import checked_copy
from worker.datasets.readers.reading import Reading, refusal

_UNSAID = re.compile(r"[Ii]nconsistent bounds|under development")
"""Solving names the bounds that conflict."""
_HARMLESS = re.compile(rf"fixed format parser|spaces|once in this constraint|{_UNSAID.pattern}")
_TINY = re.compile(r"contains (\d+) \|value")
_LP_SIGNS = re.compile(
    r"\A\s*[^\s,;:]+ ?:|^\s*(subject to|such that|s\.?t\.?|bounds|end)\s*$",
    re.I | re.M,
)


def looks_like_lp(text: str) -> bool:
    """A table's first column may be called `min` too, so more must follow."""
    lines = text.lstrip().splitlines()
    opening = re.match(
        r"\s*(min|max)(imi[sz]e|imum)?\s(.*)",
        "\n".join(line.partition("\\")[0] for line in lines),
        re.IGNORECASE | re.DOTALL,
    )
    return bool(opening and _LP_SIGNS.search(opening[3]))


def read_mps(path: Path, reading: Reading) -> None:
    copy, maximise, with_lower_bound = checked_copy(path, reading)
    _store(_load(copy, reading), reading, maximise, with_lower_bound.__contains__)


def read_lp(path: Path, reading: Reading) -> None:
    """HiGHS goes by the name's ending. Here a lower bound that is left out is always zero."""
    model = _load(Path(shutil.copyfile(path, path.with_name("model.lp"))), reading)
    _store(model, reading, model.lp_.sense_ == highspy.ObjSense.kMaximize, lambda name: True)


def _store(
    model: Any, reading: Reading, maximise: bool, has_lower_bound: Callable[[str], bool]
) -> None:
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
            "Declare them continuous to solve the relaxation"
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
    freed = [i for i in np.flatnonzero(arrays["x_upper"] < 0) if not has_lower_bound(names[i])]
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
        reading.note("The objective is maximised, and is reported in that sense.")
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
    unsound = f"it is not a sound {path.suffix[1:].upper()} file"
    options = {"log_to_console": False, "log_file": str(log), "small_matrix_value": 1e-12}
    for option, value in (options | {"large_matrix_value": 1e100}).items():
        highs.setOptionValue(option, value)
    status = highs.readModel(str(path))
    highs.setOptionValue("log_file", "")
    for line in log.read_text(errors="replace").replace(str(path), "the file").splitlines():
        kind, _, text = line.partition(":")
        if kind == "WARNING" and (tiny := _TINY.search(text)):
            reading.tell(None, f"{tiny[1]} coefficient(s) of at most 1e-12 were read as zero")
            continue
        if kind == "ERROR" or (kind == "WARNING" and not _HARMLESS.search(text)):
            raise refusal(f"{unsound}: {text.strip()[:200]}")
        if kind == "WARNING" and not _UNSAID.search(text) and reading.note_count < 20:
            reading.note(text.strip()[:200])
    if status == highspy.HighsStatus.kError:
        raise refusal(unsound)
    return highs.getModel()
