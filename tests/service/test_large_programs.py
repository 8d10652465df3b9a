"""Programs that are too large to factor, through a server with little memory."""

import cvxpy as cp
import pytest

from aradmm import AradmmError, Client
from aradmm.cvxpy import Aradmm
from benchmarks.large_cases import random_qp, set_cover
from tests.harness import Service


@pytest.mark.slow
def test_a_factor_that_does_not_fit(tmp_path):
    problem = random_qp(20_000, coupled=False)
    with Service(tmp_path, workers=1, memory_limit=7 * 10**8) as service:
        client = Client(service.url)
        fit = client.solve(problem, tol=1e-4)
        with pytest.raises(AradmmError, match=r'needs at least .* GB .*"products"'):
            client.solve(problem, linear_system="factor")
        assert "Traceback" not in service.log.read_text()
    assert (fit.status, [stage["algorithm"] for stage in fit.stages]) == ("converged", ["admm"])
    rows = problem["A"] @ fit.solution["x"]
    assert max((rows - problem["upper"]).max(), (problem["lower"] - rows).max()) < 1e-4


def test_products_from_cvxpy(server):
    data, x = set_cover(200), cp.Variable(400, nonneg=True)
    problem = cp.Problem(cp.Minimize(data["q"] @ x), [data["A"] @ x >= 1])
    value = problem.solve(solver=Aradmm(Client(server.url)), linear_system="products", tol=1e-5)
    assert problem.solver_stats.num_iters > 100
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)
