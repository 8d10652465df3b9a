"""The quick way through a large text table: while rows hold bare numbers, on several threads."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from solvers.machine import CORES
from solvers.types import Floats

RUN_BYTES = 1 << 20


def plain_runs(file: BinaryIO, end: int, width: int, delimiter: str) -> Iterator[Floats]:
    """Runs of rows from the file's position on. Stops short of `end`, or before a run with
    anything else in it, and leaves the file there."""
    names, threads = [str(i) for i in range(width)], min(CORES, 4)
    options = {
        "read_options": arrow_csv.ReadOptions(
            column_names=names, block_size=2 * RUN_BYTES, use_threads=False
        ),
        "parse_options": arrow_csv.ParseOptions(delimiter=delimiter, quote_char=False),
        "convert_options": arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.float64()), null_values=["", "NA"]
        ),
    }

    def parse(text: bytes) -> Floats | None:
        try:
            (batch,) = arrow_csv.read_csv(pa.py_buffer(text), **options).to_batches()
        except ValueError:
            return None
        values: Floats = batch.to_tensor(null_to_nan=True).to_numpy()
        return None if np.isnan(values[np.isnan(values[:, 0])]).all(axis=1).any() else values

    pending: deque[tuple[int, Future[Floats | None]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        while True:
            while len(pending) <= 2 * threads and file.tell() + 2 * RUN_BYTES < end:
                place, text = file.tell(), file.read(RUN_BYTES) + file.readline()
                if file.tell() >= end:
                    end = file.seek(place)
                    break
                pending.append((place, pool.submit(parse, text)))
            if not pending:
                return
            place, run = pending.popleft()
            if (values := run.result()) is None:
                file.seek(place)
                return
            yield values
