"""Spread long loops over the cores, and keep BLAS to its share of them."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np

from solvers.machine import CORES
from solvers.types import Floats

R = TypeVar("R")
_PIECE = 1 << 15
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
    """For BLAS on small work, where threads would mostly wake and wait for each other, and
    NumPy's would spin against SciPy's."""
    return _OneThread() if wanted and _threads > 1 else nullcontext()


def factoring(side: int) -> AbstractContextManager[None]:
    """The threads that suit factoring a matrix of this side."""
    return one_thread(32 < side <= 1500)


class _OneThread:
    def __enter__(self) -> None:
        self._shared = [(one, count) for one in _blas() if (count := one.get_num_threads()) > 1]
        for library, _ in self._shared:
            library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, count in self._shared:
            library.set_num_threads(min(count, _threads))


def in_pieces(work: Callable[[slice], R], length: int, width: int = 1) -> list[R]:
    """Run `work` on runs of `length` rows. The cuts ignore the thread count, so sums repeat."""
    step = max(1, _PIECE // width)
    if length <= step:
        return [work(slice(0, length))]
    pieces = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    count = min(_threads, -(-len(pieces) // 8))  # a thread must have enough to be worth waking

    def run(first: int) -> list[R]:
        """The threads alternate, as later pieces may cost more than earlier ones."""
        return [work(piece) for piece in pieces[first::count]]

    others = [_pool().submit(run, first) for first in range(1, count)]
    shares = [run(0), *(other.result() for other in others)]
    return [shares[at % count][at // count] for at in range(len(pieces))]


def sum_of_pieces(pieces: Sequence[tuple[float, ...]]) -> Floats:
    """Entry by entry, of the tuples that `in_pieces` gave."""
    return np.array(pieces[0] if len(pieces) == 1 else np.sum(pieces, axis=0))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="kernel")


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
