"""Take `aradmm.submit` tasks from Celery's queues, and leave every other task where it is.

A Celery consumer would remove whatever it met in the default queue. So messages are read in place,
and one is removed only once its job is stored. Reading it twice makes no second job. One that is
not due yet is set aside until it is.

Celery pushes messages on the left of a Redis list, so a queue's oldest message has the index −1.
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
from worker.settings import ACCOUNT, ANONYMOUS, DIGEST, key_digest
from worker.store import keys
from worker.store.accounts import require_quota
from worker.store.files import is_disk_full
from worker.store.job import EXPIRED, Job, JobError
from worker.store.job_store import JobStore
from worker.store.messages import Task, read_task

_WINDOW = 100
"""Messages read at once. It is a judgement: more would search a long queue sooner, and keep Redis
busy for longer each time."""
_GRACE_BYTES = 10_000
"""How far past its quota an account may be, and still have its refusals stored as failed jobs. It
is a judgement, which lets the first few be seen without letting them fill Redis. Their replies are
counted later, so a burst can end at about twice this."""
_LOCK_SECONDS = 5
"""How long other workers leave a message to the one that is storing it. It is a judgement, and
affects only the work wasted and the delay after a crash."""
_SEPARATORS = ("\x06\x16", ":")
"""Celery's default for the option `sep`, and the one that its manual suggests."""
_PRIORITY_SUFFIXES = ("", *(f"{sep}{priority}" for priority in range(1, 10) for sep in _SEPARATORS))
"""Celery keeps a queue as a list for each of the sender's `priority_steps`, which lie in 0..9."""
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
"""The messages in a range of a list that may be for the task named in ARGV[3], or all if that is
empty. A message in protocol 1 has its task's name in its encoded body, so it is always returned."""
_INVALID = "Invalid input"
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
        self._store = store
        self._backend = store.backend
        self._redis = store.backend.redis
        self._find = self._redis.register_script(_FIND)
        self._queues = [
            queue + suffix
            for queue in (keys.SUBMIT_QUEUE, keys.DEFAULT_QUEUE)
            for suffix in _PRIORITY_SUFFIXES
        ]
        self._saw_a_key = False
        """Whether a message has held an API key, and the sweep has yet to be told."""
        self._depths = dict.fromkeys(self._queues, 0)
        """How far from its old end each queue has been searched."""

    def take_all(self) -> None:
        while self._redis.exists(keys.DELAYED, *self._queues):
            taken = self._take_due()
            for queue, length in self._lengths().items():
                taken += self._take_some(queue, length)
            if self._saw_a_key:
                self._redis.set(keys.HOLDS_A_KEY, 1)
                self._saw_a_key = False
            if not taken:
                return

    def _lengths(self) -> dict[str, int]:
        """Of the queues that hold messages. Another app may use such a name for what is no list."""
        pipeline = self._redis.pipeline(transaction=False)
        for queue in self._queues:
            pipeline.llen(queue)
        replies = zip(self._queues, pipeline.execute(raise_on_error=False), strict=True)
        return {queue: length for queue, length in replies if isinstance(length, int) and length}

    def _take_due(self) -> int:
        """Store the delayed tasks whose time has come. Returns how many were taken."""
        taken = 0
        for task_id in self._redis.zrangebyscore(keys.DELAYED, 0, time.time(), 0, _WINDOW):
            text = self._redis.hget(keys.DELAYED_MESSAGES, task_id) or ""
            task = read_task(text)
            if task is None or self._store_once(task, text):
                taken += self._backend.run(
                    ["HDEL", keys.DELAYED_MESSAGES, task_id], ["ZREM", keys.DELAYED, task_id]
                )
        return taken

    def _take_some(self, queue: str, length: int) -> int:
        """Search the queue's next window, from the old end on. Returns how many were taken.

        A shared queue may have a long backlog of other apps' tasks, so its newest messages are
        searched each time too.
        """
        depth = self._depths[queue]
        if depth >= length:  # the search has reached the new end, and starts over
            depth = 0
        is_ours = queue.startswith(keys.SUBMIT_QUEUE)
        windows = [(-depth - _WINDOW, -depth - 1)]
        if not is_ours and length > _WINDOW:
            windows.append((0, _WINDOW - 1))
        wanted = "" if is_ours else keys.SUBMIT_TASK
        taken = 0
        for first, last in windows:
            for text in reversed(self._find([queue], [first, last, wanted])):
                if self._handle(text, is_ours):
                    taken += self._redis.lrem(queue, -1, text)
        self._depths[queue] = depth + max(_WINDOW - taken, 0)
        return taken

    def _handle(self, text: str, in_our_queue: bool) -> bool:
        """Store, delay or drop a message. Returns whether to remove it from its queue."""
        task = read_task(text)
        if task is None or task.name != keys.SUBMIT_TASK:
            if in_our_queue:
                log.warning(
                    "dropped a message in the queue %s that is no submission", keys.SUBMIT_QUEUE
                )
            return in_our_queue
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
        """Returns False if the message must stay: another worker has it, or the disk is full."""
        lock = keys.ACCEPTING + fingerprint(text)
        if not self._redis.set(lock, 1, nx=True, ex=_LOCK_SECONDS):
            return False
        try:
            self._accept(task)
        except OSError as error:
            log.warning("job=%.64a waits to be stored: %s", task.id, error)
            return False
        if "api_key" in _arguments(task):
            self._saw_a_key = True
        return True

    def _accept(self, task: Task) -> None:
        """Make a job of a task. Its sender may not await a reply, so a refusal is a failed job."""
        arguments = _arguments(task)
        owner = self._owner(arguments)
        if owner is None or not (_is_id(task.id) and _is_id(owner.lstrip(ACCOUNT))):
            log.warning("job=%.64a refused: its task id or its key is not valid", task.id)
            if self._store.find(task.id) is None:
                refusal = RuntimeError("The task's id or its key is not valid.")
                self._replies.fail(task.id, task.call, refusal)
            return
        job = Job(id=task.id, owner=owner, replies=True)
        job.call = task.call
        if task.call.has_expired:
            return self._refuse(job, task, EXPIRED)
        try:
            if not self._is_revoked(task):
                body = arguments.get("body")
                submit(self._store, owner, body, task.id, fresh=False, call=task.call)
            if self._is_revoked(task):  # asked again, as it may have been revoked during `submit`
                self._store.revoke(job)
        except _REFUSALS as error:
            self._refuse(job, task, JobError(title=_INVALID, detail=str(error)))
        except Exception as error:
            if isinstance(error, redis.RedisError) or is_disk_full(error):
                raise
            log.exception("job=%s could not be accepted", task.id)
            detail = f"{type(error).__name__}; the worker's log has more."
            self._refuse(job, task, JobError(title=_INVALID, detail=detail))

    def _owner(self, arguments: Json) -> str | None:
        """The owner of the key or key's digest that a task brings, or None if it is unknown."""
        key = arguments.get("api_key")
        if key is None:
            digest = str(arguments.get("key_sha256", "")).lower()
        else:
            digest = key_digest(str(key))
        owners = self._backend.settings.owners
        if owners:
            return owners.get(digest)
        return digest[:DIGEST] or ANONYMOUS  # this worker has been given no keys to check against

    def _refuse(self, job: Job, task: Task, error: JobError) -> None:
        """Store the refusal as a failed job.

        That takes room too, so an account that is far past its quota gets only the task's reply.
        """
        try:
            require_quota(self._backend, job.owner, -_GRACE_BYTES)
        except OverQuota:
            log.warning("job=%s refused, and not stored: %s", job.id, error.detail)
            if self._store.find(job.id) is None:
                self._replies.refuse(job.id, task.call, error)
        else:
            self._store.refuse(job, error)


def _is_id(text: str) -> bool:
    return re.fullmatch(ID_PATTERN, text) is not None


def _arguments(task: Task) -> Json:
    """The task's arguments by name, whether they were sent by name or by position."""
    positional = task.positional
    # A chain or a chord puts the previous task's result in front of a signature's own arguments.
    # The body, which is a dict, is then second.
    if len(positional) > 1 and isinstance(positional[1], dict):
        positional = positional[1:]
    return dict(zip(("body", "api_key"), positional, strict=False)) | task.named
