"""Parts of a program: some of its rows and variables, or its constraints alone."""

import numpy as np

from solvers.linalg.csr import Csr
from solvers.problems.programs.model.program import Numbers, Program
from solvers.types import Indices, Mask


def restricted(program: Program, rows: Indices, variables: Indices) -> Program:
    """The other variables are fixed at zero. Both lists ascend, and take terms whole."""
    p = program.numbers
    numbers = Numbers(
        Csr.of(p.P.scipy()[variables][:, variables]),
        p.q[variables],
        0.0,
        Csr.of(p.A.scipy()[rows][:, variables]),
        p.lower[rows],
        p.upper[rows],
        p.x_lower[variables],
        p.x_upper[variables],
    )
    terms = []
    for own, function in program.terms:
        start, stop = rows.searchsorted([own.start, own.stop]).tolist()
        if stop > start:
            terms.append((slice(start, stop), function))
    return Program(numbers, tuple(terms))


def freed(program: Program, rows: Mask, variables: Mask) -> Program:
    """Without the bounds of these rows and variables, and without the terms on those rows."""
    p = program.numbers
    numbers = p._replace(
        lower=np.where(rows, -np.inf, p.lower),
        upper=np.where(rows, np.inf, p.upper),
        x_lower=np.where(variables, -np.inf, p.x_lower),
        x_upper=np.where(variables, np.inf, p.x_upper),
    )
    terms = tuple((own, function) for own, function in program.terms if not rows[own.start])
    return Program(numbers, terms)


def without_objective(program: Program) -> Program:
    """Its constraints, in the rows that they had."""
    p = program.numbers
    n = len(p.q)
    is_penalty = np.zeros(len(p.lower), dtype=bool)
    for rows, function in program.terms:
        is_penalty[rows] = not function.constrains
    numbers = p._replace(P=Csr.zero(n, n), q=np.zeros(n), constant=0.0)
    return freed(Program(numbers, program.terms), is_penalty, np.zeros(n, dtype=bool))


def with_whole_terms(program: Program, rows: Mask) -> Mask:
    """These rows, and all the rows of any term that has one of them."""
    rows = rows.copy()
    for own, _ in program.terms:
        rows[own] = rows[own].any()
    return rows
