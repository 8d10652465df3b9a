"""Certify the answers to programs that share P and A, without leaving compiled code."""

from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import In, Out2, kernel
from solvers.linalg.vectors import peak
from solvers.problems.programs.certificate.conditions import (
    check_quadratic,
    restated,
    units_of,
    unscaled,
)
from solvers.problems.programs.model.program import Numbers
from solvers.problems.programs.transforms.equilibration import Scaled, scaling_of
from solvers.problems.programs.transforms.shift import NEAR
from solvers.run.certificate import Certificate

_FURTHEST = 1e3
"""An answer that lies k times `NEAR` from the origin must beat the tolerance by the factor k.
Beyond this k it is left to a run of its own, which moves the origin. The value is a judgement."""

# The columns of `Answers.figures`. Checkpoints store that array, so they must not change.
STATUS = 0
OBJECTIVE = 1
GAP = 2
VIOLATION = 3
FIGURE_COUNT = 4


class Answers(NamedTuple):
    """Each has a row for each program."""

    x: Out2
    y: Out2
    z: Out2
    figures: Out2

    @classmethod
    def blank(cls, count: int, p: Numbers) -> "Answers":
        n, m = len(p.q), len(p.lower)
        figures = np.full((count, FIGURE_COUNT), np.nan)
        return cls(np.zeros((count, n)), np.zeros((count, m)), np.zeros((count, n)), figures)

    def certificate(self, index: int) -> Certificate:
        """The certificate of a row that `accept` has written."""
        figures = self.figures[index].tolist()
        arrays = {"x": self.x[index], "y": self.y[index], "z": self.z[index]}
        return Certificate(
            arrays, figures[OBJECTIVE], error=figures[GAP], violation=figures[VIOLATION]
        )


@kernel
def accept(
    stated: Numbers,
    p: Numbers,
    scaled: Scaled,
    scaled_x: In,
    scaled_y: In,
    tolerance: float,
    answers: Answers,
    index: int,
) -> bool:
    """Whether the point meets the tolerance. If so, all but its status is written to `answers`.

    `p` is the stated program with its bounds reconciled. `scaled` may have been made for another
    program of the sequence, so the units come from this one alone, as in a run of its own.
    """
    m = p.lower.size
    origin = np.zeros(scaled_x.size)
    curvature = peak(scaled.P.values) / scaled.cost
    own = scaling_of(p, scaled.columns, scaled.rows[:m], curvature, np.zeros(0), True)
    units = units_of(stated, origin, own, tolerance)
    x, y, z = unscaled(p, scaled, scaled_x, scaled_y)
    error = check_quadratic(p, units, x, y, z, False).error
    distance = max(peak(scaled_x) / NEAR, 1.0)
    if not (error * distance <= tolerance and distance <= _FURTHEST):
        return False

    answer = restated(stated, origin, x, p.x_lower, p.x_upper)
    for j in range(x.size):
        answers.x[index, j] = answer.x[j]
        answers.z[index, j] = z[j]
    for i in range(m):
        answers.y[index, i] = y[i]
    answers.figures[index, OBJECTIVE] = answer.objective
    answers.figures[index, GAP] = error
    answers.figures[index, VIOLATION] = max(peak(answer.violations), answer.bound_violation)
    return True
