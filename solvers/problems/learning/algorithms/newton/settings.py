"""The settings of the proximal Newton method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical, and `benchmarks.suite` shows its effect."""

    # When to stop.
    rounding: float = 1e-14
    """A change of this share of the objective is within the rounding error of its sum."""
    negligible_gain: float = 1e-16
    """If the last two gains predict at most this share of the objective, the next is not sought."""
    nearly_done: float = 1e-6
    """After a gain below this share of the objective, a bound is always worked out. A gap as small
    lets the method stop when it predicts a negligible gain. The share is the default tolerance."""

    # The line search.
    most_halvings: int = 40
    """The step is then 1e-12 of the full one."""
    large_gain: float = 0.1
    """A step that gains this share of the objective is followed by extrapolation."""
    extrapolation: float = 1.5
    most_extrapolations: int = 4

    # The working set.
    all_columns_up_to: int = 128
    """So few columns are all taken, if there are as many rows."""
    zeros_if_wide: int = 50
    zeros_if_tall: int = 1000
    """The zero coefficients that a working set takes in."""
    least_dense_saving: int = 4
    """Dense columns are only copied into a set if that is this many times smaller than all."""
    renewal_factor: float = 10.0
    """The set is looked at again once a step gains this many times less than its first did."""

    # The quadratic model.
    sweeps_per_effort: int = 20
    """The sweeps of coordinate descent that a step may take, for each of ADMM's iterations."""
    single_precision_from: int = 10**6
    """The entries of dense data from which the Hessian is formed in single precision."""
    single_precision_sweeps: int = 400
    """More sweeps than this mean that earlier turns have failed, so double precision is used."""

    # Several classes.
    most_coupled: int = 3000
    most_coupled_entries: int = 5 * 10**7
    """Coefficients, and rows times coefficients, up to which all classes move in one step. That
    step holds a matrix of so many entries, which is 400 MB."""
    level_rank: float = 1e-13
    """The levels' Hessian is singular, as all can move alike. An eigenvalue below this share of its
    largest is taken for that zero."""


SETTINGS = Settings()
