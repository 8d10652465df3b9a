"""What a splitting may offer beyond its two subproblems, by deriving from one of these.

The first two give the same iterates sooner, and the third changes the stopping test. Each of the
others selects a rule; see `methods.py`.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.algorithms.admm.splitting import State, Subproblems
from solvers.algorithms.admm.storage import writable
from solvers.linalg.vectors import norm
from solvers.types import Floats

Accelerator = Callable[[State, Floats], Floats]
"""It is given the v-step's input, and returns a better one."""


class Update(NamedTuple):
    """What follows the u-step. The fields are those of the next `State`."""

    Bv: Floats
    lam: Floats
    primal_residual: float
    dual_residual: float
    primal_scale: float
    dual_scale: float


class FusedUpdate(Subproblems):
    @abstractmethod
    def fused_update(self, state: State, Au: Floats) -> Update:
        """What `loop.update` gives without an accelerator, in fewer passes over memory."""


class FusedStep(Subproblems):
    @abstractmethod
    def fused_step(self, state: State, accelerate: Accelerator | None) -> State | None:
        """What `loop.step` gives, in fewer passes over memory; or None to leave it to the loop."""


class WithoutGap(Subproblems):
    """Its residuals alone can end a run, and each iterate is its answer so far."""

    first_sizes: list[float]
    """The first sizes of the primal and the dual side of the stopping test, which writes them here.
    A warm start brings those of the earlier run, as its own would be those of a solution."""

    @property
    @abstractmethod
    def adjoint_gain(self) -> float:
        """‖Aᵀx‖/‖x‖, for a random x."""

    def size_of_adjoint_terms(self, state: State) -> float:
        """What ‖Aᵀλ‖ would be if none of its terms cancelled each other."""
        return self.adjoint_gain * norm(state.lam)


class CheapSteps(Subproblems):
    """Its steps are cheap and many, which suits Halpern's anchor with restarts."""

    @abstractmethod
    def distances_moved(self, state: State, t: Floats, lam: Floats) -> tuple[float, float]:
        """How far the primal and the dual variables have moved since an earlier t and λ."""


class SeparatePenalties(Subproblems):
    """Each row or block of the constraint has a penalty of its own, τ·sqrt_penalties².

    The splitting multiplies that row or block of Au + Bv = b by its entry of `sqrt_penalties`, so
    that the loop still sees one τ.
    """

    sqrt_penalties: Floats
    adapts_penalties: bool
    """Whether a rule may replace them. It is never so under the paper's five methods."""

    @abstractmethod
    def rescaled(self, state: State, change: Floats) -> tuple[Floats, Floats]:
        """The same iterate's Bv and λ, once `sqrt_penalties` has been multiplied by `change`."""


class RowPenalties(SeparatePenalties):
    linear: NDArray[np.bool_]
    """The rows on which g only holds v within bounds. No other row's penalty may change."""
    equal: NDArray[np.bool_]
    """Those of them whose two bounds are equal."""

    @property
    @abstractmethod
    def iterations_per_factor(self) -> float:
        """What the factorisation for new penalties costs, in iterations."""

    def rescaled(self, state: State, change: Floats) -> tuple[Floats, Floats]:
        return state.Bv * change, state.lam / change


class ConsensusBlocks(SeparatePenalties):
    """The constraint is uᵢ − v = 0 for each of several blocks, whose vectors lie end to end."""

    def by_block(self, vector: Floats) -> Floats:
        return vector.reshape(len(self.sqrt_penalties), -1)

    def scaled(self, vector: Floats, factors: Floats) -> Floats:
        """Each block of the vector, times its factor."""
        return (self.by_block(vector) * factors[:, None]).ravel()

    def rescaled(self, state: State, change: Floats) -> tuple[Floats, Floats]:
        return self.scaled(state.Bv, change), self.scaled(state.lam, 1 / change)

    def adjoint_norm(self, x: Floats) -> float:
        return norm(self.scaled(x, self.sqrt_penalties))

    def in_stated_units(self, state: State) -> State:
        if (self.sqrt_penalties == 1).all():
            return state
        Au, Bv, target = (
            self.scaled(x, 1 / self.sqrt_penalties) for x in (state.Au, state.Bv, state.target)
        )
        return replace(
            state,
            Au=Au,
            Bv=Bv,
            target=target,
            lam=self.scaled(state.lam, self.sqrt_penalties),
            primal_residual=norm(Au + Bv),
            primal_scale=max(norm(Au), norm(Bv)),
        )


class BlockPenalties(SeparatePenalties):
    pieces: list[slice]
    """Where each block lies in the loop's vectors."""
    sweeps_until: int
    """The last iteration at which the blocks' penalties change."""

    @abstractmethod
    def penalties(self, state: State, factor: float) -> tuple[float, Floats]:
        """τ and `sqrt_penalties`. At a `factor` of 1 they are those that suit this iterate best."""

    def rescaled(self, state: State, change: Floats) -> tuple[Floats, Floats]:
        Bv = writable(self, state.Bv)
        lam = writable(self, state.lam)
        for piece, factor in zip(self.pieces, change, strict=True):
            if factor != 1:
                Bv[piece] *= factor
                lam[piece] /= factor
        return Bv, lam
