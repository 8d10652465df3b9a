"""A user's `Splitting` reaches the optimum that an independent solver finds, in every form."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator

from aradmm import Splitting, solve
from solvers.algorithms.admm.rules import RULES
from solvers.run.options import Options
from solvers.run.series import begin
from solvers.stating import task_of
from tests.samples import EXPECTED, reference
from tests.solvers.problems.own.splittings import data, elastic_net, ridge_solver, soft


def optimum(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="CLARABEL")


@pytest.mark.parametrize("method", ["vanilla", "relaxed", "residual_balancing", "aadmm", "aradmm"])
def test_the_papers_elastic_net_takes_the_reference_counts(method):
    arrays, case = reference("elastic_net")["data"], EXPECTED["elastic_net"]
    result = solve(elastic_net(arrays["X"], arrays["y"], l2=1.0), method=method, **case["solver"])
    assert result.iterations == case["iterations"][method]
    assert result.status == ("max_iterations" if method == "vanilla" else "converged")


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128, np.complex64])
def test_every_method_in_every_type(method, dtype):
    X, y = data(dtype=dtype)
    prox = elastic_net(X, y, l1=3.0).solve_v

    def solve_v(target, tau):
        assert (target.dtype, type(tau)) == (dtype, float)
        return prox(target, tau)

    result = solve(elastic_net(X, y, l1=3.0, solve_v=solve_v), method=method, penalty=5)
    w = cp.Variable(12, complex=np.iscomplexobj(X))
    best = optimum(cp.sum_squares(X @ w - y) / 2 + 3 * cp.sum(cp.abs(w)))
    assert (result.status, result.gap, result.certificate) == ("converged", None, "residuals")
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert {name: x.dtype for name, x in result.solution.items()} == dict.fromkeys(
        ["u", "v", "multipliers"], dtype
    )
    # The paper's λ is the gradient of h, as A is the identity.
    gradient = X.conj().T @ (X @ result.solution["u"] - y)
    np.testing.assert_allclose(result.solution["multipliers"], gradient, atol=1e-2)


def as_operator(matrix):
    """It writes every product to the same memory."""
    product = np.empty(matrix.shape[0])

    def matvec(x):
        product[:] = matrix @ x
        return product

    return LinearOperator(matrix.shape, matvec, lambda y: matrix.T @ y, dtype=float)


FORMS = [np.array, sparse.csr_matrix, sparse.coo_array, as_operator]


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_acts_on_the_entries_of_a_picture(form):
    image = np.random.default_rng(0).normal(size=(5, 6))
    down, along = (np.roll(np.eye(n), 1, axis=1) - np.eye(n) for n in image.shape)
    D = np.vstack([np.kron(down, np.eye(6)), np.kron(np.eye(5), along)])

    def solve_u(target, tau):
        assert target.shape == (2, 5, 6)
        right = image.ravel() + tau * D.T @ target.ravel()
        return np.linalg.solve(np.eye(30) + tau * D.T @ D, right).reshape(5, 6)

    parts = solve_u, lambda target, tau: soft(target, 0.3 / tau), np.zeros((2, 5, 6))
    result = solve(Splitting(*parts, A=form(D)), method="aradmm", tol=1e-7)
    x = cp.Variable(30)
    optimum(cp.sum_squares(x - image.ravel()) / 2 + 0.3 * cp.norm1(D @ x))
    np.testing.assert_allclose(result.solution["u"], x.value.reshape(5, 6), atol=1e-4)
    assert result.solution["multipliers"].shape == (2, 5, 6)
    assert result.objective is None


@pytest.mark.parametrize("form", FORMS[:3])
def test_a_general_constraint_on_several_columns(form):
    rng = np.random.default_rng(1)
    A, B, b = rng.normal(size=(6, 8)), rng.normal(size=(6, 4)), rng.normal(size=(6, 3))

    def nearest(M):
        return lambda t, tau: np.linalg.solve(np.eye(M.shape[1]) + tau * M.T @ M, tau * M.T @ t)

    problem = Splitting(nearest(A), nearest(B), np.ones((4, 3)), A=form(A), B=form(B), b=b)
    solution = solve(problem, tol=1e-9).solution
    least_norm = np.linalg.pinv(np.hstack([A, B])) @ b
    np.testing.assert_allclose(np.vstack([solution["u"], solution["v"]]), least_norm, atol=1e-7)


def test_a_number_is_a_multiple_of_the_identity():
    """Minimise ½u² + ½v² subject to 2u + 3v = 13, in which all three are scalars."""

    def nearest(factor):
        return lambda target, tau: tau * factor * target / (1 + tau * factor**2)

    solution = solve(Splitting(nearest(2), nearest(3), 0, A=2, B=3, b=13), tol=1e-9).solution
    assert (solution["u"], solution["v"]) == pytest.approx((2, 3))


def test_a_real_unknown_under_a_complex_operator():
    X, y = data(dtype=complex)
    gram = (X.conj().T @ X).real

    def solve_u(target, tau):
        return np.linalg.solve(np.eye(12) + tau * gram, tau * (X.conj().T @ target).real)

    result = solve(Splitting(solve_u, lambda t, tau: soft(t, 1 / tau), np.zeros(40), A=X, b=y))
    w = cp.Variable(12)
    optimum(cp.sum_squares(w) / 2 + cp.sum(cp.abs(X @ w - y)))
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution["u"], w.value, atol=1e-3)


@pytest.mark.parametrize("method", ["aradmm", "aradmm_plus"])
def test_functions_may_overwrite_their_targets_and_reuse_their_answers(method):
    X, y = data()
    plain, memory = elastic_net(X, y), np.empty(12)

    def careless(function):
        def call(target, tau):
            memory[:] = function(target, tau)
            target[:] = np.nan
            return memory

        return call

    shared = elastic_net(X, y, solve_u=careless(plain.solve_u), solve_v=careless(plain.solve_v))
    first, second = solve(plain, method=method), solve(shared, method=method)
    assert first.trace["penalty"] == second.trace["penalty"]
    np.testing.assert_array_equal(first.solution["u"], second.solution["u"])


def test_it_begins_at_start_and_returns_the_last_iterate():
    X, y = data()
    plain, targets, answers = elastic_net(X, y), [], []

    def solve_u(target, tau):
        targets.append(target)
        answers.append(plain.solve_u(target, tau))
        return answers[-1]

    # By this objective, the first iterate would be the best.
    problem = elastic_net(X, y, solve_u=solve_u, start=range(12), objective=lambda *_: len(answers))
    result = solve(problem, max_iterations=7)
    np.testing.assert_array_equal(targets[0], range(12))
    np.testing.assert_array_equal(result.solution["u"], answers[-1])
    assert result.trace["objective"] == [1, 2, 3, 4, 5, 6, 7]
    assert (result.status, result.objective, set(result.trace["gap"])) == (
        "max_iterations",
        7,
        {None},
    )


@pytest.mark.parametrize("method", ["auto", "aradmm_plus", "vanilla"])
def test_its_advice_can_be_followed(method):
    result = solve(elastic_net(*data()), method=method, max_iterations=2)
    assert "last iterate" in result.message and not result.warnings
    assert not any(word in result.message for word in ("gap", "auto", "polish", "best"))
    assert ("aradmm_plus" in result.message) == (method == "vanilla")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("method", ["aradmm_plus", "aradmm", "relaxed"])
@pytest.mark.parametrize("vanishing", ["solution", "multipliers", "both"])
def test_it_stops_where_a_norm_of_the_test_vanishes(vanishing, method, dtype):
    X, y = data(dtype=dtype)
    problem, right = {
        "solution": (elastic_net(X, y, l1=1e4), 0),
        "multipliers": (elastic_net(X, y, l1=0), np.linalg.lstsq(X, y)[0]),
        "both": (elastic_net(X, 0 * y, start=np.ones(12, dtype)), 0),
    }[vanishing]
    result = solve(problem, method=method, penalty=10)
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution["u"], right, atol=1e-5)


@pytest.mark.parametrize("method", ["aradmm_plus", "vanilla"])
def test_it_stops_where_h_is_zero(method):
    """In least absolute deviations, Aᵀλ is zero at the optimum and λ is not."""
    X, y = data(rows=60, columns=3)
    inverse = np.linalg.pinv(X)
    parts = lambda target, tau: inverse @ target, lambda t, tau: soft(t, 1 / tau), np.zeros(60)
    result = solve(Splitting(*parts, A=X, b=y), method=method, penalty=1, max_iterations=10_000)
    assert result.status == "converged"
    best = optimum(cp.norm1(X @ cp.Variable(3) - y))
    assert np.abs(X @ result.solution["u"] - y).sum() == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("penalty", [1e-9, 1e-4, 1e4, 1e9])
def test_a_wild_first_penalty_gives_no_false_status(method, penalty):
    X, y = data()
    problem = Splitting(ridge_solver(X, y), lambda target, tau: np.maximum(target, 0), -np.ones(12))
    result = solve(problem, method=method, penalty=penalty, max_iterations=300)
    error = np.abs(result.solution["v"] - nnls(X, y)[0]).max()
    assert result.status == "max_iterations" or error < 1e-3
    assert result.status == "converged" or method not in ("auto", "aradmm_plus")


@pytest.mark.parametrize("method", RULES)
def test_constraints_that_cannot_hold_do_not_converge(method):
    apart = lambda t, tau: np.maximum(t, 1), lambda t, tau: np.minimum(t, 0), np.zeros(3)
    assert solve(Splitting(*apart), method=method, max_iterations=3000).status != "converged"


def test_steps_that_are_lost_in_rounding_are_warned_of():
    X, y = data(dtype=np.float32)
    problem = elastic_net(1e-6 * X, 1e-6 * y, l1=1e-12, start=np.ones(12, np.float32))
    assert "smaller penalty" in solve(problem).warnings[0]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_iterates_that_overflow_have_diverged(dtype):
    growing = Splitting(lambda t, tau: 1e3 * t + 1, lambda t, tau: 1e3 * t, np.ones(4, dtype))
    result = solve(growing, method="vanilla")
    assert result.status == "diverged"
    assert np.isfinite(result.solution["v"]).all()


@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
def test_a_warm_start_and_a_checkpoint_go_on_where_a_run_stopped(dtype):
    problem, solver = elastic_net(*data(dtype=dtype), objective=None), {"method": "aradmm"}
    whole = solve(problem, **solver)
    assert solve(problem, warm_start=whole, **solver).iterations <= 2

    first, second = (begin(task_of(problem), Options(**solver)) for _ in range(2))
    rows = first.iterate()
    for _ in range(5):
        next(rows)
    second.resume(first.checkpoint())
    np.testing.assert_array_equal(second.result().solution["u"], first.result().solution["u"])
    resumed = second.result(list(second.iterate()))
    assert resumed.iterations == whole.iterations
    np.testing.assert_array_equal(resumed.solution["v"], whole.solution["v"])


def scaled_lasso(seed, scale, dtype, start):
    """The scale multiplies the objective, and so leaves the solution as it is."""
    X, y = data(seed)
    solve_u, threshold = ridge_solver(scale**0.5 * X, scale**0.5 * y), 5 * scale
    return Splitting(
        lambda target, tau: solve_u(target, tau).astype(dtype),
        lambda target, tau: soft(target, threshold / tau),
        np.full(12, start, dtype),
    )


@pytest.mark.parametrize("method", ["aradmm_plus", "aradmm", "sra", "residual_balancing"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 1e8, 1e16])
def test_no_scale_of_the_objective_gives_a_false_status(scale, dtype, method):
    for seed in range(6):
        right = solve(scaled_lasso(seed, 1, np.float64, 0), tol=1e-10).solution["v"]
        problem = scaled_lasso(seed, scale, dtype, start=seed % 2)
        result = solve(problem, method=method, max_iterations=300)
        if result.status == "converged" and not result.warnings:
            np.testing.assert_allclose(result.solution["v"], right, atol=2e-3)
        assert result.status == "converged" or scale != 1


@pytest.mark.parametrize("factor", [1.5, 10, 0.1])
def test_a_penalty_that_freezes_the_iterate_does_not_converge(factor):
    problem = scaled_lasso(0, 1, np.float64, 0)
    result = solve(problem, method=lambda state: (factor * state.tau, 1), max_iterations=250)
    assert result.status != "converged"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_warm_starts_stop_at_once_where_the_multipliers_vanish(dtype):
    problem, result = elastic_net(*data(dtype=dtype), l1=0), None
    for _ in range(4):
        result = solve(problem, warm_start=result, method="relaxed", penalty=10)
    assert result.status == "converged" and result.iterations <= 2


def test_an_objective_may_overwrite_its_arguments():
    careless = elastic_net(*data(), objective=lambda u, v: np.square(v, out=v).sum())
    right = solve(elastic_net(*data())).solution["v"]
    np.testing.assert_array_equal(solve(careless).solution["v"], right)
