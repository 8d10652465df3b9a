"""The two Celery workers that make up one aradmm worker: `slots` and `helper`.

`slots` runs jobs in a prefork pool. `helper` hosts the blocks of distributed jobs and, on
threads of its own, takes queue submissions and sends webhooks. So none of these waits for a job.
"""

import os
import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import redis
from celery import bootsteps, signals
from celery.exceptions import SecurityWarning

from solvers.linalg.threads import set_threads
from worker.jobs.celery_replies import Replies
from worker.jobs.chores import attempt, repeat
from worker.jobs.revocations import listen_for_revocations
from worker.jobs.submissions import Submissions
from worker.jobs.sweep import start_sweeping
from worker.jobs.webhooks import start_webhooks
from worker.logs import configure_logging, keep_our_logging
from worker.plugins import load_plugins
from worker.running.block_host import BlockHost
from worker.running.board import Board, Flag
from worker.running.slot import GRACE
from worker.running.watchdog import watch
from worker.settings import Settings
from worker.store import keys, roster
from worker.store.backend import Backend
from worker.store.job import new_id
from worker.store.job_store import JobStore

PROCESS_ID = new_id()

# These times are judgements. Shorter ones react sooner, and load Redis more.
_ANNOUNCE_SECONDS = 1.0
"""Well under `roster.SILENCE`, so that a late announcement is not taken for a death."""
_STARTING_ANNOUNCE_SECONDS = 0.1
"""While no solver is warm yet, so that the worker is known to be ready as soon as one is."""
_STOPPED_TIMER_SECONDS = 2 * _ANNOUNCE_SECONDS
"""A consumer whose timer has not fired for this long is stalled."""
_POOL_START_SECONDS = 60
"""Celery kills a pool's process that takes longer to start. One that is not forked has to import
everything anew, which on a busy machine can outlast the default of four seconds."""
_SUBMISSIONS_POLL_SECONDS = 0.05
_RESUBSCRIBE_SECONDS = 0.1
"""Revocations that are broadcast in this pause, after a lost connection, are missed."""


class _QueueProbe:
    """Tells whether a queue is being consumed, by looking at its oldest message now and then."""

    def __init__(self, backend: Backend, queue: str) -> None:
        self._backend = backend
        self._queue = queue
        self._oldest: list[str] = []

    def is_stuck(self) -> bool:
        """Whether the oldest message is the same one as at the last call."""
        before = self._oldest
        self._oldest = self._backend.redis.lrange(self._queue, -1, -1)
        return bool(self._oldest) and self._oldest == before


class _SlotsParent:
    """The parent of the pool's processes, which takes Celery's messages and hands them on."""

    def __init__(self, backend: Backend, name: str, board: Board) -> None:
        self._backend = backend
        self._name = name
        self._board = board
        self._slot_count = backend.settings.workers
        self._probe = _QueueProbe(backend, keys.RUN_QUEUE)
        self._last_tick = time.monotonic()
        self._listening = True
        """Whether it takes messages, which it stops doing while the worker drains."""

    def tick(self, consumer: Any) -> None:
        """Announce the worker if it is ready, and put the next tick on the consumer's timer."""
        self._last_tick = time.monotonic()
        is_warm = self._board.count(Flag.WARM) > 0
        if is_warm and not self._board.closing:
            with suppress(redis.RedisError):
                self._announce()
                self._follow_draining(consumer)
        pause = _ANNOUNCE_SECONDS if is_warm else _STARTING_ANNOUNCE_SECONDS
        consumer.timer.call_after(pause, self.tick, (consumer,))

    def _announce(self) -> None:
        running = self._board.count(Flag.BUSY)
        roster.announce(
            self._backend, PROCESS_ID, "slots", self._name, slots=self._slot_count, running=running
        )

    def _follow_draining(self, consumer: Any) -> None:
        draining = self._backend.redis.sismember(keys.DRAINING, self._name)
        if draining and self._listening:
            consumer.cancel_task_queue(keys.RUN_QUEUE)
            self._listening = False
        elif not draining and not self._listening:
            consumer.add_task_queue(keys.RUN_QUEUE)
            self._listening = True

    def is_stalled(self) -> bool:
        """Whether its timer has stopped, or a message waits although a slot could take it."""
        if time.monotonic() - self._last_tick > _STOPPED_TIMER_SECONDS:
            return True
        is_warm = self._board.count(Flag.WARM) > 0
        has_free_slot = self._board.count(Flag.PRESENT) < self._slot_count
        return self._listening and is_warm and has_free_slot and self._probe.is_stuck()

    def hand_back_jobs(self) -> None:
        """Tell the slots to pause their jobs, and give them time to stop and to requeue them."""
        self._board.close()
        if self._board.count(Flag.BUSY):
            time.sleep(2 * GRACE)


def run_slots(store: JobStore, name: str) -> None:
    backend = store.backend
    slot_count = backend.settings.workers
    board = Board(slot_count)
    parent = _SlotsParent(backend, name, board)

    def on_ready(**_: Any) -> None:
        watch(backend, parent.is_stalled, on_exit=parent.hand_back_jobs)

    class Announce(bootsteps.StartStopStep):  # type: ignore[misc]
        """Ticks run on the consumer's own timer, so a worker that cannot take jobs goes quiet."""

        def start(self, consumer: Any) -> None:
            parent.tick(consumer)

    signals.worker_shutting_down.connect(lambda **_: board.close(), weak=False)
    backend.celery.steps["consumer"].add(Announce)
    backend.celery.conf.update(
        include=["worker.running.pool_process"],
        aradmm_worker_name=name,
        aradmm_board=board,
        worker_disable_prefetch=True,
        worker_proc_alive_timeout=_POOL_START_SECONDS,
    )
    signals.worker_ready.connect(on_ready, weak=False)
    _work(backend, pool="prefork", concurrency=slot_count, queues=[keys.RUN_QUEUE])


def run_helper(store: JobStore, name: str) -> None:
    backend = store.backend
    host = BlockHost(store)
    set_threads(backend.settings.threads)
    block_queue = keys.BLOCK_QUEUE + PROCESS_ID
    probe = _QueueProbe(backend, block_queue)

    def announce() -> None:
        roster.announce(backend, PROCESS_ID, "helper", name, blocks=host.count)
        host.drop_abandoned()

    def is_stalled() -> bool:
        return not host.working and probe.is_stuck()

    def on_ready(**_: Any) -> None:
        attempt(announce)
        repeat(announce, _ANNOUNCE_SECONDS)
        replies = Replies(store)
        repeat(partial(listen_for_revocations, store), _RESUBSCRIBE_SECONDS)
        repeat(Submissions(store, replies).take_all, _SUBMISSIONS_POLL_SECONDS)
        start_sweeping(store)
        replies.start()
        start_webhooks(backend)
        watch(backend, is_stalled, on_exit=lambda: None)

    def block_task(message: Any) -> None:
        host.working = True
        try:
            host.handle(message)
        finally:
            host.working = False

    signals.worker_ready.connect(on_ready, weak=False)
    backend.celery.task(name=keys.BLOCK_TASK)(block_task)
    _work(backend, pool="solo", concurrency=1, queues=[block_queue])


def _work(backend: Backend, **options: Any) -> None:
    """Run a Celery worker until it shuts down, and then end this process."""
    signals.setup_logging.connect(keep_our_logging)
    quiet = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
    try:
        backend.celery.Worker(hostname=PROCESS_ID, quiet=True, **quiet, **options).start()
    finally:
        with suppress(redis.RedisError):
            roster.withdraw(backend, PROCESS_ID)
        os._exit(0)  # a thread that waits for Redis must not keep a dead worker standing


def main() -> None:
    role, name = sys.argv[1:]
    # Celery warns against running as root because of pickled messages, and we accept only JSON.
    warnings.simplefilter("ignore", SecurityWarning)
    backend = Backend(Settings())
    configure_logging(backend.settings)
    load_plugins(backend.settings)
    backend.wait_for_redis()
    run = {"slots": run_slots, "helper": run_helper}[role]
    run(JobStore(backend), name)
