"""A QP of a million variables and ten million entries through the API: memory, cores and growth."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from aradmm import Client
from benchmarks.large_cases import random_qp
from benchmarks.report import publish
from benchmarks.timing import timed
from benchmarks.uploads import memory
from tests.harness import Service


def watched(service, problem, **solver):
    """The seconds that the client takes, its result, and the server's growth in bytes."""
    with ThreadPoolExecutor(1) as pool:
        client, idle, peak = Client(service.url), memory(service), 0
        job = pool.submit(timed, lambda: client.solve(problem, **solver))
        while not wait([job], 0.1).done:
            peak = max(peak, memory(service) - idle)
        return *job.result(), peak


def through_a_server(size, cores):
    problem = random_qp(size, rows=1, each=9, coupled=False)
    held = sum(12 * problem[x].nnz for x in "PA") + 8 * 5 * size
    launcher = "taskset", "--cpu-list", f"0-{cores - 1}", sys.executable, "-m", "aradmm"
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, launcher=launcher, workers=1) as service,
    ):
        seconds, fit, peak = watched(service, problem, tol=1e-4)
        each = np.median(np.diff(service.api.read(f"/v1/jobs/{fit.id}/trace")["seconds"]))
    assert fit.status == "converged"
    figures = f"{seconds:.1f}", f"{fit.solve_seconds:.1f}", fit.iterations, f"{1e3 * each:.1f}"
    return [f"{size:,}", cores, *figures, f"{held / 1e6:.0f}", f"{peak / held:.1f}"]


def main():
    header = ["Variables", "Cores", "In all, s", "Solving, s", "Iterations", "Each, ms", "Data, MB"]
    rows = [through_a_server(size, cores) for size in (10**5, 10**6) for cores in (1, 2)]
    publish("million", [*header, "The server's growth ÷ data"], rows)


if __name__ == "__main__":
    main()
