"""TV in the paper's splitting: h(u) = ½‖u − image‖², g(v) = weight‖v‖₁, ∇u − v = 0.

The u-step pulls an unobserved pixel towards its last value, so that a DCT still solves it.
"""

from dataclasses import replace

import numpy as np

from solvers.algorithms.admm.splitting import State, Update
from solvers.linalg.kernels import In2, Out2, kernel
from solvers.linalg.prox import soft_threshold
from solvers.linalg.threads import in_pieces
from solvers.problems.imaging.tv_model import LARGE, Picture, TvModel
from solvers.run.best import Candidate
from solvers.run.options import Options
from solvers.types import TINY, Arrays, Floats, Json

_CHUNK = 512


class GradientSplitting(TvModel):
    natural_penalty, natural_relaxation = 0.3, 1.7
    first_turn = 80

    def __init__(self, picture: Picture, details: Json) -> None:
        super().__init__(picture, details)
        self.size = self.grid.axes * picture.image.size

    def prepare(self, options: Options) -> None:
        self.load()
        self.in_place = options.automatic and self.size > LARGE
        self._filled = self.noisy
        if self.picture.gaps:
            self._unseen = np.isnan(self.noisy)
            self._filled = np.where(self._unseen, np.nanmean(self.noisy), self.noisy)
        self.natural_penalty *= float(self.picture.spacing.min()) ** 2

    def solve_u(self, target: Floats, tau: float) -> Floats:
        self._u = self.noisy  # lets go of the last one
        self._u = self.grid.smooth(self.grid.adjoint(target, tau, self._filled), tau)
        if self.picture.gaps:
            np.copyto(self._filled, self._u, where=self._unseen)
        return self.grid.gradient(self._u, target if self.in_place else None)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        if not self.picture.isotropic:
            return soft_threshold(target, self.weight / tau, self.buffers.empty(self.size))
        t = target.reshape(self.grid.axes, -1)
        lengths = np.sqrt(np.einsum("ij,ij->j", t, t))
        return np.ravel(t * (np.maximum(lengths - self.weight / tau, 0) / (lengths + TINY)))

    def fused_update(self, state: State, Au: Floats) -> Update:
        """In place, the change in Bv takes the place of Au."""
        made = (self.buffers.empty(self.size) for _ in range(3))
        Bv, lam, change = (state.Bv, state.lam, Au) if self.in_place else made
        fields = [x.reshape(self.grid.axes, -1) for x in (Au, state.Bv, state.lam, Bv, lam, change)]
        settings = state.tau, state.gamma, self.weight / state.tau, self.picture.isotropic
        squares = in_pieces(
            lambda s: _pixels(*settings, s.start, s.stop, *fields), self.noisy.size, 2
        )
        residual, u_size, v_size = np.sqrt(np.sum(squares, axis=0)).tolist()
        moved, lam_size = self.adjoint_norm(change), self.adjoint_norm(lam)
        return Bv, lam, (residual, state.tau * moved, max(u_size, v_size), lam_size)

    def adjoint_norm(self, x: Floats) -> float:
        return self.grid.adjoint_norm(x)

    def estimate(self, state: State) -> Candidate:
        """The v-step leaves λ dual feasible."""
        return self.candidate(self._u, state.lam)

    def judge(self, best: Candidate, goal: float) -> Candidate:
        if not self.in_place:  # only the fused update keeps λ within the weight to its last digits
            dual = np.array(best.witness.get("dual", self._dual))
            _confine(self.weight, self.picture.isotropic, dual.reshape(self.grid.axes, -1))
            best = replace(best, witness={"dual": dual})
        return super().judge(best, goal)

    def averaged(self, state: State) -> Candidate:
        exact = not (self.picture.isotropic or self.picture.gaps)
        levels = self.grid.adjoint(state.lam, 1.0, self.noisy) if exact else self._u.copy()
        return self.flattened(levels, state.Bv, state.lam)

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        x, dual = self.warm_point(arrays)
        if self.picture.gaps:
            np.copyto(self._filled, x, where=self._unseen)
        return -self.grid.gradient(x), dual


@kernel
def _confine(limit: float, isotropic: bool, dual: Out2) -> None:
    """Takes back what rounding has added beyond the limit."""
    for j in range(dual.shape[1]):
        square = 0.0
        for axis in range(len(dual)):
            dual[axis, j] = min(max(dual[axis, j], -limit), limit)
            square += dual[axis, j] ** 2
        if isotropic and square > limit**2:
            for axis in range(len(dual)):
                dual[axis, j] *= limit / np.sqrt(square)


@kernel
def _pixels(
    tau: float,
    gamma: float,
    threshold: float,
    isotropic: bool,
    start: int,
    stop: int,
    Au: In2,
    old_Bv: In2,
    old_lam: In2,
    Bv: Out2,
    lam: Out2,
    change: Out2,
) -> tuple[float, float, float]:
    """Returns ‖r‖², ‖Au‖² and ‖Bv‖². Working on copies of a few entries lets the loops
    vectorise although outputs may be inputs."""
    rr, uu, vv, inverse = 0.0, 0.0, 0.0, 1 / tau
    targets, shares = np.empty((len(Au), _CHUNK)), np.empty(_CHUNK)
    moved = np.empty(_CHUNK)
    for first in range(start, stop, _CHUNK):
        count = min(_CHUNK, stop - first)
        shares[:] = 0
        for axis in range(len(Au)):
            t, u, v, y = (
                targets[axis],
                Au[axis, first:],
                old_Bv[axis, first:],
                old_lam[axis, first:],
            )
            for j in range(count):
                t[j] = inverse * y[j] - gamma * u[j] + (1 - gamma) * v[j]
                shares[j] += t[j] ** 2
        for j in range(count if isotropic else 0):
            shares[j] = min(threshold / (np.sqrt(shares[j]) + 1e-300), 1.0)
        for axis in range(len(Au)):
            t, u, v, y = targets[axis], Au[axis, first:], old_Bv[axis, first:], lam[axis, first:]
            for j in range(count):
                cut = shares[j] * t[j] if isotropic else min(max(t[j], -threshold), threshold)
                y[j], t[j] = tau * cut, t[j] - cut
                moved[j] = t[j] - v[j]
                rr, uu, vv = rr + (u[j] + t[j]) ** 2, uu + u[j] ** 2, vv + t[j] ** 2
            new, difference = Bv[axis, first:], change[axis, first:]
            for j in range(count):
                new[j], difference[j] = t[j], moved[j]
    return rr, uu, vv
