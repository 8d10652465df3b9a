"""The quick way through a large text table: while rows hold bare numbers, on several threads."""

import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from solvers.inputs.labels import EXACT_INTEGERS
from solvers.machine import CORES
from solvers.types import Floats
from worker.datasets.tables.verbatim_cells import CODE, SAFE_DIGITS, TELEPHONE_DIGITS

# These are judgements. Each thread parses one run of lines at a time, so more or larger runs would
# take more memory, and more threads would take cores from running jobs.
RUN_BYTES = 1 << 20
_MOST_THREADS = 4
_RUNS_AHEAD_PER_THREAD = 2
_PIECE_BYTES = 1 << 17
"""A run is searched for codes in pieces whose masks fit a core's cache, which timed quicker."""

_Flags = NDArray[np.bool_]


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
    """Whether a run has long integers or codes, whose text must be kept.

    The patterns are slow, so each is only tried if a quicker test leaves it possible.
    """
    boundary = rf"[\s{re.escape(delimiter)}]"
    start = rf"(?:^|{boundary})"
    largest = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
    # A double may round an integer from 2⁵³ on, and such an integer has at least 16 digits.
    if largest >= EXACT_INTEGERS and re.search(rf"{start}[-+]?\d{{16}}".encode(), text):
        return True
    if not any(_may_have_codes(piece, delimiter) for piece in _pieces(text)):
        return False
    return bool(re.search(rf"{start}(?:{CODE})(?:$|{boundary})".encode(), text))


def _pieces(text: bytes) -> Iterator[bytes]:
    """The text in pieces of whole lines."""
    lines = io.BytesIO(text)
    while piece := lines.read(_PIECE_BYTES):
        yield piece + lines.readline()


def _may_have_codes(text: bytes, delimiter: str) -> bool:
    """Whether some cell begins as one of the forms of `CODE` does."""
    characters = np.frombuffer(b"\n" + text, np.uint8)
    before, characters = characters[:-1], characters[1:]
    begins_cell = before <= ord(" ")
    begins_cell |= before == ord(delimiter)
    is_digit = characters - ord("0") < 10  # Lower bytes wrap around to large ones.

    if _precedes_digits(begins_cell & (characters == ord("0")), is_digit, 1):
        return True
    if b"+" in text:
        is_leading_plus = begins_cell & (characters == ord("+"))
        if _precedes_digits(is_leading_plus, is_digit, TELEPHONE_DIGITS):
            return True
    for letter in b"eE":
        if letter in text:
            is_unsigned_exponent = characters[:-1] == letter
            is_unsigned_exponent &= is_digit[1:]
            if _may_follow_integer(is_unsigned_exponent, begins_cell, is_digit):
                return True
    return False


def _precedes_digits(marked: _Flags, is_digit: _Flags, count: int) -> bool:
    """Whether some marked character has `count` digits right after it."""
    for distance in range(1, count + 1):
        if not marked.any():
            return False
        marked = marked[:-1] & is_digit[distance:]
    return bool(marked.any())


def _may_follow_integer(marked: _Flags, begins_cell: _Flags, is_digit: _Flags) -> bool:
    """Whether some marked character may have only digits before it in its cell.

    `marked` has no entry for the last character. Very long integers are not followed to their end.
    """
    if not marked.any():
        return False
    begins_integer = (begins_cell & is_digit)[:-1]
    for length in range(1, SAFE_DIGITS + 2):
        begins_integer = begins_integer[:-1]
        if (begins_integer & marked[length:]).any():
            return True
        begins_integer &= is_digit[length:-1]
        if not begins_integer.any():
            return False
    return True
