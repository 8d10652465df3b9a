"""Child processes that do not outlive their parent, and JSON lines over their pipes."""

import ctypes
import os
import select
import signal
import sys
from collections.abc import Callable
from typing import Generic, TypeVar

from pydantic import BaseModel, TypeAdapter

T = TypeVar("T")


def bound_to(parent: int) -> Callable[[], None]:
    """Call the result in a new child: Linux then kills it when the thread that made it ends."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def bind() -> None:
        if prctl is not None:
            prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG
        if os.getppid() != parent:
            os._exit(1)

    return bind


def python(module: str, *arguments: str) -> list[str]:
    """The command that calls a module's `main`. With -m, multiprocessing would import it again
    in each child; -P keeps another `worker` or `service` in the current folder off the path."""
    return [sys.executable, "-P", "-c", f"import {module}; {module}.main()", *arguments]


class Channel(Generic[T]):
    """`schema` is the type of what comes in. A descriptor of −1 leaves out that direction."""

    def __init__(self, incoming: int, outgoing: int, schema: TypeAdapter[T]) -> None:
        self._incoming, self._outgoing, self._schema = incoming, outgoing, schema
        self._buffer, self._poll = b"", select.poll()  # `select` fails from descriptor 1024 on
        if incoming >= 0:
            self._poll.register(incoming, select.POLLIN)

    def send(self, message: BaseModel) -> None:
        data = memoryview(message.model_dump_json().encode() + b"\n")
        while data:
            data = data[os.write(self._outgoing, data) :]

    def offer(self, message: BaseModel) -> None:
        """Send a short message, unless the other side has left the pipe full."""
        room = select.poll()
        room.register(self._outgoing, select.POLLOUT)
        if room.poll(0):
            self.send(message)

    def receive(self, timeout: float | None) -> T | None:
        """None if nothing whole came in time. Raises EOFError once the other side is gone."""
        while b"\n" not in self._buffer:
            if not self._poll.poll(None if timeout is None else min(1000 * timeout, 2**31 - 1)):
                return None
            data = os.read(self._incoming, 1 << 20)
            if not data:
                raise EOFError
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        return self._schema.validate_json(line)
