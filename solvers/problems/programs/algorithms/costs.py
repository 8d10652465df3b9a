"""What each way to solve a program is expected to cost.

Costs are in about a nanosecond of one core. Only their ratios matter, and no clock is read.
"""

from dataclasses import dataclass

from solvers.algorithms.interior_point.semidefinite import dense_cost, explicit_cost
from solvers.problems.programs.algorithms.kkt import Fill
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.model.terms.cones import Semidefinite
from solvers.problems.programs.transforms.equilibration import Scaled


@dataclass(frozen=True)
class Settings:
    """These are rough judgements. A wrong one costs time, but cannot make a status false.
    `benchmarks.large` times each of the three ways beside the choice that these values make."""

    # One matrix-free iteration.
    per_entry_of_A: float = 1.2
    """For the products with A and with Aᵀ."""
    per_entry_of_P: float = 0.7
    per_row_or_variable: float = 3.0
    per_iteration: float = 25e3
    """For its Python."""

    # One factorisation.
    flops_per_nanosecond: float = 25.0
    per_entry_of_factor: float = 10.0

    # One iteration of direct ADMM.
    solve_per_entry_of_factor: float = 2.0
    """For the forward and the backward solve."""
    direct_over_matrix_free: float = 3.0
    """The rest of it, in matrix-free iterations. Its passes are not fused."""

    # A whole solve with factors.
    interior_steps_on_lp: int = 40
    interior_steps: int = 10
    """On a program with P or with terms."""
    admm_factorisations: int = 10
    step_overhead: float = 50.0
    """The matrix-free iterations that each step is charged on top of its factorisation."""

    # When an algorithm with cheaper steps gets a turn first.
    cheap_factorisation: float = 50.0
    """A factorisation that costs fewer matrix-free iterations is always worth its fewer steps."""
    dear_factorisation: float = 30.0
    """Direct ADMM gets a turn first if a factorisation costs at least so many of its iterations.
    A cheaper one would give it under 300, which is seldom enough. On five QPs that matrix-free ADMM
    had stalled on, it solved three in 100 to 250 iterations, and so in at most 0.7 of the time. On
    the other two its turn was lost, which took up to twice the time."""
    cheap_dense_system: float = 25.0
    """ADMM gets no turn first if a dense Newton system costs fewer projections on all the cones."""


SETTINGS = Settings()


def matrix_free_cost(p: Scaled) -> float:
    """Of one matrix-free iteration, without the program's terms."""
    return (
        SETTINGS.per_entry_of_A * len(p.A.values)
        + SETTINGS.per_entry_of_P * len(p.P.values)
        + SETTINGS.per_row_or_variable * (len(p.q) + len(p.lower))
        + SETTINGS.per_iteration
    )


def _prox_cost(program: Program) -> float:
    """What the program's terms add to an iteration of ADMM."""
    return sum(function.cost(rows.stop - rows.start) for rows, function in program.terms)


def factor_cost(fill: Fill) -> float:
    return fill.flops / SETTINGS.flops_per_nanosecond + SETTINGS.per_entry_of_factor * fill.size


def iterations_per_factor(p: Scaled, fill: Fill) -> float:
    """The iterations of direct ADMM that cost as much as one factorisation."""
    solve = SETTINGS.solve_per_entry_of_factor * fill.size
    return factor_cost(fill) / (solve + SETTINGS.direct_over_matrix_free * matrix_free_cost(p))


def cost_of_factoring(program: Program, p: Scaled, fill: Fill, by_interior_point: bool) -> float:
    """The matrix-free iterations that cost as much as a whole solve with factors, by the
    interior-point method or else by direct ADMM. It is zero if factors are too cheap to avoid."""
    factorisation = factor_cost(fill) / (matrix_free_cost(p) + _prox_cost(program))
    if factorisation < SETTINGS.cheap_factorisation:
        return 0.0
    if not by_interior_point:
        count = SETTINGS.admm_factorisations
    elif p.P.values.size or program.terms:
        count = SETTINGS.interior_steps
    else:
        count = SETTINGS.interior_steps_on_lp
    return count * (factorisation + SETTINGS.step_overhead)


def admm_before_quadratic_interior(p: Scaled, fill: Fill) -> int:
    """The iterations that direct ADMM gets before the interior-point method, with no terms.

    Where a factorisation is dear, it may spend what that whole method would. A linear program
    takes ADMM thousands of iterations, so it gets none.
    """
    per_factor = iterations_per_factor(p, fill)
    if not p.P.values.size or per_factor < SETTINGS.dear_factorisation:
        return 0
    return int(SETTINGS.interior_steps * per_factor)


def admm_before_interior(program: Program) -> int:
    """The iterations that direct ADMM gets before the interior-point method, which is usually none.

    Large semidefinite cones are eliminated, which leaves that method a dense system. If that costs
    far more than projecting on the cones, ADMM may spend what the whole method would.
    """
    explicit = 0.0
    for _, function in program.terms:
        if isinstance(function, Semidefinite):
            explicit += sum(map(explicit_cost, function.orders))
    dense = dense_cost(len(program.numbers.q))
    if dense >= explicit:  # No cone would be eliminated.
        return 0
    iterations_per_step = dense / _prox_cost(program)
    if iterations_per_step < SETTINGS.cheap_dense_system:
        return 0
    return int(SETTINGS.interior_steps * iterations_per_step)
