"""Which constraints `relax` lets move, and at what cost for each unit."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.fields import Positive, Text
from solvers.problems.programs.explanation.wording import without_prefix
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.overrides import Places
from solvers.types import Floats


def _with_text_keys(value: Any) -> Any:
    """A whole number from Python is a position, even where some name is that number."""
    if isinstance(value, bool):
        return value
    if not isinstance(value, Mapping):
        raise ValueError("must be true, false or an object of costs by name")
    if any(isinstance(cost, int | float) and cost == 0 for cost in value.values()):
        raise ValueError("a cost must be positive; leave out a constraint that may not move")
    return {f"#{key}" if isinstance(key, Integral) else key: cost for key, cost in value.items()}


Relax = Annotated[
    Annotated[bool, Tag("<all>")]
    | Annotated[dict[Text, Positive], Field(min_length=1), Tag("<costs>")],
    Discriminator(lambda value: "<costs>" if isinstance(value, Mapping) else "<all>"),
    BeforeValidator(_with_text_keys),
]
_ROW_OF_A_TERM = re.compile(r"(?P<term>.*)\[(?P<row>\d{1,9})\]", re.DOTALL)
_WORD_END = re.compile(r"(?<=[^\W\d_])(?=[\W\d_])|(?<=\d)(?=[\W_])")
"""Where a family's name may end: after letters, or between digits and punctuation."""


class Costs(NamedTuple):
    """A cost of zero marks a constraint that must hold."""

    rows: Floats
    variables: Floats


def costs_of(relax: bool | Mapping[str, float], program: Program, names: ProgramNames) -> Costs:
    p = program.numbers
    m = len(p.lower)
    is_constraint = np.ones(m + len(p.q), dtype=bool)
    for rows, function in program.terms:
        is_constraint[rows] = function.constrains
    if not isinstance(relax, Mapping):
        # A variable's bounds say what it is, as x ≥ 0 does. Only those that cross must move.
        return Costs(is_constraint[:m].astype(float), (p.x_lower > p.x_upper).astype(float))

    finder = _TermFinder(program, names) if names.terms else _RowFinder(m, names)
    targets = {key: finder.find(key) for key in relax}
    costs = np.zeros(len(is_constraint))
    for key in sorted(targets, key=lambda key: targets[key].narrowness(key)):
        places = targets[key].places
        if not is_constraint[places].any():
            raise InvalidInput("relax", f"{key!r} is a penalty, which always holds; leave it out")
        costs[places] = np.where(is_constraint[places], relax[key], 0.0)
    return Costs(costs[:m], costs[m:])


class _Target(NamedTuple):
    places: list[int]
    """Among the rows and then the variables."""
    is_family: bool = False

    def narrowness(self, key: str) -> tuple[bool, int, int]:
        """Keys apply in this order, so that a narrower one overrides a wider one."""
        return not self.is_family, -len(self.places), len(key)


class _Index:
    """The places of some names, which are counted from `first`."""

    def __init__(self, names: Sequence[str | None] | None, first: int = 0) -> None:
        self.exact = {name: first + at for at, name in enumerate(names or ()) if name is not None}

    @cached_property
    def families(self) -> dict[str, list[int]]:
        families: dict[str, list[int]] = {}
        for name, place in self.exact.items():
            for form in {name, without_prefix(name)}:
                for end in _WORD_END.finditer(form):
                    families.setdefault(form[: end.start()], []).append(place)
        return families


class _RowFinder:
    def __init__(self, row_count: int, names: ProgramNames) -> None:
        self._indices = _Index(names.rows), _Index(names.variables, row_count)
        self._places = Places(names.rows, row_count, "row")

    def find(self, key: str) -> _Target:
        """A row's name comes before a variable's, and either before a family's."""
        for index in self._indices:
            if key in index.exact:
                return _Target([index.exact[key]])
        for index in self._indices:
            if key in index.families:
                return _Target(index.families[key], is_family=True)
        return _Target([self._places.position(key, "relax")])


class _TermFinder:
    def __init__(self, program: Program, names: ProgramNames) -> None:
        self._is_linear = program.linear
        self._terms = names.terms
        term_names = [term.name for term in names.terms]
        self._index = _Index(term_names)
        self._places = Places(term_names, len(term_names), "term")

    def find(self, key: str) -> _Target:
        if key not in self._index.exact:
            if family := self._index.families.get(key):
                places = [row for term in family for row in self._rows_of(term)]
                return _Target(places, is_family=True)
            if match := _ROW_OF_A_TERM.fullmatch(key):
                term_key, row = match["term"], int(match["row"])
                rows = self._rows_of(self._places.position(term_key, "relax"))
                if row >= len(rows) or not self._is_linear[rows[0]]:
                    raise InvalidInput("relax", f"{key!r} is no row of a linear term")
                return _Target([rows[row]])
        return _Target(list(self._rows_of(self._places.position(key, "relax"))))

    def _rows_of(self, term: int) -> range:
        rows = self._terms[term].rows
        return range(rows.start, rows.stop)
