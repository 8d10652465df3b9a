"""Events that tell the outside that a job or study has ended, and the loop that delivers them.

An event is stored in the same step as the ending, and removed only once it is delivered. So each
arrives at least once, whatever crashes.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

from pydantic import Json as Encoded

from solvers.types import Json
from worker.jobs.chores import repeat
from worker.settings import account_name
from worker.store import keys
from worker.store.backend import Backend
from worker.store.job import JobError, Stored, Summary
from worker.store.messages import Call

_SENDERS = 4


class Event(Stored):
    kind: Literal["job", "study"]
    id: str
    owner: str
    state: str
    finished: float
    name: str | None = None
    study: str | None = None
    summary: Encoded[Summary] | None = None
    error: Encoded[JobError] | None = None
    call: Encoded[Call] | None = None
    revoked: bool = False
    to: list[str] = []
    """Every destination that it was queued for."""

    def data(self) -> Json:
        fields = self.model_dump(include={"id", "name", "state", "study", "error"})
        result = self.summary.model_dump() if self.summary and not self.error else None
        return fields | {"account": account_name(self.owner), "result": result}


def start_delivering(
    backend: Backend, destination: str, send: Callable[[Event], float | None], lease: float
) -> None:
    """`send` returns the seconds after which to try again, or None if it is done with the event.
    If it raises, or its process dies, the event is due again after `lease` seconds."""
    outbox, pool = keys.OUTBOX + destination, ThreadPoolExecutor(_SENDERS)

    def attempt(text: str) -> None:
        if (pause := send(Event.model_validate_json(text))) is None:
            backend.redis.zrem(outbox, text)
        else:
            backend.run(["ZADD", outbox, "XX", backend.now() + pause, text])

    def deliver() -> None:
        while backend.redis.exists(outbox):
            due = backend.act("take_events", destination=destination, count=_SENDERS, lease=lease)
            if not list(pool.map(attempt, due)):
                return

    repeat(deliver, 0.1)
