"""Exponential and power cones, with the scaling of Dahl and Andersen (2022).

Each has F(s) = −log ψ(s) − Σ cᵢ log sᵢ. The shadow of s is −∇F(s), and that of z is the point
whose shadow z is. H takes z to s, and the shadow of s to the shadow of z.
"""

from abc import abstractmethod

import numpy as np
from scipy.special import wrightomega

from solvers.algorithms.interior_point.parts import Entries, Part, block_entries
from solvers.types import Floats, Indices

_NEIGHBOURHOOD = 10.0
_TINY_STEP = 1e-40
"""Along the imaginary axis, which differentiates with no cancellation."""


def _dots(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _outer(a: Floats) -> Floats:
    return a[:, :, None] * a[:, None]


class Triples(Part):
    _logs: Floats
    """c."""

    @abstractmethod
    def _psi(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        """With its gradient and its Hessian."""

    @abstractmethod
    def _shadow(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _inside(self, s: Floats, z: Floats) -> bool: ...

    def _derivatives(self, s: Floats) -> tuple[Floats, Floats]:
        """−∇F and ∇²F."""
        psi, gradient, hessian = self._psi(s)
        gradient, safe = gradient / psi[:, None], np.where(self._logs > 0, s, 1)
        hessian = _outer(gradient) - hessian / psi[:, None, None]
        hessian[:, range(3), range(3)] += self._logs / safe**2
        return gradient + self._logs / safe, hessian

    def linearise(self) -> None:
        s, z = self.s.reshape(-1, 3), self.z.reshape(-1, 3)
        (of_s, hessian), self._of_z = self._derivatives(s), self._shadow(z)
        mu = _dots(s, z)[:, None] / 3
        self._inverse = self._inverted(s)
        ds, dz, axis = s - mu * self._of_z, z - mu * of_s, np.cross(z, of_s)
        stiffness = mu[:, 0] * np.einsum("ij,ijk,ik->i", axis, hessian, axis)
        fitted = sum(
            _outer(x) / size[:, None, None]
            for x, size in ((s, 3 * mu[:, 0]), (ds, _dots(ds, dz)), (axis, stiffness))
        )
        off_centre = (_dots(ds, dz) > 1e-6 * mu[:, 0]) & (stiffness > 0)
        self._H = np.where(off_centre[:, None, None], fitted, self._inverse / mu[:, None])

    def _inverted(self, s: Floats) -> Floats:
        """(∇²F)⁻¹. The stiff direction ∇ψ is kept apart, as it would round the others away."""
        psi, gradient, hessian = self._psi(s)
        bordered = np.zeros((len(s), 4, 4))
        bordered[:, :3, :3] = -hessian / psi[:, None, None]
        bordered[:, range(3), range(3)] += self._logs / np.where(self._logs > 0, s, 1) ** 2
        bordered[:, 3, :3] = bordered[:, :3, 3] = gradient / psi[:, None]
        bordered[:, 3, 3] = -1
        return np.asarray(np.linalg.inv(bordered)[:, :3, :3], float)

    def entries(self) -> Entries:
        return block_entries(self._H)

    def times(self, dz: Floats) -> Floats:
        return np.asarray(self._H @ dz.reshape(-1, 3, 1)).ravel()

    def target(self, mu: float, trial: tuple[Floats, Floats] | None) -> Floats:
        wanted = mu * self._of_z.ravel() - self.s
        if trial is None:
            return wanted
        moved = (self.s + 1j * _TINY_STEP * trial[0]).reshape(-1, 3)
        third = self._derivatives(np.asarray(moved))[1].imag / _TINY_STEP
        return wanted + self.times(third @ (self._inverse @ trial[1].reshape(-1, 3, 1))) / 2

    def _distance(self, s: Floats, z: Floats) -> float:
        """From the central path, where it is 1."""
        return float((_dots(s, z) * _dots(self._derivatives(s)[0], self._shadow(z))).max() / 9)

    def longest(self, ds: Floats, dz: Floats, most: float) -> float:
        allowed = max(
            _NEIGHBOURHOOD, 1.5 * self._distance(self.s.reshape(-1, 3), self.z.reshape(-1, 3))
        )
        for _ in range(60):
            s, z = ((x + most * dx).reshape(-1, 3) for x, dx in ((self.s, ds), (self.z, dz)))
            if self._inside(s, z) and self._distance(s, z) < allowed:
                return most
            most *= 0.85
        return 0.0


class Exponentials(Triples):
    """ψ = y log(z/y) − x."""

    _logs = np.array([0.0, 1.0, 1.0])

    def centre(self) -> Floats:
        return np.tile([-0.827838399, 0.805102005, 1.290927713], len(self.rows) // 3)

    def _psi(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        x, y, z = s.T
        log, hessian = np.log(z / y), np.zeros((len(s), 3, 3), s.dtype)
        hessian[:, 1, 1], hessian[:, 2, 2] = -1 / y, -y / z**2
        hessian[:, 1, 2] = hessian[:, 2, 1] = 1 / z
        return y * log - x, np.column_stack([0 * x - 1, log - 1, y / z]), hessian

    @staticmethod
    def _margin(z: Floats) -> Floats:
        return np.asarray(1 - z[:, 1] / z[:, 0] - np.log(-z[:, 0] / z[:, 2]))

    def _shadow(self, z: Floats) -> Floats:
        a, margin = -z[:, 0], self._margin(z)
        excess = np.where(margin < 1e-5, margin / 2 + margin**2 / 16, wrightomega(margin + 1) - 1)
        y = 1 / (a * excess)
        last = (a * y + 1) / z[:, 2]
        return np.column_stack([y * np.log(last / y) - 1 / a, y, last])

    def _inside(self, s: Floats, z: Floats) -> bool:
        signs = (s[:, 1:] > 0).all() and (z[:, 0] < 0).all() and (z[:, 2] > 0).all()
        return bool(
            signs
            and (s[:, 1] * np.log(s[:, 2] / s[:, 1]) > s[:, 0]).all()
            and (self._margin(z) > 0).all()
        )


class Powers(Triples):
    """ψ = (xᵃy¹⁻ᵃ)² − z²."""

    def __init__(self, rows: Indices, exponents: Floats) -> None:
        super().__init__(rows)
        self._powers = np.column_stack([exponents, 1 - exponents])
        self._logs = np.column_stack([1 - self._powers, 0 * exponents])

    def centre(self) -> Floats:
        return np.pad(np.sqrt(1 + self._powers), ((0, 0), (0, 1))).ravel()

    def _mean(self, pairs: Floats) -> Floats:
        return np.exp(_dots(self._powers, np.log(pairs)))

    def _psi(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        mean, rates = self._mean(s[:, :2]), 2 * self._powers / s[:, :2]
        hessian = np.zeros((len(s), 3, 3), s.dtype)
        hessian[:, :2, :2] = _outer(rates)
        hessian[:, range(2), range(2)] -= rates / s[:, :2]
        hessian *= mean[:, None, None] ** 2
        hessian[:, 2, 2] = -2
        gradient = np.column_stack([mean[:, None] ** 2 * rates, -2 * s[:, 2]])
        return (mean - s[:, 2]) * (mean + s[:, 2]), gradient, hessian

    def _shadow(self, z: Floats) -> Floats:
        """For t = z²/ψ at the shadow, Newton's method in log t rises to the root from below."""
        powers, last = self._powers, np.where(z[:, 2] == 0, 1e-100, z[:, 2])
        margin = 2 * np.log(self._mean(z[:, :2] / powers) / np.abs(last))
        offsets, t = (1 + powers) / (2 * powers), 1 / np.expm1(np.minimum(margin, 500))
        for _ in range(30):
            value = margin + np.log1p(1 / t) - 2 * _dots(powers, np.log1p(offsets / t[:, None]))
            rate = 2 * _dots(powers, offsets / (offsets + t[:, None])) - 1 / (1 + t)
            t = t * np.exp(-value / rate)
            if not np.abs(value / rate).max() > 1e-8:
                break
        return np.column_stack([2 * powers * (offsets + t[:, None]) / z[:, :2], -2 * t / last])

    def _inside(self, s: Floats, z: Floats) -> bool:
        pairs = (s[:, :2], s[:, 2]), (z[:, :2] / self._powers, z[:, 2])
        return all(
            (two > 0).all() and (self._mean(two) > np.abs(last)).all() for two, last in pairs
        )
