"""Second-order cones, under the scaling W of Nesterov and Todd: Wz = W⁻¹s."""

import numpy as np

from solvers.algorithms.interior_point.parts import Entries, Part, reach
from solvers.linalg.groups import Groups
from solvers.types import Floats, Indices


class SecondOrders(Part):
    def __init__(self, rows: Indices, groups: Groups) -> None:
        super().__init__(rows)
        self._groups, self.degree = groups, len(groups.heads)
        self.extra = np.repeat([-1.0, 1.0], self.degree)

    def centre(self) -> Floats:
        return self._groups.headed(np.ones(self.degree), np.zeros(len(self.rows)))

    def _tail_products(self, a: Floats, b: Floats) -> Floats:
        return self._groups.sums(self._groups.tails(a * b))

    def _size(self, x: Floats) -> Floats:
        """√(x₀² − ‖x₁‖²)."""
        head, tail = x[self._groups.heads], np.sqrt(self._tail_products(x, x))
        return np.asarray(np.sqrt((head - tail) * (head + tail)))

    def linearise(self) -> None:
        groups, (s_size, z_size) = self._groups, map(self._size, (self.s, self.z))
        s, z = self.s / groups.spread(s_size), self.z / groups.spread(z_size)
        tail = groups.tails(s - z) / groups.spread(np.sqrt(2 + 2 * groups.sums(s * z)))
        self._head, self._tail = np.sqrt(1 + groups.sums(tail**2)), tail
        self._eta, self._determinant = np.sqrt(s_size / z_size), s_size * z_size
        self._lam = self._scaled(self.z, 1)

    def _scaled(self, x: Floats, power: int) -> Floats:
        """Wx, or W⁻¹x."""
        groups, tail = self._groups, power * self._tail
        head, along = x[groups.heads], groups.sums(tail * x)
        rest = x + groups.spread(head + along / (1 + self._head)) * tail
        return groups.headed(self._head * head + along, rest) * groups.spread(self._eta**power)

    def entries(self) -> Entries:
        """W² = η²(D + uuᵀ − vvᵀ), where D is diagonal and D − vvᵀ is positive definite."""
        groups, square, count = self._groups, 2 * self._head**2 - 1, len(self.rows)
        corner = 0.5 / square
        first = np.sqrt(square - corner)
        u = groups.headed(first, groups.spread(2 * self._head / first) * self._tail)
        v = groups.spread(np.sqrt(2 * (1 + corner)) / first) * self._tail
        scale, every = groups.spread(self._eta**2), np.arange(count)
        own, added = (
            count + np.repeat(np.arange(self.degree), groups.sizes),
            count + np.arange(2 * self.degree),
        )
        diagonal = -scale * groups.headed(corner, np.ones(count))
        return (
            np.concatenate([every, every, every, added]),
            np.concatenate([every, own, own + self.degree, added]),
            np.concatenate([diagonal, scale * v, scale * u, self.extra * np.tile(self._eta**2, 2)]),
        )

    def times(self, dz: Floats) -> Floats:
        return self._scaled(self._scaled(dz, 1), 1)

    def target(self, mu: float, trial: tuple[Floats, Floats] | None) -> Floats:
        if trial is None:
            return -self.s
        groups, lam, heads = self._groups, self._lam, self._groups.heads
        a, b = self._scaled(trial[0], -1), self._scaled(trial[1], 1)
        wanted = -groups.spread(a[heads]) * b - groups.spread(b[heads]) * a
        head = lam[heads] * (mu - groups.sums(a * b)) - self._tail_products(lam, wanted)
        head /= self._determinant
        rest = (wanted - groups.spread(head) * lam) / groups.spread(lam[heads])
        return self._scaled(groups.headed(head, rest), 1) - self.s

    def longest(self, ds: Floats, dz: Floats, most: float) -> float:
        return reach(most, self._rate(self.s, ds), self._rate(self.z, dz))

    def _rate(self, x: Floats, dx: Floats) -> Floats:
        groups, size = self._groups, self._size(x)
        x, heads = x / groups.spread(size), groups.heads
        head = x[heads] * dx[heads] - self._tail_products(x, dx)
        rest = dx - groups.spread((head + dx[heads]) / (x[heads] + 1)) * x
        return np.asarray((np.sqrt(self._tail_products(rest, rest)) - head) / size)
