"""What must not change an answer does not, and each restated problem converges."""

import numpy as np
import pytest

from benchmarks import programs
from solvers import solve
from tests.solvers.trials import PAIRS, trial
from tests.solvers.variations import row_units


@pytest.mark.parametrize(("kind", "variation"), PAIRS, ids=lambda x: getattr(x, "__name__", x))
def test_a_restated_problem_has_the_same_answer(kind, variation):
    for seed in range(6):
        outcome = trial(kind, variation, seed, oracle=seed < 2)
        assert (outcome.status, outcome.faults) == ("converged", []), seed


@pytest.mark.parametrize("kind", ["tv_denoising", "robust_pca"])
def test_one_fill_value_does_not_spoil_an_images_certificate(kind):
    image = np.random.default_rng(0).normal(size=(6, 7))
    image[0, 0] = 1e15
    field = "image" if kind == "tv_denoising" else "matrix"
    result = solve({"type": kind, field: image, "weight": 0.5})
    assert result.status == "converged"
    assert result.objective == pytest.approx(1e15 if kind == "tv_denoising" else 5e14, rel=1e-6)


@pytest.mark.parametrize("origin", [0, 4.4e6, 1e12])
@pytest.mark.parametrize(("step", "status"), [(0.5, "infeasible"), (1.0, "converged")])
def test_half_a_metre_counts_wherever_the_origin_is(origin, step, status):
    bounds = {"x_lower": [origin, origin + 1.25], "x_upper": [origin + 0.25, origin + 2]}
    fields = {"P": np.eye(2), "q": [-origin] * 2, "A": [[-1, 1]], "upper": [step]}
    assert solve({"type": "quadratic_program"} | fields | bounds).status == status


def test_rows_that_contradict_by_one_rounding_are_feasible():
    for low, high in ((0.1 + 0.2, 0.3), (0, -3e-17)):
        fields = {"q": [1], "A": [[1], [1]], "lower": [low, None], "upper": [None, high]}
        assert solve({"type": "quadratic_program"} | fields).status == "converged"


@pytest.mark.parametrize("seed", [1018, 1057])
def test_a_row_in_tiny_units_excuses_nothing(seed):
    outcome = trial("quadratic_program", row_units, seed)
    assert (outcome.status, outcome.faults) == ("converged", [])


def test_a_start_from_a_result_without_a_solution():
    fields = {"type": "quadratic_program", "q": [1], "A": [[1], [1]], "upper": [0, None]}
    for broken in ({"lower": [None, 1]}, {}, {"x_lower": [1], "x_upper": [0]}):
        earlier = solve(fields | broken)
        result = solve(fields | {"lower": [None, -1]}, warm_start=earlier)
        assert earlier.status in ("infeasible", "unbounded")
        assert (result.status, round(result.objective, 6)) == ("converged", -1)
        assert "started from zero" in result.warnings[0]


def test_every_step_of_a_controller_is_solved(public):
    for name, problem, status, optimum in programs.mpc(public):
        result = solve(problem)
        assert result.status == status, name
        assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-6)


def test_nearly_solved_linear_programs_are_not_called_converged(public):
    for name, problem, status, optimum in programs.netlib(public):
        if name in ("greenbea", "infeasible_cplex2"):
            result = solve(problem, tol=1e-4, max_iterations=10 if name == "greenbea" else 80)
            assert not programs.is_false(result, status, optimum, 1e-4), name
