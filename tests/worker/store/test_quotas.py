"""An account is charged for all that it keeps, and takes no more than its share of a worker."""

import time

import numpy as np
import pytest
from celery import Celery

from tests.harness import Api, Redis, Service, until
from tests.samples import ENDLESS, TINY, saved, slow_problem

pytestmark = pytest.mark.slow
QUOTA = 3 * 10**6


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as redis:
        yield redis


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis):
    settings = {"accounts": "red:red-key,blue:blue-key", "redis_url": redis.url}
    settings |= {"max_bytes_per_account": QUOTA, "max_running_per_account": 1}
    with Service(tmp_path_factory.mktemp("quotas"), **settings) as service:
        yield service


@pytest.fixture
def red(service):
    """Whatever it did, it is charged nothing once it has deleted everything."""
    api = Api(service.url, "red-key")
    yield api
    for kind in ("studies", "jobs", "datasets"):
        while listed := api.read(f"/v1/{kind}")[kind]:
            for one in listed:
                api.delete(f"/v1/{kind}/{one['id']}")
    assert stored(api) == 0


def stored(api):
    return api.read("/v1/accounts")["accounts"][0]["stored_bytes"]


def test_what_ended_jobs_keep_in_redis_counts(redis, red):
    before = redis.client.info()["used_memory_dataset"]
    wordy = TINY | {"data": {"X": [[1 / (3 + row)] for row in range(400)], "y": [1.5] * 400}}
    while (response := red.try_submit(wordy)).status_code == 202:
        red.wait(response.json()["id"])
    assert response.status_code == 507
    assert redis.client.info()["used_memory_dataset"] - before < 1.3 * QUOTA
    with Celery(broker=redis.url, backend=redis.url, set_as_current=False) as app:
        tasks = [app.send_task("aradmm.submit", [{"problem": wordy}, "red-key"]) for _ in range(60)]
        assert all("quota" in str(task.get(30, propagate=False)) for task in tasks)
    assert stored(red) < QUOTA + 30_000


def test_a_study_counts_each_copy_of_its_request(red):
    body = {"problem": TINY, "name": "x" * 1000, "vary": {"problem.l1": list(range(1000))}}
    body["problem"] = TINY | {"data": {"X": [[1]] * 500, "y": [1] * 500}}
    assert red.post("/v1/studies", json=body).status_code == 507


def test_a_deleted_dataset_counts_until_its_last_holder_ends(red):
    blocker = red.submit(slow_problem(red, 20)[0], **ENDLESS)
    large = saved(np.save, np.arange(200_000.0))
    dataset = red.upload(large)["id"]
    problem = {"type": "tv_denoising", "image": {"dataset": dataset}, "weight": 1}
    jobs = [red.submit(problem) for _ in range(2)]
    study = red.post("/v1/studies", json={"problem": problem, "vary": {"problem.weight": [1]}})
    red.delete(f"/v1/datasets/{dataset}")
    for holder in [*(f"/v1/jobs/{job}" for job in jobs), study.headers["Location"]]:
        assert len(large) < stored(red) < 2 * len(large)
        assert red.try_upload(large).status_code == 507
        red.post(f"{holder}/cancel")
    assert stored(red) < 10**5 and red.job(blocker)["state"] == "running"


def test_one_account_cannot_hold_every_slot(service, red):
    first, second = (red.submit(slow_problem(red, 20)[0], **ENDLESS) for _ in range(2))
    until(lambda: red.iteration(first))
    assert Api(service.url, "blue-key").solve(TINY)["status"] == "converged"
    time.sleep(1.5)
    assert red.job(second)["state"] == "queued"
    red.post(f"/v1/jobs/{first}/cancel")
    until(lambda: red.iteration(second))


def test_a_workers_jobs_share_its_memory(tmp_path):
    with Service(tmp_path, worker_memory=10**8, max_attempts=1) as service:
        api = service.api
        first, second = (api.submit(slow_problem(api, 700)[0], **ENDLESS) for _ in range(2))
        until(lambda: api.iteration(first) > 20)
        assert api.job(second)["state"] == "queued"
        api.delete(f"/v1/jobs/{first}")
        until(lambda: api.iteration(second))
        api.delete(f"/v1/jobs/{second}")

        # This one's estimate leaves out its factor, which fills in completely.
        small, n = api.submit(slow_problem(api, 20)[0], **ENDLESS), 6000
        columns = np.random.default_rng(0).integers(n, size=12 * n).tolist()
        A = {"shape": [n, n], "rows": [*range(n)] * 12, "cols": columns, "values": [1] * (12 * n)}
        program = {"type": "quadratic_program", "q": [1] * n, "A": A, "lower": [1] * n}
        grown = api.submit(program, linear_system="factor", max_iterations=2, polish=False)
        until(lambda: "more memory than its worker has left" in service.log.read_text())
        api.delete(f"/v1/jobs/{small}")
        assert api.wait(grown)["state"] == "finished"


def test_what_is_kept_counts_once_until_the_last_rerun_is_deleted(red):
    large = saved(np.save, np.arange(100_000.0).reshape(-1, 2))
    dataset = red.upload(large)["id"]
    data = {
        "X": {"dataset": dataset},
        "y": {"dataset": red.upload(b"y\n" + b"1\n2\n" * 25_000)["id"]},
    }
    body = {"problem": TINY | {"data": data}, "keep": True}
    jobs = [red.post("/v1/jobs", json=body).json()["id"]]
    red.wait(jobs[0])
    for one in data.values():
        red.delete(f"/v1/datasets/{one['dataset']}")
    kept = stored(red)
    assert kept > len(large)
    for l1 in (0.1, 0.2):
        jobs.append(
            red.post(f"/v1/jobs/{jobs[-1]}/rerun", json={"changes": {"l1": l1}}).json()["id"]
        )
        assert red.result(jobs[-1])["status"] == "converged"
    for job in jobs:
        assert len(large) < stored(red) < kept + len(large)
        red.delete(f"/v1/jobs/{job}")
    assert stored(red) == 0


def test_no_account_reruns_the_job_of_another(service, red):
    job = red.submit(TINY)
    assert Api(service.url, "blue-key").post(f"/v1/jobs/{job}/rerun").status_code == 404
