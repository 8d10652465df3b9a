"""What every process shares: the Redis connection, the Celery app and the data folder."""

import errno
import json
import os
import shutil
import time
from collections.abc import Iterable, Sequence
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

_NAMES = keys.FOR_SCRIPTS | {"WAKE_UP": messages.wake_up(), "TAG": messages.TAG}
_SCRIPT = "".join(f"local {name} = [=[{text}]=]\n" for name, text in _NAMES.items()) + "\n".join(
    Path(__file__).with_name(f"{part}.lua").read_text()
    for part in ("common", "usage", "jobs", "records")
)


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.root = settings, settings.data_dir.resolve()
        self.redis: Any = connect(settings)
        self.attached: dict[str, Path] = {}
        """Datasets without a record, which came with the one request that this process answers."""
        self._script, self._condition = self.redis.register_script(_SCRIPT), Condition()

    def act(self, action: str, replicated: bool = False, **arguments: Any) -> Any:
        """One action of the Lua scripts. If it is to be `replicated` and there is a replica, this
        waits a little for that to have it, so that a failover does not lose it."""
        given = [action, json.dumps({name: x for name, x in arguments.items() if x is not None})]
        try:
            if not (replicated and self._condition.replicas):
                return self._script(args=given)
            pipeline = self.redis.pipeline(transaction=False)
            self._script(args=given, client=pipeline)
            return pipeline.wait(1, 1000).execute()[0]
        except redis.ResponseError as error:
            if "OOM command" in str(error):  # older servers wrap it in a script's error
                raise redis.exceptions.OutOfMemoryError(str(error)) from None
            raise

    def run(self, *commands: Sequence[object]) -> Any:
        """At once, and even if Redis is at its maxmemory. Returns the last one's reply."""
        return self.act("run", commands=[list(map(str, command)) for command in commands])

    def examine(self) -> Condition:
        """Each process does this every second or so. Warnings are logged when they change."""
        before, self._condition = self._condition, condition(self.redis)
        for text in {self._condition.fault, *self._condition.warnings} - {
            None,
            before.fault,
            *before.warnings,
        }:
            log.warning("%s", text)
        return self._condition

    @cached_property
    def celery(self) -> Any:
        return self._celery_app()

    @cached_property
    def celery_for_results(self) -> Any:
        """One that has Redis as its result backend too, as a submitter's app would."""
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

        # A lost message is always sent again, so none needs Celery's copy of it. The key of those
        # copies is shared by every app on the broker, and each would restore the others' too.
        transport = TIMEOUTS | {"max_retries": 0, "socket_timeout": 10, "ack_emulation": False}
        transport |= {
            key: f"aradmm:{key}"
            for key in ("unacked_key", "unacked_index_key", "unacked_mutex_key")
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
        """Whoever needs the message to arrive notices if it does not, and sends another."""
        try:
            self.celery.send_task(task, arguments, queue=queue, argsrepr="…", ignore_result=True)
        except (OperationalError, redis.RedisError) as error:
            log.warning("could not send a message to %s: %s", queue, error)

    def now(self) -> float:
        """Redis's clock, the one that all machines share."""
        seconds, microseconds = self.redis.time()
        return float(seconds + microseconds / 1e6)

    def wait_for_redis(self) -> None:
        for turn in count():
            try:
                if self.examine().primary:
                    return
                time.sleep(0.5)
            except redis.RedisError as error:
                if turn % 100 == 10:
                    log.warning("waiting for Redis: %s", error)
                time.sleep(0.1)

    def require_space(self, needed: int = 0) -> None:
        make_folder(self.root)
        if (
            shutil.disk_usage(self.root).free
            < max(self.settings.min_free_bytes, SPARE_BYTES) + needed
        ):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def provisional(self, path: str) -> Path:
        """A path that is deleted in a day, unless a record has claimed it by then."""
        self.redis.zadd(keys.TRASH, {path: time.time() + 86400})
        return self.root / path

    def discard(self, paths: Iterable[str]) -> None:
        for path in paths:
            remove(self.root / path)
            self.redis.zrem(keys.TRASH, path)
