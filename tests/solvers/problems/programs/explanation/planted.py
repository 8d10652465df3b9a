"""Programs with known conflicts among many innocent constraints."""

import numpy as np
from scipy.stats import ortho_group

KINDS = ["linear", "second_order_cone", "exponential_cone", "power_cone", "psd_cone"]
REACH = 50
"""Every innocent constraint holds wherever no coordinate is larger. Without any one member of a
planted conflict, the rest hold at such a point."""


def conflict_of(kind, excess):
    """The terms of a minimal conflict in three coordinates, as (fields, A, b)."""
    u = np.eye(3)

    def at_least(row, bound):
        return {"function": "nonnegative"}, np.atleast_2d(row), np.array([float(bound)])

    def at_most(row, bound):
        return {"function": "box", "upper": 0}, np.atleast_2d(row), np.array([float(bound)])

    def cone(A, **fields):
        return {"function": kind, **fields}, A, np.zeros(3)

    if kind == "linear":
        total = {"function": "zero"}, np.ones((1, 3)), np.array([3 + excess])
        return [total, *(at_most(row, 1) for row in u)]
    if kind == "second_order_cone":
        side = 0.5**0.5 + excess / 2
        return [cone(u), at_most(u[0], 1), at_least(u[1], side), at_least(u[2], side)]
    if kind == "exponential_cone":
        most = 3 * np.exp(1 / 3) - excess
        return [cone(u), at_least(u[0], 1), at_least(u[1], 3), at_most(u[2], most)]
    if kind == "power_cone":
        whole = cone(u, exponents=0.3)
        return [whole, at_most(u[0], 1), at_most(u[1], 1), at_least(u[2], 1 + excess)]
    matrix = cone(u * [1, 2**0.5, 1])
    return [matrix, at_most(u[0], 1), at_least(u[1], 1 + excess), at_most(u[2], 1)]


def innocent(rng, kind, n):
    """A term that is deep inside its cone, or far from its bounds."""
    A = rng.normal(size=(3, n)) * (rng.random((3, n)) < 0.5)
    room = 10 * REACH * (np.abs(A).sum() + 1)
    inside = {
        "linear": [1, 1, 1],
        "second_order_cone": [1, 0, 0],
        "exponential_cone": [-1, 1, 1],
        "power_cone": [1, 1, 0],
        "psd_cone": [1, 0, 1],
    }
    fields = {"function": "nonnegative" if kind == "linear" else kind}
    if kind == "power_cone":
        fields["exponents"] = 0.6
    return fields, A, -room * np.array(inside[kind], dtype=float)


def planted(seed, innocents=20):
    """A composite, and the names of the terms of each of its one or two conflicts.

    Consecutive seeds go through the kinds. The variables are rotated, so every term has them all.
    """
    rng = np.random.default_rng(seed)
    kinds = [KINDS[seed % 5], *rng.choice(KINDS, seed // 5 % 2)]
    n = 3 * len(kinds) + int(rng.integers(0, 6))
    named, conflicts = {}, []
    for at, kind in enumerate(kinds):
        members = conflict_of(kind, rng.uniform(0.01, 0.5))
        conflicts.append({f"planted {at}.{i}" for i in range(len(members))})
        for i, (fields, A, b) in enumerate(members):
            named[f"planted {at}.{i}"] = fields, A @ np.eye(n)[3 * at : 3 * at + 3], b
    for i in range(innocents):
        named[f"innocent {i}"] = innocent(rng, rng.choice([*KINDS, *["linear"] * 10]), n)
    named["cost"] = {"function": "l1"}, np.eye(n), np.zeros(n)

    rotation, terms = ortho_group.rvs(n, random_state=rng), []
    for name in rng.permutation(list(named)).tolist():
        fields, A, b = named[name]
        terms.append(fields | {"name": name, "A": A @ rotation, "b": b})
    return {"type": "composite", "q": rng.normal(size=n) / 10, "terms": terms}, conflicts


def planted_lp(seed, innocents=150):
    """A linear program, and the rows of each of its one or two conflicts.

    A conflict is some independent rows and minus a positive combination of them. Every row has its
    own units, and is stated as either an upper or a lower bound.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 7, 1 + seed % 2)
    n = int(sizes.sum()) + 5
    independent = np.split(ortho_group.rvs(n, random_state=rng), np.cumsum(sizes))[:-1]
    A, upper, groups = [], [], []
    for at, rows in enumerate(independent):
        weights = rng.uniform(0.5, 2, len(rows))
        A += [*rows, -weights @ rows]
        upper += [*np.ones(len(rows)), -weights.sum() - rng.uniform(0.01, 1)]
        groups += [at] * (len(rows) + 1)
    for _ in range(innocents):
        A.append(rng.normal(size=n))
        upper.append(REACH * np.abs(A[-1]).sum())
        groups.append(-1)

    order = rng.permutation(len(A))
    units = rng.choice([-1, 1], len(A)) * 10 ** rng.uniform(-2, 2, len(A))
    bounds = units * np.array(upper)[order]
    problem = {
        "type": "quadratic_program",
        "q": rng.normal(size=n),
        "A": units[:, None] * np.array(A)[order],
        "lower": np.where(units < 0, bounds, -np.inf),
        "upper": np.where(units > 0, bounds, np.inf),
        "x_lower": np.full(n, -float(REACH)),
        "x_upper": np.full(n, float(REACH)),
    }
    groups = np.array(groups)[order]
    return problem, [set(np.flatnonzero(groups == at).tolist()) for at in range(len(sizes))]
