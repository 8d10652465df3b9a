"""ADMM's view of a logistic regression for two classes: consensus over blocks of rows.

Splitting:  h(u) = Σ over blocks of their loss at uᵢ,  g is the penalty,  uᵢ − v = 0 for each block.

Block i has the penalty τ·sᵢ², for its entry sᵢ of `sqrt_penalties`. The loop sees sᵢ(uᵢ − v) = 0.
"""

import numpy as np

from solvers.algorithms.admm.capabilities import ConsensusBlocks
from solvers.algorithms.admm.splitting import Hints, Splitting, State
from solvers.problems.learning.workspace.consensus import ConsensusWorkspace
from solvers.run.certificate import Estimate
from solvers.types import Arrays, Floats

_PENALTY_SHARE = 0.01
"""τ₀ over a column's mean square in one block. The loss's curvature is at most a quarter of that,
and is far less once most rows are on their own side. The share is empirical."""
_CHECK_EVERY_OVER_A_NETWORK = 10
"""An estimate takes two or three rounds of messages, where an iteration takes one. The interval is
a judgement."""


class ConsensusSplitting(Splitting, ConsensusBlocks):
    def __init__(self, workspace: ConsensusWorkspace, distributed: bool) -> None:
        self._workspace = workspace
        self._count = workspace.block_count
        self._length = workspace.width + 1 if workspace.model.intercept else workspace.width
        """The length of one block's u, which is w and then any intercept."""
        self.size = self._count * self._length
        penalty = _PENALTY_SHARE * float(np.mean(workspace.norms**2)) / self._count
        self.hints = Hints(
            penalty=penalty or 1.0,
            check_every=_CHECK_EVERY_OVER_A_NETWORK if distributed else Hints.check_every,
        )
        self.sqrt_penalties = np.ones(self._count)
        self._hessians_are_stale = False

    def solve_u(self, target: Floats, tau: float) -> Floats:
        penalties = tau * self.sqrt_penalties**2
        targets = self.by_block(self.scaled(target, 1 / self.sqrt_penalties))
        # Blocks renew their Hessians in the same round, or each would keep all the others waiting.
        arguments = [
            np.append([penalty, self._hessians_are_stale], own)
            for penalty, own in zip(penalties, targets, strict=True)
        ]
        answers = np.array(self._workspace.blocks.call("prox", arguments))
        u, staleness = answers[:, :-1], answers[:, -1]
        self._hessians_are_stale = bool(staleness.mean() >= 1)
        return self.scaled(u.ravel(), self.sqrt_penalties)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        width = self._workspace.width
        total_weight = float(np.sum(self.sqrt_penalties**2))
        average = self.by_block(self.scaled(target, self.sqrt_penalties)).sum(axis=0) / total_weight
        average[:width] = -self._workspace.penalty.prox(-average[:width], tau * total_weight)
        return np.outer(self.sqrt_penalties, average).ravel()

    def estimate(self, state: State) -> Estimate:
        """Each block's own u gives a dual point that is feasible up to the residuals."""
        v = -state.Bv[: self._length]
        return self._workspace.estimate_by_blocks(v, list(self.by_block(state.Au)))

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        workspace = self._workspace
        w, level = workspace.internal(arrays)
        v = workspace.penalty.clipped(w)
        if workspace.model.intercept:
            v = np.append(v, float(level) / workspace.intercept_scale)
        gradients = workspace.blocks.call("start", [v] * self._count)
        return -np.tile(v, self._count), np.concatenate(gradients)
