"""Uploading a large CSV, beside `pandas.read_csv`."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.report import publish
from tests.harness import Service

COLUMNS = 50


def write_table(path, rows):
    block = pd.DataFrame(np.random.default_rng(0).normal(size=(10_000, COLUMNS))).add_prefix("x")
    header, _, body = block.to_csv(index=False, float_format="%.7f").partition("\n")
    with path.open("w") as file:
        file.writelines([header + "\n", *[body] * (rows // 10_000)])


def memory(service):
    total = 0
    for process in service.descendants():
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def upload(service, path):
    """Seconds, the server's growth in bytes, and the slowest answer to another request."""
    idle, peak, slowest = memory(service), 0, 0.0
    command = [
        "curl",
        "-sSf",
        "-o",
        "/dev/null",
        "-F",
        f"file=@{path}",
        f"{service.url}/v1/datasets",
    ]
    start, curl = time.perf_counter(), subprocess.Popen(command)
    while True:
        with suppress(subprocess.TimeoutExpired):
            assert curl.wait(0.1) == 0
            return time.perf_counter() - start, peak, slowest
        asked = time.perf_counter()
        service.api.read("/v1/jobs")
        slowest = max(slowest, time.perf_counter() - asked)
        peak = max(peak, memory(service) - idle)


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        path = Path(folder) / "table.csv"
        service.api.upload("1,2\n3,4\n")
        for count in (100_000, 1_000_000):
            write_table(path, count)
            seconds, peak, slowest = min(upload(service, path) for _ in range(2))
            theirs = np.inf
            for _ in range(2):
                start = time.perf_counter()
                pd.read_csv(path)
                theirs = min(theirs, time.perf_counter() - start)
            figures = seconds, theirs, seconds / theirs, peak / (8 * count * COLUMNS), slowest
            rows.append([f"{path.stat().st_size / 1e6:.0f} MB", *(f"{x:.2f}" for x in figures)])
    header = [
        "CSV",
        "Upload, s",
        "pandas, s",
        "Ours ÷ pandas",
        "Memory ÷ array",
        "Slowest other reply, s",
    ]
    publish("uploads", header, rows)


if __name__ == "__main__":
    main()
