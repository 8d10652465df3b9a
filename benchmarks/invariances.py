"""5,000 trials of the invariances against CVXPY. Give a number for another count."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks import data
from benchmarks.report import publish
from solvers.linalg.threads import set_threads
from solvers.machine import CORES
from tests.solvers.trials import PAIRS, trial


def run(number):
    set_threads(1)
    kind, variation = PAIRS[number % len(PAIRS)]
    seed = 1000 + number // len(PAIRS)
    outcome = trial(kind, variation, seed)
    if outcome.faults or outcome.status != "converged":
        data.note(f"{kind} {variation.__name__} {seed}: {outcome.status} {outcome.faults}")
    return outcome


def main():
    count = int(next((word for word in sys.argv if word.isdigit()), 5000))
    with ProcessPoolExecutor(CORES) as pool:
        trials = list(pool.map(run, range(count), chunksize=7))
    counts = Counter(
        "false" if t.faults else "right" if t.status == "converged" else "open" for t in trials
    )
    header = [
        "Trials",
        "Converged and right",
        "Of those, compared with CVXPY",
        "Truthful failures",
        "False statuses",
    ]
    compared = sum(t.compared and not t.faults for t in trials)
    publish(
        "invariances", header, [[count, counts["right"], compared, counts["open"], counts["false"]]]
    )


if __name__ == "__main__":
    main()
