"""Cover a sparse symmetric pattern by a tree of cliques, and complete a matrix given on those.

The pattern of a Cholesky factor is chordal. A semidefinite matrix with such a pattern is a sum of
semidefinite matrices on its cliques (Agler, Helton, McCullough and Rodman, 1988), and a matrix that
is semidefinite on each clique has a semidefinite completion (Grone, Johnson, Sá and Wolkowicz,
1984).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solvers.linalg.panels import Panels, lay_out
from solvers.types import EPS, TINY, Floats, Indices

_SHIFT_ROUNDINGS = 100
"""A block is made positive definite by this many roundings of the largest entry, beyond what its
eigenvalues need. The count is a judgement."""


class Clique(NamedTuple):
    nodes: Indices
    """In rising order."""
    parent: int
    """The earlier clique that holds every node which this one shares with earlier ones, or −1."""


def cliques(
    order: int, left: Indices, right: Indices, cost: Callable[[int], float]
) -> list[Clique]:
    """The tree of cliques that covers the entries at (left, right), with parents first.

    A clique is merged into its parent unless that raises their `cost`, a function of their sizes.
    """
    none = left[:0]
    panels = lay_out(order, left, right, none, none, order**2)
    nodes, parents = _supernodal_cliques(panels)

    # Panels come before their parents, so a clique has taken in its children before its own turn.
    is_merged = [False] * len(nodes)
    for child, parent in enumerate(parents):
        if parent < 0:
            continue
        both = nodes[child] | nodes[parent]
        if cost(len(both)) <= cost(len(nodes[child])) + cost(len(nodes[parent])):
            nodes[parent] = both
            is_merged[child] = True

    tree: list[Clique] = []
    place_in_tree = {-1: -1}
    for panel in reversed(range(len(nodes))):
        parent_place = place_in_tree[parents[panel]]
        if is_merged[panel]:
            place_in_tree[panel] = parent_place
        else:
            place_in_tree[panel] = len(tree)
            tree.append(Clique(np.array(sorted(nodes[panel])), parent_place))
    return tree


def _supernodal_cliques(panels: Panels) -> tuple[list[set[int]], list[int]]:
    """Each panel's rows, which form a clique; and its parent in the elimination tree, or −1."""
    nodes = []
    parents = []
    widths = np.diff(panels.first).tolist()
    for rows, width in zip(np.split(panels.rows, panels.starts[1:-1]), widths, strict=True):
        nodes.append(set(panels.order[rows].tolist()))
        parents.append(int(panels.owner[rows[width]]) if width < len(rows) else -1)
    return nodes, parents


def completed(partial: Floats, tree: Sequence[Clique]) -> Floats:
    """Fills in, in place, the entries that lie outside the cliques.

    The least eigenvalue of the result is about the least of the cliques' blocks.
    """
    blocks = [partial[np.ix_(clique.nodes, clique.nodes)] for clique in tree]
    least = min(float(np.linalg.eigvalsh(block)[0]) for block in blocks)
    shift = max(-2 * least, 0) + _SHIFT_ROUNDINGS * EPS * np.abs(partial).max() + TINY

    # Each clique has new nodes N, and a separator S that it shares with the earlier cliques. With O
    # for the other earlier nodes, the maximum-determinant completion has X_NO = X_NS X_SS⁻¹ X_SO.
    is_placed = np.zeros(len(partial), dtype=bool)
    for (nodes, _), block in zip(tree, blocks, strict=True):
        is_shared = is_placed[nodes]
        separator, new = nodes[is_shared], nodes[~is_shared]
        is_placed[nodes] = False
        others = np.flatnonzero(is_placed)
        is_placed[nodes] = True

        of_separator = block[np.ix_(is_shared, is_shared)] + shift * np.eye(len(separator))
        coefficients = np.linalg.solve(of_separator, block[np.ix_(is_shared, ~is_shared)])
        entries = coefficients.T @ partial[np.ix_(separator, others)]
        partial[np.ix_(new, others)] = entries
        partial[np.ix_(others, new)] = entries.T
    return partial
