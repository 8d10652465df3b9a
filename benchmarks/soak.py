"""Submit 10,000 jobs, with searches, batches and reruns, under random kills, Redis outages and a
full disk, while old jobs expire. Mounting that small disk needs root."""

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

from aradmm import AradmmError, Client, Job
from benchmarks.report import publish
from solvers import solve
from tests.harness import Listener, Redis, Service, until
from tests.samples import classification, regression

JOBS, CLIENTS = 10_000, 4
OUTAGES = {3: 7, 8: 30, 10: 2}
"""Seconds for which Redis is away, by the count of faults so far."""
FULL_DISK = 5
RETENTION_SECONDS = 60
"""Longer than any outage, so that each job can be read before it expires."""


def is_rerun(index):
    """Such a job is made from the one before it, whose problem differs only in its data."""
    return index % 10 == 7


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


def submit(client, index, earlier):
    """`earlier` is the future of the job before."""
    problem, solver = request(index)
    while True:
        try:
            if is_rerun(index):  # `Job.rerun` would wait for the answer.
                path = f"/v1/jobs/{earlier.result().id}/rerun"
                body = {"changes": {"data": problem["data"]}}
                return Job(client, client._transport.json("POST", path, json=body)["id"])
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


def details(submitted):
    """A job's trace, and a batch's objectives, which must be read before the job expires."""
    job = submitted.result()
    objectives = job.result().objectives
    return job.trace()["iteration"].tolist(), objectives


def is_wrong(index, event, trace, objectives):
    (problem, solver), result = request(index), event["data"]["result"]
    expected = solve(problem, **solver)
    steps = sum(stage["steps"] for stage in result["stages"])
    rows = result["iterations"] if "batch" in problem or result["chosen"] else steps
    whole = trace is None or trace == [*range(1, rows + 1)]
    found, right = result["objective"], expected.objective
    if "batch" in problem:
        found, right = objectives, expected.details["objectives"]
    close = np.allclose(found, right, rtol=2e-6, atol=1e-9)
    return not (whole and close and result["status"] == expected.status)


def main():
    rng, faults = random.Random(0), 0
    with (
        tempfile.TemporaryDirectory() as folder,
        small_disk(Path(folder) / "data") as disk,
        Listener() as listener,
        Redis(Path(folder) / "redis", "--appendfsync", "always") as redis,
        Service(
            folder, redis_url=redis.url, retention_seconds=RETENTION_SECONDS, **listener.settings
        ) as service,
        ThreadPoolExecutor(CLIENTS) as pool,
        ThreadPoolExecutor(CLIENTS) as readers,
    ):
        client = Client(service.url, patience=300)
        futures = []
        for index in range(JOBS):
            futures.append(pool.submit(submit, client, index, futures[-1] if futures else None))
        read = {at: readers.submit(details, futures[at]) for at in range(0, JOBS, 20)}
        while len(listener.events) < 0.97 * JOBS:
            time.sleep(rng.uniform(2, 6))
            disturb(service, redis, disk, rng, faults := faults + 1)
            print(faults, sum(one.done() for one in futures), len(listener.events), flush=True)
        jobs = [future.result() for future in futures]
        until(lambda: len(listener.events) >= JOBS, 180)
        until(lambda: service.api.get("/readyz").is_success)
        made, endings = (
            int(service.api.metric(f"aradmm_jobs_{name}_total")) for name in ("submitted", "ended")
        )
        events = {event["data"]["id"]: event for event in listener.events.values()}
        wrong = sum(
            is_wrong(
                index, events[job.id], *(read[index].result() if index in read else (None, None))
            )
            for index, job in enumerate(jobs)
        )
        until(lambda: not service.api.read("/v1/jobs")["jobs"], 2 * RETENTION_SECONDS)
        left = service.api.read("/v1/accounts")["accounts"][0]["stored_bytes"]

    header = ["Faults", "Jobs made", "Endings", "Webhooks", "Wrong", "Bytes left"]
    publish("soak", header, [[faults, made, endings, len(listener.events), wrong, left]])
    assert faults >= max(FULL_DISK, *OUTAGES), "it ended before every kind of fault"
    assert made == endings == len(listener.events) == JOBS and not wrong and not left


if __name__ == "__main__":
    main()
