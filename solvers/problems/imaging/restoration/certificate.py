"""The certificate of a restoration: the objective of a feasible picture, and a dual bound.

Primal:  min f(Kx) + weight‖∇x‖₁,  with lower ≤ x ≤ upper.
Dual:    max −f*(p) − σ(s),  with Kᵀp + ∇ᵀq + s = 0 and |q| ≤ weight,

where σ(s) is the most that sᵀx can be within the bounds. An algorithm's multipliers miss the dual's
equation by a residual r. They are made feasible in three steps:

1. A shift of p makes r sum to zero in each channel, as ∇ᵀq always does.
2. Poisson's equation, ∇ᵀ∇φ = r, gives the least change to q that cancels r.
3. All three shrink by one factor until q and p are in their domains, which keeps the equation.

Pictures here have their channels first.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.linalg.vectors import inner, largest, norm
from solvers.problems.imaging.restoration.model import NEGLIGIBLE_GAIN, RestorationModel
from solvers.run.certificate import Certificate
from solvers.types import ROUNDINGS, Floats

_PERFECT_FIT = 1e-7
"""A misfit below this share of the measurements counts as none in the relative gap. It is a tenth
of the default tolerance."""
_LEAST_MEAN_COUNT = 1e-6
"""A mean count that must be positive is raised to this share of a flat picture's. The value is a
judgement: a larger one moves the picture more, and a smaller one costs more in the logarithm."""
_LARGEST_IMBALANCE = 3 * NEGLIGIBLE_GAIN
"""What step 1 may leave of a channel's sum, relative to its terms. It cannot remove a gain that
the model takes for rounding error, so this is a little more than that."""


class Multipliers(NamedTuple):
    """Each function makes a fresh array when it is needed, as all three at once would be large."""

    p: Callable[[], Floats]
    """Those of the loss, in the order of Kx."""
    q: Callable[[], Floats]
    """Those of the TV, as a flat field on the picture's grid."""
    s: Callable[[], Floats] | None
    """Those of the bounds, if there are any, in the picture's shape."""


class Bounded(NamedTuple):
    certificate: Certificate
    reachable_bound: float
    """An estimate of the bound that nearby, feasible multipliers would give. It proves nothing."""


def certify_picture(model: RestorationModel, x: Floats) -> Certificate:
    """Certifies a feasible picture near x, with the bound of a perfect fit. It overwrites x."""
    K = model.operator
    np.clip(x, model.lower, model.upper, x)
    Kx = K.times(x - model.level if model.level else x)
    if model.loss == "poisson" and (share := _share_of_flat(model, Kx)):
        x = np.clip(x + share * (model.flat_value - x), model.lower, model.upper)
        Kx = K.times(x)
    misfit = model.data_term.value(Kx)
    del Kx  # This frees its memory for the gradient.
    variation = model.variation.value(K.grid.gradient(K.grid.as_matrix(x)))
    return Certificate({"_image": x}, model.least_loss + misfit + variation, model.least_loss)


def with_bound(model: RestorationModel, picture: Certificate, dual: Multipliers) -> Bounded:
    """Gives a picture's certificate the bound that these multipliers prove."""
    proven, reachable = _dual_bounds(model, dual, picture.arrays["_image"])
    certificate = replace(picture, bound=model.least_loss + proven)
    return Bounded(certificate, model.least_loss + reachable)


def objective_floor(model: RestorationModel) -> float:
    """What a relative error of `_PERFECT_FIT` in the measurements could add to the objective."""
    sizes = np.abs(model.observed())
    total_error = _PERFECT_FIT * float(sizes.sum())
    if model.loss != "squared":
        return total_error + _PERFECT_FIT * abs(model.least_loss)
    # The squared loss has no slope at a perfect fit, but the TV of following the error has one.
    slope = min(float(model.weights.max()) / model.operator.gain, float(sizes.max()))
    return total_error * slope + _PERFECT_FIT**2 * inner(sizes, sizes)


def _share_of_flat(model: RestorationModel, Kx: Floats) -> float:
    """How much of a flat picture must be mixed in for Poisson's loss to be finite.

    A mean count must be positive where the count is, and else must not be negative. One that is
    within the FFT's rounding of zero counts as zero.
    """
    means = model.data_term.with_background(Kx)[model.is_observed]
    is_counted = model.observed() > 0
    rounding = ROUNDINGS * np.abs(means).max()
    too_low = means < np.where(is_counted, rounding, -rounding)
    if not too_low.any():
        return 0.0
    means = means[too_low]
    flat = (model.flat_value * model.response_to_ones() + model.observed_background())[too_low]
    wanted = np.where(is_counted[too_low], _LEAST_MEAN_COUNT * flat, 0.0)
    return min(float(np.max((wanted - means) / (flat - means))), 1.0)


def _dual_bounds(model: RestorationModel, dual: Multipliers, x: Floats) -> tuple[float, float]:
    """The proven and the reachable bound, each less the loss of a perfect fit."""
    K = model.operator
    grid = K.grid

    # `term_sizes` adds up bounds on the norms of r's three terms, which set its rounding error.
    p = dual.p()
    model.data_term.project_dual(p, 1.0)
    term_sizes = K.gain * norm(p)

    # Step 1, after which r is Kᵀp + s.
    if dual.s is None:
        support = 0.0
        _balance(model, p, 0.0)
        r = K.adjoint(p)
    else:
        r = _feasible_bound_multipliers(model, dual.s(), x)
        support = model.bounds.support(r)
        term_sizes += norm(r)
        _balance(model, p, _channel_sums(r))
        r += K.adjoint(p)
    grid.buffers.release_if_large()
    q = dual.q()
    term_sizes += 2 * grid.factors.sum() * norm(q)
    if np.abs(_channel_sums(r)).max() > _LARGEST_IMBALANCE * term_sizes * r[0].size ** 0.5:
        return 0.0, 0.0  # Rounding has defeated the shift, so these multipliers prove nothing.
    grid.add_adjoint(q, grid.as_matrix(r))

    # The dual's objective plus rᵀx would be a bound if x were the optimum.
    centred = x - model.level
    reachable = model.data_term.dual_value(p, 1.0) - support + inner(r, centred)
    product_size = term_sizes * norm(centred)
    del centred  # This frees its memory for the next step.

    # Steps 2 and 3.
    grid.subtract_gradient(grid.solve_poisson(r), q)
    scale = 1 / max(1.0, model.variation.dual_norm(q), model.data_term.dual_norm(p))
    value = model.data_term.dual_value(p, scale) - scale * support

    rounding = ROUNDINGS * (product_size + abs(value) + abs(support) + abs(model.least_loss))
    if model.background is not None:
        rounding += ROUNDINGS * norm(p) * norm(model.data_term.background)
    proven = value - rounding if value > rounding else 0.0
    return proven, reachable


def _feasible_bound_multipliers(model: RestorationModel, s: Floats, x: Floats) -> Floats:
    """Changes s in place. In a channel whose level K does not measure, no shift of p can offset
    the sum of s, so that must be zero by itself."""
    model.bounds.project_dual(s, largest(x) + abs(model.level))
    for channel in model.channels_with_unmeasured_level:
        _cancel_sum(s[channel])
    return s


def _cancel_sum(s: Floats) -> None:
    """Shrinks the entries of the sign that outweighs the other, until their sum is zero."""
    sign = np.sign(s.sum())
    if sign:
        heavier = sign * s > 0
        lighter = sign * s < 0
        s[heavier] *= -s.sum(where=lighter) / s.sum(where=heavier)


def _balance(model: RestorationModel, p: Floats, sums_of_s: Floats | float) -> None:
    """Makes the least shift of p after which Kᵀp + s sums to zero in each channel."""
    if model.operator.keeps_constants:
        channels = len(model.weights)
        by_channel = p.reshape(channels, -1)
        is_observed = model.is_observed.reshape(channels, -1)
        shifts = (by_channel.sum(axis=1) + sums_of_s) / np.maximum(is_observed.sum(axis=1), 1)
        np.subtract(by_channel, shifts[:, None], by_channel, where=is_observed)
    else:
        responses = model.channel_responses
        shifts, *_ = np.linalg.lstsq(responses @ responses.T, responses @ p + sums_of_s)
        p -= shifts @ responses


def _channel_sums(x: Floats) -> Floats:
    return np.asarray(x.reshape(len(x), -1).sum(axis=1))
