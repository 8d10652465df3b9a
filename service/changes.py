"""Wake the requests that wait for a job, through one subscription for the whole process."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis.asyncio

from worker.settings import Settings
from worker.store import keys
from worker.store.connection import TIMEOUTS, primary_url

_LONGEST_WAIT_SECONDS = 0.5
"""A waiting request wakes this often, to see whether it should give up. It is a judgement."""


class Changes:
    def __init__(self) -> None:
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self.closing = False
        """Set when the server stops, so that long waits and streams do not hold it up."""

    async def listen(self, settings: Settings) -> None:
        while True:
            with suppress(redis.RedisError, OSError):
                url = await asyncio.to_thread(primary_url, settings)
                client: Any = redis.asyncio.Redis.from_url(
                    url, decode_responses=True, health_check_interval=5, **TIMEOUTS
                )
                async with client, client.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(keys.CHANGES)
                    # Every request is woken, as news may have come while there was no subscription.
                    for event in set().union(*self._waiting.values()):
                        event.set()
                    while True:
                        message = await subscription.get_message(timeout=3)
                        if message:
                            for event in self._waiting.get(message["data"], ()):
                                event.set()
            await asyncio.sleep(0.3)

    @contextmanager
    def watching(self, subject: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        self._waiting.setdefault(subject, set()).add(event)
        try:
            yield event
        finally:
            self._waiting[subject].discard(event)
            if not self._waiting[subject]:
                del self._waiting[subject]


async def next_change(event: asyncio.Event, seconds: float = _LONGEST_WAIT_SECONDS) -> bool:
    """Wait briefly for a change, and return whether there was one."""
    with suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, _LONGEST_WAIT_SECONDS)):
            await event.wait()
    changed = event.is_set()
    event.clear()
    return changed
