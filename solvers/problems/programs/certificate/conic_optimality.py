"""Test the optimality conditions of a program with cones.

Whether a point is in a cone depends on all of that cone's rows together. So the rounding error of
its largest entry can hide a small entry that decides the optimum. That error is added to the gap.
A badly scaled cone therefore fails the test, and the interior-point method then rescales it.

The *coupling* below is the size of the terms of yᵀ(Ax − b), which cancel at the optimum.
"""

from functools import cached_property

import numpy as np

from solvers.linalg.csr import times_with_terms
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest
from solvers.problems.programs.certificate.conditions import (
    LOST_OBJECTIVE,
    PLAUSIBLE,
    error_against,
    excesses,
    row_values,
    unscaled,
)
from solvers.problems.programs.certificate.optimality import (
    Assessment,
    Lenience,
    OptimalityTest,
    RowValues,
)
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.run.certificate import Certificate, Estimate
from solvers.types import EPS, Floats

# The first three are judgements. `benchmarks.constructed` and `benchmarks.conic` show their effect.
_LOST_IN_COUPLING = 1e-5
"""An objective below this share of the coupling is measured against that share instead. It is more
lenient than `LOST_OBJECTIVE`, as with cones no active set makes the last digits exact."""
_WORTH_BALANCING = 1e-3
"""Balancing the cones, to find the least coupling, is costly. It waits for an error below this."""
_EXACT = 1e-12
"""An interior point may miss an equality by this share of its terms, which is 4,500 roundings."""
_CONE_ROUNDING = 2 * EPS
"""Rounding a row, and then taking b from it, errs by this share of its cone's largest terms."""


class ConicOptimalityTest(OptimalityTest):
    def __init__(
        self,
        stated: Program,
        origin: Floats,
        program: Program,
        scaled: Scaled,
        tolerance: float,
        first: "ConicOptimalityTest | None" = None,
    ) -> None:
        """`first` is the test with the cones as stated, if this one's are rescaled."""
        super().__init__(stated, origin, program, scaled, tolerance)
        self._first = first
        # A cone can demand an x of any size, as exp(x) ≤ t does of t, whatever its bounds are.
        no_errors = np.zeros(len(program.numbers.lower))
        self._units = self._units._replace(zero_errors=no_errors, demanded_size=np.inf)
        self._natural_objective: float = scaled.natural_size**2 / scaled.cost
        if first:
            self._natural_objective = first._natural_objective
            # A variable that is small here may yet have to be as large as it seemed at first.
            columns = np.maximum(scaled.columns, first._units.size * first._units.columns)
            self._units = self._units._replace(columns=columns, origin_terms=0 * scaled.rows)

    def rescaled(self, program: Program, scaled: Scaled) -> "ConicOptimalityTest":
        first = self._first or self
        return ConicOptimalityTest(
            self._stated, self._origin, program, scaled, self._tolerance, first
        )

    def confirmed(self, certificate: Certificate) -> Certificate:
        """No second check is made. The error holds only under the scaling of the cones in which it
        was worked out, and a certificate does not say which that was."""
        return certificate

    def assess(self, scaled_x: Floats, scaled_y: Floats, strict: bool = False) -> Assessment:
        p = self._program.numbers
        x, y, z = unscaled(p, self._scaled, scaled_x, scaled_y)
        y = self._dual_feasible(y)
        at_x = self._rows(x)
        found = self._errors(x, y, z, at_x)
        coupling = _coupling(self._program, x, y)
        stated_violation = self._first._violation(x) if self._first else 0.0
        found = found._replace(
            residual=max(found.residual, stated_violation),
            gap=found.gap + _CONE_ROUNDING * coupling,
        )

        # The gap is measured in three ways, and the least counts. First, against the objective.
        unit = min(self._natural_objective, 1.0)
        error = error_against(p, found, EPS * unit)
        lenience = Lenience.NONE

        # Second, against the terms. Multipliers that drift must not make those larger.
        floor = LOST_OBJECTIVE * found.objective_terms + EPS * unit
        plausible = PLAUSIBLE * self._natural_objective + PLAUSIBLE * found.objective_terms
        coupling = min(coupling, plausible)
        against_terms = error_against(p, found, floor + _LOST_IN_COUPLING * coupling)
        if against_terms < min(error, _WORTH_BALANCING):
            coupling = min(coupling, self._least_coupling(x, at_x.Ax - p.lower, y))
            against_terms = error_against(p, found, floor + _LOST_IN_COUPLING * coupling)
            if against_terms < error:
                error = against_terms
                lenience = Lenience.CANCELLING_TERMS

        # Third, taking the optimum for zero, if the objective and its terms are all tiny.
        distance_from_zero = found.gap + abs(found.objective) + found.objective_terms
        as_zero = max(found.residual, distance_from_zero / (LOST_OBJECTIVE * unit))
        if as_zero < error:
            error = as_zero
            lenience = Lenience.COUNTED_AS_ZERO

        certificate = Certificate({"x": x, "y": y, "z": z}, found.objective, error=error)
        return Assessment(Estimate.of(certificate), found.feasible, lenience)

    def is_inside(self, x: Floats) -> bool:
        """It must meet each cone and inequality, and each equality all but exactly."""
        p = self._program.numbers
        Ax, terms, violation = row_values(p, x)
        sizes = terms + np.where(p.lower == 0, self._units.size / self._units.rows, 0.0)
        excess = excesses(p, self._units, terms, violation, np.inf)
        allowed = np.where(p.lower == p.upper, _EXACT * sizes, 0.0)
        if (excess > allowed)[self._program.linear].any():
            return False
        for rows, cone in self._program.cones:
            s = Ax[rows] - p.lower[rows]
            # The point must be inside by more than its rounding error.
            s[cone.heads] -= _CONE_ROUNDING * (terms[rows] + np.abs(s))[cone.heads]
            if not cone.holds(s):
                return False
        return True

    def _rows(self, x: Floats) -> RowValues:
        at_x = super()._rows(x)
        return at_x._replace(terms=np.maximum(at_x.terms, self._offsets))

    @cached_property
    def _offsets(self) -> Floats:
        """The size of each cone's b, in all of its rows."""
        program = self._program
        return program.tied(np.abs(np.where(program.linear, 0.0, program.numbers.lower)))

    def _violation(self, x: Floats) -> float:
        """The largest beyond rounding error, in the units of this test's rows."""
        p, at_x = self._program.numbers, self._rows(x)
        return largest(excesses(p, self._units, at_x.terms, at_x.violation, np.inf))

    def _least_coupling(self, x: Floats, s: Floats, y: Floats) -> float:
        """The coupling once the cones are balanced at this point. It overwrites s = Ax − b."""
        for rows, cone in self._program.cones:
            s[rows] = cone.nearest(s[rows])
        balanced = self._program.balanced(s, y)
        return _coupling(balanced.program, x, balanced.y)


def _coupling(program: Program, x: Floats, y: Floats) -> float:
    return float(np.abs(y) @ program.tied(_terms_with_bounds(program.numbers, x, y)))


@kernel
def _terms_with_bounds(p: Numbers, x: In, y: In) -> Floats:
    """|A||x|, plus the size of the bound that each multiplier points to."""
    _, terms = times_with_terms(p.A, x)
    for i in range(y.size):
        if y[i]:
            terms[i] += abs(p.upper[i] if y[i] > 0 else p.lower[i])
    return terms
