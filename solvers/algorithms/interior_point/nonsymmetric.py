"""Exponential and power cones, with the scaling of Dahl and Andersen (2022).

H takes z to s, and the shadow of s to the shadow of z. `barriers.py` has the shadows.
"""

from functools import cached_property

import numpy as np

from solvers.algorithms.interior_point.barriers import (
    Triple,
    are_inside,
    combination,
    dot,
    dual_shadow,
    log_curvature,
    psi,
    psi_curvature,
    shadow,
    third_derivative,
)
from solvers.algorithms.interior_point.cones import Change, Cone, Pattern, block_pattern
from solvers.linalg.kernels import In, In2, Out, Out2, exact_kernel, inlined
from solvers.types import Floats, Indices

# The next five are judgements. `benchmarks.conic` shows their effect.
_NEIGHBOURHOOD = 10.0
"""How far from the central path a step may take a cone, by a measure that is 1 on the path. A wider
neighbourhood allows longer steps now, and shortens later ones."""
_ALLOWED_DRIFT = 1.5
"""Where a cone is already far from the path, the limit is this times its distance instead."""
_BACKTRACKING = 0.85
_MOST_BACKTRACKS = 60
"""A step is multiplied by `_BACKTRACKING` until it fits. So many tries leave 6e-5 of it."""
_ON_THE_PATH = 1e-6
"""The formula for H divides by a product that vanishes on the central path. Where that product is
below this share of μ, H is the inverse of μ∇²F instead."""
_EXPONENTIAL_CENTRE = (-0.827838399, 0.805102005, 1.290927713)
"""The point that is its own shadow."""
_UPPER = [0, 1, 2, 4, 5, 8]
"""The upper triangle of a 3×3 matrix that is laid out by rows."""


class NonsymmetricCones(Cone):
    def __init__(self, rows: Indices, exponents: Floats | None = None) -> None:
        """Without `exponents`, they are exponential cones."""
        super().__init__(rows)
        if exponents is None:
            self._powers = np.zeros(len(rows) // 3)
        else:
            self._powers = np.array(exponents, float)

    def centre(self) -> Floats:
        a = self._powers
        if not a.any():
            return np.tile(_EXPONENTIAL_CENTRE, len(a))
        return np.column_stack([np.sqrt(1 + a), np.sqrt(2 - a), np.zeros(len(a))]).ravel()

    def linearise(self) -> None:
        self._H = np.empty((len(self._powers), 9))
        self._inverse_hessians = np.empty((len(self._powers), 9))
        self._z_shadows = np.empty(len(self.rows))
        _linearise(self._powers, self.s, self.z, self._z_shadows, self._inverse_hessians, self._H)

    @cached_property
    def pattern(self) -> Pattern:
        return block_pattern(len(self._powers), 3)

    def entries(self) -> Floats:
        return -self._H[:, _UPPER].ravel()

    def times(self, dz: Floats) -> Floats:
        return np.asarray(self._H.reshape(-1, 3, 3) @ dz.reshape(-1, 3, 1)).ravel()

    def aim(self, mu: float, predictor: Change | None) -> Floats:
        target = mu * self._z_shadows - self.s
        if predictor is not None:
            ds, dz = predictor
            _add_correction(self._powers, self.s, ds, dz, self._inverse_hessians, self._H, target)
        return target

    def longest(self, ds: Floats, dz: Floats, most: float) -> float:
        return _longest(self._powers, self.s, self.z, self._z_shadows, ds, dz, most)


@inlined
def _triple(x: In, k: int) -> Triple:
    return x[3 * k], x[3 * k + 1], x[3 * k + 2]


@inlined
def _times(matrix: In, v: Triple) -> Triple:
    return dot(_triple(matrix, 0), v), dot(_triple(matrix, 1), v), dot(_triple(matrix, 2), v)


@inlined
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _unit_vector(i: int) -> Triple:
    return 1.0 if i == 0 else 0.0, 1.0 if i == 1 else 0.0, 1.0 if i == 2 else 0.0


@inlined
def _invert_hessian(power: float, s: Triple, work: Out2, out: Out) -> None:
    """Writes (∇²F)⁻¹ to `out`, by rows.

    Near the boundary, the term ∇ψ∇ψᵀ/ψ² is so large that adding it would round the others away. So
    ∇ψ/ψ borders them in a 4×4 matrix instead, whose inverse has the wanted one in its corner.
    `work` holds that matrix beside three columns of the identity, for Gauss–Jordan elimination.
    """
    value, gradient = psi(power, s)
    of_logs = log_curvature(power, s)
    for i in range(3):
        unit = _unit_vector(i)
        row = psi_curvature(power, s, gradient, unit)
        for j in range(3):
            work[i, j] = (of_logs[i] if i == j else 0.0) - row[j] / value
            work[i, 4 + j] = unit[j]
        work[i, 3] = work[3, i] = gradient[i] / value
        work[3, 4 + i] = 0
    work[3, 3] = -1

    for j in range(4):
        pivot = j
        for i in range(j + 1, 4):
            if abs(work[i, j]) > abs(work[pivot, j]):
                pivot = i
        for k in range(7):
            work[j, k], work[pivot, k] = work[pivot, k], work[j, k]
        for i in range(4):
            factor = 0.0 if i == j else work[i, j] / work[j, j]
            for k in range(j + 1, 7):
                work[i, k] -= factor * work[j, k]
    for i in range(3):
        for j in range(3):
            out[3 * i + j] = work[i, 4 + j] / work[i, i]


@inlined
def _curvature_along(power: float, s: Triple, v: Triple) -> float:
    """vᵀ∇²F·v."""
    value, gradient = psi(power, s)
    total = dot(log_curvature(power, s), (v[0] ** 2, v[1] ** 2, v[2] ** 2))
    total -= dot(v, psi_curvature(power, s, gradient, v)) / value
    return total + (dot(gradient, v) / value) ** 2


@exact_kernel
def _linearise(powers: In, all_s: In, all_z: In, z_shadows: Out, inverses: Out2, H: Out2) -> None:
    """H is a sum of three matrices of rank one. Two of them make it take z to s, and the shadow
    of s to that of z. The last gives it the barrier's curvature along the axis that is left."""
    work = np.empty((4, 7))
    for k in range(powers.size):
        power = powers[k]
        s, z = _triple(all_s, k), _triple(all_z, k)
        s_shadow, z_shadow = shadow(power, s), dual_shadow(power, z)
        for i in range(3):
            z_shadows[3 * k + i] = z_shadow[i]
        _invert_hessian(power, s, work, inverses[k])

        mu = dot(s, z) / 3
        ds, dz = combination(1.0, s, -mu, z_shadow), combination(1.0, z, -mu, s_shadow)
        off_path = dot(ds, dz)
        axis = _cross(z, s_shadow)
        curvature = mu * _curvature_along(power, s, axis)
        formula_holds = off_path > _ON_THE_PATH * mu and curvature > 0
        for i in range(3):
            for j in range(3):
                if formula_holds:
                    secant_terms = s[i] * s[j] / (3 * mu) + ds[i] * ds[j] / off_path
                    H[k, 3 * i + j] = secant_terms + axis[i] * axis[j] / curvature
                else:
                    H[k, 3 * i + j] = inverses[k, 3 * i + j] / mu


@exact_kernel
def _add_correction(powers: In, s: In, ds: In, dz: In, inverses: In2, H: In2, out: Out) -> None:
    """Adds ½H·∇³F[ds, (∇²F)⁻¹dz], the second-order effect of the predictor, to `out`."""
    for k in range(powers.size):
        moved = _times(inverses[k], _triple(dz, k))
        effect = _times(H[k], third_derivative(powers[k], _triple(s, k), _triple(ds, k), moved))
        for i in range(3):
            out[3 * k + i] += effect[i] / 2


@exact_kernel
def _longest(powers: In, all_s: In, all_z: In, z_shadows: In, ds: In, dz: In, most: float) -> float:
    """Shortens the step until it leaves every cone's point inside, and near enough to the path.

    The distance from the path is s·z times the product of the two shadows, over 9, as each of the
    two products has three terms.
    """
    allowed = _NEIGHBOURHOOD
    for k in range(powers.size):
        s, z = _triple(all_s, k), _triple(all_z, k)
        distance = dot(s, z) * dot(shadow(powers[k], s), _triple(z_shadows, k)) / 9
        allowed = max(allowed, _ALLOWED_DRIFT * distance)

    # It goes round the cones, from the one that failed last, until all have passed in a row.
    length = most
    k = passed = backtracks = 0
    while passed < powers.size:
        s = combination(1.0, _triple(all_s, k), length, _triple(ds, k))
        z = combination(1.0, _triple(all_z, k), length, _triple(dz, k))
        if _is_near_path(powers[k], s, z, allowed):
            passed += 1
            k = (k + 1) % powers.size
        else:
            backtracks += 1
            if backtracks == _MOST_BACKTRACKS:
                return 0.0
            length *= _BACKTRACKING
            passed = 0
    return length


@inlined
def _is_near_path(power: float, s: Triple, z: Triple, allowed: float) -> bool:
    if not are_inside(power, s, z):
        return False
    return dot(s, z) * dot(shadow(power, s), dual_shadow(power, z)) < 9 * allowed
