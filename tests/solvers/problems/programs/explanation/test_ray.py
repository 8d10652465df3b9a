"""An unbounded program's ray moves only the variables that it needs."""

import numpy as np
import pytest
from scipy import sparse

from solvers import solve
from tests.solvers.problems.programs.explanation.peers import highs_status


def open_network(seed, n=40, m=15):
    """Equations in variables of at least zero, which have very many rays."""
    rng = np.random.default_rng(seed)
    A = sparse.random_array((m, n), density=0.15, rng=rng, data_sampler=rng.standard_normal)
    b = A @ rng.random(n)
    return {
        "type": "quadratic_program",
        "q": rng.normal(size=n) - 1,
        "A": A.tocsr(),
        "lower": b,
        "upper": np.where(rng.random(m) < 0.5, b, np.inf),
        "x_lower": np.zeros(n),
        "x_upper": np.where(np.diff(A.tocsc().indptr) < 2, 1, np.inf),
    }


def has_a_ray(problem, variables):
    sides = ("lower", "upper", "x_lower", "x_upper")
    cone = {side: np.where(np.isfinite(problem[side]), 0, problem[side]) for side in sides}
    cone["x_upper"][np.setdiff1d(range(len(problem["q"])), variables)] = 0
    return highs_status(problem | cone) == "Unbounded"


@pytest.mark.parametrize("seed", range(1, 10))  # Seed 0 is bounded.
def test_highs_finds_no_ray_without_any_one_of_its_variables(seed):
    problem = open_network(seed)
    result = solve(problem)
    assert result.status == "unbounded" and result.conflict is None
    moved = np.flatnonzero(result.solution["x"])
    assert has_a_ray(problem, moved)
    assert not any(has_a_ray(problem, moved[moved != one]) for one in moved)


def test_one_of_many_independent_rays_is_named():
    pairs = sparse.kron(sparse.eye_array(500), [[1, -1]])
    fields = {"q": np.tile([-2, 1], 500), "A": pairs, "upper": 3, "x_lower": 0}
    result = solve({"type": "quadratic_program"} | fields)
    first, second = np.flatnonzero(result.solution["x"])
    assert f"moves variables {first}, {first + 1}." in result.message and second == first + 1


def test_a_ray_with_curvature_cones_and_penalties():
    u = np.eye(6)
    terms = [
        {"function": "second_order_cone", "A": u[[1, 0]]},
        {"function": "second_order_cone", "A": u[[3, 2]]},
        {"function": "l1", "weight": 0.1},
        {"function": "nonnegative"},
    ]
    problem = {"q": [-1, 0, -1, 0, -1, 0], "P": np.diag([0, 0, 0, 0, 1, 0]), "terms": terms}
    ray = solve({"type": "composite"} | problem).solution["x"]
    assert np.flatnonzero(ray).tolist() in ([0, 1], [2, 3])
