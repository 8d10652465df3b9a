"""The statuses and optima of linear and quadratic programs, against HiGHS and published values."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from benchmarks import programs
from solvers import InvalidInput, solve


def program(**fields):
    return {"type": "quadratic_program"} | fields


@pytest.mark.parametrize("seed", range(60))
def test_the_status_of_a_linear_program_agrees_with_highs(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 14, 2)
    A = np.round(rng.normal(size=(rows, columns)), 1) * (rng.random((rows, columns)) < 0.7)
    upper, q = rng.normal(size=rows), rng.normal(size=columns)
    floor = np.where(rng.random(columns) < 0.7, 0, -np.inf)
    bounds = [(low, None) for low in floor]
    peer, feasible = (linprog(cost, A, upper, bounds=bounds) for cost in (q, 0 * q))
    unit = 10.0 ** rng.choice([-4, 0, 4])
    result = solve(program(q=q, A=A, upper=upper * unit, x_lower=floor))
    expected = "converged" if peer.success else "unbounded" if feasible.success else "infeasible"
    assert result.status == expected
    if expected == "converged":
        assert result.objective / unit == pytest.approx(peer.fun, rel=1e-5, abs=1e-7)
    elif expected == "unbounded":
        ray = result.solution["x"]
        assert q @ ray < 0 and (A @ ray <= 1e-7).all() and (ray[floor == 0] >= 0).all()
    elif result.solution:
        y, z = result.solution["y"], result.solution["z"]
        assert (y >= 0).all() and y @ upper < 0 and (z[floor == 0] <= 0).all()
        np.testing.assert_allclose(A.T @ y + z, 0, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "aradmm", "vanilla"])
def test_infeasibility_names_only_the_constraints_involved(method):
    A = [[1, 1, 0], [0, 0, 1], [1, 1, 0]]
    fields = {"lower": [2, 0, None], "upper": [None, 5, 1]}
    result = solve(program(P=np.eye(3), q=[0, 0, 0], A=A, **fields), method=method)
    assert (result.status, result.objective) == ("infeasible", None)
    assert "rows 0, 2 together" in result.message


def test_a_large_variable_does_not_hide_a_small_contradiction():
    fields = {"A": [[1, 0], [1, 0], [0, 1]], "lower": [None, 1e-3, 1e7], "upper": [0, None, 1e7]}
    assert solve(program(q=[1, 0], **fields)).status == "infeasible"


def test_slight_curvature_is_not_unboundedness():
    result = solve(program(P=[[1, 0], [0, 1e-12]], q=[0, 1]))
    assert result.status == "converged"
    assert result.objective == pytest.approx(-0.5e12)


# The optima that Maros and Meszaros published. A loose test accepts 25 for LISWET7.
PUBLISHED = {
    "CVXQP1_S": 11590.718,
    "DUALC8": 18309.359,
    "LISWET7": 498.84089,
    "POWELL20": 5.2089583e10,
    "PRIMALC2": -3551.3077,
    "QBORE3D": 3100.2008,
    "QFORPLAN": 7.4566315e9,
    "QPCBLEND": -0.0078425409,
    "QSHARE1B": 720078.32,
    "VALUES": -1.3966211,
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_sample_of_maros_meszaros(public, name):
    problem = programs.from_matlab(public / "maros_meszaros" / f"{name}.mat")
    result = solve(problem)
    assert result.status == "converged"
    x, y = result.solution["x"], result.solution["y"]
    assert max(programs.errors(*programs.as_rows(problem), x, y)) < 1e-5
    assert result.objective == pytest.approx(PUBLISHED[name], rel=2e-6)


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("P", [[[2, 1], [0, 2]], [[2, 1], [0.5, 2]]])
def test_a_sparse_P_must_be_symmetric_in_its_pattern_and_its_values(layout, P):
    with pytest.raises(InvalidInput, match="must be symmetric"):
        solve({"type": "quadratic_program", "P": layout(np.array(P)), "q": [1, 1]})
