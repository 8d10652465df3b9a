"""A quadratic program for one run, and the next one that differs from it only in its vectors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solvers.inputs.arrays import require_finite, to_numbers, to_vector
from solvers.problems.programs.model.checks import checked_bound
from solvers.problems.programs.model.convexity import Convexity
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.named_instance import NamedInstance
from solvers.problems.programs.overrides import (
    NO_BOUNDS,
    VECTORS,
    Entries,
    Places,
    is_by_entry,
    with_entries,
)
from solvers.types import Arrays, Floats, Json


class Vectors:
    """Checks new values for the vectors of programs that have this one's rows and variables."""

    def __init__(self, p: Numbers, sense: float, names: ProgramNames) -> None:
        self._sense = sense
        self._rows = Places(names.rows, len(p.lower), "row")
        self._variables = Places(names.variables, len(p.q), "variable")

    def with_entries(self, p: Numbers, name: str, entries: Entries) -> Floats:
        places = self._rows if name in ("lower", "upper") else self._variables
        return with_entries(getattr(p, name), name, entries, places, self._sense)

    def changed(self, p: Numbers, name: str, value: Any) -> Floats:
        if is_by_entry(value):
            return self.with_entries(p, name, list(value.items()))
        if name == "q":
            q = to_vector(to_numbers(value, name), name, len(p.q), "variables")
            require_finite(q, name)
            return self._sense * q
        of = "rows in A" if name in ("lower", "upper") else "variables"
        bound = to_vector(to_numbers(value, name), name, len(getattr(p, name)), of)
        return checked_bound(bound, NO_BOUNDS[name])


class QuadraticInstance(NamedInstance):
    def __init__(
        self,
        numbers: Numbers,
        sense: float,
        names: ProgramNames,
        vectors: Vectors,
        notes: list[str],
        checked: Convexity | None = None,
    ) -> None:
        """`notes` are the warnings that hold whatever its vectors are."""
        super().__init__(Program(numbers), sense, names, checked)
        self._vectors = vectors
        self._notes = notes
        self.warnings += notes

    def takes_directly(self, changes: Mapping[str, Any]) -> bool:
        """Whether they are all vectors, in the forms that need no check as a request's fields."""
        p = self.program.numbers
        for name, value in changes.items():
            if name not in VECTORS:
                return False
            is_vector = isinstance(value, list) or (
                isinstance(value, np.ndarray) and value.ndim == 1
            )
            is_whole = is_vector and len(value) == len(getattr(p, name))
            if not (is_whole or is_by_entry(value)):
                return False
        return True

    def with_vectors(self, changes: Mapping[str, Any]) -> "QuadraticInstance":
        p = self.program.numbers
        new: Json = {name: self._vectors.changed(p, name, value) for name, value in changes.items()}
        return self.with_program(Program(p._replace(**new)))

    def with_program(self, program: Program) -> "QuadraticInstance":
        shared = self._sense, self.names, self._vectors, self._notes, self._convexity
        return QuadraticInstance(program.numbers, *shared)

    def stated_vector(self, name: str) -> Floats:
        vector: Floats = getattr(self.program.numbers, name)
        return self._sense * vector if name == "q" else vector

    def table_arrays(self, x: Floats) -> Arrays:
        p = self.program.numbers
        return {"_rows": p.A.times(x)} | {f"_{name}": getattr(p, name) for name in NO_BOUNDS}
