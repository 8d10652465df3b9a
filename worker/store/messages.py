"""Celery's messages as they lie in Redis: the one that wakes a slot, and those of submitters."""

import base64
import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from kombu import compression
from pydantic import BaseModel

from solvers.types import Json
from worker.store import keys

TAG = "@tag@"


def wake_up() -> str:
    """In Celery's protocol 2. `jobs.lua` sends it, with a tag of its own, in the same step that
    makes a job ready. So no crash can come between the two."""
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


class Call(BaseModel):
    """What a task was sent with, besides its arguments. The names are Celery's."""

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
    expires: float


def read_task(text: str) -> Task | None:
    """None for what is no Celery message."""
    try:
        headers, body = _opened(text)
        if "task" in headers:
            positional, named, *linked = body or ([], {})
            fields = headers | (next(iter(linked), None) or {})
        else:
            positional, named = body.get("args") or [], body.get("kwargs") or {}
            fields = {"group": body.get("taskset")} | body
        hard, soft = fields.get("timelimit") or (None, None)
        call = Call.model_validate(fields | {"hard_limit": hard, "soft_limit": soft})
        times = _moment(fields.get("eta"), 0.0), _moment(fields.get("expires"), float("inf"))
        return Task(fields["task"], str(fields["id"]), list(positional), dict(named), call, *times)
    except Exception:  # anything at all may lie in a queue that others write to
        return None


def read_revocation(text: str) -> tuple[list[str], bool]:
    """The ids of the tasks that a broadcast revokes, if any, and whether to terminate them."""
    with suppress(Exception):
        body = _opened(text)[1]
        if body["method"] == "revoke":
            given, terminate = body["arguments"]["task_id"], body["arguments"].get("terminate")
            return [*map(str, given if isinstance(given, list) else [given])], bool(terminate)
    return [], False


def _opened(text: str) -> tuple[Json, Any]:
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


def _moment(text: str | None, otherwise: float) -> float:
    if not text:
        return otherwise
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
