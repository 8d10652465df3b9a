"""What ADMM needs from a problem: min h(u) + g(v) subject to Au + Bv = b.

The loop needs only `Subproblems`: a size and two minimisers. A `Splitting` also turns an iterate
into an answer. Everything else is optional, and is either one of the `Hints` or is described in
`capabilities.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.linalg.buffers import Buffers
from solvers.linalg.vectors import norm
from solvers.run.certificate import Estimate
from solvers.types import EPS, NOTHING, Arrays, Floats


@dataclass(frozen=True)
class State:
    """An iterate. Its vectors are flat and as long as b.

    They are never changed, unless the splitting's hints say `in_place`. Then the next iteration
    overwrites `Bv` and `lam`, and `Au` and `target` are only samples.
    """

    iteration: int
    Bv: Floats
    lam: Floats
    tau: float
    gamma: float
    Au: Floats = field(default_factory=lambda: NOTHING)
    target: Floats = field(default_factory=lambda: NOTHING)
    """What the u-step pulled Au towards."""
    primal_residual: float = np.inf
    dual_residual: float = np.inf
    primal_scale: float = 0.0
    """max(‖Au‖, ‖Bv‖, ‖b‖), against which the paper's test measures the primal residual."""
    dual_scale: float = 0.0
    """‖Aᵀλ‖, against which it measures the dual residual."""


@dataclass(frozen=True)
class Hints:
    """What a splitting may say about itself. The paper's rules ignore the first five."""

    penalty: float = 1.0
    """A τ₀ that suits the data's scale."""
    relaxation: float = 1.0
    """A γ₀ that suits the problem."""
    planned_penalty: Callable[[int], float | None] | None = None
    """It gives the τ of an iteration, or None once the rule should choose."""
    least_penalty_change: float = 1.0
    """A change of τ by less than this factor is not worth the new factorisation that it needs."""
    anderson_memory: int = 8
    """The steps that Anderson's method keeps, at two vectors each. Zero turns it off. SCS keeps 10
    by default; a little less memory was a matter of judgement."""
    check_every: int = 5
    """The iterations between two estimates of the gap. A costly estimate calls for more."""
    has_bound: bool = True
    """Whether its estimates have a dual bound, which another algorithm could tighten."""
    in_place: bool = False
    """Whether each iterate overwrites the last, which saves memory on large data."""
    keeps_samples: bool = True
    """Whether a rule needs samples of the iterates that are overwritten in place."""
    negative: slice | None = None
    """A linearised splitting has the inner product ⟨x, y⟩ − 2⟨x[negative], y[negative]⟩."""


class Subproblems(ABC):
    size: int
    """The length of b."""
    b: Floats = NOTHING
    """An empty vector stands for zero."""
    hints: Hints = Hints()
    rounding = EPS
    """The relative precision of the subproblems' answers."""

    @abstractmethod
    def solve_u(self, target: Floats, tau: float) -> Floats:
        """Returns Au, for the u that minimises h(u) + τ/2 ‖Au − target‖²."""

    @abstractmethod
    def solve_v(self, target: Floats, tau: float) -> Floats:
        """Returns Bv, for the v that minimises g(v) + τ/2 ‖Bv − target‖²."""

    def adjoint_norm(self, x: Floats) -> float:
        """Returns ‖Aᵀx‖. This default is for A = ±I."""
        return norm(x)

    def in_stated_units(self, state: State) -> State:
        """The iterate for the stopping test and the estimate, where a rule has scaled it."""
        return state

    def shaped(self, vector: Floats) -> NDArray[Any]:
        """One of the loop's vectors, as a rule of the user's own should see it."""
        return vector

    @cached_property
    def buffers(self) -> Buffers:
        """The loop takes its vectors from here, and the subproblems may too."""
        return Buffers()


class Splitting(Subproblems):
    """Subproblems whose iterates are answers to a problem."""

    @abstractmethod
    def estimate(self, state: State) -> Estimate:
        """The latest iterate's answer. Its figures may rest on scaled or factored data."""

    def first_Bv(self) -> Floats:
        """For a run with no warm start. Its λ is zero."""
        return np.zeros(self.size)

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """Returns Bv and λ for an earlier answer. This default starts from zero all the same."""
        return np.zeros(self.size), np.zeros(self.size)
