"""What the driver promises of every plan: its record, its checkpoints and its limits."""

from itertools import islice

import numpy as np
import pytest

from solvers import solve
from solvers.inputs.source import Source
from solvers.problems import PROBLEM_ADAPTER, PROBLEMS
from solvers.run.options import Options
from solvers.run.series import begin
from tests.samples import EXPECTED, reference, regression

X, Y = regression()
THREE = {"X": X, "y": np.digitize(Y, np.quantile(Y, [0.3, 0.6]))}
SQUARE = np.eye(70) + np.eye(70, k=1) / 2 - np.eye(70, k=-3)
CASES = {name: reference(name) for name in EXPECTED} | {
    "composite": {"type": "composite"} | PROBLEMS["composite"].example,
    "restoration": {"type": "tv_restoration", "lower": 20} | PROBLEMS["tv_restoration"].example,
    "quantile": reference("elastic_net") | {"loss": "quantile"},
    "lp": {
        "type": "quadratic_program",
        "q": np.cos(range(70)),
        "A": SQUARE,
        "lower": -1,
        "upper": 1,
    },
    "multinomial": {"type": "logistic_regression", "data": THREE},
    "one against the rest": {"type": "linear_svm", "data": THREE},
    "one against one": {"type": "kernel_svm", "data": THREE},
}


def started(name, **solver):
    return begin(PROBLEM_ADAPTER.validate_python(CASES[name]).build(Source()), Options(**solver))


def assert_consistent(result):
    trace, stages = result.trace, result.stages
    by_row = [stages[at]["algorithm"] for at in trace["stage"]]
    assert trace["iteration"] == list(range(1, len(by_row) + 1))
    assert np.bincount(trace["stage"], minlength=len(stages)).tolist() == [
        stage["steps"] for stage in stages
    ]
    assert result.iterations == by_row.count("admm") == len(by_row) - result.polish_steps
    assert [tau is not None for tau in trace["penalty"]] == [name == "admm" for name in by_row]
    assert (trace["objective"][-1], trace["gap"][-1]) == (result.objective, result.gap)
    assert all(stage["ended"] for stage in stages)
    assert 0 < sum(stage["seconds"] for stage in stages) <= result.solve_seconds


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    "solver",
    [{}, {"method": "aradmm_plus"}, {"method": "aradmm"}, {"method": "aadmm", "polish": True}],
    ids=str,
)
def test_the_stages_and_the_trace_agree(name, solver):
    result = solve(CASES[name], **solver)
    assert_consistent(result)
    assert result.solved_by in [stage["algorithm"] for stage in result.stages]
    if solver and not solver.get("polish"):
        assert (result.solved_by, result.polish_steps) == ("admm", 0)


@pytest.mark.parametrize("name", CASES)
def test_aradmm_plus_is_auto_without_other_algorithms(name):
    plus, auto = solve(CASES[name], method="aradmm_plus"), solve(CASES[name], polish=False)
    assert plus.trace["primal_residual"] == auto.trace["primal_residual"]
    assert [stage["algorithm"] for stage in plus.stages] == ["admm"]


def test_a_borrowed_bound_is_declared():
    helped, own = (solve(CASES["kernel_svm"], method="aradmm", polish=x) for x in (None, False))
    assert (helped.iterations, helped.objective) == (own.iterations, own.objective)
    assert helped.gap < own.gap / 2
    helper = helped.stages[-1]
    assert (helper["algorithm"], helper["ended"]) == ("smo", "tightened the bound")
    assert helper["seconds"] > 0


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("solver", [{}, {"method": "aradmm_plus", "polish": True}], ids=str)
def test_a_run_goes_on_from_between_any_two_steps(name, solver):
    whole = solve(CASES[name], **solver)
    for cut in range(1, min(len(whole.trace["gap"]), 14)):
        first, second = started(name, **solver), started(name, **solver)
        rows = list(islice(first.iterate(), cut))
        if first.status:  # it had ended, and only had its last rows to give
            break
        second.resume(first.checkpoint())
        result = second.result(rows + list(second.iterate()))
        assert_consistent(result)
        assert result.status == "converged"
        assert result.objective == pytest.approx(whole.objective, rel=2e-6)


@pytest.mark.parametrize("name", ["composite", "quantile", "lp"])
def test_an_interior_point_method_keeps_its_place_on_the_path(name):
    first, second = started(name), started(name)
    rows = list(islice(first.iterate(), 4))
    second.resume(first.checkpoint())
    resumed = [row.relative_residual for row in islice(second.iterate(), 2)]
    assert resumed[1] < rows[-1].relative_residual
    assert solve(CASES[name]).trace["relative_residual"][4] in map(pytest.approx, resumed)


@pytest.mark.parametrize("name", CASES)
def test_cancelling_takes_one_step_and_leaves_an_answer(name):
    problem = PROBLEM_ADAPTER.validate_python(CASES[name]).build(Source())
    run = begin(problem, Options(), cancelled=lambda: True)
    result = run.result(list(run.iterate()))
    assert len(result.trace["gap"]) == 1
    assert result.status in ("cancelled", "converged")
    assert result.solution


def test_a_warm_program_has_an_answer_at_once_and_resumes_in_its_own_plan():
    earlier = solve(CASES["lp"] | {"q": np.sin(range(70))})
    assert set(solve(CASES["lp"], warm_start=earlier, time_limit=1e-9).solution) == {"x", "y", "z"}
    first, second = started("lp"), started("lp")
    for run in (first, second):
        run.warm_start(earlier.arrays)
    next(first.iterate())
    assert first.result().solution
    second.resume(first.checkpoint())
    result = second.result(list(second.iterate()))
    assert result.status == "converged"
    assert [stage["algorithm"] for stage in result.stages] == ["augmented_lagrangian"]


def test_a_point_that_is_held_back_is_an_answer_but_not_a_certified_one():
    terms = [{"function": "second_order_cone"}, {"function": "zero", "A": [[0, 1]], "b": [1]}]
    result = solve({"type": "composite", "q": [0, 0], "terms": terms}, tol=0.5, time_limit=1e-9)
    assert (result.status, "x" in result.solution) == ("time_limit", True)
