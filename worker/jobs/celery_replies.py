"""End a submitted task as a Celery worker would: store its result, and send what is linked to it.

Celery's own result backend does the work, so chains, chords and error callbacks follow its rules.
"""

from typing import Any

import redis
from celery.app.task import Context
from celery.exceptions import TimeLimitExceeded
from kombu.exceptions import OperationalError

from solvers.types import Json
from worker.errors import Conflict, Damaged, NotFound
from worker.jobs.outbox import Event, start_delivering
from worker.logs import log
from worker.store import keys
from worker.store.job import EXPIRED, Job, JobError
from worker.store.job_store import JobStore
from worker.store.messages import Call

_INLINE_VALUES = 10_000
"""A larger array is left out of a task's result, since Celery keeps that in Redis's memory. The
limit is a judgement, and docs/api.md states it."""
_LEASE_SECONDS = 10
"""After this, a reply that was not delivered is tried again. It is a judgement: less would recover
sooner from a crash, and risk sending a task's links twice."""


class Replies:
    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._app = store.backend.celery_for_results
        self._app.set_default()  # Celery rebuilds some signatures with the default app

    def start(self) -> None:
        start_delivering(self._store.backend, keys.CELERY_RESULTS, self._send, _LEASE_SECONDS)

    def refuse(self, task_id: str, call: Call, error: JobError) -> None:
        """End a task by its job's error. Celery counts one that has expired as revoked."""
        if error == EXPIRED:
            self._revoke(task_id, call, "expired")
        else:
            self.fail(task_id, call, RuntimeError(f"{error.title}: {error.detail}"))

    def _revoke(self, task_id: str, call: Call, reason: str) -> None:
        try:
            context = _context(task_id, call)
            self._app.backend.mark_as_revoked(task_id, reason, context, not call.ignore_result)
        except Exception as fault:
            self._raise_if_outage(task_id, fault)

    def fail(self, task_id: str, call: Call, error: Exception) -> None:
        results = self._app.backend
        try:
            results.mark_as_failure(
                task_id, error, request=_context(task_id, call), store_result=not call.ignore_result
            )
        except Exception as fault:
            self._raise_if_outage(task_id, fault)

    def _send(self, event: Event) -> None:
        job = self._store.find(event.id)
        call = event.call or Call()
        try:
            self._conclude(event, job, call)
        except Exception as fault:
            self._raise_if_outage(event.id, fault)
            self.fail(event.id, call, RuntimeError(f"A linked task was not sent: {fault!r}"))
        self._store.backend.act("recount", id=event.id)  # the stored result counts against a quota

    def _conclude(self, event: Event, job: Job | None, call: Call) -> None:
        if event.revoked and event.state == "cancelled":
            self._revoke(event.id, call, "revoked")
        elif event.error:
            self.refuse(event.id, call, event.error)
        elif job is None or event.summary is None:
            self.fail(event.id, call, RuntimeError("The job was deleted."))
        elif event.summary.status == "time_limit" and self._hit_hard_limit(job, call):
            self.fail(event.id, call, TimeLimitExceeded(call.hard_limit))
        else:
            result = event.data() | {"solution": self._solution(job)}
            context = _context(event.id, call)
            self._send_linked_tasks(context, result)
            self._app.backend.mark_as_done(event.id, result, context, not call.ignore_result)

    def _hit_hard_limit(self, job: Job, call: Call) -> bool:
        """Whether the time limit that stopped the job was Celery's hard one, which fails the task.

        Under any other limit, the task succeeds with the best answer so far.
        """
        reached = self._store.backend.settings.time_limit(job.time_limit)
        return reached == call.hard_limit and reached != call.soft_limit

    def _solution(self, job: Job) -> Json:
        try:
            arrays: Any = self._store.answer(job) or {}
        except (Conflict, Damaged, NotFound, OSError):
            arrays = {}
        return {
            name: array.tolist()
            for name, array in arrays.items()
            if not name.startswith("_") and array.size <= _INLINE_VALUES and array.dtype.kind != "c"
        }

    def _send_linked_tasks(self, context: Any, result: Json) -> None:
        """Pass the result to each of the task's callbacks, and to the next task of its chain."""
        family = {"parent_id": context.id, "root_id": context.root_id or context.id}
        for callback in context.callbacks or ():
            self._app.signature(callback).apply_async((result,), **family)
        if context.chain:
            *later, following = context.chain  # Celery lists a chain's remaining tasks in reverse
            self._app.signature(following).apply_async((result,), chain=later, **family)

    def _raise_if_outage(self, task_id: str, fault: Exception) -> None:
        """Raise an outage of Redis again, so that the reply is retried.

        Any other fault is only logged. It lies in what the sender linked to its task, and a retry
        would meet it again.
        """
        if isinstance(fault, redis.RedisError | OperationalError):
            self._app.backend.client.connection_pool.disconnect()  # its server may be demoted
            raise fault if isinstance(fault, redis.RedisError) else redis.ConnectionError(fault)
        log.warning("job=%.64a: what is linked to its task is not valid: %r", task_id, fault)


def _context(task_id: str, call: Call) -> Any:
    return Context(call.decoded(), id=task_id, task=keys.SUBMIT_TASK, delivery_info={})
