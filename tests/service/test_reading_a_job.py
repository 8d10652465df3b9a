"""What a page needs to show a job and to run it again: its request, and its tables in part."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.samples import regression

WORKSHOP = """Maximize
 profit: 3 chairs + 5 tables + stools
Subject To
 wood: chairs + 2 tables + stools <= 14
 hours: 3 chairs + tables <= 18
 Woodwork: stools <= 9
End"""


@pytest.mark.parametrize("rows", [2000, 20_000])
def test_a_jobs_request_has_a_reruns_changes_and_no_bulk_data(api, rows):
    X, y = regression(rows=rows)
    problem = {"type": "elastic_net", "data": {"X": X.tolist(), "y": y.tolist()}, "l2": 3}
    first = api.solve(problem, tol=1e-5)["id"]
    second = api.post(f"/v1/jobs/{first}/rerun", json={"changes": {"l1": 0.5}}).json()["id"]
    assert api.read(f"/v1/jobs/{second}/request") == {
        "problem": {"type": "elastic_net", "l2": 3, "l1": 0.5},
        "solver": {"tol": 1e-5},
        "omitted": ["data"],
    }


def test_a_programs_tables_are_searched_and_sorted(api):
    job = api.solve({"type": "quadratic_program", "model": {"text": WORKSHOP}})["id"]
    rows = api.read(f"/v1/jobs/{job}/result/rows", search="WOOD", limit=1)
    assert rows["columns"] == ["name", "value", "lower", "upper", "slack", "price"]
    assert rows["lines"] == [pytest.approx(["wood", 14, None, 14, 0, 2.4], abs=1e-6)]
    assert (rows["matches"], rows["total"]) == (2, 3)

    lines = api.read(f"/v1/jobs/{job}/result/variables", largest="value")["lines"]
    assert [line[0] for line in lines] == ["tables", "chairs", "stools"]
    np.testing.assert_allclose([line[1] for line in lines], [4.8, 4.4, 0], atol=1e-6)
    assert api.read(f"/v1/jobs/{job}/result/variables", search="x", largest="value")["lines"] == []
    assert "reduced_cost" in api.get(f"/v1/jobs/{job}/result/variables?largest=price").text


@pytest.mark.parametrize(
    ("kind", "field"),
    [
        ("elastic_net", "data"),
        ("quadratic_program", "model"),
        ("composite", "model"),
        ("tv_denoising", "image"),
    ],
)
def test_a_bare_id_is_shown_the_right_form(api, kind, field):
    reply = api.post("/v1/jobs", json={"problem": {"type": kind, field: "0123abcd"}})
    [error] = reply.json()["errors"]
    assert error["field"] == f"problem.{field}"
    assert '{"dataset": "ID"' in error["message"]


def test_every_example_of_the_schema_runs(api):
    picture = io.BytesIO()
    Image.radial_gradient("L").resize((20, 20)).save(picture, "png")
    uploads = {
        "an uploaded table": b"area,price\n"
        + b"".join(b"%d,%d\n" % (row, 3 * row + row % 4) for row in range(20)),
        "an uploaded program": WORKSHOP.encode(),
        "an uploaded picture": picture.getvalue(),
    }
    body = api.read("/openapi.json")["paths"]["/v1/jobs"]["post"]["requestBody"]
    for name, example in body["content"]["application/json"]["examples"].items():
        request = example["value"]
        if name in uploads:
            [source] = (x for x in request["problem"].values() if isinstance(x, dict))
            source["dataset"] = api.upload(uploads.pop(name))["id"]
        job = api.post("/v1/jobs", json=request, headers={"Prefer": "wait=60"}).json()
        assert job["result"]["status"] == "converged", name
    assert not uploads
