"""Rescale a program with cones around a point that an algorithm has reached.

A cone can be rescaled within itself. x² ≤ t is ‖(t − 1, 2x)‖ ≤ t + 1, whose last digits hold the
whole constraint once t is 1e10; but it is also ‖(t/c − c, 2x)‖ ≤ t/c + c, which is as well
conditioned for c = 1e5 as the first is for t = 1. No scaling from the data alone finds that c.
`Program.balanced` maps the cones so, and this module then scales the rows, columns and cost.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from solvers.linalg.csr import diagonal, times_with_terms
from solvers.linalg.vectors import largest
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.equilibration import Scaled, scaled_by
from solvers.types import NOTHING, Floats

_LARGEST_CHANGE = 1e8
"""One rescaling changes a variable's unit by at most this factor, which is half of a float's
digits. A row's unit may change by its square, as that of t does in x² ≤ t."""


def stated_multipliers(cone_maps: Sequence[sparse.csr_array], y: Floats) -> Floats:
    """The multipliers of the rows as they were before these maps rescaled the cones."""
    for cone_map in reversed(cone_maps):
        y = y @ cone_map
    return y


def scaled_around(
    program: Program, old: Scaled, x: Floats, s: Floats, y: Floats, ignore_cost: bool
) -> Scaled:
    """A scaling in which this point has entries of about size 1, given in the program's own units.

    With `ignore_cost`, only feasibility is in question, so the cost limits no variable's unit.
    """
    p = program.numbers

    # A row's unit is the size of its terms.
    _, terms = times_with_terms(p.A, x)
    row_sizes = program.tied(terms + np.abs(s))
    old_sizes = old.natural_size / old.rows
    row_sizes = np.where(row_sizes > 0, row_sizes, old_sizes)
    row_sizes = _within_factor(row_sizes, old_sizes, _LARGEST_CHANGE**2)

    # The objective's unit is what an average row contributes to the Lagrangian.
    objective_unit = float(np.abs(y) @ row_sizes) / len(y)

    # A variable's unit is how far it could move before it swamped a row, or the objective.
    columns = np.full(len(x), np.inf)
    np.minimum.at(columns, p.A.columns, row_sizes[p.A.rows] / np.abs(p.A.values))
    if not ignore_cost:
        by_cost = objective_unit / np.abs(p.q)
        by_curvature = np.sqrt(objective_unit / diagonal(p.P))
        columns = np.fmin.reduce([columns, by_cost, by_curvature])
    columns = np.maximum(columns, np.abs(x))
    columns = _within_factor(columns, old.natural_size * old.columns, _LARGEST_CHANGE)

    new = scaled_by(p, columns, 1 / row_sizes, NOTHING, False)
    if not ignore_cost:
        objective_unit = max(objective_unit, largest(new.q))
    cost = 1 / (objective_unit or 1.0)
    P = new.P._replace(values=cost * new.P.values)
    return new._replace(P=P, q=cost * new.q, cost=cost, natural_size=1.0)


def _within_factor(new: Floats, old: Floats, factor: float) -> Floats:
    return np.clip(new, old / factor, old * factor)
