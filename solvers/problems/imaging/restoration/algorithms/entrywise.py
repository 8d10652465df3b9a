"""ADMM's update for the terms that act on each entry alone: the loss and the bounds.

Like `Variation.update`, each function does in place all of an iteration that follows the u-step,
and returns the squares of the `UpdateNorms`. Unlike it, they leave Au as it is. A block's
constraint is multiplied by the square root of its penalty, so its Bv is −sqrt_penalty·z.
"""

from typing import NamedTuple

import numpy as np

from solvers.linalg.kernels import In, Out, inlined, kernel
from solvers.linalg.threads import in_pieces, sum_of_pieces
from solvers.problems.imaging.restoration.terms import ABSOLUTE, SQUARED, Bounds, DataTerm
from solvers.types import NOTHING, TINY, Floats

_BOUNDS = 3
"""The kernel's number for the bounds. It follows those of the losses, in `terms.py`."""


class Vectors(NamedTuple):
    """The loop's vectors, or one block of each."""

    Au: Floats
    Bv: Floats
    lam: Floats

    def at(self, block: slice) -> "Vectors":
        return Vectors(self.Au[block], self.Bv[block], self.lam[block])


class _Parameters(NamedTuple):
    kind: int
    lower: float
    upper: float
    sqrt_penalty: float
    tau: float
    gamma: float


def update_loss(
    term: DataTerm, sqrt_penalty: float, tau: float, gamma: float, vectors: Vectors
) -> Floats:
    parameters = _Parameters(term.kind, 0.0, 0.0, sqrt_penalty, tau, gamma)
    return _update_in_pieces(parameters, term.data, term.background, vectors)


def update_bounds(
    bounds: Bounds, sqrt_penalty: float, tau: float, gamma: float, vectors: Vectors
) -> Floats:
    parameters = _Parameters(_BOUNDS, bounds.lower, bounds.upper, sqrt_penalty, tau, gamma)
    return _update_in_pieces(parameters, NOTHING, NOTHING, vectors)


def _update_in_pieces(
    parameters: _Parameters, data: Floats, background: Floats, vectors: Vectors
) -> Floats:
    Au, Bv, lam = vectors
    squares = in_pieces(
        lambda s: _update(parameters, data[s], background[s], Au[s], Bv[s], lam[s]), Au.size
    )
    return sum_of_pieces(squares)


@inlined
def _prox_of_loss(kind: int, y: float, a: float, step: float) -> float:
    """The z that minimises step·loss(z) + ½(z − a)²."""
    if kind == SQUARED:
        return a + step / (1 + step) * (y - a)
    if kind == ABSOLUTE:
        return a + min(max(y - a, -step), step)
    # Under Poisson's loss, z is the positive root of z² − 2·half·z − step·y. The root that is
    # larger in size is found without cancellation, and the other from their product.
    half = (a - step) / 2
    larger = np.sqrt(half**2 + step * y) + abs(half)
    return float(larger if half > 0 else step * y / (larger + TINY))


@kernel
def _update(
    parameters: _Parameters, data: In, background: In, Au: In, Bv: Out, lam: Out
) -> tuple[float, ...]:
    kind, lower, upper, sqrt_penalty, tau, gamma = parameters
    residual_squares = Au_squares = Bv_squares = change_squares = lam_squares = 0.0
    step = 1 / (tau * sqrt_penalty**2)
    inverse_tau = 1 / tau
    to_stated_units = -1 / sqrt_penalty
    for i in range(Au.size):
        target = inverse_tau * lam[i] - gamma * Au[i] + (1 - gamma) * Bv[i]
        a = to_stated_units * target
        if kind == _BOUNDS:
            z = min(max(a, lower), upper)
        else:
            b = background[i] if background.size else 0.0
            z = _prox_of_loss(kind, data[i], a + b, step) - b
            if np.isnan(data[i]):  # A missing measurement has no loss.
                z = a
        new_Bv = -sqrt_penalty * z
        new_lam = tau * sqrt_penalty * (z - a)
        residual_squares += (Au[i] + new_Bv) ** 2
        Au_squares += Au[i] ** 2
        Bv_squares += new_Bv**2
        change_squares += (new_Bv - Bv[i]) ** 2
        lam_squares += new_lam**2
        Bv[i] = new_Bv
        lam[i] = new_lam
    return residual_squares, Au_squares, Bv_squares, change_squares, lam_squares
