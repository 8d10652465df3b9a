"""Read each upload in a process of its own, which a damaged file is free to crash."""

import multiprocessing
import os
import resource
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from service.readers.reading import Hints, TooLarge, refusal
from solvers.errors import InvalidInput
from solvers.types import Json
from worker.processes import Channel, bound_to
from worker.settings import Settings

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["service.parsing", "service.readers.formats"])


def warm_up() -> None:
    """Load the readers' libraries before the first upload needs them."""
    process = _CONTEXT.Process(target=os.getpid, daemon=True)
    process.start()
    process.join()


def parse(upload: Path, target: Path, hints: Hints, limits: Settings) -> Json:
    ours, theirs = _CONTEXT.Pipe(duplex=False)
    arguments = theirs, upload, target, hints, limits
    process = _CONTEXT.Process(target=_read, args=arguments, daemon=True)
    process.start()
    theirs.close()
    try:
        # A bound on a reader that a damaged file has sent into a loop.
        answer = Channel(ours.fileno(), -1).receive(120 + upload.stat().st_size / 10**5)
    except EOFError:
        answer = None
    finally:
        process.kill()
        process.join()
        ours.close()
    if answer is None:
        raise refusal("it is damaged, or too large for memory: its reader gave out")
    if "errno" in answer:
        raise OSError(answer["errno"], os.strerror(answer["errno"]))
    if "refused" in answer:
        raise (TooLarge if answer["too_large"] else InvalidInput)(*answer["refused"])
    return answer


def _read(pipe: Connection, upload: Path, target: Path, hints: Hints, limits: Settings) -> None:
    from service.readers.formats import read_file

    bound_to(os.getppid())()
    os.nice(5)  # the API and running jobs come first
    if sys.platform == "linux":
        with suppress(ValueError, OSError):
            most = psutil.Process().memory_info().data + limits.memory_limit + 2 * 10**9
            resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    try:
        answer = read_file(upload, target, hints, limits)
    except InvalidInput as error:
        answer = {"refused": [error.field, error.reason], "too_large": isinstance(error, TooLarge)}
    except OSError as error:
        answer = {"errno": error.errno}
    Channel(-1, pipe.fileno()).send(answer)
