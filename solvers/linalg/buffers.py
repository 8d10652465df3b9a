"""Recycle large vectors. Fresh memory costs page faults, which can take longer than the maths."""

import weakref

import numpy as np

from solvers.types import Floats

# Both lengths are judgements.
_WORTHWHILE = 1 << 14
"""A shorter vector, of under 128 kB, is left to the allocator."""
_LARGE = 1 << 20
"""A longer vector, of over 8 MB, is too large to keep idle while other sizes are needed."""


class Buffers:
    def __init__(self) -> None:
        self._free: dict[int, list[Floats]] = {}

    def release(self) -> None:
        """Gives back what is not in use, before a step that needs other sizes."""
        for free in self._free.values():
            free.clear()

    def release_if_large(self) -> None:
        if any(size > _LARGE and free for size, free in self._free.items()):
            self.release()

    def empty(self, size: int) -> Floats:
        """A vector whose memory comes back here once it, and every view of it, is gone."""
        if size < _WORTHWHILE:
            return np.empty(size)
        free = self._free.setdefault(size, [])
        memory = free.pop() if free else np.empty(size)
        vector = np.frombuffer(memory.data)
        weakref.finalize(vector, free.append, memory)
        return vector
