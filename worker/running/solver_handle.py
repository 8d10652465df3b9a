"""A slot's handle on its solver process, to start it, measure its memory and kill it."""

import os
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress

from worker.processes import Channel, bound_to, private_bytes, python
from worker.running.messages import NEWS


class SolverHandle:
    def __init__(self, slot: int, on_start: Callable[[bool], None]) -> None:
        """`on_start` is told whether the process got ready."""
        self._process = subprocess.Popen(
            python("worker.running.solver_process", str(slot)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            preexec_fn=bound_to(os.getpid()),
        )
        assert self._process.stdin and self._process.stdout
        self.channel = Channel(self._process.stdout.fileno(), self._process.stdin.fileno(), NEWS)
        self._ready = False
        self._idle_bytes = 0
        self._starting = threading.Thread(target=self._hear_ready, args=[on_start], daemon=True)
        self._starting.start()

    def _hear_ready(self, on_start: Callable[[bool], None]) -> None:
        """Wait for the process's first message, which is `Ready`, or for its death."""
        with suppress(EOFError, OSError):
            self.channel.receive(None)
            self._idle_bytes = self.growth()
            self._ready = True
        on_start(self._ready)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def await_ready(self) -> bool:
        """Wait until it has got ready or died. Returns whether it can take a job."""
        self._starting.join()
        return self._ready and self.alive

    def growth(self) -> int:
        """The bytes of private memory that it has gained since it got ready."""
        return max(private_bytes(self._process.pid) - self._idle_bytes, 0)

    def kill(self) -> str:
        """Kill it if it still lives. Returns how it ended, in words for a job's error."""
        self._process.kill()
        self._starting.join()
        self._process.communicate()
        code = self._process.returncode
        if code == -signal.SIGKILL:
            return "the solver process was killed, perhaps for running out of memory"
        cause = signal.strsignal(-code) if code < 0 else code
        return f"the solver process crashed ({cause})"
