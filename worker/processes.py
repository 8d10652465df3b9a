"""Child processes that do not outlive their parent, and JSON lines over their pipes."""

import ctypes
import json
import os
import select
import signal
import sys
from collections.abc import Callable

from solvers.types import Json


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


class Channel:
    def __init__(self, incoming: int, outgoing: int) -> None:
        self._incoming, self._outgoing, self._buffer = incoming, outgoing, b""

    def send(self, message: Json) -> None:
        data = memoryview(json.dumps(message).encode() + b"\n")
        while data:
            data = data[os.write(self._outgoing, data) :]

    def receive(self, timeout: float | None) -> Json | None:
        """None if nothing whole came in time. Raises EOFError once the other side is gone."""
        while b"\n" not in self._buffer:
            if not select.select([self._incoming], [], [], timeout)[0]:
                return None
            data = os.read(self._incoming, 1 << 20)
            if not data:
                raise EOFError
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        message: Json = json.loads(line)
        return message
