"""The Maros–Meszaros QPs beside OSQP, SCS and Clarabel: one thread and 5 s each.

`--ours` leaves the peers out. Names on the command line pick problems.
"""

import sys
import time

import clarabel
import numpy as np
import osqp
import scs
from scipy import io, sparse

from benchmarks import data
from benchmarks.report import chosen, geometric_mean, publish
from solvers import solve
from solvers.linalg import kernels

LIMIT = 5.0


def load(path):
    file = io.loadmat(path)
    q, low, high = (file[name].ravel().astype(float) for name in "qlu")
    low[low <= -1e20], high[high >= 1e20] = -np.inf, np.inf
    P, A = (sparse.csc_matrix(file[name], dtype=float) for name in "PA")
    return P, q, A, low, high, float(file["r"].item())


def errors(P, q, A, low, high, x, y):
    """The three measures that must all be under 1e-5."""

    def size(vector):
        return np.abs(vector).max()

    y = np.where(np.isfinite(np.where(y > 0, high, low)), y, 0)
    Ax, Px, Ay = A @ x, P @ x, A.T @ y
    primal = x @ Px / 2 + q @ x
    dual = -x @ Px / 2 - y[y > 0] @ high[y > 0] - y[y < 0] @ low[y < 0]
    return (
        size(Ax - np.clip(Ax, low, high)) / (1 + size(Ax)),
        size(Px + q + Ay) / (1 + max(size(Px), size(q), size(Ay))),
        abs(primal - dual) / (1 + abs(primal) + abs(dual)),
    )


def ours(P, q, A, low, high, constant, _tolerance):
    problem = {"type": "quadratic_program", "P": P, "q": q, "A": A, "lower": low, "upper": high}
    result = solve(problem | {"constant": constant}, time_limit=LIMIT, max_iterations=10**6)
    if result.status != "converged":
        return None
    x, y = result.solution["x"], result.solution["y"]
    assert max(errors(P, q, A, low, high, x, y)) < 1e-5, "called converged, but fails the rule"
    return x, y


def with_osqp(P, q, A, low, high, _constant, tolerance):
    solver = osqp.OSQP()
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**8, "polishing": True}
    solver.setup(P, q, A, low, high, verbose=False, time_limit=LIMIT, **settings)
    result = solver.solve(raise_error=False)
    return result.x, result.y


def cone_form(A, low, high):
    """Equalities, then upper bounds, then lower bounds, as Gx + s = h."""
    equal = low == high
    identity = sparse.identity(len(low), format="csr")
    groups = equal, ~equal & np.isfinite(high), ~equal & np.isfinite(low)
    pick = sparse.vstack([identity[groups[0]], identity[groups[1]], -identity[groups[2]]])
    h = np.concatenate([high[groups[0]], high[groups[1]], -low[groups[2]]])
    return pick, sparse.csc_matrix(pick @ A), h, int(equal.sum())


def with_scs(P, q, A, low, high, _constant, tolerance):
    pick, G, h, equalities = cone_form(A, low, high)
    problem = {"P": sparse.triu(P, format="csc"), "A": G, "b": h, "c": q}
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": 10**8}
    cone = {"z": equalities, "l": len(h) - equalities}
    result = scs.SCS(problem, cone, verbose=False, time_limit_secs=LIMIT, **settings).solve()
    return result["x"], pick.T @ result["y"]


def with_clarabel(P, q, A, low, high, _constant, _tolerance):
    pick, G, h, equalities = cone_form(A, low, high)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, LIMIT, 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(h) - equalities)]
    result = clarabel.DefaultSolver(sparse.triu(P, format="csc"), q, G, h, cones, settings).solve()
    return np.array(result.x), pick.T @ np.array(result.z)


def seconds_to_solve(solver, problem, tolerance):
    """None if it is not solved in time."""
    start = time.perf_counter()
    answer = solver(*problem, tolerance)
    seconds = time.perf_counter() - start
    right = answer is not None and np.max(errors(*problem[:5], *answer)) < 1e-5
    return seconds if right and seconds <= LIMIT else None


def main():
    kernels.compile_all()
    kernels.set_threads(1)
    entrants = [("aradmm `auto`", ours, None)]
    if "--ours" not in sys.argv:
        entrants += [(f"OSQP, ε {eps:g}", with_osqp, eps) for eps in (1e-5, 1e-6)]
        entrants += [(f"SCS, ε {eps:g}", with_scs, eps) for eps in (1e-5, 1e-6)]
        entrants += [("Clarabel", with_clarabel, None)]
    paths = [
        path for path in sorted(data.public("maros_meszaros").glob("*.mat")) if chosen(path.stem)
    ]
    rows = []
    for name, solver, tolerance in entrants:
        times = {path.stem: seconds_to_solve(solver, load(path), tolerance) for path in paths}
        failed = [problem for problem, seconds in times.items() if seconds is None]
        mean = geometric_mean([seconds or LIMIT for seconds in times.values()], shift=0.01)
        data.note(f"{name} did not solve {', '.join(failed)}")
        rows.append([name, f"{len(times) - len(failed)} of {len(times)}", f"{mean:.3f}"])
    publish("maros_meszaros", ["Solver", "Solved", "Shifted geometric mean, s"], rows)


if __name__ == "__main__":
    main()
