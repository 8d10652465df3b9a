"""Make a dataset of an uploaded file, in a process that a damaged file is free to crash."""

import multiprocessing
import os
import resource
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import psutil
from pydantic import TypeAdapter

from solvers.errors import InvalidInput
from worker.datasets.readers.reading import Hints, TooLarge, refusal
from worker.datasets.stored import DatasetRecord, Description
from worker.processes import Channel, bound_to
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.job import Stored, new_id
from worker.store.records import Records

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["worker.datasets.ingest", "worker.datasets.readers.formats"])


class _Answer(Stored):
    """From the reader's process: a description, a refusal or the disk's error."""

    description: Description | None = None
    refusal: tuple[str, str] | None = None
    too_large: bool = False
    errno: int | None = None


_ANSWERS = TypeAdapter(_Answer)


def ingest(
    backend: Backend, owner: str, dataset_id: str, upload: Path, hints: Hints
) -> DatasetRecord:
    path, size = f"datasets/{new_id()}", upload.stat().st_size
    try:
        description = _parse(upload, backend.provisional(path), hints, backend.settings)
    except (InvalidInput, OSError):
        backend.discard([path])
        raise
    description.name, description.bytes = hints.name or "upload", size
    record = DatasetRecord(id=dataset_id, owner=owner, path=path, description=description)
    return Records(backend, DatasetRecord).add(record)


def warm_up() -> None:
    """Load the readers' libraries before the first upload needs them."""
    process = _CONTEXT.Process(target=os.getpid, daemon=True)
    process.start()
    process.join()


def _parse(upload: Path, target: Path, hints: Hints, limits: Settings) -> Description:
    ours, theirs = _CONTEXT.Pipe(duplex=False)
    arguments = theirs, upload, target, hints, limits
    process = _CONTEXT.Process(target=_read, args=arguments, daemon=True)
    process.start()
    theirs.close()
    try:
        # A bound on a reader that a damaged file has sent into a loop.
        answer = Channel(ours.fileno(), -1, _ANSWERS).receive(120 + upload.stat().st_size / 10**5)
    except EOFError:
        answer = None
    finally:
        process.kill()
        process.join()
        ours.close()
    if answer is None:
        raise refusal("it is damaged, or too large for memory: its reader gave out")
    if answer.refusal is not None:
        raise (TooLarge if answer.too_large else InvalidInput)(*answer.refusal)
    if answer.description is None:
        raise OSError(answer.errno, os.strerror(answer.errno or 0))
    return answer.description


def _read(pipe: Connection, upload: Path, target: Path, hints: Hints, limits: Settings) -> None:
    from worker.datasets.readers.formats import read_file

    bound_to(os.getppid())()
    os.nice(5)  # the API and running jobs come first
    if sys.platform == "linux":
        with suppress(ValueError, OSError):
            most = psutil.Process().memory_info().data + limits.memory_limit + 2 * 10**9
            resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    try:
        answer = _Answer(description=read_file(upload, target, hints, limits))
    except InvalidInput as error:
        answer = _Answer(refusal=(error.field, error.reason), too_large=isinstance(error, TooLarge))
    except OSError as error:
        answer = _Answer(errno=error.errno)
    Channel(-1, pipe.fileno(), _ANSWERS).send(answer)
