"""Wake the requests that wait for a job, through one subscription for the whole process."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis.asyncio

from worker.store import keys


class Changes:
    def __init__(self) -> None:
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self.closing = False
        """Set when the server stops, so that long waits and streams do not hold it up."""

    async def listen(self, url: str) -> None:
        while True:
            client: Any = redis.asyncio.Redis.from_url(url, decode_responses=True)
            with suppress(redis.RedisError, OSError):
                async with client, client.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(keys.CHANGES)
                    while True:
                        message = await subscription.get_message(timeout=3)
                        for event in self._waiting.get(message["data"], ()) if message else ():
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


async def next_change(event: asyncio.Event, seconds: float = 0.5) -> None:
    """Returns within half a second anyway, as a message can be missed while Redis restarts."""
    with suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, 0.5)):
            await event.wait()
    event.clear()
