"""Recycle large vectors. Fresh memory costs page faults, which can take longer than the maths."""

import weakref

import numpy as np

from solvers.types import Floats

_WORTHWHILE, _LARGE = 1 << 14, 1 << 20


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
        """Its memory comes back here once it, and every view of it, is gone."""
        if size < _WORTHWHILE:
            return np.empty(size)
        free = self._free.setdefault(size, [])
        memory = free.pop() if free else np.empty(size)
        vector = np.frombuffer(memory.data)
        weakref.finalize(vector, free.append, memory)
        return vector
