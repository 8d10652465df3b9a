"""A job's trace. It is in Redis while the job runs, and a long one is then *shelved* on the disk.

In both places it is a sequence of chunks, each a JSON list of the rows that were reported together.
"""

import gzip
import json
from collections.abc import Iterator
from pathlib import Path

from solvers.run.trace import TraceRow
from worker.store import keys
from worker.store.backend import Backend
from worker.store.files import durable, require_room, size_of, sync_folder
from worker.store.job import new_id

FILE = "trace.json.gz"
_SHELVED_PER_SWEEP = 100
"""A judgement: more would clear a backlog sooner, and hold up the rest of the sweep."""


def read(backend: Backend, job_id: str, after: int = 0) -> list[TraceRow]:
    """The rows whose iteration is beyond `after`."""
    # The chunks are read before the flag. If they are shelved in between, the flag then says so.
    pipeline = backend.redis.pipeline(transaction=False)
    pipeline.zrangebyscore(keys.TRACE + job_id, f"({after}", "+inf")
    pipeline.hmget(keys.JOB + job_id, "shelved", "folder")
    chunks, (shelved, folder) = pipeline.execute()
    if shelved:
        try:
            chunks = gzip.decompress((backend.root / folder / FILE).read_bytes()).splitlines()
        except FileNotFoundError:  # the job was deleted this instant
            chunks = []
    return [row for row in _rows_in(chunks) if row.iteration > after]


def chunk_ending_at(backend: Backend, job_id: str, iteration: int) -> list[TraceRow]:
    """The rows of an open job that were reported together with this one, if it was their last."""
    chunks = backend.redis.zrangebyscore(keys.TRACE + job_id, iteration, iteration)
    return list(_rows_in(chunks))


def _rows_in(chunks: list[str] | list[bytes]) -> Iterator[TraceRow]:
    return (TraceRow(*values) for chunk in chunks for values in json.loads(chunk))


def shelve_some(backend: Backend) -> None:
    for job_id in backend.redis.zrange(keys.TO_SHELVE, 0, _SHELVED_PER_SWEEP - 1):
        folder = backend.redis.hget(keys.JOB + job_id, "folder")  # None if the job is deleted
        chunks = backend.redis.zrange(keys.TRACE + job_id, 0, -1)
        has_trace = bool(folder and chunks)
        if has_trace:
            content = gzip.compress("\n".join(chunks).encode(), compresslevel=1)
            _write(backend.root / folder, content)
        size = size_of(backend.root / folder) if folder else 0
        backend.act("shelve", id=job_id, folder=folder, written=has_trace, bytes=size)


def _write(folder: Path, content: bytes) -> None:
    """Write under a unique name and then rename, as two processes may shelve one trace at once."""
    scratch = folder / f"{FILE}.{new_id()}"
    with durable(scratch) as file:
        require_room(file, len(content))
        file.write(content)
    scratch.replace(folder / FILE)
    sync_folder(folder)
