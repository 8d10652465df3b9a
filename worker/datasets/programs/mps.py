"""MPS and QPS files, in the free layout or the fixed one."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import inf, isfinite, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.types import Floats
from worker.datasets.programs import mps_lines
from worker.datasets.programs.draft import (
    INFINITE,
    Draft,
    LineError,
    number_in,
    require_attainable,
    shown,
    store,
    vector_of,
)
from worker.datasets.programs.mps_lines import (
    QUADRATIC_SECTIONS,
    UNSUPPORTED_SECTIONS,
    Layout,
)
from worker.datasets.programs.mps_quadratic import QuadraticSection
from worker.datasets.reading import Reading

_MAXIMISES = dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True)
_MAXIMISES |= dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False)
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "DELAYEDROWS", "USERCUTS")
_BOUNDS_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI")
_BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL", "BV", "SC", "SI")
"""A value may follow these all the same. After SC and SI, it is the upper bound."""
_INTEGER_BOUNDS = ("BV", "LI", "UI", "SC", "SI")

# A row of type N is not a row of A, so it has one of these in place of a position.
_OBJECTIVE = -1
_UNUSED = -2


class _Failure(NamedTuple):
    """How far the file could be read in one layout, and why no further."""

    lines_read: int
    error: LineError


def read(path: Path, reading: Reading) -> None:
    """The whole file is read in one layout. It is the first in which every line is sound."""
    failures: list[_Failure] = []
    for layout in mps_lines.LAYOUTS:
        parser = _Parser(layout)
        try:
            with path.open(encoding="utf-8") as file:
                draft = parser.parse(file)
        except LineError as error:
            failures.append(_Failure(parser.lines_read, error))
            continue
        if parser.written_by_glpk:
            reading.note(
                "GLPK does not record whether the objective is maximised. If it should be, set "
                "`maximize` in the job."
            )
        store(draft, reading)
        return
    # The layout that read furthest is the one that the file is in.
    furthest = max(failures, key=lambda failure: failure.lines_read)
    raise furthest.error.refusal(path)


@dataclass
class _RowValues:
    """What an RHS or a RANGES section gives each row, and on which line."""

    values: dict[int, float] = field(default_factory=dict)
    lines: dict[int, int] = field(default_factory=dict)

    def vector(self, length: int, default: float) -> Floats:
        of_constraints = {row: value for row, value in self.values.items() if row >= 0}
        return vector_of(of_constraints, length, default)


class _Parser:
    def __init__(self, layout: Layout) -> None:
        self.written_by_glpk = False
        self._layout = layout
        self._draft = Draft()
        self._line_number = 0
        self._line = ""
        self._section = ""
        self._previous_comment_label = ""
        self._in_second_program = False
        self._finite_numbers: dict[str, float] = {}

        self._objective_name: str | None = None
        self._rows: dict[str, int] = {}
        self._row_types: list[str] = []
        self._column_name: str | None = None
        self._in_integer_block = False
        self._entry_lines = array("i")
        self._first_sets: dict[str, str] = {}
        self._right_sides = _RowValues()
        self._ranges = _RowValues()
        self._quadratic: list[QuadraticSection] = []

    @property
    def lines_read(self) -> int:
        return self._line_number

    def parse(self, lines: Iterable[str]) -> Draft:
        read_data: Callable[[list[str]], None] = self._stray_line
        split = self._layout
        for self._line_number, line in enumerate(lines, 1):
            if line[0] == "*":
                self._comment(line)
                continue
            if "$" in line:
                line = self._without_comment(line)
            self._line = line
            fields = split(line)
            # Nearly every line is indented and has several fields, which no heading does.
            if len(fields) > 1 and line[0] == " " and self._rows:
                read_data(fields)
            elif mps_lines.is_heading(line, self._section):
                heading, *arguments = line.split()
                read_data = self._open_section(heading.upper(), arguments)
            elif fields:
                read_data(fields)
        if self._section != "ENDATA":
            raise self._error("the file does not end with ENDATA, so it may be cut short")
        return self._finished()

    def _error(self, reason: str) -> LineError:
        return LineError(max(self._line_number, 1), reason)

    def _comment(self, line: str) -> None:
        """Two tools say in their opening comments what their files cannot otherwise say."""
        if self._section:
            return
        label, _, value = "".join(line[1:].upper().split()).partition(":")
        if label == "SENSE" and value.startswith("MAX"):  # This is how PuLP gives the sense.
            self._draft.maximise = True
        # Pyomo writes the same `Format` comment as GLPK, but not the count before it.
        if label == "FORMAT" and self._previous_comment_label == "NON-ZEROS":
            self.written_by_glpk = True
        self._previous_comment_label = label

    def _without_comment(self, line: str) -> str:
        new_names_at: tuple[int, ...] = ()
        if self._section in _ROW_SECTIONS:
            new_names_at = (1,)
        elif self._section == "COLUMNS":
            new_names_at = (0,)
        elif self._section == "BOUNDS":
            new_names_at = (1, 2)
        return mps_lines.without_comment(line, new_names_at, self._rows, self._draft.variables)

    def _open_section(self, section: str, arguments: list[str]) -> Callable[[list[str]], None]:
        """Returns what reads the section's lines."""
        if self._in_second_program or (self._section == "ENDATA" and section == "NAME"):
            return self._ignored_line
        # Some QPS files give the quadratic part as a second file, after the first ENDATA.
        if self._section == "ENDATA" and section not in (*QUADRATIC_SECTIONS, "ENDATA"):
            self._draft.guess("Only the first program is read; more follows its ENDATA")
            self._in_second_program = True
            return self._ignored_line
        self._section = section

        if section in _ROW_SECTIONS:
            if section == "USERCUTS":
                self._draft.guess("The user cuts are kept as ordinary constraints")
            return self._row
        if section in QUADRATIC_SECTIONS:
            if section == "QSECTION" and arguments and self._row_position(arguments[0]) >= 0:
                raise self._error("quadratic constraints are not supported")
            self._quadratic.append(QuadraticSection(section))
            return self._quadratic_entry
        if section in UNSUPPORTED_SECTIONS:
            return self._unsupported_line
        read_data = {
            "NAME": self._stray_line,
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_choice,
            "COLUMNS": self._column,
            "RHS": self._right_side,
            "RANGES": self._range,
            "BOUNDS": self._bound,
            "ENDATA": self._ignored_line,
        }[section]
        if arguments and section in ("OBJSENSE", "OBJNAME"):
            read_data(arguments)
        return read_data

    def _ignored_line(self, fields: list[str]) -> None:
        pass

    def _stray_line(self, fields: list[str]) -> None:
        raise self._error("expected a section of an MPS file, such as ROWS")

    def _unsupported_line(self, fields: list[str]) -> None:
        kind = UNSUPPORTED_SECTIONS[self._section]
        raise self._error(f"{kind} ({self._section}) are not supported")

    def _misshapen(self, fields: list[str], expected: str) -> LineError:
        if len(fields) == 1 and not self._line[0].isspace():
            return self._error("this is not a section that is supported")
        return self._error(f"a line of {self._section} holds {expected}")

    def _sense(self, fields: list[str]) -> None:
        if len(fields) != 1 or fields[0].upper() not in _MAXIMISES:
            raise self._misshapen(fields, "MAX or MIN")
        self._draft.maximise = _MAXIMISES[fields[0].upper()]

    def _objective_choice(self, fields: list[str]) -> None:
        if self._rows:
            raise self._error("OBJNAME must come before ROWS")
        self._objective_name = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        row_type = fields[0].upper()
        # One of several objectives has four numbers after its name, such as its priority.
        if row_type == "N" and len(fields) == 6:
            raise self._error("several objectives are not supported")
        if len(fields) != 2 or row_type not in ("N", "E", "L", "G"):
            raise self._misshapen(fields, "a type, N, E, L or G, and a name")
        name = fields[1]
        if name in self._rows:
            raise self._error(f"there is already a row called {shown(name)}")
        if row_type != "N":
            self._rows[name] = len(self._row_types)
            self._row_types.append(row_type)
        elif self._objective_name in (None, name):
            self._objective_name = name
            self._rows[name] = _OBJECTIVE
        else:
            self._rows[name] = _UNUSED

    def _row_position(self, name: str) -> int:
        position = self._rows.get(name)
        if position is None:
            raise self._error(f"ROWS has no row called {shown(name)}")
        return position

    def _number(self, text: str) -> float:
        """Most of a file's numbers are repeats, and looking one up is quicker than parsing it."""
        value = self._finite_numbers.get(text)
        if value is None:
            value = number_in(text)
            if value is None:
                raise self._error(f"{shown(text)} is not a number")
            if isfinite(value):
                self._finite_numbers[text] = value
        return value

    def _coefficient(self, text: str) -> float:
        value = self._number(text)
        if not isfinite(value):
            raise self._error("a coefficient must be finite")
        return value

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1] == "'MARKER'":
            self._marker(fields[2])
            return
        if len(fields) in (3, 5):
            self._column_name = fields.pop(0)
        elif len(fields) not in (2, 4) or not mps_lines.has_blank_name(self._line):
            raise self._misshapen(fields, "a name, and one or two rows with their values")
        if self._column_name is None:
            raise self._error("the first column has no name")

        column = self._draft.variable(self._column_name)
        if self._in_integer_block:
            self._draft.integers.setdefault(self._column_name, self._line_number)
        self._entry(column, fields[0], fields[1])
        if len(fields) == 4:
            self._entry(column, fields[2], fields[3])

    def _entry(self, column: int, row_name: str, text: str) -> None:
        # For speed, the checks are only called if the row or the number has not been seen before.
        row = self._rows.get(row_name)
        value = self._finite_numbers.get(text)
        if row is None or value is None:
            row, value = self._row_position(row_name), self._coefficient(text)
        if row >= 0:
            self._draft.A.add(row, column, value)
            self._entry_lines.append(self._line_number)
        elif row == _OBJECTIVE:
            if column in self._draft.q:
                raise self._error("this column already has a cost")
            self._draft.q[column] = value

    def _marker(self, kind: str) -> None:
        if kind not in ("'INTORG'", "'INTEND'"):
            raise self._error(f"the marker {shown(kind)} is not supported")
        self._in_integer_block = kind == "'INTORG'"

    def _is_first_set(self, name: str) -> bool:
        """A file may hold several RHS, RANGES or BOUNDS sets, of which the first is used."""
        first = self._first_sets.setdefault(self._section, name)
        if name != first:
            self._draft.guess(
                f"Used the first {self._section} set, {shown(first)}, and not {shown(name)}"
            )
        return name == first

    def _right_side(self, fields: list[str]) -> None:
        self._row_values(fields, self._right_sides)

    def _range(self, fields: list[str]) -> None:
        self._row_values(fields, self._ranges)

    def _row_values(self, fields: list[str], stated: _RowValues) -> None:
        if not 2 <= len(fields) <= 5:
            raise self._misshapen(fields, "a set's name, and one or two rows with their values")
        set_name = fields.pop(0) if len(fields) % 2 else None
        is_used = set_name is None or self._is_first_set(set_name)
        for at in range(0, len(fields), 2):
            row = self._row_position(fields[at])
            value = self._number(fields[at + 1])
            if not is_used or row == _UNUSED:
                continue
            if stated.values.setdefault(row, value) != value:
                raise self._error(f"row {shown(fields[at])} already has another value")
            stated.lines[row] = self._line_number

    def _bound(self, fields: list[str]) -> None:
        kind = fields.pop(0).upper()
        value = nan
        if kind in _BOUNDS_WITH_VALUE and len(fields) in (2, 3):
            value = self._number(fields.pop())
        elif kind not in _BOUNDS_WITHOUT_VALUE or not 1 <= len(fields) <= 3:
            raise self._misshapen([kind, *fields], "a type such as UP, a set, a column and a value")
        elif self._ends_with_value(fields):
            value = self._number(fields.pop())

        name = fields[-1]
        if len(fields) == 2 and not self._is_first_set(fields[0]):
            return
        if len(fields) == 1 and name not in self._draft.variables:
            # This may be a set's name, on a line that has lost its column or its value.
            raise self._error(f"COLUMNS has no column called {shown(name)}")
        column = self._draft.bounded_variable(name)

        if kind in _INTEGER_BOUNDS:
            self._draft.integers.setdefault(name, self._line_number)
        if kind == "BV":
            self._draft.binaries.add(column)
        if kind in ("SC", "SI"):
            self._draft.semicontinuous.add(column)
            # No value, or one of zero, leaves it without an upper bound.
            self._draft.x_upper[column] = value if abs(value) > 0 else inf
        if kind in ("LO", "LI", "FX"):
            require_attainable(value, inf, self._line_number)
            self._set_bound(self._draft.x_lower, column, name, value)
        if kind in ("UP", "UI", "FX"):
            require_attainable(-inf, value, self._line_number)
            self._set_bound(self._draft.x_upper, column, name, value)
        if kind in ("MI", "FR"):
            self._set_bound(self._draft.x_lower, column, name, -inf)
        if kind in ("PL", "FR"):
            self._set_bound(self._draft.x_upper, column, name, inf)

    def _ends_with_value(self, fields: list[str]) -> bool:
        """Two fields are a set and a column, unless only the first of them is a column."""
        columns = self._draft.variables
        if len(fields) == 2:
            is_number = number_in(fields[1]) is not None
            return is_number and fields[0] in columns and fields[1] not in columns
        return len(fields) == 3

    def _set_bound(self, bounds: dict[int, float], column: int, name: str, value: float) -> None:
        if bounds.get(column, value) != value:
            self._draft.guess(f"Line {self._line_number} replaces a bound on {shown(name)}")
        bounds[column] = value

    def _quadratic_entry(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            raise self._misshapen(fields, "two columns and a value")
        first = self._quadratic_column(fields[0])
        for at in range(1, len(fields), 2):
            second = self._quadratic_column(fields[at])
            value = self._coefficient(fields[at + 1])
            self._quadratic[-1].add(first, second, value, self._line_number)

    def _quadratic_column(self, name: str) -> int:
        if name not in self._draft.variables:
            raise self._error(f"COLUMNS has no column called {shown(name)}")
        self._draft.only_bounded.discard(name)
        return self._draft.variables[name]

    def _finished(self) -> Draft:
        if self._objective_name is not None and self._rows.get(self._objective_name) != _OBJECTIVE:
            name = shown(self._objective_name)
            raise self._error(f"OBJNAME names {name}, which is not a row of type N")
        self._require_distinct_entries()
        self._add_rows()
        self._add_constant()
        self._free_negative_variables()
        self._bound_marked_integers()
        for section in self._quadratic:
            section.add_to(self._draft)
        return self._draft

    def _require_distinct_entries(self) -> None:
        """Solvers disagree on whether a second value replaces the first or adds to it."""
        entries = self._draft.A
        places = np.asarray(entries.columns, np.int64) * len(self._rows) + np.asarray(entries.rows)
        order = np.argsort(places, kind="stable")
        repeats = order[1:][np.diff(places[order]) == 0]
        if repeats.size:
            line = self._entry_lines[repeats.min()]
            raise LineError(line, "this column already has a value in that row")

    def _add_rows(self) -> None:
        types = np.array(self._row_types)
        right_sides = self._right_sides.vector(len(types), 0.0)
        lower = np.where(types == "L", -inf, right_sides)
        upper = np.where(types == "G", inf, right_sides)

        # A range reaches away from the right-hand side. Its sign counts only for an equality.
        widths = self._ranges.vector(len(types), nan)
        reaches_down = (types == "L") | ((types == "E") & (widths < 0))
        is_ranged = ~np.isnan(widths)
        lower = np.where(is_ranged & reaches_down, right_sides - np.abs(widths), lower)
        upper = np.where(is_ranged & ~reaches_down, right_sides + np.abs(widths), upper)

        for row in np.flatnonzero(np.abs(right_sides) >= INFINITE).tolist():
            require_attainable(lower[row], upper[row], self._right_sides.lines[row])
        self._draft.row_names += [name for name, row in self._rows.items() if row >= 0]
        self._draft.lower += lower.tolist()
        self._draft.upper += upper.tolist()

    def _add_constant(self) -> None:
        """The objective's right-hand side is minus its constant, for every tool but GLPK."""
        right_side = self._right_sides.values.get(_OBJECTIVE)
        if not right_side:
            return
        if not isfinite(right_side):
            raise LineError(self._right_sides.lines[_OBJECTIVE], "the constant must be finite")
        self._draft.constant = right_side if self.written_by_glpk else -right_side
        if self.written_by_glpk:
            self._draft.guess(
                f"The objective's constant is read as {right_side:g}, as GLPK wrote the file. "
                "Other solvers give it the opposite sign"
            )

    def _bound_marked_integers(self) -> None:
        """An integer variable with no stated bound is binary, by the format's first convention."""
        draft = self._draft
        stated = draft.x_lower.keys() | draft.x_upper.keys() | draft.binaries
        names = [name for name in draft.integers if draft.variables[name] not in stated]
        if not names:
            return
        draft.binaries.update(draft.variables[name] for name in names)
        draft.guess(
            f"{len(names)} integer variable(s), such as {shown(names[0])}, have no stated bound, "
            "so they lie between 0 and 1, as in HiGHS. A PL bound overrides this"
        )

    def _free_negative_variables(self) -> None:
        """By CPLEX's convention, a negative upper bound removes a lower one that is not stated."""
        draft = self._draft
        freed = [
            column
            for column, upper in draft.x_upper.items()
            if upper < 0 and column not in draft.x_lower
        ]
        if not freed:
            return
        draft.x_lower |= dict.fromkeys(freed, -inf)
        draft.guess(
            f"{len(freed)} variable(s), such as {shown(list(draft.variables)[freed[0]])}, have a "
            "negative upper bound and no stated lower one, so they are unbounded below. A LO "
            "bound overrides this"
        )
