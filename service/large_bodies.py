"""Answer a request with a large JSON body in a process of its own.

Parsing and checking such a body holds Python's lock for seconds, and would stall every other
request. The process runs the same routes, so the answer is the same.
"""

import asyncio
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
from worker import isolated
from worker.jobs.bulk import lifted
from worker.logs import configure_logging
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.job import OPEN, Stored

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


class _Reply(Stored):
    status: int
    headers: dict[str, str]


_REPLIES = TypeAdapter(_Reply)


class LargeBodies:
    def __init__(
        self, app: ASGIApp, backend: Backend, routes: Callable[[Settings], FastAPI]
    ) -> None:
        """`routes` makes the application, without this, in the other process."""
        self._app, self._backend, self._routes = app, backend, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        declared = int(request.headers.get("content-length", SMALL_JSON + 1))
        if not is_json(request) or declared <= SMALL_JSON:
            return await self._app(scope, receive, send)
        try:
            chunks, start = json_chunks(request, self._backend.settings), b""
            async for chunk in chunks:
                start += chunk
                if len(start) > SMALL_JSON:
                    with scratch_folder(self._backend, declared) as folder:
                        return await (await self._apart(request, start, chunks, folder))(
                            scope, receive, send
                        )
        except Exception as error:
            return await (await errors.answer(request, error))(scope, receive, send)
        await self._app(scope, _replaying(start, receive), send)

    async def _apart(
        self, request: Request, start: bytes, rest: AsyncIterator[bytes], folder: Path
    ) -> Response:
        settings = self._backend.settings
        with (folder / "body").open("wb", buffering=1 << 22) as file:
            file.write(start)
            async for chunk in rest:
                await turns.waiting.run(file.write, chunk)
        scope = {name: request.scope[name] for name in _KEPT}
        scope["headers"] = [
            pair
            for pair in request.scope["headers"]
            if pair[0] not in (b"prefer", b"content-length")
        ]
        arguments = self._routes, settings, scope, folder
        reply = await turns.reading_bodies.run(
            lambda: isolated.call(_answer, arguments, _REPLIES, 600, settings.memory_limit)
        )
        if reply is None:
            raise TooLarge(
                "body", "takes too much memory or time to read; upload arrays as datasets"
            )
        waits = reply.status == 202 and preferred_wait(request.headers.getlist("prefer"))
        waited = await self._waited(request, reply.headers["location"]) if waits else None
        return waited or FileResponse(folder / "reply", reply.status, reply.headers)

    async def _waited(self, request: Request, location: str) -> Response | None:
        """What was accepted is waited for here, where waiting costs no process. None if its state
        cannot be read just now."""
        path, parts = request.scope["root_path"] + location, list[bytes]()

        async def collect(message: Message) -> None:
            parts.append(message.get("body", b""))

        await self._app(
            dict(request.scope) | {"method": "GET", "path": path}, request.receive, collect
        )
        body = b"".join(parts)
        if (state := json.loads(body).get("state")) is None:
            return None
        return Response(
            body, 202 if state in OPEN else 200, {"Location": location}, "application/json"
        )


def _replaying(body: bytes, then: Receive) -> Receive:
    waiting = [body]

    async def receive() -> Message:
        return {"type": "http.request", "body": waiting.pop()} if waiting else await then()

    return receive


def _answer(
    routes: Callable[[Settings], FastAPI], settings: Settings, scope: Json, folder: Path
) -> _Reply:
    configure_logging(settings)
    app, reply = routes(settings), _Reply(status=500, headers={})
    body, dataset_id = lifted(folder / "body", folder / "arrays")
    app.state.store.backend.attached[dataset_id] = folder / "arrays"

    async def never() -> Message:
        return await asyncio.Future[Message]()

    with (folder / "reply").open("wb") as file:

        async def send(message: Message) -> None:
            file.write(message.get("body", b""))
            if message["type"] == "http.response.start":
                reply.status = message["status"]
                reply.headers = {
                    name.decode(): value.decode() for name, value in message["headers"]
                }

        asyncio.run(app(scope, _replaying(body, never), send))
    return reply
