"""Tell the outside that jobs and studies have ended: by webhooks, and by Celery's result backend.

An event is stored in the same step as the ending, and removed only once it is delivered. So each
arrives at least once, whatever crashes.
"""

import base64
import hashlib
import hmac
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from typing import Literal

import httpx
from pydantic import Json as Encoded

from solvers.types import Json
from worker.errors import Conflict, Damaged
from worker.jobs.chores import repeat
from worker.logs import log
from worker.settings import account_name
from worker.store import keys
from worker.store.job import JobError, Stored, Summary
from worker.store.job_store import JobStore

_TIMEOUT, _SENDERS = 10, 4
_GIVE_UP = 3 * 86400
_INLINE_VALUES = 10_000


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

    def data(self) -> Json:
        fields = self.model_dump(include={"id", "name", "state", "study", "error"})
        result = self.summary.model_dump() if self.summary and not self.error else None
        return fields | {"account": account_name(self.owner), "result": result}


def start_delivering(store: JobStore) -> None:
    settings = store.backend.settings
    senders: dict[str, Callable[[Event], None]] = {keys.CELERY_RESULTS: partial(_reply, store)}
    for hook in settings.webhooks:
        client = httpx.Client(timeout=_TIMEOUT, follow_redirects=False)
        senders[hook.digest] = partial(_post, client, hook.url, settings.webhook_key)
    for destination, send in senders.items():
        pool = ThreadPoolExecutor(_SENDERS)
        repeat(partial(_deliver, store, destination, send, pool), 0.1)


def _deliver(
    store: JobStore, destination: str, send: Callable[[Event], None], pool: ThreadPoolExecutor
) -> None:
    backend, outbox = store.backend, keys.OUTBOX + destination

    def attempt(text: str) -> None:
        event = Event.model_validate_json(text)
        try:
            send(event)
        except httpx.HTTPError as error:
            age = backend.now() - event.finished
            if age < _GIVE_UP:
                log.warning(
                    "%s=%s: a webhook failed (%s); it will be sent again",
                    event.kind,
                    event.id,
                    type(error).__name__,
                )
                backend.run(
                    ["ZADD", outbox, "XX", backend.now() + min(max(age / 2, 1), 3600), text]
                )
                return
            log.error("%s=%s: gave up on a webhook", event.kind, event.id)
        backend.redis.zrem(outbox, text)

    while backend.redis.exists(outbox):
        events = backend.act(
            "take_events", destination=destination, count=_SENDERS, lease=_TIMEOUT + 5
        )
        if not list(pool.map(attempt, events)):
            return


def _post(client: httpx.Client, url: str, key: bytes, event: Event) -> None:
    """Signed as Standard Webhooks specifies. The id is the same on every try."""
    moment = datetime.fromtimestamp(event.finished, UTC).isoformat()
    body = json.dumps(
        {"type": f"{event.kind}.{event.state}", "timestamp": moment, "data": event.data()}
    )
    identifier = (
        "msg_" + hashlib.sha256(f"{event.kind} {event.id} {moment}".encode()).hexdigest()[:27]
    )
    stamp = str(int(time.time()))
    signature = hmac.digest(key, f"{identifier}.{stamp}.{body}".encode(), "sha256")
    headers = {
        "Content-Type": "application/json",
        "webhook-id": identifier,
        "webhook-timestamp": stamp,
        "webhook-signature": "v1," + base64.b64encode(signature).decode(),
    }
    with client.stream("POST", url, content=body, headers=headers) as response:
        response.raise_for_status()


def _reply(store: JobStore, event: Event) -> None:
    """What `AsyncResult.get()` gives the sender of a submission."""
    job = store.find(event.id)
    if event.error or job is None:
        reason = (
            f"{event.error.title}: {event.error.detail}" if event.error else "The job was deleted."
        )
        return store.backend.reply(event.id, refusal=reason)
    try:
        arrays = store.answer(job) or dict[str, Json]()
    except (Conflict, Damaged, OSError):
        arrays = {}
    solution = {
        name: array.tolist()  # type: ignore[union-attr]
        for name, array in arrays.items()
        if not name.startswith("_") and array.size <= _INLINE_VALUES  # type: ignore[union-attr]
    }
    store.backend.reply(event.id, event.data() | {"solution": solution})
