"""What the service adds to a solve: latency, throughput, tracing, and a large job end to end."""

import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from statistics import median

import numpy as np
from sklearn.linear_model import ElasticNet

from benchmarks import cases, data
from benchmarks.objectives import objective
from benchmarks.report import publish
from benchmarks.timing import fastest_run
from solvers import solve
from solvers.linalg import kernels
from tests.harness import Service
from tests.samples import ENDLESS, TINY, saved, slow_problem


def tiny_jobs(port, count):
    """Each one's seconds. The client is the lightest there is, as it shares the cores."""
    connection, times = HTTPConnection("127.0.0.1", port), []
    headers = {"Content-Type": "application/json", "Prefer": "wait=30"}
    for _ in range(count):
        start = time.perf_counter()
        connection.request("POST", "/v1/jobs", json.dumps({"problem": TINY}), headers)
        assert json.load(connection.getresponse())["result"]["status"] == "converged"
        times.append(time.perf_counter() - start)
    return times


def throughput(port):
    start = time.perf_counter()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(tiny_jobs, [port] * 8, [100] * 8))
    return 800 / (time.perf_counter() - start)


def tracing(api):
    """A job, with its trace and checkpoints, over the same solve in-process."""
    problem, image = slow_problem(api)
    solver = ENDLESS | {"max_iterations": 4000}
    pairs = [
        (
            api.solve(problem, **solver)["solve_seconds"],
            solve(problem | {"image": image}, **solver).solve_seconds,
        )
        for _ in range(9)
    ]
    return median(job / alone for job, alone in pairs)


def fashion(api):
    problem = cases.elastic_net(*data.fashion(), 10, True)
    X, y = problem["data"].values()
    stored = problem | {"data": {"dataset": api.upload(saved(np.savez, X=X, y=y))["id"]}}
    ours = min((api.solve(stored) for _ in range(4)), key=lambda result: result["solve_seconds"])
    for tol in 10.0 ** -np.arange(2, 12):
        model = ElasticNet(11 / len(y), l1_ratio=10 / 11, precompute=True, tol=tol, max_iter=10**6)
        seconds = fastest_run(partial(model.fit, X, y))
        reached = objective(problem, {"coef": model.coef_, "intercept": model.intercept_})
        if reached <= ours["objective"] * (1 + 1e-6):
            break
    gram = fastest_run(lambda: X.T @ X)
    return [
        [
            "Fashion-MNIST elastic net through the API, `solve_seconds`",
            f"{ours['solve_seconds']:.2f} s",
        ],
        ["… scikit-learn with `precompute=True`, to the same objective", f"{seconds:.2f} s"],
        ["… XᵀX alone", f"{gram:.2f} s"],
    ]


def main():
    kernels.compile_all()
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        port = service.settings["port"]
        tiny_jobs(port, 50)
        rows = [
            [
                "A tiny job with `Prefer: wait`, median",
                f"{1000 * median(tiny_jobs(port, 300)):.1f} ms",
            ],
            [
                "Tiny jobs from 8 clients, best of three",
                f"{max(throughput(port) for _ in range(3)):.0f} a second",
            ],
            [
                "A traced job's time ÷ the same solve in-process, median of nine",
                f"{tracing(service.api):.2f}",
            ],
            *fashion(service.api),
        ]
    publish("service", ["Measure", "Result"], rows)


if __name__ == "__main__":
    main()
