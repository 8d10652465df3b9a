"""The linear dependences among the constraints of a proof without cones.

A proof is one such dependence. If it is the only one, the constraints are a *circuit*: without any
one of them the rest are independent, and so can be met whatever their bounds. If there is another,
the proof can move along it until a multiplier reaches zero, as in Carathéodory's theorem.

All vectors here hold factors by which the proof's multipliers are multiplied.
"""

import numpy as np
from scipy import linalg, sparse

from solvers.linalg.least_norm import least_norm_solver
from solvers.linalg.vectors import largest, norm
from solvers.problems.programs.explanation.deletion import unequal
from solvers.problems.programs.model.program import Numbers
from solvers.types import Arrays, Floats

# These are judgements. `benchmarks.conflicts` shows their effect.
_MOST_DENSE_ENTRIES = 500_000
"""Dense matrices of this size take about a tenth of a second. They resolve twice the digits that
the sparse test does, which Netlib's klein1 and klein2 need."""
_SINGULAR = 1e-12
"""A singular value below this counts as zero. Each equation has an absolute sum of 1."""
_VANISHED = 1e-10
"""A factor or a direction's entry below this share of the largest is rounding error."""
_PROJECTION_SOLVES = 4
"""A projection takes so many solves. Each after the first is a step of iterative refinement."""
_SAMPLES = 16
"""The null space of a large program is sampled by so many random vectors. A linear program has
already cut the proof down, and seldom leaves more dependences than this."""
_PROJECTED_AWAY = 1e-5
"""A random vector keeps a length of about 1 in each dimension of the space that it is projected on.
One that keeps less than this is rounding error."""


class Dependences:
    def __init__(self, p: Numbers, y: Floats, z: Floats, may_factor: bool) -> None:
        """Every row of `p` has a multiplier."""
        self._numbers, self._y, self._z = p, y, z
        terms = sparse.csr_array(p.A.scipy().T @ sparse.diags_array(y))
        # A bound's multiplier follows from the rows', so only the other variables give equations.
        equations = terms[np.flatnonzero(z == 0)]
        self._equations = sparse.diags_array(1 / abs(equations).sum(axis=1)) @ equations
        self._bound_factors = sparse.diags_array(-1 / z[z != 0]) @ terms[np.flatnonzero(z)]
        self._may_factor = may_factor

    def is_circuit(self) -> bool:
        """Whether the proof is the only dependence. Rounding can only make the null space seem
        larger than it is, so it may deny a circuit but cannot confirm a false one."""
        height, width = self._equations.shape
        return height >= width - 1 and not self._null_space(np.ones(width), samples=1).size

    def _null_space(self, weights: Floats, samples: int) -> Floats:
        """A basis of the changes in the rows' factors that keep the equations and this weighted
        sum. For a large program, it spans at most `samples` of those dimensions."""
        height, width = self._equations.shape
        weights = weights / weights.sum()
        if (height + width) * width <= _MOST_DENSE_ENTRIES:
            matrix = np.vstack([self._equations.toarray(), weights])
            is_wide = height < width
            _, values, vectors = linalg.svd(matrix, full_matrices=is_wide, lapack_driver="gesvd")
            rank = np.count_nonzero(values > _SINGULAR)
            return np.asarray(vectors[rank:].T)

        shortest_solution = least_norm_solver(sparse.coo_array(self._equations), self._may_factor)
        changes = np.random.default_rng(0).normal(size=(samples, width))
        for change in changes:
            for _ in range(_PROJECTION_SOLVES):
                change -= shortest_solution(np.asarray(self._equations @ change))
            change -= weights @ change  # Constant factors solve the equations, as the proof does.
        _, values, vectors = linalg.svd(changes, full_matrices=False, lapack_driver="gesvd")
        return np.asarray(vectors[values > _PROJECTED_AWAY].T)

    def circuit(self, row_weights: Floats) -> Arrays:
        """The multipliers of a circuit among these constraints, or at least of fewer constraints.

        Each move keeps the weighted sum of the rows' factors, and widens the contradiction. So the
        circuit is no nearer to being feasible than the proof was.
        """
        p, y, z = self._numbers, self._y, self._z
        multipliers = np.append(y, z)
        is_member = multipliers != 0
        bounds = np.append(np.where(y > 0, p.upper, p.lower), np.where(z > 0, p.x_upper, p.x_lower))
        gains = -multipliers[is_member] * bounds[is_member]
        of_rows = self._null_space(row_weights * unequal(len(y)), _SAMPLES)
        of_rows = of_rows[:, : max(_MOST_DENSE_ENTRIES // len(gains), _SAMPLES)]
        basis = np.linalg.qr(np.vstack([of_rows, self._bound_factors @ of_rows])).Q

        # Each round moves in the null space until a factor reaches zero, and then holds it there.
        factors = np.ones(len(gains))
        while basis.size:
            direction = basis @ (gains @ basis)
            if not largest(direction) > _VANISHED * largest(gains):  # All moves gain alike.
                direction = basis[:, 0]
            falling = np.flatnonzero(direction < -_VANISHED * largest(direction))
            if not falling.size:
                break
            lengths = factors[falling] / -direction[falling]
            factors = np.maximum(factors + lengths.min() * direction, 0.0)
            leaving = falling[lengths.argmin()]
            factors[leaving] = 0.0
            basis = _without_entry(basis, leaving)
        multipliers[is_member] *= np.where(factors > _VANISHED * largest(factors), factors, 0.0)
        return {"y": multipliers[: len(y)], "z": multipliers[len(y) :]}


def _without_entry(basis: Floats, entry: int) -> Floats:
    """An orthonormal basis of the vectors in this span that are zero in that entry. A Householder
    reflection gathers the entry in the first column, which is then dropped."""
    reflector = basis[entry].copy()
    reflector[0] += np.copysign(norm(reflector), reflector[0])
    reflector /= norm(reflector)
    rest = basis[:, 1:] - 2 * np.outer(basis @ reflector, reflector[1:])
    rest[entry] = 0.0
    return np.asarray(rest)
