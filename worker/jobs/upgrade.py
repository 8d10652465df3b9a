"""Bring what earlier formats left in Redis up to date. It is done once, and twice does no harm.

Their records and files are read as they are. What they lacked is kept beside them: each account's
count of bytes, the list of outboxes, and long traces on the disk. `jobs.lua` deals format 1's one
queue out to the accounts.
"""

import json

from worker.datasets.stored import DatasetRecord
from worker.jobs.study import StudyRecord
from worker.store import keys
from worker.store.backend import Backend
from worker.store.files import size_of
from worker.store.records import R, Records

_INDEXED = 3
"""The first format that has all of these."""


def upgrade(backend: Backend) -> None:
    redis, stored = backend.redis, int(backend.redis.get(keys.UPGRADED) or 1)
    if stored >= _INDEXED:
        return
    _recount(Records(backend, DatasetRecord))
    _recount(Records(backend, StudyRecord))
    for job_id, ended in redis.zscan_iter(keys.ENDED):
        if folder := redis.hget(keys.JOB + job_id, "folder"):
            backend.act("recount", id=job_id, bytes=size_of(backend.root / folder))
        if stored == 1:
            backend.run(["ZADD", keys.TO_SHELVE, ended, job_id])
    for outbox in redis.scan_iter(keys.OUTBOX + "*", 1000):
        backend.run(["SADD", keys.OUTBOXES, outbox.removeprefix(keys.OUTBOX)])
    # Submissions that a worker had taken, and not yet stored, when it was stopped.
    for tag, text in redis.hscan_iter("unacked"):
        if f'"task": "{keys.SUBMIT_TASK}"' in text:
            message = json.dumps(json.loads(text)[0])
            backend.run(
                ["RPUSH", keys.SUBMIT_QUEUE, message],
                ["HDEL", "unacked", tag],
                ["ZREM", "unacked_index", tag],
            )
    backend.run(["SET", keys.UPGRADED, _INDEXED])


def _recount(records: Records[R]) -> None:
    """A study's links to datasets count as those do."""
    for record in records.page("all", None, -1):
        path = records.backend.root / record.path
        records.recount(record, size_of(path / "request.json" if path.is_dir() else path))
