"""Large programs beside the peers, and beside each of our own three ways: one thread, `tol` 1e-4.

`--ours` leaves the peers out. Names on the command line pick programs.
"""

import sys
from functools import partial

import numpy as np

from benchmarks import conic, data, large_cases, programs, quadratic
from benchmarks.race import peer_seconds
from benchmarks.report import chosen, publish, publish_speed
from benchmarks.timing import BUDGET, fastest_run, timed
from solvers import solve
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads
from solvers.problems.programs.composite import FUNCTIONS
from solvers.problems.programs.model.terms.base import Term

TOL, LIMIT = 1e-4, 120.0
SETTINGS = [1e-3, 1e-4, 1e-5, 1e-6, 1e-8]
PATIENCE, LEAST_PATIENCE = 15, 10.0
"""A peer is stopped at so many times our time, or at so many seconds if that is more."""
WAYS = {
    "products": {"linear_system": "products"},
    "factored ADMM": {"linear_system": "factor", "polish": False},
    "interior point": {"linear_system": "factor"},
}


def on_rows(entrant, **fixed):
    def peer(problem):
        rows = programs.as_rows(problem)
        return SETTINGS, lambda eps: entrant(problem, rows, eps, LIMIT, **fixed)[1]

    return peer


def on_cones(entrant):
    return lambda problem: (SETTINGS, lambda eps: entrant(problem, eps, LIMIT)[1])


def with_pdlp(problem, rows, eps, limit, solver):
    return quadratic.with_highs(problem, rows, limit, solver=solver, kkt_tolerance=eps)


KINDS = {
    "Large LPs": (
        large_cases.LINEAR,
        {
            "HiGHS's HiPDLP": on_rows(with_pdlp, solver="hipdlp"),
            "HiGHS's PDLP": on_rows(with_pdlp, solver="pdlp"),
        },
    ),
    "QPs whose factor fills in": (
        large_cases.FILLING,
        {
            "indirect SCS": on_rows(quadratic.with_scs, linear_solver="cpu_indirect"),
            "SCS": on_rows(quadratic.with_scs),
            "OSQP": on_rows(quadratic.with_osqp),
            "Clarabel": on_rows(quadratic.with_clarabel),
        },
    ),
    "Large semidefinite and second-order programs": (
        large_cases.CONIC,
        {"Clarabel": on_cones(conic.with_clarabel), "SCS": on_cones(conic.with_scs)},
    ),
}


def nearest(term, r):
    if kind := FUNCTIONS.get(term["function"]):
        return kind(Term(**term), len(r)).nearest(r)
    return np.maximum(r, 0) * (term["function"] == "nonnegative")


def figures(problem, x):
    """The objective, and the largest violation over 1 + the largest row."""
    objective = problem["q"] @ x + problem.get("constant", 0)
    if "terms" in problem:
        rows = [term["A"] @ x - term["b"] for term in problem["terms"]]
        inside = np.concatenate(list(map(nearest, problem["terms"], rows)))
        rows = np.concatenate(rows)
    else:
        P, _, A, low, high = programs.as_rows(problem)
        objective, inside = objective + x @ (P @ x) / 2, np.clip(rows := A @ x, low, high)
    return objective, np.abs(rows - inside).max() / (1 + np.abs(rows).max())


def reaches(problem, optimum, x):
    if not np.isfinite(x).all():
        return False
    objective, violation = figures(problem, x)
    return abs(objective - optimum) <= TOL * (1 + abs(optimum)) and violation <= TOL


def ours(problem, good, limit, **options):
    """Its seconds and its algorithm, or None if it does not converge in time."""
    run = partial(solve, problem, tol=TOL, time_limit=limit, max_iterations=10**7, **options)
    seconds, result = timed(run)
    if result.status != "converged" or seconds > limit:
        return None, None
    assert good(result.solution["x"]), "a false status"
    return (seconds if seconds > 2 * BUDGET else fastest_run(run, seconds)), result.solved_by


def race(name, problem, peers):
    """Our time, the algorithm, our time ÷ our best way's, the best peer and its time ÷ ours."""
    optimum = large_cases.optimum(name)
    if optimum is None:
        optimum = solve(problem, tol=TOL / 100, max_iterations=10**7).objective
    good = partial(reaches, problem, optimum)
    own, by = ours(problem, good, LIMIT)
    assert own, f"{name} was not solved"
    ways = {way: ours(problem, good, own, **options)[0] for way, options in WAYS.items()}
    winner, best = None, max(PATIENCE * own, LEAST_PATIENCE)
    for label, peer in peers.items():
        try:
            seconds = peer_seconds(peer, problem, good, best, warms=False)
        except EOFError:
            seconds = data.note(f"{label} crashed on {name}")
        winner, best = (label, seconds) if seconds and seconds < best else (winner, best)
    data.note(f"{name}: {own:.2f} s, {ways}; {winner} {best:.2f} s")
    return own, by, own / min(filter(None, [own, *ways.values()])), winner, best / own


def main():
    kernels.compile_all()
    set_threads(1)
    every = []
    for kind, (cases, peers) in KINDS.items():
        peers = {} if "--ours" in sys.argv else peers
        found = {name: race(name, make(), peers) for name, make in cases.items() if chosen(name)}
        for name, (own, by, regret, winner, ratio) in found.items():
            versus = f"{ratio:.2g} ({winner})" if winner else f"over {ratio:.0f}"
            every.append([name, f"`{by}`", f"{own:.2f}", f"{regret:.1f}", versus])
        if found:
            *_, winners, ratios = zip(*found.values(), strict=True)
            publish_speed(kind, peers, ratios, [winner is None for winner in winners])
    header = ["Program", "Solved by", "Ours, s", "÷ our best way", "The best peer's time ÷ ours"]
    publish("large cases", header, every)


if __name__ == "__main__":
    main()
