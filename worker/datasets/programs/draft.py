"""A linear or quadratic program as a reader gathers it, and how it is then stored."""

import re
from array import array
from dataclasses import dataclass, field
from itertools import islice
from math import inf
from pathlib import Path

import numpy as np
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.types import Floats, Indices
from worker.datasets.reading import LONGEST_NAME, Reading, refusal

INFINITE = 1e20
"""Solvers write a bound of at least this size to mean that there is none."""
_NEGLIGIBLE = 1e-12
"""A smaller coefficient is taken for a zero that the modelling tool's arithmetic has rounded. It is
the least value that HiGHS can be set to keep."""
# These are judgements, which keep messages and a dataset's record short.
_NAMES_SHOWN = 5
_NAMES_DESCRIBED = 1000
_MOST_GUESSES = 100
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.I)


class LineError(Exception):
    """A line that cannot be read, counted from 1."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line = line
        self.reason = reason

    def refusal(self, path: Path) -> InvalidInput:
        """The error for the uploader, which quotes the line."""
        with path.open(encoding="utf-8") as file:
            text = next(islice(file, self.line - 1, None), "")
        return refusal(f"line {self.line}, {shown(' '.join(text.split()))}: {self.reason}")


def shown(text: str) -> str:
    """A piece of the file, quoted and cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def number_in(text: str) -> float | None:
    """The number that the whole text spells, if any. Fortran writes its exponent with a D."""
    if not _NUMBER.fullmatch(text):
        return None
    return float(text.replace("D", "e").replace("d", "e"))


@dataclass
class Entries:
    """The entries of a sparse matrix. Those in the same place add up."""

    rows: "array[int]" = field(default_factory=lambda: array("i"))
    columns: "array[int]" = field(default_factory=lambda: array("i"))
    values: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def extend(self, rows: Indices, columns: Indices, values: Floats) -> None:
        self.rows.frombytes(rows.astype(np.intc).tobytes())
        self.columns.frombytes(columns.astype(np.intc).tobytes())
        self.values.frombytes(values.tobytes())

    def matrix(self, height: int, width: int) -> sparse.csr_array:
        places = np.asarray(self.rows), np.asarray(self.columns)
        return sparse.csr_array((np.asarray(self.values), places), shape=(height, width))


@dataclass
class Draft:
    """The objective ½xᵀPx + qᵀx + constant, with lower ≤ Ax ≤ upper and bounds on x."""

    maximise: bool = False
    constant: float = 0.0
    variables: dict[str, int] = field(default_factory=dict)
    """The position of each variable, in the order in which the file first names them."""
    q: dict[int, float] = field(default_factory=dict)
    P: Entries = field(default_factory=Entries)
    A: Entries = field(default_factory=Entries)
    row_names: list[str | None] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    x_lower: dict[int, float] = field(default_factory=dict)
    """The stated lower bounds. Any other is zero."""
    x_upper: dict[int, float] = field(default_factory=dict)
    integers: dict[str, int] = field(default_factory=dict)
    """The variables that are not continuous, each with the line that says so."""
    binaries: set[int] = field(default_factory=set)
    """The positions of the variables that are 0 or 1."""
    semicontinuous: set[int] = field(default_factory=set)
    """The positions of the variables that may be 0 as well as within their bounds."""
    only_bounded: set[str] = field(default_factory=set)
    """The variables that the file first names in a bound."""
    guesses: list[str] = field(default_factory=list)
    """What each job on this program is warned of."""

    def variable(self, name: str) -> int:
        """The position of a variable, which is added if it is new."""
        return self.variables.setdefault(name, len(self.variables))

    def bounded_variable(self, name: str) -> int:
        """`variable`, for a name in a bound. Some tools list an unused variable nowhere else."""
        if name not in self.variables:
            self.only_bounded.add(name)
        return self.variable(name)

    def add_row(self, name: str | None, lower: float, upper: float) -> None:
        self.row_names.append(name)
        self.lower.append(lower)
        self.upper.append(upper)

    def guess(self, text: str) -> None:
        if len(self.guesses) < _MOST_GUESSES and text not in self.guesses:
            self.guesses.append(text)


def require_attainable(lower: float, upper: float, line: int) -> None:
    """Refuses a lower bound of +∞ or an upper one of −∞, which a job would take for no bound."""
    if not (lower < INFINITE and upper > -INFINITE):
        raise LineError(line, "no number can meet this infinite bound")


def store(draft: Draft, reading: Reading) -> None:
    height, width = len(draft.row_names), len(draft.variables)
    if not width:
        raise refusal("it has no variables")
    reading.declare([height, width], len(draft.A.values) + len(draft.P.values))

    for text in draft.guesses:
        reading.tell(None, text)
    if draft.only_bounded:
        unused = [name for name in draft.variables if name in draft.only_bounded]
        reading.tell(
            None,
            f"{len(unused)} variable(s) have bounds but are in no row and have no "
            f"cost; check the spelling of {_listed(unused)}",
        )
    if draft.maximise:
        reading.note("The objective is maximised, and is reported in that sense.")

    reading.add_array("q", vector_of(draft.q, width, 0.0))
    reading.add_array("A", _without_negligible(draft.A.matrix(height, width), reading))
    reading.add_array("lower", _bounds(np.array(draft.lower)))
    reading.add_array("upper", _bounds(np.array(draft.upper)))
    x_lower, x_upper = _relaxed_bounds(draft)
    reading.add_array("x_lower", x_lower)
    reading.add_array("x_upper", x_upper)
    reading.add_array("constant", np.array(draft.constant))
    if draft.P.values:
        reading.add_array("P", _without_negligible(draft.P.matrix(width, width), reading))

    variable_names = list(draft.variables)
    reading.manifest.kind = "program"
    reading.manifest.program = {
        "maximise": draft.maximise,
        "row_names": _all_named(draft.row_names),
        "variable_names": variable_names,
    }
    if draft.integers:
        declare_integers(
            reading,
            f"integer or semi-continuous variables ({_listed(list(draft.integers))}), the first "
            f"on line {min(draft.integers.values())}",
        )
    reading.description.columns = variable_names[:_NAMES_DESCRIBED]
    reading.show([height, width], [])


def declare_integers(reading: Reading, which: str) -> None:
    """Records that the program has integer variables. Call it after the program is stored.

    A job on the program is then refused, unless it asks to relax them.
    """
    reading.manifest.program["integers"] = which
    reading.note(f"It has {which}. A job needs relax_integers, and solves the relaxation.")


def _relaxed_bounds(draft: Draft) -> tuple[Floats, Floats]:
    """The least interval around the values that each variable may take by its kind."""
    width = len(draft.variables)
    lower = _bounds(vector_of(draft.x_lower, width, 0.0))
    upper = _bounds(vector_of(draft.x_upper, width, inf))
    binaries, semicontinuous = list(draft.binaries), list(draft.semicontinuous)
    lower[binaries] = np.maximum(lower[binaries], 0)
    upper[binaries] = np.minimum(upper[binaries], 1)
    lower[semicontinuous] = np.minimum(lower[semicontinuous], 0)
    upper[semicontinuous] = np.maximum(upper[semicontinuous], 0)
    return lower, upper


def _listed(names: list[str]) -> str:
    more = " and more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(name[:LONGEST_NAME] for name in names[:_NAMES_SHOWN]) + more


def vector_of(stated: dict[int, float], length: int, default: float) -> Floats:
    vector = np.full(length, default)
    vector[list(stated)] = list(stated.values())
    return vector


def _bounds(stated: Floats) -> Floats:
    return np.where(np.abs(stated) < INFINITE, stated, np.copysign(inf, stated))


def _without_negligible(matrix: sparse.csr_array, reading: Reading) -> sparse.csr_array:
    negligible = np.abs(matrix.data) <= _NEGLIGIBLE
    if count := np.count_nonzero(matrix.data[negligible]):
        reading.tell(None, f"{count} coefficient(s) of at most 1e-12 were read as zero")
    matrix.data[negligible] = 0
    matrix.eliminate_zeros()
    return matrix


def _all_named(names: list[str | None]) -> list[str]:
    """A row with no name is called R and its place, from 1, unless another row has that name."""
    taken = set(names) if None in names else set()
    result = []
    for place, name in enumerate(names, 1):
        if name is None:
            name = f"R{place}"
            while name in taken:
                name += "_"
        result.append(name)
    return result
