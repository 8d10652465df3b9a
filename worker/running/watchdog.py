"""End a worker process that Redis can reach but whose consumer has stalled, to restart it.

After an outage or a failover, Celery's consumer may back off for half a minute, give up without
exiting, or go on listening to a server that is no longer the primary.
"""

import os
import time
from collections.abc import Callable

import redis

from worker.jobs.chores import repeat
from worker.logs import log
from worker.store.backend import Backend

_PATIENCE = 5.0


def watch(backend: Backend, is_stalled: Callable[[], bool], on_exit: Callable[[], None]) -> None:
    last_healthy = time.monotonic()

    def check() -> None:
        nonlocal last_healthy
        try:
            healthy = not backend.examine().primary or not is_stalled()
        except redis.RedisError:
            healthy = True  # nothing is gained by restarting while Redis is away
        if healthy:
            last_healthy = time.monotonic()
        elif time.monotonic() - last_healthy > _PATIENCE:
            log.warning("this process has stopped hearing from Redis, and ends to be restarted")
            on_exit()
            os._exit(1)

    repeat(check, 0.5)
