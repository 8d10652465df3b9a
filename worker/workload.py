"""Notice that a request is too heavy for the process that answers all the others.

Work is weighed before it is done, and before anything is stored. So a request that proves too heavy
can be begun again in a process of its own, where no limit is set and weighing does nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

PYTHON_VALUE_BYTES = 100
"""The weight of a value that Python handles by itself, as an object and as text. It is a rough
allowance, which also stands for the microsecond that this takes."""


class TooHeavy(Exception):
    pass


@dataclass
class _Room:
    bytes: int


_room = ContextVar[_Room | None]("room", default=None)


@contextmanager
def limited_to(most_bytes: int) -> Iterator[None]:
    token = _room.set(_Room(most_bytes))
    try:
        yield
    finally:
        _room.reset(token)


def weigh(byte_count: int) -> None:
    """Count the bytes that this request is about to work through."""
    room = _room.get()
    if room is None:
        return
    room.bytes -= byte_count
    if room.bytes < 0:
        raise TooHeavy
