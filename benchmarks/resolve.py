"""Sequences of dependent programs, beside OSQP and PIQP with their own `update`, on one thread.

Each sequence is recorded once, so that every solver gets the same programs. A time is the mean over
all steps but the first, and the best of three passes. Words on the command line pick cases.
"""

import tempfile
import time
from functools import partial

import numpy as np
import osqp
import piqp
from scipy import sparse

import aradmm
import aradmm.cvxpy
from benchmarks import data, resolve_cases
from benchmarks.report import chosen, publish, publish_speed
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads
from tests.harness import Service
from tests.samples import TINY

STEPS = 30
ACCURACY = 1e-6
"""Of the objective, relatively, and of the constraints. It is what our default tolerance gives."""
TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
"""A peer runs at the loosest of these that reaches that accuracy on every step."""


class Step:
    """The changes, the whole program after them, and its optimum."""

    def __init__(self, changes, problem, optimum):
        self.changes, self.optimum = changes, optimum
        n = len(problem["q"])
        no_bounds = {"x_lower": np.full(n, -np.inf), "x_upper": np.full(n, np.inf)}
        self.problem = {"P": sparse.csc_array((n, n))} | no_bounds | problem

    def is_solved_by(self, x):
        p = self.problem
        error = abs(x @ p["P"] @ x / 2 + p["q"] @ x - self.optimum) / max(abs(self.optimum), 1)
        rows = p["A"] @ x
        misses = p["lower"] - rows, rows - p["upper"], p["x_lower"] - x, x - p["x_upper"]
        return max(error, *map(np.max, misses)) <= ACCURACY


def recorded(sequence, count=STEPS):
    problem, changes, steps = next(sequence), {}, []
    while len(steps) <= count:
        result = aradmm.solve(problem, tol=1e-8)
        steps.append(Step(changes, problem, result.objective))
        changes, problem = sequence.send(result.solution["x"]), dict(problem)
        for name, value in changes.items():
            if isinstance(value, dict):
                problem[name] = problem[name].copy()
                problem[name][list(value)] = list(value.values())
            else:
                problem[name] = value
    return steps


# An entrant sets up the first program, and returns a call for each step. A peer's arguments are
# made beforehand, so that only its own work is timed.


def ours(steps, client=None):
    program = aradmm.Program(steps[0].problem, client)
    return [lambda step=step: program.solve(**step.changes).solution["x"] for step in steps]


def ours_afresh(steps):
    return [lambda step=step: aradmm.solve(step.problem).solution["x"] for step in steps]


def with_osqp(steps, eps):
    first = steps[0].problem
    bounded = np.isfinite(first["x_lower"]) | np.isfinite(first["x_upper"])
    bounds = sparse.eye_array(len(bounded), format="csr")[bounded]

    def fields(p):
        return {
            "q": p["q"],
            "A": sparse.csc_matrix(sparse.vstack([p["A"], bounds])),
            "l": np.append(p["lower"], p["x_lower"][bounded]),
            "u": np.append(p["upper"], p["x_upper"][bounded]),
        }

    solver = osqp.OSQP()
    settings = {"eps_abs": eps, "eps_rel": eps, "max_iter": 10**5, "polishing": True}
    solver.setup(sparse.csc_matrix(first["P"]), **fields(first), verbose=False, **settings)

    def call(step):
        new = fields(step.problem) | {"Ax": fields(step.problem)["A"].data}
        wanted = {"q": "q", "lower": "lu", "upper": "lu", "A": ["Ax"]}
        update = {key: new[key] for name in step.changes for key in wanted[name]}
        return lambda: (update and solver.update(**update), solver.solve(raise_error=False).x)[1]

    return list(map(call, steps))


def with_piqp(steps, eps):
    equal = steps[0].problem["lower"] == steps[0].problem["upper"]

    def fields(p):
        A = sparse.csr_array(p["A"])
        return {
            "c": p["q"],
            "A": sparse.csc_matrix(A[equal]),
            "b": p["lower"][equal],
            "G": sparse.csc_matrix(A[~equal]),
            "h_l": p["lower"][~equal],
            "h_u": p["upper"][~equal],
            "x_l": p["x_lower"],
            "x_u": p["x_upper"],
        }

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = eps
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = eps
    solver.setup(sparse.csc_matrix(steps[0].problem["P"]), **fields(steps[0].problem))

    def call(step):
        new, bounds = fields(step.problem), ["b", "h_l", "h_u"]
        wanted = {"q": "c", "lower": bounds, "upper": bounds, "A": "AG"}
        update = {key: new[key] for name in step.changes for key in wanted[name]}
        return lambda: (solver.update(**update), solver.solve(), solver.result.x.copy())[2]

    return list(map(call, steps))


def seconds_per_step(entrant, steps):
    """It is infinite if some answer is not accurate."""
    best = np.inf
    for _ in range(3):
        first, *calls = entrant(steps)
        first()
        started = time.perf_counter()
        answers = [call() for call in calls]
        best = min(best, (time.perf_counter() - started) / len(calls))
        if not all(map(Step.is_solved_by, steps[1:], answers)):
            return np.inf
        if best > 0.05:
            break
    return best


def at_equal_accuracy(peer, steps):
    times = (seconds_per_step(partial(peer, eps=eps), steps) for eps in TOLERANCES)
    return next(filter(np.isfinite, times), np.inf)


def milliseconds(seconds):
    return f"{1e3 * seconds:.3g}" if seconds < np.inf else "inaccurate"


def in_process():
    rows, ratios = [], []
    for name, sequence in resolve_cases.quadratic_sequences().items():
        steps = recorded(sequence)
        own, afresh = seconds_per_step(ours, steps), seconds_per_step(ours_afresh, steps)
        peers = [at_equal_accuracy(peer, steps) for peer in (with_osqp, with_piqp)]
        ratios.append(min(peers) / own)
        rows.append([name, *map(milliseconds, (own, afresh, *peers)), f"{ratios[-1]:.2f}"])
        data.note(str(rows[-1]))
    publish_speed("A step of a changed QP", ["OSQP", "PIQP"], ratios)
    header = ["Sequence", "`Program`, ms", "Ours afresh", "OSQP", "PIQP", "Best peer ÷ ours"]
    publish("resolve", header, rows)


def backtest_step(solver, **settings):
    problem, next_day = resolve_cases.backtest()
    times = []
    for _ in range(STEPS + 1):
        started = time.perf_counter()
        problem.solve(solver=solver, **settings)
        times.append(time.perf_counter() - started)
        assert problem.status == "optimal"
        next_day()
    return np.mean(times[1:])


def backtests():
    own = min(backtest_step("ARADMM") for _ in range(3))
    tight = {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 10**5}
    for name, solver, settings in (("OSQP at 1e-7", "OSQP", tight), ("PIQP", "PIQP", {})):
        theirs = min(backtest_step(solver, **settings) for _ in range(3))
        yield "A backtest of 500 assets, through CVXPY", name, own, theirs


def large_plans():
    for name, sequence in resolve_cases.large_plans().items():
        steps = recorded(sequence)
        times = seconds_per_step(ours, steps), seconds_per_step(ours_afresh, steps)
        yield f"{name}, with one bound changed", "Our own solve afresh", *times


def through_a_server():
    sequences = resolve_cases.quadratic_sequences()
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, access_log=False) as service,
        aradmm.Client(service.url) as client,
    ):

        def tiny_job():
            reply = service.api.post(
                "/v1/jobs", json={"problem": TINY}, headers={"Prefer": "wait=9"}
            )
            assert reply.json()["result"]["status"] == "converged"

        for name in ("A controller of 64 variables", "A controller of 316 variables"):
            own = seconds_per_step(partial(ours, client=client), recorded(sequences[name], 100))
            tiny = np.inf
            for _ in range(3):
                started = time.perf_counter()
                for _ in range(100):
                    tiny_job()
                tiny = min(tiny, (time.perf_counter() - started) / 100)
            yield f"{name}, through a server", "A tiny job's round trip", own, tiny


def main():
    kernels.compile_all()
    set_threads(1)
    if chosen("steps"):
        in_process()
    parts = {"backtest": backtests, "plans": large_plans, "server": through_a_server}
    rows = [
        [work, peer, milliseconds(own), milliseconds(theirs), f"{theirs / own:.2f}"]
        for name, part in parts.items()
        if chosen(name)
        for work, peer, own, theirs in part()
    ]
    if rows:
        publish("resolve more", ["A step of", "Beside", "Ours, ms", "Its, ms", "Its ÷ ours"], rows)


if __name__ == "__main__":
    main()
