"""Serve the API on a listening socket."""

import resource
import socket
import sys
from contextlib import suppress
from types import FrameType
from typing import Any

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.app import create_app
from worker.logs import configure_logging
from worker.settings import Settings

_MACOS_OPEN_MAX = 10240
"""The value is from macOS's syslimits.h. The hard limit on open files is infinite there, but a soft
limit above this may be refused."""


def _protocol(patience: float) -> type[HttpToolsProtocol]:
    class Protocol(HttpToolsProtocol):
        """Closes a connection that is not being answered and does not get to its next request.
        Uvicorn would wait for ever for headers, or for the rest of a body that it has refused.
        One that is idle between requests is left to Uvicorn's keep-alive."""

        _mid_request = False

        def on_message_begin(self) -> None:
            self._mid_request = True
            super().on_message_begin()

        def on_message_complete(self) -> None:
            self._mid_request = False
            super().on_message_complete()

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._check = self.loop.call_later(patience, self._check_progress, None)

        def connection_lost(self, exc: Exception | None) -> None:
            self._check.cancel()
            super().connection_lost(exc)

        def _check_progress(self, answered: object) -> None:
            """Close the connection if no new request has come since the last check.

            Uvicorn makes a `cycle` for each request once its headers are whole. `answered` is the
            cycle that had been answered at the last check, or None before the first request.
            """
            cycle = self.cycle
            idle = self.timeout_keep_alive_task is not None and not self._mid_request
            if cycle is answered and not idle:
                return self.transport.close()
            # A new object matches no cycle, so the next check will leave the connection open.
            done = cycle if cycle.response_complete and not idle else object()
            self._check = self.loop.call_later(patience, self._check_progress, done)

    return Protocol


def _allow_many_connections() -> None:
    """Raise the limit on open files, which starts at 256 on macOS. Each connection takes one."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for count in (hard, max(soft, _MACOS_OPEN_MAX)):
        with suppress(ValueError, OSError):
            return resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


def main() -> None:
    """The argument is the socket's file descriptor."""
    settings = Settings()
    _allow_many_connections()
    configure_logging(settings)
    app = create_app(settings)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.changes.closing = True
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app,
        http=_protocol(settings.request_timeout),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=3,
        timeout_keep_alive=settings.keep_alive_seconds,
    )
    Server(config).run([socket.socket(fileno=int(sys.argv[1]))])
