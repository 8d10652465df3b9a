"""Call a function in a process of its own, which is free to crash, to stall or to fill memory."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import psutil
from pydantic import BaseModel, TypeAdapter

from worker.processes import Channel, bound_to, private_bytes

T = TypeVar("T", bound=BaseModel)
_CONTEXT = multiprocessing.get_context("forkserver")
_NICENESS = 5
"""The API and running jobs come first. It is a judgement, mild enough that a call still ends."""
_WATCH_SECONDS = 0.02
"""How often its memory is measured. A process can fill some tens of megabytes in this time."""
_LIBRARY_BYTES = 2 * 10**8
"""For the code that a call loads, and its buffers. It is a judgement."""
_HEADROOM_BYTES = 2 * 10**9
"""On Linux, a hard limit backs that watch. It counts memory that is reserved and never touched,
such as threads' stacks. This allowance is a judgement: with less, a call that fits may fail."""


def warm_up(modules: list[str]) -> None:
    """Start the fork server with these modules imported, so that no call has to import them."""
    _CONTEXT.set_forkserver_preload(modules)
    process = _CONTEXT.Process(target=os.getpid, daemon=True)
    process.start()
    process.join()


def call(
    function: Callable[..., T],
    arguments: tuple[Any, ...],
    answer: TypeAdapter[T],
    seconds: float | None,
    memory: int,
) -> T | None:
    """The function's result, or None if it crashed or passed a limit.

    `answer` is the result's type, and `memory` the bytes that the call may allocate.
    """
    receiving, sending = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(
        target=_run, args=(sending, memory, function, arguments), daemon=True
    )
    with receiving:
        with sending:  # our copy must be closed, or the child's death would not end the pipe
            process.start()
        try:
            assert process.pid is not None
            return _watch(Channel(receiving.fileno(), -1, answer), process.pid, seconds, memory)
        except EOFError:
            return None
        finally:
            process.kill()
            process.join()


def _watch(channel: Channel[T], pid: int, seconds: float | None, memory: int) -> T | None:
    deadline = time.monotonic() + (seconds or inf)
    most_bytes = private_bytes(pid) + memory + _LIBRARY_BYTES
    while time.monotonic() < deadline and private_bytes(pid) <= most_bytes:
        if (answer := channel.receive(_WATCH_SECONDS)) is not None:
            return answer
    return None


def _run(
    pipe: Connection, memory: int, function: Callable[..., BaseModel], arguments: tuple[Any, ...]
) -> None:
    if die_with_parent := bound_to(os.getppid()):
        die_with_parent()
    os.nice(_NICENESS)
    if sys.platform == "linux":
        with suppress(ValueError, OSError):
            limit = psutil.Process().memory_info().data + memory + _HEADROOM_BYTES
            resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    channel = Channel(-1, pipe.fileno(), TypeAdapter(None))
    channel.send(function(*arguments))
