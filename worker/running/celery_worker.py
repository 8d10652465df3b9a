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
from billiard.process import current_process
from celery import bootsteps, signals
from celery.exceptions import SecurityWarning

from solvers.linalg.threads import set_threads
from worker.jobs.celery_replies import Replies
from worker.jobs.chores import attempt, repeat
from worker.jobs.revocations import listen_for_revocations
from worker.jobs.submissions import Submissions
from worker.jobs.sweep import start_sweeping
from worker.jobs.webhooks import start_webhooks
from worker.logs import configure_logging
from worker.running.block_host import BlockHost
from worker.running.board import Board, Flag
from worker.running.slot import GRACE, Slot
from worker.running.watchdog import watch
from worker.settings import Settings
from worker.store import keys, roster
from worker.store.backend import Backend
from worker.store.job import new_id
from worker.store.job_store import JobStore

PROCESS_ID = new_id()


def run_slots(store: JobStore, name: str) -> None:
    backend, slots = store.backend, list[Slot]()
    count = backend.settings.workers
    board, seen = Board(count), list[str]()

    def start_slot(**_: Any) -> None:
        slots.append(Slot(store, name, board, current_process().index % count))

    last_tick, listening = time.monotonic(), True

    def announce(consumer: Any) -> None:
        nonlocal last_tick, listening
        last_tick = time.monotonic()
        warm = board.count(Flag.WARM)
        with suppress(redis.RedisError):
            if warm and not board.closing:
                running = board.count(Flag.BUSY)
                roster.announce(backend, PROCESS_ID, "slots", name, slots=count, running=running)
                if listening == bool(backend.redis.sismember(keys.DRAINING, name)):
                    (consumer.cancel_task_queue if listening else consumer.add_task_queue)(
                        keys.RUN_QUEUE
                    )
                    listening = not listening
        consumer.timer.call_after(1.0 if warm else 0.1, announce, (consumer,))

    def is_stalled() -> bool:
        idle = listening and board.count(Flag.WARM) > 0 and board.count(Flag.PRESENT) < count
        return time.monotonic() - last_tick > 2 or (
            idle and _is_stuck(backend, keys.RUN_QUEUE, seen)
        )

    def hand_back() -> None:
        board.close()
        time.sleep(2 * GRACE if board.count(Flag.BUSY) else 0)

    class Announce(bootsteps.StartStopStep):  # type: ignore[misc]
        """On the consumer's own timer, so that a worker that cannot take jobs goes quiet."""

        def start(self, consumer: Any) -> None:
            announce(consumer)

    def run_task() -> None:
        slots[0].run_all()

    signals.worker_process_init.connect(start_slot, weak=False)
    signals.worker_shutting_down.connect(lambda **_: board.close(), weak=False)
    backend.celery.steps["consumer"].add(Announce)
    backend.celery.task(name=keys.RUN_TASK)(run_task)
    backend.celery.conf.worker_disable_prefetch = True
    signals.worker_ready.connect(lambda **_: watch(backend, is_stalled, hand_back), weak=False)
    _work(backend, pool="prefork", concurrency=count, queues=[keys.RUN_QUEUE])


def run_helper(store: JobStore, name: str) -> None:
    backend, host = store.backend, BlockHost(store)
    set_threads(backend.settings.threads)

    rounds, seen = keys.BLOCK_QUEUE + PROCESS_ID, list[str]()

    def announce() -> None:
        roster.announce(backend, PROCESS_ID, "helper", name, blocks=host.count)
        host.drop_abandoned()

    def on_ready(**_: Any) -> None:
        attempt(announce)
        repeat(announce, 1)
        replies = Replies(store)
        repeat(partial(listen_for_revocations, store), 0.1)
        repeat(Submissions(store, replies).take_all, 0.05)
        start_sweeping(store)
        replies.start()
        start_webhooks(backend)
        watch(backend, lambda: not host.working and _is_stuck(backend, rounds, seen), lambda: None)

    def block_task(message: Any) -> None:
        host.working = True
        try:
            host.handle(message)
        finally:
            host.working = False

    signals.worker_ready.connect(on_ready, weak=False)
    backend.celery.task(name=keys.BLOCK_TASK)(block_task)
    _work(backend, pool="solo", concurrency=1, queues=[rounds])


def _is_stuck(backend: Backend, queue: str, seen: list[str]) -> bool:
    """Whether the queue's next message is the one that was `seen` last time."""
    before, seen[:] = seen[:], backend.redis.lrange(queue, -1, -1)
    return bool(seen) and seen == before


def _work(backend: Backend, **options: Any) -> None:
    signals.setup_logging.connect(lambda **_: None, weak=False)
    quiet = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
    try:
        backend.celery.Worker(hostname=PROCESS_ID, quiet=True, **quiet, **options).start()
    finally:
        with suppress(redis.RedisError):
            roster.withdraw(backend, PROCESS_ID)
        os._exit(0)  # a thread that waits for Redis must not keep a dead worker standing


def main() -> None:
    role, name = sys.argv[1:]
    warnings.simplefilter("ignore", SecurityWarning)  # about pickle as root; pickle is refused
    backend = Backend(Settings())
    configure_logging(backend.settings)
    backend.wait_for_redis()
    {"slots": run_slots, "helper": run_helper}[role](JobStore(backend), name)
