"""Several accounts, an operator, webhooks and a neighbour on the broker, all on one service."""

import hashlib
import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from celery import Celery

from solvers import solve
from tests.harness import Api, Listener, Redis, Service, until
from tests.samples import ENDLESS, TINY, regression, saved, slow_problem
from worker.settings import Settings

TABLE = "a,b\n1,2\n2,5\n3,5\n"


@pytest.fixture(scope="module")
def listener():
    with Listener() as listener:
        yield listener


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as redis:
        yield redis


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis, listener):
    settings = {
        "accounts": "red:red-key, blue:blue-key",
        "api_keys": "lone-key",
        "operator_keys": "operator-key",
        "allowed_hosts": "solver.example",
        "root_path": "/solver",
        "max_queued_per_account": 400,
        "max_bytes_per_account": 2 * 10**7,
        "max_job_seconds": 6,
        "request_timeout": 2,
        "keep_alive_seconds": 6,
        "log_format": "json",
    }
    folder = tmp_path_factory.mktemp("shared")
    with Service(
        folder, redis_url=redis.url, workers=1, **settings, **listener.settings
    ) as service:
        yield service


@pytest.fixture
def red(service):
    return Api(service.url + "/solver", "red-key")


@pytest.fixture
def blue(service):
    return Api(service.url, "blue-key")  # as a proxy that takes the prefix off would call


@pytest.fixture
def operator(service):
    return Api(service.url, "operator-key")


def test_accounts_take_turns_within_their_quota(red, blue, operator):
    blocker = red.submit(slow_problem(red)[0], **ENDLESS)
    until(lambda: red.iteration(blocker))
    body = {"problem": TINY, "vary": {"problem.l1": list(range(400))}}
    study = red.post("/v1/studies", json=body).json()["id"]
    assert "400 jobs queued" in red.try_submit(TINY).json()["detail"]
    never = red.post("/v1/studies", json=body | {"vary": {"problem.l1": list(range(401))}})
    assert never.status_code == 422 and "may have 400" in never.text
    other = blue.submit(TINY)
    assert operator.post(f"/v1/jobs/{blocker}/cancel").status_code == 200
    started = blue.wait(other)["started_at"]
    assert started < red.wait(f"{study}-0")["started_at"]
    assert operator.delete(f"/v1/studies/{study}").status_code == 204
    assert 'aradmm_queue_wait_seconds_bucket{le="+Inf"}' in operator.get("/metrics").text


@pytest.mark.slow
def test_the_longest_job_and_the_stored_bytes(red, operator):
    assert red.solve(slow_problem(red)[0], **ENDLESS)["status"] == "time_limit"
    large = saved(np.save, np.zeros(1_500_000))
    first = red.upload(large)["id"]
    refused = red.try_upload(large)
    assert refused.status_code == 507 and "MAX_BYTES_PER_ACCOUNT" in refused.text
    usage = {one["account"]: one for one in operator.read("/v1/accounts")["accounts"]}
    assert usage["red"]["stored_bytes"] > 12 * 10**6
    assert [one["account"] for one in red.read("/v1/accounts")["accounts"]] == ["red"]
    listed = operator.read("/v1/datasets", account="red")["datasets"][0]
    assert (listed["id"], listed["preview"]) == (first, [])
    assert operator.delete(f"/v1/datasets/{first}").status_code == 204
    assert red.delete(f"/v1/datasets/{red.upload(large)['id']}").status_code == 204


def test_only_an_operator_reaches_others_and_never_their_results(red, blue, operator):
    job_id = red.solve(TINY)["id"]
    assert blue.get("/v1/jobs?account=red").status_code == 403
    assert blue.delete(f"/v1/jobs/{job_id}").status_code == 404
    assert operator.get(f"/v1/jobs/{job_id}/result").status_code == 404
    assert operator.read("/v1/jobs", account="red")["jobs"][0]["id"] == job_id


@pytest.mark.parametrize("flag", ["--drain", "--check"])
def test_asking_after_a_worker_needs_the_url_of_redis(flag):
    run = subprocess.run(
        [sys.executable, "-m", "aradmm", "worker", flag], capture_output=True, text=True
    )
    assert run.returncode and "needs --redis-url" in run.stderr


def test_draining(red, operator):
    (worker,) = operator.read("/v1/workers")["workers"]
    path = f"/v1/workers/{worker['name']}/drain"
    assert red.post(path).status_code == 403
    assert operator.post(path).json()["draining"]
    job_id = red.submit(TINY)
    time.sleep(1.5)
    assert (red.job(job_id)["state"], red.get("/readyz").status_code) == ("queued", 503)
    assert "draining" in red.get("/readyz").text and operator.metric("aradmm_slots") == 0
    operator.delete(path)
    assert red.result(job_id)["status"] == "converged"


def test_webhooks_are_retried_and_outlive_a_crash(service, red, listener):
    listener.status, tries = 500, len(listener.requests)
    job_id = red.solve(TINY)["id"]
    study = red.post("/v1/studies", json={"problem": TINY, "vary": {"problem.l1": [1]}}).json()[
        "id"
    ]
    until(lambda: len(listener.requests) > tries)
    red.delete(f"/v1/jobs/{job_id}")
    service.kill("helper")
    listener.status = 204
    (event,) = until(lambda: listener.about(job_id))
    assert (event["type"], event["data"]["account"]) == ("job.finished", "red")
    assert event["data"]["result"]["status"] == "converged"
    assert until(lambda: listener.about(study))[0]["type"] == "study.finished"


def test_a_neighbours_tasks_stay_and_ours_are_answered(service, redis):
    digest = {"key_sha256": hashlib.sha256(b"red-key").hexdigest()}
    with Celery(broker=redis.url, backend=redis.url, set_as_current=False) as app:
        for number in range(250):
            app.send_task("neighbour.add", [number], ignore_result=True)
        theirs = redis.client.lrange("celery", 0, -1)
        old = app.send_task("aradmm.submit", [{"problem": TINY}], {"api_key": "lone-key"})
        new = app.send_task(
            "aradmm.submit", [{"problem": TINY}], digest, queue="aradmm", countdown=0.5
        )
        bad = app.send_task("aradmm.submit", [{"problem": TINY | {"l1": -1}}], digest, priority=5)
        stray = app.send_task("aradmm.submit", [{"problem": TINY}], {"api_key": "wrong"})
        for task in (old, new):
            assert task.get(60)["solution"]["coef"] == pytest.approx(solve(TINY).solution["coef"])
        for task, cause in ((bad, r"problem\.l1"), (stray, "key is not valid")):
            with pytest.raises(RuntimeError, match=cause):
                task.get(60)
    assert redis.client.lrange("celery", 0, -1) == theirs
    assert not redis.client.keys("unacked*")
    folder = redis.client.config_get("dir")["dir"]

    def forgotten():
        files = service.folder.joinpath(folder).glob("appendonlydir/*")
        return not any(b"lone-key" in path.read_bytes() for path in files if path.exists())

    until(forgotten)


def test_a_damaged_dataset_fails_only_its_own_jobs(service, redis, red):
    before = set(service.folder.glob("data/datasets/*"))
    data = {"dataset": red.upload(TABLE)["id"], "target": "b"}
    (path,) = set(service.folder.glob("data/datasets/*")) - before
    path.write_bytes(path.read_bytes()[:100])
    assert "damaged" in red.try_submit(TINY | {"data": data}).json()["detail"]
    with Celery(broker=redis.url, set_as_current=False) as app:
        bad, good = (
            app.send_task("aradmm.submit", [{"problem": problem}, "red-key"], queue="aradmm").id
            for problem in (TINY | {"data": data}, TINY)
        )
    assert data["dataset"] in red.wait(bad)["error"]["detail"]
    assert red.result(good)["status"] == "converged"


def test_an_idempotency_key_belongs_to_one_file(red):
    def upload(text, **form):
        return red.post(
            "/v1/datasets", files={"file": text}, data=form, headers={"Idempotency-Key": "k"}
        )

    assert upload(TABLE).json()["id"] == upload(TABLE).json()["id"]
    for response in (upload(TABLE.replace("5", "6")), upload(TABLE, header="false")):
        assert response.status_code == 422 and "Idempotency-Key" in response.text


def test_in_a_container(service, red):
    probe = {"Host": "10.1.2.3:8000"}
    assert service.api.head("/healthz", headers=probe).status_code == 200
    assert red.get("/v1/jobs", headers=probe).status_code == 400
    assert Api(service.url + "/solver").get("/v1/jobs").status_code == 401
    response = red.post(
        "/v1/jobs",
        json={"problem": TINY},
        headers={"Prefer": "wait=30.000", "X-Request-ID": "abc-1"},
    )
    assert response.status_code == 200 and response.headers["Location"].startswith(
        "/solver/v1/jobs/"
    )
    assert "/solver/openapi.json" in red.get("/docs").text
    assert red.get("/static/main.js").status_code == 200
    (line,) = [json.loads(line) for line in service.log.read_text().splitlines() if "abc-1" in line]
    assert (line["request_id"], line["account"], line["status"]) == ("abc-1", "red", 200)
    assert Settings(port="tcp://10.0.0.1:80").port == 8000


@pytest.mark.slow
def test_one_accounts_plots_do_not_hold_up_another(service, red, blue):
    path = f"/v1/jobs/{red.solve(TINY)['id']}/plot.svg"
    own = blue.solve(TINY)["id"]
    with ThreadPoolExecutor(48) as pool:
        plots = [pool.submit(red.get, path) for _ in range(48)]
        until(lambda: any(plot.done() for plot in plots))
        before = sum(plot.done() for plot in plots)
        assert blue.read("/v1/jobs")["jobs"] and blue.get(f"/v1/jobs/{own}/plot.svg").is_success
        assert sum(plot.done() for plot in plots) - before < 8
    assert all(plot.result().is_success for plot in plots)


def test_a_wait_ends_when_its_client_goes(service, red):
    job_id = red.submit(slow_problem(red)[0], **ENDLESS)
    request = (
        f"GET /v1/jobs/{job_id} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer red-key\r\n"
    )
    with socket.create_connection(("127.0.0.1", service.settings["port"])) as connection:
        connection.sendall(f"{request}Prefer: wait=600\r\nX-Request-ID: gone\r\n\r\n".encode())
        time.sleep(0.2)
    until(lambda: '"request_id": "gone"' in service.log.read_text())
    assert red.job(job_id)["state"] == "running"
    red.delete(f"/v1/jobs/{job_id}")


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_gets_the_same_answers(blue, chunked):
    X, y = regression(6000, 50)
    problem = TINY | {"data": {"X": X.tolist(), "y": y.tolist()}}
    headers = {
        "Content-Type": "application/json",
        "Prefer": "wait=60",
        "Idempotency-Key": str(chunked),
    }

    def post(path, body):
        text = json.dumps(body).encode()
        return blue.post(path, content=iter([text]) if chunked else text, headers=headers)

    with ThreadPoolExecutor(2) as pool:
        first, again = pool.map(post, ["/v1/jobs"] * 2, [{"problem": problem}] * 2)
    expected = solve(problem)
    assert (first.status_code, first.json()["id"]) == (200, again.json()["id"])
    assert first.json()["result"]["objective"] == pytest.approx(expected.objective)
    scores = post(f"/v1/jobs/{first.json()['id']}/predict", {"data": {"X": X.tolist()}}).json()[
        "scores"
    ]
    np.testing.assert_allclose(
        scores, X @ expected.solution["coef"] + expected.solution["intercept"], atol=1e-6
    )
    problem["data"]["X"][5000].pop()
    del headers["Idempotency-Key"]
    assert "differ in length" in post("/v1/jobs", {"problem": problem}).json()["detail"]


@pytest.mark.slow
def test_a_key_joins_an_account_and_is_then_replaced(service):
    lone = Api(service.url, "lone-key")
    dataset, job = lone.upload(TABLE)["id"], lone.solve(TINY)["id"]
    requests = {
        "/v1/jobs": {"json": {"problem": TINY}},
        "/v1/studies": {"json": {"problem": TINY, "vary": {"problem.l1": [1]}}},
        "/v1/datasets": {"files": {"file": TABLE}},
    }

    def retried(api):
        key = {"Idempotency-Key": "once"}
        return [api.post(path, headers=key, **sent).json()["id"] for path, sent in requests.items()]

    made = retried(lone)
    settings = service.settings | {"port": 0, "api_keys": ""}
    for accounts in ("green:lone-key,green:new-key", "green:new-key"):
        with Service(service.folder, "api", **settings | {"accounts": accounts}) as front:
            green = Api(front.url, "new-key")
            assert retried(green) == made
            assert green.read("/v1/datasets")["datasets"][1]["id"] == dataset
            assert job in [one["id"] for one in green.read("/v1/jobs", state="finished")["jobs"]]
            assert green.solve(TINY, warm_start=job)["status"] == "converged"
            green.delete(f"/v1/jobs/{green.read('/v1/jobs')['jobs'][0]['id']}")
