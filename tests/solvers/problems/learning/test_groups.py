"""The group lasso, and the lasso for several targets, against CVXPY."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from solvers import InvalidInput, solve
from solvers.problems.learning.algorithms import group_lasso, lasso
from solvers.problems.learning.algorithms.newton import classes
from tests.samples import dense
from tests.solvers.algorithms.test_alone import alone

KINDS = "squared", "targets", "logistic", "multinomial", "huber", "quantile", "poisson", "tweedie"


def case(kind, seed):
    """Tall or wide, with groups in no order, of which one is a one-hot category."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    rows, width = [(70, 14), (30, 45), (120, 9)][seed % 3]
    X = rng.normal(size=(rows, width)) + rng.normal(size=(rows, 1))
    X[:, :4] = np.eye(4)[rng.integers(4, size=rows)]
    if seed % 2:
        X[:, 4:] *= rng.random((rows, width - 4)) < 0.4
    groups = np.append([-1] * 4, rng.integers(width // 3, size=width - 4))
    scores = X @ (rng.normal(size=(width, 3)) * (groups < 1)[:, None]) / 2
    noisy = scores + rng.normal(size=scores.shape) / 2
    y = {
        "targets": noisy,
        "logistic": noisy[:, 0] > np.median(noisy[:, 0]),
        "multinomial": np.append([0, 1, 2], noisy[3:].argmax(axis=1)),
        "poisson": rng.poisson(np.exp(scores[:, 0].clip(-2, 2))),
        "tweedie": np.exp(noisy[:, 0].clip(-2, 2)),
    }.get(kind, noisy[:, 0])
    X *= 10 ** rng.uniform(-1, 1, width)
    problem = {
        "type": "logistic_regression" if kind in ("logistic", "multinomial") else "elastic_net",
        "data": {"X": sparse.csr_array(X) if seed % 2 else X, "y": y},
        "l1": 10 ** rng.uniform(-0.5, 0.7),
        "l2": rng.choice([0, 0, 0.5]),
        "standardize": bool(rng.integers(2)),
        "intercept": bool(rng.integers(4)),
        "sample_weight": rng.uniform(0.2, 2, rows) if rng.integers(3) else np.ones(rows),
        "penalty_factors": rng.choice([0.5, 1, 2], width)[groups],
    }
    if rows > 100 and kind != "multinomial":
        problem["penalty_factors"][groups == groups[-1]] = 0
    if kind != "targets" or seed % 4 < 2:
        problem["feature_groups"] = groups
    else:
        groups = np.arange(width)
    if kind in KINDS[4:]:
        problem["loss"] = kind
    return problem, groups


def stated_loss(kind, scores, y):
    """For each row."""
    match kind:
        case "squared" | "targets":
            return cp.sum(cp.square(scores - y.reshape(len(y), -1)), axis=1) / 2
        case "multinomial":
            return cp.log_sum_exp(scores, axis=1) - cp.sum(cp.multiply(np.eye(3)[y], scores), 1)
    t = scores[:, 0]
    match kind:
        case "logistic":
            return cp.logistic(-cp.multiply(2.0 * y - 1, t))
        case "huber":
            return cp.huber(t - y) / 2
        case "quantile":
            return cp.abs(t - y) / 2
        case "poisson":
            return cp.exp(t) - cp.multiply(y, t)
    return 2 * cp.exp(t / 2) + 2 * cp.multiply(y, cp.exp(-t / 2))


def objective(kind, problem, groups, W, b):
    X, y, weights = dense(problem["data"]["X"]), problem["data"]["y"], problem["sample_weight"]
    scores = X @ W + (np.ones((len(X), 1)) @ b if problem["intercept"] else 0)
    total = weights @ stated_loss(kind, scores, y)
    if problem["standardize"]:
        W = np.diag(np.cov(X.T, aweights=weights, ddof=0).diagonal() ** 0.5) @ W
    for label in np.unique(groups):
        own = np.flatnonzero(groups == label)
        penalty = problem["l1"] * len(own) ** 0.5 * cp.norm(W[own], "fro")
        penalty += problem["l2"] / 2 * cp.sum_squares(W[own])
        total += problem["penalty_factors"][own[0]] * penalty
    return total


def optimum(kind, problem, groups):
    outputs = 3 if kind in ("targets", "multinomial") else 1
    W, b = cp.Variable((len(groups), outputs)), cp.Variable((1, outputs))
    least = cp.Problem(cp.Minimize(objective(kind, problem, groups, W, b))).solve(cp.CLARABEL)
    return least, W.value


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_against_cvxpy(kind, seed):
    problem, groups = case(kind, seed)
    least, theirs = optimum(kind, problem, groups)
    for method in ("auto", "aradmm_plus"):
        result = solve(problem, method=method, stop="gap")
        assert result.status == "converged"
        assert result.objective == pytest.approx(least, rel=1e-5)
        W = result.solution["coef"].reshape(theirs.shape)
        b = result.solution["intercept"].reshape(1, -1)
        stated = objective(kind, problem, groups, cp.Constant(W), cp.Constant(b)).value
        assert result.objective == pytest.approx(stated, rel=1e-10)
        for label in np.unique(groups):
            if np.abs(theirs[groups == label]).max() < 1e-9:
                assert not W[groups == label].any()


@pytest.mark.parametrize("kind", KINDS)
def test_the_gap_is_true_at_every_stage(kind):
    for seed in (1, 2):
        problem, groups = case(kind, seed)
        least, _ = optimum(kind, problem, groups)
        for steps in (1, 3, 20):
            result = solve(problem, method="aradmm", max_iterations=steps)
            assert result.objective - least <= (result.gap + 1e-7) * abs(result.objective)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["squared", "targets", "logistic", "multinomial", "poisson"])
@pytest.mark.parametrize("on", ["gram", "columns"])
def test_the_specialist_alone(kind, seed, on, monkeypatch):
    problem, groups = case(kind, seed)
    if on == "columns":
        monkeypatch.setattr(lasso, "_affords_gram", lambda *_: False)
        monkeypatch.setattr(classes, "SETTINGS", replace(classes.SETTINGS, most_coupled=0))
    result = alone(problem, "active_set", "newton", turns=6 if on == "columns" else 1)
    assert result.objective == pytest.approx(optimum(kind, problem, groups)[0], rel=1e-5)
    assert result.iterations == 0 and (on == "columns" or result.status == "converged")


@pytest.mark.parametrize("targets", [1, 3])
def test_newtons_steps_solve_what_sweeps_cannot(targets, monkeypatch):
    """Powers of one variable are so collinear that forty sweeps get nowhere."""
    rng = np.random.default_rng(0)
    X = np.hstack([rng.uniform(1, 2, (200, 1)) ** np.arange(1, 5) for _ in range(3)])
    y = np.sin(3 * X[:, [0]]) + rng.normal(size=(200, targets)) / 10
    problem = {"type": "elastic_net", "data": {"X": X, "y": y}, "l1": 1e-3}
    monkeypatch.setattr(group_lasso, "SETTINGS", replace(group_lasso.SETTINGS, most_gram_cycles=8))
    result = alone(problem | {"feature_groups": np.arange(12) // 4}, "active_set")
    assert (result.status, result.solved_by) == ("converged", "newton")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, 2])
def test_a_search_starts_where_the_first_group_enters(kind, seed):
    problem, _ = case(kind, seed)
    result = solve(problem | {"l1": "auto", "cv": {"folds": 3, "count": 4}})
    assert result.status == "converged"
    largest, penalised = result.path["values"][0], problem["penalty_factors"] > 0
    assert not solve(problem | {"l1": 1.001 * largest}).solution["coef"][penalised].any()
    assert solve(problem | {"l1": 0.9 * largest}).solution["coef"][penalised].any()


@pytest.mark.parametrize("kind", ["squared", "targets", "logistic"])
def test_what_must_not_change_the_answer(kind):
    problem, groups = case(kind, 0)
    first = solve(problem)
    order = np.random.default_rng(0).permutation(len(groups))
    permuted = {name: problem[name][order] for name in ("feature_groups", "penalty_factors")}
    permuted["data"] = problem["data"] | {"X": problem["data"]["X"][:, order]}
    for other in (
        solve(problem | permuted),
        solve(problem | {"feature_groups": [f"group {label}" for label in groups]}),
        solve(problem | {"blocks": 3, "distributed": True}),
        solve(problem, warm_start=first),
    ):
        assert (other.status, other.objective) == ("converged", pytest.approx(first.objective))


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("squared", {"feature_groups": [0, 1]}, "has 2 labels, but there are 14 features"),
        ("squared", {"feature_groups": [None] * 14}, "has no label"),
        ("squared", {"feature_groups": "columns"}, "only a table has columns"),
        ("squared", {"coef_lower": 0}, "coef_lower: bounds cannot go with"),
        ("squared", {"coef_upper": 1}, "coef_upper: bounds cannot go with"),
        ("squared", {"penalty_factors": np.arange(14)}, "are in one group, so they must share"),
        ("targets", {"loss": "huber"}, "several targets need the squared loss"),
        ("targets", {"offset": np.zeros(70)}, "no offset"),
    ],
)
def test_refusals(kind, changes, message):
    with pytest.raises(InvalidInput, match=message):
        solve(case(kind, 0)[0] | changes)
