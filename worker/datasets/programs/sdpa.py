"""SDPA's sparse format: min cᵀx, where Σ xᵢFᵢ − F₀ is positive semidefinite."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from solvers.types import Floats, Indices
from worker.datasets.programs.cones import Cones, Lines, Triangles
from worker.datasets.programs.draft import declare_integers
from worker.datasets.reading import Reading, refusal

_PUNCTUATION = str.maketrans(",(){}", "     ")
_MANY_COSTS = 50
"""A line with more costs than this is evidence enough, as it may fill all the text that is sampled.
The number is a judgement."""


def _words(line: str) -> str:
    """The line without its punctuation, any comment, and any label after a number of the header."""
    return re.split(r'["*=]|\s[A-Za-z]{4}', line, maxsplit=1)[0].translate(_PUNCTUATION)


def looks_like(text: str) -> bool:
    """Whether the text starts with two counts on lines of their own, and then as many sizes of
    blocks as the second says. An entry of five numbers, or a long line of costs, must follow."""
    split = (_words(line).split() for line in text.splitlines() if not line.startswith("*"))
    lines = [words for words in split if words]
    if len(lines) < 4:
        return False
    variable_count, block_count, sizes, costs, *rest = lines
    if not all(len(words) == 1 and words[0].isdecimal() for words in (variable_count, block_count)):
        return False
    if block_count != [str(len(sizes))]:
        return False
    return len(costs) > _MANY_COSTS or any(len(words) == 5 for words in rest)


def read(path: Path, reading: Reading) -> None:
    with path.open(encoding="utf-8") as file:
        lines = Lines(map(_words, file))
        variable_count = lines.lone_whole(least=1)
        block_count = lines.lone_whole(least=1)
        sizes = [_block_size(word, lines) for word in lines.words(block_count)]
        costs = _costs(lines, variable_count)
        # An entry has the number of its matrix F, and then its block, row and column, from 1.
        largest = max(map(abs, sizes))
        limits = [variable_count + 1, block_count + 1, largest + 1, largest + 1]
        indices, values = lines.entries(None, limits)

    F, inequalities = _packed_matrices(indices, values, sizes, variable_count, reading)
    cones = Cones()
    if inequalities:
        cones.add("nonnegative", range(inequalities))
    if orders := [size for size in sizes if size > 0]:
        cones.add("psd_cone", range(inequalities, F.shape[0]), sizes=orders)
    cones.store(reading, F[:, 1:], -F[:, [0]].toarray().ravel(), costs, {"constant": 0.0})
    with path.open(encoding="utf-8") as file:
        if any(line.startswith("*INTEGER") for line in file):
            declare_integers(reading, "integer variables (*INTEGER)")


def _block_size(word: str, lines: Lines) -> int:
    """A negative size stands for a diagonal block, which is that many inequalities."""
    size = lines.whole(word.lstrip("-"), least=1)
    return -size if word.startswith("-") else size


def _costs(lines: Lines, count: int) -> Floats:
    costs: list[float] = []
    while len(costs) < count and (words := lines.next()):
        costs += map(lines.number, words)
    if len(costs) != count:
        raise lines.refuse(f"expected {count} costs, but found {len(costs)}")
    return np.array(costs)


def _packed_matrices(
    indices: Indices, values: Floats, sizes: list[int], variable_count: int, reading: Reading
) -> tuple[sparse.csr_array, int]:
    """A matrix with a column for each of F₀, F₁, …, and how many of its rows are inequalities.

    Its rows are those of the diagonal blocks, and then the triangles of the other blocks.
    """
    matrix = indices[0]
    block, i, j = indices[1:] - 1
    diagonal_sizes = np.maximum(-np.array(sizes), 0)
    inequalities = int(diagonal_sizes.sum())
    reading.declare([inequalities])
    triangles = Triangles([max(size, 0) for size in sizes], inequalities, reading)

    in_diagonal = diagonal_sizes[block] > 0
    outside_diagonal = in_diagonal & ((i != j) | (i >= diagonal_sizes[block]))
    if (indices[1:] < 1).any() or outside_diagonal.any():
        raise refusal("an entry lies outside its block; blocks, rows and columns count from 1")
    diagonal_starts = np.cumsum(diagonal_sizes) - diagonal_sizes
    rows = diagonal_starts[block] + i
    full = ~in_diagonal
    rows[full], values[full] = triangles.places(block[full], i[full], j[full], values[full])

    shape = inequalities + triangles.size, variable_count + 1
    F = sparse.csr_array((values, (rows, matrix)), shape)
    if F.nnz < len(values):
        raise refusal("an entry is given in both triangles of its matrix; give only one")
    return F, inequalities
