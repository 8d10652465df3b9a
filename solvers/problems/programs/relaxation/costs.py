"""Which constraints `relax` lets move, and at what cost for each unit."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.fields import Positive, Text
from solvers.problems.programs.explanation.wording import without_prefix
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.overrides import Places
from solvers.types import Floats


def _form(value: Any) -> str:
    return "<costs>" if isinstance(value, Mapping) else "<all>"


Relax = Annotated[
    Annotated[bool, Tag("<all>")]
    | Annotated[dict[Text, Positive], Field(min_length=1), Tag("<costs>")],
    Discriminator(_form),
]
_ROW_OF_A_TERM = re.compile(r"(.*)\[(\d{1,9})\]", re.DOTALL)
_WORD_END = re.compile(r"(?<=[^\W\d_])(?=[\W\d_])|(?<=\d)(?=[\W_])")
"""Where a family's name may end: after letters, or between digits and punctuation."""


class Costs(NamedTuple):
    """A cost of zero marks a constraint that must hold."""

    rows: Floats
    variables: Floats


def costs_of(relax: bool | Mapping[str, float], program: Program, names: ProgramNames) -> Costs:
    p = program.numbers
    is_constraint = np.ones(len(p.lower), dtype=bool)
    for rows, function in program.terms:
        is_constraint[rows] = function.constrains
    if not isinstance(relax, Mapping):
        # A variable's bounds say what it is, as x ≥ 0 does. Only those that cross must move.
        return Costs(is_constraint.astype(float), (p.x_lower > p.x_upper).astype(float))

    costs = Costs(np.zeros(len(p.lower)), np.zeros(len(p.q)))
    finder = _TermFinder(program, names) if names.terms else _RowFinder(program, names)
    targets = {key: finder.find(key) for key in relax}
    # A key that covers fewer constraints comes later, and so overrides its family's.
    for key in sorted(targets, key=lambda key: -len(targets[key].places)):
        kind, places = targets[key]
        if kind == "rows" and not is_constraint[places].all():
            raise InvalidInput("relax", f"{key!r} is a penalty, which always holds; leave it out")
        getattr(costs, kind)[places] = relax[key]
    return costs


class _Target(NamedTuple):
    kind: str
    """A field of `Costs`."""
    places: list[int]


def _by_name(names: Sequence[str | None] | None) -> dict[str, list[int]]:
    """The place of each name, and the places of each family that is not also a name."""
    families: dict[str, list[int]] = {}
    exact: dict[str, list[int]] = {}
    for place, name in enumerate(names or ()):
        if name is None:
            continue
        exact[name] = [place]
        for form in {name, without_prefix(name)}:
            for end in _WORD_END.finditer(form):
                families.setdefault(form[: end.start()], []).append(place)
    return families | exact


class _RowFinder:
    def __init__(self, program: Program, names: ProgramNames) -> None:
        self._names = names
        self._rows = _by_name(names.rows)
        self._variables = _by_name(names.variables)
        self._places = Places(names.rows, len(program.numbers.lower), "row")

    def find(self, key: str) -> _Target:
        """A row's name comes before a variable's, and either before a family's."""
        if key in self._variables:
            is_variable = key == (self._names.variables or ())[self._variables[key][0]]
            is_row = key in self._rows and key == (self._names.rows or ())[self._rows[key][0]]
            if key not in self._rows or (is_variable and not is_row):
                return _Target("variables", self._variables[key])
        return _Target("rows", self._rows.get(key) or [self._places.position(key, "relax")])


class _TermFinder:
    def __init__(self, program: Program, names: ProgramNames) -> None:
        self._is_linear = program.linear
        self._terms = names.terms
        term_names = [term.name for term in names.terms]
        self._named = _by_name(term_names)
        self._places = Places(term_names, len(term_names), "term")

    def find(self, key: str) -> _Target:
        if key not in self._named and (match := _ROW_OF_A_TERM.fullmatch(key)):
            rows = self._rows_of(self._places.position(match[1], "relax"))
            if int(match[2]) >= len(rows) or not self._is_linear[rows[0]]:
                raise InvalidInput("relax", f"{key!r} is no row of a linear term")
            return _Target("rows", [rows[int(match[2])]])
        terms = self._named.get(key) or [self._places.position(key, "relax")]
        return _Target("rows", [row for term in terms for row in self._rows_of(term)])

    def _rows_of(self, term: int) -> range:
        rows = self._terms[term].rows
        return range(rows.start, rows.stop)
