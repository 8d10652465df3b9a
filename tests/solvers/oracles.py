"""Each problem written out twice more: as a plain formula, and for CVXPY."""

import warnings

import cvxpy as cp
import numpy as np

from tests.samples import dense


def _expression(problem, solution, scores=None):
    """The objective and constraints at `solution`, whose entries are variables or constants."""
    kind = problem["type"]
    if kind.startswith("tv_"):
        return _total_variation(problem, solution["image"]), []
    if kind == "robust_pca":
        seen = ~np.isnan(problem["matrix"])
        rest = cp.multiply(seen, np.nan_to_num(problem["matrix"]) - solution["low_rank"])
        return cp.normNuc(solution["low_rank"]) + problem["weight"] * cp.sum(cp.abs(rest)), []
    if kind == "quadratic_program":
        x, A = solution["x"], dense(problem["A"])
        limits = [A @ x >= problem["lower"], A @ x <= problem["upper"]]
        limits += [x >= problem["x_lower"], x <= problem["x_upper"]]
        return cp.quad_form(x, cp.psd_wrap(dense(problem["P"]))) / 2 + problem["q"] @ x, limits

    X, y = dense(problem["data"]["X"]), problem["data"]["y"]
    each = np.asarray(problem.get("sample_weight", np.ones(len(y))))
    if kind == "kernel_svm":
        alpha = solution["alpha"]
        K = np.exp(-problem["kernel_gamma"] * ((X[:, None] - X) ** 2).sum(axis=2))
        limits = [alpha >= 0, alpha <= problem["C"] * each, y @ alpha == 0]
        return cp.quad_form(alpha, cp.psd_wrap(K * np.outer(y, y))) / 2 - cp.sum(alpha), limits

    w = solution["coef"]
    if scores is None:
        scores = X @ w + (solution["intercept"] if problem.get("intercept", True) else 0)
    if problem.get("standardize"):
        spread = np.sqrt(
            np.cov((X - X[0]).T, aweights=each, ddof=0).reshape(X.shape[1], -1).diagonal()
        )
        w = np.diag(np.where(spread > 0, spread, 1)) @ w
    factors = problem.get("penalty_factors", np.ones(X.shape[1]))
    if kind == "linear_svm":
        return cp.sum_squares(w) / 2 + problem["C"] * each @ cp.pos(1 - cp.multiply(y, scores)), []
    if kind == "logistic_regression":
        return each @ cp.logistic(-cp.multiply(y, scores)) + problem["l1"] * factors @ cp.abs(w), []
    loss = cp.sum_squares(np.diag(np.sqrt(each)) @ (scores - y)) / 2
    if kind == "elastic_net":
        return loss + factors @ (problem["l1"] * cp.abs(w) + problem["l2"] / 2 * cp.square(w)), []
    return loss + problem["nuclear"] * cp.normNuc(w) + problem["l2"] / 2 * cp.sum_squares(w), []


def _total_variation(problem, x):
    fitted = problem["operator"] @ cp.vec(x, order="C") if "operator" in problem else x

    def differences(size):
        step = np.roll(np.eye(size), 1, axis=1) - np.eye(size)
        step[-1] *= problem.get("boundary") == "periodic"
        return step

    parts = differences(x.shape[0]) @ x, x @ differences(x.shape[1]).T
    pairs = cp.vstack([cp.vec(part, order="C") for part in parts])
    variation = cp.sum(cp.norm(pairs, 2 if problem.get("isotropic") else 1, axis=0))
    return cp.sum_squares(fitted - problem["image"]) / 2 + problem["weight"] * variation


def objective(problem, solution, scores=None):
    """`scores` stand in for Xw + b, where rounding would spoil that."""
    constants = {name: cp.Constant(np.asarray(value)) for name, value in solution.items()}
    return float(_expression(problem, constants, scores)[0].value)


def cvxpy_objective(problem, like):
    """The objective at CVXPY's answer, so never below the optimum; None if CVXPY fails."""
    variables = {name: cp.Variable(np.shape(value)) for name, value in like.items()}
    expression, limits = _expression(problem, variables)
    program = cp.Problem(cp.Minimize(expression), limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if "nuclear" in problem:  # Clarabel panics on some of these
                program.solve(cp.SCS, eps=1e-9, max_iters=1000)
            else:
                program.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-11, tol_feas=1e-11)
        except cp.SolverError:
            return None
    if not program.status.startswith("optimal") or (limits and program.status != "optimal"):
        return None
    return float(expression.value)
