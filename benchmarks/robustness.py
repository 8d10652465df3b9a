"""The robustness grid: 3 data sets × raw and standardised × 5 problems × 3 first penalties."""

from benchmarks import data
from benchmarks.report import geometric_mean, publish
from solvers import solve

SOLVERS = {
    "`vanilla`": {"method": "vanilla"},
    "`relaxed`": {"method": "relaxed"},
    "`residual_balancing`": {"method": "residual_balancing"},
    "`aadmm`": {"method": "aadmm"},
    "`aradmm`": {"method": "aradmm"},
    "`aradmm_plus`": {"method": "aradmm_plus"},
    "`auto`": {},
}


def problems():
    for name in ("german.numer", "SPECTF.train", "australian"):
        raw, y = data.small(name)
        for X in (raw, data.standardised(raw)):
            rows, targets = data.exemplars(X, y)
            table = {"X": X, "y": y}
            yield {"type": "elastic_net", "data": table, "l1": 1, "l2": 1}
            yield {"type": "low_rank_least_squares", "data": {"X": rows, "y": targets}, "l2": 1}
            yield {"type": "linear_svm", "data": table}
            yield {"type": "kernel_svm", "data": {"X": X[:400], "y": y[:400]}}
            yield {"type": "logistic_regression", "data": table, "blocks": 2}


def main():
    rows = []
    for name, solver in SOLVERS.items():
        results = [
            solve(problem, **solver, stop="gap", tol=1e-6, penalty=penalty, max_iterations=2000)
            for problem in problems()
            for penalty in (1e-3, 0.1, 1e3)
        ]
        converged = sum(result.status == "converged" for result in results)
        iterations = geometric_mean([result.iterations for result in results], shift=1)
        seconds = sum(result.solve_seconds for result in results)
        steps = geometric_mean([result.polish_steps for result in results], shift=1)
        counts = [f"{iterations:.0f}", f"{steps:.0f}"]
        rows.append([name, f"{converged} of {len(results)}", *counts, f"{seconds:.1f}"])
    header = ["Method", "Converged", "ADMM's steps", "Other steps", "Seconds in all"]
    publish("robustness", header, rows)


if __name__ == "__main__":
    main()
