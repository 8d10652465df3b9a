"""A slot's hold on its solver process: starting it, weighing it and killing it."""

import os
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress

import psutil

from worker.processes import Channel, bound_to, python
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
        self._ready, self._idle_bytes = False, 0

        def start() -> None:
            with suppress(EOFError, OSError):
                self.channel.receive(None)
                self._idle_bytes, self._ready = self.growth(), True
            on_start(self._ready)

        self._starting = threading.Thread(target=start, daemon=True)
        self._starting.start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def await_ready(self) -> bool:
        """Whether it can take a job, once its start has ended one way or the other."""
        self._starting.join()
        return self._ready and self.alive

    def growth(self) -> int:
        """Private bytes beyond those of its libraries."""
        try:
            memory = psutil.Process(self._process.pid).memory_info()
        except psutil.Error:
            return 0
        return int(memory.rss - getattr(memory, "shared", 0)) - self._idle_bytes

    def kill(self) -> str:
        """Returns what ended it."""
        self._process.kill()
        self._starting.join()
        self._process.communicate()
        code = self._process.returncode
        if code == -signal.SIGKILL:
            return "the solver process was killed, perhaps for running out of memory"
        return f"the solver process crashed ({signal.strsignal(-code) if code < 0 else code})"
