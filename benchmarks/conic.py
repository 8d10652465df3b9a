"""Some programs of CBLIB and SDPLIB beside Clarabel and SCS, on one thread in 5 s each.

Each is solved as given and permuted. `--ours` leaves the peers out.
"""

import csv
import sys
from functools import partial

import clarabel
import numpy as np
import scs
from scipy import sparse

from benchmarks import data
from benchmarks.programs import ORDERS, from_cone_file, permuted
from benchmarks.quadratic import clarabel_settings
from benchmarks.race import within
from benchmarks.report import publish
from solvers import solve
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads

LIMIT = 5.0
SCS_CONES = [
    "zero",
    "nonnegative",
    "second_order_cone",
    "psd_cone",
    "exponential_cone",
    "power_cone",
]


def ours(problem):
    """Each entrant gives a status and x."""
    result = solve(problem, time_limit=LIMIT, max_iterations=10**9)
    return result.status, result.solution.get("x")


def stacked(terms):
    A = sparse.vstack([term["A"] for term in terms], format="csr")
    return -A, -np.concatenate([term["b"] for term in terms])


def with_clarabel(problem, eps=1e-8, limit=LIMIT):
    cones, q, terms = [], problem["q"], problem["terms"]
    for term in terms:
        cones += {
            "zero": lambda t: [clarabel.ZeroConeT(len(t["b"]))],
            "nonnegative": lambda t: [clarabel.NonnegativeConeT(len(t["b"]))],
            "second_order_cone": lambda t: map(clarabel.SecondOrderConeT, t["sizes"]),
            "psd_cone": lambda t: map(clarabel.PSDTriangleConeT, t["sizes"]),
            "exponential_cone": lambda t: [clarabel.ExponentialConeT()] * (len(t["b"]) // 3),
            "power_cone": lambda t: map(clarabel.PowerConeT, t["exponents"]),
        }[term["function"]](term)
    settings, (A, b) = clarabel_settings(eps, limit), stacked(terms)
    P = sparse.csc_matrix((len(q), len(q)))
    found = clarabel.DefaultSolver(P, q, sparse.csc_matrix(A), b, cones, settings).solve()
    statuses = {
        "Solved": "converged",
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
    }
    return statuses.get(str(found.status).removeprefix("Almost")), np.array(found.x)


def with_scs(problem, eps=1e-6, limit=LIMIT, **settings):
    terms = sorted(problem["terms"], key=lambda term: SCS_CONES.index(term["function"]))
    (A, b), cone, order, start = stacked(terms), {}, [], 0
    for term in terms:
        count, places, sizes = len(term["b"]), np.arange(len(term["b"])), term.get("sizes")
        if term["function"] == "psd_cone":  # it packs by rows what we pack by columns
            ends = np.cumsum([0] + [k * (k + 1) // 2 for k in sizes])
            pairs = map(np.triu_indices, sizes)
            places = np.concatenate(
                [end + j * (j + 1) // 2 + i for end, (i, j) in zip(ends, pairs, strict=False)]
            )
        key = ["z", "l", "q", "s", "ep", "p"][SCS_CONES.index(term["function"])]
        cone[key] = sizes or term.get("exponents") or (count // 3 if key == "ep" else count)
        order, start = np.append(order, start + places).astype(int), start + count
    stated = {"A": sparse.csc_matrix(A[order]), "b": b[order], "c": problem["q"]}
    settings |= {"eps_abs": eps, "eps_rel": eps, "max_iters": 10**9, "verbose": False}
    found = scs.solve(stated, cone, time_limit_secs=limit, **settings)
    status = found["info"]["status"]
    return {"solved": "converged"}.get(status, status), found["x"]


def attempt(solver, problem):
    """Its seconds, status and x. Clarabel can take minutes before it reads its clock."""
    try:
        seconds, answer = within(LIMIT, partial(solver, problem)) or (np.inf, ("time_limit", None))
    except EOFError:
        return np.inf, "crashed", None
    return seconds, *answer


def is_right(row, problem, sense, status, x):
    if status != "converged" or row["status"] != "converged":
        return status == row["status"]
    objective = sense * (problem["q"] @ x + problem["constant"])
    return np.isclose(objective, float(row["optimum"]), 1e-4, 1e-4)


def counted(folder, seed, solvers):
    """The programs, how many each solver solved, our false statuses, and our misses."""
    solved, missed, false = dict.fromkeys(solvers, 0), [], 0
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    for row in rows:
        given, sense = from_cone_file(folder / row["file"])
        problem = permuted(given, seed)
        for label, solver in solvers.items():
            seconds, status, x = attempt(solver, problem)
            right = is_right(row, problem, sense, status, x)
            data.note(f"{row['file']} {label}: {status}, {right=}, {seconds:.2f} s")
            if right and seconds <= LIMIT:
                solved[label] += 1
            elif solver is ours:
                missed.append(row["file"].partition(".")[0])
                false += not right and status in ("converged", "infeasible", "unbounded")
    return [len(rows), *solved.values(), false, ", ".join(missed)]


def main():
    set_threads(1)
    kernels.compile_all()
    peers = {} if "--ours" in sys.argv else {"Clarabel": with_clarabel, "SCS": with_scs}
    solvers = {"aradmm": ours} | peers
    table = [
        [f"{name.upper()}, {order}", *counted(data.public(name), seed, solvers)]
        for name in ("cblib", "sdplib")
        for order, seed in ORDERS.items()
    ]
    publish("conic", ["Set", "Programs", *solvers, "Our false statuses", "Our misses"], table)


if __name__ == "__main__":
    main()
