"""The two Celery workers that make up one aradmm worker: `slots` and `helper`.

`slots` runs jobs in a prefork pool. `helper` takes queue submissions and hosts the blocks of
distributed jobs, outside any slot, so that neither ever waits for a job to end.
"""

import re
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import Any

import redis
from billiard.process import current_process
from celery import bootsteps, signals
from celery.exceptions import SecurityWarning

from solvers.errors import InvalidInput
from solvers.inputs.fields import ID_PATTERN
from solvers.linalg import kernels
from worker.errors import NotFound
from worker.jobs.intake import submit
from worker.jobs.sweep import start_sweeping
from worker.running.block_host import BlockHost
from worker.running.slot import Board, Slot
from worker.settings import ANONYMOUS, Settings, owner_of
from worker.store import keys, roster
from worker.store.backend import Backend, configure_logging, log
from worker.store.job import Job, new_id
from worker.store.job_store import JobStore

PROCESS_ID = new_id()


def run_slots(store: JobStore, name: str) -> None:
    backend, slots = store.backend, list[Slot]()
    count = backend.settings.workers
    board = Board(count)

    def start_slot(**_: Any) -> None:
        slots.append(Slot(store, name, board, current_process().index % count))

    def announce(timer: Any) -> None:
        if board[Board.WARM] and not board[Board.CLOSING]:
            with suppress(redis.RedisError):
                roster.announce(backend, PROCESS_ID, "slots", name, slots=count, running=board.busy)
        timer.call_after(1.0 if board[Board.WARM] else 0.1, announce, (timer,))

    class Announce(bootsteps.StartStopStep):  # type: ignore[misc]
        """On the consumer's own timer, so that a worker that cannot take jobs goes quiet."""

        def start(self, consumer: Any) -> None:
            announce(consumer.timer)

    def run_task() -> None:
        while slots[0].run_next():  # a message for each would cost more than a small job does
            pass

    signals.worker_process_init.connect(start_slot, weak=False)
    signals.worker_shutting_down.connect(lambda **_: board.set(Board.CLOSING), weak=False)
    backend.celery.steps["consumer"].add(Announce)
    backend.celery.task(name=keys.RUN_TASK)(run_task)
    backend.celery.conf.worker_disable_prefetch = True
    # The sweep replaces a lost message, so Celery need not write each to the disk twice more.
    backend.celery.conf.broker_transport_options["ack_emulation"] = False
    _work(backend, pool="prefork", concurrency=count, queues=[keys.RUN_QUEUE])


def run_helper(store: JobStore, name: str) -> None:
    backend, host = store.backend, BlockHost(store)
    kernels.set_threads(backend.settings.threads)

    def announce() -> None:
        while True:
            with suppress(redis.RedisError):
                roster.announce(backend, PROCESS_ID, "helper", name, blocks=host.count)
                host.drop_abandoned()
            time.sleep(1)

    def on_ready(**_: Any) -> None:
        threading.Thread(target=announce, daemon=True).start()
        start_sweeping(store)

    def submit_task(task: Any, body: Any = None, api_key: Any = None) -> None:
        accept(store, task.request.id, body, api_key)

    def block_task(message: Any) -> None:
        host.handle(message)

    signals.worker_ready.connect(on_ready, weak=False)
    # Acknowledged late, because until the job has a record this message is all there is of it.
    backend.celery.task(name=keys.SUBMIT_TASK, bind=True, acks_late=True)(submit_task)
    backend.celery.task(name=keys.BLOCK_TASK)(block_task)
    rounds = keys.BLOCK_QUEUE + PROCESS_ID
    # A coordinator repeats a lost message, so its round need not wait for a copy to reach the disk.
    backend.celery.amqp.queues[rounds].no_ack = True
    _work(backend, pool="solo", concurrency=1, queues=[keys.SUBMIT_QUEUE, rounds])


def accept(store: JobStore, job_id: str, body: Any, api_key: Any) -> None:
    """A submission from the queue. Nobody waits for a reply, so a refusal is a failed job."""
    owner = ANONYMOUS if api_key is None else owner_of(str(api_key))
    owners = store.backend.settings.owners
    if not re.fullmatch(ID_PATTERN, job_id) or (owners and owner not in owners):
        log.warning("job=%.64a refused: its task id or its api_key is not valid", job_id)
        return
    while True:
        try:
            try:
                submit(store, owner, body, job_id, fresh=False, limited=False)
            except (InvalidInput, NotFound, TypeError, RecursionError) as error:
                store.refuse(Job(id=job_id, owner=owner), str(error))
            return
        except (redis.RedisError, OSError) as error:
            log.warning("job=%s waits to be stored: %s", job_id, error)
            time.sleep(1)


def _work(backend: Backend, **options: Any) -> None:
    backend.celery.conf.broker_transport_options["visibility_timeout"] = 20
    signals.setup_logging.connect(lambda **_: None, weak=False)
    quiet = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
    try:
        backend.celery.Worker(hostname=PROCESS_ID, quiet=True, **quiet, **options).start()
    finally:
        with suppress(redis.RedisError):
            roster.withdraw(backend, PROCESS_ID)


def main() -> None:
    role, name = sys.argv[1:]
    warnings.simplefilter("ignore", SecurityWarning)  # about pickle as root; pickle is refused
    configure_logging()
    backend = Backend(Settings())
    backend.wait_for_redis()
    {"slots": run_slots, "helper": run_helper}[role](JobStore(backend), name)
