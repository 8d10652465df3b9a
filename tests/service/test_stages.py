"""A job says which algorithms it used, and shows each of their steps."""

import numpy as np
import pytest
from scipy import sparse

from aradmm import Client
from solvers.problems import PROBLEMS
from tests.harness import until
from tests.samples import TINY

FIRST = {
    "elastic_net": "coordinate_descent",
    "low_rank_least_squares": "admm",
    "logistic_regression": "newton",
    "linear_svm": "coordinate_descent",
    "kernel_svm": "smo",
    "quadratic_program": "active_set",
    "composite": "interior_point",
    "tv_denoising": "admm",
    "tv_restoration": "admm",
    "robust_pca": "admm",
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_default_job(api, name):
    result = api.solve({"type": name} | PROBLEMS[name].example)
    trace, stages = api.read(f"/v1/jobs/{result['id']}/trace"), result["stages"]
    gaps = [gap for gap in trace["gap"] if gap is not None]
    assert stages[0]["algorithm"] == FIRST[name]
    assert result["solved_by"] in [stage["algorithm"] for stage in stages]
    assert trace["stage"] == [at for at, one in enumerate(stages) for _ in range(one["steps"])]
    assert gaps[0] > 1000 * gaps[-1] == 1000 * result["gap"]
    assert api.job(result["id"])["stages"] == stages


def test_a_search_sums_its_stages(api):
    result = api.solve(TINY | {"l1": "auto", "cv": {"folds": 3}})
    trace = api.read(f"/v1/jobs/{result['id']}/trace")
    names = [stage["algorithm"] for stage in result["stages"]]
    assert len(trace["stage"]) == result["iterations"]
    assert len(set(names)) == len(names)
    assert {names[at] for at in trace["stage"]} == {result["solved_by"]} == {"active_set"}


def test_an_interior_point_method_reports_while_it_runs(server, api):
    rng = np.random.default_rng(0)
    A = sparse.random_array((4000, 2500), density=0.002, rng=rng, format="csr")
    problem = {"type": "quadratic_program", "q": rng.normal(size=2500), "A": A}
    problem |= {"upper": 1, "x_lower": -5, "x_upper": 5}
    job = Client(server.url).submit(problem, linear_system="factor")
    until(lambda: api.iteration(job.id))
    running, trace = job.info(), job.trace()
    job.cancel()
    assert (running["state"], running["stages"][0]["algorithm"]) == ("running", "interior_point")
    assert running["stages"][0]["ended"] is None
    assert np.isfinite([trace["gap"][0], trace["primal_residual"][0]]).all()
    assert job.result().iterations == 0
