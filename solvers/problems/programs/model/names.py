"""What the user calls a program's rows, variables and terms."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from solvers.types import Json


class NamedTerm(NamedTuple):
    name: str | None
    rows: slice


class ProgramNames(NamedTuple):
    """A file's quadratic program has names for its rows and variables. A composite has `terms`."""

    rows: Sequence[str] | None = None
    variables: Sequence[str] | None = None
    terms: Sequence[NamedTerm] = ()

    @property
    def details(self) -> Json:
        """As a result gives them."""
        lists = {"row_names": self.rows, "variable_names": self.variables}
        return {field: names for field, names in lists.items() if names}

    def term_of(self, row: int) -> int:
        return bisect_right(self.terms, row, key=lambda term: term.rows.start) - 1

    def row(self, index: int) -> Json:
        """As a result lists it. A composite's row also has its term, and its place in that."""
        if not self.terms:
            return {"index": index, "name": self.rows[index] if self.rows else None}
        term = self.term_of(index)
        name, rows = self.terms[term]
        place = index - rows.start
        if name is not None and rows.stop - rows.start > 1:
            name = f"{name}[{place}]"
        return {"index": index, "name": name, "term": term, "row": place}

    def variable(self, index: int) -> Json:
        return {"index": index, "name": self.variables[index] if self.variables else None}

    def term(self, index: int) -> Json:
        return {"index": index, "name": self.terms[index].name}
