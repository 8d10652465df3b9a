"""Answer a heavy request in a process of its own, which has a job's limit on memory.

Such a request would hold the GIL for seconds, and so stall every other one. A large JSON body
shows that it is heavy by its length. Any other request is begun here, until its work is weighed and
found too much. The other process runs the same routes, so the answer is the same.
"""

import asyncio
import errno
import json
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response
from pydantic import TypeAdapter
from starlette.responses import FileResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import errors, turns
from service.bodies import SMALL_JSON, is_json, json_chunks, preferred_wait, scratch_folder
from solvers.errors import TooLarge
from solvers.types import Json
from worker import isolated, workload
from worker.jobs.bulk import lifted
from worker.logs import configure_logging
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.job import OPEN, Stored

_LIGHT_BYTES = 16 * 10**6
"""The most work that is done in the API's own process. It takes about a tenth of a second, which is
also what starting another process was measured to cost."""
_LONGEST_SECONDS = 600
"""A heavy request may take this long, but a prediction has a job's limit. It is a judgement, far
above the time to read the largest body that is allowed by default."""
_BUFFER_BYTES = 1 << 22
"""Any size works, and a large one makes fewer writes."""
_KEPT = (
    "aradmm.request",
    "type",
    "method",
    "path",
    "root_path",
    "query_string",
    "scheme",
    "aradmm.owner",
    "aradmm.operator",
)
"""These entries of a request's ASGI scope go to the other process."""


class _Reply(Stored):
    status: int
    headers: dict[str, str]
    filled_the_disk: bool = False


_REPLIES = TypeAdapter(_Reply)


class HeavyRequests:
    def __init__(
        self, app: ASGIApp, backend: Backend, routes: Callable[[Settings], FastAPI]
    ) -> None:
        """`routes` makes the application, without this, in the other process."""
        self._app, self._backend, self._routes = app, backend, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        start = b""
        rest = None
        if scope["method"] == "POST" and is_json(request):
            rest = json_chunks(request, self._backend.settings)
            try:
                start = await _beginning(rest)
            except Exception as error:
                return await (await errors.answer(request, error))(scope, receive, send)
            receive = _replaying(start, receive)
        if len(start) <= SMALL_JSON:
            try:
                with workload.limited_to(_LIGHT_BYTES):
                    return await self._app(scope, receive, send)
            except workload.TooHeavy:
                pass
        try:
            declared = int(request.headers.get("content-length", len(start)))
            with scratch_folder(self._backend, declared) as folder:
                await _store_body(start, rest, folder / "body")
                response = await self._apart(request, folder)
                await response(scope, request.receive, send)
        except Exception as error:
            await (await errors.answer(request, error))(scope, request.receive, send)

    async def _apart(self, request: Request, folder: Path) -> Response:
        settings = self._backend.settings
        scope = {name: request.scope[name] for name in _KEPT}
        scope["headers"] = [
            pair
            for pair in request.scope["headers"]
            if pair[0] not in (b"prefer", b"content-length")
        ]
        predicts = scope["path"].endswith(("/predict", "/predict.csv"))
        seconds = settings.time_limit(None) if predicts else _LONGEST_SECONDS
        arguments = self._routes, settings, scope, folder
        reply = await turns.apart.run(
            isolated.call, _answer, arguments, _REPLIES, seconds, settings.memory_limit
        )
        if reply is None:
            raise TooLarge(
                "body",
                "takes more memory or time than a job may have (ARADMM_MEMORY_LIMIT, "
                "ARADMM_MAX_JOB_SECONDS). Use less data, and upload large arrays as datasets",
            )
        if reply.filled_the_disk:
            raise OSError(errno.ENOSPC, "The reply has no room.")
        if reply.status == 202 and preferred_wait(request.headers.getlist("prefer")):
            waited = await self._waited(request, reply.headers["location"])
            if waited is not None:
                return waited
        return FileResponse(folder / "reply", reply.status, reply.headers)

    async def _waited(self, request: Request, location: str) -> Response | None:
        """What was accepted is waited for here, where waiting costs no process. None if its state
        cannot be read just now."""
        view = await self._get(request, location)
        if "state" not in view:
            return None
        if request.scope["path"].endswith("/rerun") and view["result"] is not None:
            whole = await self._get(request, f"{location}/result")
            if "solution" in whole:
                view["result"] = whole
        status = 202 if view["state"] in OPEN else 200
        return Response(json.dumps(view), status, {"Location": location}, "application/json")

    async def _get(self, request: Request, path: str) -> Json:
        parts = list[bytes]()

        async def collect(message: Message) -> None:
            parts.append(message.get("body", b""))

        scope = dict(request.scope) | {"method": "GET", "path": request.scope["root_path"] + path}
        await self._app(scope, request.receive, collect)
        reply: Json = json.loads(b"".join(parts))
        return reply


async def _beginning(chunks: AsyncIterator[bytes]) -> bytes:
    """All of a small body, or enough of a large one to show that it is large."""
    start = b""
    async for chunk in chunks:
        start += chunk
        if len(start) > SMALL_JSON:
            break
    return start


async def _store_body(start: bytes, rest: AsyncIterator[bytes] | None, path: Path) -> None:
    with path.open("wb", buffering=_BUFFER_BYTES) as file:
        file.write(start)
        if rest is not None:
            async for chunk in rest:
                await turns.waiting.run(file.write, chunk)


def _replaying(body: bytes, then: Receive) -> Receive:
    waiting = [body]

    async def receive() -> Message:
        return {"type": "http.request", "body": waiting.pop()} if waiting else await then()

    return receive


async def _never() -> Message:
    return await asyncio.Future[Message]()


def _answer(
    routes: Callable[[Settings], FastAPI], settings: Settings, scope: Json, folder: Path
) -> _Reply:
    """Runs in the other process, and leaves the reply's body in the folder."""
    configure_logging(settings)
    app = routes(settings)
    reply = _Reply(status=500, headers={})
    backend: Backend = app.state.store.backend
    if (folder / "body").stat().st_size > SMALL_JSON:
        body, dataset_id = lifted(folder / "body", folder / "arrays")
        backend.attached[dataset_id] = folder / "arrays"
    else:
        body = (folder / "body").read_bytes()

    with (folder / "reply").open("wb") as file:

        async def send(message: Message) -> None:
            if message["type"] == "http.response.start":
                reply.status = message["status"]
                reply.headers = {
                    name.decode(): value.decode() for name, value in message["headers"]
                }
            elif content := message.get("body"):
                try:
                    if file.tell():  # Only a long reply can fill the disk.
                        backend.require_space(len(content))
                    file.write(content)
                except OSError:
                    reply.filled_the_disk = True
                    raise

        try:
            asyncio.run(app(scope, _replaying(body, _never), send))
        except Exception:  # The routes wrap an error that comes after the reply has begun.
            if not reply.filled_the_disk:
                raise
    return reply
