"""A job slot: claims a job, watches the solver process, and alone writes the job's record.

Numerical code can hold the GIL for minutes. So leases, cancelling and time limits are looked
after from here, outside the process that computes.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from typing import TypeVar

import redis

from solvers.types import Status
from worker.jobs.chores import repeat
from worker.logs import log
from worker.running.board import Board, Flag
from worker.running.messages import (
    Done,
    Failed,
    Heartbeat,
    Outcome,
    Paused,
    Reason,
    Saving,
    Solve,
    Stop,
    Working,
)
from worker.running.solver_handle import SolverHandle
from worker.store.files import remove
from worker.store.job import EXPIRED, Job, Update
from worker.store.job_store import JobStore

T = TypeVar("T")

# These figures are judgements.
GRACE = 0.6
"""A solver gets so many seconds to stop by itself, before it is killed."""
_SAVING_SECONDS = 10
"""It gets this much longer if it is writing an answer, which is enough for a gigabyte."""
_BEAT_SECONDS = 0.2
_LEAST_BEATS_PER_LEASE = 40
"""At each beat, the slot measures its solver's memory, renews the lease and sends a heartbeat."""
_RETRIED_SHARE_OF_LEASE = 0.8
"""A call to Redis that fails is retried until this share of the lease has passed."""


class _Lost(Exception):
    """The job is no longer ours."""


class _Crashed(Exception):
    """The solver process is gone, for the reason given."""


class Slot:
    def __init__(self, store: JobStore, worker: str, board: Board, index: int) -> None:
        self._store = store
        self._worker = worker
        self._board = board
        self._index = index
        self._settings = store.backend.settings
        self._working = threading.Lock()
        board.clear(index)
        repeat(store.backend.examine, 1)
        self._start_solver()
        repeat(self._revive_when_idle, 1)

    def _set(self, flag: Flag, value: bool) -> None:
        self._board.set(self._index, flag, value)

    def _start_solver(self) -> None:
        self._solver = SolverHandle(self._index, partial(self._set, Flag.WARM))

    def _replace_solver(self) -> str:
        cause = self._solver.kill()
        self._start_solver()
        return cause

    def _revive(self) -> None:
        """Replace a solver that has died between jobs, so that it counts as no job's crash."""
        if not self._solver.alive and not self._board.closing:
            log.warning("%s, with no job; starting another", self._replace_solver())

    def _revive_when_idle(self) -> None:
        with self._working:
            self._revive()

    def run_all(self) -> None:
        """Run jobs until none is ready, as a message for each would cost more than a small job."""
        self._set(Flag.PRESENT, True)
        try:
            with self._working:
                while self._run_next():
                    pass
        finally:
            self._set(Flag.PRESENT, False)

    def _run_next(self) -> bool:
        """False if there was no job to take, or no solver to give one to."""
        self._revive()
        if not self._solver.await_ready():
            return False
        try:
            job = None if self._board.closing else self._store.claim(self._worker)
        except redis.RedisError:
            return False  # the sweep sends another message
        if job is None:
            return False
        log.info("job=%s running: attempt %d", job.id, job.attempts)
        self._renewed_at = time.monotonic()
        self._used_bytes = 0
        self._crowded = False
        self._set(Flag.BUSY, True)
        try:
            self._supervise(job)
        except _Lost:
            log.warning("job=%s is no longer this worker's", job.id)
            self._replace_solver()
            with suppress(redis.RedisError):
                self._store.clear_if_deleted(job)
        except BaseException:
            self._replace_solver()
            raise
        finally:
            self._set(Flag.BUSY, False)
        return True

    def _supervise(self, job: Job) -> None:
        store = self._store
        if job.attempts == 1 and job.call is not None and job.call.has_expired:
            self._persist(lambda: store.fail(job, EXPIRED.title, EXPIRED.detail))
            return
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
                asked = self._reason_to_pause
                reason = asked or "its result could not be written"
                self._persist(lambda: store.interrupt(job, reason, strike=0 if asked else 1))

    @property
    def _reason_to_pause(self) -> str | None:
        if self._board.closing:
            return "its worker is shutting down"
        return "it needs more memory than its worker has left" if self._crowded else None

    def _watch(self, job: Job) -> Outcome:
        """Give the solver the job, and relay its news until it ends or has to be killed."""
        channel = self._solver.channel
        started = time.monotonic()
        spent = job.summary.solve_seconds if job.summary else 0.0
        channel.send(
            Solve(
                job=job.encoded(),
                warm_file=self._warm_file(job),
                threads=self._threads,
                stop="cancel" if job.cancelling else None,
            )
        )
        kill_at = started + (self._settings.time_limit(job.time_limit) or inf) - spent + GRACE
        status: Status = "time_limit"  # The job ends with this if its solver has to be killed.
        stop: Reason | None = None
        beat = min(_BEAT_SECONDS, self._settings.lease_seconds / _LEAST_BEATS_PER_LEASE)
        next_beat = started + beat
        is_saving = False
        while True:
            # A worker that is shutting down has no time to wait for a large answer.
            allowance = _SAVING_SECONDS if is_saving and not self._board.closing else 0
            wake_at = min(next_beat, kill_at + allowance)
            message = channel.receive(max(wake_at - time.monotonic(), 0))
            if isinstance(message, Outcome):
                return message
            now = time.monotonic()
            if isinstance(message, Working):
                self._report(job, message.update)
                if is_saving:  # It could not hear of a stop while it wrote that checkpoint.
                    kill_at = max(kill_at, now + GRACE)
            if message is not None:
                is_saving = isinstance(message, Saving)
            if now >= next_beat:
                next_beat = now + beat
                self._used_bytes = self._solver.growth()
                if self._used_bytes > self._settings.memory_limit:
                    raise _Crashed("it ran out of memory; use less data")
                if now - self._renewed_at > beat / 2:
                    self._report(job, Update())
                channel.offer(Heartbeat(threads=self._threads))
            if stop is None and (job.cancelling or self._reason_to_pause):
                stop = "cancel" if job.cancelling else "pause"
                status = "cancelled"
                kill_at = now + GRACE
                channel.offer(Stop(reason=stop))
            if now >= kill_at + allowance and message is None:
                self._replace_solver()
                if stop == "pause":
                    return Paused()
                seconds = spent + now - started
                return Done(
                    update=self._persist(partial(self._store.cut_short, job, status, seconds))
                )

    @property
    def _threads(self) -> int:
        return max(1, self._settings.threads // max(self._board.count(Flag.BUSY), 1))

    def _warm_file(self, job: Job) -> str:
        """The result to start from: the job's own link to it, or else the earlier job's file.

        If there is no such result, the path is that of the link, which does not exist.
        """
        root = self._store.backend.root
        kept = root / job.inputs / f"warm-{job.after}"
        if job.after is None or kept.exists():
            return str(kept)
        earlier = self._persist(lambda: self._store.find(job.after or ""))
        if earlier is not None and earlier.owner == job.owner and earlier.file:
            return str(root / earlier.folder / earlier.file)
        return str(kept)

    def _report(self, job: Job, update: Update) -> None:
        old_file = job.file
        asked_at = time.monotonic()
        directive = self._persist(lambda: self._store.report(job, update, self._used_bytes))
        if directive is None:
            raise _Lost
        self._renewed_at = asked_at
        job.cancelling = directive == "cancel"
        if directive == "make_room":
            job.memory = 2 * self._used_bytes
            self._crowded = True
        if old_file not in (None, job.file):
            remove(self._store.backend.root / job.folder / str(old_file))

    def _persist(self, action: Callable[[], T]) -> T:
        """Outlast a Redis restart, but not the lease: past that, the job may run elsewhere."""
        while True:
            try:
                return action()
            except redis.RedisError:
                patience = _RETRIED_SHARE_OF_LEASE * self._settings.lease_seconds
                if time.monotonic() - self._renewed_at > patience:
                    raise _Lost from None
                time.sleep(0.1)
