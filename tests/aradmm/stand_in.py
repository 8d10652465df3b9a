"""A pytest plugin that puts us in the place of Clarabel and SCS, and logs how each solve compares
with the real Clarabel's."""

import json
import os
from pathlib import Path

from cvxpy.reductions.solvers import defines

from aradmm.cvxpy import Aradmm

CLARABEL = defines.SOLVER_MAP_CONIC["CLARABEL"]
STATUSES = {"Solved": "converged", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


class StandIn(Aradmm):
    def __init__(self, name):
        super().__init__()
        self.name = lambda: name

    def solve_via_data(self, data, warm_start, verbose, options, cache=None):
        theirs = CLARABEL.solve_via_data(data, False, False, {})
        entry = {"test": os.environ["PYTEST_CURRENT_TEST"], "status": "raised"}
        entry["peer"] = STATUSES.get(str(theirs.status)), theirs.obj_val + float(data["offset"])
        try:
            result, tolerance = super().solve_via_data(data, warm_start, False, {}, cache)
            entry |= {"status": result.status, "objective": result.objective}
            return result, tolerance
        finally:
            with Path(os.environ["STAND_IN_LOG"]).open("a") as log:
                print(json.dumps(entry), file=log)


for name in ("CLARABEL", "SCS"):
    defines.SOLVER_MAP_CONIC[name] = StandIn(name)
