"""A quadratic program's answer as the two tables that a planner expects.

A price is the change in the objective for each unit that the binding bound rises, which is minus
the multiplier. A cell is empty where there is no bound.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from solvers.types import Floats
from worker.errors import Conflict
from worker.store.bundle import Bundle

Table = Iterator[Sequence[Any]]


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
    """Without names, the first column has positions."""
    yield ["name", *columns]
    names = answer.meta["details"].get(names_field) or range(len(columns["value"]))
    for name, *numbers in zip(names, *columns.values(), strict=True):
        # Adding zero turns −0 into 0.
        yield [name, *(float(x) + 0.0 if np.isfinite(x) else None for x in numbers)]
