"""Test a quadratic program's optimality conditions, and proofs that it has no solution."""

from dataclasses import replace

import numpy as np

from solvers.admm.splitting import Candidate
from solvers.linalg.kernels import In, Ints, Out, kernel, sparse_parts
from solvers.linalg.vectors import largest
from solvers.problems.programs.origin import moved
from solvers.problems.programs.program import Program
from solvers.problems.programs.scaled import Scaled
from solvers.types import EPS, Floats, Json

_PROOF = 1e-9
"""A proof must be exact for a matrix that differs by this share from the stated one."""
_NEAR_PROOF = 1e-3
"""A direction that misses being a proof by more than this share of itself is not examined."""
_NOISE_LEVELS = (1e-3, 1e-6, 1e-9)
"""Shares of a direction's largest entry, below which its entries are tried as zero."""
_ROUNDING = 4 * EPS
"""Of |A||x|: how far storing x as floats can move a row."""
_FEASIBLE = 1e-6
"""The violation that still lets a ray of descent count as proof of unboundedness."""
_SNAP = 1e-9
"""Of the natural size: a variable this near to a bound that pushes on it is put on the bound."""
_SMALLEST_REACH = 1e-4
"""Of the natural size: x is never taken to be smaller, however near to the origin it is."""
_LOST_OBJECTIVE = 1e-7
"""Of its terms: an objective below this counts as zero, for they cancel."""
_FAR = 1e7
_UNSEEN = 100.0
"""Residuals count as if the optimal x and y were this many times larger than the answer's."""


class Judge:
    """Works on the program as stated, seen from `origin`. The scaling only says what is small."""

    def __init__(
        self, stated: Program, origin: Floats, program: Program, scaled: Scaled, names: Json
    ) -> None:
        """`program` is the stated one in x − origin, and `scaled` the loop's view of that."""
        self.program, self.scaled, self._names = program, scaled, names
        self._stated_program, self._origin = stated, origin
        self._m = len(program.lower)
        self._size = scaled.natural_size
        self._P, self._A = sparse_parts(program.P), sparse_parts(program.A)
        self._origin_terms = self._products(self._A, origin, np.zeros(self._m))[1]
        self._sum_error = np.sqrt(np.diff(program.A.indptr))
        self._zero_errors = stated.zero_errors[0]
        self.was_feasible = False

    def _products(self, matrix: tuple[Ints, Ints, Floats], x: Floats, y: Floats) -> list[Floats]:
        """Mx, |M||x|, Mᵀy and |M|ᵀ|y|."""
        out = [np.zeros(size) for size in (len(y), len(y), len(x), len(x))]
        _multiply(*matrix, x, y, out[0], out[1], out[2], out[3])
        return out

    def _stated(self, y: Floats, proof: bool = False) -> tuple[Floats, Floats]:
        """The multipliers of the rows and of the variables, each zero where no bound is."""
        scaled = self.scaled
        y = np.where(np.isfinite(np.where(y > 0, scaled.upper, scaled.lower)), y, 0.0)
        y *= scaled.rows / scaled.cost
        for rows, function in self.program.terms:
            if not proof:
                y[rows] = function.multipliers(y[rows])
            else:  # only a constraint can be part of a proof
                y[rows] = function.multipliers(y[rows]) if function.constrains else 0.0
        z = np.zeros(len(scaled.q))
        z[scaled.bounded] = y[self._m :]
        return y[: self._m], z

    def candidate(self, scaled_x: Floats, scaled_y: Floats, strict: bool = False) -> Candidate:
        """`error` is the worst of feasibility, stationarity and the duality gap, all relative.

        Each row and column is measured against its own terms as well as against the largest,
        so that neither a large variable nor a small unit hides an error. An objective that is
        lost in the rounding of its terms counts as zero, unless `strict`.
        """
        p, scaled = self.program, self.scaled
        x = np.clip(scaled.columns * scaled_x, p.x_lower, p.x_upper)
        y, z = self._stated(scaled_y)
        pushed = np.where(z > 0, p.x_upper, p.x_lower)
        x = np.where(
            (z != 0) & (np.abs(x - pushed) <= _SNAP * self._size * scaled.columns), pushed, x
        )
        Ax, Ax_terms, Ay, Ay_terms = self._products(self._A, x, y)
        Px, Px_terms = self._products(self._P, x, x)[:2]

        violation, penalties, conjugates = np.abs(Ax - np.clip(Ax, p.lower, p.upper)), 0.0, 0.0
        for rows, function in p.terms:
            r = Ax[rows] - p.lower[rows]
            violation[rows] = np.abs(r - function.nearest(r))
            penalties, conjugates = (
                penalties + function.value(r),
                conjugates + function.conjugate(y[rows]),
            )
        Ax_terms = p.tied(Ax_terms)
        row_scale = scaled.rows[: self._m]
        reach = max(largest(x / scaled.columns), _SMALLEST_REACH * self._size)
        rounding = _ROUNDING * (self._sum_error * Ax_terms + self._origin_terms)
        excess = np.maximum(violation - rounding - self._zero_errors, 0)
        infeasibility = largest(excess / np.minimum(Ax_terms + reach / row_scale, 1))
        self.was_feasible |= largest(excess / np.minimum(self._size / row_scale, 1)) <= _FEASIBLE

        residual = np.abs(Px + p.q + Ay + z)
        terms = Px_terms + np.abs(p.q) + Ay_terms + np.abs(z)
        slope = max(largest(terms * scaled.columns), _SMALLEST_REACH * reach / scaled.cost)
        stationarity = max(
            largest(residual) / (1 + max(largest(Px), largest(p.q), largest(Ay + z))),
            largest(residual / (terms + np.minimum(slope / scaled.columns, 1))),
        )

        quadratic, size = float(x @ Px) / 2, np.abs(x)
        primal = quadratic + float(p.q @ x) + penalties
        dual = (
            -quadratic
            - conjugates
            - _support(y, p.lower, p.upper)
            - _support(z, p.x_lower, p.x_upper)
        )
        # The residuals' first-order effects on the two objectives must not cancel the gap.
        rounded_zeros = float(np.abs(y) @ self._zero_errors)
        slack = max(abs(primal - dual) - rounded_zeros, 0.0) + float(residual @ size)
        # A residual that pushes a variable where no bound stops it shows that the optimum may lie
        # far from here, however small the variable is now.
        signed = Px + p.q + Ay + z
        room = np.where(signed > 0, x - p.x_lower, p.x_upper - x)
        beyond = np.maximum(residual - 16 * _ROUNDING * terms, 0)
        slack += float(beyond @ np.minimum(room, _UNSEEN * reach * scaled.columns))
        slack += _UNSEEN * float(np.abs(y) @ excess)
        floor = _LOST_OBJECTIVE * float(size @ (Px_terms + np.abs(p.q)) + reach**2 / scaled.cost)
        floor = 4 * EPS * self._size**2 / scaled.cost if strict else floor
        objective = primal + p.constant
        gap = slack / min(max(abs(objective), floor), 1 + abs(primal), 1 + abs(objective))
        error = float(np.max([infeasibility, stationarity, gap]))
        return Candidate({"x": x, "y": y + 0.0, "z": z + 0.0}, objective, error=error)

    def stated(self, answer: Candidate) -> Candidate:
        """An answer in the stated coordinates, with the objective and violation of its floats."""
        p, near = self._stated_program, answer.arrays["x"]
        x = np.clip(self._origin + near, p.x_lower, p.x_upper) + 0.0
        x = np.where(near == self.program.x_lower, np.minimum(p.x_lower, p.x_upper), x)
        x = np.where(near == self.program.x_upper, p.x_upper, x)
        here = moved(p, x)
        outside, objective = np.maximum(here.lower, -here.upper), here.constant
        for rows, function in p.terms:
            r = -here.lower[rows]
            outside[rows], objective = (
                np.abs(r - function.nearest(r)),
                objective + function.value(r),
            )
        violation = np.concatenate([outside, here.x_lower, -here.x_upper]).max()
        arrays = answer.arrays | {"x": x + 0.0}
        return replace(
            answer,
            arrays=arrays,
            objective=objective,
            violation=max(float(violation), 0.0) + 0.0,
        )

    def contradiction(self) -> Candidate | None:
        """Bounds that cross, or that exclude zero on a row of zeros."""
        p = self.program
        rows = (p.lower > p.upper) | (p.empty & ((p.lower > 0) | (p.upper < 0)))
        variables = p.x_lower > p.x_upper
        if not (rows.any() or variables.any()):
            return None
        named = (
            self._named(rows.astype(float), "row"),
            self._named(variables.astype(float), "variable"),
        )
        names = " and ".join(filter(None, named))
        message = f"No value lies between the bounds of {names}. Correct those bounds."
        return Candidate({}, np.nan, verdict=("infeasible", message))

    def infeasibility(self, scaled_change: Floats) -> Candidate | None:
        """Farkas's lemma: multipliers with Aᵀy + z = 0 whose bounds add up to less than zero."""
        p, peak = self.program, largest(scaled_change)
        if not 0 < peak < np.inf or largest(self.scaled.AT @ scaled_change) > _NEAR_PROOF * peak:
            return None
        for noise in (*_NOISE_LEVELS, 0.0):
            sizes = np.abs(scaled_change)
            sizes[: self._m] = p.tied(sizes[: self._m])
            y = self._stated(np.where(sizes > noise * peak, scaled_change, 0.0), proof=True)[0]
            y /= largest(y) or 1.0
            Ay, terms = self._products(self._A, p.q, y)[2:]
            if p.terms:  # a cone's entries cannot be zeroed one by one
                terms = terms + largest(y / self.scaled.rows[: self._m]) / self.scaled.columns
            needed = np.abs(Ay) > _PROOF * terms
            z = np.where(needed, -Ay, 0.0)
            total = _support(y, p.lower, p.upper) + _support(z, p.x_lower, p.x_upper)
            parts = _support(y, -np.abs(p.lower), np.abs(p.upper))
            parts += _support(z, -np.abs(p.x_lower), np.abs(p.x_upper))
            rows, variables = self._stated_program.bound_errors
            margin = _PROOF * parts + np.abs(y) @ rows + np.abs(z) @ variables
            margin += _UNSEEN * np.abs(Ay + z) @ (self._size * self.scaled.columns)
            if p.terms:  # so rule out every x up to a size far beyond the program's own
                margin += _FAR * np.abs(Ay + z) @ (self._size * self.scaled.columns)
            if total < -margin:
                message = (
                    f"No x satisfies {self._list(y, z)} together; the multipliers hold the proof. "
                    "Relax or remove one of these constraints."
                )
                return Candidate({"y": y, "z": z}, np.nan, verdict=("infeasible", message))
        return None

    def unboundedness(self, scaled_change: Floats) -> Candidate | None:
        """A ray along which the objective falls and nothing binds."""
        p, peak = self.program, largest(scaled_change)
        if not self.scaled.q @ scaled_change < 0:
            return None
        if largest(self.scaled.P @ scaled_change) > _NEAR_PROOF * peak:
            return None
        for noise in (*_NOISE_LEVELS, 0.0) if p.terms else _NOISE_LEVELS:
            ray = np.where(np.abs(scaled_change) > noise * peak, scaled_change, 0.0)
            ray = np.where(np.isfinite(np.where(ray > 0, p.x_upper, p.x_lower)), 0.0, ray)
            ray *= self.scaled.columns
            ray /= largest(ray) or 1.0
            change, change_terms = self._products(self._A, ray, 0 * p.lower.clip(-1, 1))[:2]
            blocked = np.isfinite(np.where(change > 0, p.upper, p.lower))
            slope, allowed = float(p.q @ ray), _PROOF * p.tied(change_terms)
            for rows, function in p.terms:
                r = change[rows]
                slope += function.slope(np.where(np.abs(r) > allowed[rows], r, 0.0))
                change[rows] = r - function.nearest(r)
            if (blocked & (np.abs(change) > allowed)).any():
                continue
            bent, bent_terms = self._products(self._P, ray, ray)[:2]
            flat = ray @ bent <= _ROUNDING * (np.abs(ray) @ bent_terms)
            if flat and slope < -_UNSEEN * _PROOF * (np.abs(p.q) @ np.abs(ray)):
                message = (
                    "The objective improves without limit along the direction x, which moves "
                    f"{self._named(ray, 'variable')}. Bound one of them, or add a constraint."
                )
                return Candidate({"x": ray}, np.nan, verdict=("unbounded", message))
        return None

    def _list(self, y: Floats, z: Floats) -> str:
        rows, variables = self._named(y, "row"), self._named(z, "variable")
        return " and ".join(filter(None, [rows, variables and f"the bounds on {variables}"]))

    def _named(self, weights: Floats, kind: str) -> str:
        count = int(np.count_nonzero(weights))
        chosen = np.sort(np.argsort(-np.abs(weights), kind="stable")[: min(count, 12)])
        if kind == "row" and "terms" in self._names:
            used = [label for label, rows in self._names["terms"] if weights[rows].any()]
            return ", ".join(used[:12]) + (f" and {len(used) - 12} more" if used[12:] else "")
        names = self._names.get(f"{kind}_names")
        shown = ", ".join(str(names[i] if names else i) for i in chosen)
        rest = f" and {count - len(chosen)} more" if count > len(chosen) else ""
        return f"{kind}{'s' if count > 1 else ''} {shown}{rest}" if count else ""


@kernel
def _support(y: In, lower: In, upper: In) -> float:
    """The largest yᵀv for lower ≤ v ≤ upper."""
    total = 0.0
    for i in range(y.size):
        if y[i]:
            total += y[i] * (upper[i] if y[i] > 0 else lower[i])
    return total


@kernel
def _multiply(
    starts: Ints,
    columns: Ints,
    values: In,
    x: In,
    y: In,
    Mx: Out,
    Mx_terms: Out,
    My: Out,
    My_terms: Out,
) -> None:
    for i in range(y.size):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            Mx[i] += values[k] * x[j]
            Mx_terms[i] += abs(values[k] * x[j])
            My[j] += values[k] * y[i]
            My_terms[j] += abs(values[k] * y[i])
