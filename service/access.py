"""Who may call: Host names, cross-site writes and API keys, checked before any body is read."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import turns
from service.errors import problem
from worker.settings import ANONYMOUS, Settings, is_loopback, key_digest, listed

_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'"
_PROBED = ("/healthz", "/readyz", "/metrics")


def _is_address(name: str) -> bool:
    try:
        return bool(ipaddress.ip_address(name))
    except ValueError:
        return False


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._owners = settings.owners
        self._operators = settings.operators
        self._hosts = {host.lower() for host in listed(settings.allowed_hosts)}
        self._any_host = "*" in self._hosts or not (self._hosts or is_loopback(settings.host))
        self._origins = set(listed(settings.cors_origins))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Content-Type-Options"] = "nosniff"
                if scope["aradmm.route"] == "/":
                    headers["Content-Security-Policy"] = _POLICY
            await send(message)

        responder = self._refusal(scope, Headers(scope=scope)) or self._app
        await responder(scope, receive, send_guarded)

    def _refusal(self, scope: Scope, headers: Headers) -> Response | None:
        """The reply to a caller who is refused. Any other caller's owner is noted in `scope`."""
        host = headers.get("host", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        # The Host check stops DNS rebinding, which needs a name. So probes and scrapers, which call
        # by IP address, may skip it.
        probe = scope["aradmm.route"] in _PROBED and _is_address(name)
        if not (self._any_host or probe or is_loopback(name) or {name, host} & self._hosts):
            return problem(400, "This Host name is not served. Add it to ARADMM_ALLOWED_HOSTS.")
        if scope["method"] not in ("GET", "HEAD", "OPTIONS") and self._is_foreign(headers, host):
            return problem(
                403, "Cross-site writes are refused. Add the origin to ARADMM_CORS_ORIGINS."
            )
        owner = ANONYMOUS
        operator = not self._owners  # A service without keys treats everyone as an operator.
        if self._owners and scope["aradmm.route"].startswith(("/v1", "/metrics")):
            scheme, _, key = headers.get("authorization", "").partition(" ")
            digest = key_digest(key.strip())  # comparing digests gives away nothing by its timing
            if scheme.lower() != "bearer" or digest not in self._owners:
                detail = "Send a valid API key in the header Authorization: Bearer KEY."
                return problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
            owner, operator = self._owners[digest], digest in self._operators
        scope["aradmm.owner"], scope["aradmm.operator"] = owner, operator
        turns.account.set(owner)
        return None

    def _is_foreign(self, headers: Headers, host: str) -> bool:
        origin, site = headers.get("origin"), headers.get("sec-fetch-site")
        if origin is None:
            return site in ("cross-site", "same-site")
        if self._origins & {origin, "*"} or site == "same-origin":
            return False
        try:
            return urlsplit(origin).netloc.lower() != host
        except ValueError:
            return True
