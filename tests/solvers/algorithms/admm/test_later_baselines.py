"""`sra` and `acadmm` against plain loops that are written from their published equations."""

import numpy as np
import pytest
from scipy.special import expit

from solvers import solve
from solvers.run.options import Options
from solvers.run.series import begin
from solvers.stating import task_of
from tests.samples import EXPECTED, reference
from tests.solvers.problems.own.splittings import data, elastic_net, soft

norm = np.linalg.norm


@pytest.mark.parametrize(("l1", "penalty"), [(1.0, 0.1), (3.0, 100.0), (30.0, 1e-4)])
def test_sra_takes_its_penalty_from_every_fifth_step(l1, penalty):
    problem = elastic_net(*data(), l1=l1)
    v, lam, tau, penalties = np.zeros(12), np.zeros(12), penalty, []
    trace = solve(problem, method="sra", penalty=penalty, max_iterations=31).trace
    for k in trace["iteration"]:
        penalties.append(tau)
        u = problem.solve_u(v + lam / tau, tau)
        new_v = problem.solve_v(u - lam / tau, tau)
        dual_step = tau * (new_v - u)
        if k % 5 == 0:
            tau = norm(dual_step) / norm(new_v - v) if (new_v != v).any() else 10 * tau
        v, lam = new_v, lam + dual_step
    np.testing.assert_allclose(trace["penalty"], penalties, rtol=1e-6)
    assert set(trace["relaxation"]) == {1} and len(set(penalties)) > 2


def test_sra_lowers_the_penalty_tenfold_while_the_multipliers_stand_still():
    trace = solve(elastic_net(*data(), l1=0), method="sra", penalty=1e5).trace
    assert trace["penalty"][:16:5] == pytest.approx([1e5, 1e4, 1e3, 1e2])


def curvature(x, y):
    if x @ y <= 0.2 * norm(x) * norm(y):
        return None
    steepest, least = y @ y / (x @ y), x @ y / (x @ x)
    return least if 2 * least > steepest else steepest - least / 2


def logistic_prox(X, y, target, tau):
    u = np.zeros(len(target))
    for _ in range(200):
        wrong = expit(-y * (X @ u))
        hessian = X.T * (wrong * (1 - wrong)) @ X + tau * np.eye(len(u))
        gradient = tau * (u - target) - X.T @ (y * wrong)
        step = np.linalg.solve(hessian, gradient)
        u -= step / max(1, norm(step))
    return u


def adaptive_consensus(blocks, l1, constant, iterations):
    """Yields the blocks' mean τ, and the two residuals."""
    count, width = len(blocks), blocks[0][0].shape[1]
    v, lam, taus, then = np.zeros(width), np.zeros((count, width)), np.ones(count), None
    for k in range(1, iterations + 1):
        tau = taus[:, None].copy()
        u = np.array(
            [logistic_prox(*blocks[i], v + lam[i] / taus[i], taus[i]) for i in range(count)]
        )
        lam_hat = lam + tau * (v - u)
        old_v, v = v, soft((tau * u - lam).sum(axis=0), l1) / taus.sum()
        lam = lam + tau * (v - u)
        yield np.exp(np.log(taus).mean()), norm(v - u), norm(tau * (v - old_v))
        if k % 2 == 0:
            for i in range(count):
                alpha = curvature(u[i] - then["u"][i], lam_hat[i] - then["lam_hat"][i])
                beta = curvature(then["v"] - v, lam[i] - then["lam"][i])
                wanted = np.sqrt(alpha * beta) if alpha and beta else alpha or beta or taus[i]
                most = 1 + constant / k**2
                taus[i] = np.clip(wanted, taus[i] / most, taus[i] * most)
        if k == 1 or k % 2 == 0:
            then = {"u": u, "v": v, "lam": lam, "lam_hat": lam_hat}


def unlike_blocks():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(160, 5)) * np.repeat([0.2, 1, 3, 0.5], 40)[:, None]
    y = np.sign(X @ [1, -1, 0, 0.5, 0] + rng.logistic(size=160))
    fields = {"data": {"X": X, "y": y}, "l1": 1.0, "intercept": False, "blocks": 4}
    blocks = list(zip(np.split(X, 4), np.split(y, 4), strict=True))
    return {"type": "logistic_regression"} | fields, blocks


@pytest.mark.parametrize("constant", [1e10, 4.0])
def test_acadmm_gives_each_block_its_own_spectral_penalty(constant):
    problem, blocks = unlike_blocks()
    solver = {"penalty": 1.0, "convergence_constant": constant, "max_iterations": 9}
    trace = solve(problem, method="acadmm", **solver).trace
    ours = [trace[name] for name in ("penalty", "primal_residual", "dual_residual")]
    plain = list(adaptive_consensus(blocks, 1.0, constant, 9))
    np.testing.assert_allclose(np.transpose(ours), plain, rtol=1e-4)


def test_acadmm_on_one_block_is_aadmm():
    one, other = (solve(reference("elastic_net"), method=name) for name in ("acadmm", "aadmm"))
    assert one.trace["penalty"] == other.trace["penalty"]


@pytest.mark.parametrize("method", ["sra", "acadmm"])
@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "linear_svm"])
def test_they_reach_the_optimum(name, method):
    result = solve(reference(name), method=method, stop="gap", max_iterations=1000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(EXPECTED[name]["optimum"], rel=1.1e-6)


@pytest.mark.parametrize("method", ["sra", "acadmm"])
@pytest.mark.parametrize("steps", [4, 5, 7])
def test_a_checkpoint_keeps_what_the_rule_knows(method, steps):
    problem, _ = unlike_blocks()
    first, second = (begin(task_of(problem), Options(method=method)) for _ in range(2))
    rows = first.iterate()
    for _ in range(steps):
        next(rows)
    second.resume(first.checkpoint())
    resumed = [row.penalty for row in second.iterate()]
    assert resumed[:8] == pytest.approx([row.penalty for row in rows][:8], rel=1e-4)
