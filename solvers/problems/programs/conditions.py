"""The arithmetic of a program's optimality conditions, on its numbers as stated."""

from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import times_with_terms, transpose_times_with_terms
from solvers.linalg.kernels import In, Out, exact_kernel, kernel
from solvers.problems.programs.origin import moved
from solvers.problems.programs.program import Numbers, zero_errors
from solvers.problems.programs.scaled import Scaled
from solvers.types import EPS, Floats

ROUNDING = 4 * EPS
"""Of |A||x|: how far storing x as floats can move a row."""
UNSEEN = 100.0
"""Residuals count as if the optimal x and y were this many times larger than the answer's."""
_FEASIBLE = 1e-6
"""The violation that still lets a ray of descent count as proof of unboundedness."""
_SNAP = 1e-9
"""Of the natural size: a variable this near to a bound that pushes on it is put on the bound."""
_SMALLEST_REACH = 1e-4
"""Of the natural size: x is never taken to be smaller, however near to the origin it is."""
LOST_OBJECTIVE = 1e-7
"""Of its terms: an objective below this counts as zero, for they cancel."""


class Units(NamedTuple):
    """What counts as small. The first four are those of `Scaled`."""

    columns: Out
    rows: Out
    cost: float
    size: float
    zero_errors: Out
    origin_terms: Out
    """|A||origin|."""


@kernel
def units_of(stated: Numbers, origin: In, scaled: Scaled) -> Units:
    errors = zero_errors(stated)[0], times_with_terms(stated.A, origin)[1]
    return Units(scaled.columns, scaled.rows, scaled.cost, scaled.natural_size, *errors)


@kernel
def unscaled(p: Numbers, scaled: Scaled, x: In, y: In) -> tuple[Floats, Floats, Floats]:
    """x within its bounds, and the multipliers of the rows and of the variables, each zero where
    no bound is."""
    m = p.lower.size
    own_x, own_y, z = np.empty(x.size), np.zeros(m), np.zeros(x.size)
    for i in range(y.size):
        j = i if i < m else scaled.bounded[i - m]
        lower, upper = (p.lower[j], p.upper[j]) if i < m else (p.x_lower[j], p.x_upper[j])
        if y[i] != 0 and abs(upper if y[i] > 0 else lower) < np.inf:
            (own_y if i < m else z)[j] = y[i] * (scaled.rows[i] / scaled.cost)
    for j in range(x.size):
        own_x[j] = min(max(scaled.columns[j] * x[j], p.x_lower[j]), p.x_upper[j])
        pushed = p.x_upper[j] if z[j] > 0 else p.x_lower[j]
        if z[j] and abs(own_x[j] - pushed) <= _SNAP * scaled.natural_size * scaled.columns[j]:
            own_x[j] = pushed
    return own_x, own_y, z


@kernel
def row_values(p: Numbers, x: In) -> tuple[Floats, Floats, Floats]:
    """Ax, |A||x|, and how far each row lies outside its bounds."""
    Ax, terms = times_with_terms(p.A, x)
    violation = np.empty(Ax.size)
    for i in range(Ax.size):
        violation[i] = abs(Ax[i] - min(max(Ax[i], p.lower[i]), p.upper[i]))
    return Ax, terms, violation


class Errors(NamedTuple):
    objective: float
    error: float
    """The worse of feasibility and stationarity, both relative."""
    slack: float
    """The duality gap, with what those two could do to it."""
    cancelled: float
    """The size of the objective's terms."""
    reach: float
    """The size of x, in the loop's units."""
    feasible: bool


@kernel
def relative_error(p: Numbers, units: Units, found: Errors, strict: bool) -> float:
    """An objective that is lost in the rounding of its terms counts as zero, unless `strict`."""
    floor = LOST_OBJECTIVE * (found.cancelled + found.reach**2 / units.cost)
    floor = 4 * EPS * units.size**2 / units.cost if strict else floor
    return error_against(p, found, floor)


@kernel
def error_against(p: Numbers, found: Errors, floor: float) -> float:
    """The worst error, with the gap as a share of the objective or else of `floor`."""
    size = abs(found.objective)
    divisor = min(max(size, floor), 1 + abs(found.objective - p.constant), 1 + size)
    return max(found.error, found.slack / divisor) if found.error < np.inf else np.inf


@kernel
def excesses(p: Numbers, units: Units, Ax_terms: In, violation: In) -> Floats:
    """Each row's violation, beyond what rounding explains."""
    excess = np.empty(violation.size)
    for i in range(excess.size):
        sum_error = np.sqrt(p.A.starts[i + 1] - p.A.starts[i])
        rounding = ROUNDING * (sum_error * Ax_terms[i] + units.origin_terms[i])
        excess[i] = max(violation[i] - rounding - units.zero_errors[i], 0.0)
    return excess


@kernel
def measure(
    p: Numbers,
    units: Units,
    x: In,
    y: In,
    z: In,
    Ax_terms: In,
    violation: In,
    penalties: float,
    conjugates: float,
) -> Errors:
    """`penalties` and `conjugates` are the terms' parts of the two objectives.

    Each row and column is measured against its own terms as well as against the largest,
    so that neither a large variable nor a small unit hides an error.
    """
    columns, reach = units.columns, _SMALLEST_REACH * units.size
    for j in range(x.size):
        reach = max(reach, abs(x[j] / columns[j]))

    error, feasible, slack, rounded_zeros, every = 0.0, True, 0.0, 0.0, 0.0
    for i, excess in enumerate(excesses(p, units, Ax_terms, violation)):
        error = max(error, excess / min(Ax_terms[i] + reach / units.rows[i], 1.0))
        feasible &= excess <= _FEASIBLE * min(units.size / units.rows[i], 1.0)
        slack += UNSEEN * abs(y[i]) * excess
        rounded_zeros += abs(y[i]) * units.zero_errors[i]
        every += Ax_terms[i] + violation[i]

    (Px, Px_terms), (Ay, terms) = times_with_terms(p.P, x), transpose_times_with_terms(p.A, y)
    slope, largest_part = _SMALLEST_REACH * reach / units.cost, 0.0
    for j in range(x.size):
        terms[j] += Px_terms[j] + abs(p.q[j]) + abs(z[j])
        slope, every = max(slope, terms[j] * columns[j]), every + terms[j]
        largest_part = max(largest_part, abs(Px[j]), abs(p.q[j]), abs(Ay[j] + z[j]))
    quadratic = linear = sizes = 0.0
    for j in range(x.size):
        signed = Px[j] + p.q[j] + Ay[j] + z[j]
        residual = abs(signed)
        error = max(
            error, residual / min(1 + largest_part, terms[j] + min(slope / columns[j], 1.0))
        )
        # The residuals' first-order effects on the two objectives must not cancel the gap. One that
        # pushes a variable where no bound stops it shows that the optimum may lie far from here,
        # however small the variable is now.
        room = x[j] - p.x_lower[j] if signed > 0 else p.x_upper[j] - x[j]
        beyond = max(residual - 16 * ROUNDING * terms[j], 0.0)
        slack += residual * abs(x[j]) + beyond * min(room, UNSEEN * reach * columns[j])
        quadratic, linear = quadratic + x[j] * Px[j] / 2, linear + p.q[j] * x[j]
        sizes += abs(x[j]) * (Px_terms[j] + abs(p.q[j]))

    primal = quadratic + linear + penalties
    supports = support(y, p.lower, p.upper) + support(z, p.x_lower, p.x_upper)
    difference, objective = primal + quadratic + conjugates + supports, primal + p.constant
    if not abs(difference) + slack + every < np.inf:
        return Errors(objective, np.inf, np.inf, sizes, reach, False)
    slack += max(abs(difference) - rounded_zeros, 0.0)
    return Errors(objective, error, slack, sizes, reach, feasible)


@kernel
def support(y: In, lower: In, upper: In) -> float:
    """The largest yᵀv for lower ≤ v ≤ upper."""
    total = 0.0
    for i in range(y.size):
        if y[i]:
            total += y[i] * (upper[i] if y[i] > 0 else lower[i])
    return total


@exact_kernel
def restated(
    stated: Numbers, origin: In, near: In, lower: In, upper: In
) -> tuple[Floats, float, Floats, Floats, float]:
    """From x − origin and its bounds: x, its objective without the terms, lower − Ax, how far each
    row lies outside its bounds, and how far any variable does."""
    x, beyond = np.empty(near.size), 0.0
    for j in range(x.size):
        x[j] = origin[j] + near[j] if near[j] != lower[j] else -np.inf
        x[j] = (
            min(max(x[j] if near[j] != upper[j] else np.inf, stated.x_lower[j]), stated.x_upper[j])
            + 0.0
        )
        beyond = max(beyond, stated.x_lower[j] - x[j])
    here = moved(stated, x)
    for i in range(here.upper.size):
        here.upper[i] = max(0.0, here.lower[i], -here.upper[i])
    return x, here.constant, here.lower, here.upper, beyond
