"""The dual active-set method for a small program, after Goldfarb and Idnani (1983).

With H = P + σ, the multipliers minimise ½yᵀAH⁻¹Aᵀy plus a linear term that has a kink at y = 0,
which `linalg/pivoting.py` does. H's factor and that matrix depend on P and A alone, so a batch
shares them. The proximal weight σ is zero unless P is singular. The method works in rounds, each of
which solves for a correction to the last. That removes rounding error, and the bias that σ brings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.linalg.csr import times, transpose_times
from solvers.linalg.kernels import In, Out, Out2, inlined, kernel
from solvers.linalg.pivoting import Face, Pieces, append_row, empty_face, settle, substitute
from solvers.linalg.vectors import add_multiple, dot, peak
from solvers.problems.programs.algorithms.kkt import is_dense
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.problems.programs.workspace import Workspace
from solvers.run.algorithm import Step, Steps
from solvers.run.best import Best
from solvers.types import EPS, Floats

# The kernels read these, so they are constants. They are judgements, in scaled units. The small QPs
# of `benchmarks.suite`, and `benchmarks.quadratic`, show their effect.
_PROXIMAL_WEIGHT = 1e-6
"""σ for a singular P. A smaller one needs fewer rounds, and leaves H worse conditioned."""
_LEAST_PIVOT_SHARE = 1e-8
_LEAST_PIVOT = 1e-14
"""P counts as singular if a pivot is below that share of its diagonal entry, which has then lost
half of its digits, plus this."""
_MOST_ROUNDS = 12
_RESTING_STEP = 1e-9
"""It has come to rest once a round moves x by less than this share of x."""
_SPARE_PIVOTS = 50
_PIVOTS_PER_ROW = 5
"""A round may take the spare pivots, plus these for each row. That bounds the time lost where the
method cycles."""
_NOISE = 8 * EPS
"""A scaled violation of up to this many times √|qᵀx| is put down to rounding."""


class _Size(NamedTuple):
    variables: int
    rows: int


_ALWAYS_SUITS = _Size(60, 300)
"""Up to this size, the dense set-up is cheap however sparse the program is."""
_MAY_SUIT = _Size(400, 1200)
"""At this size, AH⁻¹Aᵀ and its factor take 23 MB."""


class Dual(NamedTuple):
    factor: Out2
    """L, with LLᵀ = H."""
    gram: Out2
    """AH⁻¹Aᵀ."""
    face: Face
    """The active rows, and the factor of their part of `gram`."""


def suits(p: Scaled) -> bool:
    """Dense work pays on dense programs and tiny ones."""
    n, m = len(p.q), len(p.lower)
    if n <= _ALWAYS_SUITS.variables and m <= _ALWAYS_SUITS.rows:
        return True
    if n > _MAY_SUIT.variables or m > _MAY_SUIT.rows:
        return False
    return is_dense(p.P, p.A)


@inlined
def most_pivots(rows: int) -> int:
    return _SPARE_PIVOTS + _PIVOTS_PER_ROW * rows


def steps(
    workspace: Workspace,
    convexifier: Floats,
    start: Callable[[Best], tuple[Floats, Floats]],
    best: Best,
) -> Steps:
    """A step is a run of pivots. A cold start's first finds the optimum with no constraints."""
    p = workspace.scaled
    dual = dual_of(p, convexifier)
    start_x, start_y = start(best)
    x, y = start_x.copy(), start_y.copy()
    if not y.any():
        refine(p, dual, x, y, 1)
        yield Step(workspace.examine(x, y))
    if refine(p, dual, x, y, most_pivots(len(y))):
        yield Step(workspace.examine(x, y))
        return "came to rest"
    # If the program has no solution, x or y has run off along the proof of that.
    yield Step(workspace.examine_step(x, y, x, y))
    return "did not come to rest"


@kernel
def dual_of(p: Scaled, convexifier: In) -> Dual:
    """`convexifier` is the least diagonal that makes P positive definite."""
    n, m = p.q.size, p.lower.size
    factor = np.empty((n, n))
    if not _factor(p, convexifier, 0.0, factor):
        _factor(p, convexifier, _PROXIMAL_WEIGHT, factor)

    # Forward substitution takes Aᵀ to L⁻¹Aᵀ.
    reduced = np.zeros((n, m))
    for i in range(m):
        for k in range(p.A.starts[i], p.A.starts[i + 1]):
            reduced[p.A.columns[k], i] = p.A.values[k]
    for j in range(n):
        row = reduced[j]
        for k in range(j):
            if factor[j, k]:
                add_multiple(-factor[j, k], reduced[k], row)
        for i in range(m):
            row[i] /= factor[j, j]

    gram = np.zeros((m, m))
    if m:
        np.dot(reduced.T, reduced, gram)
    return Dual(factor, gram, empty_face(m))


@inlined
def _factor(p: Scaled, convexifier: Floats, sigma: float, factor: Floats) -> bool:
    """Writes Cholesky's factor of H. With a σ of zero, it fails if P is singular."""
    for j in range(p.q.size):
        factor[j] = 0
        for k in range(p.P.starts[j], p.P.starts[j + 1]):
            factor[j, p.P.columns[k]] = p.P.values[k]
        diagonal = factor[j, j]
        append_row(factor, j, diagonal + convexifier[j] + sigma)
        is_sound = factor[j, j] ** 2 > _LEAST_PIVOT_SHARE * diagonal + _LEAST_PIVOT
        if not (sigma or is_sound):
            return False
    return True


@inlined
def _forget_lost_bounds(p: Scaled, face: Face, y: Floats) -> None:
    """y and the face may come from another program, which had a bound where this one has none."""
    for i in range(y.size):
        bound = p.upper[i] if y[i] > 0 or face.sides[i] > 0 else p.lower[i]
        if not abs(bound) < np.inf:
            y[i] = 0.0
            if face.sides[i]:  # The row was active, so the whole face is dropped.
                face.tally[0] = 0
    if not face.tally[0]:
        face.sides[:] = 0


@kernel
def refine(p: Scaled, dual: Dual, x: Out, y: Out, pivots: int) -> bool:
    """Improves x and y in place, with at most so many `pivots` in each round.

    Returns whether it came to rest. If the pivots run out, x is left as it was, unless only one was
    allowed: that is how a caller asks for the x of the face that it starts on.
    """
    n = x.size
    no_bounds = np.empty(0)
    pieces = Pieces(p.lower, p.upper, np.zeros(y.size), no_bounds, no_bounds)
    _forget_lost_bounds(p, dual.face, y)
    for _ in range(_MOST_ROUNDS):
        # x − step minimises the Lagrangian at the present y.
        step = times(p.P, x) + p.q + transpose_times(p.A, y)
        substitute(dual.factor, n, step)

        old_y = y.copy()
        Ax = times(p.A, x - step)
        noise = _NOISE * np.sqrt(abs(dot(x, p.q)))
        settled = settle(dual.face, dual.gram, pieces, y, Ax, noise, pivots)
        if not (settled or pivots == 1):
            return False

        # The change in y moves that minimiser further.
        further = transpose_times(p.A, y - old_y)
        substitute(dual.factor, n, further)
        add_multiple(1.0, further, step)
        add_multiple(-1.0, step, x)
        if not settled or peak(step) <= _RESTING_STEP * peak(x):
            return settled
    return False
