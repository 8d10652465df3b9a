"""Run child processes, restart those that die, and stop them all in order."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from aradmm.commands.guard import start_guard
from worker.logs import log
from worker.processes import bound_to

# These times are judgements.
_RESTART_SECONDS = 1
"""A child is started at most once in this time."""
_STOP_SECONDS = 5
_LAST_STOP_SECONDS = 30
"""The children get so long to stop before they are killed. Redis, the last to stop, gets more."""


@dataclass
class Child:
    name: str
    command: Sequence[str]
    descriptors: Sequence[int] = ()
    last_to_stop: bool = False
    process: subprocess.Popen[bytes] | None = None
    guard: subprocess.Popen[bytes] | None = None
    due: float = 0.0
    """It is not started again before this time."""

    def start(self, environment: dict[str, str]) -> None:
        die_with_us = bound_to(os.getpid())
        # In a session of its own, Ctrl-C reaches only us, and we choose the order of stopping.
        self.process = subprocess.Popen(
            self.command,
            env=environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            start_new_session=True,
            preexec_fn=die_with_us,
        )
        if die_with_us is None:
            self.guard = start_guard(self.process.pid)
        self.due = time.monotonic() + _RESTART_SECONDS

    def reap(self, patience: float) -> None:
        """Wait for it, then end whatever is left of its process group."""
        if self.process is not None:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(patience)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None
        if self.guard is not None:
            self.guard.kill()
            self.guard.communicate()
            self.guard = None


def supervise(
    children: Sequence[Child], environment: dict[str, str], announce: Callable[[], bool]
) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP. `announce` is called until it returns true."""
    stopping: list[int] = []
    announced = False
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
            continue  # Under nohup, SIGHUP is ignored, and must stay so.
        signal.signal(number, lambda received, _: stopping.append(received))
    try:
        while not stopping:
            for child in children:
                if child.process is not None and child.process.poll() is not None:
                    log.warning(
                        "%s ended with %d; restarting it", child.name, child.process.returncode
                    )
                    child.reap(0)
                if child.process is None and time.monotonic() >= child.due:
                    child.start(environment)
            announced = announced or announce()
            time.sleep(0.1)
    finally:
        for last in (False, True):
            group = [child for child in children if child.last_to_stop == last and child.process]
            for child in group:
                assert child.process is not None
                child.process.terminate()
            deadline = time.monotonic() + (_LAST_STOP_SECONDS if last else _STOP_SECONDS)
            for child in group:
                child.reap(max(deadline - time.monotonic(), 0))
