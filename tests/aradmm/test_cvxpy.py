import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers

from aradmm import Client
from aradmm.cvxpy import Aradmm

STANDARD = [
    (group, name)
    for group in dir(helpers)
    if group.startswith("StandardTest")
    for name in dir(getattr(helpers, group))
    if name.startswith("test_") and "_mi_" not in name and name != "test_lp_7"  # which needs SDPA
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
        problem.solve(solver=solver, warm_start=False, max_iterations=1)
    assert problem.status == "user_limit"
    limit.value = -1.0
    assert (problem.solve(solver=solver), problem.status) == (np.inf, "infeasible")
    assert cp.Problem(cp.Minimize(cp.sum(x)), [x[0] >= 0]).solve(solver=solver) == -np.inf
