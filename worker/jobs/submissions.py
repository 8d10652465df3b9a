"""Take `aradmm.submit` tasks from Celery's queues, and leave every other task where it is.

A Celery consumer would remove whatever it met in the default queue. So messages are read in place,
and one is removed only once its job is stored. Reading it twice makes no second job. One
that is not due yet is set aside until it is.
"""

import re
import time

import redis

from solvers.errors import InvalidInput
from solvers.inputs.fields import ID_PATTERN
from solvers.types import Json
from worker.errors import Damaged, NewerFormat, NotFound, OverQuota, QueueFull
from worker.jobs.celery_replies import Replies
from worker.jobs.intake import fingerprint, submit
from worker.logs import log
from worker.settings import ANONYMOUS, DIGEST, key_digest
from worker.store import keys
from worker.store.accounts import require_quota
from worker.store.files import is_disk_full
from worker.store.job import Job
from worker.store.job_store import JobStore
from worker.store.messages import Task, read_task

_WINDOW = 100
_GRACE_BYTES = 20_000
_PRIORITIES = ("", "\x06\x163", "\x06\x166", "\x06\x169")
"""Celery keeps a list for each."""
_FIND = """
local found = {}
for _, text in ipairs(redis.call('LRANGE', KEYS[1], ARGV[1], ARGV[2])) do
  if ARGV[3] == '' or string.find(text, ARGV[3], 1, true)
    or not string.find(text, '"task"', 1, true) then
    found[#found + 1] = text
  end
end
return found
"""
_REFUSALS = (
    InvalidInput,
    NotFound,
    Damaged,
    NewerFormat,
    OverQuota,
    QueueFull,
    TypeError,
    RecursionError,
)


class Submissions:
    def __init__(self, store: JobStore, replies: Replies) -> None:
        self._replies = replies
        self._store, self._backend, self._redis = store, store.backend, store.backend.redis
        self._find = self._redis.register_script(_FIND)
        self._queues = [
            queue + suffix
            for queue in (keys.SUBMIT_QUEUE, keys.DEFAULT_QUEUE)
            for suffix in _PRIORITIES
        ]
        self._saw_a_key = False
        self._depths = dict.fromkeys(self._queues, 0)
        """How far from its old end each queue has been searched."""

    def take_all(self) -> None:
        while self._redis.exists(keys.DELAYED, *self._queues):
            taken = self._take_due() + sum(map(self._take_some, self._queues))
            if self._saw_a_key:
                self._saw_a_key = not self._redis.set(keys.HOLDS_A_KEY, 1)
            if not taken:
                return

    def _take_due(self) -> int:
        taken = 0
        for task_id in self._redis.zrangebyscore(keys.DELAYED, 0, time.time(), 0, _WINDOW):
            text = self._redis.hget(keys.DELAYED_MESSAGES, task_id) or ""
            if (task := read_task(text)) is None or self._store_once(task, text):
                taken += self._backend.run(
                    ["HDEL", keys.DELAYED_MESSAGES, task_id], ["ZREM", keys.DELAYED, task_id]
                )
        return taken

    def _take_some(self, queue: str) -> int:
        """Searches one more window from the old end. In a shared queue, also the newest."""
        length = self._redis.llen(queue)
        if not length:
            return 0
        depth = self._depths[queue] if self._depths[queue] < length else 0
        own, windows = queue.startswith(keys.SUBMIT_QUEUE), [(-depth - _WINDOW, -depth - 1)]
        if not own and length > _WINDOW:
            windows.append((0, _WINDOW - 1))
        taken = 0
        for window in windows:
            for text in reversed(self._find([queue], [*window, "" if own else keys.SUBMIT_TASK])):
                if self._settle(text, own):
                    taken += self._redis.lrem(queue, -1, text)
        self._depths[queue] = depth + max(_WINDOW - taken, 0)
        return taken

    def _settle(self, text: str, own: bool) -> bool:
        """Whether the message is done with."""
        task = read_task(text)
        if task is None or task.name != keys.SUBMIT_TASK:
            if own:
                log.warning(
                    "dropped a message in the queue %s that is no submission", keys.SUBMIT_QUEUE
                )
            return own
        if task.not_before <= time.time() or self._is_revoked(task):
            return self._store_once(task, text)
        self._backend.run(
            ["HSETNX", keys.DELAYED_MESSAGES, task.id, text],
            ["ZADD", keys.DELAYED, "NX", task.not_before, task.id],
        )
        return True

    def _is_revoked(self, task: Task) -> bool:
        return bool(self._redis.exists(keys.REVOKED + task.id))

    def _store_once(self, task: Task, text: str) -> bool:
        """False if another worker is at it, or it must wait."""
        turn = keys.ACCEPTING + fingerprint(text)
        if not self._redis.set(turn, 1, nx=True, ex=5):
            return False
        try:
            self._accept(task)
        except OSError as error:  # the disk is full, and the message keeps
            log.warning("job=%.64a waits to be stored: %s", task.id, error)
            return False
        self._saw_a_key |= "api_key" in _arguments(task)
        return True

    def _accept(self, task: Task) -> None:
        """Nobody need be waiting for a reply, so a refusal is a failed job."""
        settings, arguments = self._backend.settings, _arguments(task)
        key = arguments.get("api_key")
        digest = (
            str(arguments.get("key_sha256", "")).lower() if key is None else key_digest(str(key))
        )
        owner = settings.owners.get(digest) if settings.owners else digest[:DIGEST] or ANONYMOUS
        if owner is None or not all(
            re.fullmatch(ID_PATTERN, one) for one in (task.id, owner.lstrip("@"))
        ):
            log.warning("job=%.64a refused: its task id or its key is not valid", task.id)
            if self._store.find(task.id) is None:
                refusal = RuntimeError("The task's id or its key is not valid.")
                self._replies.fail(task.id, task.call, refusal)
            return
        job = Job(id=task.id, owner=owner, replies=True)
        job.call = task.call
        try:
            if task.expires < time.time():
                raise InvalidInput("expires", "the task expired before any worker saw it")
            if not self._is_revoked(task):
                body = arguments.get("body")
                submit(self._store, owner, body, task.id, fresh=False, call=task.call)
            if self._is_revoked(task):  # then, or in the meantime
                self._store.revoke(job)
        except _REFUSALS as error:
            self._refuse(job, task, str(error))
        except Exception as error:
            if isinstance(error, redis.RedisError) or is_disk_full(error):
                raise
            log.exception("job=%s could not be accepted", task.id)
            self._refuse(job, task, f"{type(error).__name__}; the worker's log has more.")

    def _refuse(self, job: Job, task: Task, reason: str) -> None:
        """A failed job takes room too, so an account far past its quota gets only the reply."""
        try:
            require_quota(self._backend, job.owner, -_GRACE_BYTES)
        except OverQuota:
            log.warning("job=%s refused, and not stored: %s", job.id, reason)
            if self._store.find(job.id) is None:
                self._replies.fail(job.id, task.call, RuntimeError(f"Invalid input: {reason}"))
        else:
            self._store.refuse(job, reason)


def _arguments(task: Task) -> Json:
    """A chain or a chord puts the result of what went before in front of a signature's own body."""
    given = task.positional
    after_a_result = len(given) > 1 and isinstance(given[1], dict)
    return dict(zip(("body", "api_key"), given[after_a_result:], strict=False)) | task.named
