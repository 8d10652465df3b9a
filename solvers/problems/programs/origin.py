"""Move a program's origin to where its constraints are, so that its size is its own.

In map coordinates or timestamps, the first digits of every bound are the same. They would take
the place of the digits that matter, in the iterates and in every relative error.
"""

from dataclasses import replace

import numpy as np

from solvers.linalg import exact
from solvers.linalg.vectors import largest
from solvers.problems.programs.kkt import system_for
from solvers.problems.programs.program import Program
from solvers.problems.programs.scaled import Scaled
from solvers.types import Floats

_FAR = 1e3
"""An origin is worth moving if it lies this many times further off than the bounds are apart."""


def moved(program: Program, origin: Floats) -> Program:
    """The same program in x − origin, each number rounded once."""
    if not origin.any():
        return program
    rows, slope = exact.times(program.A, origin), exact.times(program.P, origin)
    gradient = slope + exact.Sum(program.q, 0 * origin)
    parts = np.concatenate([slope.high / 2, slope.low / 2, program.q])
    return replace(
        program,
        q=gradient.value,
        constant=float(exact.times(parts[None], np.tile(origin, 3), program.constant).value[0]),
        lower=program.lower - rows.high - rows.low,
        upper=program.upper - rows.high - rows.low,
        x_lower=program.x_lower - origin,
        x_upper=program.x_upper - origin,
    )


def natural_origin(scaled: Scaled) -> Floats:
    """The least-squares fit to the middles of the bounds, if that is far off; otherwise zero."""
    nowhere, curvature = np.zeros(len(scaled.q)), largest(scaled.P.data)
    lower = np.where(np.isfinite(scaled.lower), scaled.lower, scaled.upper)
    upper = np.where(np.isfinite(scaled.upper), scaled.upper, scaled.lower)
    bounded = np.isfinite(lower)
    middles, widths = (np.where(bounded, x / 2, 0.0) for x in (upper + lower, upper - lower))
    # Without curvature, the cost says nothing of where the solution is.
    cost = 1 / curvature if curvature else 0.0
    if max(largest(middles), cost * largest(scaled.q)) < _FAR * _FAR**0.5 / 10:
        return nowhere
    usual = float(np.median(widths[widths > 0])) if (widths > 0).any() else 1.0
    weights = 1e3 * bounded / (1 + np.abs(widths) / (10 * usual)) ** 2
    system, x = system_for(cost * scaled.P, scaled.A), nowhere
    system.factor(1e-8, weights)
    for _ in range(4):
        pull = scaled.AT @ (weights * (middles - scaled.A @ x))
        step = system.solve(pull - cost * (scaled.P @ x + scaled.q))
        x = x + step
    misfit = np.abs(middles - scaled.A @ x) + widths
    spread = largest(misfit[bounded & (widths <= 100 * usual)]) + largest(step)
    return scaled.columns * x if largest(x) > _FAR * spread else nowhere
