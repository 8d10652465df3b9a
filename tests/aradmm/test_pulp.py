import numpy as np
import pulp
import pytest

from aradmm import Client
from aradmm.pulp import Aradmm


def plan(seed, sense):
    """A random LP, whose solution and prices are unique, with every kind of row and bound."""
    rng = np.random.default_rng(seed)
    lp = pulp.LpProblem("plan", sense)
    bounds = [(0, 3), (None, 2), (-1, None), (None, None), (1, 1), (0, 4), (-2, 2), (0, 1)]
    x = [lp.add_variable(f"x{at}", *pair) for at, pair in enumerate(bounds)]

    def combination():
        return pulp.lpDot(rng.normal(size=len(x)).tolist(), x)

    lp += combination() + 7
    lp += combination() + 1 == 2
    for one in x[1:4]:
        lp += one + 0.1 * combination() <= 5
        lp += one + 0.1 * combination() >= -5
    return lp


def answer(lp, solver):
    assert lp.solve(solver) == pulp.LpStatusOptimal
    values = [one.varValue for one in lp.variables()] + [lp.objective.value()]
    prices = [one.dj for one in lp.variables()] + [one.pi for one in lp.constraints()]
    return np.array(values), np.array(prices), np.array([one.slack for one in lp.constraints()])


@pytest.mark.parametrize("sense", [pulp.LpMinimize, pulp.LpMaximize])
@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_highs(server, seed, sense):
    values, prices, slacks = answer(plan(seed, sense), Aradmm(Client(server.url) if seed else None))
    expected = answer(plan(seed, sense), pulp.HiGHS(msg=False))
    assert values == pytest.approx(expected[0], abs=1e-6)
    # PuLP hands HiGHS a maximisation as a minimisation, and leaves the prices in that sign.
    assert prices == pytest.approx(sense * expected[1], abs=1e-6)
    assert abs(slacks) == pytest.approx(abs(expected[2]), abs=1e-6)


def test_a_price_is_the_change_in_the_objective():
    lp = pulp.LpProblem("mix", pulp.LpMaximize)
    x, y = lp.add_variable("x", 0, 4), lp.add_variable("y", 0)
    hours, least = x + y <= 6, x + y >= 1
    lp += 3 * x + 2 * y
    lp += hours
    lp += least
    solver = Aradmm()
    lp.solve(solver)
    assert (hours.pi, x.dj, least.slack) == pytest.approx((2, 1, -5))
    hours.changeRHS(7)
    lp.solve(solver)
    assert lp.objective.value() == pytest.approx(16 + 2)


def test_statuses_and_refusals():
    lp = pulp.LpProblem("cases")
    x = lp.add_variable("x", None, 1)
    lp += x <= 0.5
    assert lp.solve(Aradmm()) == pulp.LpStatusOptimal  # It has no objective yet.
    lp += x
    assert lp.solve(Aradmm()) == pulp.LpStatusUnbounded
    lp += x >= 2
    assert lp.solve(Aradmm()) == lp.status == pulp.LpStatusInfeasible
    assert x.varValue is None
    limited = Aradmm(method="vanilla", max_iterations=1).copy()
    assert plan(0, pulp.LpMinimize).solve(limited) == pulp.LpStatusNotSolved
    with pytest.raises(pulp.PulpSolverError, match="tolerance"):
        lp.solve(Aradmm(tolerance=1))


def test_integers_are_refused_unless_relaxed():
    lp = pulp.LpProblem("knapsack", pulp.LpMaximize)
    take = lp.add_variable("take", cat=pulp.LpBinary)
    lp += take
    lp += 2 * take <= 1
    with pytest.raises(pulp.PulpSolverError, match="integer variables: take"):
        lp.solve(Aradmm())
    lp.solve(Aradmm(mip=False))
    assert take.varValue == pytest.approx(0.5)


@pytest.mark.parametrize("is_served", [False, True])
def test_a_verdict_uses_the_models_names(server, is_served):
    solver = Aradmm(Client(server.url) if is_served else None)
    lp = pulp.LpProblem("plan", pulp.LpMaximize)
    chairs, tables = lp.add_variable("chairs", 0), lp.add_variable("tables", 0, 2)
    lp += chairs + tables
    assert lp.solve(solver) == pulp.LpStatusUnbounded
    assert "moves variable `chairs`." in lp.solverModel.message
    lp += chairs + 3 * tables >= 1, "innocent"
    lp += chairs <= 1, "wood"
    lp += chairs + tables >= 5, "order"
    assert lp.solve(solver) == pulp.LpStatusInfeasible
    assert [row["name"] for row in lp.solverModel.conflict["rows"]] == ["wood", "order"]
    assert "the bounds on variable `tables`" in lp.solverModel.message
    assert "lower `order` by 2" in lp.solverModel.message


def test_the_log_gives_a_conflict_in_the_models_own_names(capsys):
    lp = pulp.LpProblem("short")
    x, y = lp.add_variable("x", 0), lp.add_variable("y", 0)
    lp += x + y
    lp += x + y >= 2, "need"
    lp += x + 2 * y <= 1, "cap"
    lp.solve(Aradmm(msg=True))
    printed = capsys.readouterr().out
    assert lp.solverModel.message in printed and "need" in printed and "cap" in printed
