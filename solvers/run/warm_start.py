"""Start a run from an earlier result's arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solvers.errors import InvalidInput
from solvers.run.messages import COLD_START
from solvers.run.task import Task
from solvers.types import Arrays


def can_start_from(problem: Task, arrays: Mapping[str, Any]) -> bool:
    """False for a result that has no solution, such as a proof of infeasibility. One that solves
    a problem of another type or size is refused."""
    wanted = problem.warm_shapes()
    found = {name: arrays[name].shape for name in wanted if name in arrays}
    foreign = not found and any(not name.startswith("_") for name in arrays)
    for name, shape in wanted.items():
        if foreign or found.get(name, shape) != shape:
            has = f"shape {found[name]}" if name in found else "no such array"
            raise InvalidInput(
                "solver.warm_start",
                f"this problem needs {name.lstrip('_')} of shape {shape}, but the earlier result "
                f"has {has}; start from a problem of the same type and size",
            )
    return len(found) == len(wanted)


def usable_start(problem: Task, arrays: Arrays) -> Arrays:
    """The arrays; or none, with a warning, if they hold no solution."""
    if can_start_from(problem, arrays) and all(
        np.isfinite(arrays[name]).all() for name in problem.warm_shapes()
    ):
        return arrays
    problem.warn(COLD_START)
    return {}
