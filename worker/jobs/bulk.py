"""Lift the large arrays out of a JSON body into a bundle, without making Python lists of them."""

import hashlib
import json
import mmap
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from solvers.types import Floats
from worker.datasets.stored import ArrayInfo, Manifest
from worker.store.bundle import BundleWriter, writing

_FIELD = re.compile(
    rb'"(?:X|y|image|matrix|P|A|b|q|(?:x_)?(?:lower|upper)|sample_weight)"\s*:\s*(?=\[)'
)
_NUMBERS = re.compile(rb"[-+0-9.eE\[\],nul \t\r\n]*")
_LARGE, _PIECE = 1 << 16, 1 << 22


def lifted(body: Path, bundle: Path) -> tuple[bytes, str]:
    """The body with a reference in place of each such array, and the dataset id that they name.
    What is not plainly an array of numbers stays, to be refused in the usual words."""
    with body.open("rb") as file, writing(bundle) as writer:
        text = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        dataset_id = "body-" + hashlib.sha256(text).hexdigest()[:32]
        parts, done, manifest = [], 0, Manifest()
        found = _FIELD.search(text)
        while found:
            start = found.end()
            end = _NUMBERS.match(text, start).end()  # type: ignore[union-attr]
            end, name = text.rfind(b"]", start, end) + 1, str(start)
            if end - start > _LARGE and _stored(text, start, end, name, writer):
                manifest.arrays[name] = ArrayInfo(shape=writer.entries[name]["shape"], sparse=False)
                parts += [
                    text[done:start],
                    json.dumps({"dataset": dataset_id, "array": name}).encode(),
                ]
                done = end
            found = _FIELD.search(text, max(start, end))
        writer.meta = manifest.model_dump()
        return b"".join([*parts, text[done:]]), dataset_id


def _stored(text: mmap.mmap, start: int, end: int, name: str, writer: BundleWriter) -> bool:
    shape = None
    try:
        for rows in _pieces(text, start + 1, end - 1):
            if not rows.size or shape not in (None, rows.shape[1:]):
                return False
            shape = rows.shape[1:]
            writer.append(name, rows)
    except (ValueError, TypeError, OverflowError, RecursionError):
        return False
    return True


def _pieces(text: mmap.mmap, start: int, end: int) -> Iterator[Floats]:
    """Runs of an array's rows, cut at the commas between them."""
    size = _PIECE
    while True:
        stop = min(start + size, end)
        if stop < end:
            marks = np.frombuffer(text[start:stop], np.uint8)
            depth = np.cumsum(
                (marks == ord("[")).view(np.int8) - (marks == ord("]")).view(np.int8), dtype=np.int8
            )
            cuts = np.flatnonzero((marks == ord(",")) & (depth == 0))
            if not cuts.size:
                size *= 2
                continue
            stop = start + int(cuts[-1])
        yield np.array(json.loads(b"[" + text[start:stop] + b"]"), dtype=np.float64)
        if stop == end:
            return
        start = stop + 1
