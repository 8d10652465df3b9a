"""What HiGHS says of a conflict, and of the least changes that mend a linear program."""

import highspy
import numpy as np
from scipy import sparse

NO_BOUND = {"lower": -np.inf, "upper": np.inf}


def highs_of(problem):
    A = sparse.csr_array(problem["A"])
    m, n = A.shape
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(n, problem["x_lower"], problem["x_upper"])
    highs.changeColsCost(n, np.arange(n), np.asarray(problem["q"], dtype=float))
    highs.addRows(m, problem["lower"], problem["upper"], A.nnz, A.indptr, A.indices, A.data)
    return highs


def highs_status(problem):
    """ "Optimal", "Infeasible" or "Unbounded", by the first of its methods that can tell."""
    for solver, presolve in (("simplex", "on"), ("simplex", "off"), ("ipm", "on"), ("ipm", "off")):
        highs = highs_of(problem)
        highs.setOptionValue("solver", solver)
        highs.setOptionValue("presolve", presolve)
        highs.run()
        status = highs.modelStatusToString(highs.getModelStatus())
        if status in ("Optimal", "Infeasible", "Unbounded"):
            return status
    return "Unknown"


def subsystem(problem, rows, variables):
    """Only these sides of these rows and bounds, with no objective."""
    places = [row["index"] for row in rows]
    part = {"A": sparse.csr_array(problem["A"])[places], "q": 0 * problem["q"]}
    for side, none in NO_BOUND.items():
        has_side = [row["side"] == side for row in rows]
        part[side] = np.where(has_side, problem[side][places], none)
        bounded = [variable["index"] for variable in variables if variable["side"] == side]
        part[f"x_{side}"] = np.full(len(part["q"]), none)
        part[f"x_{side}"][bounded] = problem[f"x_{side}"][bounded]
    return part


def is_minimal_by_highs(problem, conflict, most_checked=10**9):
    rows, variables = conflict["rows"], conflict["variables"]
    if highs_status(subsystem(problem, rows, variables)) != "Infeasible":
        return False
    members = [*rows, *variables]
    for member in members[:: 1 + len(members) // most_checked]:
        rest = ([one for one in kind if one is not member] for kind in (rows, variables))
        if highs_status(subsystem(problem, *rest)) != "Optimal":
            return False
    return True


def elastic(problem, costs):
    """Two more variables for each row. One whose cost is zero is fixed at zero."""
    m = len(costs)
    identity, both = sparse.eye_array(m), np.tile(costs, 2)
    return problem | {
        "A": sparse.hstack([sparse.csr_array(problem["A"]), identity, -identity]),
        "q": np.append(0 * problem["q"], both),
        "x_lower": np.append(problem["x_lower"], np.zeros(2 * m)),
        "x_upper": np.append(problem["x_upper"], np.where(both > 0, np.inf, 0)),
    }


def optimum(problem):
    highs = highs_of(problem)
    highs.run()
    is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if is_optimal else np.nan


def elastic_optimum(problem, costs=None):
    return optimum(elastic(problem, np.ones(len(problem["lower"])) if costs is None else costs))
