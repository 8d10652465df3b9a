"""Rescale the costs of conflicts that share no variable, so that each counts alike.

A solve's tolerance is a share of the whole total. Beside a miss of millions, it would let a small
conflict be mended by far more than it needs. But the multipliers of each independent conflict prove
its own least total, so multiplying its costs by any factor leaves the same misses least.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.elastic import Misses
from solvers.types import Floats, Indices, Mask

# These are judgements.
_NEGLIGIBLE = 1e-6
"""A row is inactive if its multiplier is below this share of the least that any row which may be
missed has. Likewise, a conflict's total below this share of its terms is only rounding error."""
_WORTH_BALANCING = 100
"""Totals within this ratio of each other are left as they are."""


def balanced_costs(
    program: Program, misses: Misses, costs: Floats, amounts: Floats, y: Floats, may_miss: Mask
) -> Floats | None:
    """The rescaled costs, or None if they need no change.

    `amounts` and `y` are the misses and multipliers of a least total. `may_miss` marks the misses
    whose reduced cost is about zero.
    """
    if not may_miss.any():
        return None
    p = program.numbers
    row_sizes = np.where(p.A.counts == 0, 1.0, p.A.row_sums)
    weights = program.tied(np.abs(y) * row_sizes)
    least_missed_weight = weights[misses.rows[may_miss]].min()
    is_active = weights > _NEGLIGIBLE * least_missed_weight

    # Each row, and each miss, gets the label of its conflict.
    of_rows = _conflicts(program, is_active)
    of_misses = of_rows[misses.rows]

    count = of_rows.max() + 1
    totals = np.bincount(of_misses[may_miss], (costs * amounts)[may_miss], count)
    bounds = np.nan_to_num(np.where(y > 0, p.upper, p.lower), posinf=0.0, neginf=0.0)
    terms = np.bincount(of_rows, np.abs(y * bounds), count)
    is_real = totals > _NEGLIGIBLE * terms
    if not is_real.any():
        return None

    # Dear misses may have hidden a conflict of cheap ones, so the target is at the cheapest price.
    prices = np.full(count, np.inf)
    np.minimum.at(prices, of_misses[may_miss], costs[may_miss])
    target = costs.min() * (totals / prices)[is_real].min()
    if totals[is_real].max() <= _WORTH_BALANCING * target:
        return None
    factors = np.ones(count)
    factors[is_real] = target / totals[is_real]
    return np.asarray(costs * factors[of_misses])


def _conflicts(program: Program, is_active: Mask) -> Indices:
    """A label for each row. Active rows have the same one if variables or a cone join them."""
    A = program.numbers.A
    # The graph has a node for each row and each variable. A cone's rows share that of its first.
    leaders = np.arange(A.height)
    for rows, cone in program.cones:
        leaders[rows] = rows.start + np.repeat(cone.groups.heads, cone.groups.sizes)
    joins = is_active[A.rows]
    edges = leaders[A.rows[joins]], A.height + A.columns[joins].astype(np.intp)
    size = A.height + A.width
    graph = sparse.coo_array((np.ones(joins.sum()), edges), shape=(size, size))
    _, labels = connected_components(graph, directed=False)
    return np.asarray(labels[leaders], dtype=np.intp)
