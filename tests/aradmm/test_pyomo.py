import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import IncompatibleModelError, NoFeasibleSolutionError

import aradmm.pyomo  # noqa: F401
from aradmm import Client


def plan(seed, sense, curvature=0):
    """With ranges, constants, a fixed variable, a parameter, a block and an inactive row."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    bounds = [(0, 3), (None, 2), (-1, None), (None, None), (0, 4), (-2, 2), (0, 1)]
    m.x = pyo.Var(range(7), bounds=lambda _, at: bounds[at])
    m.built = pyo.Var()
    m.built.fix(1)
    m.limit = pyo.Param(initialize=4, mutable=True)

    def combination():
        return sum(float(rng.normal()) * one for one in m.x.values())

    squares = sum(combination() ** 2 for _ in range(8)) if curvature else 0
    m.cost = pyo.Objective(expr=combination() + 7 + sense * curvature * squares, sense=sense)
    m.balance = pyo.Constraint(expr=combination() + m.built + 1 == 3)
    m.site = pyo.Block()
    m.site.span = pyo.Constraint(
        [1, 2, 3], rule=lambda _, at: (-m.limit, m.x[at] + 0.1 * combination() + 1, 5)
    )
    m.unused = pyo.Constraint(expr=m.x[0] >= 100)
    m.unused.deactivate()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def answer(m, solver):
    assert pyo.check_optimal_termination(solver.solve(m))
    duals = [m.dual[one] for one in m.component_data_objects(pyo.Constraint, active=True)]
    x = list(m.x.values())
    return [pyo.value(m.cost), *(one.value for one in x), *(m.rc[one] for one in x), *duals]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(("seed", "curvature"), [(0, 0), (1, 0), (2, 0.01), (3, 1)])
def test_it_agrees_with_highs_before_and_after_a_change(server, seed, curvature, sense):
    solver = pyo.SolverFactory("aradmm", client=Client(server.url) if seed % 2 else None, tol=1e-8)
    ours, theirs = plan(seed, sense, curvature), plan(seed, sense, curvature)
    for limit in (4, -1):
        ours.limit = theirs.limit = limit
        expected = answer(theirs, pyo.SolverFactory("highs"))
        assert answer(ours, solver) == pytest.approx(expected, abs=1e-4)


def test_statuses():
    solver, m = pyo.SolverFactory("aradmm"), plan(0, pyo.minimize)
    limited = pyo.SolverFactory("aradmm", method="vanilla").solve(m, options={"max_iterations": 1})
    assert limited.solver.termination_condition == "maxIterations"
    m.site.deactivate()
    m.balance.deactivate()
    assert solver.solve(m, load_solutions=False).solver.termination_condition == "unbounded"
    m.unused.activate()
    assert solver.solve(m, load_solutions=False).solver.termination_condition == "infeasible"
    with pytest.raises(NoFeasibleSolutionError):
        solver.solve(m)


def test_a_solution_can_be_loaded_later_and_by_the_newer_interface():
    m, other = plan(0, pyo.minimize), plan(0, pyo.minimize)
    m.solutions.load_from(pyo.SolverFactory("aradmm").solve(m, load_solutions=False))
    results = SolverFactory("aradmm").solve(other, solver_options={"tol": 1e-7})
    assert pyo.value(m.cost) == pytest.approx(results.incumbent_objective)
    assert m.dual[m.balance] == pytest.approx(other.dual[other.balance])


@pytest.mark.parametrize(("total", "condition"), [(1077.37, "optimal"), (1077.371, "infeasible")])
def test_a_model_whose_variables_are_all_fixed(total, condition):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], domain=pyo.Binary, initialize=1)
    m.x.fix()
    m.total = pyo.Constraint(expr=688.45 * m.x[1] + 388.92 * m.x[2] == total)
    results = pyo.SolverFactory("aradmm").solve(m, load_solutions=False)
    assert results.solver.termination_condition == condition


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m: setattr(m.x[2], "domain", pyo.Integers),
            "integer variables: x.[2.]",
        ),
        (lambda m: m.balance.set_value(m.x[0] ** 2 <= 1), "balance is not"),
        (lambda m: m.cost.set_value(pyo.exp(m.x[0])), "neither linear nor quadratic"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint"),
        (lambda m: m.add_component("other", pyo.Objective(expr=m.x[0])), "several"),
    ],
)
def test_refusals(change, message):
    m = plan(0, pyo.minimize)
    change(m)
    with pytest.raises(IncompatibleModelError, match=message):
        pyo.SolverFactory("aradmm").solve(m)


def test_a_variable_whose_coefficients_have_become_zero_keeps_to_its_bounds():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("aradmm")
    m.x, m.z = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 10))
    m.share = pyo.Param(initialize=1, mutable=True)
    m.gain = pyo.Objective(expr=2 * m.x + m.share * m.z, sense=pyo.maximize)
    m.room = pyo.Constraint(expr=m.x + m.share * m.z <= 12)
    solver.solve(m)
    assert m.z.value == pytest.approx(8)
    m.share = 0
    m.z.setub(2)
    solver.solve(m)
    assert 0 <= m.z.value <= 2


def test_a_conflict_uses_the_models_names():
    m = pyo.ConcreteModel()
    m.ship = pyo.Var(range(4))
    m.lane = pyo.Constraint(range(4), rule=lambda m, i: m.ship[i] <= 1)
    m.demand = pyo.Constraint(expr=sum(m.ship.values()) >= 40)
    with pytest.raises(NoFeasibleSolutionError) as raised:
        pyo.SolverFactory("aradmm").solve(m)
    assert "5 rows (4 of `lane`, `demand`)" in raised.value.__notes__[0]
