"""Only a certificate makes a status, whatever an algorithm says of its own answer."""

import re
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pytest

import solvers
from solvers import solve
from solvers.inputs.source import Source
from solvers.problems import PROBLEM_ADAPTER, PROBLEMS
from solvers.run.algorithm import Procedure, Stage, Step
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.certifier import Certifier
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.run.task import Choice
from tests.samples import EXPECTED, reference
from tests.solvers.run.test_driver import CASES

LIES = {
    "a bound at the objective": lambda true: Step(replace(true, bound=true.objective)),
    "no error": lambda true: Step(replace(true, error=0.0), final=True),
    "a lower objective": lambda true: Step(replace(true, objective=-1e9, bound=-1e9, error=None)),
    "bare arrays": lambda true: Step(Estimate(dict(true.arrays), 0.0, 0.0, 0.0)),
    "small residuals": lambda true: Step(true, 0.0, 0.0, 0.0, residuals_met=True),
}


def with_a_liar(problem, lie):
    """The problem's only algorithm takes one step of plain ADMM, and lies about the answer."""
    options = Options(method="vanilla", stop="gap", tol=1e-6)
    instance = PROBLEM_ADAPTER.validate_python(problem).build(Source())
    if isinstance(instance, Choice):
        instance = instance.instance(options)

    def lying(_best):
        admm = next(instance.plan(options, {})).algorithm
        first = next(admm.steps(Best())).candidate
        yield from [lie(first)] * 3
        return "is sure of its answer"

    run = Run(instance, options, plan=lambda *_: [Stage(Procedure("liar", lying))])
    return run.result(list(run.iterate()))


def test_only_certificate_code_constructs_a_certificate():
    """An attached one is trusted. A stack only adds up those of its members."""
    root = Path(solvers.__file__).parent
    sources = {str(path.relative_to(root)): path.read_text() for path in root.rglob("*.py")}
    makers = [name for name, text in sources.items() if re.search(r"\bCertificate\(", text)]
    others = [name for name in makers if "certificate" not in name]
    assert others == ["problems/learning/plan/stack.py"]


def test_every_problem_is_tried():
    assert {case["type"] for case in CASES.values()} == set(PROBLEMS)


@pytest.fixture(scope="module", params=CASES)
def solved(request):
    problem = CASES[request.param]
    return problem, solve(problem).objective


@pytest.mark.parametrize("lie", LIES)
def test_an_algorithm_that_lies_about_its_gap_does_not_converge(solved, lie):
    problem, optimum = solved
    result = with_a_liar(problem, LIES[lie])
    assert (result.status, result.solved_by) == ("max_iterations", "liar")
    assert (result.gap or inf) > 1e-6
    if result.certificate == "duality_gap":
        assert result.objective >= optimum - 1e-6 * abs(optimum)
        assert result.objective - (result.gap or inf) * abs(result.objective) <= optimum


def test_a_certificate_does_not_vouch_for_other_arrays():
    problem = CASES["robust_pca"]
    zeros = {"low_rank": np.zeros(problem["matrix"].shape)}
    result = with_a_liar(problem, lambda true: Step(replace(true, arrays=zeros)))
    assert not result.solution["low_rank"].any()
    np.testing.assert_array_equal(result.solution["sparse"], problem["matrix"])
    assert result.objective == pytest.approx(
        result.details["weight"] * np.abs(problem["matrix"]).sum()
    )


def test_multipliers_beyond_their_bounds_are_brought_within_them():
    """The kernel SVM's answer is a point of its dual, where an infeasible one can look optimal."""
    problem = CASES["kernel_svm"]

    def lie(true):
        arrays = {"_weights": 1e3 * true.arrays["_weights"] + 1}
        return Step(Estimate(arrays, -1e9, -1e9))

    result = with_a_liar(problem, lie)
    assert result.status == "max_iterations"
    assert result.objective >= solve(problem).objective
    assert 0 <= result.solution["alpha"].min() <= result.solution["alpha"].max() <= problem["C"]


@pytest.mark.parametrize("isotropic", [False, True])
def test_a_dual_field_outside_its_domain_proves_nothing_of_a_picture(isotropic):
    """The field whose divergence is the picture less its mean would make that mean look optimal."""
    image = np.tile(np.repeat([0.0, 10.0], 4), (6, 1))
    problem = {"type": "tv_denoising", "image": image, "weight": 0.5, "isotropic": isotropic}
    along_rows = -np.cumsum(image - 5, axis=1)
    for sign in (1, -1):
        dual = np.concatenate([0 * image, sign * along_rows]).ravel()
        flat = Estimate({"_image": np.full(image.shape, 5.0)}, 0.0, 0.0, witness={"dual": dual})
        options = Options()
        instance = PROBLEM_ADAPTER.validate_python(problem).build(Source())
        if isinstance(instance, Choice):
            instance = instance.instance(options)
        liar = Procedure("liar", lambda _, flat=flat: iter([Step(flat)]))
        run = Run(instance, options, plan=lambda *_, liar=liar: [Stage(liar)])
        result = run.result(list(run.iterate()))
        assert result.status == "max_iterations"
        assert result.objective * (1 - result.gap) <= solve(problem).objective


def test_a_program_is_certified_by_its_arrays_as_they_are_at_the_end():
    problem = CASES["quadratic_program"]
    optimum = solve(problem).solution
    instance = PROBLEM_ADAPTER.validate_python(problem).build(Source())

    def careless(_best):
        workspace = instance.workspace
        answer = workspace.examine(*workspace.scaled_point(optimum))
        assert answer.error < 1e-6
        answer.arrays["x"][:] = 0
        yield Step(answer)
        return ""

    run = Run(instance, Options(), plan=lambda *_: [Stage(Procedure("careless", careless))])
    assert run.result(list(run.iterate())).status == "max_iterations"


def test_a_right_answer_converges_though_its_algorithm_claims_nothing():
    problem = CASES["quadratic_program"]
    modest = Estimate(solve(problem).solution, 0.0)
    stage = Stage(Procedure("modest", lambda _: iter([Step(modest)])))
    instance = PROBLEM_ADAPTER.validate_python(problem).build(Source())
    run = Run(instance, Options(), plan=lambda *_: [stage])
    assert run.result(list(run.iterate())).status == "converged"


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("method", ["aradmm", "residual_balancing", "aradmm_plus"])
def test_the_gap_in_the_trace_never_rises(name, method):
    result = solve(reference(name), method=method, stop="gap", max_iterations=300)
    *gaps, last = (gap for gap in result.trace["gap"] if gap is not None)
    assert gaps == sorted(gaps, reverse=True)
    assert last == result.gap


def test_a_certificate_that_nothing_promised_does_not_delay_the_next():
    """The objective stalls, and is certified at the end of a turn, long before the gap closes."""
    instance = PROBLEM_ADAPTER.validate_python(CASES["robust_pca"]).build(Source())
    options = Options(method="vanilla", stop="gap", penalty=0.5)
    instance.prepare(options)
    steps = next(instance.plan(options, {})).algorithm.steps(Best())
    certifier = Certifier(instance, options.tolerance)
    certifier.offer(next(steps).candidate, "admm")
    certifier.consider(anyway=True, cheap_steps=1000)
    assert not certifier.settled

    while not certifier.estimated.settled(options.tolerance):
        if estimate := next(steps).candidate:
            certifier.offer(estimate, "admm")
    certifier.consider(cheap_steps=1001)
    assert certifier.settled
