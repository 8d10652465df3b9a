"""Submit 500 jobs while killing solvers, the worker, the API and Redis at random."""

import random
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np

from aradmm import Client
from benchmarks.report import publish
from solvers import solve
from tests.harness import Service, until
from tests.samples import classification

JOBS = 500


def request(index):
    if index % 25 == 0:  # long enough to be checkpointed
        image = np.random.default_rng(index).normal(size=(128, 128))
        solver = {"method": "vanilla", "penalty": 0.01, "max_iterations": 3000}
        return {"type": "tv_denoising", "image": image, "weight": 1}, solver
    X, y = classification(seed=index)
    kind = ("elastic_net", "linear_svm", "logistic_regression", "kernel_svm")[index % 4]
    return {"type": kind, "data": {"X": X, "y": y}}, {}


def submit_all(client):
    jobs = []
    for problem, solver in map(request, range(JOBS)):
        jobs.append(client.submit(problem, **solver))
        time.sleep(0.2)
    return jobs


def main():
    rng, kills = random.Random(0), []
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        client = Client(service.url)
        with ThreadPoolExecutor(1) as pool:
            submitting = pool.submit(submit_all, client)
            while not submitting.done():
                role = rng.choice(["solver", "worker", "api", "redis"])
                if processes := service.descendants(role):
                    rng.choice(processes).kill()
                    kills.append(time.time())
                time.sleep(rng.uniform(2, 8))
        jobs = submitting.result()
        records = [job.wait(300) for job in jobs]

        wrong = 0
        for index, job in enumerate(jobs):
            problem, solver = request(index)
            result, expected = job.result(), solve(problem, **solver)
            whole = job.trace()["iteration"].tolist() == list(range(1, result.iterations + 1))
            close = abs(result.objective - expected.objective) <= 2e-6 * abs(expected.objective)
            wrong += not (whole and close and result.status == expected.status)
        metrics = until(lambda: service.api.get("/metrics").text)
        made, endings = (
            int(re.search(rf"^aradmm_jobs_{name}_total (\d+)", metrics, re.M)[1])
            for name in ("submitted", "ended")
        )

    spans = [
        [datetime.fromisoformat(record[key]).timestamp() for key in ("created_at", "finished_at")]
        for record in records
    ]
    # How long after each kill until every job that was open at that moment had ended.
    recovery = max(end - kill for kill in kills for start, end in spans if start < kill < end)
    retried = sum(record["attempts"] > 1 for record in records)
    header = [
        "Kills",
        "Jobs made",
        "Endings",
        "Run again",
        "Wrong",
        "Longest from a kill until its open jobs had ended, s",
    ]
    publish("soak", header, [[len(kills), made, endings, retried, wrong, f"{recovery:.0f}"]])
    assert made == endings == JOBS and not wrong


if __name__ == "__main__":
    main()
