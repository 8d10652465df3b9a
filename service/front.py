"""What every request passes first: its id, path prefix, pace, log line and timing."""

import asyncio
import logging
import re
import secrets
import time

from fastapi import HTTPException
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.metrics import Metrics
from worker.settings import Settings, account_name

_log = logging.getLogger("aradmm.access")
_REQUEST_ID = re.compile(r"[\w.:=/+-]{1,128}", re.ASCII)
_SLOWEST = 1000
"""A body must average this many bytes a second, and may fall behind by `request_timeout` seconds.
The rate is a judgement."""


class Front:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._settings, self._metrics = app, settings, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start = time.perf_counter()
        prefix = self._settings.root_path
        method = scope["method"]
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        # A proxy may or may not have taken the prefix off.
        path = scope["path"]
        if (path + "/").startswith(prefix + "/"):
            path = path.removeprefix(prefix)
        inner = dict(scope) | {
            "path": prefix + path,
            "root_path": prefix,
            "aradmm.route": path,
            "aradmm.request": request_id,
        }
        if method == "HEAD" and not path.endswith("/events"):  # the server leaves the body out
            inner["method"] = "GET"

        async def send_noted(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Request-ID"] = request_id
                if headers.get("location", "").startswith("/v1/"):
                    headers["Location"] = prefix + headers["location"]
                self._note(inner, method, message["status"], time.perf_counter() - start)
            await send(message)

        responder = self._app if path else RedirectResponse(prefix + "/")
        await responder(inner, self._paced(receive), send_noted)

    def _paced(self, receive: Receive) -> Receive:
        """Refuse a body that comes too slowly, by a token bucket of seconds.

        Waiting for the sender spends its credit, and each byte that arrives earns some back.
        """
        patience = credit = self._settings.request_timeout
        reading = True

        async def paced() -> Message:
            nonlocal credit, reading
            if not reading:
                return await receive()
            asked = time.monotonic()
            try:
                async with asyncio.timeout(credit):
                    message = await receive()
            except TimeoutError:
                detail = "The body came too slowly (ARADMM_REQUEST_TIMEOUT)."
                raise HTTPException(408, detail, {"Connection": "close"}) from None
            earned = len(message.get("body", b"")) / _SLOWEST - (time.monotonic() - asked)
            credit = min(credit + earned, patience)
            reading = message.get("more_body", False)
            return message

        return paced

    def _note(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "name", "other")
        self._metrics.requests.labels(route, status).observe(seconds)
        path = scope["aradmm.route"]
        if not self._settings.access_log or (path in ("/healthz", "/readyz") and status == 200):
            return
        fields = {
            "request_id": scope["aradmm.request"],
            "client": (scope.get("client") or ["-"])[0],
            "account": account_name(scope.get("aradmm.owner", "-")),
            "method": method,
            "path": path[:300],
            "status": status,
            "seconds": round(seconds, 4),
        }
        _log.info("request=%s %s %s %s %a %d %.4fs", *fields.values(), extra={"fields": fields})
