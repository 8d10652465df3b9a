"""Each algorithm by itself, with the rest of its problem's plan taken away, against CVXPY."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from solvers.algorithms.interior_point.system import ConicSystem
from solvers.inputs.source import Source
from solvers.linalg.groups import triangles
from solvers.problems import PROBLEM_ADAPTER, PROBLEMS
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.run.task import Choice
from tests.samples import EXPECTED, classification, reference, regression
from tests.solvers.constructed import block, case


def alone(problem, *names, turns=1, **solver):
    """With only the first `turns` of the named algorithms."""
    options = Options(**solver)
    task = PROBLEM_ADAPTER.validate_python(problem).build(Source())
    task = task.instance(options) if isinstance(task, Choice) else task
    whole = task.plan

    def plan(options, warm):
        kept = (one for one in islice(whole(options, warm), 40) if one.algorithm.name in names)
        return islice(kept, turns)

    task.plan = plan
    run = Run(task, options)
    return run.result(list(run.iterate()))


def assert_solved(result, by, optimum):
    assert (result.status, result.solved_by) == ("converged", by)
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-9)


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(solver="CLARABEL")


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("elastic_net", "active_set"),
        ("logistic_regression", "newton"),
        ("linear_svm", "coordinate_descent"),
        ("kernel_svm", "smo"),
        ("quadratic_program", "active_set"),
        ("quadratic_program", "interior_point"),
    ],
)
def test_a_reference_problem(name, algorithm):
    result = alone(reference(name), algorithm)
    assert_solved(result, algorithm, EXPECTED[name]["optimum"])
    assert result.iterations == 0


@pytest.mark.parametrize("name", EXPECTED)
def test_admm(name):
    result = alone(reference(name), "admm", turns=12, method="aradmm_plus")
    assert_solved(result, "admm", EXPECTED[name]["optimum"])


@pytest.mark.parametrize("algorithm", ["interior_point", "augmented_lagrangian"])
@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_program_without_terms(algorithm, linear, seed):
    rng = np.random.default_rng(seed)
    A, root = sparse.random_array((50, 80), density=0.1, rng=rng), rng.normal(size=(20, 80))
    q, middle, width = rng.normal(size=80), A @ rng.random(80), rng.random(50) * (seed % 2)
    problem = {"type": "quadratic_program", "q": q, "A": A, "P": root.T @ root * (not linear)}
    problem |= {"lower": middle - width, "upper": middle + width, "x_lower": 0, "x_upper": 1}
    x = cp.Variable(80, bounds=[0, 1])
    cost = q @ x + cp.sum_squares(root @ x) / 2 * (not linear)
    optimum = least(cost, A @ x >= middle - width, A @ x <= middle + width)
    assert_solved(alone(problem, algorithm, turns=2), algorithm, optimum)


def test_the_interior_point_method_proves_an_lp_infeasible():
    A = np.random.default_rng(0).normal(size=(70, 90))
    A[-1] = -A[:-1].sum(axis=0)
    problem = {"type": "quadratic_program", "q": A[0], "A": A, "lower": 1}
    result = alone(problem, "interior_point")
    assert (result.status, result.solved_by) == ("infeasible", "interior_point")


@pytest.mark.parametrize("seed", [seed for seed in range(80) if seed % 5 < 4])
def test_each_cone_and_status(seed):
    known = case(seed)
    result = alone(known.problem, "interior_point")
    assert (result.status, result.solved_by) == (known.status, "interior_point")
    assert not known.is_false(result)


@pytest.mark.parametrize("cone", ["second_order_cone", "exponential_cone", "power_cone"])
def test_thousands_of_cones(cone):
    """Each has a variable of its own and shares one, so the factor has long panels."""
    rng = np.random.default_rng(0)
    blocks = [block(rng, cone) for _ in range(2000)]
    s, z = (np.concatenate([getattr(one, side) for one in blocks]) for side in "sz")
    own = sparse.block_diag([one.inner_s[:, None] for one in blocks])
    A, x = sparse.hstack([own, rng.normal(size=(len(s), 40))], "csr"), rng.normal(size=2040)
    term = {"function": cone, "A": A, "b": A @ x - s}
    term |= {"sizes": [len(one.s) for one in blocks]} if cone == "second_order_cone" else {}
    term |= {"exponents": [b.fields["exponents"] for b in blocks]} if cone == "power_cone" else {}
    result = alone({"type": "composite", "q": z @ A, "terms": [term]}, "interior_point")
    assert_solved(result, "interior_point", z @ A @ x)


@pytest.mark.parametrize("columns", ["diagonal", "dense", "mixed"])
def test_a_semidefinite_cone_that_is_eliminated(columns, monkeypatch):
    """Each kind of column has its own formula in the Schur complement."""
    order, rng, eliminated = 40, np.random.default_rng(0), []
    factor = ConicSystem._factor_densely
    monkeypatch.setattr(
        ConicSystem, "_factor_densely", lambda *own: eliminated.append(factor(*own))
    )
    thin, thick = np.eye(order)[:, None] * np.eye(order), rng.normal(size=(3, order, order))
    each = {"diagonal": [thin], "dense": [thin.sum(axis=0)[None], thick], "mixed": [thin, thick]}
    A = np.column_stack([triangles(one[None]) for one in np.concatenate(each[columns])])
    basis, x = np.linalg.qr(rng.normal(size=(order, order)))[0], rng.normal(size=A.shape[1])
    s, z = (triangles((part @ part.T)[None]) for part in (basis[:, :30], basis[:, 30:]))
    term = {"function": "psd_cone", "A": A, "b": A @ x - s}
    result = alone({"type": "composite", "q": z @ A, "terms": [term]}, "interior_point")
    assert_solved(result, "interior_point", z @ A @ x)
    assert eliminated


@pytest.mark.parametrize(
    ("loss", "algorithm"),
    [("quantile", "interior_point"), ("huber", "interior_point"), ("huber", "newton")],
)
@pytest.mark.parametrize("shape", [(200, 8), (40, 90)])
def test_a_piecewise_loss(loss, algorithm, shape):
    X, y = regression(*shape)
    problem = {"type": "elastic_net", "data": {"X": X, "y": y}, "loss": loss, "coef_lower": -1}
    w = cp.Variable(shape[1])
    r = X @ w + cp.Variable() - y
    optimum = least(
        cp.sum(cp.huber(r) if loss == "huber" else cp.abs(r)) / 2 + cp.norm1(w), w >= -1
    )
    assert_solved(alone(problem, algorithm, turns=3), algorithm, optimum)


def test_coordinate_descent_on_sparse_columns():
    rng = np.random.default_rng(0)
    X = sparse.random_array((600, 4000), density=0.004, rng=rng, format="csr")
    y, w = X @ rng.normal(size=4000), cp.Variable(4000)
    problem = {"type": "elastic_net", "data": {"X": X, "y": y}, "l1": 0.2, "intercept": False}
    result = alone(problem, "active_set", turns=8)
    assert_solved(
        result, "coordinate_descent", least(cp.sum_squares(X @ w - y) / 2 + cp.norm1(w) / 5)
    )


def test_the_augmented_lagrangian_of_a_linear_svm():
    """It starts from ADMM's first turn, which is far from the answer."""
    X, y = classification(300, 10)
    w = cp.Variable(10)
    optimum = least(
        cp.sum_squares(w) / 2 + cp.sum(cp.pos(1 - cp.multiply(y, X @ w + cp.Variable())))
    )
    problem = {"type": "linear_svm", "data": {"X": X, "y": y}}
    assert alone(problem, "admm").gap > 1e-4
    result = alone(problem, "admm", "augmented_lagrangian", turns=2)
    assert_solved(result, "augmented_lagrangian", optimum)


@pytest.mark.parametrize(
    ("algorithm", "nuclear"), [("ridge_regression", 0), ("reweighted_least_squares", 5)]
)
def test_low_rank(algorithm, nuclear):
    X, y = regression()
    Y, W = (
        np.outer(y, [1, 2, 3]) + np.random.default_rng(0).normal(size=(60, 3)),
        cp.Variable((5, 3)),
    )
    problem = {"type": "low_rank_least_squares", "data": {"X": X, "y": Y}, "intercept": False}
    optimum = least(cp.sum_squares(X @ W - Y) / 2 + nuclear * cp.normNuc(W))
    assert_solved(alone(problem | {"nuclear": nuclear}, algorithm, turns=3), algorithm, optimum)


def test_a_signal():
    signal, x = np.random.default_rng(0).normal(size=200), cp.Variable(200)
    result = alone({"type": "tv_denoising", "image": signal, "weight": 1}, "taut_string")
    assert_solved(result, "taut_string", least(cp.sum_squares(x - signal) / 2 + cp.tv(x)))


def test_averaging_makes_regions_exactly_flat():
    problem = {"type": "tv_denoising"} | PROBLEMS["tv_denoising"].example
    rough, flat = alone(problem, "admm"), alone(problem, "admm", "region_averaging", turns=2)
    assert flat.solved_by == "region_averaging"
    assert flat.gap < 1e-3 * rough.gap
