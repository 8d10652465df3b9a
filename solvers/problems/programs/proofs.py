"""Test proofs that a program has no solution, and word them."""

import numpy as np

from solvers.admm.splitting import Candidate
from solvers.linalg.csr import Csr, times_with_terms, transpose_times, transpose_times_with_terms
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest, peak
from solvers.problems.programs.conditions import ROUNDING, UNSEEN, support, unscaled
from solvers.problems.programs.program import Program
from solvers.problems.programs.scaled import Scaled
from solvers.types import Floats, Json

_PROOF = 1e-9
"""A proof must be exact for a matrix that differs by this share from the stated one."""
_NEAR_PROOF = 1e-3
"""A direction that misses being a proof by more than this share of itself is not examined."""
_NOISE_LEVELS = (1e-3, 1e-6, 1e-9)
"""Shares of a direction's largest entry, below which its entries are tried as zero."""
_FAR = 1e7


class Proofs:
    def __init__(self, stated: Program, program: Program, scaled: Scaled, names: Json) -> None:
        """`program` is the stated one from another origin, and `scaled` the loop's view of that."""
        self._stated, self.program, self.scaled, self._names = stated, program, scaled, names

    def contradiction(self) -> Candidate | None:
        """Bounds that cross, or that exclude zero on a row of zeros."""
        p = self.program.numbers
        rows = (p.lower > p.upper) | (self.program.empty & ((p.lower > 0) | (p.upper < 0)))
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
        if not _nearly_null(self.scaled.A, scaled_change):
            return None
        p, size = self.program.numbers, largest(scaled_change)
        for noise in (*_NOISE_LEVELS, 0.0):
            sizes = np.abs(scaled_change)
            sizes[: len(p.lower)] = self.program.tied(sizes[: len(p.lower)])
            y = unscaled(p, self.scaled, p.q, np.where(sizes > noise * size, scaled_change, 0.0))[1]
            for own, function in self.program.terms:  # only a constraint can be part of a proof
                y[own] = function.multipliers(y[own]) if function.constrains else 0.0
            y /= largest(y) or 1.0
            Ay, terms = transpose_times_with_terms(p.A, y)
            if self.program.terms:  # a cone's entries cannot be zeroed one by one
                terms = terms + largest(y / self.scaled.rows[: len(p.lower)]) / self.scaled.columns
            needed = np.abs(Ay) > _PROOF * terms
            z = np.where(needed, -Ay, 0.0)
            total = support(y, p.lower, p.upper) + support(z, p.x_lower, p.x_upper)
            parts = support(y, -np.abs(p.lower), np.abs(p.upper))
            parts += support(z, -np.abs(p.x_lower), np.abs(p.x_upper))
            rows, variables = self._stated.bound_errors
            margin = _PROOF * parts + np.abs(y) @ rows + np.abs(z) @ variables
            margin += UNSEEN * np.abs(Ay + z) @ (self.scaled.natural_size * self.scaled.columns)
            if self.program.terms:  # so rule out every x up to a size far beyond the program's own
                margin += _FAR * np.abs(Ay + z) @ (self.scaled.natural_size * self.scaled.columns)
            if total < -margin:
                message = (
                    f"No x satisfies {self._list(y, z)} together; the multipliers hold the proof. "
                    "Relax or remove one of these constraints."
                )
                return Candidate({"y": y, "z": z}, np.nan, verdict=("infeasible", message))
        return None

    def unboundedness(self, scaled_change: Floats) -> Candidate | None:
        """A ray along which the objective falls and nothing binds."""
        if not (self.scaled.q @ scaled_change < 0 and _nearly_null(self.scaled.P, scaled_change)):
            return None
        p, size = self.program.numbers, largest(scaled_change)
        for noise in (*_NOISE_LEVELS, 0.0) if self.program.terms else _NOISE_LEVELS:
            ray = np.where(np.abs(scaled_change) > noise * size, scaled_change, 0.0)
            ray = np.where(np.isfinite(np.where(ray > 0, p.x_upper, p.x_lower)), 0.0, ray)
            ray *= self.scaled.columns
            ray /= largest(ray) or 1.0
            change, change_terms = times_with_terms(p.A, ray)
            blocked = np.isfinite(np.where(change > 0, p.upper, p.lower))
            slope, allowed = float(p.q @ ray), _PROOF * self.program.tied(change_terms)
            for rows, function in self.program.terms:
                r = change[rows]
                slope += function.slope(np.where(np.abs(r) > allowed[rows], r, 0.0))
                change[rows] = r - function.nearest(r)
            if (blocked & (np.abs(change) > allowed)).any():
                continue
            bent, bent_terms = times_with_terms(p.P, ray)
            flat = ray @ bent <= ROUNDING * (np.abs(ray) @ bent_terms)
            if flat and slope < -UNSEEN * _PROOF * (np.abs(p.q) @ np.abs(ray)):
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
def _nearly_null(M: Csr, y: In) -> bool:
    return 0 < peak(y) < np.inf and peak(transpose_times(M, y)) <= _NEAR_PROOF * peak(y)
