"""A program's checked data, and how far rounding may have moved its bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from solvers.linalg.csr import Csr
from solvers.linalg.kernels import Out, inlined, kernel
from solvers.problems.programs.model.terms.base import Function
from solvers.problems.programs.model.terms.cones import Automorphism, ConeConstraint
from solvers.types import EPS, Floats

_ROUNDINGS = 8 * EPS
"""The relative error that the few operations which made a number may have left in it."""
_LARGEST_ZERO = 1e-12
"""No bound beyond this is taken for a zero with rounding error. It is a judgement, which keeps one
huge bound from excusing a real violation of another."""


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


class BoundErrors(NamedTuple):
    rows: Out
    variables: Out


class Balanced(NamedTuple):
    """A program whose cones are rescaled, and a point in its new rows."""

    program: "Program"
    maps: list[sparse.csr_array]
    """What the rows were multiplied by, in order."""
    s: Floats
    y: Floats


@dataclass(frozen=True)
class Program:
    """Its `numbers`, and any terms, each of which adds f(Ax − b) over some rows.

    The rows of a term are no linear constraints. `lower` and `upper` both hold their b. A
    program with terms has no bounds on x.
    """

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
    def cones(self) -> list[tuple[slice, ConeConstraint]]:
        return [
            (rows, function)
            for rows, function in self.terms
            if isinstance(function, ConeConstraint)
        ]

    @cached_property
    def is_feasibility_problem(self) -> bool:
        """Whether it has no objective, so that any feasible point is optimal."""
        p = self.numbers
        has_penalties = len(self.cones) < len(self.terms)
        return not (p.P.values.size or p.q.any() or has_penalties)

    @cached_property
    def empty(self) -> NDArray[np.bool_]:
        """Which linear constraints are rows of zeros."""
        return np.asarray(self.linear & (self.numbers.A.counts == 0))

    def tied(self, values: Floats) -> Floats:
        """Overwrites the rows of each cone or group with their largest value, and returns them."""
        for rows, function in self.terms:
            values[rows] = function.tied(values[rows])
        return values

    @cached_property
    def bound_errors(self) -> BoundErrors:
        """How far rounding may have moved the bounds of each row, and of each variable."""
        return _bound_errors(self.numbers)

    def balanced(self, s: Floats, y: Floats) -> Balanced:
        """With each cone mapped onto itself so as to suit Ax − b = s and the multipliers y."""
        p = self.numbers
        blocks = []
        start = 0
        for rows, cone in self.cones:
            blocks.append(Automorphism.identity(rows.start - start))
            blocks.append(cone.balancing(s[rows], -y[rows]))
            start = rows.stop
        blocks.append(Automorphism.identity(len(p.lower) - start))
        maps = [
            sparse.csr_array(sparse.block_diag([block.mixing for block in blocks])),
            sparse.csr_array(sparse.block_diag([block.scaling for block in blocks])),
        ]

        A, lower, upper = p.A.scipy(), p.lower, p.upper
        for T in maps:
            A, lower, upper = T @ A, T @ lower, T @ upper
            s = T @ s
            y = spsolve(T.T, y)
        A.sort_indices()
        numbers = p._replace(A=Csr.of(A), lower=lower, upper=upper)
        return Balanced(Program(numbers, self.terms), maps, s, y)

    def reconciled(self) -> "Program":
        """With its linear constraints reconciled, as by the function of this name."""
        numbers = reconciled(self.numbers)
        for rows, _ in self.terms:
            numbers.lower[rows] = numbers.upper[rows] = self.numbers.lower[rows]
        return Program(numbers, self.terms)


@inlined
def _size(lower: float, upper: float) -> float:
    """The largest absolute value of a finite bound, or zero if neither is finite."""
    lower_size = abs(lower) if lower > -np.inf else 0.0
    upper_size = abs(upper) if upper < np.inf else 0.0
    return max(lower_size, upper_size)


class ZeroErrors(NamedTuple):
    rows: Out
    any_variable: float


@kernel
def zero_errors(p: Numbers) -> ZeroErrors:
    """How far rounding may have moved a bound that was meant to be zero.

    Such a bound may be the difference of two others. So its error is taken to be that of the
    largest bound in the program, brought to its own row's units.
    """
    A = p.A
    row_units = np.empty(p.lower.size)
    largest_entry = 0.0
    for i in range(row_units.size):
        unit = 0.0
        for k in range(A.starts[i], A.starts[i + 1]):
            unit = max(unit, abs(A.values[k]))
        row_units[i] = unit
        largest_entry = max(largest_entry, unit)

    largest_bound = 0.0
    for i in range(row_units.size):
        row_units[i] = row_units[i] or largest_entry or 1.0
        size = _size(p.lower[i] / row_units[i], p.upper[i] / row_units[i])
        largest_bound = max(largest_bound, size)
    for j in range(p.q.size):
        largest_bound = max(largest_bound, _size(p.x_lower[j], p.x_upper[j]))

    # If every bound is itself as small as rounding error, the numbers behind them were near 1.
    error = _ROUNDINGS * (largest_bound if largest_bound > _ROUNDINGS else 1.0)
    rows = np.empty(row_units.size)
    for i in range(rows.size):
        rows[i] = min(error * row_units[i], _LARGEST_ZERO)
    return ZeroErrors(rows, min(error, _LARGEST_ZERO))


@kernel
def _bound_errors(p: Numbers) -> BoundErrors:
    rows, any_variable = zero_errors(p)
    variables = np.empty(p.q.size)
    for i in range(rows.size):
        rows[i] += _ROUNDINGS * _size(p.lower[i], p.upper[i])
    for j in range(variables.size):
        variables[j] = any_variable + _ROUNDINGS * _size(p.x_lower[j], p.x_upper[j])
    return BoundErrors(rows, variables)


@kernel
def reconciled(p: Numbers) -> Numbers:
    """Without the contradictions that rounding alone explains.

    Two bounds that just cross are made equal. On a row of zeros, a bound near zero becomes zero.
    """
    lower, upper, x_lower = p.lower.copy(), p.upper.copy(), p.x_lower.copy()
    nearly_zero = zero_errors(p).rows
    errors = _bound_errors(p)
    for i in range(lower.size):
        if p.A.starts[i] == p.A.starts[i + 1]:
            if abs(lower[i]) <= nearly_zero[i]:
                lower[i] = 0.0
            if abs(upper[i]) <= nearly_zero[i]:
                upper[i] = 0.0
        if 0 < lower[i] - upper[i] <= errors.rows[i]:
            lower[i] = upper[i]
    for j in range(x_lower.size):
        if 0 < x_lower[j] - p.x_upper[j] <= errors.variables[j]:
            x_lower[j] = p.x_upper[j]
    return Numbers(p.P, p.q, p.constant, p.A, lower, upper, x_lower, p.x_upper)


@kernel
def in_order(p: Numbers) -> bool:
    """Whether no bounds cross, and none excludes zero on a row of zeros."""
    for i in range(p.lower.size):
        is_empty = p.A.starts[i] == p.A.starts[i + 1]
        if p.lower[i] > p.upper[i] or (is_empty and not p.lower[i] <= 0 <= p.upper[i]):
            return False
    crossed = False
    for j in range(p.q.size):
        crossed |= p.x_lower[j] > p.x_upper[j]
    return not crossed
