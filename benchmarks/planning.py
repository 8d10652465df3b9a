"""Planning models beside HiGHS and PIQP, and our prices beside HiGHS's: one thread, default `tol`.

Each program is solved as given and under two permutations. Names on the command line pick programs.
"""

from functools import partial

import numpy as np
import piqp
from scipy import sparse

from benchmarks import data, planning_cases, programs
from benchmarks.quadratic import passes_on_objective, with_highs
from benchmarks.race import within
from benchmarks.report import chosen, geometric_mean, publish, publish_speed
from benchmarks.timing import fastest_run, timed
from solvers import solve
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads

SEEDS = (0, 1, 2)
LIMIT = 120.0
PATIENCE = 2
"""A peer is stopped at so many times our time, or once another peer has been faster."""
ENERGY = ("expansion", "dispatch", "scigrid", "ring")
RINGS = {"ring_4x168": (4, 168), "ring_8x336": (8, 336), "ring_2x2190": (2, 2190)}
LARGE_PRICE = 1000


def with_piqp(problem, _rows):
    A, lower, upper = sparse.csr_matrix(problem["A"]), problem["lower"], problem["upper"]
    equal, n = lower == upper, len(problem["q"])
    equalities = A[equal].tocsc(), upper[equal]
    inequalities = A[~equal].tocsc(), lower[~equal], upper[~equal]
    bounds = problem["x_lower"], problem["x_upper"]
    solver = piqp.SparseSolver()
    solver.setup(sparse.csc_matrix((n, n)), problem["q"], *equalities, *inequalities, *bounds)
    status = "converged" if solver.solve() == piqp.PIQP_SOLVED else "failed"
    return status, solver.result.x, None


PEERS = {
    "HiGHS's simplex": partial(with_highs, limit=LIMIT, solver="simplex"),
    "PIQP": with_piqp,
    "HiGHS's IPM": partial(with_highs, limit=LIMIT, solver="ipm"),
}


def race(problem, optimum):
    """Our seconds, the best peer, and its seconds. With no optimum on record, ours is taken."""
    run = partial(solve, problem, time_limit=LIMIT)
    own, result = timed(run)
    assert result.status == "converged"
    assert not programs.is_false(result, "converged", optimum or result.objective, 1e-6)
    own = fastest_run(run, own) if own < 1 else own

    case, rows = ("", problem, "converged", optimum or result.objective), programs.as_rows(problem)
    winner, best = None, PATIENCE * own
    for label, peer in PEERS.items():
        seconds, answer = within(best, partial(peer, problem, rows)) or (np.inf, None)
        if seconds < best and passes_on_objective(case, rows, *answer):
            winner, best = label, seconds
    return own, winner, best


def models():
    for name, problem, _, optimum in programs.recorded_lps(data.public("planning")):
        yield name, problem, optimum
    for name, sizes in RINGS.items():
        yield name, planning_cases.expansion(*sizes), None


def speeds():
    table, energy, stopped = [], [], []
    for name, problem, optimum in models():
        if not chosen(name):
            continue
        races = [race(programs.permuted(problem, seed), optimum) for seed in SEEDS]
        data.note(f"{name}: {races}")
        own, winners, best = zip(*races, strict=True)
        ratios = np.divide(best, own)
        if name.startswith(ENERGY):
            energy.extend(ratios)
            stopped.extend(winner is None for winner in winners)
        figures = geometric_mean(own), geometric_mean(ratios), min(ratios)
        table.append([name, winners[0] or "none in time", *(f"{x:.2g}" for x in figures)])
    if energy:
        publish_speed(
            "Energy planning models, each in three orders", ["HiGHS", "PIQP"], energy, stopped
        )
    header = ["Program", "The best peer", "Ours, s", "Its time ÷ ours", "In the worst order"]
    publish("planning", header, table)


def prices():
    """How our largest price compares with HiGHS's, and whether complementarity is exact."""
    runs = large = exact = 0
    for name, given, status, _ in programs.netlib(data.public("")):
        if status != "converged" or not chosen(name):
            continue
        for seed in SEEDS:
            problem = programs.permuted(given, seed)
            solution = solve(problem).solution
            _, _, peer_prices = with_highs(problem, None)
            runs += 1
            large += np.abs(solution["y"]).max() > LARGE_PRICE * np.abs(peer_prices).max()
            exact += programs.is_complementary(problem, **solution)
    header = ["Runs", "Exactly complementary", f"Largest price over {LARGE_PRICE:,} times HiGHS's"]
    publish("prices", header, [[runs, exact, large]])


def main():
    kernels.compile_all()
    set_threads(1)
    speeds()
    prices()


if __name__ == "__main__":
    main()
