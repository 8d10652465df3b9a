"""Total-variation denoising of signals and of grey or colour images.

Splitting:  h(u) = ½‖u − image‖²,  g(v) = weight‖v‖₁,  ∇u − v = 0.
Dual:       max −λᵀ∇image − ½‖∇ᵀλ‖²,  with |λ| ≤ weight, by pixel if isotropic.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State, Update
from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_dense
from solvers.inputs.fields import Array, Weight
from solvers.inputs.source import Source
from solvers.linalg.kernels import In, Out, in_pieces, kernel
from solvers.linalg.prox import soft_threshold
from solvers.linalg.vectors import inner, norm
from solvers.problems.base import Problem
from solvers.problems.imaging.grid import Grid
from solvers.problems.imaging.tv_update import fused_update
from solvers.types import ROUNDINGS, TINY, Arrays, Floats, Json


class TvDenoising(Problem):
    """Removes noise from a signal or an image and keeps its edges."""

    type: Literal["tv_denoising"]
    image: Array
    """A signal, a grey image, or height × width × channels. Channels are denoised separately."""
    weight: Weight | None = None
    """In the image's own units. By default it is estimated from the noise."""
    isotropic: bool = False
    """Measure each pixel's gradient by its length, not by the sum of its two parts."""
    boundary: Literal["reflect", "periodic"] = "reflect"

    formula = "½‖x − image‖² + weight‖∇x‖₁"
    example = {
        "image": [
            [12, 31, 18, 205, 228, 211],
            [27, 9, 22, 219, 198, 224],
            [16, 24, 35, 231, 216, 203],
            [21, 14, 8, 209, 222, 235],
        ],
        "weight": 15,
    }

    def build(self, source: Source) -> Splitting:
        image = to_dense(source.numbers(self.image, "image"), "image")
        if not 1 <= image.ndim <= 3 or not image.size:
            raise InvalidInput("image", f"must have 1 to 3 axes and some values, not {image.shape}")
        require_finite(image, "image")
        return TvSplitting(self, image, source.details(self.image))


def noise_level(planes: Floats) -> float:
    """The noise's deviation, from the median of the finest diagonal wavelet details."""
    details = planes
    for axis in (1, 2):
        if details.shape[axis] > 1:
            details = np.diff(details, axis=axis) / 2**0.5
    return float(np.median(np.abs(details))) / 0.6745 if details is not planes else 0.0


class TvSplitting(Splitting):
    """h is the squared distance to the image, g the l1 norm, and ∇u − v = 0."""

    natural_penalty, natural_relaxation = 0.3, 1.7
    first_polish = 80

    def __init__(self, fields: TvDenoising, image: Floats, details: Json) -> None:
        super().__init__()
        self.fields, self.image, self.size = fields, image, 2 * image.size
        self.details = dict(details)

    def memory(self) -> int:
        return 8 * 16 * self.size

    def prepare(self, options: Options) -> None:
        planes = self._planes(self.image)
        self.weight = self.fields.weight or 0.0
        if self.fields.weight is None:
            noise = noise_level(planes)
            self.weight = noise * (2.0 if 1 in planes.shape[1:] else 0.6)
            self.warnings.append(
                f"No weight was given: used {self.weight:.4g}, for noise of about {noise:.4g}."
            )
        self.details["weight"] = self.weight
        channels, height, width = planes.shape
        self.grid = Grid(channels, height, width, self.fields.boundary == "periodic", self.buffers)
        # An offset changes nothing but the rounding error.
        self._level = np.median(
            planes[:, :: 1 + height // 32, :: 1 + width // 32], (1, 2), keepdims=True
        )
        self.noisy = np.ascontiguousarray(planes - self._level).reshape(self.grid.shape)
        if self.size > 100_000:  # its passes over memory cost more than it saves
            self.anderson_memory = 0

    def _planes(self, image: Floats) -> Floats:
        return np.moveaxis(image, 2, 0) if image.ndim == 3 else image.reshape(1, len(image), -1)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        self._u = self.grid.smooth(self.grid.adjoint(target, tau, self.noisy), tau)
        return self.grid.gradient(self._u)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        if not self.fields.isotropic:
            return soft_threshold(target, self.weight / tau, self.buffers.empty(self.size))
        t, out = target.reshape(2, -1), self.buffers.empty(self.size).reshape(2, -1)
        in_pieces(
            lambda s: _shrink_pairs(t[0, s], t[1, s], self.weight / tau, out[0, s], out[1, s]),
            self.size // 2,
        )
        return out.ravel()

    def fused_update(self, state: State, Au: Floats) -> Update:
        return fused_update(self.grid, state, Au, self.weight, self.fields.isotropic)

    def adjoint_norm(self, x: Floats) -> float:
        return self.grid.adjoint_norm(x)

    def estimate(self, state: State) -> Candidate:
        """The v-step leaves λ dual feasible."""
        shift = self.grid.adjoint(state.lam)
        bound = -inner(shift, self.noisy) - inner(shift, shift) / 2
        if not self.weight:
            return Candidate({"_image": self.noisy, "_dual": state.lam}, 0.0, 0.0)
        return self._candidate(self._u, state.Au, state.lam, max(bound, 0.0))

    def _candidate(self, x: Floats, gradient: Floats, lam: Floats, bound: float) -> Candidate:
        error = np.subtract(x.ravel(), self.noisy.ravel(), self.buffers.empty(x.size))
        objective = norm(error) ** 2 / 2 + self.weight * self._variation(gradient)
        return Candidate({"_image": x, "_dual": lam}, objective, bound, witness={"dual": lam})

    def polish(self, state: State, effort: int) -> Iterator[Candidate]:
        """Make each region that v calls flat exactly so."""
        pixels = np.arange(self.noisy.size, dtype=float).reshape(self.grid.shape)
        steps = self.grid.gradient(pixels).astype(np.int32)
        flat = np.flatnonzero((state.Bv == 0) & (steps != 0))
        starts = (flat % pixels.size).astype(np.int32)
        links = sparse.coo_array(
            (np.ones(len(flat)), (starts, starts + steps[flat])), shape=(pixels.size,) * 2
        )
        regions = connected_components(links, directed=False)[1]
        level = self._u if self.fields.isotropic else self.grid.adjoint(state.lam, 1.0, self.noisy)
        means = np.bincount(regions, level.ravel()) / np.bincount(regions)
        x = means[regions].reshape(self.grid.shape)
        yield self._candidate(x, self.grid.gradient(x), state.lam, -np.inf)

    def judge(self, best: Candidate, goal: float) -> Candidate:
        """The gap is ½‖x − image − ∇ᵀλ‖² + Σ (weight·|∇x| + λᵀ∇x), in which no offset enters."""
        planes = best.arrays["_image"].reshape(len(self._level), self.grid.height, -1) + self._level
        image = np.moveaxis(planes, 0, 2).reshape(self.image.shape) if self.weight else self.image
        x = np.ascontiguousarray(self._planes(image)).reshape(self.grid.shape)
        error = np.subtract(self._planes(image), self._planes(self.image), order="C").reshape(
            x.shape
        )
        gradient, lam = (
            self.grid.gradient(x),
            self._feasible(best.witness.get("dual", best.arrays["_dual"])),
        )
        variation = self.weight * self._variation(gradient)
        objective = inner(error, error) / 2 + variation
        misfit = self.grid.adjoint(lam, -1.0, error)
        rounding = ROUNDINGS * (variation + norm(misfit) * norm(lam))
        gap = inner(misfit, misfit) / 2 + variation + inner(lam, gradient) + rounding
        arrays = {"image": image, "_original": self.image, "_dual": lam}
        return Candidate(arrays, objective, max(objective - gap, 0.0))

    def _feasible(self, lam: Floats) -> Floats:
        """The v-step leaves λ within the weight, but for rounding."""
        if not self.fields.isotropic:
            return np.clip(lam, -self.weight, self.weight)
        pairs = lam.reshape(2, -1)
        lengths = np.sqrt(np.einsum("ij,ij->j", pairs, pairs))
        return np.asarray(pairs * (self.weight / np.maximum(lengths, self.weight + TINY))).ravel()

    def _variation(self, gradient: Floats) -> float:
        (down, across), isotropic = gradient.reshape(2, -1), self.fields.isotropic
        return sum(in_pieces(lambda s: _variation(down[s], across[s], isotropic), down.size))

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"image": self.image.shape, "_dual": (self.size,)}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        x = np.ascontiguousarray(self._planes(arrays["image"])).reshape(self.grid.shape)
        return -self.grid.gradient(x), arrays["_dual"]


@kernel
def _shrink_pairs(down: In, across: In, threshold: float, new_down: Out, new_across: Out) -> None:
    for i in range(down.size):
        length = np.sqrt(down[i] ** 2 + across[i] ** 2)
        factor = max(length - threshold, 0.0) / (length + 1e-300)
        new_down[i], new_across[i] = factor * down[i], factor * across[i]


@kernel
def _variation(down: In, across: In, isotropic: bool) -> float:
    total = 0.0
    for i in range(down.size):
        total += (
            np.sqrt(down[i] ** 2 + across[i] ** 2) if isotropic else abs(down[i]) + abs(across[i])
        )
    return total
