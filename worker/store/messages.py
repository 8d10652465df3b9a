"""Celery's messages as they lie in Redis: the one that wakes a slot, and those of submitters."""

import base64
import json
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from kombu import compression
from kombu.utils.json import object_hook
from pydantic import BaseModel

from solvers.types import Json
from worker.store import keys

TAG = "@tag@"
"""The placeholder for a wake-up message's id, which `jobs.lua` fills in."""


def wake_up() -> str:
    """The message that wakes a slot, in Celery's protocol 2.

    `jobs.lua` sends it in the same atomic step that makes a job ready, so no crash can come between
    the two.
    """
    body = base64.b64encode(b"[[], {}, {}]").decode()
    delivery = {"exchange": "", "routing_key": keys.RUN_QUEUE}
    return json.dumps(
        {
            "body": body,
            "content-encoding": "utf-8",
            "content-type": "application/json",
            "headers": {"lang": "py", "task": keys.RUN_TASK, "id": TAG, "ignore_result": True},
            "properties": {
                "correlation_id": TAG,
                "delivery_tag": TAG,
                "delivery_info": delivery,
                "body_encoding": "base64",
                "delivery_mode": 2,
                "priority": 0,
            },
        }
    )


def _unwrapped(value: Json) -> Any:
    try:
        return object_hook(value)
    except ValueError:  # Only the sender knows this type, and its own worker will unwrap it.
        return value


class Call(BaseModel):
    """What a task was sent with, besides its arguments. Most names are Celery's."""

    callbacks: Any = None
    errbacks: Any = None
    chain: Any = None
    chord: Any = None
    group: Any = None
    group_index: Any = None
    root_id: Any = None
    parent_id: Any = None
    ignore_result: bool | None = None
    hard_limit: float | None = None
    soft_limit: float | None = None
    not_after: float | None = None
    """The Unix time of its `expires`, by which it must have started."""

    @property
    def has_expired(self) -> bool:
        return self.not_after is not None and self.not_after < time.time()

    def decoded(self) -> Json:
        """Its fields as the sender had them. Celery's JSON wraps such values as a datetime."""
        fields: Json = json.loads(json.dumps(self.model_dump()), object_hook=_unwrapped)
        return fields

    def time_limit(self, asked: float | None) -> float | None:
        return min(filter(None, [asked, self.hard_limit, self.soft_limit]), default=None)


@dataclass(frozen=True)
class Task:
    """A message in protocol 1 or 2. Arguments that were not JSON are never decoded."""

    name: str
    id: str
    positional: list[Any]
    named: Json
    call: Call
    not_before: float
    """The Unix time of its `eta` or `countdown`."""


class Revocation(NamedTuple):
    task_ids: list[str]
    terminate: bool
    """Whether to stop the tasks even if they have started."""


def read_task(text: str) -> Task | None:
    """The task in a message, or None if the text is not a Celery task."""
    try:
        return _parsed_task(text)
    except Exception:  # anything at all may lie in a queue that others write to
        return None


def _parsed_task(text: str) -> Task:
    headers, body = _headers_and_body(text)
    if "task" in headers:  # Protocol 2. The body ends with the linked tasks, such as a chain.
        positional, named, *rest = body or ([], {})
        linked = rest[0] if rest else None
        fields = headers | (linked or {})
    else:  # Protocol 1. Everything is in the body, and a group may be called a taskset.
        positional = body.get("args") or []
        named = body.get("kwargs") or {}
        fields = {"group": body.get("taskset")} | body
    hard_limit, soft_limit = fields.get("timelimit") or (None, None)
    not_after = _unix_time(fields.get("expires"))
    limits = {"hard_limit": hard_limit, "soft_limit": soft_limit, "not_after": not_after}
    return Task(
        name=fields["task"],
        id=str(fields["id"]),
        positional=list(positional),
        named=dict(named),
        call=Call.model_validate(fields | limits),
        not_before=_unix_time(fields.get("eta")) or 0.0,
    )


def read_revocation(text: str) -> Revocation:
    """What a broadcast revokes. Any other kind of broadcast revokes no tasks."""
    with suppress(Exception):
        _, body = _headers_and_body(text)
        if body["method"] == "revoke":
            arguments = body["arguments"]
            given = arguments["task_id"]
            task_ids = given if isinstance(given, list) else [given]
            return Revocation(list(map(str, task_ids)), bool(arguments.get("terminate")))
    return Revocation([], terminate=False)


def _headers_and_body(text: str) -> tuple[Json, Any]:
    """The body is None unless it is JSON."""
    message = json.loads(text)
    headers: Json = message.get("headers") or {}
    if message["content-type"] != "application/json":
        return headers, None
    content = message["body"]
    if message["properties"].get("body_encoding") == "base64":
        content = base64.b64decode(content)
    if method := headers.get("compression"):
        content = compression.decompress(content, method)
    return headers, json.loads(content)


def _unix_time(text: str | None) -> float | None:
    """Of a time in ISO 8601, which is taken as UTC if it has no zone."""
    if not text:
        return None
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
