"""The reported gap is never less than the true suboptimality, over shapes and scales."""

import numpy as np
import pytest

from solvers import solve
from solvers.problems import PROBLEMS
from tests.solvers.generate import random_problem
from tests.solvers.oracles import cvxpy_objective, objective


@pytest.mark.parametrize("kind", [kind for kind in PROBLEMS if kind != "composite"])
def test_gap_bounds_the_suboptimality(kind):
    compared = converged = 0
    for seed in range(25):
        problem = random_problem(kind, seed)
        results = [solve(problem, max_iterations=3000 if kind == "tv_restoration" else 1000)]
        converged += results[0].status == "converged"
        if results[0].certificate == "duality_gap":  # a bound holds however early the run ends
            results += [solve(problem, method=m, max_iterations=7) for m in ("aradmm", "vanilla")]
        optimum = cvxpy_objective(problem, results[0].solution)
        compared += optimum is not None
        for result in results:
            value = objective(problem, result.solution)
            nothing = 1e-9 * abs(objective(problem, {k: 0 * v for k, v in result.solution.items()}))
            assert result.objective == pytest.approx(value, rel=1e-7, abs=nothing), seed
            if optimum is not None and abs(value) > nothing:
                assert value - optimum <= (result.gap + 1e-8) * abs(value), seed
    assert compared >= 18
    assert converged >= 24


@pytest.mark.parametrize("seed", range(30))
def test_a_converged_program_is_feasible_at_any_scale(seed):
    problem = random_problem("quadratic_program", seed)
    result = solve(problem)
    x, y, z = (result.solution[name] for name in "xyz")
    A, P, q = problem["A"], problem["P"], problem["q"]
    assert result.status == "converged"
    assert (problem["x_lower"] <= x).all() and (x <= problem["x_upper"]).all()
    violation = np.abs(A @ x - np.clip(A @ x, problem["lower"], problem["upper"]))
    assert (violation <= 1e-5 * abs(A).sum(axis=1) * np.abs(x).max()).all()
    assert np.abs(P @ x + q + A.T @ y + z).max() <= 1e-5 * np.abs(q).max()


@pytest.mark.parametrize("method", ["vanilla", "residual_balancing", "aradmm"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_papers_test_has_a_floor_that_follows_the_scale(method, unit):
    data = {"X": [[1, 2], [2, 1], [3, 5]], "y": [unit, 2 * unit, 4 * unit]}
    zero = solve({"type": "elastic_net", "data": data, "l1": 1000 * unit}, method=method)
    assert zero.status == "converged" and not zero.solution["coef"].any()
    slack = {"P": np.eye(2), "q": [-unit, -unit], "A": [[1, 1]], "upper": [10 * unit]}
    inactive = solve({"type": "quadratic_program"} | slack, method=method)
    assert inactive.status == "converged"
    np.testing.assert_allclose(inactive.solution["x"], unit, rtol=1e-4)
