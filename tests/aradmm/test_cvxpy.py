import json
import os
import re
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers

from aradmm import Client
from aradmm.cvxpy import Aradmm, conflict

STANDARD = [
    (group, name)
    for group in dir(helpers)
    if group.startswith("StandardTest")
    for name in dir(getattr(helpers, group))
    # Left out: integers, a test that needs SDPA, and those for solvers that take CVXPY's bounds.
    if name.startswith("test_") and not re.search("_mi_|lp_7|bound_attr", name)
]


@pytest.mark.parametrize(("group", "name"), STANDARD)
def test_cvxpys_own_tests(group, name):
    getattr(getattr(helpers, group), name)(solver=Aradmm())


@pytest.mark.parametrize("remote", [False, True])
def test_statuses_duals_and_warm_starts(server, remote):
    solver = Aradmm(Client(server.url) if remote else None)
    x, limit = cp.Variable(2), cp.Parameter(value=1.0)
    ball = cp.norm(x) <= limit
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4])), [ball, x <= [np.inf, 9]])
    assert problem.solve(solver=solver) == pytest.approx(16, 1e-5)
    assert ball.dual_value == pytest.approx(8, 1e-3)
    cold = problem.solver_stats.num_iters
    problem.solve(solver=solver, warm_start=True)
    assert problem.solver_stats.num_iters < cold
    with pytest.warns(UserWarning):
        problem.solve(solver=solver, warm_start=False, polish=False, max_iterations=1)
    assert problem.status == "user_limit"
    limit.value = -1.0
    assert (problem.solve(solver=solver), problem.status) == (np.inf, "infeasible")
    assert cp.Problem(cp.Minimize(cp.sum(x)), [x[0] >= 0]).solve(solver=solver) == -np.inf


def awkward():
    """Each model's cost, constraints and optimum."""
    a, b, scale = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    pair, H = cp.Variable(2), cp.Variable((2, 2), hermitian=True)
    across, down = cp.Variable(1001), cp.Variable(1001)
    links = cp.diff(across) ** 2 + cp.diff(down) ** 2 <= 0.0016**2
    ends = [across[0] == 0, across[1000] == 1, down[0] == 0, down[1000] == 0]
    margins = cp.multiply([1, -1], np.array([[1, 2], [3, -1]]) @ pair)
    weighed = cp.trace(np.diag(np.array([1, 3]) + 1e-17j) @ H)
    return {
        "hinge": (cp.sum(cp.pos(1 - margins)), [], 0),
        "hermitian": (cp.real(cp.trace(H)), [H >> 0, weighed == 3], 1),
        "huge": (cp.exp(a), [a >= 18], np.exp(18)),
        "tiny": (cp.exp(a), [a >= -23], np.exp(-23)),
        "perspective": (cp.perspective(cp.square(a), scale), [a >= 2, scale <= 2], 2),
        "nearly convex": (cp.quad_form(pair, np.diag([-1e-12, 10])), [pair == 1], 10),
        "zero": (cp.kl_div(a, b), [a + b <= 1], 0),
        "chain": (cp.sum(down) / 1000, [links, *ends], -0.335623),
        "tiny coefficients": (a + b, [1e-17 * a >= 2e-17, a + b >= 1, b >= 0], 2),
        "offset": (cp.exp(a) - np.exp(9) + 1, [a >= 9], 1),
    }


@pytest.mark.parametrize("name", awkward())
@pytest.mark.parametrize("remote", [False, True])
def test_an_awkward_model(server, name, remote):
    cost, constraints, optimum = awkward()[name]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver=Aradmm(Client(server.url)) if remote else "ARADMM")
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(optimum, rel=2e-6, abs=0 if optimum else 1e-10)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_infimum_that_is_not_attained():
    problem = cp.Problem(cp.Minimize(cp.inv_pos(cp.Variable())))
    problem.solve(solver="ARADMM", max_iterations=200)
    assert problem.status in ("optimal", "user_limit")
    assert problem.value >= 0


@pytest.mark.filterwarnings("ignore:.*left out as rounding error")
@pytest.mark.parametrize("seed", range(6))
def test_rounding_error_in_a_hermitian_product_is_no_constraint(seed):
    rng = np.random.default_rng(seed)
    U, M = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    X, U = cp.Variable((3, 3), hermitian=True), U[:2] * 10.0 ** (seed - 2)
    constraints = [X >> 0, U @ X @ U.conj().T == U @ M @ M.conj().T @ U.conj().T]
    inverse = np.linalg.pinv(U)
    least = np.linalg.norm(inverse @ U @ M) ** 2
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(X))), constraints)
    assert problem.solve(solver="ARADMM") == pytest.approx(least, rel=1e-5)


def test_a_lone_row_of_rounding_error_is_left_out_with_a_warning():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(x), [np.sin(np.pi) * x <= 0, x <= 3])
    with pytest.warns(UserWarning, match="rounding error"):
        assert problem.solve(solver="ARADMM") == pytest.approx(3)


def test_it_is_at_home(capsys):
    x, limit = cp.Variable(2), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x) <= limit])
    assert "ARADMM" in cp.installed_solvers()
    assert problem.solve(solver_path=["ARADMM"]) == pytest.approx(2**0.5)
    problem.solve(solver=Aradmm())
    compiled, limit.value = problem._cache.param_prog, 2.0
    assert problem.solve(solver=Aradmm(), verbose=True) == pytest.approx(8**0.5)
    assert problem._cache.param_prog is compiled
    assert re.search(r"objective +gap.*\n(.*\n)* +\d+ +-2\.828\d+e\+00", capsys.readouterr().out)


@pytest.mark.parametrize("shortfall", [1e-3, 2e-5, 4e-6, 2e-6])
def test_a_semidefinite_program_that_is_barely_infeasible(shortfall):
    """The middle entry of t·B − A is 0.2·t − 0.8, so t must be at least 4."""
    A, B = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), PSD=True)
    known = [0, 0, 1], [0, 2, 1]
    limits = [A[known] == [1, 1.9, 0.8], B[known] == [3, 1.4, 0.2], (4 - shortfall) * B >> A]
    problem = cp.Problem(cp.Minimize(0), limits)
    problem.solve(solver=Aradmm())
    assert problem.status == "infeasible"


def test_its_errors_are_cvxpys(server):
    x = cp.Variable(2)
    saddle = cp.quad_form(x, cp.psd_wrap(np.diag([1.0, -1.0])))
    for solver in (Aradmm(), Aradmm(Client(server.url))):
        with pytest.raises(cp.SolverError, match="negative eigenvalue"):
            cp.Problem(cp.Minimize(saddle)).solve(solver=solver)
        with pytest.raises(cp.SolverError, match="max_iters"):
            cp.Problem(cp.Minimize(cp.norm(x))).solve(solver=solver, max_iters=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["constant_atoms", "atoms", "examples", "dgp", "dgp2dcp", "dqcp", "complex", "perspective"],
)
def test_cvxpys_wider_tests_agree_with_clarabel(name, tmp_path):
    """Some of their own assertions ask for Clarabel's digits, or for its very point, so each solve
    is compared instead. A bisection ends on programs that are infeasible by less than Clarabel's
    tolerance, and by about as little as a proof can show."""
    log = tmp_path / "solves"
    command = [sys.executable, "-m", "pytest", "-c", os.devnull, "-p", "tests.aradmm.stand_in"]
    command += ["-p", "no:cacheprovider", "--pyargs", f"cvxpy.tests.test_{name}"]
    env = os.environ | {"STAND_IN_LOG": str(log), "PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, check=False)
    solves = [json.loads(line) for line in log.read_text().splitlines()]
    assert len(solves) > 10
    for ours in solves:
        status, optimum = ours["peer"]
        assert ours["status"] != "raised", ours
        if name == "dqcp" and (status, optimum) == ("converged", 0):
            assert ours["status"] != "unbounded", ours
        elif status:
            assert ours["status"] == status, ours
        if status == ours["status"] == "converged":
            assert ours["objective"] == pytest.approx(optimum, rel=1e-5, abs=1e-5), ours


def conflicts_among_innocents():
    x, S, z = cp.Variable(3), cp.Variable((2, 2), symmetric=True), cp.Variable(complex=True)
    innocents = [cp.norm(x) <= 90, x >= -50, cp.exp(x[1]) <= 1e3, S << 99 * np.eye(2)]
    return innocents, {
        "linear": [x <= 1, cp.sum(x) == 4],
        "norms": [cp.norm(x - 3) <= 1, cp.norm1(x) <= 2],
        "exponential": [cp.log_sum_exp(x[:2]) <= 0, x[0] >= -0.5, x[1] >= -0.5],
        "power": [cp.PowCone3D(x[0], x[1], x[2], 0.3), x[:2] <= 1, x[2] >= 2],
        "semidefinite": [S >> 0, cp.trace(S) <= 1, S[0, 1] >= 2],
        "complex": [cp.abs(z) <= 1, z == 1 + 1j],
    }


@pytest.mark.parametrize("kind", conflicts_among_innocents()[1])
def test_a_conflict_is_the_users_own_constraints(kind):
    innocents, conflicts = conflicts_among_innocents()
    planted = conflicts[kind]
    problem = cp.Problem(cp.Minimize(0), [*innocents[:2], *planted, *innocents[2:]])
    problem.solve(solver="ARADMM")
    assert [id(one) for one in conflict(problem)] == [id(one) for one in planted]
    assert problem.status == "infeasible"


def test_a_conflict_with_the_objectives_domain_on_a_server(server):
    x = cp.Variable(2)
    negative, innocent = x[0] <= -1, x <= 5
    objective = cp.Maximize(cp.sum(cp.log(x)))
    (found,) = conflict(cp.Problem(objective, [innocent, negative]), Client(server.url))
    assert found is negative
    assert conflict(cp.Problem(objective, [innocent])) == []
    assert x.value is None


def test_no_constraint_is_blamed_for_an_objective_with_no_domain():
    x, y = cp.Variable(), cp.Variable()
    assert conflict(cp.Problem(cp.Maximize(cp.log(y - 2) + cp.log(1 - y)), [x >= 0, x <= 5])) == []
