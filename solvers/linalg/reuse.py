"""Reuse work that depends only on some arrays, across the solves of a program that is kept.

An ordering is needed deep inside several algorithms, so it is found here and not handed down to
each. Nothing is kept outside a `Reusable`.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
_MOST_KEPT = 6
"""A solve needs the check of P, and orderings for the whole program, the presolved one and a proof.
That leaves room for two more, as the presolve's pattern can change."""


class _Kept(NamedTuple):
    name: str
    inputs: Sequence[NDArray[Any]]
    result: Any


class Reusable:
    """A context manager. Within it, `reused` keeps its latest results here."""

    def __init__(self) -> None:
        self._kept: deque[_Kept] = deque(maxlen=_MOST_KEPT)
        self.is_repeating = False
        """Whether the program has been solved before, so that more solves can be expected."""

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)

    def get(self, name: str, inputs: Sequence[NDArray[Any]], make: Callable[[], T]) -> T:
        for place, kept in enumerate(self._kept):
            if kept.name == name and all(map(np.array_equal, kept.inputs, inputs)):
                del self._kept[place]
                break
        else:
            kept = _Kept(name, inputs, make())
        self._kept.append(kept)
        result: T = kept.result
        return result


_current: ContextVar[Reusable | None] = ContextVar("reusable", default=None)


def is_repeating() -> bool:
    reusable = _current.get()
    return reusable is not None and reusable.is_repeating


def reused(name: str, inputs: Sequence[NDArray[Any]], make: Callable[[], T]) -> T:
    """What `make` gives, or gave for equal inputs. Neither they nor the result may be changed."""
    reusable = _current.get()
    return make() if reusable is None else reusable.get(name, inputs, make)
