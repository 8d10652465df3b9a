"""Test proofs that a program has no solution.

*Infeasibility* is proved by multipliers with Aᵀy + z = 0 whose bounds add up to less than zero
(Farkas's lemma). *Unboundedness* is proved by a feasible point and a ray: a direction in which the
objective falls, with Px = 0, that no constraint blocks.

An algorithm hands over a direction in which its iterates are running off. Each proof then goes
through the same steps:

1. A cheap test turns away any direction that is far from a proof.
2. Candidates are made from it: itself without its noise, and then exact ones from `rays.py`.
3. Each candidate is tested on the program's own numbers, and pruned of its hidden entries.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from solvers.linalg.csr import Csr, times_with_terms, transpose_times, transpose_times_with_terms
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest, peak
from solvers.problems.programs.certificate.conditions import (
    OPTIMUM_MARGIN,
    ROUNDING,
    support,
    unscaled,
)
from solvers.problems.programs.certificate.rays import LINEAR_PROOF, Effort, Ray, Rays
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.run.certificate import Certificate, Estimate, Verdict
from solvers.types import EPS, Arrays, Floats, Mask, Status

_INFEASIBLE = Verdict("infeasible", "No x satisfies the constraints.")
_UNBOUNDED = Verdict("unbounded", "The objective improves without limit along the direction x.")

# Where no reason is given, a value is a judgement. `benchmarks.constructed` shows its effect.
_VISIBLE = 1e3
"""A proof may only rely on terms of at least this many times their equation's error. An exact
proof's errors are about 1e-16 of its terms, so these may still span twelve digits."""
_PRUNINGS = 12
"""Rounds of taking hidden entries out of a proof. It only bounds the work: the public infeasible
LPs take at most two."""
_NEAR_PROOF = 1e-3
"""A direction that misses being a proof by more than this share of itself is not examined."""
_NOISE_LEVELS = (1e-3, 1e-6, 1e-9)
"""Shares of a direction's largest entry, below which its entries are tried as zero."""
_PROMISING = 1e-2
_SUSPICIOUS = 1e-7
"""A direction's *defect* is its residual over its gain. It rules out all points that are smaller
than the natural size over the defect. Below the first value it is worth trying to make it exact.
Below the second, a job that ends without a proof gives a hint of what it suggests."""
_SMALL_GAP = 1e-2
"""No exact ray is sought from a point with a smaller gap, as that point is most likely near an
optimum. If there is a ray after all, the gap grows as the iterates follow it."""
_MUCH_BETTER = 30.0
"""After a try has failed, the next waits for a defect that is this many times smaller, or else for
twice as many promising directions."""


class _Attempts:
    """Spaces out the tries to make one kind of proof exact, as each costs factorisations."""

    def __init__(self) -> None:
        self.least_defect = np.inf
        self._least_tried = np.inf
        self._promising = 0
        """How many promising directions there have been."""
        self._next_try = 0

    def offer(self, residual: float, gain: float) -> bool:
        """Takes note of a direction, and returns whether to try it."""
        if not 0 < gain < np.inf or not residual < _PROMISING * gain:
            return False
        defect = residual / gain
        self._promising += 1
        self.least_defect = min(self.least_defect, defect)
        if defect >= self._least_tried / _MUCH_BETTER and self._promising < self._next_try:
            return False
        self._least_tried = min(self._least_tried, defect)
        self._next_try = 2 * (self._promising + 1)
        return True


class Proofs:
    def __init__(
        self,
        stated: Program,
        program: Program,
        scaled: Scaled,
        effort: Effort,
        as_stated: Callable[[Floats], Floats] = lambda y: y,
    ) -> None:
        """`program` is the stated one from another origin, perhaps with its cones rescaled, which
        `as_stated` undoes for multipliers. `scaled` is an algorithm's view of it."""
        self.program = program
        self.scaled = scaled
        self._stated = stated
        self._effort = effort
        self._as_stated = as_stated
        self._attempts: defaultdict[Status, _Attempts] = defaultdict(_Attempts)

    def suspicions(self) -> set[Status]:
        """What some direction has come near to proving."""
        return {status for status, own in self._attempts.items() if own.least_defect < _SUSPICIOUS}

    def rescaled(
        self, program: Program, scaled: Scaled, as_stated: Callable[[Floats], Floats]
    ) -> "Proofs":
        return Proofs(self._stated, program, scaled, self._effort, as_stated)

    def contradiction(self) -> Estimate | None:
        """Bounds that cross, or that exclude zero on a row of zeros."""
        p = self.program.numbers
        rows = (p.lower > p.upper) | (self.program.empty & ((p.lower > 0) | (p.upper < 0)))
        variables = p.x_lower > p.x_upper
        return _proof({}, _INFEASIBLE) if rows.any() or variables.any() else None

    # Infeasibility.

    def infeasibility(self, scaled_change: Floats) -> Estimate | None:
        """The proof that this change in the scaled multipliers gives, if any."""
        if not _is_nearly_left_null(self.scaled.A, scaled_change):
            return None
        for candidate in self._candidate_multipliers(scaled_change):
            y = self._pruned(candidate, self._proves_infeasible, self._hidden_multipliers)
            if y is None:
                continue
            z = self._bound_multipliers(y)
            y = self._as_stated(y)
            size = largest(y) or 1.0
            return _proof({"y": y / size, "z": z / size}, _INFEASIBLE)
        return None

    def _bound_multipliers(self, y: Floats) -> Floats:
        """The z that makes Aᵀy + z = 0, but zero where Aᵀy all but vanishes."""
        Ay, terms = transpose_times_with_terms(self.program.numbers.A, y)
        return np.where(np.abs(Ay) > LINEAR_PROOF * terms, -Ay, 0.0)

    def _proves_infeasible(self, multipliers: Ray) -> bool:
        p = self.program.numbers
        y = multipliers.v
        z = self._bound_multipliers(y)
        total = support(y, p.lower, p.upper) + support(z, p.x_lower, p.x_upper)
        terms = support(y, -np.abs(p.lower), np.abs(p.upper))
        terms += support(z, -np.abs(p.x_lower), np.abs(p.x_upper))

        # The total must stay negative whatever the residual, the sum and the bounds have lost.
        residual = np.abs(p.A.transpose_times(y) + z)
        margin = OPTIMUM_MARGIN * residual @ (self.scaled.natural_size * self.scaled.columns)
        margin += max(multipliers.resolution, LINEAR_PROOF) * terms
        row_errors, variable_errors = self._stated.bound_errors
        margin += np.abs(self._as_stated(y)) @ row_errors + np.abs(z) @ variable_errors
        return bool(total < -margin)

    def _hidden_multipliers(self, y: Floats) -> Mask:
        taken_as_zero = self._bound_multipliers(y) == 0
        return _hidden(self.program.numbers.A.transposed(), y, taken_as_zero)

    def _candidate_multipliers(self, scaled_change: Floats) -> Iterator[Ray]:
        """Without cones, first the change itself, rid of less and less noise. Then exact ones."""
        p, scaled = self.program.numbers, self.scaled
        starts = []
        for denoised in _denoised(scaled_change):
            _, y, z = unscaled(p, scaled, np.zeros(len(p.q)), denoised)
            for rows, function in self.program.terms:
                if not function.constrains:  # A penalty is finite everywhere, so it proves nothing.
                    y[rows] *= 0.0
            if not self.program.cones:
                yield Ray(y, LINEAR_PROOF)
            starts.append(-np.append(y, z))

        # The last y and z have lost no entry, so they show how near the change comes to a proof.
        residual = largest(scaled.columns * (p.A.transpose_times(y) + z)) * scaled.natural_size
        gain = -support(y, p.lower, p.upper) - support(z, p.x_lower, p.x_upper)
        if not self._attempts["infeasible"].offer(residual, gain):
            return
        lower, upper = np.append(p.lower, p.x_lower), np.append(p.upper, p.x_upper)
        gains = np.nan_to_num(np.where(starts[-1] > 0, lower, upper), posinf=0.0, neginf=0.0)
        for ray in _exact_rays(self._multiplier_rays, starts, gains):
            yield Ray(0.0 - ray.v[: len(y)], ray.resolution)

    @cached_property
    def _multiplier_rays(self) -> Rays:
        """Their v is −(y, z), which lies in the dual cones, and their M is [Aᵀ I]."""
        p = self.program.numbers
        low = np.where(np.isfinite(np.append(p.upper, p.x_upper)), -np.inf, 0.0)
        high = np.where(np.isfinite(np.append(p.lower, p.x_lower)), np.inf, 0.0)
        M = sparse.hstack([p.A.scipy().T, sparse.eye_array(len(p.q))], format="csr")
        return Rays(M, low, high, self.program.cones, dual=True, effort=self._effort)

    # Unboundedness.

    def unboundedness(self, scaled_change: Floats, gap: float = np.inf) -> Estimate | None:
        """The ray that this change in the scaled x gives, if any. It led to a point of this gap."""
        descends = self.scaled.q @ scaled_change < 0
        if not (descends and _is_nearly_left_null(self.scaled.P, scaled_change)):
            return None
        for candidate in self._candidate_rays(scaled_change, gap):
            ray = self._pruned(candidate, self._proves_unbounded, self._hidden_moves)
            if ray is not None:
                return _proof({"x": ray}, _UNBOUNDED)
        return None

    def _row_changes(self, ray: Floats) -> Floats:
        """How a ray moves each row, but zero where that all but vanishes."""
        change, terms = times_with_terms(self.program.numbers.A, ray)
        return np.where(np.abs(change) <= LINEAR_PROOF * self.program.tied(terms), 0.0, change)

    def _proves_unbounded(self, direction: Ray) -> bool:
        p = self.program.numbers
        ray = direction.v
        change = self._row_changes(ray)
        blocked = np.isfinite(np.where(change > 0, p.upper, p.lower)) & self.program.linear
        if change[blocked].any():
            return False
        P_ray, P_ray_terms = times_with_terms(p.P, ray)
        is_flat = ray @ P_ray <= ROUNDING * (np.abs(ray) @ P_ray_terms)
        slope = p.q @ ray + sum(f.slope(change[rows]) for rows, f in self.program.terms)
        margin = max(direction.resolution, OPTIMUM_MARGIN * LINEAR_PROOF) * (
            np.abs(p.q) @ np.abs(ray)
        )
        return bool(is_flat and slope < -margin)

    def _hidden_moves(self, ray: Floats) -> Mask:
        p = self.program.numbers
        in_rows = _hidden(p.A, ray, self._row_changes(ray) == 0)
        return in_rows | _hidden(p.P, ray, np.ones(len(ray), dtype=bool))

    def _candidate_rays(self, scaled_change: Floats, gap: float) -> Iterator[Ray]:
        """Without cones, first the change itself, rid of less and less noise. Then exact ones."""
        p, scaled = self.program.numbers, self.scaled
        m = len(p.lower)
        is_blocked = np.isfinite(np.where(scaled_change > 0, p.x_upper, p.x_lower))
        change = np.where(is_blocked, 0.0, scaled_change)
        if not self.program.cones:
            for denoised in _denoised(change):
                yield Ray(scaled.columns * denoised, LINEAR_PROOF)
        if gap < _SMALL_GAP:
            return

        # The residual is how far the ray moves the rows beyond what a ray may. The terms can only
        # raise it and lower the gain, so it is first worked out without them, which is cheaper.
        ray = scaled.columns * change
        moved = p.A.times(ray)
        allowed = np.clip(moved, *self._recession)
        gain = -float(p.q @ ray)
        residual = largest(scaled.rows[:m] * (moved - allowed))
        if not residual * scaled.natural_size < _PROMISING * gain * scaled.cost:
            return
        for rows, function in self.program.terms:
            allowed[rows] = function.nearest(allowed[rows])
            gain -= function.slope(allowed[rows])
        residual = largest(scaled.rows[:m] * (moved - allowed))
        residual = max(residual, largest(scaled.P.times(change)))
        attempts = self._attempts["unbounded"]
        if not attempts.offer(residual * scaled.natural_size, gain * scaled.cost):
            return

        units = np.append(1 / scaled.rows[:m], scaled.columns)
        starts = [units * denoised for denoised in _denoised(np.append(allowed, ray) / units)]
        gains = np.append(np.zeros(m), -p.q)
        for exact in _exact_rays(self._direction_rays, starts, gains):
            yield Ray(exact.v[m:], exact.resolution)

    @cached_property
    def _recession(self) -> tuple[Floats, Floats]:
        """The bounds on how a ray may move each row."""
        p = self.program.numbers
        low = np.where(np.isfinite(p.lower), 0.0, p.lower)
        high = np.where(np.isfinite(p.upper), 0.0, p.upper)
        for rows, function in self.program.terms:
            # The rows of a function that grows faster than linearly may not move at all.
            if function.slope(np.ones(len(low[rows]))) < np.inf:
                low[rows], high[rows] = -np.inf, np.inf
        return low, high

    @cached_property
    def _direction_rays(self) -> Rays:
        """Their v is (Ax, x), and their M is [−I A; 0 P]."""
        p = self.program.numbers
        low, high = self._recession
        blocks: list[list[Any]] = [[-sparse.eye_array(len(low)), p.A.scipy()], [None, p.P.scipy()]]
        low = np.append(low, np.where(np.isfinite(p.x_lower), 0.0, -np.inf))
        high = np.append(high, np.where(np.isfinite(p.x_upper), 0.0, np.inf))
        M = sparse.block_array(blocks, format="csr")
        return Rays(M, low, high, self.program.cones, dual=False, effort=self._effort)

    # Both proofs.

    def _pruned(
        self, candidate: Ray, proves: Callable[[Ray], bool], hidden_in: Callable[[Floats], Mask]
    ) -> Floats | None:
        """The candidate at a size of 1, if it is still a proof without its hidden entries.

        Each of a proof's equations may miss by a share of its terms. So any vector would pass once
        a huge one that cancels in them was added to it, such as equal multipliers for x ≥ 0 and
        x ≤ 0. The first vector's entries are then *hidden*: they are no larger than the equations'
        errors. They are set to zero, and the rest is tested again. With cones, `Rays` has already
        done this.
        """
        v = candidate.v
        for _ in range(_PRUNINGS):
            v = v / (largest(v) or 1.0)
            if not proves(Ray(v, candidate.resolution)):
                return None
            if self.program.cones:
                return v
            hidden = hidden_in(v)
            if not hidden.any():
                return v
            v = np.where(hidden, 0.0, v)
        return None


def _proof(arrays: Arrays, verdict: Verdict) -> Estimate:
    return Estimate.of(Certificate(arrays, np.nan, verdict=verdict))


def _hidden(M: Csr, v: Floats, taken_as_zero: Mask) -> Mask:
    """The entries of v whose term is not far above the error of a row of Mv that counts as zero."""
    residuals, terms = times_with_terms(M, v)
    errors = np.where(taken_as_zero, np.maximum(np.abs(residuals), EPS * terms), 0.0)
    sizes = np.abs(M.values * v[M.columns])
    hidden = np.zeros(len(v), dtype=bool)
    hidden[M.columns[(sizes > 0) & (sizes < _VISIBLE * errors[M.rows])]] = True
    return hidden


def _denoised(direction: Floats) -> Iterator[Floats]:
    """The direction without its smallest entries. Each keeps more of them, and the last all."""
    sizes = np.abs(direction)
    last_count = -1
    for noise in (*_NOISE_LEVELS, 0.0):
        kept = sizes > noise * largest(direction)
        count = int(kept.sum())
        if count > last_count:
            yield np.where(kept, direction, 0.0)
        last_count = count


def _exact_rays(rays: Rays, starts: list[Floats], gains: Floats) -> Iterator[Ray]:
    """Any that is found from each start, and then by a patient search from the last."""
    for start in starts:
        if ray := rays.near(start, gains):
            yield ray
    if ray := rays.near(starts[-1], gains, patient=True):
        yield ray


@kernel
def _is_nearly_left_null(M: Csr, v: In) -> bool:
    """Whether Mᵀv is small beside v."""
    return 0 < peak(v) < np.inf and peak(transpose_times(M, v)) <= _NEAR_PROOF * peak(v)
