"""What a route is given: the caller, the stores, the preferred wait and a checked JSON body."""

import json
import re
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import redis
from fastapi import Depends, Header, HTTPException, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool

from service.changes import Changes, next_change
from solvers.errors import InvalidInput
from worker.datasets.readers.reading import TooLarge
from worker.datasets.stored import DatasetRecord
from worker.jobs.studies import Studies
from worker.store import keys
from worker.store.job import Job
from worker.store.job_store import JobStore
from worker.store.records import Records

LONGEST_WAIT = 600


@dataclass(frozen=True)
class Context:
    owner: str
    store: JobStore
    changes: Changes

    @property
    def datasets(self) -> Records[DatasetRecord]:
        return Records(self.store.backend, DatasetRecord)

    @property
    def studies(self) -> Studies:
        return Studies(self.store)

    def job(self, job_id: str) -> Job:
        return self.store.get(self.owner, job_id)

    async def wait_for(self, job_id: str, seconds: float, begin: Callable[[], Job]) -> Job:
        """`begin` gives the job as it is now. It runs under the watch, so no ending is missed."""
        with self.changes.watching(keys.ENDING + job_id) as ended:
            job = await run_in_threadpool(begin)
            deadline = time.monotonic() + seconds
            while not (job.ended or self.changes.closing) and time.monotonic() < deadline:
                await next_change(ended, deadline - time.monotonic())
                with suppress(redis.RedisError):  # the job is accepted, whatever Redis does now
                    job = await run_in_threadpool(self.job, job_id)
        return job


_bearer = HTTPBearer(auto_error=False, description="Needed when ARADMM_API_KEYS is set.")


async def _context(request: Request, _: Annotated[Any, Depends(_bearer)]) -> Context:
    return Context(
        request.scope["aradmm.owner"], request.app.state.store, request.app.state.changes
    )


async def _wait(
    prefer: Annotated[str, Header(description="`wait=N` waits up to N seconds for the end.")] = "",
) -> float:
    found = re.search(r'(?:^|[,;\s])wait\s*=\s*"?(\d{1,12}(?:\.\d+)?)', prefer, re.IGNORECASE)
    return min(float(found[1]), LONGEST_WAIT) if found else 0.0


Caller = Annotated[Context, Depends(_context)]
Wait = Annotated[float, Depends(_wait)]
IdempotencyKey = Annotated[
    str | None, Header(max_length=255, description="A retry with the same key makes nothing new.")
]


class JsonRoute(APIRoute):
    """Reads a JSON body within the limits, off the event loop, before FastAPI validates it."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            if self.body_field is not None:
                await _read_json(request)
            return await handler(request)

        return guarded


async def _read_json(request: Request) -> None:
    settings = request.app.state.store.backend.settings
    if "json" not in request.headers.get("content-type", ""):
        raise HTTPException(415, "Send JSON, with the header Content-Type: application/json.")
    limit, body = settings.max_json_bytes, bytearray()
    too_large = TooLarge(
        "body", f"is over {limit} bytes (ARADMM_MAX_JSON_BYTES); upload arrays as datasets"
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    request._body = text = bytes(body)
    if len(text) < 100_000:
        request._json = _decode(text, settings.max_json_depth)
    else:
        request._json = await run_in_threadpool(_decode, text, settings.max_json_depth)


def _depth(text: bytes) -> int:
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


_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_NESTING = np.zeros(256, dtype=np.int8)
_NESTING[list(b"[{")], _NESTING[list(b"]}")] = 1, -1
