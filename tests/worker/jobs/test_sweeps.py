"""No chore holds up the recovery of a lost job."""

import time

import pytest

from tests.harness import Service, until
from tests.samples import ENDLESS, TINY, slow_problem
from worker.settings import Settings
from worker.store import keys
from worker.store.backend import Backend
from worker.store.job import Job, new_id
from worker.store.job_store import JobStore

pytestmark = pytest.mark.slow
STUCK = """
import time, worker.jobs.retention, worker.jobs.studies, worker.store.traces
def stuck(*_): time.sleep(600)
worker.jobs.retention.delete_expired = worker.store.traces.shelve_some = stuck
worker.jobs.studies.Studies.advance_all = stuck
"""


def store_of(service):
    return JobStore(Backend(Settings(redis_url=service.broker, data_dir=service.folder / "data")))


def lose_a_job(service):
    """Returns the job's record once it runs again."""
    api = service.api
    job_id = api.submit(slow_problem(api)[0], **ENDLESS)
    until(lambda: api.iteration(job_id))
    service.kill("worker")
    until(lambda: api.job(job_id)["attempts"] == 2, 30)
    return store_of(service).find(job_id)


def test_recovery_goes_on_while_every_chore_is_stuck(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(STUCK)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Service(tmp_path, workers=1, lease_seconds=2, retention_seconds=3600) as service:
        assert lose_a_job(service).strikes == 0.5  # An outage would have counted for less.


def test_a_backlog_expires_past_the_jobs_of_an_open_study(tmp_path):
    with Service(tmp_path, workers=1, lease_seconds=2, retention_seconds=3600) as service:
        api, store = service.api, store_of(service)
        vary = {"problem.l1": list(range(1, 151))}
        body = {"problem": TINY, "vary": vary}
        study = api.post("/v1/studies", json=body, headers={"Prefer": "wait=60"}).json()
        redis = store.backend.redis
        redis.zadd(keys.ENDED, {run["job"]: 1 for run in study["runs"]})
        backlog = [Job(id=new_id(), owner="anonymous") for _ in range(5000)]
        encoded = [job.encoded() for job in backlog]
        store.backend.act("create", jobs=encoded, token="held", held=True, bytes=0)
        redis.zadd(keys.ENDED, {job.id: 2 for job in backlog})
        lose_a_job(service)
        until(lambda: redis.zcard(keys.ENDED) == 150)
        assert not any(store.find_all([job.id for job in backlog]))
        assert api.read(f"/v1/studies/{study['id']}")["runs"] == study["runs"]

        redis.zadd(keys.LEASES, {"a job that cannot be recovered": time.time() - 60})
        until(lambda: "not being recovered" in api.get("/readyz").text)
