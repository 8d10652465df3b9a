"""A job's trace: in Redis while it runs, and a long one on the disk once it has ended."""

import gzip
import json
from pathlib import Path

from solvers.run.trace import TraceRow
from worker.store import keys
from worker.store.backend import Backend
from worker.store.files import durable, require_room, size_of, sync_folder
from worker.store.job import new_id

FILE = "trace.json.gz"


def read(backend: Backend, job_id: str, after: int = 0) -> list[TraceRow]:
    pipeline = backend.redis.pipeline(transaction=False)
    pipeline.zrangebyscore(keys.TRACE + job_id, f"({after}", "+inf")
    runs, (shelved, folder) = pipeline.hmget(keys.JOB + job_id, "shelved", "folder").execute()
    if shelved:
        try:
            runs = gzip.decompress((backend.root / folder / FILE).read_bytes()).splitlines()
        except FileNotFoundError:  # the job was deleted this instant
            runs = []
    return [TraceRow(*row) for run in runs for row in json.loads(run) if row[0] > after]


def shelve_some(backend: Backend) -> None:
    for job_id in backend.redis.zrange(keys.TO_SHELVE, 0, 99):
        folder = backend.redis.hget(keys.JOB + job_id, "folder")
        runs = backend.redis.zrange(keys.TRACE + job_id, 0, -1)
        if folder and runs:
            _write(backend.root / folder, gzip.compress("\n".join(runs).encode(), 1))
        size = size_of(backend.root / folder) if folder else 0
        backend.act("shelve", id=job_id, folder=folder, written=bool(folder and runs), bytes=size)


def _write(folder: Path, content: bytes) -> None:
    """Under another name first, as two processes may do this at once."""
    scratch = folder / f"{FILE}.{new_id()}"
    with durable(scratch) as file:
        require_room(file, len(content))
        file.write(content)
    scratch.replace(folder / FILE)
    sync_folder(folder)
