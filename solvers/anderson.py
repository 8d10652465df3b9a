"""Safeguarded type-II Anderson acceleration of the v-step's input t = Bv + λ/τ."""

import numpy as np

from solvers.splitting import State, norm
from solvers.types import NOTHING, Floats


class Anderson:
    def __init__(self, size: int, memory: int) -> None:
        self._outputs = np.empty((memory, size))
        self._residuals = np.empty((memory, size))
        self._gram = np.empty((memory, memory))
        self._steps = (0.0, 0.0)
        self._forget()

    def _forget(self) -> None:
        self._count = 0
        self._output = self._residual = NOTHING
        self._to_beat = np.inf

    def __call__(self, state: State, t: Floats) -> Floats:
        if (state.tau, state.gamma) != self._steps:  # another map, so the history is void
            self._steps = (state.tau, state.gamma)
            self._forget()
        residual = t - state.Bv - state.lam / state.tau
        size = norm(residual)
        if not size <= self._to_beat:
            plain = self._output
            self._forget()
            return plain
        if self._output.size:
            self._remember(t, residual)
        self._output, self._residual, self._to_beat = t, residual, np.inf

        used = min(self._count, len(self._gram))
        gram = self._gram[:used, :used]
        # The second term keeps steps short where the residual hardly changes, as on a ray.
        ridge = 1e-10 * float(gram.trace()) + 1e-10 * size**2
        if not 0 < ridge < np.inf or not used:
            return t
        weights = np.linalg.solve(gram + ridge * np.eye(used), self._residuals[:used] @ residual)
        self._to_beat = size
        return t - weights @ self._outputs[:used]

    def _remember(self, t: Floats, residual: Floats) -> None:
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(t, self._output, out=self._outputs[slot])
        np.subtract(residual, self._residual, out=self._residuals[slot])
        products = self._residuals[:used] @ self._residuals[slot]
        self._gram[slot, :used] = self._gram[:used, slot] = products
