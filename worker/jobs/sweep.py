"""Housekeeping that any one process does each second: recovery, studies, retention and tidying."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from worker.jobs.chores import attempt, repeat
from worker.jobs.retention import delete_expired
from worker.jobs.studies import Studies
from worker.jobs.upgrade import upgrade
from worker.store import accounts, keys, roster, traces
from worker.store.backend import Backend
from worker.store.files import files_in, remove
from worker.store.job_store import JobStore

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


def start_sweeping(store: JobStore) -> None:
    """Each kind has a thread and a lock of its own, so that recovery never waits for a chore."""
    kinds: dict[str, Callable[[], None]] = {
        "recovery": store.recover,
        "studies": Studies(store).advance_all,
        "retention": partial(delete_expired, store),
        "tidying": partial(_tidy, store.backend),
    }
    if not store.backend.settings.retention_seconds:
        del kinds["retention"]
    for kind, chore in kinds.items():
        repeat(partial(_sweep, store.backend, kind, chore), _SWEEP_SECONDS)


def _sweep(backend: Backend, kind: str, chore: Callable[[], None]) -> None:
    """Do the chore, unless another process has just begun to."""
    if not backend.examine().primary:
        return
    if backend.run(["SET", keys.SWEEP_LOCK + kind, 1, "NX", "PX", _LOCK_MILLISECONDS]):
        chore()


def _tidy(backend: Backend) -> None:
    for chore in (
        upgrade,
        accounts.adopt,
        _empty_trash,
        traces.shelve_some,
        roster.remove_stale,
        _purge_api_keys,
    ):
        attempt(partial(chore, backend))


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
