"""Run blocking work on threads, so that no account's requests can take all of them.

Each kind of work has a lane. An account may have only so many calls in a lane, and its others wait
behind those. So another account's call waits for a few of them at most, and never for all.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextvars import ContextVar
from functools import partial, wraps
from typing import ParamSpec, TypeVar

import anyio

from solvers.machine import CORES

P = ParamSpec("P")
T = TypeVar("T")

account = ContextVar("account", default="")
"""The owner of the request that is being answered."""


class Lane:
    def __init__(self, each: int, in_all: int) -> None:
        """One account may have `each` calls running at once, and all together `in_all`."""
        self._accounts = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(each))
        self._threads = anyio.CapacityLimiter(in_all)

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        async with self._accounts[account.get()]:
            call = partial(work, *args, **kwargs)
            return await anyio.to_thread.run_sync(call, limiter=self._threads)

    def __call__(self, route: Callable[P, T]) -> Callable[P, Awaitable[T]]:
        """Decorates a route that blocks."""

        @wraps(route)
        async def in_turn(*args: P.args, **kwargs: P.kwargs) -> T:
            return await self.run(route, *args, **kwargs)

        return in_turn

    async def stream(self, chunks: Iterator[bytes]) -> AsyncIterator[bytes]:
        while (chunk := await self.run(lambda: next(chunks, None))) is not None:
            yield chunk


# The sizes of these lanes are judgements.
waiting = Lane(each=12, in_all=96)
"""What mostly waits for Redis or the disk."""
computing = Lane(each=2, in_all=8)
"""What keeps Python busy, such as a result's arrays, a trace or predictions."""
drawing = Lane(each=1, in_all=1)
"""Matplotlib is not thread-safe."""
reading_files = Lane(each=max(CORES, 2), in_all=max(CORES, 2) + 1)
apart = Lane(each=2, in_all=3)
"""Each of these calls has a process of its own, and may be long. No account can fill the lane."""
