"""Some of the Maros–Meszaros QPs and Netlib LPs beside the peers: one thread and 5 s each.

Each is solved as given and permuted. `--ours` leaves the peers out. Names on the command line pick
problems.
"""

import sys
from functools import partial

import clarabel
import highspy
import numpy as np
import osqp
import scs
from scipy import sparse

from benchmarks import data, programs
from benchmarks.report import chosen, geometric_mean, publish
from benchmarks.timing import fastest_run, timed
from solvers import solve
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads

LIMIT = 5.0


def ours(problem, _rows, method="auto"):
    """Each entrant gives a status, x and the multipliers of `programs.as_rows`."""
    result = solve(problem, method=method, time_limit=LIMIT, max_iterations=10**7)
    return result.status, result.solution.get("x"), result.solution.get("y")


def with_osqp(_problem, rows, eps=1e-5, limit=LIMIT):
    solver = osqp.OSQP()
    settings = {"eps_abs": eps, "eps_rel": eps, "max_iter": 10**8, "polishing": True}
    solver.setup(*rows, verbose=False, time_limit=limit, **settings)
    result = solver.solve(raise_error=False)
    return said(result.info.status), result.x, result.y


def said(status):
    status = str(status).lower()
    return "infeasible" if "infeasible" in status and "dual" not in status else "converged"


def cone_form(A, low, high):
    """Equalities, then upper bounds, then lower bounds, as Gx + s = h."""
    equal = low == high
    identity = sparse.identity(len(low), format="csr")
    groups = equal, ~equal & np.isfinite(high), ~equal & np.isfinite(low)
    pick = sparse.vstack([identity[groups[0]], identity[groups[1]], -identity[groups[2]]])
    h = np.concatenate([high[groups[0]], high[groups[1]], -low[groups[2]]])
    return pick, sparse.csc_matrix(pick @ A), h, int(equal.sum())


def with_scs(_problem, rows, eps=1e-6, limit=LIMIT, **settings):
    pick, G, h, equalities = cone_form(*rows[2:])
    problem = {"P": sparse.triu(rows[0], format="csc"), "A": G, "b": h, "c": rows[1]}
    settings |= {"eps_abs": eps, "eps_rel": eps, "max_iters": 10**8}
    cone = {"z": equalities, "l": len(h) - equalities}
    result = scs.SCS(problem, cone, verbose=False, time_limit_secs=limit, **settings).solve()
    return said(result["info"]["status"]), result["x"], pick.T @ result["y"]


def clarabel_settings(eps, limit):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = eps
    return settings


def with_clarabel(_problem, rows, eps=1e-8, limit=LIMIT):
    (pick, G, h, equalities), P = cone_form(*rows[2:]), sparse.triu(rows[0], format="csc")
    settings = clarabel_settings(eps, limit)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(h) - equalities)]
    result = clarabel.DefaultSolver(P, rows[1], G, h, cones, settings).solve()
    return said(result.status), np.array(result.x), pick.T @ np.array(result.z)


def with_highs(problem, _rows, limit=LIMIT, **settings):
    highs, A = highspy.Highs(), problem["A"].tocsr()
    settings |= {"output_flag": False, "threads": 1, "time_limit": float(limit)}
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    highs.addCols(A.shape[1], problem["q"], problem["x_lower"], problem["x_upper"], 0, [], [], [])
    highs.addRows(
        A.shape[0], problem["lower"], problem["upper"], A.nnz, A.indptr, A.indices, A.data
    )
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS refuses to run if this process has already used it with another number of threads.
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    solution = highs.getSolution()
    return said(highs.getModelStatus()), np.array(solution.col_value), -np.array(solution.row_dual)


def passes_on_residuals(case, rows, status, x, y):
    return status == "converged" and np.max(programs.errors(*rows, x, y)) < 1e-5


def passes_on_objective(case, rows, status, x, _y):
    _, problem, expected, optimum = case
    if status != "converged" or expected != "converged":
        return status == expected
    return abs(rows[1] @ x + problem["constant"] - optimum) <= 1e-4 * (1 + abs(optimum))


def seconds_to_solve(entrant, passes, case):
    """None if it is not solved in time. A quick solve is repeated."""
    rows = programs.as_rows(case[1])
    seconds, answer = timed(entrant, case[1], rows)
    if seconds > LIMIT or not passes(case, rows, *answer):
        return None
    return (
        fastest_run(partial(entrant, case[1], rows), seconds, budget=0.1)
        if seconds < 0.3
        else seconds
    )


SETS = {
    "Maros–Meszaros": (
        programs.maros_meszaros,
        passes_on_residuals,
        {
            "aradmm with `aradmm_plus`": partial(ours, method="aradmm_plus"),
            "Clarabel": with_clarabel,
            "OSQP": with_osqp,
            "SCS": with_scs,
        },
    ),
    "Netlib": (
        programs.netlib,
        passes_on_objective,
        {"Clarabel": with_clarabel, "HiGHS": with_highs},
    ),
}


def times_of(name, entrant, passes, cases):
    """Its seconds for each order, and within that for each program. A failure counts as the
    limit."""
    times = np.full((len(programs.ORDERS), len(cases)), LIMIT)
    for row, (order, seed) in zip(times, programs.ORDERS.items(), strict=True):
        for index, (title, problem, *expected) in enumerate(cases):
            case = title, programs.permuted(problem, seed), *expected
            row[index] = seconds_to_solve(entrant, passes, case) or LIMIT
        missed = [case[0] for case, seconds in zip(cases, row, strict=True) if seconds == LIMIT]
        data.note(f"{name}, {order}, missed {missed}")
    return times


def main():
    kernels.compile_all()
    set_threads(1)
    table = []
    for title, (load, passes, peers) in SETS.items():
        cases = [case for case in load(data.public("")) if chosen(case[0])]
        if not cases:
            continue
        entrants = {"aradmm": ours} | ({} if "--ours" in sys.argv else peers)
        found = {name: times_of(name, one, passes, cases) for name, one in entrants.items()}
        for name, times in found.items():
            ratios = (times / found["aradmm"]).min(axis=0)
            worst = f"{ratios.min():.2g} ({cases[ratios.argmin()][0]})" if name != "aradmm" else ""
            solved = [f"{count} of {len(cases)}" for count in (times < LIMIT).sum(axis=1)]
            mean = f"{1000 * geometric_mean(times, shift=0.01):.0f}"
            table.append([title, name, *solved, mean, worst])
    counts = [f"Solved {order}" for order in programs.ORDERS]
    header = ["Set", "Solver", *counts, "Shifted geometric mean, ms", "Its time ÷ ours, at worst"]
    publish("quadratic", header, table)


if __name__ == "__main__":
    main()
