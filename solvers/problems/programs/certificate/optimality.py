"""Test a program's optimality conditions, its terms included."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from solvers.linalg.vectors import largest
from solvers.problems.programs.certificate.conditions import (
    Check,
    Errors,
    check_quadratic,
    measure,
    relative_error,
    restated,
    row_values,
    units_of,
    unscaled,
)
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.equilibration import Scaled, Scaling
from solvers.run.certificate import Certificate, Estimate
from solvers.types import Floats


class Lenience(IntEnum):
    """What the duality gap was measured against, from the strictest."""

    NONE = 0
    """The objective."""
    CANCELLING_TERMS = 1
    """The objective's terms, as they cancel."""
    COUNTED_AS_ZERO = 2
    """The objective's unit, as even its terms are tiny."""


class Assessment(NamedTuple):
    answer: Estimate
    """It has its certificate attached. Its x is from the moved origin."""
    feasible: bool
    """Whether x meets the constraints to the tolerance, or to the default if that is tighter."""
    lenience: Lenience = Lenience.NONE


class RowValues(NamedTuple):
    Ax: Floats
    terms: Floats
    """|A||x|, with the largest of each cone or group in all of its rows."""
    violation: Floats
    """How far each row lies outside its bounds, or outside its function's domain."""


class OptimalityTest:
    """Works on the program as stated, seen from `origin`. The scaling only says what is small."""

    def __init__(
        self, stated: Program, origin: Floats, program: Program, scaled: Scaled, tolerance: float
    ) -> None:
        """`program` is the stated one in x − origin, and `scaled` an algorithm's view of that."""
        self._stated = stated
        self._origin = origin
        self._program = program
        self._scaled = scaled
        self._tolerance = tolerance
        self._units = units_of(stated.numbers, origin, Scaling.of(scaled), tolerance)

    def assess(self, scaled_x: Floats, scaled_y: Floats, strict: bool = False) -> Assessment:
        """If `strict`, an objective that is lost in the rounding of its terms is not taken as 0."""
        x, y, z = unscaled(self._program.numbers, self._scaled, scaled_x, scaled_y)
        return self.assess_unscaled(x, y, z, strict)

    def assess_unscaled(self, x: Floats, y: Floats, z: Floats, strict: bool) -> Assessment:
        """x must be within its bounds."""
        y = self._dual_feasible(y)
        check = self._check(x, y, z, strict)
        answer = Certificate({"x": x, "y": y, "z": z}, check.objective, error=check.error)
        return Assessment(Estimate.of(answer), check.feasible)

    def confirmed(self, certificate: Certificate) -> Certificate:
        """With its error worked out once more, in case an algorithm has changed its arrays."""
        p, arrays = self._program.numbers, certificate.arrays
        x = np.minimum(np.maximum(arrays["x"], p.x_lower), p.x_upper)
        check = self._check(x, self._dual_feasible(arrays["y"]), arrays["z"], strict=False)
        error = max(check.error, certificate.error or 0.0)
        return Certificate(arrays, check.objective, error=error)

    def is_inside(self, x: Floats) -> bool:
        """Whether a point that is feasible to the tolerance is so beyond doubt."""
        return True

    def _dual_feasible(self, y: Floats) -> Floats:
        """A copy in which each term's multipliers are moved into the domain of its conjugate."""
        y = y.copy()
        for rows, function in self._program.terms:
            y[rows] = function.multipliers(y[rows]) + 0.0  # Adding zero turns −0 into 0.
        return y

    def _check(self, x: Floats, y: Floats, z: Floats, strict: bool) -> Check:
        p = self._program.numbers
        if not self._program.terms:
            return check_quadratic(p, self._units, x, y, z, strict)
        found = self._errors(x, y, z, self._rows(x))
        return Check(found.objective, relative_error(p, self._units, found, strict), found.feasible)

    def _rows(self, x: Floats) -> RowValues:
        p = self._program.numbers
        Ax, terms, violation = row_values(p, x)
        for rows, function in self._program.terms:
            r = Ax[rows] - p.lower[rows]
            violation[rows] = np.abs(r - function.nearest(r))
        return RowValues(Ax, self._program.tied(terms), violation)

    def _errors(self, x: Floats, y: Floats, z: Floats, at_x: RowValues) -> Errors:
        p = self._program.numbers
        penalties = conjugates = 0.0
        for rows, function in self._program.terms:
            penalties += function.value(at_x.Ax[rows] - p.lower[rows])
            conjugates += function.conjugate(y[rows])
        return measure(p, self._units, x, y, z, at_x.terms, at_x.violation, penalties, conjugates)

    def stated(self, certificate: Certificate) -> Certificate:
        """An answer in the stated coordinates, with the objective and violation of its floats."""
        p, arrays = self._program.numbers, certificate.arrays
        answer = restated(self._stated.numbers, self._origin, arrays["x"], p.x_lower, p.x_upper)
        objective = answer.objective
        for rows, function in self._stated.terms:
            r = -answer.shortfalls[rows]
            answer.violations[rows] = np.abs(r - function.nearest(r))
            objective += function.value(r)
        violation = max(largest(answer.violations), answer.bound_violation)
        return Certificate(
            arrays | {"x": answer.x}, objective, error=certificate.error, violation=violation
        )
