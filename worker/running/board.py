"""A few flags that a worker's processes share, in a mapped file that has no name."""

import mmap
import os
import tempfile
from enum import IntEnum
from typing import Any

from billiard.reduction import DupFd


class Flag(IntEnum):
    """What may be true of a slot."""

    WARM = 0
    """Its solver got ready, the last time that one was started."""
    PRESENT = 1
    """It has taken a message, though it may still wait for its solver."""
    BUSY = 2
    """It runs a job."""


class Board:
    """One byte says whether the worker is closing. After it, each slot has a byte for each flag."""

    def __init__(self, slots: int) -> None:
        with tempfile.TemporaryFile() as file:
            file.truncate(1 + len(Flag) * slots)
            self._map(os.dup(file.fileno()))

    def _map(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._flags = mmap.mmap(descriptor, 0)

    # A forked process inherits the map. One that is spawned is handed the file's descriptor.

    def __getstate__(self) -> Any:
        return DupFd(self._descriptor)

    def __setstate__(self, handed: Any) -> None:
        self._map(handed.detach())

    def set(self, slot: int, flag: Flag, value: bool) -> None:
        self._flags[1 + len(Flag) * slot + flag] = value

    def clear(self, slot: int) -> None:
        """For a slot that replaces a dead one. WARM stays, so the worker still counts as ready."""
        for flag in (Flag.PRESENT, Flag.BUSY):
            self.set(slot, flag, False)

    def count(self, flag: Flag) -> int:
        return sum(self._flags[1 + flag :: len(Flag)])

    def close(self) -> None:
        self._flags[0] = True

    @property
    def closing(self) -> bool:
        return bool(self._flags[0])
