"""Inputs on which a certificate from transformed data would be false, through a real server."""

import numpy as np
import pytest

from tests.samples import PROGRAMS, WRONG_ANSWERS


def constant_column(result, problem):
    assert result["solution"]["coef"][2] == 0


def separating_feature(result, problem):
    assert any("Feature 3 (from 0)" in text and "no finite" in text for text in result["warnings"])


def feasible_path(result, problem):
    P, q, A = (np.array(problem[name]) for name in "PqA")
    x, target = np.array(result["solution"]["x"]), -q / 2
    lower, upper = (np.array(problem[name], dtype=float) for name in ("lower", "upper"))
    assert max(np.nanmax(lower - A @ x), np.nanmax(A @ x - upper), result["violation"]) < 1e-5
    bend = x - x[0]
    cost = (x - target) @ (x - target) + bend @ (P / 2 - np.eye(len(x))) @ bend
    assert cost == pytest.approx(938.476, abs=1e-3)


IN_WORDS = {
    "standardising a column that is constant up to rounding": constant_column,
    "one feature separates some rows, with no penalty": separating_feature,
    "a feasible path in map coordinates": feasible_path,
}
BEST = {
    "a study scores rows of weight 0": 1,
    "a study with 4% positives, where every accuracy ties": 3,
}


@pytest.mark.parametrize("case", WRONG_ANSWERS, ids=lambda case: case["name"])
def test_case(api, case):
    expect = case["expect"]
    if "vary" in case:
        body = {name: case[name] for name in ("problem", "vary", "folds")}
        study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=120"}).json()
        assert study["best"]["values"] == {"problem.l1": BEST[case["name"]]}
        return
    result = api.solve(case["problem"])
    assert result["status"] == expect["status"]
    if "objective" in expect:
        assert result["objective"] == pytest.approx(expect["objective"], rel=1e-6, abs=1e-6)
    if "in_words" in expect:
        IN_WORDS[case["name"]](result, case["problem"])


def test_a_warm_start_from_an_infeasible_job(api):
    fields = {"type": "quadratic_program", "q": [1], "A": [[1], [1]], "upper": [0, None]}
    earlier = api.solve(fields | {"lower": [None, 1]})
    result = api.solve(fields | {"lower": [None, -1]}, warm_start=earlier["id"])
    assert (earlier["status"], result["status"]) == ("infeasible", "converged")
    assert result["polish_steps"] == api.read(f"/v1/jobs/{result['id']}/trace")["polish_steps"][-1]


@pytest.mark.parametrize("case", PROGRAMS, ids=lambda case: case["name"])
def test_a_program_at_the_edge_of_a_status(api, case):
    result, right = api.solve(case["problem"], max_iterations=300), case["right"]
    allowed = (
        ["converged", "max_iterations"] if "or a limit" in right["status"] else [right["status"]]
    )
    assert result["status"] in allowed
    if result["status"] == "converged":
        assert result["objective"] == pytest.approx(right["objective"], rel=1e-6, abs=1e-10)
