"""An infeasible program is explained and mended through a real server, and by the command."""

import csv
import io
import json

import pytest

from tests.aradmm.test_client import command
from tests.samples import REFERENCE

PROGRAMS = REFERENCE / "programs"


def from_file(api, name):
    return {"type": "quadratic_program", "model": {"dataset": api.upload(PROGRAMS / name)["id"]}}


def test_a_typo_is_explained_and_a_rerun_mends_it(api):
    result = api.solve(from_file(api, "one_typo.lp"))
    sides = {row["name"]: row["side"] for row in result["conflict"]["rows"]}
    assert sides == {"market7": "upper", "contract7": "lower"}
    assert result["conflict"]["minimal"] and result["conflict"]["shortfall"] == pytest.approx(76)

    body = {"changes": {"relax": {"market": 1}}}
    mended = api.result(api.post(f"/v1/jobs/{result['id']}/rerun", json=body).json()["id"])
    (change,) = mended["relaxations"]
    assert change.pop("index") == mended["row_names"].index("market7")
    assert change == {"kind": "row", "name": "market7", "side": "upper", "amount": 76}
    assert (mended["status"], mended["conflict"], mended["warnings"]) == ("converged", None, [])
    table = csv.DictReader(io.StringIO(api.get(f"/v1/jobs/{mended['id']}/result/rows.csv").text))
    assert min(float(row["slack"]) for row in table) > -1e-9
    assert api.get(f"/v1/jobs/{mended['id']}/plot.png").status_code == 200


def test_a_supply_plan_is_explained_by_families(api):
    result = api.solve(from_file(api, "supply_typo.lp.gz"))
    assert "10 rows (4 of `demand`, 6 of `lane`)" in result["message"]
    assert all("cust7_" in row["name"] for row in result["conflict"]["rows"])
    assert result["conflict"]["variables"] == []


def test_a_composites_rows_and_cones_keep_their_places(api):
    balls = {"function": "second_order_cone", "sizes": [1, 2], "b": [-1, -1, 0]}
    terms = [balls | {"A": [[0], [0], [1]]}, {"function": "nonnegative", "b": 3}]
    problem = {"type": "composite", "q": [1], "terms": terms}
    conflict = api.solve(problem)["conflict"]
    assert conflict["rows"] == [{"index": 3, "name": None, "side": "lower", "term": 1, "row": 0}]
    assert api.solve(problem | {"relax": {"0": 1}})["relaxations"][0]["cone"] == 1
    assert api.solve(problem | {"relax": {"1": 1}})["relaxations"][0]["term"] == 1


def test_the_command(server, tmp_path):
    words = "solve", PROGRAMS / "one_typo.lp", "--url", server.url
    run = command(tmp_path, *words)
    assert run.returncode == 4
    assert "  market7 (upper bound)" in run.stdout and "--set relax=true" in run.stdout
    run = command(tmp_path, *words, "--set", 'relax={"contract7": 1}')
    assert run.returncode == 0 and "76  contract7 (lower bound)" in run.stdout
    assert len(json.loads((tmp_path / "one_typo.result.json").read_text())["relaxations"]) == 1


def test_bounds_that_cross_have_a_conflict_but_no_arrays(api):
    result = api.solve({"type": "quadratic_program", "q": [1], "x_lower": 3, "x_upper": 1})
    assert [one["side"] for one in result["conflict"]["variables"]] == ["lower", "upper"]


@pytest.mark.parametrize(("relax", "is_advised"), [("false", True), ('{"spare": 1}', False)])
def test_the_command_advises_relax_only_if_it_was_not_given(server, tmp_path, relax, is_advised):
    rows = " floor: x >= 3\n ceiling: x <= 1\n spare: x + y <= 9\n"
    (tmp_path / "plan.lp").write_text(f"Minimize\n x\nSubject To\n{rows}End\n")
    run = command(tmp_path, "solve", "plan.lp", "--url", server.url, "--set", f"relax={relax}")
    assert run.returncode == 4 and "  floor (lower bound)" in run.stdout
    assert ("--set relax=true" in run.stdout) == is_advised
