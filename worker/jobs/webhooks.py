"""Post events to the operator's endpoints, as the Standard Webhooks specification lays down."""

import base64
import hashlib
import hmac
import json
import random
import time
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus

import httpx

from solvers.types import Json
from worker.jobs.chores import repeat
from worker.jobs.outbox import Event, start_delivering
from worker.logs import log
from worker.settings import Webhook, account_name
from worker.store import keys
from worker.store.backend import Backend

OUTCOMES = "delivered", "failed", "abandoned"
GONE = "gone"
"""Why an endpoint is paused, if it has answered 410."""
_TIMEOUT = 20
_LONGEST_PAUSE, _GIVE_UP = 3600, 3 * 86400


def start_webhooks(backend: Backend) -> None:
    settings = backend.settings
    for hook in settings.webhooks:
        if hook.owner and hook.owner not in settings.webhook_keys:
            name = account_name(hook.owner)
            log.warning(
                "the webhooks of %s are signed with the shared secret, so whoever has that can "
                "forge them. Add %s=SECRET to ARADMM_WEBHOOK_SECRET.",
                *(name, name),
            )
    for hook in settings.endpoints.values():
        start_delivering(backend, hook.digest, _Endpoint(backend, hook).send, _TIMEOUT + 5)
    # The first turn waits until the sweep has listed the older outboxes.
    repeat(partial(_sweep_outboxes, backend), 30, first=2)


class _Endpoint:
    def __init__(self, backend: Backend, hook: Webhook) -> None:
        self._backend, self._hook, self._paused = backend, hook, keys.PAUSED + hook.digest
        self._client = httpx.Client(timeout=_TIMEOUT, follow_redirects=False)

    def send(self, event: Event) -> float | None:
        backend, hook = self._backend, self._hook
        secrets = backend.settings.signing_keys(hook.url, event.owner)
        if not secrets:  # the URL now belongs to another account
            done = _forward(backend, event, hook.digest) or _abandons(backend, event, hook.digest)
            return None if done else _LONGEST_PAUSE
        try:
            with self._client.stream("POST", hook.url, **_signed(event, secrets)) as response:
                if response.is_success:
                    _count(backend, hook.digest, "delivered")
                    return None
            outcome = f"answered {response.status_code}"
            self._pause_if_asked(response)
        except httpx.HTTPError as error:
            outcome = f"failed with {type(error).__name__}"
        _count(backend, hook.digest, "failed")
        age = backend.now() - event.finished
        log.warning("%s=%s: the webhook %s %s", event.kind, event.id, hook.label, outcome)
        if _abandons(backend, event, hook.digest):
            return None
        return min(max(age / 2, 1), _LONGEST_PAUSE) * random.uniform(0.8, 1)

    def _pause_if_asked(self, response: httpx.Response) -> None:
        """What an endpoint asks for holds for all of its events."""
        if response.status_code == HTTPStatus.GONE:
            self._backend.run(["SET", self._paused, GONE])
            log.error("the webhook %s is gone, and gets nothing more", self._hook.label)
        elif (seconds := _retry_after(response.headers.get("retry-after", ""))) > 0:
            milliseconds = int(1000 * min(seconds, _GIVE_UP / 3)) + 1
            self._backend.run(["SET", self._paused, "asked", "NX", "PX", milliseconds])


def _signed(event: Event, secrets: list[bytes]) -> Json:
    """A request's body and headers. The id is the same on every try."""
    moment = datetime.fromtimestamp(event.finished, UTC).isoformat()
    body = json.dumps(
        {"type": f"{event.kind}.{event.state}", "timestamp": moment, "data": event.data()}
    )
    identifier = (
        "msg_" + hashlib.sha256(f"{event.kind} {event.id} {moment}".encode()).hexdigest()[:27]
    )
    stamp = str(int(time.time()))
    digests = (
        hmac.digest(key, f"{identifier}.{stamp}.{body}".encode(), "sha256") for key in secrets
    )
    headers = {
        "Content-Type": "application/json",
        "webhook-id": identifier,
        "webhook-timestamp": stamp,
        "webhook-signature": " ".join("v1," + base64.b64encode(one).decode() for one in digests),
    }
    return {"content": body, "headers": headers}


def _retry_after(text: str) -> float:
    """The header holds seconds, or a date."""
    with suppress(ValueError, OverflowError):
        if text.isdigit():
            return float(text)
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
    return 0


def _count(backend: Backend, destination: str, outcome: str) -> None:
    backend.run(["HINCRBY", keys.COUNTS, f"webhook:{destination}:{outcome}", 1])


def _abandons(backend: Backend, event: Event, destination: str) -> bool:
    if is_old := backend.now() - event.finished > _GIVE_UP:
        log.error("%s=%s: gave up on the webhook %s", event.kind, event.id, destination)
        _count(backend, destination, "abandoned")
    return is_old


def _forward(backend: Backend, event: Event, origin: str) -> bool:
    """Queue it for its account's endpoints that are new to it. Whether there are any."""
    fresh = [one for one in backend.settings.listeners(event.owner) if one not in event.to]
    if fresh:
        moved = event.model_copy(update={"to": [*set(event.to) - {origin}, *fresh]})
        backend.act("announce", destinations=fresh, event=moved.model_dump_json(round_trip=True))
    return bool(fresh)


def _sweep_outboxes(backend: Backend) -> None:
    """Look after the events that nothing is sending: those of a URL that is no longer set go to
    its successor, and all expire."""
    redis, current = backend.redis, backend.settings.endpoints
    for destination in redis.smembers(keys.OUTBOXES) - {keys.CELERY_RESULTS}:
        outbox, removed = keys.OUTBOX + destination, destination not in current
        if not (removed or redis.exists(keys.PAUSED + destination)):
            continue
        for text, _ in redis.zscan_iter(outbox):
            event = Event.model_validate_json(text)
            moved = removed and _forward(backend, event, destination)
            if moved or _abandons(backend, event, destination):
                redis.zrem(outbox, text)
        if removed:
            backend.act("close_outbox", destination=destination)
