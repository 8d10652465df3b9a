"""A function as the `method`, on the user's problem or on ours."""

from itertools import pairwise

import numpy as np
import pytest

from solvers import InvalidInput, solve
from tests.solvers.problems.own.splittings import data, elastic_net
from tests.solvers.run.test_driver import CASES

PROBLEMS = CASES | {"own": elastic_net(*data(dtype=complex))}


def balancing(state):
    if state.iteration >= 2 and state.dual_residual < 0.1 * state.primal_residual:
        return 2 * state.tau, state.gamma
    if state.iteration >= 2 and state.primal_residual < 0.1 * state.dual_residual:
        return state.tau / 2, state.gamma
    return state.tau, state.gamma


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_rule_takes_the_steps_of_the_method_that_it_repeats(name):
    ours, theirs = (
        solve(PROBLEMS[name], method=method, max_iterations=60)
        for method in ("residual_balancing", balancing)
    )
    assert (theirs.status, theirs.objective) == (ours.status, ours.objective)
    assert theirs.trace["penalty"] == ours.trace["penalty"]


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_rule_may_keep_its_states(name):
    states = []

    def keeping(state):
        states.append(state)
        return state.tau * 1.5, 1

    trace = solve(PROBLEMS[name], method=keeping, max_iterations=5).trace
    assert [state.iteration for state in states] == [1, 2, 3, 4, 5]
    assert [state.tau for state in states] == trace["penalty"]
    # With γ = 1, the multipliers move by τ times the primal residual.
    for earlier, later in pairwise(states):
        moved = np.linalg.norm(later.lam - earlier.lam)
        assert moved == pytest.approx(later.tau * later.primal_residual, rel=1e-6, abs=1e-9)
    with pytest.raises(ValueError, match="read-only"):
        states[0].lam[:] = 0


def test_a_rule_sees_the_users_own_shape_and_type():
    def rule(state):
        assert (state.Au.shape, state.Bv.dtype) == ((12,), complex)
        assert np.linalg.norm(state.Au + state.Bv) == pytest.approx(state.primal_residual)
        return 5, 1.5

    assert solve(PROBLEMS["own"], method=rule).status == "converged"


@pytest.mark.parametrize("returned", [1.0, None, (1, 1, 1), (0, 1), (np.nan, 1), (1, 2.5), "ab"])
def test_a_wrong_answer_names_the_rule(returned):
    def mine(state):
        return returned

    with pytest.raises(InvalidInput, match=r"method: the rule mine returned .* after iteration 1"):
        solve(PROBLEMS["own"], method=mine)
