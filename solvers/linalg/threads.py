"""Spread long loops over the cores, and keep BLAS to its share of them."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from math import ceil
from typing import Any, TypeVar

import numpy as np

from solvers.machine import CORES
from solvers.types import Floats

R = TypeVar("R")

# These values are judgements.
_PIECE = 1 << 15
"""The entries in one piece of a loop, which are 256 kB of each vector."""
_PIECES_PER_THREAD = 8
"""A further thread is only worth waking for each so many pieces."""
_SMALL_SIDE = 32
_LARGE_SIDE = 1500
"""A matrix between these sides is factored on one thread. A small one is not worth the switch."""

_threads = CORES


def threads() -> int:
    return _threads


def set_threads(count: int) -> None:
    """Limit the kernels, the FFTs and BLAS alike."""
    global _threads
    _threads = count
    for library in _blas():
        library.set_num_threads(count)


def one_thread(wanted: bool) -> AbstractContextManager[None]:
    """Keeps BLAS to one thread, if that is `wanted`. On small work its threads would mostly wake
    and wait for each other, and NumPy's would spin against SciPy's."""
    return _OneThread() if wanted and _threads > 1 else nullcontext()


def factoring(side: int) -> AbstractContextManager[None]:
    """The threads that suit factoring a matrix of this side."""
    return one_thread(_SMALL_SIDE < side <= _LARGE_SIDE)


class _OneThread:
    def __enter__(self) -> None:
        self._shared = [(one, count) for one in _blas() if (count := one.get_num_threads()) > 1]
        for library, _ in self._shared:
            library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, count in self._shared:
            library.set_num_threads(min(count, _threads))


def in_pieces(work: Callable[[slice], R], length: int, width: int = 1) -> list[R]:
    """Cuts `length` rows of `width` entries into pieces, and returns what `work` gives for each.

    The cuts do not depend on the number of threads, so a sum over the pieces is reproducible.
    """
    step = max(1, _PIECE // width)
    if length <= step:
        return [work(slice(0, length))]
    pieces = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    count = min(_threads, ceil(len(pieces) / _PIECES_PER_THREAD))

    def run(first: int) -> list[R]:
        """The threads alternate, as later pieces may cost more than earlier ones."""
        return [work(piece) for piece in pieces[first::count]]

    others = [_pool().submit(run, first) for first in range(1, count)]
    shares = [run(0), *(other.result() for other in others)]
    return [shares[at % count][at // count] for at in range(len(pieces))]


def sum_of_pieces(pieces: Sequence[tuple[float, ...]]) -> Floats:
    """Adds up, entry by entry, the tuples that `in_pieces` gave."""
    return np.array(pieces[0] if len(pieces) == 1 else np.sum(pieces, axis=0))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="kernel")


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
