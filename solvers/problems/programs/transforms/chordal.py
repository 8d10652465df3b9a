"""Replace each sparse semidefinite cone by small ones on its cliques.

An entry of Ax − b goes to the first clique that has it. Where a clique overlaps its parent, a new
free variable moves any amount of that entry from one to the other, so that only their sum is fixed.
The multipliers then agree on the overlaps, and are completed to a whole matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.algorithms.interior_point.semidefinite import eliminated_cost, explicit_cost
from solvers.linalg.chordal import Clique, cliques, completed
from solvers.linalg.csr import Csr
from solvers.linalg.groups import matrices, triangle, triangles
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.model.terms.base import Term
from solvers.problems.programs.model.terms.cones import Semidefinite
from solvers.types import Arrays, Floats, Indices

# These are judgements. The semidefinite programs of `benchmarks.large` show their effect.
_LEAST_ORDER = 60
"""A smaller cone is cheap enough whole, and no cliques are sought."""
_MOST_DENSITY = 0.5
"""Nor are they if more than this share of a cone's entries are used."""
_LARGEST_INTERIOR_ORDER = 1500
_PROJECTION_SHARE = 0.5
"""Beyond `_LARGEST_INTERIOR_ORDER`, only ADMM could solve a whole cone. Any cliques will then do
whose projections take at most this share of the work."""


class _SplitCone(NamedTuple):
    rows: slice
    """In the stated program."""
    order: int
    tree: list[Clique]


@dataclass
class Decomposition:
    stated: Program
    program: Program
    """The one on the cliques."""
    sources: Indices
    """For each of its rows, the stated row that has the same multiplier."""
    holders: Indices
    """Its rows that hold their source's coefficients. The others only overlap one of these."""
    split_cones: list[_SplitCone]

    def lifted(self, arrays: Arrays) -> Arrays:
        """The stated program's x, y and z, as those of the one on the cliques."""
        added = len(self.program.numbers.q) - len(arrays["x"])
        padded = {name: np.pad(arrays[name], (0, added)) for name in ("x", "z")}
        return arrays | padded | {"y": arrays["y"][self.sources]}

    def restored(self, arrays: Arrays) -> Arrays:
        """The reverse, for whichever of x, y and z there are."""
        n = len(self.stated.numbers.q)
        stated: Arrays = {name: arrays[name][:n] for name in ("x", "z") if name in arrays}
        if "y" in arrays:
            stated["y"] = self._whole_multipliers(arrays["y"])
        return stated

    def _whole_multipliers(self, on_cliques: Floats) -> Floats:
        y = np.zeros(len(self.stated.numbers.lower))
        y[self.sources[self.holders]] = on_cliques[self.holders]
        if np.isfinite(y).all():
            for rows, order, tree in self.split_cones:
                (partial,) = matrices(-y[rows], order)
                y[rows] = -triangles(completed(partial, tree)[None])
        return y


class _Layout:
    """The new program's rows, as they are laid down in order."""

    def __init__(self) -> None:
        self.height = 0
        self.sources: list[Indices] = []
        self.overlaps: list[Indices] = []
        """For each cone, an array with a column for each overlap. The column holds an entry's row
        in a clique, and then that entry's row in the clique's parent."""
        self.split_cones: list[_SplitCone] = []

    def add_rows(self, start: int, stop: int) -> None:
        self.sources.append(np.arange(start, stop))
        self.height += stop - start

    def add_cone(self, p: Numbers, start: int, order: int) -> list[int]:
        """The semidefinite cone that begins at this stated row. Returns its cliques' orders."""
        rows = slice(start, start + order * (order + 1) // 2)
        tree = _clique_tree(p, rows, order)
        if len(tree) > 1:
            self.split_cones.append(_SplitCone(rows, order, tree))
        entries, overlaps = _clique_entries(tree)
        self.sources.append(start + entries)
        self.overlaps.append(self.height + overlaps)
        self.height += len(entries)
        return [len(clique.nodes) for clique in tree]


def decomposed(program: Program) -> Decomposition | None:
    """None if no cone gains by it."""
    p = program.numbers
    layout = _Layout()
    terms = []
    next_stated_row = 0
    for rows, function in program.terms:
        layout.add_rows(next_stated_row, rows.start)
        first = layout.height
        if isinstance(function, Semidefinite):
            orders: list[int] = []
            for head, order in zip(function.groups.heads, function.orders, strict=True):
                orders += layout.add_cone(p, rows.start + head, order)
            function = Semidefinite(Term(function="psd_cone", sizes=orders), layout.height - first)
        else:
            layout.add_rows(rows.start, rows.stop)
        terms.append((slice(first, layout.height), function))
        next_stated_row = rows.stop
    if not layout.split_cones:
        return None
    layout.add_rows(next_stated_row, len(p.lower))

    sources = np.concatenate(layout.sources)
    overlaps = np.hstack(layout.overlaps)
    in_children, _ = overlaps
    holders = np.setdiff1d(np.arange(layout.height), in_children)
    on_cliques = Program(_numbers(p, sources, holders, overlaps), tuple(terms))
    return Decomposition(program, on_cliques, sources, holders, layout.split_cones)


def _clique_tree(p: Numbers, rows: slice, order: int) -> list[Clique]:
    """It has one clique if the cone is best left whole."""
    whole = [Clique(np.arange(order), -1)]
    if order < _LEAST_ORDER:
        return whole
    i, j, _ = triangle(order)
    has_coefficients = np.diff(p.A.starts[rows.start : rows.stop + 1]) > 0
    used = (has_coefficients | (p.lower[rows] != 0)) & (i != j)
    if used.mean() > _MOST_DENSITY:
        return whole
    tree = cliques(order, i[used], j[used], explicit_cost)
    orders = [len(clique.nodes) for clique in tree]
    if sum(map(explicit_cost, orders)) < eliminated_cost(order):
        return tree
    projects_faster = sum(k**3 for k in orders) < _PROJECTION_SHARE * order**3
    return tree if order > _LARGEST_INTERIOR_ORDER and projects_faster else whole


def _clique_entries(tree: list[Clique]) -> tuple[Indices, Indices]:
    """The cliques' entries, one clique after another, as places in the whole triangle; and the
    pairs among them of an entry and the same entry in the clique's parent."""
    entries: list[Indices] = []
    starts = [0]
    overlaps = [np.zeros((2, 0), dtype=np.intp)]
    for nodes, parent in tree:
        rows, columns, _ = triangle(len(nodes))
        i, j = nodes[rows], nodes[columns]
        own = j * (j + 1) // 2 + i
        if parent >= 0:
            _, in_own, in_parent = np.intersect1d(
                own, entries[parent], assume_unique=True, return_indices=True
            )
            overlaps.append(np.stack([starts[-1] + in_own, starts[parent] + in_parent]))
        entries.append(own)
        starts.append(starts[-1] + len(own))
    return np.concatenate(entries), np.hstack(overlaps)


def _numbers(p: Numbers, sources: Indices, holders: Indices, overlaps: Indices) -> Numbers:
    """Each overlap has a new variable, with 1 in the child's row and −1 in the parent's."""
    m, added = len(sources), overlaps.shape[1]
    held = sources[holders]
    selection = sparse.csr_array((np.ones(len(holders)), (holders, held)), (m, len(p.lower)))
    places = overlaps.ravel(), np.tile(np.arange(added), 2)
    new_columns = sparse.csr_array((np.repeat([1.0, -1.0], added), places), (m, added))
    A = sparse.hstack([selection @ p.A.scipy(), new_columns], format="csr").sorted_indices()
    lower, upper = np.zeros(m), np.zeros(m)
    lower[holders] = p.lower[held]
    upper[holders] = p.upper[held]
    return Numbers(
        p.P._replace(starts=np.pad(p.P.starts, (0, added), "edge"), width=p.P.width + added),
        np.append(p.q, np.zeros(added)),
        p.constant,
        Csr.of(A),
        lower,
        upper,
        np.append(p.x_lower, np.full(added, -np.inf)),
        np.append(p.x_upper, np.full(added, np.inf)),
    )
