"""Arrays and traces as .npy, CSV and PNG files."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import imagecodecs
import numpy as np
from fastapi import HTTPException, Response
from fastapi.responses import StreamingResponse
from numpy.lib import format as npy
from numpy.typing import NDArray

from service import turns
from solvers.run.trace import TraceRow
from solvers.types import Json
from worker.store.bundle import Bundle

Tabular = Literal["csv", "npy"]
Extension = Literal["npy", "csv", "png"]
_MEDIA_TYPES = {
    "npy": "application/octet-stream",
    "csv": "text/csv",
    "png": "image/png",
    "svg": "image/svg+xml",
    "txt": "text/plain",
    "events": "text/event-stream",
}
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_NAMED_BY = {
    "coef": "feature_names",
    "x": "variable_names",
    "z": "variable_names",
    "y": "row_names",
}


def documented(*extensions: str) -> Json:
    """A route's options, for one that answers with files of these kinds."""
    binary = {"schema": {"type": "string", "format": "binary"}}
    kinds = [_MEDIA_TYPES[extension] for extension in extensions]
    content = {kind: {} if kind.startswith("text/") else binary for kind in kinds}
    return {"response_class": Response, "responses": {200: {"content": content}}}


def picture(content: bytes, extension: str) -> Response:
    return Response(content, media_type=_MEDIA_TYPES[extension])


def table_file(name: str, rows: Iterable[Sequence[Any]]) -> Response:
    return _attachment(name, "csv", _csv(rows))


def trace_file(rows: list[TraceRow], extension: Tabular) -> Response:
    if extension == "csv":
        return table_file("trace", [TraceRow._fields, *rows])
    table = np.array(rows, dtype=float).reshape(-1, len(TraceRow._fields))
    return _attachment("trace", extension, _npy(table))


def array_file(answer: Bundle | None, name: str, extension: Extension, frame: int) -> Response:
    names = {
        key.removeprefix("_"): key for key in answer or () if key[0] != "_" or key == "_original"
    }
    if answer is None or name not in names:
        raise HTTPException(404, f"The result has no array {name[:60]!a}; it has {list(names)}.")
    array, details = answer[names[name]], answer.meta["details"]
    if extension == "png":
        return picture(_png(array, name, answer, frame), extension)
    content = _npy(array) if extension == "npy" else _csv(_rows(array, name, details))
    return _attachment(name, extension, content)


def _attachment(name: str, extension: str, content: Iterator[bytes]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.{extension}"'}
    return StreamingResponse(
        turns.computing.stream(content), media_type=_MEDIA_TYPES[extension], headers=headers
    )


def _npy(array: NDArray[Any]) -> Iterator[bytes]:
    header = io.BytesIO()
    npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(array))
    yield header.getvalue()
    for start in range(0, array.size, 1 << 18):
        yield array.reshape(-1)[start : start + (1 << 18)].tobytes()


def _rows(array: NDArray[Any], name: str, details: Json) -> Iterator[Sequence[Any]]:
    """Bare numbers, unless the rows have names: then a header, and each row's name first."""
    table = (
        array.reshape(len(array) if array.ndim else 1, -1) if array.size else array.reshape(0, 1)
    )
    labels = details.get(_NAMED_BY.get(name, ""))
    if labels is None or "statuses" in details:
        yield from (row.tolist() for row in table)
        return
    yield [
        "name",
        *(details.get("classes") or details["target_names"] if array.ndim > 1 else [name]),
    ]
    yield from ([label, *row.tolist()] for label, row in zip(labels, table, strict=True))


def _csv(rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
        if text.tell() > 1 << 18:
            yield text.getvalue().encode()
            text.seek(text.truncate(0))
    yield text.getvalue().encode()


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = text.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text


def _png(array: NDArray[Any], name: str, answer: Bundle, frame: int) -> bytes:
    """An image keeps the units and the depth that it came with; a matrix is stretched to fit."""
    whole, opacity = array, answer.get("_opacity")
    if frames := answer.meta["details"].get("frames"):
        if frame >= frames:
            raise HTTPException(404, f"There are {frames} frames, counted from 0.")
        array, opacity = array[frame], None if opacity is None else opacity[frame]
    if not array.size or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] <= 4)):
        raise HTTPException(422, f"{name} has shape {array.shape}, which is no image; use .npy.")
    depth = answer.meta["details"].get("bit_depth")
    reference = None if name == "sparse" else answer.get("_original")
    if depth is None or name == "sparse":
        low, high = (
            float(f(whole if reference is None else reference)) for f in (np.nanmin, np.nanmax)
        )
        depth = 16 if reference is not None and high > 1000 and low >= 0 else 8
        if reference is None or high > 65535 or (frames and low < -0.5 * high):
            array = (array - low) / (high - low or 1) * (2**depth - 1)
        elif high <= 2:
            array = array * 255
    pixels = np.clip(np.rint(np.nan_to_num(array)), 0, 2**depth - 1).astype(
        np.uint8 if depth == 8 else np.uint16
    )
    if opacity is not None:
        pixels = np.dstack([pixels, opacity])
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
