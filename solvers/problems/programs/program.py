"""A quadratic program's checked data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.linalg.csr import Csr
from solvers.linalg.kernels import Out, inlined, kernel
from solvers.problems.programs.terms.base import Function
from solvers.types import EPS, Floats

_ROUNDINGS = 8 * EPS
"""Of a number: the error that the few operations which made it may have left."""
_LARGEST_ZERO = 1e-12
"""No bound beyond this is taken for a zero with rounding error."""


class Numbers(NamedTuple):
    """min ½xᵀPx + qᵀx + constant, with lower ≤ Ax ≤ upper and x_lower ≤ x ≤ x_upper."""

    P: Csr
    q: Out
    constant: float
    A: Csr
    lower: Out
    upper: Out
    x_lower: Out
    x_upper: Out


@dataclass(frozen=True)
class Program:
    """The rows of a term are not held to their bounds. Both are its b, and it adds f(Ax − b)."""

    numbers: Numbers
    terms: tuple[tuple[slice, Function], ...] = ()

    @cached_property
    def linear(self) -> NDArray[np.bool_]:
        """Which rows belong to no term."""
        linear = np.ones(len(self.numbers.lower), dtype=bool)
        for rows, _ in self.terms:
            linear[rows] = False
        return linear

    @cached_property
    def empty(self) -> NDArray[np.bool_]:
        """Which linear constraints are rows of zeros."""
        return np.asarray(self.linear & (self.numbers.A.counts == 0))

    def tied(self, each: Floats) -> Floats:
        """With the largest of each cone or group in all of its rows, in place."""
        for rows, function in self.terms:
            each[rows] = function.tied(each[rows])
        return each

    @cached_property
    def bound_errors(self) -> tuple[Floats, Floats]:
        """How far rounding may have moved the bounds of each row, and of each variable."""
        p = self.numbers
        rows = np.maximum(_finite_sizes(p.lower), _finite_sizes(p.upper))
        variables = np.maximum(_finite_sizes(p.x_lower), _finite_sizes(p.x_upper))
        of_rows, of_variables = zero_errors(p)
        return _ROUNDINGS * rows + of_rows, _ROUNDINGS * variables + of_variables

    def reconciled(self) -> "Program":
        """With the bounds made to meet that cross, or miss a row of zeros, by rounding alone."""
        p, zeros = self.numbers, zero_errors(self.numbers)[0]
        lower, upper = (
            np.where(self.empty & (np.abs(x) <= zeros), 0.0, x) for x in (p.lower, p.upper)
        )
        lower, x_lower = (
            np.where((low > high) & (low - high <= error), high, low)
            for low, high, error in zip(
                (lower, p.x_lower), (upper, p.x_upper), self.bound_errors, strict=True
            )
        )
        return replace(self, numbers=p._replace(lower=lower, upper=upper, x_lower=x_lower))


def _finite_sizes(bounds: Floats) -> Floats:
    return np.where(np.isfinite(bounds), np.abs(bounds), 0.0)


@inlined
def _size(lower: float, upper: float) -> float:
    return max(abs(lower) if lower > -np.inf else 0.0, abs(upper) if upper < np.inf else 0.0)


@kernel
def zero_errors(p: Numbers) -> tuple[Floats, float]:
    """How far rounding may have moved a bound that was meant to be zero, for each row and for any
    variable: by the last digits of the largest bound, in that row's units."""
    A, units, usual, reach = p.A, np.empty(p.lower.size), 0.0, 0.0
    for i in range(units.size):
        unit = 0.0
        for k in range(A.starts[i], A.starts[i + 1]):
            unit = max(unit, abs(A.values[k]))
        units[i], usual = unit, max(usual, unit)
    for i in range(units.size):
        units[i] = units[i] or usual or 1.0
        reach = max(reach, _size(p.lower[i] / units[i], p.upper[i] / units[i]))
    for j in range(p.q.size):
        reach = max(reach, _size(p.x_lower[j], p.x_upper[j]))
    error = _ROUNDINGS * (reach if reach > _ROUNDINGS else 1.0)
    for i in range(units.size):
        units[i] = min(error * units[i], _LARGEST_ZERO)
    return units, min(error, _LARGEST_ZERO)


@kernel
def in_order(p: Numbers) -> bool:
    """Whether no bounds cross, and none excludes zero on a row of zeros."""
    for i in range(p.lower.size):
        empty = p.A.starts[i] == p.A.starts[i + 1]
        if p.lower[i] > p.upper[i] or (empty and not p.lower[i] <= 0 <= p.upper[i]):
            return False
    return not (p.x_lower > p.x_upper).any()
