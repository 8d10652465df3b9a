"""Project on second-order, exponential and power cones."""

import numpy as np

from solvers.linalg.kernels import In, Out2, Places, inlined, kernel
from solvers.types import EPS, Floats

_FLAT_RAY = -50.0
"""Below this ρ, exp ρ is under 2e-22, so the exponential cone's ray counts as flat."""
_FURTHEST_RAY = 300.0
"""ρ stays within this of zero, so that the square of exp ρ does not overflow."""
_MOST_RAY_STEPS = 150
"""Bisection alone takes a bracket of 600 to rounding error in about 60 steps. This allows for a
step of Newton's method between each two."""
_RAY_TOLERANCE = 4 * EPS
_LEAST_RAY_SIZE = 0.1
"""The search ends on a step below `_RAY_TOLERANCE` times |ρ|, or times this if that is more."""
_BISECTIONS = 54
"""One more than a float has bits."""


@kernel
def onto_second_order(sizes: Places, r: In) -> Floats:
    projected = np.empty(r.size)
    head = 0
    for size in sizes:
        squares = 0.0
        for i in range(head + 1, head + size):
            squares += r[i] ** 2
        norm = np.sqrt(squares)
        middle = np.maximum(r[head] + norm, 0.0) / 2
        if norm <= r[head]:  # It is in the cone.
            share = 1.0
        elif middle:
            share = middle / norm
        else:  # It is in the polar cone.
            share = 0.0
        projected[head] = np.maximum(r[head], middle)
        for i in range(head + 1, head + size):
            projected[i] = share * r[i]
        head += size
    return projected


@kernel
def onto_exponential(triples: Out2) -> None:
    """It works in place. A point outside the cone and its polar is a sum of multiples of the ray
    (ρ, 1, exp ρ) and the polar ray (1, 1 − ρ, −exp −ρ). Its first two entries give the multiples
    for any ρ, and the right ρ is the one at which its third entry fits."""
    for v in triples:
        x, y, z = v[0], v[1], v[2]
        if y > 0 and z > 0 and x <= y * np.log(z / y):  # It is in the cone.
            continue

        # The nearest point of the face y = 0 is the answer in the next two cases.
        v[0], v[1], v[2] = min(x, 0.0), 0.0, max(z, 0.0)
        if x <= 0 and y <= 0:
            continue
        if x > 0 and z < 0 and y - x <= x * np.log(-z / x):  # It is in the polar cone.
            continue

        # Both multiples must be positive, which brackets ρ.
        low = 1 - y / x if x > 0 else -np.inf
        high = x / y if y > 0 else np.inf
        if y < 0:
            low = max(low, x / y)
        if x < 0:
            high = min(high, 1 - y / x)
        if high < _FLAT_RAY:
            v[1] = y
            continue
        low = min(max(low, -_FURTHEST_RAY), _FURTHEST_RAY)
        high = min(high, _FURTHEST_RAY)

        rho = _ray_of(x, y, z, low, high)
        grown = np.exp(rho)
        length = max(x * rho + y + z * grown, 0.0) / (rho * rho + 1 + grown * grown)
        v[0], v[1], v[2] = length * rho, length, length * grown


@inlined
def _ray_of(x: float, y: float, z: float, low: float, high: float) -> float:
    """ρ, by Newton's method, which bisects where a step leaves the bracket or gains too little.

    A point near the cone has its ρ near `high`, and one near the polar cone near `low`.
    """
    rho = high if z > 0 else low
    last_step = high - low
    for _ in range(_MOST_RAY_STEPS):
        grown = np.exp(rho)
        from_ray = ((rho - 1) * x + y) * grown
        from_polar = (x - rho * y) / grown
        misfit = from_ray - from_polar - z * (rho * rho - rho + 1)
        if misfit < 0:
            low = rho
        else:
            high = rho
        step = -misfit / (from_ray + x * grown + from_polar + y / grown - z * (2 * rho - 1))
        if not (low <= rho + step <= high and abs(step) < last_step / 2):
            step = (low + high) / 2 - rho
        rho += step
        last_step = abs(step)
        if not last_step > _RAY_TOLERANCE * max(abs(rho), _LEAST_RAY_SIZE):
            break
    return rho


@inlined
def _positive_root(x: float, product: float) -> float:
    """The root of t(t − x) = product that is at least zero."""
    root: float = np.sqrt(x * x + 4 * product)
    return (x + root) / 2 if x >= 0 else 2 * product / (root - x)


@kernel
def onto_power(triples: Out2, exponents: In) -> None:
    """It works in place, and bisects on the size t of the third entry. The other two follow."""
    for at, a in enumerate(exponents):
        x, y, z = triples[at, 0], triples[at, 1], triples[at, 2]
        if x >= 0 and y >= 0 and x**a * y ** (1 - a) >= abs(z):  # It is in the cone.
            continue
        low, high = 0.0, abs(z)
        if x <= 0 and y <= 0 and (-x / a) ** a * (-y / (1 - a)) ** (1 - a) >= abs(z):
            high = 0.0  # It is in the polar cone.
        bisections = _BISECTIONS if high else 0
        for _ in range(bisections):
            t = (low + high) / 2
            first = _positive_root(x, a * t * (abs(z) - t))
            second = _positive_root(y, (1 - a) * t * (abs(z) - t))
            if second * (first / second) ** a > t:
                low = t
            else:
                high = t
        triples[at, 0] = _positive_root(x, a * low * (abs(z) - low))
        triples[at, 1] = _positive_root(y, (1 - a) * low * (abs(z) - low))
        triples[at, 2] = low * np.sign(z)
