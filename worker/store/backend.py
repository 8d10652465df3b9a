"""What every process shares: the Redis connection, the Celery app and the data folder."""

import errno
import json
import os
import shutil
import time
from collections.abc import Sequence
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import redis
from kombu.exceptions import OperationalError

from worker.logs import log
from worker.settings import Settings
from worker.store import keys, messages
from worker.store.connection import TIMEOUTS, Condition, condition, connect, sentinel_options
from worker.store.files import SPARE_BYTES, make_folder, remove

# These times are judgements.
_REPLICA_WAIT_MILLISECONDS = 1000
"""A longer wait would protect more writes, and delay every submission while a replica is down."""
_BROKER_TIMEOUT_SECONDS = 10
"""For Celery's sockets. More would bear with a busier Redis, and notice a dead one later."""
_UNCLAIMED_FILE_SECONDS = 86400
"""Far longer than any request takes, as a file that is deleted too early loses a job."""
_REPLICA_RETRY_SECONDS = 0.5
_CONNECT_RETRY_SECONDS = 0.1
"""The pauses at start-up, while Redis is still a replica or cannot be reached."""
_QUIET_TRIES = 10
_TRIES_BETWEEN_WARNINGS = 100
"""So a Redis that is merely starting gets a second before the first warning, and ten between."""


def _lua_script() -> str:
    """The Lua files as one script, after the constants that they use.

    Each file uses the local functions of those before it, and the last one calls the action.
    """
    constants = keys.FOR_SCRIPTS | {"WAKE_UP": messages.wake_up(), "TAG": messages.TAG}
    declarations = "".join(f"local {name} = [=[{text}]=]\n" for name, text in constants.items())
    names = ("common.lua", "usage.lua", "jobs.lua", "records.lua")
    return declarations + "\n".join(Path(__file__).with_name(name).read_text() for name in names)


_SCRIPT = _lua_script()


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.root = settings.data_dir.resolve()
        self.redis: Any = connect(settings)
        self.attached: dict[str, Path] = {}
        """Datasets without a record, which came with the one request that this process answers."""
        self._script = self.redis.register_script(_SCRIPT)
        self._condition = Condition()

    def act(self, action: str, replicated: bool = False, **arguments: Any) -> Any:
        """Run one action of the Lua scripts, atomically. An argument of None is nil there.

        If it is to be `replicated` and Redis has a replica, this waits briefly for the replica to
        have the change, so that a failover does not lose it.
        """
        present = {name: value for name, value in arguments.items() if value is not None}
        script_arguments = [action, json.dumps(present)]
        try:
            if not (replicated and self._condition.replicas):
                return self._script(args=script_arguments)
            pipeline = self.redis.pipeline(transaction=False)
            self._script(args=script_arguments, client=pipeline)
            pipeline.wait(1, _REPLICA_WAIT_MILLISECONDS)
            reply, _ = pipeline.execute()
            return reply
        except redis.ResponseError as error:
            if "OOM command" in str(error):  # older servers wrap it in a script's error
                raise redis.exceptions.OutOfMemoryError(str(error)) from None
            raise

    def run(self, *commands: Sequence[object]) -> Any:
        """Run commands atomically, even if Redis is at its maxmemory. Returns the last reply."""
        return self.act("run", commands=[list(map(str, command)) for command in commands])

    def examine(self) -> Condition:
        """Check Redis's condition, and log what is newly wrong. Each process does this often."""
        before = self._condition
        self._condition = condition(self.redis)
        for text in self._condition.complaints - before.complaints:
            log.warning("%s", text)
        return self._condition

    @cached_property
    def celery(self) -> Any:
        return self._celery_app()

    @cached_property
    def celery_for_results(self) -> Any:
        """A Celery app that also has Redis as its result backend, as a submitter's app would."""
        app = self._celery_app()
        options = app.conf.broker_transport_options
        app.conf.update(
            result_backend=self.settings.broker_url,
            result_backend_transport_options=options | {"retry_policy": {"max_retries": 0}},
            redis_socket_timeout=options["socket_timeout"],
            redis_socket_connect_timeout=options["socket_connect_timeout"],
        )
        return app

    def _celery_app(self) -> Any:
        from celery import Celery  # slow to import, and most solver processes never need it

        transport = TIMEOUTS | {
            "max_retries": 0,
            "socket_timeout": _BROKER_TIMEOUT_SECONDS,
            # Celery would keep a copy of each unacknowledged message, to restore it if it is lost.
            # We need none, as we send a lost message again ourselves.
            "ack_emulation": False,
            # By default, every app on a broker keeps those copies under the same keys, and so
            # restores the other apps' messages too.
            "unacked_key": "aradmm:unacked_key",
            "unacked_index_key": "aradmm:unacked_index_key",
            "unacked_mutex_key": "aradmm:unacked_mutex_key",
        }
        if self.settings.uses_sentinel:
            transport["master_name"] = self.settings.sentinel_master
            transport["sentinel_kwargs"] = sentinel_options(self.settings)
        app = Celery("aradmm", set_as_current=False)
        app.conf.update(
            broker_url=self.settings.broker_url,
            broker_transport_options=transport,
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            accept_content=["json"],
            task_ignore_result=True,
            task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
            worker_cancel_long_running_tasks_on_connection_loss=False,
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_redirect_stdouts=False,
        )
        return app

    def send(self, task: str, queue: str, *arguments: Any) -> None:
        """Send a Celery task. A failure is only logged: callers send again if no answer comes."""
        try:
            self.celery.send_task(task, arguments, queue=queue, argsrepr="…", ignore_result=True)
        except (OperationalError, redis.RedisError) as error:
            log.warning("could not send a message to %s: %s", queue, error)

    def now(self) -> float:
        """Redis's clock, the one that all machines share."""
        seconds, microseconds = self.redis.time()
        return float(seconds + microseconds / 1e6)

    def wait_for_redis(self) -> None:
        """Block until Redis answers and is the primary."""
        for tries in count():
            try:
                if self.examine().primary:
                    return
                time.sleep(_REPLICA_RETRY_SECONDS)
            except redis.RedisError as error:
                if tries % _TRIES_BETWEEN_WARNINGS == _QUIET_TRIES:
                    log.warning("waiting for Redis: %s", error)
                time.sleep(_CONNECT_RETRY_SECONDS)

    def require_space(self, needed: int = 0) -> None:
        make_folder(self.root)
        reserved = max(self.settings.min_free_bytes, SPARE_BYTES)
        if shutil.disk_usage(self.root).free < reserved + needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def provisional(self, path: str) -> Path:
        """A path that is deleted in a day, unless a record has claimed it by then."""
        self.redis.zadd(keys.TRASH, {path: time.time() + _UNCLAIMED_FILE_SECONDS})
        return self.root / path

    def discard(self, paths: Sequence[str]) -> None:
        for path in paths:
            remove(self.root / path)
        if paths:
            self.redis.zrem(keys.TRASH, *paths)
