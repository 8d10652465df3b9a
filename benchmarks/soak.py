"""Submit 10,000 jobs, with searches and batches, under random kills, Redis outages and a full
disk. Mounting that small disk needs root."""

import random
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from aradmm import AradmmError, Client
from benchmarks.report import publish
from solvers import solve
from tests.harness import Listener, Redis, Service, until
from tests.samples import classification, regression

JOBS, CLIENTS = 10_000, 4
OUTAGES = {3: 7, 8: 30, 15: 2}
"""Seconds for which Redis is away, by the count of faults so far."""
FULL_DISK = 11


def request(index):
    if index % 1000 == 0:  # long enough to be checkpointed
        image = np.random.default_rng(index).normal(size=(128, 128))
        solver = {"method": "vanilla", "penalty": 0.01, "max_iterations": 3000}
        return {"type": "tv_denoising", "image": image, "weight": 1}, solver
    if index % 200 == 20:
        X, y = regression(300, 30, seed=index)
        return {"type": "elastic_net", "data": {"X": X, "y": y}, "l1": "auto"}, {}
    if index % 200 == 120:
        rows = np.random.default_rng(index).normal(size=(3000 if index % 1000 == 120 else 50, 8))
        program = {"P": np.eye(8), "A": np.ones((1, 8)), "upper": [1], "x_lower": 0}
        return {"type": "quadratic_program", "batch": {"q": rows}} | program, {}
    if index % 20:
        return {"type": "elastic_net", "data": {"X": [[0], [1], [2]], "y": [0, 1, index]}}, {}
    X, y = classification(seed=index)
    kind = ("elastic_net", "linear_svm", "logistic_regression", "kernel_svm")[index // 20 % 4]
    return {"type": kind, "data": {"X": X, "y": y}}, {}


@contextmanager
def small_disk(folder):
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=600m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "-l", folder], check=True)


def submit(client, index):
    problem, solver = request(index)
    while True:
        try:
            return client.submit(problem, **solver)
        except AradmmError as error:  # only a full disk is not retried by the client
            if error.status != 507:
                raise
            time.sleep(0.5)


def disturb(service, redis, disk, rng, turn):
    if turn == FULL_DISK:
        with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
            filler.write(bytes(shutil.disk_usage(disk).free))
        time.sleep(8)
        (disk / "filler").unlink()
    elif turn in OUTAGES or (role := rng.choice(["solver", "worker", "api", "redis"])) == "redis":
        redis.stop()
        time.sleep(OUTAGES.get(turn, 0))
        redis.start()
    elif processes := service.descendants(role):
        with suppress(psutil.NoSuchProcess):
            rng.choice(processes).kill()


def is_wrong(index, job, event):
    (problem, solver), result = request(index), event["data"]["result"]
    expected = solve(problem, **solver)
    steps = sum(stage["steps"] for stage in result["stages"])
    rows = result["iterations"] if "batch" in problem or result["chosen"] else steps
    whole = index % 20 or job.trace()["iteration"].tolist() == [*range(1, rows + 1)]
    found, right = result["objective"], expected.objective
    if "batch" in problem:
        found, right = job.result().objectives, expected.details["objectives"]
    close = np.allclose(found, right, rtol=2e-6, atol=1e-9)
    return not (whole and close and result["status"] == expected.status)


def main():
    rng, faults = random.Random(0), 0
    with (
        tempfile.TemporaryDirectory() as folder,
        small_disk(Path(folder) / "data") as disk,
        Listener() as listener,
        Redis(Path(folder) / "redis", "--appendfsync", "always") as redis,
        Service(folder, redis_url=redis.url, **listener.settings) as service,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        client = Client(service.url, patience=300)
        futures = [pool.submit(submit, client, index) for index in range(JOBS)]
        while len(listener.events) < 0.97 * JOBS:
            time.sleep(rng.uniform(4, 12))
            disturb(service, redis, disk, rng, faults := faults + 1)
            print(faults, sum(one.done() for one in futures), len(listener.events), flush=True)
        jobs = [future.result() for future in futures]
        until(lambda: len(listener.events) >= JOBS, 180)
        until(lambda: service.api.get("/readyz").is_success)
        made, endings = (
            int(service.api.metric(f"aradmm_jobs_{name}_total")) for name in ("submitted", "ended")
        )
        events = {event["data"]["id"]: event for event in listener.events.values()}
        wrong = sum(is_wrong(index, job, events[job.id]) for index, job in enumerate(jobs))

    header = ["Faults", "Jobs made", "Endings", "Webhooks", "Wrong"]
    publish("soak", header, [[faults, made, endings, len(listener.events), wrong]])
    assert made == endings == len(listener.events) == JOBS and not wrong


if __name__ == "__main__":
    main()
