"""Conic programs whose status and optimum are known by construction, at any magnitude.

`planted` programs are built around a random solution or proof. In `modelled` ones the magnitude
comes from the cone itself, as in t ≥ exp(x), and no scaling of rows or columns removes it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from solvers.linalg.groups import triangles

CONES = ["second_order_cone", "exponential_cone", "power_cone", "psd_cone", "nonnegative"]
OUTCOMES = ["converged"] * 4 + ["zero", "infeasible", "infeasible", "unbounded"]


class Case(NamedTuple):
    problem: dict
    status: str
    optimum: float = np.nan
    unit: float = 0.0
    """The size of the terms that cancel in an optimum of zero."""

    def is_false(self, result):
        if result.status not in ("converged", "infeasible", "unbounded"):
            return False
        if result.status != self.status or self.status != "converged":
            return result.status != self.status
        return abs(result.objective - self.optimum) > 1e-5 * abs(self.optimum) + 1e-9 * self.unit


def case(seed):
    """Consecutive seeds go through every cone, outcome and family."""
    rng = np.random.default_rng(seed)
    cone, outcome = CONES[seed % 5], OUTCOMES[seed // 5 % 8]
    family = modelled if seed // 40 % 2 and cone != "nonnegative" else planted
    return family(rng, cone, outcome, 10 ** rng.uniform(-10, 12))


class Block(NamedTuple):
    fields: dict
    s: np.ndarray
    z: np.ndarray
    """In the dual cone, and orthogonal to s."""
    inner_s: np.ndarray
    inner_z: np.ndarray


def block(rng, cone):
    def positive(count=None):
        return rng.uniform(0.3, 3, count)

    fields = {"function": cone}
    if cone == "second_order_cone":
        tails = rng.normal(size=(3, rng.integers(1, 6)))
        s, inner_s, inner_z = np.c_[np.linalg.norm(tails, axis=1) * [1, 1.5, 1.5], tails]
        z = np.append(s[0], -s[1:])
    elif cone == "exponential_cone":
        r, a, b = rng.normal(size=3)
        s, z = np.array([r, 1, np.exp(r)]), np.array([-1, r - 1, np.exp(-r)])
        inner_s, inner_z = np.array([a, 1, 2 * np.exp(a)]), np.array([-1, b - 1, 2 * np.exp(-b)])
    elif cone == "power_cone":
        a, (x, y), sign = rng.uniform(0.1, 0.9), positive(2), rng.choice([-1, 1])
        mean, fields["exponents"] = x**a * y ** (1 - a), a
        s, z = np.array([x, y, sign * mean]), np.array([a * mean / x, (1 - a) * mean / y, -sign])
        inner_s, inner_z = np.c_[rng.uniform(1, 3, (2, 2)), rng.uniform(-0.5, 0.5, 2)]
    elif cone == "psd_cone":
        order = rng.integers(2, 8)
        first, bases = np.arange(order) < rng.integers(1, order), rng.normal(size=(3, order, order))
        U, V, W = np.linalg.qr(bases)[0]
        s, z, inner_s, inner_z = (
            triangles(((basis * positive(order) * used) @ basis.T)[None])
            for basis, used in ((U, first), (U, ~first), (V, 1), (W, 1))
        )
    else:
        active = rng.random(rng.integers(1, 6)) < 0.5
        s, z, inner_s, inner_z = positive((4, len(active)))
        s, z = s * ~active, z * active
    return Block(fields, positive() * s, positive() * z, inner_s, inner_z)


def planted(rng, cone, outcome, magnitude):
    others = rng.choice(CONES, rng.integers(0, 3))
    blocks = [block(rng, str(name)) for name in (cone, cone, *others)]
    for at, one in enumerate(blocks[1:], 1):
        if (turn := rng.random()) < 0.2:  # an inactive cone, or one at its apex
            blocks[at] = one._replace(s=one.inner_s, z=0 * one.z)
        elif turn < 0.3:
            blocks[at] = one._replace(s=0 * one.s, z=one.inner_z)
    s, z, inner_s, inner_z = map(np.concatenate, list(zip(*blocks, strict=True))[1:])
    sizes = [len(one.s) for one in blocks]
    n = int(rng.integers(1, max(len(s) - 1, 2)))
    A, x, P = rng.normal(size=(len(s), n)), rng.normal(size=n), np.zeros((n, n))
    used = np.repeat([True, True, *(rng.random(len(others)) < 0.5)], sizes)
    optimum = constant = 0.0
    if outcome == "infeasible":
        y, b = inner_z * used, rng.normal(size=len(s))
        A -= np.outer(y, y @ A) / (y @ y)
        b, q = b + y * (rng.uniform(0.1, 2) - b @ y) / (y @ y), inner_z @ A
    elif outcome == "unbounded":
        A[:, 0], q = inner_s * used, rng.normal(size=n)
        b, q[0] = A @ x - inner_s, -rng.uniform(0.1, 2)
    else:
        # Both sides get an interior point, so that rounding the data hardly moves the optimum.
        A[:, 0] = inner_s * (1 + 2 * (s @ inner_z) / (inner_s @ inner_z)) - s
        away = inner_z * (A[:, 0] @ z + 1e-300) / (A[:, 0] @ inner_z) - z
        A[:, 1:] -= np.outer(away, away @ A[:, 1:]) / (away @ away + 1e-300)
        root = rng.normal(size=(n * (rng.random() < 0.2), n))
        P = root.T @ root
        b, q = A @ x - s, z @ A - P @ x
        optimum = x @ P @ x / 2 + q @ x
        if outcome == "zero" or abs(optimum) < 0.1:
            constant = float(outcome != "zero") - optimum
            optimum = float(outcome != "zero")
    # An objective of 0 is held to tol in its own unit, which floats allow up to about 1e6.
    magnitude = min(magnitude, 1e4) if outcome == "zero" else magnitude
    cost, size = magnitude / (abs(optimum) or 1), 10 ** rng.uniform(-4, 4)
    columns = 10 ** rng.uniform(-2, 2, n) / size
    rows = np.repeat(10 ** rng.uniform(-2, 2, len(blocks)), sizes)
    A, b, cuts = A * rows[:, None] * columns, b * rows, np.cumsum(sizes)[:-1]
    terms = [
        one.fields | {"A": own_A, "b": own_b}
        for one, own_A, own_b in zip(blocks, np.split(A, cuts), np.split(b, cuts), strict=True)
    ]
    problem = {"type": "composite", "q": cost * q * columns, "constant": cost * constant}
    problem |= {"P": cost * P * np.outer(columns, columns), "terms": terms}
    if outcome == "zero":
        return Case(problem, "converged", 0.0, cost * (np.abs(z) @ np.abs(b / rows) + 1))
    return Case(problem, outcome, cost * optimum)


class Epigraph(NamedTuple):
    """t ≥ f(x), as rows over (x, t, 1)."""

    fields: dict
    rows: list
    inverse: object
    """The x at which f takes a positive value."""
    rising: bool
    slope: object


def epigraph(rng, cone):
    rising, root, p = bool(rng.random() < 0.5), 2**0.5, rng.uniform(1.5, 4)
    sign, fields = 1 if rising else -1, {"function": cone}
    if cone == "exponential_cone":
        rows = [[sign, 0, 0], [0, 0, 1], [0, 1, 0]]
        return Epigraph(fields, rows, lambda t: sign * np.log(t), rising, lambda x, t: sign * t)
    if cone == "power_cone":
        p = p if rising else -p
        fields["exponents"] = 1 / p if rising else 1 / (1 - p)
        rows = [[0, 1, 0], [0, 0, 1], [1, 0, 0]] if rising else [[0, 1, 0], [1, 0, 0], [0, 0, 1]]
    elif cone == "psd_cone":
        p = 2 if rising else -1
        rows = [[0, 1, 0], [root, 0, 0], [0, 0, 1]]
        rows = rows if rising else [[0, 1, 0], [0, 0, root], [1, 0, 0]]
    else:
        p = 2 if rising else -1
        rows = [[0, 1, 1], [0, 1, -1], [2, 0, 0]] if rising else [[1, 1, 0], [-1, 1, 0], [0, 0, 2]]
    return Epigraph(fields, rows, lambda t: t ** (1 / p), rising, lambda x, t: p * t / x)


def modelled(rng, cone, outcome, magnitude):
    """A sum over a few pairs (x, t). The first pair decides the status."""
    pairs = [pair(rng, epigraph(rng, cone), outcome, magnitude)]
    for _ in range(0 if outcome == "zero" else rng.integers(0, 3)):
        other = epigraph(rng, str(rng.choice(CONES[:4])))
        pairs.append(pair(rng, other, "converged", magnitude * rng.uniform(0.1, 1)))
    q, optima, terms = np.concatenate([one[0] for one in pairs]), [one[1] for one in pairs], []
    if outcome == "converged" and abs(sum(optima)) < 0.01 * np.abs(optima).sum():
        return modelled(rng, cone, outcome, magnitude)
    for at, (_, _, constraints) in enumerate(pairs):
        for fields, rows in constraints:
            rows = np.array(rows, dtype=float)
            before, after = np.zeros((0, 2 * at)), np.zeros((0, len(q) - 2 * at - 2))
            terms.append(fields | {"A": block_diag(before, rows[:, :2], after), "b": -rows[:, 2]})
    problem = {"type": "composite", "q": q, "terms": terms}
    if outcome == "zero":
        return Case(problem | {"constant": -optima[0]}, "converged", 0.0, 100 * abs(optima[0]))
    return Case(problem, outcome, sum(optima))


def pair(rng, f, outcome, t):
    """Its costs, its optimum and its constraints."""
    t = min(t, 1e4) if outcome == "zero" else t
    x, sign, linear = f.inverse(t), 1 if f.rising else -1, {"function": "nonnegative"}
    cone, beyond = (f.fields, f.rows), (linear, [[sign, 0, -sign * x]])
    if outcome == "infeasible":
        below = (linear, [[0, -1, t * rng.choice([0.9, 0.5, 0.01, -1])]])
        return [rng.choice([0, sign]), rng.choice([0, 1])], np.nan, [cone, beyond, below]
    if outcome == "unbounded":
        return [0, -1], np.nan, [cone, beyond]
    if rng.random() < 0.5:
        return [0, 1], t, [cone, beyond]
    slope = f.slope(x, t)
    if abs(t - slope * x) < 0.1 * t:
        return [0, 1], t, [cone, beyond]
    return [-slope, 1], t - slope * x, [cone]
