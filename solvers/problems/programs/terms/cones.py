"""The constraints that r lies in a cone."""

from abc import abstractmethod

import numpy as np

from solvers.errors import InvalidInput
from solvers.linalg.groups import Groups, matrices, triangles
from solvers.linalg.kernels import In, Out2, inlined, kernel
from solvers.problems.programs.conic.nonsymmetric import Exponentials, Powers
from solvers.problems.programs.conic.parts import Part
from solvers.problems.programs.conic.second_order import SecondOrders
from solvers.problems.programs.conic.semidefinite import Semidefinites
from solvers.problems.programs.terms.base import Function, Term, groups_of
from solvers.types import TINY, Floats, Indices


class Cone(Function):
    constrains = True
    groups: Groups

    @abstractmethod
    def nearest(self, r: Floats) -> Floats: ...

    def value(self, r: Floats) -> float:
        return 0.0

    def prox(self, r: Floats, steps: Floats) -> Floats:
        return self.nearest(r)

    def multipliers(self, y: Floats) -> Floats:
        return y - self.nearest(y)


class SecondOrder(Cone):
    fields = ("sizes",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        self.groups = groups_of(term.sizes or [count], count)

    def nearest(self, r: Floats) -> Floats:
        groups = self.groups
        heads, norms = r[groups.heads], groups.norms(groups.tails(r))
        middle = np.maximum(heads + norms, 0) / 2
        shares = np.where(norms <= heads, 1.0, middle / (norms + TINY))
        return groups.headed(np.maximum(heads, middle), r * groups.spread(shares))

    def parts(self, rows: Indices, scales: Floats, cost: float) -> list[Part]:
        return [SecondOrders(rows, self.groups)]


class Semidefinite(Cone):
    fields = ("sizes",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        orders = np.array(term.sizes or [int((2 * count) ** 0.5)])
        self.groups = groups_of(orders * (orders + 1) // 2, count)
        by_row = np.repeat(orders, self.groups.sizes)
        self._places = {int(order): np.flatnonzero(by_row == order) for order in np.unique(orders)}

    def nearest(self, r: Floats) -> Floats:
        if not np.isfinite(r).all():
            return r
        projected = np.empty_like(r)
        for order, places in self._places.items():
            values, vectors = np.linalg.eigh(matrices(r[places], order))
            # Building the smaller of the two parts costs less, and rounds less.
            sign = 1.0 if values.sum() < 0 else -1.0
            used = (sign * values > 0).any(axis=0)
            roots = vectors[..., used] * np.sqrt(np.maximum(sign * values[:, None, used], 0))
            projected[places] = triangles(roots @ roots.mT) + (sign < 0) * r[places]
        return projected

    def parts(self, rows: Indices, scales: Floats, cost: float) -> list[Part]:
        return [Semidefinites(rows[places], order) for order, places in self._places.items()]


class _Triples(Cone):
    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        if count % 3:
            raise InvalidInput("A", f"has {count} rows, but this cone takes triples")
        self.groups = Groups(np.full(count // 3, 3))


class Exponential(_Triples):
    def nearest(self, r: Floats) -> Floats:
        triples = r.reshape(-1, 3).copy()
        _onto_exponential(triples)
        return triples.ravel()

    def parts(self, rows: Indices, scales: Floats, cost: float) -> list[Part]:
        return [Exponentials(rows)]


class Power(_Triples):
    fields = ("exponents",)

    def __init__(self, term: Term, count: int) -> None:
        super().__init__(term, count)
        given = np.ravel(term.exponents or []).astype(float)
        if len(given) not in (1, count // 3):
            raise InvalidInput("exponents", f"needs one for each of the {count // 3} triples")
        self._exponents = np.resize(given, count // 3)

    def nearest(self, r: Floats) -> Floats:
        triples = r.reshape(-1, 3).copy()
        _onto_power(triples, self._exponents)
        return triples.ravel()

    def parts(self, rows: Indices, scales: Floats, cost: float) -> list[Part]:
        return [Powers(rows, self._exponents)]


@kernel
def _onto_exponential(triples: Out2) -> None:
    """A point outside both cones is a sum of the ray (ρ, 1, exp ρ) and the polar ray
    (1, 1 − ρ, −exp −ρ), for the one ρ at which its third entry fits. Bisection finds that ρ."""
    for v in triples:
        x, y, z = v[0], v[1], v[2]
        if y > 0 and z > 0 and x <= y * np.log(z / y):
            continue
        v[0], v[1], v[2] = min(x, 0.0), 0.0, max(z, 0.0)
        if x <= 0 and y <= 0:
            continue
        if x > 0 and z < 0 and y - x <= x * np.log(-z / x):
            continue
        low, high = (1 - y / x if x > 0 else -np.inf), (x / y if y > 0 else np.inf)
        low = max(low, x / y) if y < 0 else low
        high = min(high, 1 - y / x) if x < 0 else high
        if high < -50:  # the ray is flat, to every digit
            v[1] = y
            continue
        low, high = min(max(low, -300.0), 300.0), min(high, 300.0)
        for _ in range(62):
            rho = (low + high) / 2
            grown = np.exp(rho)
            third = ((rho - 1) * x + y) * grown - (x - rho * y) / grown
            low, high = (rho, high) if third < z * (rho * rho - rho + 1) else (low, rho)
        grown = np.exp(high)
        length = max(x * high + y + z * grown, 0.0) / (high * high + 1 + grown * grown)
        v[0], v[1], v[2] = length * high, length, length * grown


@inlined
def _lifted(x: float, product: float) -> float:
    """The root of t(t − x) = product that is at least zero."""
    root: float = np.sqrt(x * x + 4 * product)
    return (x + root) / 2 if x >= 0 else 2 * product / (root - x)


@kernel
def _onto_power(triples: Out2, exponents: In) -> None:
    """Bisects on the third entry's size t; the other two follow from it."""
    for at, a in enumerate(exponents):
        x, y, z = triples[at, 0], triples[at, 1], triples[at, 2]
        if x >= 0 and y >= 0 and x**a * y ** (1 - a) >= abs(z):
            continue
        low, high = 0.0, abs(z)
        if x <= 0 and y <= 0 and (-x / a) ** a * (-y / (1 - a)) ** (1 - a) >= abs(z):
            high = 0.0
        for _ in range(54 if high else 0):
            t = (low + high) / 2
            first, second = _lifted(x, a * t * (abs(z) - t)), _lifted(y, (1 - a) * t * (abs(z) - t))
            low, high = (t, high) if second * (first / second) ** a > t else (low, t)
        triples[at, 0] = _lifted(x, a * low * (abs(z) - low))
        triples[at, 1] = _lifted(y, (1 - a) * low * (abs(z) - low))
        triples[at, 2] = low * np.sign(z)
