"""What the loop adds to a user's subproblems on 100,000 variables, beside a plain NumPy loop."""

from functools import partial

import numpy as np
from scipy import fft

from aradmm import Splitting, solve
from benchmarks.report import publish
from benchmarks.timing import fastest_run

SIZE = 100_000
ITERATIONS = 200
TAU = 1e-3
"""So small that no run ends early."""


def plain_loop(problem, tests):
    """Scaled ADMM for u − v = 0. With `tests`, it works out the norms of the stopping test."""
    v = problem.start
    scaled = np.zeros_like(v)
    for _ in range(ITERATIONS):
        u = problem.solve_u(v - scaled, TAU)
        old, v = v, problem.solve_v(u + scaled, TAU)
        residual = u - v
        scaled += residual
        if tests:
            for vector in (residual, v - old, u, v, scaled):
                np.linalg.norm(vector)


def lasso(solve_u, dtype):
    def solve_v(target, tau):
        return np.sign(target) * np.maximum(np.abs(target) - 1 / tau, 0)

    return Splitting(solve_u, solve_v, np.zeros(SIZE, dtype))


def diagonal(dtype):
    rng = np.random.default_rng(0)
    weights, y = rng.uniform(0.1, 10, SIZE).astype(dtype), rng.normal(size=SIZE).astype(dtype)
    return lasso(lambda target, tau: (weights * y + tau * target) / (weights + tau), dtype)


def deconvolution(dtype):
    gains = np.linspace(1, 0.01, SIZE // 2 + 1, dtype=dtype)
    spectrum = fft.rfft(np.random.default_rng(0).normal(size=SIZE).astype(dtype))

    def solve_u(target, tau):
        return fft.irfft((gains * spectrum + tau * fft.rfft(target)) / (gains**2 + tau))

    return lasso(solve_u, dtype)


def ours(problem, method):
    result = solve(problem, method=method, penalty=TAU, tol=1e-16, max_iterations=ITERATIONS)
    return result.iterations


def row(name, problem):
    plain = fastest_run(partial(plain_loop, problem, tests=True), budget=3) / ITERATIONS
    bare = fastest_run(partial(plain_loop, problem, tests=False), budget=3) / ITERATIONS
    ratios = [
        fastest_run(partial(ours, problem, method), budget=3) / ours(problem, method) / plain
        for method in ("vanilla", "aradmm", "aradmm_plus")
    ]
    return [name, f"{1e3 * plain:.2f}", *(f"{ratio:.2f}" for ratio in (bare / plain, *ratios))]


def main():
    cases = {
        "Both entry by entry": diagonal(np.float64),
        "The same in float32": diagonal(np.float32),
        "Deconvolution by FFT": deconvolution(np.float64),
    }
    header = ["Subproblems", "Plain loop, ms", "With no stopping test"]
    header += ["`vanilla`", "`aradmm`", "`aradmm_plus`"]
    publish("overhead", header, [row(*case) for case in cases.items()])


if __name__ == "__main__":
    main()
