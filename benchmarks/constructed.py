"""5,000 programs whose status and optimum are known by construction. Give a number for another
count."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks import data
from benchmarks.report import publish
from solvers import solve
from solvers.linalg.threads import set_threads
from solvers.machine import CORES
from tests.solvers.constructed import case


def run(seed):
    set_threads(1)
    known = case(seed)
    result = solve(known.problem, max_iterations=100)
    right = "right" if result.status == known.status else "open"
    outcome = "false" if known.is_false(result) else right
    if outcome != "right":
        data.note(f"{seed}: {outcome}, {result.status} {result.objective} for {known[1:3]}")
    return known.status, outcome


def main():
    count = int(next((word for word in sys.argv if word.isdigit()), 5000))
    with ProcessPoolExecutor(CORES) as pool:
        counts = Counter(pool.map(run, range(count), chunksize=7))
    rows = [
        [f"`{status}`", *(counts[status, outcome] for outcome in ("right", "open", "false"))]
        for status in ("converged", "infeasible", "unbounded")
    ]
    publish("constructed", ["Right status", "Reached", "Ended at a limit", "False statuses"], rows)


if __name__ == "__main__":
    main()
