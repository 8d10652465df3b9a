"""Bring what format 1 left in Redis up to date. It is done once, and doing it twice does no harm.

Its records and files are read as they are. What it lacked is kept beside them: each account's count
of bytes, and long traces on the disk. `jobs.lua` deals its one queue out to the accounts.
"""

import json

from worker.datasets.stored import DatasetRecord
from worker.store import keys
from worker.store.backend import Backend
from worker.store.files import size_of
from worker.store.records import Records

_INDEXED = 2
"""The first format that has these."""


def upgrade(backend: Backend) -> None:
    redis = backend.redis
    if int(redis.get(keys.UPGRADED) or 0) >= _INDEXED:
        return
    datasets = Records(backend, DatasetRecord)
    for dataset_id, _ in redis.zscan_iter(keys.INDEX.format(kind="dataset", owner="all")):
        if record := datasets.find(dataset_id):
            backend.act(
                "charge",
                owner=record.owner,
                path=record.path,
                bytes=size_of(backend.root / record.path),
            )
    for job_id, ended in redis.zscan_iter(keys.ENDED):  # shelving counts a job's bytes too
        backend.run(["ZADD", keys.TO_SHELVE, ended, job_id])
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
