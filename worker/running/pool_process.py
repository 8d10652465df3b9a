"""One process of Celery's prefork pool, which holds one slot.

On Linux it is forked, but on macOS it is a fresh interpreter. So it takes nothing from its parent's
memory: Celery imports this module in it, and hands it the app's configuration.
"""

from typing import Any

from billiard.process import current_process
from celery import current_app, shared_task, signals

from worker.logs import configure_logging, keep_our_logging
from worker.running.slot import Slot
from worker.settings import Settings
from worker.store import keys
from worker.store.backend import Backend
from worker.store.job_store import JobStore

_slot: Slot | None = None


def _start_slot(**_: Any) -> None:
    global _slot
    name, board = current_app.conf.aradmm_worker_name, current_app.conf.aradmm_board
    settings = Settings()
    configure_logging(settings)
    index = current_process().index % settings.workers
    _slot = Slot(JobStore(Backend(settings)), name, board, index)


def _run_jobs() -> None:
    assert _slot is not None
    _slot.run_all()


signals.worker_process_init.connect(_start_slot)
signals.setup_logging.connect(keep_our_logging)
shared_task(name=keys.RUN_TASK)(_run_jobs)
