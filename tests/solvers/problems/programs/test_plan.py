"""Which way `auto` takes with a large program."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.large_cases import random_qp, scattered, set_cover, sums_of_norms
from solvers import machine, solve
from solvers.errors import TooLarge
from solvers.linalg.ldl import Ldl
from solvers.problems.programs.algorithms import costs, matrix_free_admm
from solvers.problems.programs.algorithms.kkt import Fill, SparseSystem
from solvers.problems.programs.algorithms.systems import Systems
from tests.solvers.algorithms.test_alone import alone


@pytest.fixture
def factors(monkeypatch):
    """The size of each factor that is made."""
    made, factor, factor_system = [], Ldl.factor, SparseSystem.factor

    def counted(one, *arguments, **options):
        is_sound = factor(one, *arguments, **options)
        made.append(one.size)
        return is_sound

    def system_counted(system, *arguments):
        factor_system(system, *arguments)
        made.append(system.fill.size)

    monkeypatch.setattr(Ldl, "factor", counted)
    monkeypatch.setattr(SparseSystem, "factor", system_counted)
    return made


def names(result):
    return [stage["algorithm"] for stage in result.stages]


@pytest.mark.parametrize("problem", [random_qp(1500), random_qp(4000), set_cover(4000)])
def test_a_program_that_fills_in_is_not_factored(problem, factors):
    result = solve(problem, max_iterations=10**5)
    assert (result.status, names(result), factors) == ("converged", ["admm"], [])


def test_a_banded_program_is():
    A = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(3998, 4000))
    problem = {"type": "quadratic_program", "q": np.cos(range(4000)), "A": A, "lower": 0}
    result = solve(problem | {"x_lower": -1, "x_upper": 1})
    assert (result.status, names(result)[0]) == ("converged", "interior_point")


def test_the_field_overrides_the_choice():
    chosen, told = (solve(random_qp(1200), linear_system=way) for way in ("auto", "factor"))
    assert (chosen.solved_by, told.solved_by) == ("admm", "interior_point")
    assert chosen.objective == pytest.approx(told.objective, rel=2e-6)


def test_it_changes_over_when_matrix_free_admm_stalls(monkeypatch):
    """Columns that are nearly alike slow matrix-free ADMM, but not a factor."""
    rng = np.random.default_rng(0)
    half = scattered(rng, 1600, 700, 5)
    A = sparse.hstack([half, half + 1e-2 * scattered(rng, 1600, 700, 5)], format="csr")
    middle = A @ rng.normal(size=1400)
    problem = {"type": "quadratic_program", "q": rng.normal(size=1600) @ A, "A": A}
    problem |= {"lower": middle - 1, "upper": middle + 1}
    result = solve(problem, tol=1e-4, max_iterations=10**5)
    assert (result.status, names(result)[:2]) == ("converged", ["admm", "interior_point"])
    assert result.stages[0]["ended"] == "stalled"
    assert result.iterations >= matrix_free_admm.SETTINGS.least_patience


@pytest.fixture
def dear_factors(monkeypatch):
    """A small program is planned for as if its factor were large, and matrix-free ADMM stalls."""
    monkeypatch.setattr(costs, "iterations_per_factor", lambda *_: 50)
    monkeypatch.setattr(matrix_free_admm.MatrixFreeAdmm, "_has_stalled", lambda _: True)


def test_direct_admm_comes_before_the_interior_point_method_if_factors_are_dear(
    dear_factors, factors
):
    problem = random_qp(1200)
    result = solve(problem)
    assert (result.status, names(result)) == ("converged", ["admm"])
    assert factors
    assert result.iterations <= 300


def test_that_trial_leaves_the_interior_point_method_its_turn(dear_factors):
    result = solve(random_qp(1200), max_iterations=8)
    assert (result.status, names(result)) == ("converged", ["admm", "interior_point"])
    assert result.iterations == 7


@pytest.mark.parametrize("warm", [False, True])
def test_an_interior_point_method_follows_the_last_iteration(warm):
    problem = sums_of_norms(900)
    start = solve(problem, linear_system="products", max_iterations=2) if warm else None
    result = solve(problem, warm_start=start, max_iterations=30)
    assert (result.status, names(result)) == ("converged", ["admm", "interior_point"])
    assert result.iterations == 29


def test_admm_that_stalls_beside_a_corner_goes_on_beside_the_whole(monkeypatch):
    fills = [Fill(10**5, 2e8, True), Fill(10**7, 2e10, True)]
    monkeypatch.setattr(Systems, "fills", lambda *_: iter(fills))
    monkeypatch.setattr(
        matrix_free_admm.MatrixFreeAdmm, "_has_stalled", lambda one: one.factoring_cost < 10**4
    )
    result = solve(set_cover(1000), tol=1e-3)
    assert (result.status, names(result)) == ("converged", ["admm"])


def test_a_factor_that_does_not_fit_is_never_made(monkeypatch, factors):
    monkeypatch.setattr(machine, "_memory_limit", 4 * 10**6)
    problem = random_qp(1500, coupled=False)
    assert solve(problem).status == "converged"
    assert solve(problem, method="aradmm", max_iterations=20).iterations == 20
    with pytest.raises(TooLarge, match=r'linear_system.*needs at least.*"products"'):
        solve(problem, linear_system="factor")
    assert not factors


def test_a_dense_newton_system_that_does_not_fit_is_never_made(monkeypatch):
    terms = [{"function": "psd_cone"}, {"function": "box", "upper": 1}]
    problem = {"type": "composite", "q": np.cos(range(210)), "terms": terms}
    roomy = alone(problem, "interior_point")
    monkeypatch.setattr(machine, "_memory_limit", 3 * 10**6)
    assert roomy.status == "converged"
    assert alone(problem, "interior_point").polish_steps == 0
    assert solve(problem).objective == pytest.approx(roomy.objective, rel=2e-6)


@pytest.mark.parametrize("way", ["factor", "products"])
def test_a_job_that_stops_early_has_a_useful_answer(way):
    rng = np.random.default_rng(0)
    signal = 100 * np.cumsum(rng.random(3000) < 0.01) + rng.normal(size=3000)
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(2998, 3000))
    terms = [{"function": "l1", "b": signal}, {"function": "l1", "A": bends, "weight": 20}]
    problem = {"type": "composite", "terms": terms}
    early = solve(problem, method="aradmm_plus", linear_system=way, max_iterations=200)
    assert early.status == "max_iterations"
    assert early.objective < 3 * solve(problem).objective < np.abs(signal).sum() / 10
