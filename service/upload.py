"""Stream a multipart upload straight to the data folder, and make a dataset of it."""

import zlib
from collections.abc import AsyncIterator
from typing import Any, BinaryIO

from fastapi import Request
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from service import turns
from service.bodies import scratch_folder
from solvers.errors import InvalidInput, TooLarge, explained
from worker.datasets.ingest import ingest
from worker.datasets.reading import Hints
from worker.datasets.stored import DatasetRecord, Description
from worker.jobs.intake import fingerprint, require_same
from worker.store.accounts import require_quota
from worker.store.backend import Backend
from worker.store.job import new_id
from worker.store.records import Records

_HOW = "send multipart/form-data with one part named file, as `curl -F file=@data.csv` does"

# These limits are judgements.
_MOST_FIELDS = 30
_MOST_FIELD_BYTES = 100_000
_FORM_OVERHEAD_BYTES = 200_000
"""A body may be this much longer than the largest file, for its other fields and its headers."""
_BATCH_BYTES = 4 << 20


class _Form:
    """A multipart form whose file is written as it arrives. Starlette's own parser would spool it
    to the system's temporary folder first."""

    def __init__(self, boundary: bytes, file: BinaryIO, checked: bool) -> None:
        self.checksum: int | None = 0 if checked else None
        self.fields: dict[str, bytes] = {}
        self.filename: str | None = None
        self.complete = False
        self._file = file
        self._name = ""
        """The name of the part that is being read."""
        self._headers = b""
        callbacks: Any = {
            "on_header_field": self._on_header,
            "on_header_value": self._on_header,
            "on_header_end": lambda: self._on_header(b"\n", 0, 1),
            "on_headers_finished": self._begin_part,
            "on_part_data": self._on_data,
            "on_end": lambda: setattr(self, "complete", True),
        }
        self._parser = MultipartParser(boundary, callbacks)

    def write(self, chunks: list[bytes]) -> None:
        for chunk in chunks:
            self._parser.write(chunk)

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]

    def _begin_part(self) -> None:
        lines = self._headers.split(b"\n")
        self._headers = b""
        found = next(
            (line for line in lines if line.lower().startswith(b"content-disposition")), b""
        )
        options = parse_options_header(found[len("content-disposition") :])[1]
        self._name = options.get(b"name", b"").decode(errors="replace")
        if self._name in self.fields:
            raise InvalidInput(self._name[:60], f"is given twice; {_HOW}")
        if len(self.fields) > _MOST_FIELDS:
            reason = f"the form has more than {_MOST_FIELDS} fields besides its file"
            raise InvalidInput(self._name[:60], f"{reason}; {_HOW}")
        self.fields[self._name] = b""
        if self._name == "file":
            self.filename = options.get(b"filename", b"upload").decode(errors="replace")[:255]

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._name == "file":
            self._file.write(memoryview(data)[start:end])
            if self.checksum is not None:
                self.checksum = zlib.crc32(memoryview(data)[start:end], self.checksum)
        elif len(self.fields[self._name]) + end - start > _MOST_FIELD_BYTES:
            raise InvalidInput(self._name[:60], f"is too long for a field; {_HOW}")
        else:
            self.fields[self._name] += data[start:end]

    def hints(self) -> Hints:
        if self.filename is None or not self.complete:
            raise InvalidInput("file", f"is missing or cut short; {_HOW}")
        given = {
            name: value.decode(errors="replace") for name, value in self.fields.items() if value
        }
        with explained():
            return Hints.model_validate({"name": self.filename} | given)


async def _batches(request: Request) -> AsyncIterator[list[bytes]]:
    """Gather the body's chunks, as a trip to a thread for each would take longer than its write."""
    chunks, size = list[bytes](), 0
    async for chunk in request.stream():
        chunks.append(chunk)
        size += len(chunk)
        if size >= _BATCH_BYTES:
            yield chunks
            chunks, size = [], 0
    yield chunks


async def receive_dataset(
    request: Request, backend: Backend, owner: str, dataset_id: str
) -> DatasetRecord:
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind.lower() != b"multipart/form-data" or b"boundary" not in options:
        raise InvalidInput("file", f"is missing; {_HOW}")
    declared = int(request.headers.get("content-length", 0))
    limit = backend.settings.max_upload_bytes
    too_large = TooLarge("file", f"is over the limit of {limit} bytes (ARADMM_MAX_UPLOAD_BYTES)")
    if declared > limit + _FORM_OVERHEAD_BYTES:
        raise too_large
    await turns.waiting.run(require_quota, backend, owner, 1)
    with scratch_folder(backend, declared) as scratch:
        with (scratch / "upload").open("wb") as file:
            try:
                form = _Form(options[b"boundary"], file, "idempotency-key" in request.headers)
                async for chunks in _batches(request):
                    await turns.waiting.run(form.write, chunks)
                    if file.tell() > limit:
                        raise too_large
            except FormParserError:
                raise InvalidInput("file", f"the form is malformed; {_HOW}") from None
            hints, size = form.hints(), file.tell()
        sent = (
            f"{size} {form.checksum} {hints.model_dump_json(exclude={'name'}, exclude_none=True)}"
        )
        record = DatasetRecord(
            id=dataset_id,
            owner=owner,
            path=f"datasets/{new_id()}",
            description=Description(),
            fingerprint=fingerprint(sent),
        )
        records = Records(backend, DatasetRecord)
        stored = await turns.waiting.run(records.find, dataset_id)
        if stored is None:
            upload = scratch / "upload"
            stored = await turns.reading_files.run(ingest, backend, record, upload, hints)
    # A record in format 1 has no fingerprint, so a retry of its upload is known by the size alone.
    if stored.fingerprint or stored.description.bytes != size:
        require_same(stored.fingerprint, sent)
    return stored
