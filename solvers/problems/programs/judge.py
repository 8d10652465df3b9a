"""Test a program's optimality conditions, its terms included."""

import numpy as np

from solvers.admm.splitting import Candidate
from solvers.linalg.vectors import largest
from solvers.problems.programs.conditions import (
    measure,
    restated,
    row_values,
    unscaled,
    yardstick,
)
from solvers.problems.programs.program import Program
from solvers.problems.programs.scaled import Scaled
from solvers.types import Floats


class Judge:
    """Works on the program as stated, seen from `origin`. The scaling only says what is small."""

    def __init__(self, stated: Program, origin: Floats, program: Program, scaled: Scaled) -> None:
        """`program` is the stated one in x − origin, and `scaled` the loop's view of that."""
        self._stated, self._origin, self._program, self._scaled = stated, origin, program, scaled
        self._units = yardstick(stated.numbers, origin, scaled)
        self.was_feasible = False

    def candidate(self, scaled_x: Floats, scaled_y: Floats, strict: bool = False) -> Candidate:
        p, penalties, conjugates = self._program.numbers, 0.0, 0.0
        x, y, z = unscaled(p, self._scaled, scaled_x, scaled_y)
        Ax, Ax_terms, violation = row_values(p, x)
        for rows, function in self._program.terms:
            r, y[rows] = Ax[rows] - p.lower[rows], function.multipliers(y[rows]) + 0.0
            violation[rows] = np.abs(r - function.nearest(r))
            penalties += function.value(r)
            conjugates += function.conjugate(y[rows])
        self._program.tied(Ax_terms)
        objective, error, feasible = measure(
            p, self._units, x, y, z, Ax_terms, violation, penalties, conjugates, strict
        )
        self.was_feasible |= feasible
        return Candidate({"x": x, "y": y, "z": z}, objective, error=error)

    def stated(self, answer: Candidate) -> Candidate:
        """An answer in the stated coordinates, with the objective and violation of its floats."""
        p, near = self._program.numbers, answer.arrays["x"]
        x, objective, below, outside, beyond = restated(
            self._stated.numbers, self._origin, near, p.x_lower, p.x_upper
        )
        for rows, function in self._stated.terms:
            r = -below[rows]
            outside[rows] = np.abs(r - function.nearest(r))
            objective += function.value(r)
        violation = max(largest(outside), beyond)
        return Candidate(
            answer.arrays | {"x": x}, objective, error=answer.error, violation=violation
        )
