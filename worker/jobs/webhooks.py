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
_OVERLOADED = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)
"""The specification asks a sender to slow down on three of these. 503 means the same."""

# These times are judgements. docs/operations.md promises the longer ones to operators.
_TIMEOUT_SECONDS = 20
"""A longer wait would suit a slower endpoint, and hold up its other events."""
_LEASE_SECONDS = _TIMEOUT_SECONDS + 5
"""It outlasts the timeout, so that an event is not sent again while its request still waits."""
_SHORTEST_RETRY_SECONDS = 1
_LONGEST_RETRY_SECONDS = 3600
_LEAST_JITTER = 0.8
"""Each pause is cut to a random share of itself, from this up, so that retries do not bunch."""
_GIVE_UP_SECONDS = 3 * 86400
"""An endpoint can be down for a weekend and lose nothing."""
_LONGEST_ASKED_PAUSE_SECONDS = 86400
"""The limit on Retry-After, which leaves an event further tries before it is given up."""
_LONGEST_OVERLOAD_PAUSE_SECONDS = 60
"""It is short, so that one event which always times out holds the others back only so long."""
_OUTBOX_SWEEP_SECONDS = 30
_FIRST_OUTBOX_SWEEP_SECONDS = 2
"""By then, the main sweep should have listed the outboxes that an earlier format left."""


def start_webhooks(backend: Backend) -> None:
    settings = backend.settings
    for hook in settings.webhooks:
        if hook.owner and hook.owner not in settings.webhook_keys:
            name = account_name(hook.owner)
            log.warning(
                "the webhooks of %s are signed with the shared secret, so whoever has that can "
                "forge them. Add %s=SECRET to ARADMM_WEBHOOK_SECRET.",
                name,
                name,
            )
    for hook in settings.endpoints.values():
        start_delivering(backend, hook.digest, _Endpoint(backend, hook).send, _LEASE_SECONDS)
    repeat(
        partial(_sweep_outboxes, backend), _OUTBOX_SWEEP_SECONDS, first=_FIRST_OUTBOX_SWEEP_SECONDS
    )


class _Endpoint:
    def __init__(self, backend: Backend, hook: Webhook) -> None:
        self._backend = backend
        self._hook = hook
        self._paused_key = keys.PAUSED + hook.digest
        self._client = httpx.Client(timeout=_TIMEOUT_SECONDS, follow_redirects=False)
        self._overload_pause = _SHORTEST_RETRY_SECONDS
        """It doubles with each pause for an overload, until an event is delivered."""

    def send(self, event: Event) -> float | None:
        """Returns the seconds after which to try again, or None if the event is done with."""
        backend, hook = self._backend, self._hook
        secrets = backend.settings.signing_keys(hook.url, event.owner)
        if not secrets:  # the URL now belongs to another account
            if _forward(backend, event, hook.digest) or _abandon_if_old(
                backend, event, hook.digest
            ):
                return None
            return _LONGEST_RETRY_SECONDS
        failure = self._post(event, secrets)
        if failure is None:
            return None
        _count(backend, hook.digest, "failed")
        age = backend.now() - event.finished
        log.warning("%s=%s: the webhook %s %s", event.kind, event.id, hook.label, failure)
        if _abandon_if_old(backend, event, hook.digest):
            return None
        # Waiting for half of the event's age is exponential backoff that needs no count of tries.
        pause = min(max(age / 2, _SHORTEST_RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
        return pause * random.uniform(_LEAST_JITTER, 1)

    def _post(self, event: Event, secrets: list[bytes]) -> str | None:
        """Returns what went wrong, in words for the log, or None if the event was delivered."""
        try:
            with self._client.stream("POST", self._hook.url, **_signed(event, secrets)) as response:
                if response.is_success:
                    _count(self._backend, self._hook.digest, "delivered")
                    self._overload_pause = _SHORTEST_RETRY_SECONDS
                    return None
            self._pause_if_asked(response)
        except httpx.HTTPError as error:
            return f"failed with {type(error).__name__}"
        return f"answered {response.status_code}"

    def _pause_if_asked(self, response: httpx.Response) -> None:
        """Hold back all of the endpoint's events: for good after 410, and else for a while."""
        if response.status_code == HTTPStatus.GONE:
            self._backend.run(["SET", self._paused_key, GONE])
            log.error("the webhook %s is gone, and gets nothing more", self._hook.label)
            return
        seconds = _retry_after(response.headers.get("retry-after", ""))
        if seconds > 0:
            self._pause(min(seconds, _LONGEST_ASKED_PAUSE_SECONDS))
        elif response.status_code in _OVERLOADED and self._pause(self._overload_pause):
            self._overload_pause = min(2 * self._overload_pause, _LONGEST_OVERLOAD_PAUSE_SECONDS)

    def _pause(self, seconds: float) -> bool:
        """Returns False, and changes nothing, if the endpoint is paused already."""
        milliseconds = int(1000 * seconds) + 1
        return bool(self._backend.run(["SET", self._paused_key, "asked", "NX", "PX", milliseconds]))


def _signed(event: Event, secrets: list[bytes]) -> Json:
    """A request's body and headers. The id is the same on every try."""
    ended_at = datetime.fromtimestamp(event.finished, UTC).isoformat()
    body = json.dumps(
        {"type": f"{event.kind}.{event.state}", "timestamp": ended_at, "data": event.data()}
    )
    digest = hashlib.sha256(f"{event.kind} {event.id} {ended_at}".encode()).hexdigest()
    message_id = f"msg_{digest[:27]}"
    sent_at = str(int(time.time()))
    signed_content = f"{message_id}.{sent_at}.{body}".encode()
    signatures = [
        "v1," + base64.b64encode(hmac.digest(secret, signed_content, "sha256")).decode()
        for secret in secrets
    ]
    headers = {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": sent_at,
        "webhook-signature": " ".join(signatures),
    }
    return {"content": body, "headers": headers}


def _retry_after(text: str) -> float:
    """The seconds to wait, from a header that holds seconds or a date; 0 if it holds neither."""
    with suppress(ValueError, OverflowError):
        if text.isdigit():
            return float(text)
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
    return 0


def _count(backend: Backend, destination: str, outcome: str) -> None:
    backend.run(["HINCRBY", keys.COUNTS, f"webhook:{destination}:{outcome}", 1])


def _abandon_if_old(backend: Backend, event: Event, destination: str) -> bool:
    """Returns whether the event is too old to try again, which is then logged and counted."""
    is_old = backend.now() - event.finished > _GIVE_UP_SECONDS
    if is_old:
        log.error("%s=%s: gave up on the webhook %s", event.kind, event.id, destination)
        _count(backend, destination, "abandoned")
    return is_old


def _forward(backend: Backend, event: Event, origin: str) -> bool:
    """Queue an event for those of its owner's endpoints that it was never queued for.

    Returns whether there were any.
    """
    fresh = [one for one in backend.settings.listeners(event.owner) if one not in event.to]
    if not fresh:
        return False
    others = set(event.to) - {origin}
    moved = event.model_copy(update={"to": [*others, *fresh]})
    backend.act("announce", destinations=fresh, event=moved.model_dump_json(round_trip=True))
    return True


def _sweep_outboxes(backend: Backend) -> None:
    """Deal with the events that nothing is sending, as their URL is paused or is no longer set.

    Those of a URL that is no longer set are forwarded to any new one. The rest expire in time.
    """
    redis = backend.redis
    for destination in redis.smembers(keys.OUTBOXES) - {keys.CELERY_RESULTS}:
        is_removed = destination not in backend.settings.endpoints
        if not (is_removed or redis.exists(keys.PAUSED + destination)):
            continue
        outbox = keys.OUTBOX + destination
        for text, _ in redis.zscan_iter(outbox):
            event = Event.model_validate_json(text)
            forwarded = is_removed and _forward(backend, event, destination)
            if forwarded or _abandon_if_old(backend, event, destination):
                redis.zrem(outbox, text)
        if is_removed:
            backend.act("close_outbox", destination=destination)
