"""Any sequence of changes to a `Program` gives the statuses and objectives of fresh solves."""

import numpy as np
import pytest
from scipy import sparse

from aradmm import Program, solve
from benchmarks import resolve_cases
from solvers import InvalidInput
from solvers.problems import PROBLEMS
from solvers.problems.programs import follower
from tests.solvers.problems.programs.test_batch import alone, by_clarabel, random_batch

BOUNDS = {"lower": -1, "upper": 1, "x_lower": -1, "x_upper": 1}


def random_program(rng, n):
    """With a P of any rank, equalities, repeated rows, and rows and variables in unlike units."""
    m = int(n * rng.uniform(0.3, 1.5)) + 1
    A = sparse.random_array((m, n), density=min(3 / n, 0.7), rng=rng, data_sampler=rng.normal)
    A = sparse.vstack([A, A.tocsr()[:2]]).tocsr()
    root = sparse.random_array((rng.choice([1, n // 2, 2 * n]), n), density=min(2 / n, 1), rng=rng)
    units, row_units = (10 ** rng.uniform(-1, 1, size) for size in (n, A.shape[0]))
    inside = rng.normal(size=n)
    room = rng.random(A.shape[0]) * (rng.random(A.shape[0]) < 0.8)
    return {
        "type": "quadratic_program",
        "P": sparse.csr_array((root * units).T @ (root * units)) * rng.choice([0, 1, 1]),
        "q": rng.normal(size=n) * units,
        "A": sparse.csr_array(A * units * row_units[:, None]),
        "lower": np.where(rng.random(A.shape[0]) < 0.8, A @ inside - room, -np.inf) * row_units,
        "upper": (A @ inside + room) * row_units,
        "x_lower": (inside - rng.random(n)) / units,
        "x_upper": (inside + 3 * rng.random(n)) / units,
    }


def random_change(rng, problem, first):
    """The changes as they are given, and as whole fields."""
    name = rng.choice(["q", "q", *BOUNDS, "P", "A", "constant", "undo"])
    if name == "undo":
        return 2 * ({name: first[name] for name in ("A", *BOUNDS)},)
    if name == "constant":
        return 2 * ({name: rng.normal()},)
    if name in ("P", "A"):
        return 2 * ({name: problem[name] * rng.uniform(0.95, 1.05)},)
    vector = problem[name].copy()
    places = rng.choice(len(vector), min(rng.choice([1, 3, 1000]), len(vector)), replace=False)
    if name == "q":
        vector[places] += rng.normal(size=len(places)) * rng.choice([0.1, 1])
    else:
        looser = rng.choice([0.02, 0.3, -0.02, -5, np.inf], p=[0.3, 0.3, 0.2, 0.1, 0.1])
        vector[places] = first[name][places] + BOUNDS[name] * looser
        vector[~np.isfinite(vector)] = BOUNDS[name] * np.inf
    by_entry = dict(zip(places, vector[places], strict=True))
    return {name: by_entry if rng.random() < 0.5 else vector}, {name: vector}


def assert_same_as_fresh(result, problem):
    fresh = solve(problem)
    assert result.status == fresh.status
    if result.status != "converged":
        return
    assert result.objective == pytest.approx(fresh.objective, rel=2e-6, abs=1e-8)
    x, y, z = (result.solution[name] for name in "xyz")
    assert result.gap <= 1e-6 and result.violation <= 1e-6
    gradient = problem["P"] @ x + problem["q"] + problem["A"].T @ y + z
    np.testing.assert_allclose(gradient, 0, atol=1e-5 * (1 + np.abs(problem["q"]).max()))


@pytest.mark.parametrize("seed", range(40))
def test_any_changes_give_the_answers_of_fresh_solves(seed):
    rng = np.random.default_rng(seed)
    first = problem = random_program(rng, n=[6, 30, 90, 150][seed % 4])
    if seed % 5 == 0:
        first = problem = problem | {"P": -problem["P"], "maximize": True}
    program = Program(problem)
    assert_same_as_fresh(program.solve(), problem)
    for _ in range(15):
        changes, whole = random_change(rng, problem, first)
        problem = problem | whole
        assert_same_as_fresh(program.solve(**changes), problem)


@pytest.mark.parametrize("seed", range(8))
def test_steps_with_and_without_a_solution_agree_with_clarabel(seed):
    batch = random_batch(seed)
    program = Program(alone(batch, 0))
    for at in range(8):
        result = program.solve(**{name: rows[at] for name, rows in batch["batch"].items()})
        status, optimum = by_clarabel(alone(batch, at))
        assert result.status == status
        assert status != "converged" or result.objective == pytest.approx(optimum, 1e-5, 1e-6)


@pytest.mark.parametrize("name", resolve_cases.quadratic_sequences())
def test_the_follower_alone_takes_each_step_in_few_pivots(name, monkeypatch):
    monkeypatch.setattr(follower, "_MOST_PIVOTS", 150)
    sequence = resolve_cases.quadratic_sequences(seed=3)[name]
    program = Program(next(sequence))
    result = program.solve()
    for _ in range(8):
        result = program.solve(**sequence.send(result.solution["x"]))
        assert (result.status, result.solved_by, result.polish_steps) == (
            "converged",
            "active_set",
            1,
        )
        assert result.trace["objective"] == [result.objective]


def test_a_large_sparse_batch_is_followed_too():
    sequence = resolve_cases.lasso(rows=300, features=80)
    problem = next(sequence)
    costs = np.array([next(sequence)["q"] for _ in range(10)])
    result = solve(problem | {"batch": {"q": costs}})
    assert {one["algorithm"]: one["steps"] for one in result.stages}["active_set"] == 9
    fresh = [solve(problem | {"q": q}).objective for q in costs]
    assert result.details["objectives"] == pytest.approx(fresh, rel=1e-7)


def test_a_follower_that_keeps_failing_is_tried_ever_more_rarely(monkeypatch):
    tries = []
    monkeypatch.setattr(follower, "follow_dense", lambda *_: tries.append(1) or 0)
    program = Program({"type": "quadratic_program"} | PROBLEMS["quadratic_program"].example)
    assert {program.solve(q={0: cost}).status for cost in range(30)} == {"converged"}
    assert len(tries) == 3


def test_a_program_far_from_the_origin():
    program = Program({"type": "quadratic_program", "P": [[1, -1], [-1, 1]], "q": [0, 0]})
    for offset in (0, 1, 4.4e6, 1.7e9, 2):
        bounds = {"x_lower": np.add(offset, [0.5, 0]), "x_upper": np.add(offset, [1, 0.25])}
        assert program.solve(**bounds).objective == pytest.approx(0.25**2 / 2)


@pytest.mark.parametrize("solver", [{}, {"method": "aradmm_plus"}, {"linear_system": "products"}])
def test_a_composites_terms_change_by_name_or_position(solver):
    problem = {"type": "composite"} | PROBLEMS["composite"].example
    program = Program(problem, **solver)
    program.solve()
    program.solve(terms={"trading": {"b": [0.1, 0.1, 0.8]}}, q={2: -0.2})
    result = program.solve(terms={3: {"weight": 0.02}, "budget": {"b": 2}})

    budget, long_only, risk, trading = problem["terms"]
    terms = [budget | {"b": 2}, long_only, risk, trading | {"b": [0.1, 0.1, 0.8], "weight": 0.02}]
    fresh = solve(problem | {"terms": terms, "q": [-0.05, -0.08, -0.2]})
    assert result.objective == pytest.approx(fresh.objective, rel=1e-3 if solver else 1e-6)
    assert result.details["terms"].keys() == fresh.details["terms"].keys()


def test_admm_starts_from_the_last_answer():
    program = Program(next(resolve_cases.lasso(rows=60, features=20)), method="aradmm")
    assert program.solve().iterations > 10 * program.solve().iterations


PLAN = "Maximize\n 3 a + 2 b\nSubject To\n 0: a + b <= 4\n wood: a + 3 b <= 6\n 1: a <= 3\nEnd"


def test_entries_by_name_and_by_position():
    program = Program({"type": "quadratic_program", "model": {"text": PLAN}})
    assert program.solve().objective == pytest.approx(11)
    assert program.solve(upper={"1": 2}).objective == pytest.approx(6 + 8 / 3)
    assert program.solve(upper={1: 100}).objective == pytest.approx(10)
    assert program.solve(q={"b": 5}, constant=1).objective == pytest.approx(21)
    assert program.solve(upper={"0": None, "wood": "inf"}).status == "unbounded"
    assert program.solve(x_upper=1).objective == pytest.approx(9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"upper": {"wod": 1}}, "no row 'wod'; there are 'wood'"),
        ({"upper": {3: 1}}, "positions run from 0 to 2"),
        ({"upper": {-1: 1}}, "no row"),
        ({"q": {"a": None}}, "q.a: must be a finite number"),
        ({"q": [1, np.nan]}, "NaN"),
        ({"lower": {"wood": "low"}}, "must be a number"),
        ({"q": [9, 9], "upper": [1, 2]}, "upper: has 2 entries"),
        ({"P": np.eye(2)}, "not convex"),
        ({"uper": 1}, "unknown field"),
        ({"type": "composite"}, "cannot be changed"),
        ({"batch": {"q": [[1, 1]]}}, "one program"),
    ],
)
def test_a_refused_change_leaves_the_program_as_it_was(changes, words):
    program = Program({"type": "quadratic_program", "model": {"text": PLAN}})
    with pytest.raises(InvalidInput, match=words):
        program.solve(**{"x_upper": {"a": 0}} | changes)
    assert program.solve().objective == pytest.approx(11)


def test_the_callers_arrays_and_results_stay_their_own():
    q, A = np.array([1.0, 1.0]), np.array([[1.0, 2.0]])
    program = Program({"type": "quadratic_program", "P": np.eye(2), "q": q, "A": A, "lower": 0})
    results = [program.solve(), program.solve(q=q)]
    q[:], A[:] = 7, 7
    for changes in ({"constant": 0}, {}):
        results.append(program.solve(**changes))
    program.solve(q=q)
    for result in results:
        np.testing.assert_allclose(result.solution["x"], [-0.4, 0.2], atol=1e-9)


def test_a_program_may_change_its_size():
    program = Program({"type": "quadratic_program", "P": np.eye(2), "q": [1, 1]})
    program.solve(q=[2, 2])
    assert program.solve(A=[[1, 1]], lower=0).objective == pytest.approx(0, abs=1e-9)
    assert program.solve(P=[[1]], q=[3], A=[[1]], lower=-1).objective == pytest.approx(-2.5)
