"""Gather a quadratic program from a tool that holds each variable and constraint as an object."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from aradmm.client import Json

_CONSTANTS_ROUNDING = 1e-7
"""A row with no variables holds if it is missed by no more. Its constants have been summed, so
their size is unknown. The value is HiGHS's tolerance for feasibility."""
_NAMED = 3
"""So many variables are named in a refusal."""


class Assembly:
    """A program that grows by a variable or a row at a time. A bound of None is infinite."""

    def __init__(self) -> None:
        self._x_bounds: list[tuple[float | None, float | None]] = []
        self._row_bounds: list[tuple[float | None, float | None]] = []
        self._entries: list[tuple[int, int, float]] = []

    def add_variable(self, lower: float | None, upper: float | None) -> int:
        """Returns its column."""
        self._x_bounds.append((lower, upper))
        return len(self._x_bounds) - 1

    def add_row(
        self, terms: Sequence[tuple[int, float]], lower: float | None, upper: float | None
    ) -> None:
        """Each term is a column and its coefficient. Any constant has been moved to the bounds."""
        miss = max(lower or 0.0, -(upper or 0.0))  # This is how far 0 is outside the bounds.
        if miss <= _CONSTANTS_ROUNDING and not any(value for _, value in terms):
            lower = upper = None
        row = len(self._row_bounds)
        self._entries += [(row, column, value) for column, value in terms]
        self._row_bounds.append((lower, upper))

    def problem(
        self,
        costs: Sequence[tuple[int, float]],
        constant: float,
        maximize: bool,
        products: Sequence[tuple[int, int, float]] = (),
    ) -> Json:
        """Each of the objective's `products` is two columns and their product's coefficient."""
        # A program needs at least one variable, so a model with only fixed ones gets a dummy.
        x_bounds = self._x_bounds or [(0.0, 0.0)]
        n = len(x_bounds)
        q = np.zeros(n)
        for column, cost in costs:
            q[column] += cost
        problem: Json = {"type": "quadratic_program", "q": q}
        problem |= {"constant": float(constant), "maximize": maximize}
        problem["x_lower"], problem["x_upper"] = _sides(x_bounds)
        if self._row_bounds:
            problem["A"] = _matrix(self._entries, (len(self._row_bounds), n))
            problem["lower"], problem["upper"] = _sides(self._row_bounds)
        if products:
            half = _matrix(products, (n, n))
            problem["P"] = sparse.csr_array(half + half.T)
        return problem


def integer_refusal(names: Sequence[str], remedy: str) -> str:
    listed = ", ".join(names[:_NAMED])
    if len(names) > _NAMED:
        listed += f" and {len(names) - _NAMED} more"
    return (
        f"aradmm solves only continuous problems, and this one has integer variables: {listed}. "
        f"To solve its relaxation, {remedy}."
    )


def _sides(bounds: Sequence[tuple[float | None, float | None]]) -> tuple[Any, Any]:
    lower = [-np.inf if one is None else one for one, _ in bounds]
    upper = [np.inf if one is None else one for _, one in bounds]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def _matrix(entries: Sequence[tuple[int, int, float]], shape: tuple[int, int]) -> Any:
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
