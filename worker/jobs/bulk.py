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

BODY_PREFIX = "body-"
"""The id of a dataset that was lifted from a body begins with this. No upload's id has a hyphen."""
_ARRAY_FIELD = re.compile(
    rb'"(?:X|y|image|matrix|P|A|b|q|(?:x_)?(?:lower|upper)|sample_weight)"\s*:\s*(?=\[)'
)
"""The name of a field that takes an array, up to its opening bracket."""
_NUMERIC_TEXT = re.compile(rb"[-+0-9.eE\[\],nul \t\r\n]*")
"""The characters of nested lists of numbers and nulls."""
_LARGE_BYTES = 1 << 16
"""An array with no more text than this stays in the body. It is a judgement of where lists begin
to cost more than a stored array does."""
_PIECE_BYTES = 1 << 22
"""How much of an array's text is parsed at once. It is a judgement, between memory and overhead."""


def lifted(body: Path, bundle: Path) -> tuple[bytes, str]:
    """Move the large arrays into `bundle`, as a dataset.

    Returns the body with a reference in place of each, and the dataset's id. What is not plainly an
    array of numbers stays in the body, so that validation refuses it in the usual words.
    """
    with body.open("rb") as file, writing(bundle) as writer:
        text = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        dataset_id = BODY_PREFIX + hashlib.sha256(text).hexdigest()[:32]
        manifest = Manifest()
        new_body = []
        copied_up_to = 0
        for start, end in _large_arrays(text):
            name = str(start)
            if _store_array(text, start, end, name, writer):
                manifest.arrays[name] = ArrayInfo(shape=writer.entries[name]["shape"], sparse=False)
                reference = json.dumps({"dataset": dataset_id, "array": name})
                new_body += [text[copied_up_to:start], reference.encode()]
                copied_up_to = end
        new_body.append(text[copied_up_to:])
        writer.meta = manifest.model_dump()
        return b"".join(new_body), dataset_id


def _large_arrays(text: mmap.mmap) -> Iterator[tuple[int, int]]:
    """The start and end of each long stretch of text that looks like an array field's numbers."""
    position = 0
    while field := _ARRAY_FIELD.search(text, position):
        start = field.end()
        numeric = _NUMERIC_TEXT.match(text, start)
        assert numeric is not None  # the pattern matches even empty text
        end = text.rfind(b"]", start, numeric.end()) + 1  # 0 if there is no closing bracket
        if end - start > _LARGE_BYTES:
            yield start, end
        position = max(start, end)


def _store_array(text: mmap.mmap, start: int, end: int, name: str, writer: BundleWriter) -> bool:
    """Returns False if the text turns out not to be a rectangular array of numbers."""
    row_shape = None
    try:
        for rows in _pieces(text, start + 1, end - 1):
            if not rows.size or row_shape not in (None, rows.shape[1:]):
                return False
            row_shape = rows.shape[1:]
            writer.append(name, rows)
    except (ValueError, TypeError, OverflowError, RecursionError):
        return False
    return True


def _pieces(text: mmap.mmap, start: int, end: int) -> Iterator[Floats]:
    """Parse the text within an array's outer brackets, some whole rows at a time."""
    size = _PIECE_BYTES
    while True:
        stop = min(start + size, end)
        if stop < end:
            comma = _last_comma_between_rows(text[start:stop])
            if comma is None:  # one row is longer than the piece
                size *= 2
                continue
            stop = start + comma
        yield np.array(json.loads(b"[" + text[start:stop] + b"]"), dtype=np.float64)
        if stop == end:
            return
        start = stop + 1


def _last_comma_between_rows(piece: bytes) -> int | None:
    """The position of the last comma that is outside all brackets."""
    characters = np.frombuffer(piece, np.uint8)
    opens = (characters == ord("[")).view(np.int8)
    closes = (characters == ord("]")).view(np.int8)
    depth = np.cumsum(opens - closes, dtype=np.int8)
    commas = np.flatnonzero((characters == ord(",")) & (depth == 0))
    return int(commas[-1]) if commas.size else None
