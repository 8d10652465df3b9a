"""The arithmetic of a program's optimality conditions, on its numbers as stated.

For x within its bounds and any multipliers y and z, write r = Px + q + Aᵀy + z. Weak duality puts
the objective at most (the duality gap) − rᵀx* above the optimum, and a violation of the rows puts
it at most y*ᵀ(the violation) below. The optimal x* and y* are not known, so they are taken to be at
most `OPTIMUM_MARGIN` times the size of x and y.

An algorithm can make x and y as large as it likes wherever the optimum is not unique. Two rules
keep that from hiding an error:

- The duality gap and r are summed in twice the usual precision, so they need no allowance.
- Every other allowance stops growing at a size that the data sets. See `Units`.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import times_with_terms
from solvers.linalg.exact import add_product
from solvers.linalg.kernels import In, Out, exact_kernel, kernel
from solvers.linalg.vectors import peak
from solvers.problems.programs.model.program import Numbers, zero_errors
from solvers.problems.programs.transforms.equilibration import Scaled, Scaling
from solvers.problems.programs.transforms.shift import moved
from solvers.types import EPS, Floats

ROUNDING = 4 * EPS
"""Storing x as floats can move a row by this share of |A||x|."""
_GRADIENT_ROUNDING = 16 * ROUNDING
"""Multipliers come from a linear solve, so even at best a gradient is this share of its terms."""
OPTIMUM_MARGIN = 100.0
"""Residuals count as if the optimal x and y were this many times larger than the answer's. It is a
judgement: a larger margin is safer, and asks for smaller residuals."""
PLAUSIBLE = 1e3
"""When an error is measured against terms, they count as at most this many times their natural
size. At this value, the limit loses no program of the public sets or of the constructed ones."""
_LARGEST_ROUNDED_X = 1e6
"""Rounding is excused in an x of up to this many times the size that the data demands. That
excuses a violation of about 1e-9 of that size."""
_LOOSEST_FEASIBLE = 1e-6
_TIGHTEST_FEASIBLE = 1e-12
"""A ray proves a program unbounded once some point is feasible to the job's tolerance. That counts
as at most the default, and as at least what an algorithm can be expected to reach."""

# The last three are judgements. `benchmarks.constructed` shows their effect.
_SNAP = 1e-9
"""A variable within this share of the natural size of an active bound is put on that bound."""
_SMALLEST_X = 1e-4
"""x counts as at least this share of the natural size, however near to the origin it is."""
LOST_OBJECTIVE = 1e-7
"""An objective below this share of its terms counts as zero, for they cancel."""


class Units(NamedTuple):
    """What counts as small or as large. Without cones, it comes from the data alone."""

    columns: Out
    rows: Out
    cost: float
    size: float
    """These four are those of `Scaled`, where the last is the `natural_size`."""
    zero_errors: Out
    """For each row, how far rounding may have moved a bound that was meant to be zero."""
    origin_terms: Out
    """|A||origin|."""
    demanded_size: float
    """The natural size, or the furthest that any scaled bound keeps its row from zero."""
    feasible_violation: float
    """The most by which a feasible point may miss a row, as a share of that row's natural size, or
    of 1 if that is less."""
    gradient_units: Out
    """The natural size of each entry of the gradient, over that of the scaled gradient."""


@kernel
def units_of(stated: Numbers, origin: In, scaling: Scaling, tolerance: float) -> Units:
    demanded_size = scaling.natural_size
    for i in range(scaling.lower.size):
        demanded_size = max(demanded_size, scaling.lower[i], -scaling.upper[i])
    if peak(origin):
        _, origin_terms = times_with_terms(stated.A, origin)
    else:
        origin_terms = np.zeros(stated.lower.size)
    return Units(
        scaling.columns,
        scaling.rows,
        scaling.cost,
        scaling.natural_size,
        zero_errors(stated).rows,
        origin_terms,
        demanded_size,
        min(max(tolerance, _TIGHTEST_FEASIBLE), _LOOSEST_FEASIBLE),
        1 / scaling.columns,
    )


@kernel
def unscaled(
    p: Numbers, scaled: Scaled, scaled_x: In, scaled_y: In
) -> tuple[Floats, Floats, Floats]:
    """x, y and z in the program's own units. x is brought within its bounds, and a multiplier whose
    sign points to a bound that does not exist becomes zero."""
    m, n = p.lower.size, scaled_x.size
    y = np.zeros(m)
    for i in range(m):
        bound = p.upper[i] if scaled_y[i] > 0 else p.lower[i]
        if scaled_y[i] != 0 and abs(bound) < np.inf:
            y[i] = scaled_y[i] * (scaled.rows[i] / scaled.cost)

    z = np.zeros(n)
    for i in range(m, scaled_y.size):
        j = scaled.bounded[i - m]
        bound = p.x_upper[j] if scaled_y[i] > 0 else p.x_lower[j]
        if scaled_y[i] != 0 and abs(bound) < np.inf:
            z[j] = scaled_y[i] * (scaled.rows[i] / scaled.cost)

    x = np.empty(n)
    for j in range(n):
        x[j] = min(max(scaled.columns[j] * scaled_x[j], p.x_lower[j]), p.x_upper[j])
        bound = p.x_upper[j] if z[j] > 0 else p.x_lower[j]
        if z[j] and abs(x[j] - bound) <= _SNAP * scaled.natural_size * scaled.columns[j]:
            x[j] = bound
    return x, y, z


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
    residual: float
    """The worse of the relative errors in feasibility and in stationarity."""
    gap: float
    """The duality gap, plus what those two errors could do to the objective. It is absolute."""
    objective_terms: float
    """The size of the objective's terms, for an x of at most the plausible size."""
    x_size: float
    """The largest entry of x, in scaled units."""
    feasible: bool


@kernel
def relative_error(p: Numbers, units: Units, found: Errors, strict: bool) -> float:
    """The figure that is compared with `tol`.

    An objective whose terms all but cancel counts as zero, and the gap is then measured against a
    small share of those terms. If `strict`, that only happens at the level of rounding error.
    """
    if strict:
        return error_against(p, found, ROUNDING * units.size**2 / units.cost)
    usual_objective = min(found.x_size, units.size) ** 2 / units.cost
    return error_against(p, found, LOST_OBJECTIVE * (found.objective_terms + usual_objective))


@kernel
def error_against(p: Numbers, found: Errors, floor: float) -> float:
    """The worst error, with the gap as a share of the objective, or of `floor` if that is more.

    Neither a large constant nor a large floor may loosen the test, so the divisor is at most one
    more than the objective, whether with its constant or without.
    """
    if not found.residual < np.inf:
        return np.inf
    size = abs(found.objective)
    divisor = min(max(size, floor), 1 + abs(found.objective - p.constant), 1 + size)
    return max(found.residual, found.gap / divisor)


@kernel
def excesses(p: Numbers, units: Units, Ax_terms: In, violation: In, size: float) -> Floats:
    """Each row's violation, beyond what rounding explains in an x that needs to be of this size."""
    excess = np.empty(violation.size)
    for i in range(excess.size):
        terms = min(Ax_terms[i], _LARGEST_ROUNDED_X * size / units.rows[i])
        # The rounding errors of a sum grow like the root of its length.
        sum_error = np.sqrt(p.A.starts[i + 1] - p.A.starts[i])
        rounding = ROUNDING * (sum_error * terms + units.origin_terms[i])
        excess[i] = max(violation[i] - rounding - units.zero_errors[i], 0.0)
    return excess


class _Gradient(NamedTuple):
    """The gradient of the Lagrangian, and the two objectives without their terms or constant."""

    residual: Out
    """Px + q + Aᵀy + z."""
    Px: Out
    Px_terms: Out
    """|P||x|."""
    multiplier_terms: Out
    """|A|ᵀ|y| + |z|."""
    primal: float
    duality_gap: float


@exact_kernel
def _gradient(p: Numbers, x: In, y: In, z: In) -> _Gradient:
    """Each sum is kept as a float and the rounding error that it has gathered."""
    residual, residual_error = z.copy(), np.zeros(x.size)
    multiplier_terms = np.abs(z)
    gap, gap_error = 0.0, 0.0
    for i in range(y.size):
        if y[i] == 0:
            continue
        bound = p.upper[i] if y[i] > 0 else p.lower[i]
        gap, gap_error = add_product(gap, gap_error, y[i], bound)
        for k in range(p.A.starts[i], p.A.starts[i + 1]):
            j, entry = p.A.columns[k], p.A.values[k]
            residual[j], residual_error[j] = add_product(
                residual[j], residual_error[j], entry, y[i]
            )
            multiplier_terms[j] += abs(entry * y[i])

    Px, Px_terms = np.empty(x.size), np.zeros(x.size)
    primal, primal_error = 0.0, 0.0
    for j in range(x.size):
        product, product_error = 0.0, 0.0
        for k in range(p.P.starts[j], p.P.starts[j + 1]):
            entry, other = p.P.values[k], x[p.P.columns[k]]
            product, product_error = add_product(product, product_error, entry, other)
            Px_terms[j] += abs(entry * other)
        Px[j] = product + product_error

        slope, slope_error = add_product(product, product_error, p.q[j], 1.0)
        total, total_error = add_product(residual[j], residual_error[j], slope, 1.0)
        residual[j] = total + (total_error + slope_error)

        for part in (product / 2, product_error / 2, p.q[j]):
            primal, primal_error = add_product(primal, primal_error, part, x[j])
        gap, gap_error = add_product(gap, gap_error + slope_error * x[j], slope, x[j])
        if z[j] != 0:
            bound = p.x_upper[j] if z[j] > 0 else p.x_lower[j]
            gap, gap_error = add_product(gap, gap_error, z[j], bound)
    return _Gradient(
        residual, Px, Px_terms, multiplier_terms, primal + primal_error, gap + gap_error
    )


@kernel
def _feasibility(
    p: Numbers, units: Units, y: In, Ax_terms: In, violation: In, x_size: float, primal: float
) -> tuple[float, float]:
    """The worst relative violation, and what the violations could do to the objective."""
    # A large objective shows that x needs to be large. Drift along the optimal face does not.
    needed_size = max(units.demanded_size, abs(primal) * units.cost / units.size)
    error, objective_error = 0.0, 0.0
    for i, excess in enumerate(excesses(p, units, Ax_terms, violation, needed_size)):
        terms = min(Ax_terms[i] + x_size / units.rows[i], PLAUSIBLE * needed_size / units.rows[i])
        error = max(error, excess / min(terms, 1.0))
        objective_error += OPTIMUM_MARGIN * abs(y[i]) * excess
    return error, objective_error


@kernel
def _is_feasible(p: Numbers, units: Units, Ax_terms: In, violation: In) -> bool:
    """The objective has no say here, as it grows without limit along a ray."""
    for i, excess in enumerate(excesses(p, units, Ax_terms, violation, units.demanded_size)):
        if not excess <= units.feasible_violation * min(units.size / units.rows[i], 1.0):
            return False
    return True


@kernel
def _stationarity(
    p: Numbers, units: Units, x: In, gradient: _Gradient, x_size: float
) -> tuple[float, float]:
    """The worst relative residual, and what the residuals could do to the objective."""
    columns = units.columns
    residuals, Px = gradient.residual, gradient.Px
    # A large objective shows that the multipliers need to be large, as it does for x.
    natural_slope = max(units.size / units.cost, abs(gradient.primal) / units.size)
    largest_part = 0.0
    for j in range(x.size):
        natural_slope = max(natural_slope, (abs(Px[j]) + abs(p.q[j])) * columns[j])
        from_multipliers = residuals[j] - Px[j] - p.q[j]
        largest_part = max(largest_part, abs(Px[j]), abs(p.q[j]), abs(from_multipliers))

    # The size of the terms in each entry of the gradient, and the largest of them once scaled.
    terms = np.empty(x.size)
    slope = _SMALLEST_X * min(x_size, units.size) / units.cost
    for j in range(x.size):
        whole = gradient.multiplier_terms[j] + gradient.Px_terms[j] + abs(p.q[j])
        terms[j] = min(whole, PLAUSIBLE * natural_slope * units.gradient_units[j])
        slope = max(slope, terms[j] * columns[j])

    # An x at the origin says nothing of how far away the optimum is.
    furthest_optimum = max(OPTIMUM_MARGIN * x_size, units.size)
    error, objective_error = 0.0, 0.0
    for j in range(x.size):
        residual = abs(residuals[j])
        beyond_rounding = max(residual - _GRADIENT_ROUNDING * terms[j], 0.0)
        scale = min(1 + largest_part, terms[j] + min(slope / columns[j], 1.0))
        error = max(error, beyond_rounding / scale)
        # The residuals' first-order effects on the two objectives must not cancel the gap.
        objective_error += residual * abs(x[j])
        # A residual that pushes a variable where no bound stops it shows that the optimum may lie
        # far from here, however small the variable is now.
        room = x[j] - p.x_lower[j] if residuals[j] > 0 else p.x_upper[j] - x[j]
        objective_error += beyond_rounding * min(room, furthest_optimum * columns[j])
    return error, objective_error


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
    gradient = _gradient(p, x, y, z)
    x_size = _SMALLEST_X * units.size
    objective_terms = 0.0
    for j in range(x.size):
        x_size = max(x_size, abs(x[j] / units.columns[j]))
        objective_terms += abs(x[j]) * (gradient.Px_terms[j] + abs(p.q[j]))
    objective_terms = min(objective_terms, PLAUSIBLE * units.demanded_size**2 / units.cost)

    primal = gradient.primal + penalties
    objective = primal + p.constant
    primal_error, from_violations = _feasibility(p, units, y, Ax_terms, violation, x_size, primal)
    dual_error, from_residuals = _stationarity(p, units, x, gradient, x_size)
    gap = abs(gradient.duality_gap + penalties + conjugates) + from_violations + from_residuals

    # A maximum can pass over a NaN and a sum cannot, so sums show whether anything overflowed.
    if not gap + Ax_terms.sum() + violation.sum() + gradient.multiplier_terms.sum() < np.inf:
        return Errors(objective, np.inf, np.inf, objective_terms, x_size, False)
    feasible = _is_feasible(p, units, Ax_terms, violation)
    return Errors(objective, max(primal_error, dual_error), gap, objective_terms, x_size, feasible)


class Check(NamedTuple):
    objective: float
    error: float
    feasible: bool


@kernel
def check_quadratic(p: Numbers, units: Units, x: In, y: In, z: In, strict: bool) -> Check:
    """The whole test of a program without terms. On a small one, each call from Python to a kernel
    costs more than its arithmetic, so this makes one call of three."""
    _, Ax_terms, violation = row_values(p, x)
    found = measure(p, units, x, y, z, Ax_terms, violation, 0.0, 0.0)
    return Check(found.objective, relative_error(p, units, found, strict), found.feasible)


@kernel
def support(y: In, lower: In, upper: In) -> float:
    """The largest yᵀv for lower ≤ v ≤ upper."""
    total = 0.0
    for i in range(y.size):
        if y[i]:
            total += y[i] * (upper[i] if y[i] > 0 else lower[i])
    return total


class Restated(NamedTuple):
    """An answer in the coordinates that the user stated, with the figures of its own floats."""

    x: Out
    objective: float
    """Without the terms."""
    shortfalls: Out
    """lower − Ax. In the rows of a term, that is minus its argument."""
    violations: Out
    """How far each row lies outside its bounds."""
    bound_violation: float
    """How far any variable does, which only happens where its bounds cross by rounding."""


@exact_kernel
def restated(
    stated: Numbers, origin: In, moved_x: In, moved_lower: In, moved_upper: In
) -> Restated:
    """From x − origin and its bounds. A variable on such a bound lands on the stated one."""
    x = np.empty(moved_x.size)
    bound_violation = 0.0
    for j in range(x.size):
        if moved_x[j] == moved_upper[j]:
            value = stated.x_upper[j]
        elif moved_x[j] == moved_lower[j]:
            value = stated.x_lower[j]
        else:
            value = origin[j] + moved_x[j]
        # Adding zero turns −0 into 0.
        x[j] = min(max(value, stated.x_lower[j]), stated.x_upper[j]) + 0.0
        bound_violation = max(bound_violation, stated.x_lower[j] - x[j])

    from_x = moved(stated, x)
    violations = np.empty(from_x.lower.size)
    for i in range(violations.size):
        violations[i] = max(0.0, from_x.lower[i], -from_x.upper[i])
    return Restated(x, from_x.constant, from_x.lower, violations, bound_violation)
