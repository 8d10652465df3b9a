"""How a consensus problem talks to its blocks of rows, wherever they are kept."""

from collections.abc import Sequence
from typing import Protocol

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
