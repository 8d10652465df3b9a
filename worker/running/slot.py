"""A job slot: claims a job, watches the solver process, and alone writes the job's record.

Numerical code can hold the GIL for minutes. So leases, cancelling and time limits are looked
after from here, outside the process that computes.
"""

import mmap
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import psutil
import redis

from solvers.types import Status
from worker.jobs.chores import repeat
from worker.logs import log
from worker.processes import Channel, bound_to, python
from worker.running.messages import (
    NEWS,
    Done,
    Failed,
    Heartbeat,
    Outcome,
    Paused,
    Reason,
    Solve,
    Stop,
    Working,
)
from worker.store.files import remove
from worker.store.job import Job, Update
from worker.store.job_store import JobStore

T = TypeVar("T")
GRACE = 0.6
"""Seconds that a solver gets to stop by itself."""
_BEAT = 0.2


class Board:
    """A few flags that a worker's processes share, made before they fork."""

    def __init__(self, slots: int) -> None:
        self._flags = mmap.mmap(-1, 2 + 2 * slots)

    def set(self, flag: int, value: bool = True) -> None:
        self._flags[flag] = value

    def __getitem__(self, flag: int) -> bool:
        return bool(self._flags[flag])

    WARM, CLOSING, FIRST_SLOT = range(3)

    @property
    def busy(self) -> int:
        """The slots that run a job."""
        return sum(self._flags[self.FIRST_SLOT :: 2])

    @property
    def present(self) -> int:
        """Those that have taken a message, though they may still wait for their solver."""
        return sum(self._flags[self.FIRST_SLOT + 1 :: 2])


class SolverProcess:
    def __init__(self, on_ready: Callable[[], None]) -> None:
        self._process = subprocess.Popen(
            python("worker.running.solver_process"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            preexec_fn=bound_to(os.getpid()),
        )
        assert self._process.stdin and self._process.stdout
        self.channel = Channel(self._process.stdout.fileno(), self._process.stdin.fileno(), NEWS)
        self.ready, self._idle_bytes = threading.Event(), 0

        def await_ready() -> None:
            with suppress(EOFError, OSError):
                self.channel.receive(None)
                self._idle_bytes = self.growth()
                on_ready()
            self.ready.set()

        threading.Thread(target=await_ready, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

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
        self.ready.wait()
        self._process.communicate()
        code = self._process.returncode
        if code == -signal.SIGKILL:
            return "the solver process was killed, perhaps for running out of memory"
        return f"the solver process crashed ({signal.strsignal(-code) if code < 0 else code})"


class _Lost(Exception):
    """The job is no longer ours."""


class _Crashed(Exception):
    """The solver process is gone, for the reason given."""


class Slot:
    def __init__(self, store: JobStore, worker: str, board: Board, index: int) -> None:
        self._store, self._worker, self._board = store, worker, board
        self._settings, self._flag = store.backend.settings, Board.FIRST_SLOT + 2 * index
        board.set(self._flag + 1, False)
        board.set(self._flag, False)
        repeat(store.backend.examine, 1)
        self._start_solver()

    def _start_solver(self) -> None:
        self._solver = SolverProcess(lambda: self._board.set(Board.WARM))

    def _replace_solver(self) -> str:
        cause = self._solver.kill()
        self._start_solver()
        return cause

    def run_all(self) -> None:
        """A message for each job would cost more than a small job does."""
        self._board.set(self._flag + 1)
        try:
            while self._run_next():
                pass
        finally:
            self._board.set(self._flag + 1, False)

    def _run_next(self) -> bool:
        """False if there was no job to take."""
        for _ in range(2):  # one that died while idle is not the job's fault
            self._solver.ready.wait()
            if not self._solver.alive:
                self._replace_solver()
        try:
            job = None if self._board[Board.CLOSING] else self._store.claim(self._worker)
        except redis.RedisError:
            return False  # the sweep sends another message
        if job is None:
            return False
        log.info("job=%s running: attempt %d", job.id, job.attempts)
        self._renewed = time.monotonic()
        self._board.set(self._flag)
        try:
            self._supervise(job)
        except _Lost:
            log.warning("job=%s is no longer this worker's", job.id)
            self._replace_solver()
            with suppress(redis.RedisError):
                if self._store.find(job.id) is None:
                    remove(self._store.backend.root / job.folder)
        except BaseException:
            self._replace_solver()
            raise
        finally:
            self._board.set(self._flag, False)
        return True

    def _supervise(self, job: Job) -> None:
        store = self._store
        try:
            outcome = self._watch(job)
        except (EOFError, BrokenPipeError, _Crashed) as error:
            signalled = self._replace_solver()
            cause = str(error) if isinstance(error, _Crashed) else signalled
            self._persist(lambda: store.interrupt(job, cause, strike=1))
            return
        match outcome:
            case Done(update=update):
                self._persist(lambda: store.finish(job, update))
            case Failed(title=title, detail=detail):
                self._persist(lambda: store.fail(job, title, detail))
            case Paused(update=saved):
                if saved is not None:
                    self._report(job, saved)
                closing = self._board[Board.CLOSING]
                reason = (
                    "its worker is shutting down" if closing else "its result could not be written"
                )
                self._persist(lambda: store.interrupt(job, reason, strike=0 if closing else 1))

    def _watch(self, job: Job) -> Outcome:
        channel, started = self._solver.channel, time.monotonic()
        spent = job.summary.solve_seconds if job.summary else 0.0
        stop: Reason | None = "cancel" if job.cancelling else None
        channel.send(
            Solve(
                job=job.encoded(), warm_file=self._warm_file(job), threads=self._threads, stop=stop
            )
        )
        kill_at = started + (self._settings.time_limit(job.time_limit) or 1e18) - spent + GRACE
        status: Status = "time_limit"
        next_beat, stop, unheard = started + _BEAT, None, 0
        while True:
            message = channel.receive(max(min(next_beat, kill_at) - time.monotonic(), 0))
            if isinstance(message, Outcome):
                return message
            now = time.monotonic()
            if isinstance(message, Working):
                self._report(job, message.update)
                unheard = 0
            if now >= next_beat:
                next_beat = now + _BEAT
                if now - self._renewed > _BEAT / 2:
                    self._report(job, Update())
                if unheard < 1000:  # a solver that reads nothing must not fill the pipe
                    channel.send(Heartbeat(threads=self._threads))
                    unheard += 1
                if self._solver.growth() > self._settings.memory_limit:
                    raise _Crashed("it ran out of memory; use less data")
            if stop is None and (job.cancelling or self._board[Board.CLOSING]):
                stop = "cancel" if job.cancelling else "pause"
                status, kill_at = "cancelled", now + GRACE
                channel.send(Stop(reason=stop))
            if now >= kill_at and message is None:
                self._replace_solver()
                if stop == "pause":
                    return Paused()
                return Done(update=job.cut_short(status, spent + now - started))

    @property
    def _threads(self) -> int:
        return max(1, self._settings.threads // max(self._board.busy, 1))

    def _warm_file(self, job: Job) -> str:
        root = self._store.backend.root
        kept = root / job.inputs / f"warm-{job.after}"
        if job.after is None or kept.exists():
            return str(kept)
        earlier = self._persist(lambda: self._store.find(job.after or ""))
        usable = earlier is not None and earlier.owner == job.owner and earlier.file
        return str(root / earlier.folder / str(earlier.file) if earlier and usable else kept)

    def _report(self, job: Job, update: Update) -> None:
        old_file, asked = job.file, time.monotonic()
        cancelling = self._persist(lambda: self._store.report(job, update))
        if cancelling is None:
            raise _Lost
        job.cancelling, self._renewed = cancelling, asked
        if old_file not in (None, job.file):
            remove(self._store.backend.root / job.folder / str(old_file))

    def _persist(self, action: Callable[[], T]) -> T:
        """Outlast a Redis restart, but not the lease: past that, the job may run elsewhere."""
        while True:
            try:
                return action()
            except redis.RedisError:
                if time.monotonic() - self._renewed > 0.8 * self._settings.lease_seconds:
                    raise _Lost from None
                time.sleep(0.1)
