"""Work that a process repeats in the background for as long as it lives."""

import threading
import time
from collections.abc import Callable
from functools import cache

import redis

from worker.logs import log


def attempt(chore: Callable[[], object]) -> None:
    """One failure must not stop the chores beside it, nor its own next turn."""
    try:
        chore()
    except redis.exceptions.NoPermissionError as error:
        _report_once(str(error))
    except (redis.RedisError, FileNotFoundError):
        pass
    except OSError as error:
        log.warning("a chore failed: %s", error)
    except Exception:
        log.exception("a chore failed")


@cache
def _report_once(refusal: str) -> None:
    log.warning("Redis refused something that aradmm needs: %s", refusal)


def repeat(chore: Callable[[], object], pause: float, first: float | None = None) -> None:
    def forever() -> None:
        time.sleep(first or pause)
        while True:
            attempt(chore)
            time.sleep(pause)

    threading.Thread(target=forever, daemon=True).start()
