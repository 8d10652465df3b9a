"""The quick way through a large text table: while rows hold bare numbers, on several threads."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from solvers.inputs.labels import EXACT_INTEGERS
from solvers.machine import CORES
from solvers.types import Floats

# These are judgements. Each thread parses one run of lines at a time, so more or larger runs would
# take more memory, and more threads would take cores from running jobs.
RUN_BYTES = 1 << 20
_MOST_THREADS = 4
_RUNS_AHEAD_PER_THREAD = 2


class _Run(NamedTuple):
    start: int
    """Its place in the file."""
    parsed: Future[Floats | None]


def plain_runs(file: BinaryIO, size: int, width: int, delimiter: str) -> Iterator[Floats]:
    """The numbers in each run of rows, from the file's position on.

    It stops before the first run that has anything else in it, and in any case before the file's
    last rows, which may be totals. The file is left at the first row that was not given.
    """
    threads = min(CORES, _MOST_THREADS)
    parse = _parser(width, delimiter)
    texts = _texts(file, size)
    pending: deque[_Run] = deque()
    with ThreadPoolExecutor(threads) as pool:
        while True:
            wanted = 1 + _RUNS_AHEAD_PER_THREAD * threads - len(pending)
            for start, text in islice(texts, wanted):
                pending.append(_Run(start, pool.submit(parse, text)))
            if not pending:
                return
            run = pending.popleft()
            values = run.parsed.result()
            if values is None:
                file.seek(run.start)
                return
            yield values


def _texts(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """Each run of whole lines, with its place. The end of the file is left unread."""
    while file.tell() + 2 * RUN_BYTES < size:
        start = file.tell()
        text = file.read(RUN_BYTES) + file.readline()
        if file.tell() >= size:  # A very long line has reached the end after all.
            file.seek(start)
            return
        yield start, text


def _parser(width: int, delimiter: str) -> Callable[[bytes], Floats | None]:
    """A function that gives a run's numbers, or None if the run must be read as text."""
    names = [str(i) for i in range(width)]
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
        starting_blank = values[np.isnan(values[:, 0])]
        has_blank_row = np.isnan(starting_blank).all(axis=1).any()
        return None if has_blank_row or _has_identifiers(text, values, delimiter) else values

    return parse


def _has_identifiers(text: bytes, values: Floats, delimiter: str) -> bool:
    """Whether a run has long integers or leading zeros, whose text must be kept.

    The patterns are slow, so each is only tried if a quicker test leaves it possible.
    """
    start = rf"(?m)(^|{re.escape(delimiter)}) *".encode()
    end = rf" *($|{re.escape(delimiter)})".encode()
    largest = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
    # A double may round an integer from 2⁵³ on, and such an integer has at least 16 digits.
    if largest >= EXACT_INTEGERS and re.search(start + rb"[-+]?\d{16}", text):
        return True
    characters = np.frombuffer(b"\n" + text, np.uint8)
    before, first, second = characters[:-2], characters[1:-1], characters[2:]
    begins_cell = (before == ord(delimiter)) | (before <= ord(" "))
    is_digit = (second >= ord("0")) & (second <= ord("9"))
    if not (begins_cell & (first == ord("0")) & is_digit).any():
        return False
    return bool(re.search(start + rb"0\d+" + end, text))
