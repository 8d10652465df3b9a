"""Start a run from an earlier result's arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.admm.messages import COLD_START
from solvers.admm.options import Options
from solvers.admm.splitting import Splitting, State, Task
from solvers.errors import InvalidInput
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


def warm_state(problem: Splitting, options: Options, cold: State, arrays: Arrays) -> State | None:
    if can_start_from(problem, arrays):
        with np.errstate(all="ignore"):
            Bv, lam = (np.array(x, dtype=float).ravel() for x in problem.warm(arrays))
        tau = cold.tau
        if options.penalty is None and "_penalty" in arrays:
            earlier, preconditioned = arrays["_penalty"]
            tau = float(earlier) if preconditioned == options.preconditions else tau
        if np.isfinite(Bv).all() and np.isfinite(lam).all():
            return replace(cold, Bv=Bv, lam=lam, tau=tau)
    problem.warn(COLD_START)
    return None
