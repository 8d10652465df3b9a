"""Count the memory that a request asks for, before any of it is allocated.

A few bytes can declare a huge sparse matrix or `shape`. So whatever allocates by a declared size
first claims that much. Claims only count within `allowing`, which a server puts around a request.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from solvers.errors import InvalidInput


@dataclass
class _Allowance:
    limit: int
    on_claim: Callable[[int], None]
    claimed: int = 0


_current = ContextVar[_Allowance | None]("allowance", default=None)


@contextmanager
def allowing(limit: int, on_claim: Callable[[int], None]) -> Iterator[None]:
    """Within it, claims may add up to `limit` bytes. `on_claim` hears of each one that passes."""
    token = _current.set(_Allowance(limit, on_claim))
    try:
        yield
    finally:
        _current.reset(token)


def claim(field: str, now: int, to_solve: int = 0) -> None:
    """`now` is the bytes that are about to be allocated, and `to_solve` the least that the whole
    solve can need. Neither may overstate the job's own estimate, or one that fits is refused."""
    allowance = _current.get()
    if allowance is None:
        return
    allowance.claimed += now
    require_within(field, max(allowance.claimed, to_solve), allowance.limit, "at least")
    allowance.on_claim(now)


def require_within(field: str, needed: int, limit: int, qualifier: str = "about") -> None:
    if needed > limit:
        raise InvalidInput(
            field,
            f"needs {qualifier} {needed / 1e9:.3g} GB of memory, and a job may have "
            f"{limit / 1e9:.3g} GB. Use less data, or raise ARADMM_MEMORY_LIMIT",
        )
