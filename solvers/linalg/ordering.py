"""An order of elimination that keeps a factor sparse: approximate minimum degree, after Amestoy,
Davis and Duff (1996).

It works on the quotient graph, in which an eliminated node stands for the clique that it leaves
behind: an *element*, in the paper. Each node lists its cliques and then its remaining neighbours.
Nodes that have the same list are merged into a *supervariable*, and one carries their weight.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import Places, inlined
from solvers.types import Indices

_DENSE_FACTOR = 10
_LEAST_DENSE_DEGREE = 40
"""Among n nodes, one is dense if its degree exceeds both that factor times √n and this. They are
judgements."""


class _Graph(NamedTuple):
    at: Places
    length: Places
    """A node's list, or a clique's members, is pool[at : at + length]."""
    cliques: Places
    """How many entries at the start of a node's list are cliques."""
    weight: Places
    """How many nodes it stands for. It is zero for one that is merged, eliminated or dense."""
    degree: Places
    """A node's approximate degree. A clique has its members' weight here, or −1 once another
    clique has absorbed it."""
    follower: Places
    last: Places
    """Merged nodes form a chain. These are each node's next in it, or −1, and the chain's end."""


@inlined
def minimum_degree(
    starts: Indices, neighbours: Indices, waiting: Indices, early: Indices
) -> Indices:
    """Orders a symmetric pattern, given without its diagonal.

    Dense nodes go last. A `waiting` node goes only after one of its neighbours, and no two of them
    may be neighbours. The `early` ones go first, whatever their degree.
    """
    n = starts.size - 1
    free = neighbours.size  # The pool is unused from here on.
    pool = np.concatenate((neighbours, np.empty(free + n, np.intp)))
    length = starts[1:] - starts[:-1]
    weight = np.ones(n, np.intp)
    cliques = np.zeros(n, np.intp)
    degree = np.zeros(n, np.intp)
    g = _Graph(starts[:-1].copy(), length, cliques, weight, degree, np.full(n, -1), np.arange(n))

    order = np.empty(n, np.intp)
    sparse_count = n
    for i in range(n):
        if length[i] > max(_LEAST_DENSE_DEGREE, _DENSE_FACTOR * np.sqrt(n)):
            weight[i] = 0
            sparse_count -= 1
            order[sparse_count] = i

    # The nodes of each degree d form a doubly linked ring, through an anchor at n + d.
    after, before = np.arange(2 * n + 1), np.arange(2 * n + 1)
    for i in range(n):
        if weight[i]:
            for k in range(starts[i], starts[i + 1]):
                degree[i] += weight[neighbours[k]]
            _link(after, before, i, n + degree[i])
    for i in waiting:  # Each returns to a ring when one of its neighbours is eliminated.
        if degree[i]:
            _unlink(after, before, i)

    mark = np.zeros(n, np.intp)  # It has the last turn in which each node or clique was seen.
    scratch = np.full((4, n), -1)
    placed = least = turn = next_early = 0
    while placed < sparse_count:
        # The pivot is the next early node, or else one of the least degree.
        while next_early < early.size and not weight[early[next_early]]:
            next_early += 1
        if next_early < early.size:
            pivot = early[next_early]
        else:
            while after[n + least] >= n:
                least += 1
            pivot = after[n + least]

        # Its neighbours become a new clique.
        turn += 1
        if free + n > pool.size:
            pool = np.concatenate((pool, pool))
        members = pool[free : _gather(g, pool, pivot, free, mark, turn)]
        _unlink(after, before, pivot)
        for i in members:
            _unlink(after, before, i)
        _update(g, pool, pivot, members, mark, turn, scratch)

        # It takes its place in the order, with every node that was merged into it.
        i = pivot
        while i >= 0:
            order[placed] = i
            placed += 1
            i = g.follower[i]

        # The members that were not merged stay in the clique, and return to the rings.
        kept = clique_weight = 0
        for i in members:
            if weight[i]:
                members[kept] = i
                kept += 1
                clique_weight += weight[i]
        for i in members[:kept]:
            degree[i] = min(degree[i] + clique_weight, sparse_count - placed) - weight[i]
            least = min(least, degree[i])
            _link(after, before, i, n + degree[i])
        g.at[pivot] = free
        length[pivot] = kept
        degree[pivot] = clique_weight
        weight[pivot] = 0
        free += kept
    return order


@inlined
def _link(after: Indices, before: Indices, i: int, anchor: int) -> None:
    after[i], before[i] = after[anchor], anchor
    before[after[anchor]] = i
    after[anchor] = i


@inlined
def _unlink(after: Indices, before: Indices, i: int) -> None:
    after[before[i]], before[after[i]] = after[i], before[i]
    after[i] = before[i] = i


@inlined
def _gather(g: _Graph, pool: Indices, pivot: int, free: int, mark: Indices, turn: int) -> int:
    """Writes the pivot's clique at `free`, marks its members, and returns its end.

    It is the union of the pivot's neighbours and of its cliques, which it absorbs.
    """
    mark[pivot] = turn
    for k in range(g.at[pivot], g.at[pivot] + g.length[pivot]):
        if k < g.at[pivot] + g.cliques[pivot]:
            clique = pool[k]
            first = g.at[clique]
            count = g.length[clique] if g.degree[clique] >= 0 else 0
            g.degree[clique] = -1
        else:
            first = k
            count = 1
        for place in range(first, first + count):
            i = pool[place]
            if g.weight[i] and mark[i] != turn:
                mark[i] = turn
                pool[free] = i
                free += 1
    return free


@inlined
def _merge(g: _Graph, into: int, i: int) -> None:
    g.follower[g.last[into]] = i
    g.last[into] = g.last[i]
    g.weight[into] += g.weight[i]
    g.weight[i] = 0


@inlined
def _update(
    g: _Graph, pool: Indices, pivot: int, members: Indices, mark: Indices, turn: int, work: Indices
) -> None:
    """Prunes each member's list, and bounds its degree outside the new clique."""
    outside = work[0]  # It has each older clique's weight outside the new one.
    # These make a hash table of the members' lists, which is empty between calls.
    keys, bucket, chained = work[1], work[2], work[3]

    for i in members:
        for k in range(g.at[i], g.at[i] + g.cliques[i]):
            clique = pool[k]
            if mark[clique] != turn:
                mark[clique] = turn
                outside[clique] = g.degree[clique]
            outside[clique] -= g.weight[i]

    for i in members:
        # The list keeps only what reaches outside the new clique. Its key is the sum of that.
        first = end = g.at[i]
        degree = key = cliques = 0
        for k in range(first, first + g.cliques[i]):
            clique = pool[k]
            if outside[clique] > 0:
                pool[end] = clique
                end += 1
                cliques += 1
                degree += outside[clique]
                key += clique
            else:  # This is the paper's aggressive absorption.
                g.degree[clique] = -1
        for k in range(first + g.cliques[i], first + g.length[i]):
            j = pool[k]
            if g.weight[j] and mark[j] != turn:
                pool[end] = j
                end += 1
                degree += g.weight[j]
                key += j
        if not degree:  # It adds no fill, so it goes with the pivot. This is mass elimination.
            _merge(g, pivot, i)
            continue

        # The new clique goes after the others, and the neighbour that was there moves to the end.
        pool[end] = pool[first + cliques]
        pool[first + cliques] = pivot
        g.cliques[i] = cliques + 1
        g.length[i] = end + 1 - first
        g.degree[i] = min(g.degree[i], degree)

        # If an earlier member has the same list, the two are merged.
        keys[i] = key
        slot = key % keys.size
        twin = bucket[slot]
        while twin >= 0:
            if keys[twin] == key and _alike(g, pool, i, twin, mark):
                break
            twin = chained[twin]
        if twin >= 0:
            _merge(g, twin, i)
        else:
            chained[i] = bucket[slot]
            bucket[slot] = i

    for i in members:
        bucket[keys[i] % keys.size] = -1


@inlined
def _alike(g: _Graph, pool: Indices, i: int, j: int, mark: Indices) -> bool:
    """Whether two nodes have the same list. The marks of i's entries are negative meanwhile."""
    if g.length[i] != g.length[j]:
        return False
    same = True
    for k in range(g.at[i], g.at[i] + g.length[i]):
        mark[pool[k]] = ~mark[pool[k]]
    for k in range(g.at[j], g.at[j] + g.length[j]):
        same &= mark[pool[k]] < 0
    for k in range(g.at[i], g.at[i] + g.length[i]):
        mark[pool[k]] = ~mark[pool[k]]
    return same
