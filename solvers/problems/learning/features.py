"""The features exactly as they were stated, held here or spread over blocks of rows."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from solvers.inputs.blocks import Blocks, packed, unpacked
from solvers.linalg import exact
from solvers.linalg.design import Columns, Design, shifted, stacked_triangle
from solvers.types import Floats, Indices, Matrix


class Features(Protocol):
    def scores(self, w: Floats, b: Floats, origin: Floats | float) -> Floats:
        """Xw + b − origin, rounded once."""

    def correlations(self, theta: Floats) -> Floats:
        """Xᵀθ, rounded once."""

    def design(self, columns: Indices, weights: Floats, centred: bool) -> Columns:
        """Some columns, weighted, in working precision."""


class HeldFeatures:
    def __init__(self, X: Matrix) -> None:
        self.X = X
        self._selection = b"", Design.of(X)

    def scores(self, w: Floats, b: Floats, origin: Floats | float) -> Floats:
        return exact.times(self.X, w, b, origin).value

    def correlations(self, theta: Floats) -> Floats:
        return exact.transpose_times(self.X, theta).value

    def design(self, columns: Indices, weights: Floats, centred: bool) -> Design:
        design = Design.of(self.X, weights)
        if len(columns) < self.X.shape[1]:
            design = design.columns(columns)
        return design.centred() if centred else design

    def answer(self, operation: str, argument: Floats) -> Floats:
        """A block's side of `SpreadFeatures` and `SpreadDesign`."""
        arrays = unpacked(argument)
        if operation == "scores":
            return packed(self.scores(*arrays))
        if operation == "correlations":
            product = exact.transpose_times(self.X, arrays[0])
            return packed(product.high, product.low)
        columns, offset, mean, weights, *rest = arrays
        selection = self._selected(columns.astype(np.intp), offset)
        design = Design(selection.X, selection.mean + mean, selection.scale, np.sqrt(weights))
        products: dict[str, Callable[..., Floats]] = {
            "times": design.times,
            "transpose_times": design.transpose_times,
            "squares": design.squares,
            "gram": design.gram,
            "triangle": design.triangle,
        }
        return packed(products[operation](*rest))

    def _selected(self, columns: Indices, offset: Floats) -> Design:
        """These columns less their offsets, which stay implicit in a mostly empty column."""
        key = columns.tobytes() + offset.tobytes()
        if key != self._selection[0]:
            design = Design.of(self.X).columns(columns)
            X, explicit = design.X, offset
            if not isinstance(X, np.ndarray):
                explicit = np.where(2 * X.count_nonzero(axis=0) > X.shape[0], offset, 0.0)
            moved = Design(shifted(design.X, explicit), offset - explicit, design.scale)
            self._selection = key, moved
        return self._selection[1]


class SpreadFeatures:
    """Vectors with an entry for each row cross the network, but no row's features do."""

    def __init__(self, blocks: Blocks, sizes: Sequence[int]) -> None:
        self._blocks, self._cuts = blocks, np.cumsum(sizes)[:-1]
        self.count = sum(sizes)

    def split(self, by_row: Floats) -> list[Floats]:
        return np.split(by_row, self._cuts)

    def ask(self, operation: str, arguments: Sequence[Sequence[Floats]]) -> list[list[Floats]]:
        answers = self._blocks.call(operation, [packed(*arrays) for arrays in arguments])
        return [unpacked(answer) for answer in answers]

    def scores(self, w: Floats, b: Floats, origin: Floats | float) -> Floats:
        origins = self.split(np.zeros((self.count, *w.shape[1:])) + origin)
        return np.concatenate([t for (t,) in self.ask("scores", [(w, b, o) for o in origins])])

    def correlations(self, theta: Floats) -> Floats:
        answers = self.ask("correlations", [(part,) for part in self.split(theta)])
        first, *others = (exact.Sum(*answer) for answer in answers)
        return sum(others, first).value

    def design(self, columns: Indices, weights: Floats, centred: bool) -> "SpreadDesign":
        design = SpreadDesign(self, columns, weights)
        if centred:  # the second mean is what rounding left of the first
            design.offset = self.correlations(weights)[columns] / weights.sum()
            design.mean = design.transpose_times(np.sqrt(weights)) / weights.sum()
        return design


class SpreadDesign:
    """What `Design` does, summed over the blocks."""

    dense = False

    def __init__(self, features: SpreadFeatures, columns: Indices, weights: Floats) -> None:
        self._features, self._columns = features, columns.astype(float)
        self._weights, self.shape = features.split(weights), (features.count, len(columns))
        self.offset, self.mean = np.zeros((2, len(columns)))

    def _each(self, operation: str, *operands: Sequence[Floats]) -> list[Floats]:
        """Each operand has one array for each block."""
        header = self._columns, self.offset, self.mean
        arguments = [(*header, *own) for own in zip(self._weights, *operands, strict=True)]
        return [answer for (answer,) in self._features.ask(operation, arguments)]

    def times(self, w: Floats) -> Floats:
        return np.concatenate(self._each("times", [w] * len(self._weights)))

    def transpose_times(self, r: Floats) -> Floats:
        return np.asarray(sum(self._each("transpose_times", self._features.split(r))))

    def squares(self) -> Floats:
        return np.asarray(sum(self._each("squares")))

    def gram(self) -> Floats:
        return np.asarray(sum(self._each("gram")))

    def triangle(self, V: Floats) -> Floats:
        return stacked_triangle(self._each("triangle", [V] * len(self._weights)))
