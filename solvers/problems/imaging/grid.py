"""Forward differences on a stack of images, their adjoint, and (I + τ∇ᵀ∇)⁻¹."""

import numpy as np
from scipy import fft

from solvers.linalg.buffers import Buffers
from solvers.linalg.kernels import In, In2, Out2, in_pieces, kernel, threads
from solvers.types import Floats


class Grid:
    """Channels are stacked by rows, so an image is (channels·height) × width, and its gradient
    is two such arrays: down, then across. A reflecting boundary has a difference of zero."""

    def __init__(
        self, channels: int, height: int, width: int, periodic: bool, buffers: Buffers
    ) -> None:
        self.channels, self.height, self.periodic = channels, height, periodic
        self.shape = channels * height, width
        self._work = channels * height, 2 * width
        turn = 2 * np.pi if periodic else np.pi
        self._down, self._across = (
            4 * np.sin(turn * np.arange(size) / size / 2) ** 2 for size in (height, width)
        )
        self._tau, self.buffers = np.nan, buffers

    def gradient(self, x: Floats) -> Floats:
        out = self.buffers.empty(2 * x.size).reshape(2, *self.shape)
        in_pieces(
            lambda s: _gradient(x, self.height, self.periodic, s.start, s.stop, out[0], out[1]),
            *self._work,
        )
        return out.ravel()

    def adjoint(self, p: Floats, factor: float = 1.0, base: Floats | None = None) -> Floats:
        """base + factor·∇ᵀp."""
        return self._adjoint(p, factor, base, keep=True)[0]

    def adjoint_norm(self, p: Floats) -> float:
        return float(self._adjoint(p, 1.0, None, keep=False)[1] ** 0.5)

    def _adjoint(
        self, p: Floats, factor: float, base: Floats | None, keep: bool
    ) -> tuple[Floats, float]:
        down, across = p.reshape(2, *self.shape)
        out = self.buffers.empty(down.size).reshape(self.shape) if keep else np.empty((0, 0))
        start = np.empty((0, 0)) if base is None else base
        squares = in_pieces(
            lambda s: _adjoint(
                down, across, self.height, self.periodic, factor, start, s.start, s.stop, out
            ),
            *self._work,
        )
        return out, sum(squares)

    def smooth(self, x: Floats, tau: float) -> Floats:
        """(I + τ∇ᵀ∇)⁻¹x. Overwrites x."""
        width = self.shape[1]
        if self.periodic:
            spectrum = fft.rfft2(x.reshape(self.channels, self.height, width), workers=threads())
            spectrum /= 1 + tau * (self._down[:, None] + self._across[: width // 2 + 1])
            return fft.irfft2(spectrum, (self.height, width), workers=threads()).reshape(self.shape)
        # A DCT along the rows leaves one tridiagonal system down each column.
        if tau != self._tau:
            self._tau, self._pivots = tau, _pivots(self._across, self.height, tau)
        x = np.ascontiguousarray(fft.dct(x, overwrite_x=True, workers=threads()))
        _eliminate(self._pivots, tau, x)
        return np.ascontiguousarray(fft.idct(x, overwrite_x=True, workers=threads()))


@kernel
def _gradient(
    x: In2, height: int, periodic: bool, start: int, stop: int, down: Out2, across: Out2
) -> None:
    last = x.shape[1] - 1
    for i in range(start, stop):
        below = i + 1 if (i + 1) % height else i + 1 - height if periodic else i
        for j in range(last + 1):
            down[i, j] = x[below, j] - x[i, j]
        for j in range(last):
            across[i, j] = x[i, j + 1] - x[i, j]
        across[i, last] = x[i, 0] - x[i, last] if periodic else 0.0


@kernel
def _adjoint(
    down: In2,
    across: In2,
    height: int,
    periodic: bool,
    factor: float,
    base: In2,
    start: int,
    stop: int,
    out: Out2,
) -> float:
    """Returns ‖∇ᵀp‖² over these rows. `base` and `out` may be empty."""
    last, squares = down.shape[1] - 1, 0.0
    row = np.empty(last + 1)
    for i in range(start, stop):
        above = i - 1 if i % height else i - 1 + height
        enters = 1.0 if periodic or i % height else 0.0
        leaves = 1.0 if periodic or (i + 1) % height else 0.0
        for j in range(last + 1):
            row[j] = enters * down[above, j] - leaves * down[i, j]
        for j in range(last):
            row[j] -= across[i, j]
        for j in range(last):
            row[j + 1] += across[i, j]
        if periodic:
            row[0] += across[i, last]
            row[last] -= across[i, last]
        for j in range(last + 1):
            squares += row[j] ** 2
        if out.size:
            for j in range(last + 1):
                out[i, j] = factor * row[j] + (base[i, j] if base.size else 0.0)
    return squares


@kernel
def _pivots(across: In, height: int, tau: float) -> Floats:
    """Reciprocal pivots. Tracking each one's excess over τ avoids cancellation at large τ."""
    pivots, excess = np.empty((height, across.size)), 1 + tau * across
    for i in range(height):
        for j in range(across.size):
            pivots[i, j] = 1 / (excess[j] + (tau if i < height - 1 else 0.0))
            excess[j] = 1 + tau * across[j] + tau * excess[j] * pivots[i, j]
    return pivots


@kernel
def _eliminate(pivots: In2, tau: float, x: Out2) -> None:
    height, width = pivots.shape
    for top in range(0, x.shape[0], height):
        for j in range(width):
            x[top, j] *= pivots[0, j]
        for i in range(1, height):
            row, above = x[top + i], x[top + i - 1]
            for j in range(width):
                row[j] = (row[j] + tau * above[j]) * pivots[i, j]
        for i in range(height - 2, -1, -1):
            row, below = x[top + i], x[top + i + 1]
            for j in range(width):
                row[j] += tau * pivots[i, j] * below[j]
