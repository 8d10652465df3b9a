"""Refine min ½‖Xw − y‖² + Σ l1·|w| + ½ Σ l2·w² on a working set of columns.

Coordinate descent settles which coefficients are zero; a Newton step then solves for the rest.
"""

import numpy as np
from scipy import sparse

from solvers.linalg.design import Design
from solvers.linalg.kernels import In, In2, Ints, Out, kernel, sparse_parts
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.linalg.shifted import Cholesky
from solvers.problems.learning.penalties import Penalty
from solvers.types import EPS, Floats, Indices


def working_set(w: Floats, z: Floats, penalty: Penalty) -> Indices:
    """The nonzero coefficients, and the zeros whose correlation z most exceeds their l1."""
    support = np.flatnonzero(w)
    excess = np.where(w == 0, np.abs(z) - penalty.l1, -np.inf)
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
    if factors:
        return refine_on_gram(design.gram(rough), design.transpose_times(residual), w, penalty)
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
        w,
        residual * root,
        sweeps,
    )
    return w


def refine_on_gram(gram: Floats, z: Floats, w: Floats, penalty: Penalty) -> Floats:
    """A better w, given z = Xᵀ(y − Xw)."""
    w, z = w.copy(), z.copy()
    for _ in range(8):
        _descend_gram(gram, penalty.l1, penalty.l2, w, z, 10)
        support = np.flatnonzero(w)
        if not support.size:
            break
        old, part = w[support], penalty[support]
        block = gram[support].take(support, axis=1)
        w[support], whole = _newton_step(block, z[support], old, part)
        z -= (w[support] - old) @ gram[support]
        if whole and (np.abs(z[w == 0]) <= penalty.l1[w == 0]).all():
            break
    return w


def _newton_step(gram: Floats, z: Floats, w: Floats, penalty: Penalty) -> tuple[Floats, bool]:
    """Minimise with the signs held, pinning each coefficient that reaches zero on the way."""
    factor = Cholesky(gram, penalty.l2 + 4 * EPS * gram.diagonal())
    step = factor.solve(z - penalty.l1 * np.sign(w) - penalty.l2 * w)
    start, w = w, w.copy()
    pinned: list[Floats] = []
    for _ in range(min(len(w), 100) + 1):
        crossing = np.flatnonzero((w * (w + step) < 0) & (penalty.l1 > 0))
        if not crossing.size:
            w += step
            break
        first = crossing[np.argmin(-w[crossing] / step[crossing])]
        share = -w[first] / step[first]
        w += share * step
        w[first] = 0
        # Column `first` of the inverse, with the coefficients pinned earlier eliminated.
        column = factor.solve(np.eye(1, len(w), first)[0])
        for earlier in pinned:
            column -= earlier[first] * earlier
        if not column[first] > 0:
            break
        step = (1 - share) * (step - step[first] / column[first] * column)
        step[w == 0] = 0
        pinned.append(column / np.sqrt(column[first]))
    move = w - start
    gain = z @ move - move @ gram @ move / 2 + penalty.value(start) - penalty.value(w)
    if not gain >= -1e-12 * penalty.value(start):
        return start, False
    return w, not pinned


@kernel
def _descend_gram(gram: In2, l1: In, l2: In, w: Out, z: Out, sweeps: int) -> None:
    for _ in range(sweeps):
        for j in range(w.size):
            curvature = gram[j, j] + l2[j]
            pull = z[j] + gram[j, j] * w[j]
            new = np.sign(pull) * max(abs(pull) - l1[j], 0.0) / curvature if curvature > 0 else 0.0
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
            new = np.sign(pull) * max(abs(pull) - l1[j], 0.0) / curvature if curvature > 0 else 0.0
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
