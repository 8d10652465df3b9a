"""Every rule for τ on unlike problems, from three first penalties and under one test."""

import numpy as np

from aradmm import Splitting, compare
from benchmarks import data
from benchmarks.report import geometric_mean, publish
from benchmarks.rule_cases import problems
from solvers.algorithms.admm.rules import ADMM_METHODS

PENALTIES = (1e-3, 0.1, 100.0)
LIMIT = 2000
REFERENCE_PROBLEMS = 8


def runs(name, problem):
    """The iterations, by method and τ₀. A run that does not converge has an infinite count."""
    solver = {"tol": 1e-5, "max_iterations": LIMIT}
    if not isinstance(problem, Splitting):
        solver["precondition"] = False
    counts = []
    for penalty in PENALTIES:
        results = compare(problem, ADMM_METHODS, penalty=penalty, **solver).results.values()
        counts.append([one.iterations if one.status == "converged" else np.inf for one in results])
    data.note(f"{name}: {counts}")
    return np.transpose(counts)


def mean(counts):
    return geometric_mean(np.minimum(counts, LIMIT))


def cell(counts):
    return f"{mean(counts):.0f}{'+' * int(np.isinf(counts).sum())}"


def main():
    by_problem = {name: runs(name, problem) for name, problem in problems().items()}
    rows = []
    for name, counts in by_problem.items():
        *published, ours = map(mean, counts)
        rows.append([name, *map(cell, counts), f"{ours / min(published):.2f}"])

    by_method = np.swapaxes(list(by_problem.values()), 0, 1)
    subsets = {"all": by_method, "the first eight": by_method[:, :REFERENCE_PROBLEMS]}
    for name, counts in subsets.items():
        *published, ours = means = list(map(mean, counts))
        cells = [*(f"{one:.0f}" for one in means), f"{ours / min(published):.2f}"]
        rows.append([f"**Geometric mean of {name}**", *cells])
    converged = [str(np.isfinite(counts).sum()) for counts in by_method]
    rows.append([f"**Runs that converged, of {by_method[0].size}**", *converged, ""])
    header = ["Problem", *(f"`{name}`" for name in ADMM_METHODS), "Ours ÷ the best other"]
    publish("rules", header, rows)


if __name__ == "__main__":
    main()
