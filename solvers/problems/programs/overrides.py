"""Changes to a program that cannot be made by replacing one of a request's fields.

Those are single entries of a vector, single fields of a term, and anything beside a `model` file.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.arrays import LARGEST
from solvers.inputs.fields import Model, Text
from solvers.inputs.names import Names
from solvers.problems.programs.model.checks import checked_bound
from solvers.types import Floats, Json

NO_BOUNDS = {"lower": -np.inf, "upper": np.inf, "x_lower": -np.inf, "x_upper": np.inf}
VECTORS = ("q", *NO_BOUNDS)
_IN_A_FILE = (*VECTORS, "P", "A", "constant", "maximize", "terms")
_PROGRAMS = ("quadratic_program", "composite")
TERM_PREFIX = "terms."

Entries = list[tuple[Any, Any]]
"""Each is a name or a position, with its new value."""


class Override(Model):
    field: Text
    """Such as `upper`, or `terms.b` for a field of one term."""
    at: Text | None = None
    """The name of one row, variable or term; or else its position from 0, as `3` or `#3`. Without
    it, the whole field is replaced."""
    value: Any


def is_by_entry(value: Any) -> bool:
    """Whether the value maps names or positions to new entries. A sparse matrix and a dataset's
    array are mappings too, and are told by their fields."""
    if not isinstance(value, Mapping):
        return False
    is_sparse = isinstance(value.get("shape"), Sequence) and "values" in value
    return not (is_sparse or isinstance(value.get("dataset"), str))


def key_of(at: Any, field: str) -> str:
    """A whole number from Python is a position, even where some name is that number."""
    if isinstance(at, Integral):
        return f"#{at}"
    if not isinstance(at, str):
        raise InvalidInput(field, f"{at!r:.40} is neither a name nor a position")
    return at


def replaced_fields(problem: Mapping[str, Any], changes: Mapping[str, Any]) -> Json:
    """The fields of any problem that the changes replace, with their new values."""
    if changes.get("type", problem.get("type")) != problem.get("type"):
        raise InvalidInput("type", "cannot be changed; state the other problem anew")
    if problem.get("type") not in _PROGRAMS:
        return dict(changes)

    _require_no_batch_of(problem, changes)
    # A new file states the whole program, so what was changed in the old one goes.
    kept = () if "model" in changes else problem.get("overrides", ())
    earlier = changes.get("overrides", kept)
    if not isinstance(earlier, Sequence) or not all(isinstance(one, Mapping) for one in earlier):
        raise InvalidInput("overrides", "must be a list of objects")
    overrides = {(str(one.get("field")), str(one.get("at"))): one for one in earlier}

    def override(field: str, at: str | None, value: Any) -> None:
        # It goes last, as a name and a position may stand for the same entry.
        overrides.pop((field, str(at)), None)
        overrides[field, str(at)] = {"field": field, "at": at, "value": value}

    fields = {}
    has_file = changes.get("model", problem.get("model")) is not None
    for name, value in changes.items():
        if name == "terms" and isinstance(value, Mapping):
            for at, term in value.items():
                if not isinstance(term, Mapping):
                    raise InvalidInput(f"terms.{at}", "must be an object of the term's fields")
                for field, new in term.items():
                    override(f"{TERM_PREFIX}{field}", key_of(at, name), new)
        elif name in VECTORS and is_by_entry(value):
            for at, entry in value.items():
                override(name, key_of(at, name), entry)
        else:
            # A whole new field supersedes the overrides of it and of its parts.
            for old_field, old_at in list(overrides):
                whole_field, _, _ = old_field.partition(".")
                if whole_field == name:
                    del overrides[old_field, old_at]
            if has_file and name in _IN_A_FILE:
                override(name, None, value)
            else:
                fields[name] = value
    if overrides or "overrides" in problem:
        fields["overrides"] = list(overrides.values())
    return fields


def _require_no_batch_of(problem: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """A change to a field that a batch varies would have no effect."""
    batch = changes.get("batch", problem.get("batch"))
    if not isinstance(batch, Mapping):
        return
    for name in VECTORS:
        if changes.get(name) is not None and batch.get(name) is not None:
            raise InvalidInput(name, "differs between the batch's programs; change it in `batch`")


class Places:
    """Finds rows, variables or terms by name or position."""

    def __init__(self, names: Sequence[str | None] | None, count: int, what: str) -> None:
        self._names = names or ()
        self._count = count
        self._what = what

    @cached_property
    def _by_name(self) -> dict[str | None, int]:
        return {name: position for position, name in enumerate(self._names)}

    def position(self, at: Any, field: str) -> int:
        """A model's names may differ in their case alone, so only an exact one is found."""
        key = key_of(at, field)
        if isinstance(at, str) and key in self._by_name:
            return self._by_name[key]
        digits = key.removeprefix("#")
        if (
            digits.isdecimal()
            and len(digits) <= len(str(self._count))
            and int(digits) < self._count
        ):
            return int(digits)
        others = f"positions run from 0 to {self._count - 1}" if self._count else "it has none"
        if named := [name for name in self._names if name is not None]:
            others = f"there are {Names(named).suggestions(key)}, and {others}"
        raise InvalidInput(field, f"the program has no {self._what} {digits!r}; {others}")


def with_entries(
    vector: Floats, field: str, entries: Entries, places: Places, sense: float
) -> Floats:
    """A copy of a checked vector with new entries. New costs are multiplied by the `sense`, as the
    vector q is that of the program which minimises."""
    vector = vector.copy()
    for at, value in entries:
        place = places.position(at, field)
        where = f"{field}.{at}"
        if field == "q":
            vector[place] = sense * _cost(value, where)
        else:
            vector[place] = _bound(value, where)
    return vector if field == "q" else checked_bound(vector, NO_BOUNDS[field])


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _cost(value: Any, field: str) -> float:
    if not (_is_number(value) and abs(value) <= LARGEST):
        raise InvalidInput(field, f"must be a finite number, not {value!r:.40}")
    return float(value)


def _bound(value: Any, field: str) -> float:
    """It is +∞ where there is to be no bound, whichever side that is on."""
    if value is None or (isinstance(value, str) and value in ("inf", "-inf")):
        return np.inf
    if not _is_number(value):
        raise InvalidInput(field, f'must be a number, null, "inf" or "-inf", not {value!r:.40}')
    return float(value) if abs(value) <= LARGEST else np.inf
