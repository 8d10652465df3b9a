"""Fashion-MNIST's logistic regression in 4 blocks, on 1 and 2 single-threaded workers."""

import signal
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import data
from benchmarks.hosts import second_host
from benchmarks.report import publish
from solvers import solve
from tests.harness import Redis, Service, until
from tests.samples import ENDLESS, classification, saved, slow_problem

FIT = {"type": "logistic_regression", "l1": 1}


def in_blocks(api, X, y):
    parts = zip(np.array_split(X, 4), np.array_split(y, 4), strict=True)
    stored = [{"dataset": api.upload(saved(np.savez, X=X, y=y))["id"]} for X, y in parts]
    return FIT | {"data": stored, "distributed": True}


def fit(api, problem, worker, optimum):
    """Seconds, iterations and the most that the worker's block host grew by."""
    (helper,) = worker.descendants("helper")
    idle, peak, job_id = helper.memory_info().rss, 0, api.submit(problem)
    while not api.job(job_id)["finished_at"]:
        peak = max(peak, helper.memory_info().rss - idle)
        time.sleep(0.5)
    return *checked(api.result(job_id), optimum), peak


def checked(result, optimum):
    assert result["status"] == "converged" and abs(result["objective"] / optimum - 1) < 1e-6, (
        result["message"]
    )
    return result["solve_seconds"], result["iterations"]


def batch(api, problem):
    start = time.perf_counter()
    for job_id in [api.submit(problem, **ENDLESS | {"max_iterations": 1000}) for _ in range(16)]:
        api.wait(job_id)
    return time.perf_counter() - start


def disturbed(api, problem, host, worker, iterations):
    """The worker is cut off a quarter of the way in and returns; halfway, it is killed."""
    job_id = api.submit(problem)
    until(lambda: api.iteration(job_id) > iterations / 10, 600)
    host.cut_off(worker, 6)
    until(lambda: [w["blocks"] for w in api.read("/v1/workers")["workers"]] == [2, 2])
    until(lambda: api.iteration(job_id) > iterations / 2, 600)
    worker.stop(signal.SIGKILL)
    worker.start()
    until(lambda: api.job(job_id)["finished_at"], 900)
    return api.result(job_id)


def main():
    X, y = data.fashion()
    optimum = solve(FIT | {"data": {"X": X, "y": y}}).objective
    with (
        tempfile.TemporaryDirectory() as folder,
        second_host() as host,
        Redis(Path(folder), host=host.address) as redis,
    ):
        shared = {"redis_url": redis.url, "workers": 1, "threads": 1}
        with Service(folder, **shared) as first:
            api = first.api
            big, tiny, independent = (
                in_blocks(api, X, y),
                in_blocks(api, *classification(40, 784)),
                slow_problem(api)[0],
            )

            def measure(worker):
                api.solve(tiny, max_iterations=5)
                # Blocks of ten rows leave little but the messages, which have their full length.
                job = api.solve(tiny, max_iterations=200, tol=1e-16, adapt_until=0)
                trace = api.read(f"/v1/jobs/{job['id']}/trace")
                each = np.median(np.diff(trace["seconds"]))
                return *fit(api, big, worker, optimum), batch(api, independent), each

            ones, twos = [], []
            for _ in range(3):  # by turns, as the machine's speed drifts
                ones.append(measure(first))
                with Service(folder, "worker", host.launcher, **shared) as second:
                    twos.append(measure(second))
                    if len(twos) == 3:
                        seconds, _ = checked(disturbed(api, big, host, second, twos[0][1]), optimum)
                until(lambda: len(api.read("/v1/workers")["workers"]) == 1)
    one, two = (np.min(runs, axis=0) for runs in (ones, twos))
    one[2], two[2] = ones[0][2], twos[0][2]  # a later fit reuses memory that its worker has kept

    def row(name, index, unit=1):
        return [
            name,
            f"{one[index] * unit:.3g}",
            f"{two[index] * unit:.3g}",
            f"{one[index] / two[index]:.2f}",
        ]

    rows = [
        row(f"The fit ({two[1]:.0f} iterations), s", 0),
        row("16 independent jobs, s", 3),
        row("Memory for one worker's blocks, MB", 2, 1e-6),
        row("An iteration on nearly empty blocks, ms", 4, 1000),
        ["The fit, with a worker cut off for 6 s and later killed, s", "", f"{seconds:.3g}", ""],
    ]
    publish("distributed", ["Measure", "1 worker", "2 workers", "Ratio"], rows)


if __name__ == "__main__":
    main()
