"""Child processes that do not outlive their parent, and JSON lines over their pipes."""

import ctypes
import os
import selectors
import signal
import sys
from collections.abc import Callable
from typing import Generic, TypeVar

import psutil
from pydantic import BaseModel, TypeAdapter

T = TypeVar("T")
_PR_SET_PDEATHSIG = 1
"""The option of Linux's `prctl` that sets the signal that a process gets when its parent dies."""
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
"""Some builds for macOS lack `poll`. Otherwise it is better, as `select` fails from descriptor 1024
on."""
_LONGEST_WAIT_SECONDS = 10**6
"""The timeout of `poll` is a C int of milliseconds."""
_READ_BYTES = 1 << 20
"""The most to read at once. Any size works, and a large one makes fewer calls."""


def bound_to(parent: int) -> Callable[[], None] | None:
    """Returns a function for a new child to call, or None on a system other than Linux.

    The child is then killed when the thread that started it ends.
    """
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    if prctl is None:
        return None

    def bind() -> None:
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:  # it died before the signal was set
            os._exit(1)

    return bind


def python(module: str, *arguments: str) -> list[str]:
    """The command that calls a module's `main`.

    It avoids -m, with which multiprocessing would import the module again in each child. The flag
    -P keeps the current folder off the path, as it may hold another `worker` or `service`.
    """
    return [sys.executable, "-P", "-c", f"import {module}; {module}.main()", *arguments]


def private_bytes(pid: int) -> int:
    """The memory that a process has in use, or 0 if it is gone.

    Only on Linux does this leave out the files that it has mapped.
    """
    try:
        memory = psutil.Process(pid).memory_info()
    except psutil.Error:
        return 0
    return int(memory.rss - getattr(memory, "shared", 0))


def _is_ready(descriptor: int, event: int, timeout: float | None) -> bool:
    with _Selector() as selector:
        selector.register(descriptor, event)
        return bool(selector.select(timeout and min(timeout, _LONGEST_WAIT_SECONDS)))


class Channel(Generic[T]):
    """`schema` is the type of what comes in. A descriptor of −1 leaves out that direction."""

    def __init__(self, incoming: int, outgoing: int, schema: TypeAdapter[T]) -> None:
        self._incoming = incoming
        self._outgoing = outgoing
        self._schema = schema
        self._buffer = b""

    def send(self, message: BaseModel) -> None:
        data = memoryview(message.model_dump_json().encode() + b"\n")
        while data:
            written = os.write(self._outgoing, data)
            data = data[written:]

    def offer(self, message: BaseModel) -> None:
        """Send a short message, unless the other side has left the pipe full."""
        if _is_ready(self._outgoing, selectors.EVENT_WRITE, 0):
            self.send(message)

    def receive(self, timeout: float | None) -> T | None:
        """None if nothing whole came in time. Raises EOFError once the other side is gone."""
        while b"\n" not in self._buffer:
            if not _is_ready(self._incoming, selectors.EVENT_READ, timeout):
                return None
            data = os.read(self._incoming, _READ_BYTES)
            if not data:
                raise EOFError
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        return self._schema.validate_json(line)
