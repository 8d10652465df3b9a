"""Serve the API on a listening socket."""

import socket
import sys
from types import FrameType

import uvicorn

from service.app import create_app
from worker.settings import Settings
from worker.store.backend import configure_logging


def main() -> None:
    """The argument is the socket's file descriptor."""
    configure_logging()
    app = create_app(Settings())

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.changes.closing = True
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_graceful_shutdown=3, timeout_keep_alive=30
    )
    Server(config).run([socket.socket(fileno=int(sys.argv[1]))])
