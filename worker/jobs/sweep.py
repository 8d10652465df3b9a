"""Housekeeping that any one process does each second: recovery, studies, retention."""

import time
from functools import partial

from worker.datasets.stored import DatasetRecord
from worker.jobs.chores import attempt, repeat
from worker.jobs.studies import Studies
from worker.jobs.upgrade import upgrade
from worker.store import accounts, keys, roster, traces
from worker.store.backend import Backend
from worker.store.files import remove
from worker.store.job_store import JobStore
from worker.store.records import Records


def sweep(store: JobStore) -> None:
    backend = store.backend
    if not backend.examine().primary or not backend.run(
        ["SET", keys.SWEEP_LOCK, 1, "NX", "PX", 900]
    ):
        return
    attempt(store.recover)
    attempt(Studies(store).advance_all)
    for chore in (
        upgrade,
        accounts.adopt,
        _empty_trash,
        traces.shelve_some,
        roster.remove_stale,
        _forget_keys,
    ):
        attempt(partial(chore, backend))
    if backend.settings.retention_seconds:
        _expire(store, backend.now() - backend.settings.retention_seconds)


def _empty_trash(backend: Backend) -> None:
    backend.discard(backend.redis.zrangebyscore(keys.TRASH, 0, backend.now()))
    for upload in (backend.root / "incoming").glob("*"):
        if upload.stat().st_mtime < time.time() - 86400:
            remove(upload)


def _forget_keys(backend: Backend) -> None:
    """A message that held an API key stays in Redis's append-only file until that is rewritten."""
    redis = backend.redis
    if redis.exists(keys.HOLDS_A_KEY) and not redis.exists(keys.REWRITTEN):
        backend.run(["SET", keys.REWRITTEN, 1, "EX", 5])  # also if what follows is refused
        last = redis.info("persistence")
        redis.expire(keys.REWRITTEN, max(5, 100 * last.get("aof_last_rewrite_time_sec", 0)))
        if last.get("aof_enabled"):
            redis.bgrewriteaof()
        redis.delete(keys.HOLDS_A_KEY)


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
    repeat(partial(sweep, store), 1)
