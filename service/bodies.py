"""Read a request's JSON body within the limits, and the wait that it prefers."""

import json
import re
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute

from solvers.errors import InvalidInput, TooLarge
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.files import remove
from worker.store.job import new_id

SMALL_JSON = 1 << 19
"""A body of up to this many bytes is parsed too quickly to stall other requests. It is a
judgement."""
LONGEST_WAIT = 600
"""A request may ask to wait for up to this many seconds. It is a judgement."""
_WAIT = re.compile(
    r'(?:^|[,;\s])wait\s*=\s*"?\+?((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)', re.IGNORECASE
)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_NESTING = np.zeros(256, dtype=np.int8)
"""Each byte changes the depth of nesting by this much."""
_NESTING[list(b"[{")] = 1
_NESTING[list(b"]}")] = -1


def is_json(request: Request) -> bool:
    """Whether its media type, in upper or lower case, is some kind of JSON."""
    return "json" in request.headers.get("content-type", "").lower()


def preferred_wait(headers: list[str]) -> float:
    found = _WAIT.search(",".join(headers))
    return min(float(found[1]), LONGEST_WAIT) if found else 0.0


@contextmanager
def scratch_folder(backend: Backend, needed: int) -> Iterator[Path]:
    backend.require_space(needed)
    folder = backend.root / "incoming" / new_id()
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        threading.Thread(target=remove, args=[folder]).start()  # The reply need not wait for this.


class JsonRoute(APIRoute):
    """Reads a JSON body within the limits, before FastAPI validates it."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            if self.body_field is not None:
                await _read(request, is_optional=not self.body_field.field_info.is_required())
            return await handler(request)

        return guarded


async def _read(request: Request, is_optional: bool) -> None:
    """An optional body that says nothing may come under any content type, or none."""
    if is_optional and not is_json(request):
        first_chunk = await anext(request.stream())
        if first_chunk.strip() in (b"", b"{}"):
            request._body = b""
            return
    settings = request.app.state.store.backend.settings
    request._body = b"".join([chunk async for chunk in json_chunks(request, settings)])
    if request._body or not is_optional:
        request._json = _decode(request._body, settings.max_json_depth)


async def json_chunks(request: Request, settings: Settings) -> AsyncIterator[bytes]:
    if not is_json(request):
        raise HTTPException(415, "Send JSON, with the header Content-Type: application/json.")
    limit = settings.max_json_bytes
    too_large = TooLarge(
        "body", f"is over {limit} bytes (ARADMM_MAX_JSON_BYTES); upload arrays as datasets"
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise too_large
        yield chunk


def _depth(text: bytes) -> int:
    """How deep the brackets outside strings are nested."""
    # Once the escaped backslashes and quotes are gone, each quote opens or closes a string.
    bare = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(bare.translate(None, _NOT_STRUCTURE), np.uint8)
    outside = np.cumsum(marks == ord('"'), dtype=np.uint8) % 2 == 0
    return int(np.cumsum(_NESTING[marks] * outside, dtype=np.int32).max(initial=0))


def _decode(text: bytes, deepest: int) -> Any:
    if text.count(b"[") + text.count(b"{") > deepest and _depth(text) > deepest:
        raise InvalidInput("body", f"is nested more than {deepest} deep (ARADMM_MAX_JSON_DEPTH)")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InvalidInput("body", f"is not valid JSON: {str(error)[:200]}") from None
