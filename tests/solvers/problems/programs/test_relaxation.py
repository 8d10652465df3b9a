"""`relax` gives the least changes that make a program feasible, and the best answer under them."""

from copy import deepcopy

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from aradmm import Program
from benchmarks.programs import from_mps
from solvers import InvalidInput, solve
from solvers.run.options import Options
from solvers.run.series import begin
from solvers.stating import task_of
from tests.solvers.problems.programs.explanation import peers
from tests.solvers.problems.programs.explanation.planted import planted, planted_lp
from tests.solvers.problems.programs.explanation.test_conflict import PUBLIC, overlapping

QP = {"type": "quadratic_program"}
HEADS = {
    "second_order_cone": [1, 0, 0],
    "exponential_cone": [0, 0, 1],
    "power_cone": [1, 1, 0],
    "psd_cone": [1, 0, 1],
}
PLAN = """Maximize
 profit: 3 chairs + 5 tables
Subject To
 capacity_1: chairs <= 10
 capacity_2: tables <= 10
 order: chairs + tables >= 32.5
Bounds
 tables <= 15
End"""


def applied(problem, relaxations):
    changed = deepcopy(problem)
    for one in relaxations:
        field = ("x_" if one["kind"] == "variable" else "") + one["side"]
        changed[field][one["index"]] += one["amount"] * (1 if one["side"] == "upper" else -1)
    return changed


def assert_is_least_and_best(problem, result, costs):
    assert result.status == "converged" and result.gap <= 1e-6
    total = sum(costs[one["index"]] * one["amount"] for one in result.relaxations)
    assert total == pytest.approx(peers.elastic_optimum(problem, costs), rel=1e-7)
    assert peers.highs_status(applied(problem, result.relaxations)) == "Optimal"

    elastic = peers.elastic(problem, costs)
    within_total = elastic | {
        "q": np.append(problem["q"], np.zeros(2 * len(costs))),
        "A": sparse.vstack([elastic["A"], elastic["q"][None, :]]),
        "lower": np.append(problem["lower"], -np.inf),
        "upper": np.append(problem["upper"], total * (1 + 1e-11)),
    }
    best = peers.optimum(within_total) + problem.get("constant", 0)
    assert result.objective == pytest.approx(best, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_programs_are_mended_as_highs_would(public, name):
    problem = from_mps(public / name)
    result = solve(problem | {"relax": True})
    assert_is_least_and_best(problem, result, np.ones(len(problem["lower"])))


@pytest.mark.parametrize("seed", range(20))
def test_only_the_rows_with_a_cost_move(seed):
    problem, conflicts = planted_lp(seed)
    rng = np.random.default_rng(seed)
    costs = 10 ** rng.uniform(-2, 2, len(problem["lower"])) * (
        rng.random(len(problem["lower"])) < 0.5
    )
    costs[[min(rows) for rows in conflicts]] = 3
    result = solve(problem | {"relax": {str(i): float(costs[i]) for i in np.flatnonzero(costs)}})
    assert_is_least_and_best(problem, result, costs)


def constraints_in_cvxpy(term, r):
    return {
        "zero": lambda: [r == 0],
        "nonnegative": lambda: [r >= 0],
        "box": lambda: [r <= 0],
        "second_order_cone": lambda: [cp.norm(r[1:]) <= r[0]],
        "exponential_cone": lambda: [cp.ExpCone(r[0], r[1], r[2])],
        "power_cone": lambda: [cp.PowCone3D(r[0], r[1], r[2], term["exponents"])],
        "psd_cone": lambda: [cp.bmat([[r[0], r[1] / 2**0.5], [r[1] / 2**0.5, r[2]]]) >> 0],
    }[term["function"]]()


@pytest.mark.parametrize("seed", range(20))
def test_planted_conic_conflicts_are_mended_at_clarabels_total(seed):
    problem, _ = planted(seed, innocents=8)
    result = solve(problem | {"relax": True})
    assert result.status == "converged"

    x, misses, constraints = cp.Variable(len(problem["q"])), [], []
    for term in (one for one in problem["terms"] if one["function"] != "l1"):
        is_cone = term["function"] in HEADS
        miss = cp.Variable(1 if is_cone else len(term["b"]))
        shift = miss[0] * np.array(HEADS[term["function"]]) if is_cone else miss
        constraints += constraints_in_cvxpy(term, term["A"] @ x - term["b"] + shift)
        misses.append(cp.norm1(miss))
    least = cp.Problem(cp.Minimize(sum(misses)), constraints).solve("CLARABEL")
    assert sum(one["amount"] for one in result.relaxations) == pytest.approx(least, rel=1e-4)

    changed = deepcopy(problem)
    for one in result.relaxations:
        if one["kind"] == "term":
            term = changed["terms"][one["index"]]
            term["b"] -= one["amount"] * np.array(HEADS[term["function"]])
        else:
            sign = 1 if one["side"] == "upper" else -1
            changed["terms"][one["term"]]["b"][one["row"]] += sign * one["amount"]
    again = solve(changed)
    assert again.status == "converged"
    assert again.objective == pytest.approx(result.objective, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("relax", "changes", "objective"),
    [
        (True, {"capacity_1": 7.5, "capacity_2": 5}, 127.5),
        ({"capacity": 2, "order": 1}, {"order": 12.5}, 80),
        ({"capacity": 1, "capacity_2": 1.5}, {"capacity_1": 12.5}, 117.5),
        ({"capacity_2": 1, "tables": 1}, {"capacity_2": 12.5, "tables": 7.5}, 142.5),
        ({"order": 9, "capacity_1": 5, "capacity": 2}, {"capacity_1": 7.5, "capacity_2": 5}, 127.5),
        ({0: 1}, {"capacity_1": 12.5}, 117.5),
    ],
)
def test_costs_by_name_family_and_position(relax, changes, objective):
    result = Program(QP | {"model": {"text": PLAN}, "relax": relax}).solve()
    assert {one["name"]: one["amount"] for one in result.relaxations} == changes
    assert result.objective == pytest.approx(objective)


def test_a_program_can_be_relaxed_and_then_changed():
    program = Program(QP | {"model": {"text": PLAN}})
    assert "one way out is to lower `order` by 12.5" in program.solve().message
    assert "raise `capacity_1` by 12.5" in program.solve(relax={"capacity_1": 1}).message
    feasible = program.solve(lower={"order": 3})
    assert (feasible.relaxations, feasible.objective) == ([], pytest.approx(80))
    assert program.solve(relax=False).relaxations is None


def test_constraints_that_may_not_move_are_blamed_alone():
    fields = {"A": [[1, 0], [1, 0], [0, 1], [0, 1]], "lower": [1, None] * 2, "upper": [None, 0] * 2}
    result = solve(QP | {"q": [0, 0], "relax": {"0": 1}} | fields)
    assert (result.status, result.relaxations) == ("infeasible", None)
    assert [row["index"] for row in result.conflict["rows"]] == [2, 3]


def test_bounds_that_cross_are_mended_on_the_better_side():
    fields = {"A": [[0, 1]], "lower": 4, "upper": 1, "x_lower": [3, None], "x_upper": [2, None]}
    result = solve(QP | {"q": [1, -1], "relax": True} | fields)
    changes = [(one["kind"], one["side"], one["amount"]) for one in result.relaxations]
    assert changes == [("row", "upper", 3), ("variable", "lower", 1)]
    np.testing.assert_allclose(result.solution["x"], [2, 4])


def test_a_quadratic_objective_chooses_between_equal_totals():
    fields = {"A": [[1, 0], [0, 1], [1, 1]], "upper": [0, 0, None], "lower": [None, None, 3]}
    result = solve(QP | {"P": np.diag([1, 2]), "q": [0, 0], "relax": {"0": 1, "1": 1}} | fields)
    assert [one["amount"] for one in result.relaxations] == pytest.approx([2, 1])


def test_one_cone_of_a_term_and_one_row_of_a_term():
    balls = {"name": "balls", "function": "second_order_cone", "sizes": [2, 2]}
    balls |= {"A": [[0, 0], [1, 0], [0, 0], [0, 1]], "b": [-1, 0, -1, 0]}
    problem = {"type": "composite", "q": [1, 1]}
    problem["terms"] = [balls, {"name": "floor", "function": "nonnegative", "b": [0, 3]}]
    (cone,) = solve(problem | {"relax": {"balls": 1}}).relaxations
    assert (cone["kind"], cone["cone"], cone["amount"]) == ("term", 1, pytest.approx(2, rel=1e-5))
    (row,) = solve(problem | {"relax": {"floor[1]": 1}}).relaxations
    assert (row["name"], row["side"]) == ("floor[1]", "lower")


def test_a_mended_program_may_be_unbounded():
    fields = {"A": [[1, 0], [1, 0]], "lower": [1, None], "upper": [None, 0]}
    result = solve(QP | {"q": [0, -1], "relax": True} | fields)
    assert result.status == "unbounded"
    assert sum(one["amount"] for one in result.relaxations) == pytest.approx(1)


def test_no_miss_helps_an_exponential_cone_below_its_domain():
    cone = {"function": "exponential_cone", "A": [[1], [0], [0]], "b": [0, 1, -1]}
    result = solve({"type": "composite", "terms": [cone], "relax": True})
    assert result.status == "infeasible" and "No changes" in result.message


@pytest.mark.parametrize("rows", [1, 2])
def test_a_resumed_job_skips_the_solves_that_it_has_had(rows):
    problem = overlapping(0) | {"q": np.ones(6), "relax": True}
    first, second = (begin(task_of(problem), Options()) for _ in range(2))
    for row in first.iterate():
        if row.iteration == rows:
            break
    assert first.result().status == "cancelled"
    second.resume(first.checkpoint())
    assert [row.iteration for row in second.iterate()] == list(range(rows + 1, 4))
    assert second.result().relaxations == solve(problem).relaxations


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"model": {"text": PLAN}, "relax": {"capacty": 1}}, "no row 'capacty'"),
        ({"model": {"text": PLAN}, "relax": {"order": 0}}, "leave out a constraint"),
        ({"model": {"text": PLAN}, "relax": {}}, "relax"),
        ({"model": {"text": PLAN}, "relax": ["order"]}, "an object of costs"),
        ({"q": [1], "batch": {"q": [[1]]}, "relax": True}, "single program"),
        (
            {"type": "composite", "q": [1], "terms": [{"function": "l1"}], "relax": {"0": 1}},
            "penalty",
        ),
        (
            {"type": "composite", "q": [1], "terms": [{"function": "zero"}], "relax": {"0[1]": 1}},
            "no row",
        ),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(InvalidInput, match=words):
        Program(QP | fields)


@pytest.mark.parametrize("order", [1, -1])
def test_a_name_overrides_a_family_of_one(order):
    text = "Minimize\n x + y\nSubject To\n cap: x + y <= 1\n demand_1: x >= 2\nEnd"
    costs = dict([("demand_1", 100), ("demand", 1), ("cap", 10)][::order])
    (change,) = Program(QP | {"model": {"text": text}, "relax": costs}).solve().relaxations
    assert change["name"] == "cap"


@pytest.mark.parametrize("limit", ["box", "second_order_cone"])
@pytest.mark.parametrize(("size", "cost"), [(1e4, 1), (1e8, 1), (10, 1e6)])
def test_a_large_conflict_does_not_widen_a_small_one(size, cost, limit):
    at_most_one = {"A": [[0, 0], [0, 1]], "b": [-1, 0]}
    if limit == "box":
        at_most_one = {"A": [[0, 1]], "upper": 1}
    terms = [
        {"name": "large_1", "function": "nonnegative", "A": [[1, 0]], "b": size},
        {"name": "large_2", "function": "box", "A": [[1, 0]], "upper": 0},
        {"name": "small_1", "function": "nonnegative", "A": [[0, 1]], "b": 2},
        {"name": "small_2", "function": limit} | at_most_one,
        {"function": "l1", "A": [[0, 1]], "b": 50},
    ]
    result = solve({"type": "composite", "terms": terms, "relax": {"large": cost, "small": 1}})
    assert result.objective == pytest.approx(48, abs=1e-3)


def test_nor_does_it_in_a_linear_program():
    fields = {"A": [[1, 0], [1, 0], [0, 1], [0, 1]], "q": [1, -1]}
    fields |= {"lower": [1e6, None, 2, None], "upper": [None, 0, None, 1]}
    result = solve(QP | fields | {"relax": {0: 1e9, 1: 1e9, 2: 2, 3: 1}})
    assert result.objective == pytest.approx(-2)
