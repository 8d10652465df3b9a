"""The faults of an ordinary week: a full disk or Redis, an outage, a failover. Each heals."""

import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress

import numpy as np
import pytest
from celery import Celery

from tests.harness import Redis, Service, free_port, until
from tests.samples import ENDLESS, TINY, saved, slow_problem

pytestmark = pytest.mark.slow


def works(service, redis, replies=True):
    """By HTTP, through the queue, and over blocks."""
    api = service.api
    until(lambda: api.get("/readyz").status_code == 200)
    with Celery(broker=redis.url, set_as_current=False) as app:
        queued = app.send_task("aradmm.submit", [{"problem": TINY}]).id
    until(lambda: not replies or redis.client.exists(f"celery-task-meta-{queued}"))
    data = {"X": [[0], [1], [2], [3]], "y": [0, 1, 0, 1]}
    spread = api.solve(
        {"type": "logistic_regression", "data": data, "blocks": 2, "distributed": True}
    )
    return {api.solve(TINY)["status"], api.result(queued)["status"], spread["status"]} == {
        "converged"
    }


def test_results_that_fill_the_disk_can_be_deleted(tmp_path, small_disk):
    with Service(tmp_path, min_free_bytes=0) as service:
        api, image = service.api, np.random.default_rng(0).normal(size=(300, 300))
        problem = {
            "type": "tv_denoising",
            "image": {"dataset": api.upload(saved(np.save, image))["id"]},
        }
        jobs = [api.submit(problem, max_iterations=2) for _ in range(12)]
        until(lambda: shutil.disk_usage(small_disk).free < 7 * 10**6)
        with suppress(OSError), (small_disk / "filler").open("wb", buffering=0) as filler:
            filler.write(bytes(shutil.disk_usage(small_disk).free))
        time.sleep(3)
        finished = [
            job["id"]
            for job in until(lambda: api.get("/v1/jobs?state=finished").json().get("jobs"))
        ]
        for job_id in finished + [job for job in jobs if job not in finished]:
            assert api.result(job_id)["iterations"] == 2
            assert api.delete(f"/v1/jobs/{job_id}").status_code == 204


def test_a_redis_at_its_maxmemory(tmp_path):
    with Redis(tmp_path) as redis, Service(tmp_path, redis_url=redis.url, workers=1) as service:
        api, (problem, _) = service.api, slow_problem(service.api, 20)
        long = api.solve(problem, **ENDLESS | {"max_iterations": 10_000})["id"]
        trace = api.read(f"/v1/jobs/{long}/trace")
        until(lambda: not redis.client.exists(f"aradmm:trace:{long}"))
        running, waiting = api.submit(problem, **ENDLESS), api.submit(TINY)
        until(lambda: api.iteration(running))

        redis.client.config_set("maxmemory", 1)
        assert api.try_submit(TINY).status_code == 507
        assert "maxmemory" in api.get("/readyz").json()["detail"]
        assert api.read(f"/v1/jobs/{long}/trace") == trace
        api.post(f"/v1/jobs/{running}/cancel")
        assert (api.result(running)["status"], api.result(waiting)["status"]) == (
            "cancelled",
            "converged",
        )
        assert api.delete(f"/v1/jobs/{long}").status_code == 204
        assert api.delete(f"/v1/datasets/{problem['image']['dataset']}").status_code == 204
        swept = redis.client.hget("aradmm:swept", "at")
        until(lambda: redis.client.hget("aradmm:swept", "at") != swept)
        redis.client.config_set("maxmemory", 0)
        assert works(service, redis)


@pytest.mark.parametrize("seconds", [7, 25])
def test_an_outage(tmp_path, seconds):
    with Redis(tmp_path) as redis, Service(tmp_path, redis_url=redis.url) as service:
        api = service.api
        job_id = api.submit(slow_problem(api)[0], **ENDLESS)
        until(lambda: api.iteration(job_id))
        redis.stop()
        time.sleep(seconds)
        redis.start()
        assert works(service, redis)
        reached = api.iteration(job_id)
        until(lambda: api.iteration(job_id) > reached + 100)


class Address:
    """A port that leads to whichever Redis is named, as a DNS name or a virtual address would."""

    def __init__(self, port):
        self.target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://:secret@127.0.0.1:{self._listener.getsockname()[1]}/0"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            near = self._listener.accept()[0]
            with suppress(OSError):
                far = socket.create_connection(("127.0.0.1", self.target))
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    @staticmethod
    def _copy(source, target):
        with suppress(OSError), target:
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)


def replicated(tmp_path):
    first = Redis(tmp_path / "first", "--masterauth", "secret", "--repl-diskless-sync-delay", 0)
    return first, Redis(
        tmp_path / "second", "--masterauth", "secret", "--replicaof", "127.0.0.1", first.port
    )


def test_a_failover_behind_one_address(tmp_path):
    first, second = replicated(tmp_path)
    address = Address(first.port)
    with first, second, Service(tmp_path, redis_url=address.url) as service:
        until(lambda: second.client.info().get("master_link_status") == "up")
        api, before = service.api, service.api.solve(TINY)
        until(lambda: second.client.hget(f"aradmm:job:{before['id']}", "state") == "finished")
        second.client.replicaof("NO", "ONE")
        first.client.replicaof("127.0.0.1", second.port)
        assert "replica" in api.get("/readyz").json()["detail"]
        address.target = second.port
        assert works(service, second)
        assert api.result(before["id"]) == before


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs a system redis-server")
def test_sentinel(tmp_path):
    (first, second), port = replicated(tmp_path), free_port()
    lines = [f"port {port}", "bind 127.0.0.1", f"sentinel monitor main 127.0.0.1 {first.port} 1"]
    lines += ["sentinel auth-pass main secret", "sentinel down-after-milliseconds main 1000"]
    (tmp_path / "sentinel.conf").write_text("\n".join(lines))
    settings = {"redis_url": f"sentinel://:secret@127.0.0.1:{port}/0", "sentinel_master": "main"}
    with first, second:
        until(lambda: second.client.info().get("master_link_status") == "up")
        command = ["redis-server", tmp_path / "sentinel.conf", "--sentinel"]
        sentinel = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        try:
            with Service(tmp_path, **settings) as service:
                assert works(service, first)
                accepted = service.api.submit(
                    slow_problem(service.api)[0], **ENDLESS | {"max_iterations": 3000}
                )
                first.stop()
                until(lambda: second.client.info()["role"] == "master")
                assert works(service, second)
                assert service.api.result(accepted)["iterations"] == 3000
        finally:
            sentinel.kill()


def test_a_redis_that_keeps_nothing_is_warned_of(tmp_path):
    with (
        Redis(tmp_path, "--appendonly", "no") as redis,
        Service(tmp_path, redis_url=redis.url, workers=1) as service,
    ):
        assert "appendonly" in service.api.read("/readyz")["warnings"][0]
        assert "no append-only file" in service.log.read_text()


@pytest.mark.parametrize("channels", ["allchannels", "resetchannels"])
def test_a_redis_user_without_dangerous_commands(tmp_path, channels):
    user = "--user", "app", "on", ">word", "~*", channels, "+@all", "-@dangerous"
    with Redis(tmp_path, *user) as redis:
        url = redis.url.replace(":secret", "app:word")
        with Service(tmp_path, redis_url=url, workers=1) as service:
            assert works(service, redis, replies=channels == "allchannels")
            assert "+info" in service.api.read("/readyz")["warnings"][0]
            redis.client.config_set("maxmemory", 1)
            assert "maxmemory" in service.api.get("/readyz").json()["detail"]
            assert "Traceback" not in service.log.read_text()


def test_a_thousand_connections(tmp_path):
    import resource

    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with Service(tmp_path, workers=1) as service:
        idle = [
            socket.create_connection(("127.0.0.1", service.settings["port"])) for _ in range(1100)
        ]
        (server,) = [one for one in service.descendants("api") if one.parent() == service.process]
        until(lambda: len(os.listdir(f"/proc/{server.pid}/fd")) > 1100)  # noqa: PTH208
        assert service.api.upload("a,b\n1,2\n3,4\n")["shape"] == [2, 2]
        for connection in idle:
            connection.close()
