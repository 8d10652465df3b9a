"""Put a modelling tool's own names in the explanation of a program that has no solution.

They are only looked up then, as naming every constraint can take longer than solving the program.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aradmm.client import Json
from solvers import Result
from solvers.problems.programs.explanation.wording import conflict_message, ray_message

Namer = Callable[[int], str | None]
"""It gives the name of a row or a variable from its position."""


def with_names(result: Any, row: Namer, variable: Namer) -> Any:
    """The result, from this process or a server, with names in its message and its `conflict`."""
    if result.status == "unbounded":
        moved = np.flatnonzero(result.solution["x"]).tolist()
        return replace(
            result, message=ray_message([{"index": j, "name": variable(j)} for j in moved])
        )
    if result.conflict is None:
        return result

    def named(member: Json, kind: str) -> Json:
        return member | {"name": (row if kind == "row" else variable)(member["index"])}

    conflict = dict(result.conflict)
    conflict["rows"] = [named(member, "row") for member in conflict["rows"]]
    conflict["variables"] = [named(member, "variable") for member in conflict["variables"]]
    if remedy := conflict["remedy"]:
        conflict["remedy"] = named(remedy, remedy["kind"])
    message = conflict_message(conflict)
    if isinstance(result, Result):
        return replace(result, message=message, details=result.details | {"conflict": conflict})
    return replace(result, message=message, conflict=conflict)
