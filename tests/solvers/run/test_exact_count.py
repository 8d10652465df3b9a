"""With `exact_count`, a run ends at the first iteration whose answer meets the tolerance."""

import numpy as np
import pytest

from solvers import solve
from tests.samples import EXPECTED, reference
from tests.solvers.run.test_driver import CASES

TOL = 1e-5
ON_THE_GAP = {"stop": "gap", "tol": TOL, "max_iterations": 2000}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["aadmm", "aradmm_plus"])
def test_no_earlier_iteration_would_have_done(name, method):
    solver = ON_THE_GAP | {"method": method, "max_iterations": 300}
    result = solve(CASES[name], exact_count=True, **solver)
    assert None not in result.trace["gap"]
    assert min(result.trace["gap"][:-1]) > TOL

    shorter = solve(CASES[name], **solver | {"max_iterations": result.iterations - 1})
    assert shorter.gap > TOL
    # Checking more often must not change the iterates.
    np.testing.assert_allclose(
        result.trace["primal_residual"][:-1], shorter.trace["primal_residual"], rtol=1e-9
    )


@pytest.mark.parametrize("name", ["elastic_net", "kernel_svm", "logistic_regression", "linear_svm"])
@pytest.mark.parametrize("method", ["relaxed", "aradmm", "aradmm_plus"])
def test_a_model_is_counted_against_its_true_optimum(name, method):
    result = solve(reference(name), method=method, exact_count=True, **ON_THE_GAP)
    optimum = EXPECTED[name]["optimum"]
    *_, before, last = (np.array(result.trace["objective"]) - optimum) / abs(optimum)
    assert result.status == "converged"
    assert last <= 1.01 * TOL and before > 0.99 * TOL


@pytest.mark.parametrize("name", ["elastic_net", "logistic_regression", "multinomial"])
def test_the_count_is_exact_without_borrowed_bounds(name):
    solver = ON_THE_GAP | {"method": "aradmm", "polish": False}
    result = solve(CASES[name], exact_count=True, **solver)
    assert [stage["algorithm"] for stage in result.stages] == ["admm"]
    assert solve(CASES[name], **solver | {"max_iterations": result.iterations - 1}).gap > TOL
