import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

from aradmm import Client
from aradmm.linopy import optimize, solve

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def plan(sense, curvature=0):
    """With masked variables and rows, whose labels are then not their positions."""
    rng = np.random.default_rng(0)
    sites, goods = pd.RangeIndex(4, name="site"), pd.RangeIndex(3, name="good")

    def drawn(*axes):
        return xr.DataArray(rng.uniform(1, 2, [len(axis) for axis in axes]), axes)

    m = linopy.Model()
    x = m.add_variables(0, drawn(sites, goods), name="x", mask=drawn(sites, goods) > 1.1)
    m.add_constraints(x.sum("good") <= 1.5 * drawn(sites), name="cap", mask=drawn(sites) > 1.15)
    m.add_constraints(x.sum("site") >= drawn(goods), name="demand")
    m.add_constraints((drawn(sites, goods) * x).sum() == 10, name="total")
    cost = (drawn(sites, goods) * x).sum()
    m.add_objective(cost + curvature * (x * x).sum() if curvature else cost, sense=sense)
    return m


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize(("sense", "curvature"), [("min", 0), ("max", 0), ("min", 1), ("max", -1)])
def test_it_agrees_with_highs(server, remote, sense, curvature):
    ours, theirs = plan(sense, curvature), plan(sense, curvature)
    ended = solve(ours, Client(server.url) if remote else None, tol=1e-8)
    assert ended == theirs.solve("highs", io_api="direct") == ("ok", "optimal")
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    xr.testing.assert_allclose(ours.solution, theirs.solution, atol=1e-5)
    xr.testing.assert_allclose(ours.dual, theirs.dual, atol=1e-5)


def test_statuses_and_refusals():
    m = plan("min")
    assert solve(m, method="vanilla", max_iterations=1) == ("warning", "iteration_limit")
    m.add_constraints(m.variables["x"].sum() <= 1)
    assert solve(m) == ("warning", "infeasible")
    m.add_variables(binary=True, name="built")
    with pytest.raises(ValueError, match="integer variables: built"):
        solve(m)

    free = linopy.Model()
    count = free.add_variables(upper=1.5, integer=True)
    free.add_objective(1 * count)
    free.variables.relax()
    assert solve(free) == ("warning", "unbounded")
    free.objective.sense = "max"
    assert (solve(free), float(count.solution)) == (("ok", "optimal"), 1.5)


def grid():
    rng = np.random.default_rng(1)
    n = pypsa.Network()
    n.set_snapshots(range(6))
    for at in range(3):
        n.add("Bus", f"b{at}")
        n.add("Load", f"load{at}", bus=f"b{at}", p_set=rng.uniform(20, 60, 6))
        n.add("Generator", f"gas{at}", bus=f"b{at}", p_nom=90, marginal_cost=rng.uniform(30, 90, 6))
    for at in range(3):
        n.add("Line", f"line{at}", bus0=f"b{at}", bus1=f"b{(at + 1) % 3}", x=1 + at, s_nom=25)
    wind = {"p_nom_extendable": True, "capital_cost": 120, "p_max_pu": rng.uniform(size=6)}
    n.add("Generator", "wind", bus="b0", **wind)
    return n


@pytest.mark.parametrize("keywords", [{}, {"snapshots": range(4)}])
def test_a_network_gets_its_dispatch_and_prices(keywords):
    def limit_wind(n, snapshots):
        assert len(snapshots) == len(keywords.get("snapshots", n.snapshots))
        n.model.add_constraints(n.model["Generator-p_nom"].sum() <= 70, name="land")

    ours, theirs = grid(), grid()
    keywords = keywords | {"extra_functionality": limit_wind}
    assert optimize(ours, tol=1e-7, **keywords) == theirs.optimize(**keywords) == ("ok", "optimal")
    assert ours.objective == pytest.approx(theirs.objective)
    for table in (lambda n: n.generators_t.p, lambda n: n.buses_t.marginal_price):
        pd.testing.assert_frame_equal(table(ours), table(theirs), atol=1e-5)


def test_a_conflict_uses_the_networks_names(caplog):
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", "north")
    n.add("Generator", "gas", bus="north", p_nom=10, marginal_cost=1)
    n.add("Load", "town", bus="north", p_set=[5, 50, 5])
    assert optimize(n) == ("warning", "infeasible")
    assert "`Generator-fix-p-upper[1, gas]`" in caplog.text
    assert "The shortfall is 40," in caplog.text
