"""Random compositions of the terms, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from solvers import InvalidInput, solve
from tests.solvers.problems.programs.compositions import (
    STATUSES,
    composition,
    minimised,
)


@pytest.mark.parametrize("penalty", ["l1", "l2", "linf"])
@pytest.mark.parametrize("loss", ["l2", "linf", "huber"])
def test_the_interior_point_method_alone_solves_norms(loss, penalty):
    rng, x = np.random.default_rng(0), cp.Variable(8)
    X, y = rng.normal(size=(200, 8)) * 10 ** rng.uniform(-1, 2, 8), rng.normal(size=200)
    terms = [{"function": loss, "A": X, "b": y}, {"function": penalty, "weight": 0.5}]
    result = solve({"type": "composite", "terms": terms})
    stated = {"l1": cp.norm1, "l2": cp.norm, "linf": cp.norm_inf}
    fit = cp.sum(cp.huber(X @ x - y)) / 2 if loss == "huber" else stated[loss](X @ x - y)
    assert (result.status, result.iterations) == ("converged", 0)
    assert result.objective == pytest.approx(minimised(fit, [(0.5, stated[penalty](x))]).value)


@pytest.mark.parametrize("seed", range(80))
def test_a_random_composition(seed):
    problem, peer = composition(seed)
    result = solve(problem)
    assert result.status == STATUSES[peer.status.removesuffix("_inaccurate")]
    if result.status == "converged":
        assert result.objective == pytest.approx(peer.value, rel=1e-5, abs=1e-6)
        x, y = result.solution["x"], result.solution["y"]
        A = np.vstack([term["A"] for term in problem["terms"]])
        assert problem["P"] @ x + problem["q"] + y @ A == pytest.approx(0, abs=1e-4)
        values = sum(one.get("value", 0) for one in result.details["terms"].values())
        assert x @ problem["P"] @ x / 2 + problem["q"] @ x + values == pytest.approx(
            result.objective
        )
        assert solve(problem, warm_start=result).objective == pytest.approx(peer.value, 1e-5, 1e-6)


@pytest.mark.parametrize("method", ["aradmm", "aadmm", "residual_balancing", "relaxed", "vanilla"])
def test_the_papers_methods(method):
    terms = [
        {"function": "sum_squares", "b": [3, 4]},
        {"function": "l2"},
        {"function": "nonnegative"},
    ]
    result = solve({"type": "composite", "terms": terms}, method=method)
    assert (result.status, result.polish_steps) == ("converged", 0)
    assert result.solution["x"] == pytest.approx([2.4, 3.2], abs=1e-3)


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ({"function": "l3"}, "terms.1.function"),
        ({"function": "l1", "A": [[1, 2]], "name": "mine"}, r"terms.1.A: has shape .*'mine'"),
        ({"function": "l1", "b": [1, 2]}, "terms.1.b"),
        ({"function": "l2", "sizes": [2, 2]}, "terms.1.sizes"),
        ({"function": "psd_cone", "A": np.ones((4, 3))}, "terms.1.sizes"),
        ({"function": "nuclear"}, "terms.1.shape"),
        ({"function": "power_cone"}, "terms.1.exponents"),
        ({"function": "l1", "delta": 2}, "no field of l1"),
    ],
)
def test_a_bad_term_is_named(term, named):
    with pytest.raises(InvalidInput, match=named):
        solve({"type": "composite", "q": [1, 2, 3], "terms": [{"function": "l1"}, term]})


def test_single_numbers_as_bounds_and_maximize():
    problem = {"type": "quadratic_program", "q": [1, 2], "A": [[1, 1]], "upper": 3, "lower": "-inf"}
    result = solve(problem | {"x_lower": 0, "x_upper": 2, "maximize": True, "constant": 1})
    assert (result.objective, *result.solution["x"]) == pytest.approx((6, 1, 2))


def test_too_many_variables_are_refused_as_that():
    with pytest.raises(InvalidInput, match="400,000,000 variables"):
        solve({"type": "composite", "terms": [{"function": "nuclear", "shape": [20000, 20000]}]})
