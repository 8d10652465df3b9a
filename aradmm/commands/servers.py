"""The commands that run servers: `serve`, `api` and `worker`."""

import os
import secrets
import socket
import sys
import time
from contextlib import suppress

import redis

from aradmm.commands.embedded import Ballast, embedded_redis
from aradmm.commands.supervisor import Child, supervise
from aradmm.packages import require_own
from solvers.types import Json
from worker.jobs.chores import repeat
from worker.logs import configure_logging
from worker.plugins import require_working_plugins
from worker.processes import python
from worker.settings import Settings, is_loopback
from worker.store import roster
from worker.store.backend import Backend

# Idle BLAS threads otherwise spin for a tenth of a second, on cores that other jobs need.
_BLAS_DEFAULTS = {"OPENBLAS_THREAD_TIMEOUT": "18"}


def run(command: str, settings: Settings) -> None:
    # The children start with -P, so they do not look in the folder that heads our own path.
    childrens_path = sys.path if sys.flags.safe_path else sys.path[1:]
    try:
        require_own("service", path=childrens_path)
    except ImportError as error:
        raise SystemExit(str(error)) from None
    configure_logging(settings)
    settings.data_dir = settings.data_dir.resolve()
    if command != "serve" and not settings.redis_url:
        raise SystemExit(
            f"`aradmm {command}` needs --redis-url; `aradmm serve` brings its own Redis."
        )
    if command != "worker" and not (
        is_loopback(settings.host) or settings.owners or settings.allow_anonymous
    ):
        raise SystemExit(
            f"Refusing to listen on {settings.host} without keys. Set ARADMM_API_KEYS, or pass "
            "--allow-anonymous to let anyone in."
        )
    require_working_plugins(settings, _BLAS_DEFAULTS | os.environ | settings.environment())
    children: list[Child] = []
    lines: list[str] = []
    # In a container, the host and the process id can be the same after a restart.
    name = f"{socket.gethostname()}-{os.getpid()}.{secrets.token_hex(2)}"
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not settings.redis_url:
            server, settings.redis_url = embedded_redis(settings.data_dir)
            children.append(server)
            repeat(Ballast(settings.data_dir / "redis").adjust, 0.05)
            lines.append(f"  Celery broker  {settings.broker_url}")
        backend = Backend(settings)
    except (OSError, ValueError) as error:
        raise SystemExit(f"Cannot use --data-dir or --redis-url: {error}") from None
    title = f"Worker {name} is ready, with {settings.workers} slots."
    if command != "worker":
        listener = _listen(settings)
        descriptor, port = listener.fileno(), listener.getsockname()[1]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        if ":" in host:  # A URL has an IPv6 address in brackets.
            host = f"[{host}]"
        url = f"http://{host}:{port}{settings.root_path}"
        children.append(Child("the API", python("service.server", str(descriptor)), [descriptor]))
        title = f"aradmm is ready at {url}"
        lines.insert(0, f"  API docs       {url}/docs")
    if command != "api":
        for role in ("slots", "helper"):
            children.append(
                Child(f"the worker's {role}", python("worker.running.celery_worker", role, name))
            )

    def announce() -> bool:
        with suppress(redis.RedisError):
            if command == "api" or any(
                worker["name"] == name for worker in roster.workers(backend)
            ):
                print(title, *lines, f"  Data           {settings.data_dir}", sep="\n", flush=True)
                return True
        return False

    supervise(children, _BLAS_DEFAULTS | os.environ | settings.environment(), announce)


def _own_workers(backend: Backend) -> list[Json]:
    try:
        workers = [
            one
            for one in roster.workers(backend)
            if one["name"].rpartition("-")[0] == socket.gethostname()
        ]
    except redis.RedisError as error:
        raise SystemExit(f"Cannot reach Redis: {error}") from None
    if not workers:
        raise SystemExit("No worker on this machine is ready.")
    return workers


def _backend(settings: Settings) -> Backend:
    if not settings.redis_url:
        raise SystemExit("`aradmm worker` needs --redis-url; `aradmm serve` prints its own.")
    try:
        return Backend(settings)
    except ValueError as error:
        raise SystemExit(f"Cannot reach Redis: {error}") from None


def check_worker(settings: Settings) -> None:
    _own_workers(_backend(settings))


def drain_workers(settings: Settings) -> None:
    backend = _backend(settings)
    for worker in _own_workers(backend):
        roster.drain(backend, worker["name"], True)
    # Workers announce their running jobs once a second, so this waits for a fresh count.
    time.sleep(1.5)
    while any(worker["running"] for worker in _own_workers(backend)):
        time.sleep(0.5)


def _listen(settings: Settings) -> socket.socket:
    """The supervisor holds the socket, so that connections wait while the API restarts."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise SystemExit(
            f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}. "
            "Try another --port."
        ) from None
