"""Explain and mend infeasible linear programs, beside HiGHS's irreducible infeasible subsets.

Each program is run as given and permuted. Words on the command line choose sets.
"""

import multiprocessing
import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from benchmarks import data, planning_cases, programs
from benchmarks.report import chosen, geometric_mean, publish
from solvers import solve
from solvers.linalg.threads import set_threads
from tests.solvers.problems.programs.explanation.peers import (
    elastic_optimum,
    highs_of,
    is_minimal_by_highs,
)

SECONDS = 30
CHECKED_MEMBERS = 100
"""Of a larger conflict, HiGHS checks only that many, evenly spaced."""


def public_infeasible():
    for pattern in ("mps_infeasible/*", "conflicts/*", "netlib/infeasible_*"):
        for path in sorted(data.public("").glob(pattern)):
            yield path.name.split(".")[0], programs.from_mps(path)


def feasible_models():
    """Every fourth Netlib program, and two energy models."""
    solved = [one for one in programs.netlib(data.public("")) if one[2] == "converged"]
    for name, problem, *_ in solved[::4]:
        yield name, problem
    yield "expansion_3x96", planning_cases.expansion(3, 96)
    yield "scigrid_de", programs.from_mps(data.public("planning/scigrid_de.mps.gz"))


def with_a_typo():
    """The first of some random rows whose bounds make it infeasible with three more zeros."""
    for name, problem in feasible_models():
        is_demand = (problem["lower"] > 0) | (problem["upper"] < 0)
        for row in np.random.default_rng(0).permutation(np.flatnonzero(is_demand))[:10]:
            slip = np.where(np.arange(len(is_demand)) == row, 1000, 1)
            changed = problem | {side: slip * problem[side] for side in ("lower", "upper")}
            highs = highs_of(changed)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                yield name, changed
                break


def with_a_budget():
    """A new row asks for a cost that is 5% below the least. Most constraints then take part."""
    for name, problem in feasible_models():
        least = solve(problem).objective - problem["constant"]
        A = sparse.vstack([problem["A"], problem["q"][None, :]], format="csr")
        lower = np.append(problem["lower"], -np.inf)
        upper = np.append(problem["upper"], least - 0.05 * abs(least))
        yield name, problem | {"A": A, "lower": lower, "upper": upper}


class Outcome(NamedTuple):
    is_minimal: bool
    is_confirmed: bool
    speed: float
    is_mended: bool


def peer_seconds(problem):
    """It runs in a process of its own, as its search for a subset overruns its own time limit."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(highs_subset, [next(public_infeasible())[1]])  # The process has now started.
        try:
            return pool.apply_async(highs_subset, [problem]).get(SECONDS)
        except multiprocessing.TimeoutError:
            return SECONDS


def highs_subset(problem):
    """The seconds for its solve and its irreducible subset."""
    highs = highs_of(problem)
    strategy = highspy.IisStrategy
    both = int(strategy.kIisStrategyFromLp) + int(strategy.kIisStrategyIrreducible)
    highs.setOptionValue("iis_strategy", both)
    started = time.perf_counter()
    highs.run()
    highs.getIis()
    return time.perf_counter() - started


def run(name, problem):
    result = solve(problem, time_limit=SECONDS)
    conflict = result.conflict or {"rows": [], "variables": [], "minimal": False}
    is_confirmed = conflict["minimal"] and is_minimal_by_highs(problem, conflict, CHECKED_MEMBERS)
    speed = peer_seconds(problem) / result.solve_seconds
    mended = solve(problem | {"relax": True}, time_limit=SECONDS)
    total = sum(change["amount"] for change in mended.relaxations or ())
    is_mended = mended.status == "converged" and np.isclose(
        total, elastic_optimum(problem), rtol=1e-5, atol=1e-7
    )
    outcome = Outcome(conflict["minimal"], is_confirmed, speed, bool(is_mended))
    first = sum(stage["seconds"] for stage in result.stages)
    data.note(
        f"{name}: {result.status}, {len(conflict['rows'])} rows, {len(conflict['variables'])} "
        f"bounds, {first:.2f} s to the first proof, {result.solve_seconds:.2f} s in all, "
        f"{mended.solve_seconds:.2f} s to mend; {outcome}"
    )
    return outcome


def main():
    set_threads(1)
    solve(next(public_infeasible())[1] | {"relax": True})  # The kernels load.
    sets = {
        "Netlib's infeasible programs": public_infeasible,
        "A typo in one bound": with_a_typo,
        "A budget below the least cost": with_a_budget,
    }
    rows = []
    for title, cases in sets.items():
        if not chosen(title):
            continue
        runs = [
            (name, run(name, programs.permuted(problem, seed)))
            for name, problem in cases()
            for seed in range(2)
        ]
        minimal, confirmed, speeds, mended = zip(*(outcome for _, outcome in runs), strict=True)
        worst = f"{min(speeds):.2g} ({runs[np.argmin(speeds)][0]})"
        counts = len(runs), sum(minimal), sum(confirmed), sum(mended)
        rows.append([title, *counts, f"{geometric_mean(speeds):.2g}", worst])
    header = ["Programs", "Runs", "Minimal", "Confirmed", "Mended", "HiGHS's time ÷ ours", "Worst"]
    publish("conflicts", header, rows)


if __name__ == "__main__":
    main()
