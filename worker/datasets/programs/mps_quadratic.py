"""The quadratic part of an MPS file's objective, ½xᵀPx.

QMATRIX lists all of P. QUADOBJ and QSECTION list one triangle, but some tools, such as Pyomo, list
both under those headings too.
"""

from math import isclose

from worker.datasets.programs.draft import Draft, LineError

_SYMMETRIC = 1e-6
"""Mirrored entries may differ by this share, as they can when they are written to seven digits."""


class QuadraticSection:
    def __init__(self, heading: str) -> None:
        self._heading = heading
        self._entries: dict[tuple[int, int], tuple[float, int]] = {}
        """The value in each place, and its line."""

    def add(self, row: int, column: int, value: float, line: int) -> None:
        if (row, column) in self._entries:
            raise LineError(line, "this pair of columns already has a value")
        if value:
            self._entries[row, column] = value, line

    def add_to(self, draft: Draft) -> None:
        off_diagonal = ((row, column) for row, column in self._entries if row != column)
        lists_both = any((column, row) in self._entries for row, column in off_diagonal)
        if lists_both and self._heading != "QMATRIX":
            draft.guess(
                f"{self._heading} lists both triangles of its matrix, so it is read as QMATRIX"
            )
        if lists_both or self._heading == "QMATRIX":
            self._add_whole(draft)
        else:
            self._add_triangle(draft)

    def _add_whole(self, draft: Draft) -> None:
        for (row, column), (value, line) in self._entries.items():
            mirrored, _ = self._entries.get((column, row), (0.0, 0))
            if not isclose(value, mirrored, rel_tol=_SYMMETRIC):
                raise LineError(
                    line,
                    f"the matrix is not symmetric, as the mirrored entry is {mirrored:g}. List "
                    "one triangle under QUADOBJ, or both under QMATRIX",
                )
            draft.P.add(row, column, (value + mirrored) / 2)

    def _add_triangle(self, draft: Draft) -> None:
        for (row, column), (value, _) in self._entries.items():
            draft.P.add(row, column, value)
            if row != column:
                draft.P.add(column, row, value)
