"""Housekeeping that any one process does each second: recovery, studies, retention."""

import time
from contextlib import suppress
from functools import partial

from worker.datasets.stored import DatasetRecord
from worker.jobs.chores import attempt, repeat
from worker.jobs.studies import Studies
from worker.jobs.upgrade import upgrade
from worker.store import accounts, keys, roster, traces
from worker.store.backend import Backend
from worker.store.files import files_in, remove
from worker.store.job_store import JobStore
from worker.store.records import Records

# These figures are judgements.
_SWEEP_SECONDS = 1
"""A shorter pause would recover a lost job sooner, and load Redis more. `after_outage` in
`jobs.lua` takes three seconds without a sweep for an outage."""
_LOCK_MILLISECONDS = 900
"""A little under that pause, so that the lock has expired when its holder's next turn comes."""
_ABANDONED_UPLOAD_SECONDS = 86400
"""An upload that has not been written to for this long was left by a process that died."""
_LEAST_REWRITE_PAUSE_SECONDS = 5
_REWRITE_PAUSE_FACTOR = 100
"""The pause is this many times the last rewrite's duration, so rewriting takes about 1% of the
time. A shorter one would remove API keys from the disk sooner."""
_EXPIRED_RECORDS_AT_ONCE = 100
_EXPIRED_JOBS_AT_ONCE = 5000
"""These two limit one sweep's deletions. What is left waits for the next."""


def sweep(store: JobStore) -> None:
    backend = store.backend
    if not backend.examine().primary:
        return
    has_lock = backend.run(["SET", keys.SWEEP_LOCK, 1, "NX", "PX", _LOCK_MILLISECONDS])
    if not has_lock:
        return
    attempt(store.recover)
    attempt(Studies(store).advance_all)
    for chore in (
        upgrade,
        accounts.adopt,
        _empty_trash,
        traces.shelve_some,
        roster.remove_stale,
        _purge_api_keys,
    ):
        attempt(partial(chore, backend))
    if backend.settings.retention_seconds:
        _expire(store, backend.now() - backend.settings.retention_seconds)


def _empty_trash(backend: Backend) -> None:
    backend.discard(backend.redis.zrangebyscore(keys.TRASH, 0, backend.now()))
    for upload in files_in(backend.root / "incoming"):
        with suppress(FileNotFoundError):  # Its request has just ended.
            if upload.stat().st_mtime < time.time() - _ABANDONED_UPLOAD_SECONDS:
                remove(upload)


def _purge_api_keys(backend: Backend) -> None:
    """Have Redis rewrite its append-only file, where a message with an API key stays until then."""
    redis = backend.redis
    if not redis.exists(keys.HOLDS_A_KEY) or redis.exists(keys.REWRITTEN):
        return
    # This is set first, so that there is a pause even if Redis refuses the commands below.
    backend.run(["SET", keys.REWRITTEN, 1, "EX", _LEAST_REWRITE_PAUSE_SECONDS])
    persistence = redis.info("persistence")
    pause = _REWRITE_PAUSE_FACTOR * persistence.get("aof_last_rewrite_time_sec", 0)
    redis.expire(keys.REWRITTEN, max(_LEAST_REWRITE_PAUSE_SECONDS, pause))
    if persistence.get("aof_enabled"):
        redis.bgrewriteaof()
    redis.delete(keys.HOLDS_A_KEY)


def _expire(store: JobStore, before: float) -> None:
    """Delete the datasets that were made, and the studies and jobs that ended, before a time."""
    datasets = Records(store.backend, DatasetRecord)
    for dataset in datasets.page("all", before, _EXPIRED_RECORDS_AT_ONCE):
        datasets.delete(dataset)

    studies = Studies(store)
    for record in studies.records.page("all", before, _EXPIRED_RECORDS_AT_ONCE):
        study = studies.advance(record)
        jobs = [job for job in (*study.jobs, study.refit) if job]
        if record.state and all((job.finished or 0) < before for job in jobs):
            studies.delete(record)

    job_ids = store.backend.redis.zrangebyscore(keys.ENDED, 0, before, 0, _EXPIRED_JOBS_AT_ONCE)
    for job in store.find_all(job_ids):
        if job is None:
            continue
        goes_with_its_study = job.study and studies.records.find(job.study)
        if not goes_with_its_study:
            store.delete(job)


def start_sweeping(store: JobStore) -> None:
    repeat(partial(sweep, store), _SWEEP_SECONDS)
