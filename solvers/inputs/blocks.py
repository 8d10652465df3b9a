"""How a consensus problem talks to its blocks of rows, wherever they are kept."""

from collections.abc import Sequence
from math import prod
from typing import Protocol

import numpy as np

from solvers.types import Floats


class Block(Protocol):
    """Answers named operations, from one vector to another."""

    def perform(self, operation: str, argument: Floats) -> Floats: ...

    def release(self) -> None:
        """Drop the rows from memory."""


class Blocks(Protocol):
    def configure(self, arguments: Sequence[Floats]) -> None:
        """Perform `configure` on each block, now and whenever a block is loaded afresh."""

    def call(self, operation: str, arguments: Sequence[Floats]) -> list[Floats]:
        """Perform one operation on every block, each with its own argument."""


class LocalBlocks:
    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks

    def configure(self, arguments: Sequence[Floats]) -> None:
        self.call("configure", arguments)

    def call(self, operation: str, arguments: Sequence[Floats]) -> list[Floats]:
        return [
            block.perform(operation, argument)
            for block, argument in zip(self._blocks, arguments, strict=True)
        ]


def packed(*arrays: Floats) -> Floats:
    """As one vector: for each array its number of axes, its shape and its values."""
    return np.concatenate(
        [part for x in arrays for part in ([np.ndim(x)], np.shape(x), np.ravel(x))]
    )


def unpacked(vector: Floats) -> list[Floats]:
    arrays, at = [], 0
    while at < len(vector):
        start = at + 1 + int(vector[at])
        shape = [int(size) for size in vector[at + 1 : start]]
        at = start + prod(shape)
        arrays.append(vector[start:at].reshape(shape))
    return arrays
