"""A job that is stopped keeps what it can, and all of its figures describe that answer."""

import time

import numpy as np
import pytest

from tests.harness import Service, until
from tests.samples import ENDLESS, slow_problem

pytestmark = pytest.mark.slow
SLOW_DISK = """
import os, sys, time
if "solver_process" in str(sys.orig_argv):
    fsync = os.fsync
    os.fsync = lambda file: (os.path.exists("slow disk") and time.sleep(0.5), fsync(file))
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopping")
    (folder / "sitecustomize.py").write_text(SLOW_DISK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder))
        with Service(folder, workers=1) as service:
            yield service


def submit(api, kind, **solver):
    if kind == "image":
        return api.submit(slow_problem(api)[0], **ENDLESS | solver)
    program = {"type": "quadratic_program", "P": np.eye(3).tolist(), "A": [[1, 1, 1]], "lower": [1]}
    costs = np.random.default_rng(0).normal(size=(8000, 3)).round(2).tolist()
    return api.submit(program | {"batch": {"q": costs}}, method="vanilla", **solver)


def consistent_result(api, job_id, status):
    result, trace = api.result(job_id), api.read(f"/v1/jobs/{job_id}/trace")
    job = api.job(job_id)
    assert result["status"] == status
    assert trace["iteration"] == list(range(1, result["iterations"] + 1))
    assert job["progress"]["iteration"] == result["iterations"] > 0
    steps = [stage["steps"] for stage in result["stages"]]
    assert steps == [stage["steps"] for stage in job["progress"]["stages"]]
    if result["statuses"]:
        solved = result["iterations"]
        assert status not in result["statuses"][:solved]
        assert set(result["statuses"][solved:]) == {status}
        assert trace["objective"][-1] == result["objectives"][solved - 1]
    else:
        assert sum(steps) == result["iterations"]
        assert (trace["objective"][-1], trace["gap"][-1]) == (result["objective"], result["gap"])
    return result


@pytest.mark.parametrize("status", ["time_limit", "cancelled"])
@pytest.mark.parametrize("kind", ["batch", "image"])
def test_a_killed_job_describes_its_last_checkpoint(service, kind, status):
    api = service.api
    job_id = submit(api, kind, time_limit=3)
    until(lambda: api.job(job_id)["progress"].get("seconds", 0) > 0.6)
    (solver,) = service.descendants("solver")
    solver.suspend()  # To its slot, this is a step that never ends.
    reached = api.iteration(job_id)
    if status == "cancelled":
        api.post(f"/v1/jobs/{job_id}/cancel")
    assert consistent_result(api, job_id, status)["iterations"] <= reached


@pytest.mark.parametrize("kind", ["batch", "image"])
def test_a_job_that_is_slow_to_save_keeps_its_work(service, kind):
    api = service.api
    api.wait(submit(api, kind, time_limit=0.1))  # The solver is now ready.
    (solver,) = service.descendants("solver")
    (service.folder / "slow disk").touch()
    job_id = submit(api, kind, time_limit=4)
    time.sleep(3.5)
    reached = api.iteration(job_id)
    assert consistent_result(api, job_id, "time_limit")["iterations"] > reached
    assert service.descendants("solver") == [solver]
    (service.folder / "slow disk").unlink()
