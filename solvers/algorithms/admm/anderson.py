"""Safeguarded type-II Anderson acceleration (1965) of the v-step's input t = Bv + λ/τ.

An iteration maps t to T(t), and leaves the residual f = T(t) − t. With the last few changes in T(t)
and in f as the columns of ΔT and ΔF, it goes on from T(t) − ΔT·w, for the w that minimises
‖f − ΔF·w‖. If ‖f‖ then grows, it returns to the plain T(t) and forgets those changes.
"""

from typing import NamedTuple

import numpy as np

from solvers.algorithms.admm.splitting import State, Subproblems
from solvers.linalg.kernels import In, In2, Out, Out2, kernel
from solvers.linalg.threads import in_pieces
from solvers.types import NOTHING, Floats

_REGULARISATION = 1e-10
"""The least-squares problem is regularised by this share of its size. That keeps the weights
bounded when the changes are nearly dependent. The value is empirical."""


class _Products(NamedTuple):
    with_newest: Floats
    """The inner product of each column of ΔF with the newest one."""
    with_residual: Floats
    """ΔFᵀf."""
    square: float
    """‖f‖²."""


class Anderson:
    def __init__(self, problem: Subproblems) -> None:
        memory = problem.hints.anderson_memory
        self._buffers = problem.buffers
        self._output_changes, self._residual_changes = np.empty((2, memory, problem.size))
        """ΔT and ΔF, with a row for each change. The newest overwrites the oldest."""
        self._gram = np.empty((memory, memory))
        """ΔFᵀΔF."""
        self._residual = np.zeros(problem.size)
        self._tau_and_gamma = (0.0, 0.0)
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last_output = NOTHING
        self._square_to_beat = np.inf
        """‖f‖² before the last step, if that was an accelerated one."""

    def __call__(self, state: State, t: Floats) -> Floats:
        if (state.tau, state.gamma) != self._tau_and_gamma:  # T is another map now.
            self._tau_and_gamma = (state.tau, state.gamma)
            self.forget()
        last_output = self._last_output
        slot = self._count % len(self._gram)
        if last_output.size:
            self._count += 1
        used = min(self._count, len(self._gram))
        products = self._record(state, t, slot, used)

        if not products.square <= self._square_to_beat:  # This is the safeguard.
            self.forget()
            return last_output if last_output.size else t
        self._last_output = t
        self._square_to_beat = np.inf

        self._gram[slot, :used] = self._gram[:used, slot] = products.with_newest
        gram = self._gram[:used, :used]
        # The second term keeps steps short where the residual hardly changes, as along a ray.
        regularisation = _REGULARISATION * (float(gram.trace()) + products.square)
        if not (used and 0 < regularisation < np.inf):
            return t
        system = gram + regularisation * np.eye(used)
        weights = np.asarray(np.linalg.solve(system, products.with_residual))
        self._square_to_beat = products.square

        mixed, changes = self._buffers.empty(t.size), self._output_changes[:used]
        in_pieces(lambda s: _mix(t[s], weights, changes, s.start, mixed[s]), t.size)
        return mixed

    def _record(self, state: State, t: Floats, slot: int, used: int) -> _Products:
        history = self._output_changes[:used], self._residual_changes[:used]

        def on_piece(s: slice) -> Floats:
            vectors = t[s], state.Bv[s], state.lam[s], self._last_output[s], self._residual[s]
            return _record(*vectors, state.tau, *history, slot, s.start)

        sums = np.sum(in_pieces(on_piece, t.size), axis=0)
        return _Products(sums[:used], sums[used:-1], sums[-1])


@kernel
def _record(
    t: In,
    Bv: In,
    lam: In,
    old_t: In,
    residual: Out,
    tau: float,
    outputs: Out2,
    residuals: Out2,
    slot: int,
    start: int,
) -> Floats:
    """Stores the newest changes and the residual. Returns the `_Products`, end to end."""
    used, end = len(outputs), start + t.size
    sums = np.zeros(2 * used + 1)
    if used:
        output, newest = outputs[slot, start:end], residuals[slot, start:end]
        for i in range(t.size):
            output[i] = t[i] - old_t[i]
            newest[i] = t[i] - Bv[i] - lam[i] / tau - residual[i]
    square = 0.0
    for i in range(t.size):
        residual[i] = t[i] - Bv[i] - lam[i] / tau
        square += residual[i] ** 2
    sums[-1] = square
    for k in range(used):
        row, newest = residuals[k, start:end], residuals[slot, start:end]
        with_newest = with_residual = 0.0
        for i in range(t.size):
            with_newest += row[i] * newest[i]
            with_residual += row[i] * residual[i]
        sums[k], sums[used + k] = with_newest, with_residual
    return sums


@kernel
def _mix(t: In, weights: In, outputs: In2, start: int, out: Out) -> None:
    for i in range(t.size):
        out[i] = t[i]
    for k in range(weights.size):
        row = outputs[k, start : start + t.size]
        for i in range(t.size):
            out[i] -= weights[k] * row[i]
