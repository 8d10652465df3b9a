"""Refine min ½‖Xw − y‖² + Σ l1·|w| + ½ Σ l2·w² on a working set of columns.

Coordinate descent settles which coefficients are zero; a Newton step then solves for the rest.
"""

import numpy as np
from scipy import sparse

from solvers.linalg.design import Design
from solvers.linalg.kernels import In, In2, Ints, Out, inlined, kernel, sparse_parts
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.linalg.shifted import Cholesky
from solvers.problems.learning.penalties import Penalty
from solvers.types import EPS, Floats, Indices


def working_set(w: Floats, z: Floats, penalty: Penalty) -> Indices:
    """The nonzero coefficients, and the zeros whose correlation z most exceeds their l1."""
    support, size = np.flatnonzero(w), np.abs(z)
    if penalty.lower.size:
        size = np.where(np.where(z > 0, penalty.upper, penalty.lower) == 0, 0.0, size)
    excess = np.where(w == 0, size - penalty.l1, -np.inf)
    near = np.flatnonzero(excess > -0.2 * penalty.l1)
    room = max(1000, len(support))
    if len(near) > room:
        near = near[np.argpartition(-excess[near], room)[:room]]
    return np.sort(np.concatenate([support, near]))


def refine(
    design: Design, residual: Floats, w: Floats, penalty: Penalty, sweeps: int, rough: bool = False
) -> Floats:
    """A better w, given its residual. Where many `sweeps` are allowed, factoring is too."""
    rows, columns = design.shape
    if not columns:
        return w
    if design.dense:
        factors = columns <= max(2 * rows, 1000)
    else:
        affordable = columns**3 <= 100 * sweeps * max(design.stored, 10_000)
        factors = affordable and columns <= LARGEST_SPARSE_GRAM
    if factors or (not design.held and columns <= LARGEST_SPARSE_GRAM):
        return refine_on_gram(design.gram(rough), design.transpose_times(residual), w, penalty)
    if not design.held:
        return w
    X, w = sparse.csc_array(design.X), w.copy()
    root = np.sqrt(design.weights)
    _descend_columns(
        *sparse_parts(X),
        design.weights,
        design.mean,
        design.sums,
        design.scale,
        design.squares(),
        penalty.l1,
        penalty.l2,
        penalty.lower,
        penalty.upper,
        w,
        residual * root,
        sweeps,
    )
    return w


def refine_on_gram(gram: Floats, z: Floats, w: Floats, penalty: Penalty) -> Floats:
    """A better w, given z = Xᵀ(y − Xw)."""
    w, z = w.copy(), z.copy()
    for _ in range(8):
        _descend_gram(gram, penalty.l1, penalty.l2, penalty.lower, penalty.upper, w, z, 10)
        support = penalty.free(w)
        if not support.size:
            break
        old, part = w[support], penalty[support]
        block = gram[support].take(support, axis=1)
        w[support], whole = _newton_step(block, z[support], old, part)
        z -= (w[support] - old) @ gram[support]
        if whole and not np.delete(z - penalty.nearest_subgradient(w, z), support).any():
            break
    return w


def _newton_step(gram: Floats, z: Floats, w: Floats, penalty: Penalty) -> tuple[Floats, bool]:
    """Minimise with the signs held, pinning each coefficient that reaches an end of its piece."""
    factor = Cholesky(gram, penalty.l2 + 4 * EPS * gram.diagonal())
    step = factor.solve(z - penalty.l1 * np.sign(w) - penalty.l2 * w)
    start, w = w, w.copy()
    below, above = penalty.piece(w)
    pinned: list[Floats] = []
    for _ in range(min(len(w), 100) + 1):
        ends = np.clip(w + step, below, above)
        crossing = np.flatnonzero(ends != w + step)
        if not crossing.size:
            w += step
            break
        shares = (ends - w)[crossing] / step[crossing]
        first, share = crossing[shares.argmin()], shares.min()
        w = np.clip(w + share * step, below, above)
        w[first] = ends[first]
        # Column `first` of the inverse, with the coefficients pinned earlier eliminated.
        column = factor.solve(np.eye(1, len(w), first)[0])
        for earlier in pinned:
            column -= earlier[first] * earlier
        if not column[first] > 0:
            break
        step = (1 - share) * (step - step[first] / column[first] * column)
        step[(w == below) | (w == above)] = 0
        pinned.append(column / np.sqrt(column[first]))
    move = w - start
    gain = z @ move - move @ gram @ move / 2 + penalty.value(start) - penalty.value(w)
    if not gain >= -1e-12 * penalty.value(start):
        return start, False
    return w, not pinned


@inlined
def _minimiser(pull: float, curvature: float, l1: float, lower: In, upper: In, j: int) -> float:
    new: float = np.sign(pull) * max(abs(pull) - l1, 0.0) / curvature if curvature > 0 else 0.0
    return min(max(new, lower[j]), upper[j]) if lower.size else new


@kernel
def _descend_gram(
    gram: In2, l1: In, l2: In, lower: In, upper: In, w: Out, z: Out, sweeps: int
) -> None:
    for _ in range(sweeps):
        for j in range(w.size):
            curvature = gram[j, j] + l2[j]
            pull = z[j] + gram[j, j] * w[j]
            new = _minimiser(pull, curvature, l1[j], lower, upper, j)
            change = new - w[j]
            if change:
                w[j] = new
                for i in range(w.size):
                    z[i] -= change * gram[j, i]


@kernel
def _descend_columns(
    starts: Ints,
    rows: Ints,
    values: In,
    weights: In,
    mean: In,
    sums: In,
    scale: In,
    squares: In,
    l1: In,
    l2: In,
    lower: In,
    upper: In,
    w: Out,
    residual: Out,
    sweeps: int,
) -> None:
    """The weighted residual is `residual` + `level`·weights, so centring touches no zeros.

    Columns are either uncentred or centred exactly, so the residual's sum never changes.
    """
    level, total, first = 0.0, residual.sum(), 0.0
    for sweep in range(sweeps):
        progress = 0.0
        for j in range(w.size):
            if not w[j] and sweep % 4:  # most zeros stay zero
                continue
            z = level * sums[j] - mean[j] * total
            for k in range(starts[j], starts[j + 1]):
                z += values[k] * residual[rows[k]]
            curvature = squares[j] + l2[j]
            pull = scale[j] * z + squares[j] * w[j]
            new = _minimiser(pull, curvature, l1[j], lower, upper, j)
            if new != w[j]:
                progress += curvature * (new - w[j]) ** 2
                change = (new - w[j]) * scale[j]
                w[j] = new
                level += change * mean[j]
                for k in range(starts[j], starts[j + 1]):
                    residual[rows[k]] -= change * values[k] * weights[rows[k]]
        first = progress if sweep == 0 else first
        if progress <= 1e-4 * first and not sweep % 4:
            break
