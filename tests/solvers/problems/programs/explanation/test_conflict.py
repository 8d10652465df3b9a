"""An infeasible program's conflict is proved, minimal and found within a budget."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks import planning_cases
from benchmarks.programs import from_mps, permuted
from solvers import solve
from solvers.problems.programs.explanation import budget, dependence
from solvers.problems.programs.explanation.conflict import ConflictSearch
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.stating import task_of
from tests.samples import REFERENCE
from tests.solvers.problems.programs.explanation.peers import is_minimal_by_highs
from tests.solvers.problems.programs.explanation.planted import planted, planted_lp

QP = {"type": "quadratic_program"}
PUBLIC = [
    *(f"mps_infeasible/{name}.mps" for name in ("galenet", "klein1", "woodinfe")),
    *(f"conflicts/{name}.mps.gz" for name in ("bgprtr", "chemcom", "gosh", "itest6", "klein2")),
    *(f"conflicts/{name}.mps.gz" for name in ("pilot4i", "refinery")),
    "netlib/infeasible_greenbea.mps.gz",
]


def assert_is_the_proof(problem, result):
    """The multipliers prove it, and are nonzero for the conflict's members alone."""
    y, z, A = result.solution["y"], result.solution["z"], sparse.csr_array(problem["A"])
    assert (np.abs(A.T @ y + z) <= 1e-9 * (abs(A).T @ np.abs(y))).all()
    total = 0
    for kind, prefix, multipliers in (("rows", "", y), ("variables", "x_", z)):
        members = result.conflict[kind]
        assert [one["index"] for one in members] == np.flatnonzero(multipliers).tolist()
        for one in members:
            assert (one["side"] == "upper") == (multipliers[one["index"]] > 0)
            total += multipliers[one["index"]] * problem[prefix + one["side"]][one["index"]]
    assert total == pytest.approx(-result.conflict["shortfall"], rel=1e-5)
    assert total < 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PUBLIC)
def test_highs_finds_each_public_conflict_minimal(public, name, seed):
    problem = permuted(from_mps(public / name), seed)
    result = solve(problem)
    assert result.conflict["minimal"]
    assert_is_the_proof(problem, result)
    assert is_minimal_by_highs(problem, result.conflict)


@pytest.mark.slow
def test_a_conflict_too_slight_for_highs_is_still_proved(public):
    problem = from_mps(public / "netlib/infeasible_cplex2.mps.gz")
    result = solve(problem)
    assert result.conflict["minimal"] and result.conflict["shortfall"] < 1e-8
    assert_is_the_proof(problem, result)


@pytest.mark.parametrize(("name", "rows"), [("one_typo.lp", 2), ("supply_typo.lp.gz", 10)])
def test_a_typo_is_blamed_on_its_own_rows(name, rows):
    problem = from_mps(REFERENCE / "programs" / name)
    conflict = solve(problem).conflict
    assert (len(conflict["rows"]), conflict["variables"]) == (rows, [])
    assert is_minimal_by_highs(problem, conflict)


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_conflict_comes_back_with_each_kind_of_cone(seed):
    problem, conflicts = planted(seed)
    result = solve(problem)
    assert result.status == "infeasible" and result.conflict["minimal"]
    assert {term["name"] for term in result.conflict["terms"]} in conflicts
    named = [problem["terms"][term["index"]] for term in result.conflict["terms"]]
    assert solve({"type": "composite", "terms": named}).status == "infeasible"
    A = np.vstack([term["A"] for term in problem["terms"]])
    np.testing.assert_allclose(A.T @ result.solution["y"], 0, atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "aradmm_plus"])
@pytest.mark.parametrize("seed", range(15))
def test_a_planted_linear_conflict_comes_back(seed, method):
    problem, conflicts = planted_lp(seed)
    result = solve(problem, method=method)
    assert {row["index"] for row in result.conflict["rows"]} in conflicts
    assert_is_the_proof(problem, result)


def overlapping(seed, n=6, m=60):
    """Random half-spaces that exclude the origin. They have very many conflicts."""
    rng = np.random.default_rng(seed)
    free = {"x_lower": np.full(n, -np.inf), "x_upper": np.full(n, np.inf)}
    bounds = {"lower": rng.uniform(1, 2, m), "upper": np.full(m, np.inf)}
    return QP | {"q": np.zeros(n), "A": rng.normal(size=(m, n))} | bounds | free


@pytest.mark.parametrize("way", ["linear program", "dense", "sparse", "deletion"])
@pytest.mark.parametrize("seed", range(3))
def test_each_way_to_a_minimal_conflict_works_alone(monkeypatch, way, seed):
    solves, solve_part = [], budget.Budget.solve
    monkeypatch.setattr(budget.Budget, "solve", lambda *own: solves.append(1) or solve_part(*own))
    if way != "linear program":
        monkeypatch.setattr(ConflictSearch, "_binding", lambda *_: None)
    if way == "sparse":
        monkeypatch.setattr(dependence, "_MOST_DENSE_ENTRIES", 0)
    if way == "deletion":
        monkeypatch.setattr(ConflictSearch, "guesses", lambda *_: iter(()))
    problem = overlapping(seed)
    conflict = solve(problem).conflict
    assert conflict["minimal"] and is_minimal_by_highs(problem, conflict)
    assert len(solves) <= {"linear program": 1, "deletion": 30}.get(way, 0)


def test_a_long_chain_is_confirmed_without_a_solve_for_each_link():
    n = 3000
    steps = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    x_lower, x_upper = np.full(n, -np.inf), np.full(n, np.inf)
    x_upper[0], x_lower[-1] = 0, n
    result = solve(
        QP | {"q": np.zeros(n), "A": steps, "upper": 1, "x_lower": x_lower, "x_upper": x_upper}
    )
    assert result.conflict["minimal"] and len(result.conflict["rows"]) == n - 1
    assert result.conflict["shortfall"] == pytest.approx(1)


def test_a_budget_row_in_an_energy_model():
    problem = planning_cases.expansion(2, 24)
    most = 0.95 * solve(problem).objective
    problem["A"] = sparse.vstack([problem["A"], problem["q"][None, :]], format="csr")
    problem["lower"] = np.append(problem["lower"], -np.inf)
    problem["upper"] = np.append(problem["upper"], most)
    conflict = solve(problem).conflict
    assert conflict["minimal"] and is_minimal_by_highs(problem, conflict, most_checked=20)


@pytest.mark.slow
def test_a_budget_row_in_a_grid_model_is_proved_without_the_costs(public):
    problem = from_mps(public / "planning/scigrid_de.mps.gz")
    problem["A"] = sparse.vstack([problem["A"], problem["q"][None, :]], format="csr")
    problem["lower"] = np.append(problem["lower"], -np.inf)
    problem["upper"] = np.append(problem["upper"], 6.35e6)
    task = task_of(problem)
    task.seeks_conflict = False
    run = Run(task, Options())
    for row in run.iterate():
        assert row.iteration <= 60
    assert run.status == "infeasible"


def test_a_spent_budget_leaves_a_conflict_that_is_still_proved(monkeypatch):
    none = budget.Settings(first_solves=0, least_budget=0)
    monkeypatch.setattr(budget.Budget.__init__, "__defaults__", (none,))
    problem = overlapping(0)
    result = solve(problem)
    assert not result.conflict["minimal"] and "ended early" in result.message
    assert_is_the_proof(problem, result)


def test_a_cancel_during_the_search_keeps_the_verdict(monkeypatch):
    searching, guesses = [], ConflictSearch.guesses
    monkeypatch.setattr(
        ConflictSearch, "guesses", lambda *own: searching.append(1) or guesses(*own)
    )
    problem = overlapping(1)
    run = Run(task_of(problem), Options(), cancelled=lambda: bool(searching))
    list(run.iterate())
    result = run.result()
    assert result.status == "infeasible" and not result.conflict["minimal"]
    assert_is_the_proof(problem, result)


def test_the_work_is_bounded_where_each_of_many_members_needs_a_solve(monkeypatch):
    solves, solve_part = [], budget.Budget.solve
    monkeypatch.setattr(budget.Budget, "solve", lambda *own: solves.append(1) or solve_part(*own))
    n = 500
    ball = {"function": "second_order_cone", "A": np.eye(n + 1, n, -1)}
    ball["b"] = np.append(-((n - 0.5) ** 0.5), np.zeros(n))
    result = solve({"type": "composite", "terms": [ball, {"function": "nonnegative", "b": 1}]})
    assert len(result.conflict["rows"]) == n and not result.conflict["minimal"]
    assert len(solves) < 100


@pytest.mark.parametrize(
    ("fields", "kind", "members", "shortfall"),
    [
        ({"x_lower": [0, 3, 5], "x_upper": 2}, "variables", [(1, "lower"), (1, "upper")], 1),
        ({"A": [[1, 1, 0]], "lower": 4, "upper": 1}, "rows", [(0, "lower"), (0, "upper")], 3),
        ({"A": [[1, 0, 0], [0, 0, 0]], "upper": -2}, "rows", [(1, "upper")], 2),
    ],
)
def test_bounds_that_need_no_proof(fields, kind, members, shortfall):
    conflict = solve(QP | {"q": [0, 0, 0]} | fields).conflict
    assert [(one["index"], one["side"]) for one in conflict[kind]] == members
    assert (conflict["minimal"], conflict["shortfall"]) == (True, shortfall)


def test_a_composite_names_the_rows_within_a_term():
    terms = [
        {"name": "cost", "function": "l1"},
        {"name": "floor", "function": "nonnegative", "b": [0, 2, 0]},
        {"function": "box", "upper": [5, 1, 5]},
    ]
    result = solve({"type": "composite", "terms": terms})
    assert result.conflict["rows"] == [
        {"index": 4, "name": "floor[1]", "side": "lower", "term": 1, "row": 1},
        {"index": 7, "name": None, "side": "upper", "term": 2, "row": 1},
    ]
    assert [term["index"] for term in result.conflict["terms"]] == [1, 2]
    assert "row `floor[1]` and row 1 of term 2 together" in result.message


def test_a_cone_of_constants_conflicts_alone():
    terms = [{"function": "nonnegative"}]
    terms += [{"function": "second_order_cone", "A": np.zeros((2, 2)), "b": [-1, -3]}]
    conflict = solve({"type": "composite", "q": [1, 1], "terms": terms}).conflict
    assert [term["index"] for term in conflict["terms"]] == [1]
    assert conflict["shortfall"] == pytest.approx(2, rel=1e-5)
