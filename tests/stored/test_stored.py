"""A data folder from each released format opens whole, and its unfinished jobs go on."""

import json
import tarfile
from pathlib import Path

import pytest

from tests.harness import Service, until
from worker.store.bundle import FORMAT


def known(now, then):
    """`now` without the fields that have been added since."""
    if isinstance(then, dict):
        return {key: known(now[key], value) for key, value in then.items()}
    return [known(*pair) for pair in zip(now, then, strict=True)] if type(then) is list else now


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_released_folder(tmp_path, version):
    with tarfile.open(Path(__file__).with_name(f"format-{version}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    expected = json.loads((tmp_path / "expected.json").read_text())
    with Service(tmp_path, workers=1) as service:
        api, running = service.api, expected["running"]
        for path, reply in expected["replies"].items():
            assert known(api.read(path), reply) == reply
        for job, body, scores in expected["predictions"]:
            reply = api.post(f"/v1/jobs/{job}/predict", json=body).json()
            assert reply["scores"] == pytest.approx(scores)

        until(lambda: api.job(running)["attempts"] == 2)
        reached = api.iteration(running)
        until(lambda: api.iteration(running) > reached)
        api.post(f"/v1/jobs/{running}/cancel")
        assert api.result(running)["status"] == "cancelled"
        iterations = api.read(f"/v1/jobs/{running}/trace")["iteration"][:20_000]
        assert iterations == list(range(1, len(iterations) + 1))

        queued, twin = map(api.result, expected["queued"])
        assert queued["objective"] == pytest.approx(twin["objective"])
        for job, problem in expected["solved"]:
            again = api.solve(problem, warm_start=job)
            assert again["objective"] == pytest.approx(api.result(job)["objective"], rel=1e-5)
