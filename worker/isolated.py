"""Call a function in a process of its own, which is free to crash, to stall or to fill memory."""

import multiprocessing
import os
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import psutil
from pydantic import BaseModel, TypeAdapter

from worker.processes import Channel, bound_to

T = TypeVar("T", bound=BaseModel)
_CONTEXT = multiprocessing.get_context("forkserver")


def warm_up(modules: list[str]) -> None:
    """Load these once, before the first call needs them."""
    _CONTEXT.set_forkserver_preload(modules)
    process = _CONTEXT.Process(target=os.getpid, daemon=True)
    process.start()
    process.join()


def call(
    function: Callable[..., T],
    arguments: tuple[Any, ...],
    answer: TypeAdapter[T],
    seconds: float,
    memory: int,
) -> T | None:
    """None if it gave no answer within the limits."""
    ours, theirs = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_run, args=(theirs, memory, function, arguments), daemon=True)
    with ours:
        with theirs:
            process.start()
        try:
            return Channel(ours.fileno(), -1, answer).receive(seconds)
        except EOFError:
            return None
        finally:
            process.kill()
            process.join()


def _run(
    pipe: Connection, memory: int, function: Callable[..., BaseModel], arguments: tuple[Any, ...]
) -> None:
    bound_to(os.getppid())()
    os.nice(5)  # the API and running jobs come first
    if sys.platform == "linux":
        with suppress(ValueError, OSError):
            most = psutil.Process().memory_info().data + memory + 2 * 10**9
            resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    Channel(-1, pipe.fileno(), TypeAdapter(None)).send(function(*arguments))
