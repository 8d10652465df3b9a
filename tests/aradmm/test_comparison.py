"""Comparisons of methods, in this process and on a server."""

import csv
import io
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import aradmm
from service.plots.comparison import METHOD_COLOURS
from solvers import InvalidInput
from solvers.algorithms.admm.rules import RULES
from tests.samples import TINY, reference
from tests.solvers.problems.own.splittings import data, elastic_net

SIX = ["vanilla", "relaxed", "residual_balancing", "aadmm", "aradmm", "aradmm_plus"]


def fixed(state, tau=30.0):
    return tau, 1.5


def legend_colours(svg):
    """Matplotlib writes each entry's line, and then its text in a comment."""
    legend = svg[svg.index('id="legend_1"') :]
    entries = re.findall(r"stroke: (#\w{6}).*?<!-- (.*?) -->", legend, re.S)
    return {text.split()[0]: colour for colour, text in entries}


def test_every_method_has_one_test_and_its_exact_count():
    problem = reference("quadratic_program")
    comparison = aradmm.compare(problem)
    assert set(comparison.results) == RULES.keys() - {"auto"}
    for method, result in comparison.results.items():
        assert result.status == "converged" and result.gap <= 1e-6
        limit = result.iterations - 1
        assert aradmm.solve(problem, method=method, stop="gap", max_iterations=limit).gap > 1e-6

    first, second, *_ = sorted(one.iterations for one in comparison.results.values())
    assert comparison.results[comparison.winner].iterations == first
    assert f"{comparison.winner} won, with {first} steps" in str(comparison)
    assert f"{second / first:.2f} times" in str(comparison)
    assert "gap of at most 1e-06, checked at every iteration" in str(comparison)


def test_rules_of_ones_own_and_runs_that_do_not_converge(tmp_path):
    methods = ["vanilla", "aradmm", fixed, partial(fixed, tau=3.0), lambda state: (1e6, 1)]
    comparison = aradmm.compare(elastic_net(*data()), methods, max_iterations=200)
    assert list(comparison.results) == ["vanilla", "aradmm", "fixed", "fixed 2", "<lambda>"]
    assert "vanilla and <lambda> did not converge" in str(comparison)
    assert "residuals of at most 1e-05" in str(comparison) and "gap" not in str(comparison)

    for name in ("runs.csv", "plot.png", "plot.svg"):
        comparison.save(tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "runs.csv").open()))
    for name, result in comparison.results.items():
        own = [float(row["relative_residual"]) for row in rows if row["method"] == name]
        assert own == result.trace["relative_residual"]
    assert Image.open(tmp_path / "plot.png").width > 500
    svg = (tmp_path / "plot.svg").read_text()
    assert "vanilla (not converged)" in svg and "<!-- step -->" in svg
    comparison.save(str(tmp_path / "plot.svg"), x="seconds")
    assert "<!-- seconds -->" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("methods", "solver", "words"),
    [
        (["aadmm", "acadmm"], {}, "aadmm and acadmm tied"),
        (["vanilla", "relaxed"], {"max_iterations": 2}, "No run converged"),
        (["aradmm", "auto"], {}, "compare the seconds"),
        (["aradmm", "aradmm_plus"], {"stop": "residual"}, "different stopping tests"),
        (["aradmm", "aradmm_plus"], {"stop": "residual", "precondition": False}, "The test was"),
    ],
)
def test_the_verdict_claims_no_more_than_is_so(methods, solver, words):
    assert words in str(aradmm.compare(reference("elastic_net"), methods, **solver))


@pytest.mark.parametrize(
    ("arguments", "field"),
    [({"methods": []}, "methods"), ({"methods": "sra"}, "methods"), ({"method": "sra"}, "method")],
)
def test_bad_arguments(arguments, field):
    with pytest.raises(InvalidInput) as error:
        aradmm.compare(TINY, **arguments)
    assert error.value.field == field


def test_a_method_has_one_colour_everywhere(server, tmp_path):
    aradmm.compare(TINY, ["sra", fixed, "vanilla"]).save(tmp_path / "one.svg")
    aradmm.compare(TINY, [fixed, "aradmm", "sra"]).save(tmp_path / "other.svg")
    one, other = (legend_colours((tmp_path / f"{x}.svg").read_text()) for x in ("one", "other"))
    with aradmm.Client(server.url) as client:
        study = client.study(TINY, {"solver.method": ["vanilla", "sra"]})
        served = legend_colours(study.download("plot.svg").decode())
    assert one["sra"] == other["sra"] == served["sra"] == METHOD_COLOURS["sra"]
    assert one["vanilla"] == served["vanilla"] != one["sra"]
    assert one["fixed"] == other["fixed"]

    page = (Path(__file__).parents[2] / "service/static/study.js").read_text()
    assert dict(re.findall(r'(\w+): "(#\w{6})"', page)) == METHOD_COLOURS
    assert METHOD_COLOURS.keys() == RULES.keys()


def test_a_job_is_compared_as_it_would_be_here(server):
    problem = {"type": "robust_pca", "matrix": reference("robust_pca")["matrix"][:12, :12]}
    methods, solver = ["vanilla", "sra", "aradmm_plus"], {"tol": 1e-5, "max_iterations": 150}
    here = aradmm.compare(problem, methods, **solver)
    with aradmm.Client(server.url) as client:
        study = client.submit(problem).compare(methods, **solver)
        runs, trace = (
            list(csv.DictReader(io.StringIO(study.download(name).decode())))
            for name in ("runs.csv", "trace.csv")
        )
        assert "<!-- seconds -->" in study.download("plot.svg?x=seconds").decode()
        with pytest.raises(TypeError, match=r"aradmm\.solve"):
            client.submit(problem, method=fixed)

    assert str(here).endswith(study["verdict"]["message"])
    assert study["verdict"]["winner"] == {"solver.method": here.winner}
    for run, (method, result) in zip(runs, here.results.items(), strict=True):
        assert (run["solver.method"], run["status"]) == (method, result.status)
        assert int(run["iterations"]) == result.iterations
        gaps = [float(row["gap"]) for row in trace if row["solver.method"] == method]
        np.testing.assert_allclose(gaps, result.trace["gap"], rtol=1e-6)


@pytest.mark.parametrize(
    "request_",
    [{}, {"json": {}}, {"content": b"{}"}, {"headers": {"Content-Type": "application/json"}}],
)
def test_the_body_may_be_left_out(api, request_):
    study = api.post(f"/v1/jobs/{api.solve(TINY)['id']}/compare", **request_).json()
    assert [run["values"]["solver.method"] for run in study["runs"]] == SIX


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"json": {"methods": ["best"]}}, 422),
        ({"json": {"methods": []}}, 422),
        ({"json": {"solver": {"method": "sra"}}}, 422),
        ({"json": {"solver": {"tol": 2}}}, 422),
        ({"content": b'{"methods": ["sra"]}'}, 415),
    ],
)
def test_a_bad_body_is_refused(api, request_, status):
    assert api.post(f"/v1/jobs/{api.solve(TINY)['id']}/compare", **request_).status_code == status


def test_a_study_names_a_winner_only_under_one_test(server):
    vary = {"solver.method": ["aradmm", "aradmm_plus"]}
    with aradmm.Client(server.url) as client:
        assert client.study(TINY, vary)["verdict"]["winner"] is None
        assert "at every iteration" in client.study(TINY, vary, stop="gap")["verdict"]["test"]
        assert client.study(TINY, {"problem.l1": [1, 2]})["verdict"] is None


def test_the_runs_of_a_cross_validation_keep_text_as_text(server):
    table = server.api.upload(b"a,=b,=c\n" + b"1,2,3\n2,1,4\n4,4,9\n3,0,2\n" * 3)
    problem = {"type": "elastic_net", "data": {"dataset": table["id"], "target": "=b"}}
    with aradmm.Client(server.url) as client:
        study = client.study(problem, {"problem.data.target": ["=c"], "problem.l1": [1, 2]}, 2)
        runs = list(csv.DictReader(io.StringIO(study.download("runs.csv").decode())))
    keys = [(run["problem.data.target"], run["problem.l1"], run["fold"]) for run in runs]
    assert keys == [("'=c", l1, fold) for l1 in "12" for fold in "01"]
    assert float(runs[0]["validation_rmse"]) == study["runs"][0]["result"]["validation"]["rmse"]
