"""A quadratic program's answer as the two tables that a planner expects.

A price is the change in the objective for each unit that the binding bound rises, which is minus
the multiplier. A cell is empty where there is no bound.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.schemas import TableView
from solvers.errors import InvalidInput
from solvers.types import Floats
from worker.errors import Conflict
from worker.store.bundle import Bundle
from worker.workload import PYTHON_VALUE_BYTES, weigh


@dataclass(frozen=True)
class Table:
    names: Sequence[str | int]
    """A program without names has positions in their place."""
    columns: dict[str, Floats]

    def whole(self) -> Iterator[Sequence[Any]]:
        """The header, and then every line."""
        yield ["name", *self.columns]
        yield from map(self._line, range(len(self.names)))

    def searched(self, text: str, largest: str | None, limit: int) -> TableView:
        """The lines whose names hold the text, by the absolute value of `largest` if given."""
        weigh(PYTHON_VALUE_BYTES * len(self.names))
        text = text.casefold()
        found = [at for at, name in enumerate(self.names) if text in str(name).casefold()]
        if largest is not None:
            if largest not in self.columns:
                raise InvalidInput("largest", f"must be one of {', '.join(self.columns)}")
            order = np.argsort(-np.abs(self.columns[largest][found]), kind="stable")
            first = [found[at] for at in order[:limit]]
        else:
            first = found[:limit]
        return TableView(
            columns=["name", *self.columns],
            lines=list(map(self._line, first)),
            matches=len(found),
            total=len(self.names),
        )

    def _line(self, at: int) -> list[Any]:
        numbers = (float(column[at]) for column in self.columns.values())
        # Adding zero turns −0 into 0.
        return [self.names[at], *(x + 0.0 if math.isfinite(x) else None for x in numbers)]


def rows_table(answer: Bundle | None) -> Table:
    answer = _with_tables(answer)
    value, lower, upper = answer["_rows"], answer["_lower"], answer["_upper"]
    slack = np.minimum(value - lower, upper - value)
    columns = {"value": value, "lower": lower, "upper": upper, "slack": slack}
    return _table(answer, "row_names", columns | {"price": -answer["y"]})


def variables_table(answer: Bundle | None) -> Table:
    answer = _with_tables(answer)
    columns = {"value": answer["x"], "lower": answer["_x_lower"], "upper": answer["_x_upper"]}
    return _table(answer, "variable_names", columns | {"reduced_cost": -answer["z"]})


def _with_tables(answer: Bundle | None) -> Bundle:
    if answer is None or "_rows" not in answer:
        raise Conflict(
            "These tables are for a single quadratic program that is neither infeasible nor "
            "unbounded. If it is such a one, an earlier release solved it, so rerun it."
        )
    return answer


def _table(answer: Bundle, names_field: str, columns: dict[str, Floats]) -> Table:
    return Table(answer.meta["details"].get(names_field) or range(len(columns["value"])), columns)
