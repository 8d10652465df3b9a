"""What every process shares: the Redis connection, the Celery app and the data folder."""

import errno
import logging
import os
import shutil
import time
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import redis
from kombu.exceptions import OperationalError
from redis.backoff import NoBackoff
from redis.retry import Retry

from solvers.types import Json
from worker.settings import Settings
from worker.store import keys
from worker.store.bundle import make_folder

log = logging.getLogger("aradmm")
TIMEOUTS: Json = {"socket_timeout": 4, "socket_connect_timeout": 2}


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.root = settings, settings.data_dir.resolve()
        self.redis: Any = redis.Redis.from_url(
            settings.client_url, decode_responses=True, retry=Retry(NoBackoff(), 1), **TIMEOUTS
        )

    @cached_property
    def celery(self) -> Any:
        from celery import Celery  # slow to import, and most solver processes never need it

        app = Celery("aradmm", set_as_current=False)
        app.conf.update(
            broker_url=self.settings.broker_url,
            broker_transport_options=TIMEOUTS | {"max_retries": 0, "socket_timeout": 10},
            # Celery's back-off grows to half a minute. Exiting and being restarted is quicker.
            broker_connection_max_retries=2,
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
        for turn in range(10**9):
            try:
                self.redis.ping()
                return
            except redis.RedisError as error:
                if turn % 100 == 10:
                    log.warning("waiting for Redis: %s", error)
                time.sleep(0.1)

    def require_space(self, needed: int = 0) -> None:
        make_folder(self.root)
        if shutil.disk_usage(self.root).free < self.settings.min_free_bytes + needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def provisional(self, path: str) -> Path:
        """A path that is deleted in a day, unless a record has claimed it by then."""
        self.redis.zadd(keys.TRASH, {path: time.time() + 86400})
        return self.root / path

    def discard(self, paths: Iterable[str]) -> None:
        for path in paths:
            remove(self.root / path)
            self.redis.zrem(keys.TRASH, path)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def link(source: Path, target: Path) -> None:
    """Keep a file for a job, whatever happens to its first name."""
    make_folder(target.parent)
    try:
        os.link(source, target)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:  # this file system has no hard links
        shutil.copyfile(source, target)
        with target.open("rb") as copy:
            os.fsync(copy.fileno())


def configure_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s[%(process)d] %(message)s")
    log.setLevel(logging.INFO)
