"""Whether every status on the public programs is true, at three tolerances: one thread, 5 s each.

Each is solved as given and permuted. Names on the command line pick problems.
"""

from benchmarks import data, programs
from benchmarks.report import chosen, publish
from solvers import solve
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads

SETS = {"Netlib": programs.netlib, "MPC": programs.mpc, "Maros–Meszaros": programs.maros_meszaros}
TOLERANCES = (1e-4, 1e-5, 1e-6)


def counted(cases, seed):
    """The programs, how many are solved at each tolerance, and the false statuses."""
    solved, false = dict.fromkeys(TOLERANCES, 0), 0
    for name, given, status, optimum in cases:
        problem = programs.permuted(given, seed)
        for tol in TOLERANCES:
            result = solve(problem, tol=tol, time_limit=5, max_iterations=10**6)
            is_false = programs.is_false(result, status, optimum, tol)
            false += is_false
            if result.status == status and not is_false:
                solved[tol] += 1
            else:
                data.note(f"{name} at {tol:g}: {result.status}, {result.objective} for {optimum}")
    return [len(cases), *solved.values(), false]


def main():
    kernels.compile_all()
    set_threads(1)
    rows = []
    for title, load in SETS.items():
        cases = [case for case in load(data.public("")) if chosen(case[0])]
        for order, seed in programs.ORDERS.items():
            rows.append([f"{title}, {order}", *counted(cases, seed)])
    header = ["Set", "Programs", *(f"Solved at {tol:g}" for tol in TOLERANCES), "False statuses"]
    publish("statuses", header, rows)


if __name__ == "__main__":
    main()
