"""Elastic programs, in which constraints may be missed at a cost (Chinneck, 2008).

A *miss* is a new variable of at least zero. That of a linear row lowers its lower bound, or raises
its upper one. That of a cone is added to the cone's `heads`, which takes a point deeper into it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.linalg.csr import Csr
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.transforms.restriction import freed
from solvers.types import Floats, Indices, Mask

LOWER, CONE, UPPER = -1, 0, 1


class Misses(NamedTuple):
    """The ways in which some constraints may be missed."""

    rows: Indices
    """For each miss, its row, or its cone's first."""
    sides: Indices
    """`LOWER`, `UPPER` or `CONE`."""
    shifts: sparse.csc_array
    """Each column is what one unit of a miss adds to Ax."""

    def only(self, chosen: Mask) -> "Misses":
        return Misses(self.rows[chosen], self.sides[chosen], self.shifts[:, np.flatnonzero(chosen)])


def misses_of(program: Program, is_elastic: Mask) -> Misses:
    """One for each finite bound of these rows, and one for each cone among them."""
    p = program.numbers
    below = np.flatnonzero(is_elastic & program.linear & np.isfinite(p.lower))
    above = np.flatnonzero(is_elastic & program.linear & np.isfinite(p.upper))
    rows = [below, above]
    sides = [np.full(len(below), LOWER), np.full(len(above), UPPER)]
    shifted = [below, above]
    for own, cone in program.cones:
        if is_elastic[own.start]:
            rows.append(own.start + cone.groups.heads)
            sides.append(np.full(len(cone.groups.heads), CONE))
            shifted.append(own.start + cone.heads)

    # A linear row's miss shifts that row alone, and a cone's shifts each of its heads.
    columns = []
    count = 0
    for firsts, entries in zip(rows, shifted, strict=True):
        columns.append(count + firsts.searchsorted(entries, side="right") - 1)
        count += len(firsts)
    all_sides, all_columns = np.concatenate(sides), np.concatenate(columns)
    values = np.where(all_sides[all_columns] == UPPER, -1.0, 1.0)
    places = np.concatenate(shifted), all_columns
    shifts = sparse.csc_array((values, places), shape=(len(p.lower), count))
    return Misses(np.concatenate(rows), all_sides, shifts)


def with_misses(program: Program, shifts: sparse.csc_array, costs: Floats) -> Program:
    """The misses are the last variables, and their costs are added to the objective."""
    p = program.numbers
    count = len(costs)
    starts = np.pad(p.P.starts, (0, count), mode="edge")
    numbers = Numbers(
        Csr(starts, p.P.columns, p.P.values, p.P.width + count),
        np.append(p.q, costs),
        p.constant,
        Csr.of(sparse.hstack([p.A.scipy(), shifts], format="csr")),
        p.lower,
        p.upper,
        np.append(p.x_lower, np.zeros(count)),
        np.append(p.x_upper, np.full(count, np.inf)),
    )
    return well_formed(Program(numbers, program.terms))


def with_rows(program: Program, A: sparse.csr_array, lower: Floats, upper: Floats) -> Program:
    """With further linear constraints, after its own rows."""
    p = program.numbers
    numbers = p._replace(
        A=Csr.stacked([p.A, Csr.of(A)]),
        lower=np.append(p.lower, lower),
        upper=np.append(p.upper, upper),
    )
    return Program(numbers, program.terms)


def with_bounds_as_rows(program: Program, variables: Mask) -> Program:
    """The bounds of these variables become its last rows."""
    p = program.numbers
    rows = sparse.eye_array(len(p.q), format="csr")[np.flatnonzero(variables)]
    free = freed(program, np.zeros(len(p.lower), dtype=bool), variables)
    return with_rows(free, rows, p.x_lower[variables], p.x_upper[variables])


def well_formed(program: Program) -> Program:
    """A program with terms may have no bounds on x, so they become rows."""
    if not program.terms:
        return program
    p = program.numbers
    return with_bounds_as_rows(program, np.isfinite(p.x_lower) | np.isfinite(p.x_upper))
