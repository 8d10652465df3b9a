"""Housekeeping that any one process does each second: recovery, studies, retention."""

import threading
import time

import redis

from worker.datasets.stored import DatasetRecord
from worker.jobs.studies import Studies
from worker.store import keys, roster
from worker.store.backend import log, remove
from worker.store.job_store import JobStore
from worker.store.records import Records


def sweep(store: JobStore) -> None:
    backend = store.backend
    if not backend.redis.set(keys.SWEEP_LOCK, 1, nx=True, px=900):
        return
    store.recover()
    Studies(store).advance_all()
    roster.forget_the_dead(backend)
    backend.discard(backend.redis.zrangebyscore(keys.TRASH, 0, backend.now()))
    for upload in (backend.root / "incoming").glob("*"):
        if upload.stat().st_mtime < time.time() - 86400:
            remove(upload)
    if backend.settings.retention_seconds:
        _expire(store, backend.now() - backend.settings.retention_seconds)


def _expire(store: JobStore, before: float) -> None:
    studies, datasets = Studies(store), Records(store.backend, DatasetRecord)
    for dataset in datasets.page("all", before, 100):
        datasets.delete(dataset)
    for record in studies.records.page("all", before, 100):
        study = studies.advance(record)
        if record.state and all(
            (job.finished or 0) < before for job in (*study.jobs, study.refit) if job
        ):
            studies.delete(record)
    for job in store.find_all(store.backend.redis.zrangebyscore(keys.ENDED, 0, before, 0, 5000)):
        if job is not None and not (job.study and studies.records.find(job.study)):
            store.delete(job)


def start_sweeping(store: JobStore) -> None:
    def forever() -> None:
        while True:
            time.sleep(1)
            try:
                sweep(store)
            except (redis.RedisError, FileNotFoundError):
                continue
            except Exception:
                log.exception("the sweep failed")

    threading.Thread(target=forever, name="sweep", daemon=True).start()
