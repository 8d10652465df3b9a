"""ADMM's view of a squared loss, on centred X and y.

Splitting:  h(u) = ½‖Xu − y‖²,  g(v) is the penalty,  u − v = 0.

The u-step is a ridge regression, and the v-step is the penalty's proximal operator.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from solvers.algorithms.admm.splitting import Hints, Splitting, State
from solvers.linalg.singular import shrink_singular_values
from solvers.problems.learning.workspace.least_squares import ElasticNetWorkspace, LowRankWorkspace
from solvers.run.certificate import Estimate
from solvers.types import Arrays, Floats

W = TypeVar("W", ElasticNetWorkspace, LowRankWorkspace)


@dataclass(frozen=True)
class Settings:
    """All are empirical. The rule for τ soon corrects a first one that is tenfold out."""

    elastic_net_penalty: float = 0.1
    """τ₀ over the columns' mean square. The best τ lies between XᵀX's extreme eigenvalues."""
    matrix_free_factor: float = 10.0
    """τ₀ is this much larger if conjugate gradients solve the u-step, which a large τ speeds up."""
    low_rank_penalty: float = 0.01
    """τ₀ over the columns' median square. It is smaller, as these columns keep their own units."""
    costly_factor_from: int = 200
    """With more coefficients than this, τ must change twofold to be worth a new factorisation."""
    short_memory_from: int = 100_000
    """With more coefficients than this, Anderson's method keeps half as many steps, for memory."""
    low_rank_check_every: int = 3
    """An iteration has a singular value decomposition, so an estimate is cheap beside it."""


SETTINGS = Settings()


class _LeastSquaresSplitting(Splitting, Generic[W]):
    def __init__(self, workspace: W) -> None:
        self._workspace: W = workspace
        self.size = int(np.prod(workspace.shape))

    def solve_u(self, target: Floats, tau: float) -> Floats:
        workspace = self._workspace
        return workspace.ridge.fit(workspace.y, target.reshape(workspace.shape), tau).ravel()

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """At the optimum, λ is the loss's gradient."""
        w, _ = self._workspace.internal(arrays)
        return -w, -self._workspace.fit(w).z


class ElasticNetSplitting(_LeastSquaresSplitting[ElasticNetWorkspace]):
    def __init__(self, workspace: ElasticNetWorkspace) -> None:
        super().__init__(workspace)
        penalty = SETTINGS.elastic_net_penalty * float(np.mean(workspace.norms**2)) or 1.0
        if workspace.is_matrix_free:
            penalty *= SETTINGS.matrix_free_factor
        memory = Hints.anderson_memory
        self.hints = Hints(
            penalty=penalty,
            least_penalty_change=2.0 if self.size > SETTINGS.costly_factor_from else 1.0,
            anderson_memory=memory // 2 if self.size > SETTINGS.short_memory_from else memory,
        )

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return -self._workspace.penalty.prox(-target, tau)

    def estimate(self, state: State) -> Estimate:
        w = -state.Bv.reshape(self._workspace.shape)
        return self._workspace.estimate(w, self._workspace.fit(w))


class LowRankSplitting(_LeastSquaresSplitting[LowRankWorkspace]):
    def __init__(self, workspace: LowRankWorkspace) -> None:
        super().__init__(workspace)
        self.hints = Hints(
            penalty=low_rank_penalty(workspace), check_every=SETTINGS.low_rank_check_every
        )

    def solve_v(self, target: Floats, tau: float) -> Floats:
        penalty, shape = self._workspace.penalty, self._workspace.shape
        if penalty.weight:
            target = shrink_singular_values(target.reshape(shape), penalty.weight / tau)
        return target.ravel() / (1 + penalty.ridge / tau)

    def estimate(self, state: State) -> Estimate:
        """v has the exact rank, and the residual of u is nearer to being dual feasible."""
        workspace = self._workspace
        v = -state.Bv.reshape(workspace.shape)
        u = state.Au.reshape(workspace.shape)
        return workspace.estimate(v, workspace.fit(v), witness=u if v.any() else v)


def low_rank_penalty(workspace: LowRankWorkspace) -> float:
    if workspace.typical_square is None:
        return 1.0
    return SETTINGS.low_rank_penalty * workspace.typical_square
