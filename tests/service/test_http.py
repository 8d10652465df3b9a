"""What HTTP's specification asks of any server, and text that UTF-8 cannot hold."""

import json

import httpx
import pytest

from tests.samples import TINY


@pytest.mark.parametrize("padding", [0, 600_000])
def test_a_media_type_may_have_any_case(api, padding):
    body = json.dumps({"problem": TINY}) + " " * padding
    reply = api.post("/v1/jobs", content=body, headers={"Content-Type": "Application/JSON"})
    assert api.result(reply.json()["id"])["status"] == "converged"


def test_an_uploads_media_type_may_have_any_case(api):
    upload = httpx.Request("POST", api.base_url, files={"file": ("a.csv", b"1,2\n3,4\n")})
    kind = upload.headers["Content-Type"].replace("multipart/form-data", "Multipart/Form-Data")
    reply = api.post("/v1/datasets", content=upload.read(), headers={"Content-Type": kind})
    assert reply.json()["shape"] == [2, 2]


def test_too_many_fields_are_told_apart_from_a_repeated_one(api):
    files = {"file": ("a.csv", b"1,2\n3,4\n")}
    many = api.post("/v1/datasets", files=files, data={f"f{i}": "1" for i in range(40)})
    assert "more than 30 fields" in many.json()["detail"]
    repeated = api.post("/v1/datasets", files=files, data={"name": ["a", "b"]})
    assert "is given twice" in repeated.json()["detail"]


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/jobs", "GET, HEAD, POST"),
        ("/v1/jobs/any", "DELETE, GET, HEAD"),
        ("/v1/jobs/any/cancel", "POST"),
        ("/v1/jobs/any/events", "GET"),
        ("/v1/workers/any/drain", "DELETE, POST"),
        ("/static/main.js", "GET, HEAD"),
    ],
)
def test_a_405_lists_every_method_of_its_path(api, path, allowed):
    reply = api.put(path)
    assert (reply.status_code, reply.headers["Allow"]) == (405, allowed)


def test_a_lone_surrogate_in_a_record_leaves_the_reply_whole(api):
    dataset = api.upload(b"a,kind,y\n1,u,2\n2,v,3\n3,u,5\n4,v,4\n")["id"]
    job_id = api.solve({"type": "elastic_net", "data": {"dataset": dataset, "target": "y"}})["id"]
    records = [{"a": 1, "kind": "\ud800", "\udfff": ["\udfff"]}, {"a": 2, "kind": "u"}]
    sent = {"content": json.dumps({"data": {"records": records}})}
    sent["headers"] = {"Content-Type": "application/json"}
    predictions = api.post(f"/v1/jobs/{job_id}/predict", **sent).json()["predictions"]
    lines = api.post(f"/v1/jobs/{job_id}/predict.csv", **sent).text.splitlines()
    assert [float(line.rpartition(",")[2]) for line in lines[1:]] == predictions
