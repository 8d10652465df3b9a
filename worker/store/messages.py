"""Celery's messages as they lie in Redis: the one that wakes a slot, and those of submitters."""

import base64
import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from kombu import compression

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


@dataclass(frozen=True)
class Task:
    """A call in protocol 1 or 2."""

    name: str
    id: str
    arguments: dict[str, Any]
    """By name. Empty if they were not JSON, which is never decoded."""
    not_before: float = 0.0
    expires: float = float("inf")


def read_task(text: str, parameters: tuple[str, ...]) -> Task | None:
    """None for what is no Celery message."""
    try:
        message = json.loads(text)
        headers: Json = message.get("headers") or {}
        body: Any = None
        if message["content-type"] == "application/json":
            content = message["body"]
            if message["properties"].get("body_encoding") == "base64":
                content = base64.b64decode(content)
            if method := headers.get("compression"):
                content = compression.decompress(content, method)
            body = json.loads(content)
        if "task" in headers:
            fields, (positional, named) = headers, (body or ([], {}))[:2]
        else:
            fields, positional, named = body, body.get("args") or [], body.get("kwargs") or {}
        arguments = dict(zip(parameters, positional, strict=False)) | named
        times = _moment(fields.get("eta"), 0.0), _moment(fields.get("expires"), float("inf"))
        return Task(fields["task"], str(fields["id"]), arguments, *times)
    except Exception:  # anything at all may lie in a queue that others write to
        return None


def _moment(text: str | None, otherwise: float) -> float:
    if not text:
        return otherwise
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
