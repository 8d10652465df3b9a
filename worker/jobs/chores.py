"""Work that a process repeats in the background for as long as it lives."""

import threading
import time
from collections.abc import Callable

import redis

from worker.logs import log


def attempt(chore: Callable[[], object]) -> None:
    """One failure must not stop the chores beside it, nor its own next turn."""
    try:
        chore()
    except (redis.RedisError, FileNotFoundError):
        pass
    except OSError as error:
        log.warning("a chore failed: %s", error)
    except Exception:
        log.exception("a chore failed")


def repeat(chore: Callable[[], object], pause: float) -> None:
    def forever() -> None:
        while True:
            time.sleep(pause)
            attempt(chore)

    threading.Thread(target=forever, daemon=True).start()
