"""End a worker process that Redis can reach but that has stopped hearing, to have it restarted.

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

PATIENCE = 5.0


def watch(backend: Backend, is_deaf: Callable[[], bool], last_words: Callable[[], None]) -> None:
    well = time.monotonic()

    def check() -> None:
        nonlocal well
        try:
            sound = not backend.examine().primary or not is_deaf()
        except redis.RedisError:
            sound = True  # nothing is gained by restarting while Redis is away
        if sound:
            well = time.monotonic()
        elif time.monotonic() - well > PATIENCE:
            log.warning("this process has stopped hearing from Redis, and ends to be restarted")
            last_words()
            os._exit(1)

    repeat(check, 0.5)
