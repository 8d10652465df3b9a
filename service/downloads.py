"""Arrays and traces as files."""

import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from fastapi import HTTPException, Response
from fastapi.responses import StreamingResponse
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic_core import to_json

from service import pictures, turns
from service.csv_text import csv_chunks
from solvers.run.trace import TraceRow
from solvers.types import Arrays, Json
from worker.datasets.features.echo import pieces
from worker.store.bundle import Bundle
from worker.workload import weigh

Tabular = Literal["csv", "npy"]
Extension = Literal["npy", "csv", "png", "tif", "tiff"]
_MEDIA_TYPES = {
    "npy": "application/octet-stream",
    "csv": "text/csv",
    "png": "image/png",
    "tif": "image/tiff",
    "tiff": "image/tiff",
    "svg": "image/svg+xml",
    "txt": "text/plain",
    "events": "text/event-stream",
}
_NPY_CHUNK_VALUES = 1 << 18
"""An array is sent so many values at a time. Any number works."""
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
    return _attachment(name, "csv", csv_chunks(rows))


def json_object(arrays: Arrays, others: Json) -> Response:
    """Stream the arrays and the other fields as one object, as the arrays may be long."""
    content = turns.computing.stream(_json_chunks(arrays, others))
    return StreamingResponse(content, media_type="application/json")


def _json_chunks(arrays: Arrays, others: Json) -> Iterator[bytes]:
    """`others` may not be empty. A short object comes in one chunk."""
    text = b"{"
    for name, array in arrays.items():
        text += to_json(name) + b":["
        for piece in pieces(len(array), array[:1].size):
            if piece.start:
                yield text
                text = b","
            text += to_json(array[piece].tolist())[1:-1]
        text += b"],"
    yield text + to_json(others, inf_nan_mode="null")[1:]


def trace_file(rows: list[TraceRow], extension: Tabular) -> Response:
    if extension == "csv":
        return table_file("trace", [TraceRow._fields, *rows])
    table = np.array(rows, dtype=float).reshape(-1, len(TraceRow._fields))
    return _attachment("trace", extension, _npy(table))


def array_file(answer: Bundle | None, name: str, extension: Extension, frame: int) -> Response:
    # An array whose name begins with "_" is internal. Of those, only the input can be downloaded.
    names = {
        key.removeprefix("_"): key for key in answer or () if key[0] != "_" or key == "_original"
    }
    if answer is None or name not in names:
        raise HTTPException(404, f"The result has no array {name[:60]!a}; it has {list(names)}.")
    array, details = answer[names[name]], answer.meta["details"]
    if array.dtype.kind == "c" and extension not in ("npy", "csv"):
        raise HTTPException(422, f"{name} is complex, which no image can hold; use .npy.")
    if extension in ("png", "tif", "tiff"):  # A picture is made whole, and the others in pieces.
        weigh(array.nbytes)
    if extension == "png":
        return picture(pictures.png(array, name, answer, frame), extension)
    if extension in ("tif", "tiff"):
        return _attachment(name, extension, iter([pictures.tiff(array, name, answer)]))
    content = _npy(array) if extension == "npy" else csv_chunks(_rows(array, name, details))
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
    for start in range(0, array.size, _NPY_CHUNK_VALUES):
        yield array.reshape(-1)[start : start + _NPY_CHUNK_VALUES].tobytes()


def _rows(array: NDArray[Any], name: str, details: Json) -> Iterator[Sequence[Any]]:
    """Bare numbers, unless the rows have names: then a header, and each row's name first."""
    if array.size:
        row_count = len(array) if array.ndim else 1
        table = array.reshape(row_count, -1)
    else:
        table = array.reshape(0, 1)
    labels = details.get(_NAMED_BY.get(name, ""))
    if labels is None or "statuses" in details:
        yield from (row.tolist() for row in table)
        return
    headings = (details.get("classes") or details["target_names"]) if array.ndim > 1 else [name]
    yield ["name", *headings]
    yield from ([label, *row.tolist()] for label, row in zip(labels, table, strict=True))
