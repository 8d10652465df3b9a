"""K as a sparse matrix, by the near-circulant splitting (Ryu, Ko and Won, 2020).

No FFT inverts KᵀK. So ADMM's u-step gains the proximal term ½‖x − x̄‖² in the metric H² − KᵀK, for a
convolution H that makes this semidefinite. KᵀK then cancels, and only H² has to be inverted. That
is still exact ADMM, with x̄ as a further, free variable.

K's block of ADMM's vectors therefore has three parts: Kx, Hx̄ and Kx̄. The last counts negatively in
an inner product. Hx̄ is kept as a spectrum, in units that leave its norm as it is.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse

from solvers.linalg import krylov
from solvers.linalg.csr import Csr, times_in_pieces
from solvers.problems.imaging.picture.layout import Layout
from solvers.problems.imaging.restoration.operators import Operator
from solvers.types import Floats, Sparse


@dataclass(frozen=True)
class Settings:
    """How H is chosen. Each value is a judgement, and `benchmarks.restoration` shows its effect."""

    probes: int = 2
    """The pictures of white noise from which the spectrum of KᵀK is estimated. Each costs a product
    with K and one with Kᵀ."""
    smoothing: int = 7
    """The estimate is averaged over so many frequencies along each axis. More makes it less noisy,
    but blunts its peaks."""
    least_power: float = 0.01
    """The least that H² is at any frequency, as a share of its largest. Where K sees little, this
    keeps a low estimate from forcing the whole of H up."""
    lanczos_steps: int = 14
    margin: float = 1.06
    """Lanczos's method underestimates the largest eigenvalue, so H² is raised by this much more. A
    larger margin is safer, but shortens ADMM's steps."""
    typical_gain_share: float = 0.7
    """A factor on `typical_gain`. A smaller one gives the loss a larger penalty."""


SETTINGS = Settings()

_BYTES_PER_ENTRY = 48
"""An allowance for four copies of the matrix, at 12 bytes for a value and its index."""


class _ByRows(NamedTuple):
    K: Csr
    K_transposed: Csr


class _Filters(NamedTuple):
    """What a spectrum is multiplied by to apply H, in the units of ADMM's vectors."""

    forward: Floats
    adjoint: Floats


class Sampling(Operator):
    """The matrix's columns are the picture's pixels, channel after channel."""

    keeps_constants = False

    _stated: Sparse

    def __init__(self, layout: Layout, rows: int, entries: int) -> None:
        super().__init__(layout)
        self.bytes = _BYTES_PER_ENTRY * entries
        self.rows = rows
        *others, width = self.torus.planes_shape
        self._spectrum_shape = (*others, width // 2 + 1)
        self._Hx = slice(self.rows, self.rows + 2 * prod(self._spectrum_shape))
        self.block_size = self._Hx.stop + self.rows
        self.negative = slice(self._Hx.stop, self.block_size)

    @staticmethod
    def of(layout: Layout, matrix: Sparse) -> "Sampling":
        operator = Sampling(layout, matrix.shape[0], matrix.nnz)
        operator._stated = matrix
        return operator

    @cached_property
    def matrix(self) -> Sparse:
        return self._stated

    @cached_property
    def _by_rows(self) -> _ByRows:
        return _ByRows(Csr.of(self.matrix), Csr.of(sparse.csc_array(self.matrix.T)))

    def placed(self, measurements: Floats) -> Floats:
        return np.concatenate([measurements.ravel(), np.full(self.block_size - self.rows, np.nan)])

    def times(self, x: Floats) -> Floats:
        return times_in_pieces(self._by_rows.K, x.ravel())

    def adjoint(self, p: Floats) -> Floats:
        return times_in_pieces(self._by_rows.K_transposed, p).reshape(self.grid.planes_shape)

    # The convolution H.

    @cached_property
    def _transfer(self) -> Floats:
        """The spectrum of H. Its profile comes from what KᵀK does to white noise. Lanczos's method
        then says how far that must be raised for H² to lie above KᵀK."""
        torus = self.torus
        unit = np.abs(self.matrix.data).max()  # K is divided by this, so that nothing overflows.

        def normal(x: Floats) -> Floats:
            """KᵀKx, on the torus."""
            return self.on_torus(self.adjoint(self.times(x[self.inside]) / unit) / unit)

        rng = np.random.default_rng(0)
        axes = range(1, torus.axes + 1)
        squares = np.zeros(torus.planes_shape[1:])
        for _ in range(SETTINGS.probes):
            spectrum = fft.fftn(normal(rng.standard_normal(torus.planes_shape)), axes=axes)
            squares += np.sum(spectrum.real**2 + spectrum.imag**2, axis=0)
        squares = ndimage.uniform_filter(squares, SETTINGS.smoothing, mode="wrap")
        squares = squares[..., : self._spectrum_shape[-1]]
        # Those are the squares of the spectrum of KᵀK, so H goes by their fourth root.
        profile = np.maximum(squares / squares.max(), SETTINGS.least_power**2) ** 0.25

        def over_profile(x: Floats) -> Floats:
            return torus.pixels(torus.spectrum(x) / profile)

        def preconditioned(x: Floats) -> Floats:
            return over_profile(normal(over_profile(x))).ravel()

        _, _, greatest = next(krylov.extremes(preconditioned, torus.size, SETTINGS.lanczos_steps))
        return np.asarray(unit * np.sqrt(SETTINGS.margin * greatest) * profile)

    @cached_property
    def _filters(self) -> _Filters:
        """The real FFT leaves out the mirror image of each frequency that has one, so those count
        twice in a norm."""
        _, *sides = self.torus.planes_shape
        frequencies = np.arange(self._spectrum_shape[-1])
        has_mirror = 2 * frequencies % sides[-1] != 0
        units = np.sqrt(np.where(has_mirror, 2, 1) / prod(sides))
        return _Filters(self._transfer * units, self._transfer / units)

    @cached_property
    def gain(self) -> float:
        return float(self._transfer.max())

    @cached_property
    def typical_gain(self) -> float:
        """A mean over the frequencies, weighted by their power. The largest gain would mislead, as
        a scanner has it at only a few of them."""
        power = (self._transfer / self.gain) ** 2
        relative_gain = float(np.sqrt(np.sum(power**2) / power.sum()))
        return SETTINGS.typical_gain_share * self.gain * relative_gain

    # The least-squares problem.

    def block_of(self, x: Floats) -> Floats:
        Kx = self.times(x[self.inside])
        Hx = self._filters.forward * self.torus.spectrum(x)
        return np.concatenate([Kx, Hx.view(float).ravel(), Kx])

    def power_spectrum(self) -> Floats:
        return self._transfer**2

    def solve(self, target: Floats, rest: Floats, scale: float, inverse: Floats) -> Floats:
        # The right side, with the adjoints of the block's three parts.
        rest[self.inside] += self.adjoint(scale * (target[: self.rows] - target[self.negative]))
        spectrum = self.torus.spectrum(rest)
        Hx = target[self._Hx].view(complex).reshape(self._spectrum_shape)
        Hx *= scale * self._filters.adjoint
        spectrum += Hx

        # The solution, and its three parts in place of the target's.
        spectrum *= inverse
        np.multiply(spectrum, scale * self._filters.forward, Hx)
        x = self.torus.pixels(spectrum, rest)
        Kx = scale * self.times(x[self.inside])
        target[: self.rows] = Kx
        target[self.negative] = Kx
        return x
