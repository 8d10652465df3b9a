"""Features that are spread over blocks of rows, which other workers may hold.

Vectors with an entry for each row cross the network, and so do Gram matrices. No row's features do.

The coordinator has `SpreadFeatures`, and the `SpreadDesign`s that it makes. Each of their products
sends an operation's name and some arrays to every `RowBlock`, and joins or sums the answers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import ClassVar

import numpy as np
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.blocks import Blocks, packed, unpacked
from solvers.inputs.examples import Examples
from solvers.linalg import exact
from solvers.linalg.design import Design, extremes, rescale, shifted, stacked_triangle
from solvers.problems.learning.model.features import HeldFeatures
from solvers.types import NOTHING, Floats, Indices

# These are judgements, and `benchmarks.distributed` shows their effect.
_KEPT_SHARE = 1 / 8
"""A dense block keeps a copy of the columns in use if they are at most this share of its own."""
_PIECE_ENTRIES = 1 << 17
"""Otherwise each product copies them anew, in pieces of 1 MB, which stay in a core's cache."""


def runs_of_rows(examples: Examples, blocks: int | None) -> list[slice]:
    """The rows of each block. Each dataset is a block, unless another number is asked for."""
    sizes = list(examples.parts)
    if not sizes or blocks not in (None, len(sizes)):
        sizes = _even_sizes(examples, blocks or 1)
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def _even_sizes(examples: Examples, blocks: int) -> list[int]:
    if blocks > examples.stated_count:
        raise InvalidInput("blocks", f"there are only {examples.stated_count} rows; use fewer")
    blocks = min(blocks, examples.count)  # Some of the stated rows may have been left out.
    size, left_over = divmod(examples.count, blocks)
    return [size + 1] * left_over + [size] * (blocks - left_over)


class RowBlock:
    """One block of rows, which answers the operations of `SpreadFeatures` and `SpreadDesign`."""

    def __init__(self, examples: Examples, rows: slice) -> None:
        self._examples = examples
        self._rows = rows
        self.count = len(examples.y[rows])
        self._selection: Design | None = None
        """The columns that were last copied whole. The next product usually uses the same."""
        self._selection_key = b""

    @cached_property
    def stated(self) -> HeldFeatures:
        return HeldFeatures(self._examples.take(self._rows))

    def release(self) -> None:
        """Frees the block's features. They are fetched again if they are needed."""
        self._selection = None
        self.__dict__.pop("stated", None)

    def perform(self, operation: str, argument: Floats) -> Floats:
        arrays = unpacked(argument)
        stated = self.stated  # The first operation, whichever it is, fetches the features.
        match operation:
            case "configure":
                return NOTHING
            case "scores":
                return packed(stated.scores(*arrays))
            case "correlations":
                # Both halves of the accurate sum are sent, so that it is rounded only once.
                product = exact.transpose_times(stated.X, arrays[0])
                return packed(product.high, product.low)
            case "offsets":
                _, offsets = stated.whole(moved=True)
                return packed(offsets)
            case "extremes":
                return packed(*stated.extremes(arrays[0].astype(np.intp)))
        return packed(self._design_product(operation, arrays))

    def _design_product(self, operation: str, arrays: list[Floats]) -> Floats:
        """The first four arrays describe a `SpreadDesign`, and any other is the operand."""
        columns, offset, mean, weights, *operands = arrays
        root = np.sqrt(weights)
        # These two make a square matrix of each piece, which only pays if the piece is tall.
        least_rows = 2 * len(columns) if operation in ("gram", "triangle") else 1
        pieces = (
            (rows, Design(piece.X, piece.mean + mean, piece.scale, root[rows]))
            for rows, piece in self._pieces(columns.astype(np.intp), offset, least_rows)
        )
        match operation:
            case "times":
                return np.concatenate([design.times(operands[0]) for _, design in pieces])
            case "transpose_times":
                terms = (design.transpose_times(operands[0][rows]) for rows, design in pieces)
            case "squares":
                terms = (design.squares() for _, design in pieces)
            case "gram":
                terms = (design.gram() for _, design in pieces)
            case "triangle":
                triangles = (design.triangle(operands[0]) for _, design in pieces)
                return reduce(lambda upper, lower: stacked_triangle([upper, lower]), triangles)
        return reduce(np.add, terms)

    def _pieces(
        self, columns: Indices, offset: Floats, least_rows: int
    ) -> Iterator[tuple[slice, Design]]:
        """These columns less their offsets, by runs of rows, so that no large copy is held."""
        X = self.stated.X
        has_all_columns = len(columns) == X.shape[1]
        needs_no_copy = has_all_columns and not offset.any()
        are_few = len(columns) <= _KEPT_SHARE * X.shape[1]
        if needs_no_copy or are_few or not isinstance(X, np.ndarray):
            yield slice(None), self._selected(columns, offset)
            return
        length = max(_PIECE_ENTRIES // len(columns), least_rows)
        for start in range(0, self.count, length):
            rows = slice(start, start + length)
            piece = X[rows] if has_all_columns else X[rows].take(columns, axis=1)
            yield rows, Design.of(piece - offset)

    def _selected(self, columns: Indices, offset: Floats) -> Design:
        """These columns, less their offsets."""
        key = columns.tobytes() + offset.tobytes()
        if self._selection is None or key != self._selection_key:
            design = self.stated.design(columns, np.ones(self.count), centred=False)
            X = design.X
            subtracted = offset
            if not isinstance(X, np.ndarray):
                # Subtracting from a mostly zero column would fill it, so its offset stays implicit.
                mostly_nonzero = 2 * X.count_nonzero(axis=0) > X.shape[0]
                subtracted = np.where(mostly_nonzero, offset, 0.0)
            self._selection = Design(shifted(X, subtracted), offset - subtracted, design.scale)
            self._selection_key = key
        return self._selection


class SpreadFeatures:
    """The `Features` of all blocks together."""

    def __init__(self, blocks: Blocks, sizes: Sequence[int], width: int) -> None:
        self.count = sum(sizes)
        self.width = width
        self.block_count = len(sizes)
        self._blocks = blocks
        self._cuts = np.cumsum(sizes)[:-1]

    def split(self, by_row: Floats) -> list[Floats]:
        return np.split(by_row, self._cuts)

    def ask(self, operation: str, arguments: Sequence[Sequence[Floats]]) -> list[list[Floats]]:
        """Sends each block its own arrays, and returns the arrays with which each answers."""
        answers = self._blocks.call(operation, [packed(*arrays) for arrays in arguments])
        return [unpacked(answer) for answer in answers]

    def scores(self, w: Floats, b: Floats, origin: Floats | float) -> Floats:
        origins = self.split(np.zeros((self.count, *w.shape[1:])) + origin)
        answers = self.ask("scores", [(w, b, part) for part in origins])
        return np.concatenate([t for (t,) in answers])

    def correlations(self, theta: Floats) -> Floats:
        answers = self.ask("correlations", [(part,) for part in self.split(theta)])
        first, *others = (exact.Sum(*answer) for answer in answers)
        return sum(others, first).value

    def design(self, columns: Indices, weights: Floats, centred: bool) -> Design:
        whole, _ = self.whole(moved=False)
        design = whole.columns(columns).weighted(weights)
        return design.centred() if centred else design

    def whole(self, moved: bool) -> tuple[Design, Floats]:
        offset = np.zeros(self.width)
        if moved:
            # An offset need only be near its column's values, so the first block's serve for all.
            answers = self.ask("offsets", [(NOTHING,)] * self.block_count)
            (offset,) = answers[0]
        design = SpreadDesign(
            X=sparse.csr_array((self.count, self.width)),
            mean=np.zeros(self.width),
            scale=np.ones(self.width),
            features=self,
            chosen=np.arange(self.width),
            offset=offset,
        )
        return design, offset

    def extremes(self, columns: Indices) -> tuple[Floats, Floats]:
        ends = self.ask("extremes", [(columns.astype(float),)] * self.block_count)
        return extremes(np.reshape(ends, (-1, len(columns))))


@dataclass(frozen=True)
class SpreadDesign(Design):
    """What `Design` does, summed over the blocks. Its X is empty, and only gives the shape."""

    features: SpreadFeatures = field(kw_only=True)
    chosen: Indices = field(kw_only=True)
    """Its columns, among all the features."""
    offset: Floats = field(kw_only=True)
    """The blocks subtract this from their columns first, and then `mean`."""
    kept: Indices | slice = field(kw_only=True, default_factory=lambda: slice(None))
    """Its rows, among all the rows. The blocks give the others a weight of zero."""

    held: ClassVar[bool] = False

    def _for_blocks(self, by_row: Floats) -> list[Floats]:
        """Each block's part of an array over the kept rows, with zeros for the other rows."""
        padded = np.zeros((self.features.count, *by_row.shape[1:]))
        padded[self.kept] = by_row
        return self.features.split(padded)

    def _each(self, operation: str, operand: Floats | list[Floats] | None = None) -> list[Floats]:
        """Each block's product. They share one operand, or a list gives each its own."""
        header = self.chosen.astype(float), self.offset, self.mean
        arguments = []
        for block, weights in enumerate(self._for_blocks(self.weights)):
            arrays = [*header, weights]
            if isinstance(operand, list):
                arrays.append(operand[block])
            elif operand is not None:
                arrays.append(operand)
            arguments.append(arrays)
        return [answer for (answer,) in self.features.ask(operation, arguments)]

    def centred(self) -> Design:
        """Centres in two passes. The columns' weighted means become the `offset`, and the small
        means that rounding leaves after subtracting those become the `mean`."""
        total = self.weights.sum()
        weights = np.concatenate(self._for_blocks(self.weights))
        offset = self.features.correlations(weights)[self.chosen] / total

        width = len(self.chosen)
        once = replace(self, offset=offset, mean=np.zeros(width), scale=np.ones(width))
        mean = once.transpose_times(np.sqrt(self.weights)) / total
        moved = (offset - self.offset) + (mean - self.mean)
        return replace(self, offset=offset, mean=mean, moved=moved)

    def rows(self, kept: Indices) -> Design:
        root = None if self.root is None else self.root[kept]
        places = np.arange(self.features.count)[self.kept][kept]
        return replace(self, X=self.X[kept], root=root, kept=places)

    def columns(self, kept: Indices) -> Design:
        return replace(
            self,
            X=self.X[:, kept],
            mean=self.mean[kept],
            scale=self.scale[kept],
            chosen=self.chosen[kept],
            offset=self.offset[kept],
        )

    def times(self, w: Floats) -> Floats:
        return np.concatenate(self._each("times", (w.T * self.scale).T))[self.kept]

    def transpose_times(self, r: Floats) -> Floats:
        product = np.asarray(sum(self._each("transpose_times", self._for_blocks(r))))
        return np.asarray(product.T * self.scale).T

    def squares(self) -> Floats:
        return np.asarray(sum(self._each("squares")) * self.scale**2)

    def gram(self, single: bool = False) -> Floats:
        return rescale(np.array(sum(self._each("gram"))), self.scale)

    def triangle(self, V: Floats) -> Floats:
        return stacked_triangle(self._each("triangle", V * self.scale[:, None]))
