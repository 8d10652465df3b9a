"""Check that P is positive semidefinite, by factoring it or by Lanczos's method.

P is first scaled to a unit diagonal, so that its variables' units make no difference. Its *norm*
below is then its largest absolute row sum, which bounds its eigenvalues.
"""

from collections.abc import Callable
from functools import partial
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from solvers.errors import InvalidInput
from solvers.linalg.csr import Csr, times_in_pieces
from solvers.linalg.krylov import extremes
from solvers.linalg.ldl import Ldl
from solvers.linalg.reuse import reused
from solvers.linalg.threads import factoring
from solvers.machine import memory_limit
from solvers.problems.programs.model.checks import ROUNDED
from solvers.types import Floats, Indices

CHECKED_AT_ONCE = 1000
"""Variables up to which convexity is checked in the request. More belong in the worker."""
_FACTORING = 1e-11
"""The share of the norm by which factoring a singular P can seem to show a negative eigenvalue."""
_SHIFTS = (_FACTORING, ROUNDED / 1000, ROUNDED)
"""Shares of the norm that are added to the diagonal in turn, until P can be factored. The last two
are what writing P to nine digits and to six can take from an eigenvalue."""

# These judgements choose among the ways to check.
_TINY_ORDER = 64
"""A full P up to this order is first factored just as it is, which is quicker than scaling it."""
_DENSE_SHARE = 0.05
"""A large P is factored densely if the entries above its diagonal are this share of its square."""
_BYTES_PER_DENSE_ENTRY = 16
"""It allows for two copies of a matrix of 8-byte floats."""
_MOST_FLOPS = 3e11
"""P is not factored if that takes more operations. A dense P reaches it at an order of 12,000."""
_FIRST_LANCZOS_STEPS = 100
"""Lanczos's method takes this many steps before its least eigenvalue is first looked at."""
_MOST_LANCZOS_STEPS = 800
"""It stops once it has taken this many, and reports any doubt that is left."""
_CHANCE = 1e-6
"""The probability that Lanczos's random start hides more than the error bound allows for."""
_LANCZOS_CONSTANT = 1.648
"""The constant in that bound, which is Kuczyński and Woźniakowski's (1992)."""


class Convexity(NamedTuple):
    """Both figures are shares of P's diagonal."""

    defect: float = 0.0
    """What P lacks to be semidefinite: zero, or at most what rounding explains."""
    doubt: float = 0.0
    """How much more it could lack without the check having seen that."""

    def warnings(self) -> list[str]:
        warnings = []
        if self.defect:
            warnings.append(
                f"P is convex only up to rounding: an eigenvalue lies below zero by up to "
                f"{self.defect:.0e} of its diagonal. Send P with more digits."
            )
        if self.doubt:
            warnings.append(
                f"P was not factored, so a negative eigenvalue of less than {self.doubt:.0e} of "
                "its diagonal would have gone unseen. The status holds if P is positive "
                "semidefinite."
            )
        return warnings


class _Triangle(NamedTuple):
    """The scaled P above its diagonal, without its rows and columns of zeros."""

    order: int
    rows: Indices
    columns: Indices
    values: Floats

    def is_definite(self, diagonal: Floats) -> bool:
        """With this diagonal, by a dense factorisation."""
        dense = np.diag(diagonal)
        dense[self.rows, self.columns] = self.values
        with factoring(self.order):
            _, failed = lapack.dpotrf(dense.T, lower=1, clean=0, overwrite_a=1)
        return not failed


def convexity(P: Csr, may_factor: bool = True) -> Convexity:
    """It refuses a P that lacks more than rounding explains."""
    inputs = P.starts, P.columns, P.values, np.array(may_factor)
    return reused("convexity", inputs, partial(_convexity, P, may_factor))


def _convexity(P: Csr, may_factor: bool) -> Convexity:
    n = P.width
    if n <= _TINY_ORDER and len(P.values) == n * n:
        _, failed = lapack.dpotrf(P.values.reshape(n, n), clean=0)
        if not failed:
            return Convexity()

    rows, columns = P.rows, P.columns.astype(np.intp)
    diagonal = np.bincount(rows, np.where(rows == columns, P.values, 0.0), n)
    if not (diagonal[rows] > 0).all():
        raise _not_convex()
    scaled = P.values / np.sqrt(diagonal[rows]) / np.sqrt(diagonal[columns])
    norm = float(np.bincount(rows, np.abs(scaled), n).max())
    if norm <= 2:  # In each row, the diagonal's 1 outweighs all other entries together.
        return Convexity()

    new_index = np.cumsum(diagonal > 0) - 1
    order = int(new_index[-1]) + 1
    above = rows < columns
    triangle = _Triangle(order, new_index[rows[above]], new_index[columns[above]], scaled[above])
    if n <= CHECKED_AT_ONCE or (may_factor and _suits_dense_factor(triangle)):
        return _by_factoring(triangle.is_definite, order, norm)

    M = P._replace(values=scaled).only(np.flatnonzero(diagonal > 0))
    M = M._replace(columns=new_index[M.columns].astype(np.uint32), width=order)
    found = _by_lanczos(M, norm, may_factor)
    if found.doubt and may_factor:
        ldl = Ldl(triangle.rows, triangle.columns, np.ones(order))
        if ldl.fits and ldl.flops <= _MOST_FLOPS:
            return _by_factoring(partial(ldl.factor, triangle.values), order, norm)
    return found


def _suits_dense_factor(triangle: _Triangle) -> bool:
    order = triangle.order
    if order**3 / 6 > _MOST_FLOPS or _BYTES_PER_DENSE_ENTRY * order**2 > memory_limit():
        return False
    return len(triangle.values) >= _DENSE_SHARE * order**2


def _by_factoring(is_definite: Callable[[Floats], bool], order: int, norm: float) -> Convexity:
    """`is_definite` factors the scaled P with the diagonal that it is given."""
    for shift in _SHIFTS:
        if is_definite(np.full(order, 1 + shift * norm)):
            return Convexity(defect=0.0 if shift == _FACTORING else shift * norm)
    raise _not_convex()


def _by_lanczos(M: Csr, norm: float, may_factor: bool) -> Convexity:
    """After k steps, the least eigenvalue is at most `spread`/(k − 1)² below the least that has
    been found. The doubt is how far below zero that would put it."""
    spread = norm * (log(_LANCZOS_CONSTANT * sqrt(M.width) / _CHANCE) / 2) ** 2
    for steps, least, _ in extremes(partial(times_in_pieces, M), M.width, _FIRST_LANCZOS_STEPS):
        if least < -ROUNDED * norm:
            raise _not_convex()
        doubt = spread / (steps - 1) ** 2 - least
        if doubt <= 0 or steps >= _MOST_LANCZOS_STEPS:
            break
        doubt_will_stay = least < spread / _MOST_LANCZOS_STEPS**2
        if doubt_will_stay and may_factor:  # A factor will settle it sooner.
            break
    defect = ROUNDED * norm if least < -_FACTORING * norm else 0.0
    return Convexity(defect, doubt if doubt > ROUNDED * norm else 0.0)


def _not_convex() -> InvalidInput:
    return InvalidInput(
        "P",
        "has a negative eigenvalue, so the problem is not convex. Check its signs, or add a "
        "multiple of the identity that makes it positive semidefinite",
    )
