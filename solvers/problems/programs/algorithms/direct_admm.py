"""Direct ADMM: the splitting of a quadratic, linear or composite program whose u-step is factored.

Splitting:  h(x) = ½xᵀPx + qᵀx,  g(v) holds lower ≤ v ≤ upper,  Ax − v = 0. Bounds on x are rows.
            On the rows of a term, g is its function instead.
Dual:       max −½xᵀPx − Σ (upper·y₊ − lower·y₋),  with Px + q + Aᵀy = 0.

Row i has the penalty ρᵢ = τ·wᵢ. The loop knows only τ, so it is given the constraint with each row
multiplied by √wᵢ. Those factors are the `sqrt_penalties`. The u-step solves

    (P + σ + Aᵀ diag(ρ) A) x = σx̄ − q + Aᵀ(τ√w·target),

where x̄ is its last answer and σ a slight proximal weight, which makes x unique for any P.
`linearised.py` has a u-step that needs no factor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.algorithms.admm.capabilities import RowPenalties
from solvers.algorithms.admm.splitting import Hints, State
from solvers.linalg.csr import times, transpose_times
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest, norm
from solvers.problems.programs.algorithms.costs import iterations_per_factor
from solvers.problems.programs.algorithms.kkt import System
from solvers.problems.programs.algorithms.program_splitting import ProgramSplitting
from solvers.problems.programs.transforms.equilibration import Scaled, linear_rows
from solvers.problems.programs.workspace import Workspace
from solvers.run.certificate import Estimate
from solvers.types import NOTHING, Arrays, Floats


@dataclass(frozen=True)
class Settings:
    """Names in capitals are OSQP's, in its `constants.h`. The other values are judgements, whose
    effect the `aradmm_plus` row of `benchmarks.quadratic` shows."""

    first_penalty: float = 0.1
    """τ₀, as RHO."""
    check_every: int = 25
    """Iterations between two estimates, as CHECK_TERMINATION."""
    least_penalty_change: float = 3.0
    """A change of τ by less is not worth a factorisation. ADAPTIVE_RHO_TOLERANCE is 5."""
    equality_weight: float = 1e3
    """The first w of an equality, which is always active, as RHO_EQ_OVER_RHO_INEQ."""
    free_row_weight: float = 1e-6
    """The first w of a row with no bound, which only slows the u-step. RHO_MIN has this value."""

    # Each of these is σ/τ. A larger one gives sounder pivots, and holds x back more.
    proximal_weight: float = 1e-6
    """SIGMA has this value, though OSQP does not multiply it by the penalty."""
    proximal_weight_with_row_penalties: float = 1e-9
    """It must stay well below the least w, which `rules/rows.py` lets fall to 1e-4."""
    unscaled_proximal_weight: float = 1e-8
    """Times the square of A's largest entry, where the program is not equilibrated."""


SETTINGS = Settings()


class DirectSplitting(ProgramSplitting, RowPenalties):
    def __init__(
        self,
        workspace: Workspace,
        system: Callable[[], System],
        convexifier: Floats,
        *,
        preconditioned: bool,
        adapt_row_penalties: bool,
        may_return_start: bool,
        settings: Settings = SETTINGS,
    ) -> None:
        """`convexifier` is the least diagonal that makes P positive definite. Unless it is
        `preconditioned`, the program was not equilibrated, and every w is 1."""
        super().__init__(workspace, may_return_start)
        p, has_terms = workspace.scaled, bool(workspace.program.terms)
        self._system = system
        self._convexifier = convexifier
        self.size = len(p.lower)
        self.linear = linear_rows(workspace.program, p)
        self.equal = p.lower == p.upper

        # A row's penalty adapts to whether it is active. That gains nothing if every row is an
        # equality or belongs to a term, whose two bounds are also equal.
        only_equalities = has_terms and self.equal.all()
        self.adapts_penalties = adapt_row_penalties and not only_equalities
        # On top of a penalty for each row, Anderson acceleration gains only where there are terms.
        wants_anderson = has_terms or not self.adapts_penalties
        self.hints = Hints(
            penalty=settings.first_penalty,
            least_penalty_change=settings.least_penalty_change,
            anderson_memory=Hints.anderson_memory if wants_anderson else 0,
            check_every=settings.check_every,
            has_bound=False,
        )

        self.sqrt_penalties = np.ones(self.size)
        if preconditioned:
            is_free = (p.lower == -np.inf) & (p.upper == np.inf)
            self.sqrt_penalties[self.linear & self.equal] = settings.equality_weight**0.5
            self.sqrt_penalties[self.linear & is_free] = settings.free_row_weight**0.5

        if not preconditioned:
            squared_entry = largest(p.A.values) ** 2 or 1.0
            self._proximal_weight = settings.unscaled_proximal_weight * squared_entry
        elif self.adapts_penalties:
            self._proximal_weight = settings.proximal_weight_with_row_penalties
        else:
            self._proximal_weight = settings.proximal_weight

        # The last u-step's answer, and the penalties with which it was found.
        self._x = np.zeros(len(p.q))
        self._y = np.zeros(self.size)
        self._last_tau = np.nan
        self._last_sqrt_penalties = self.sqrt_penalties
        self._rho = NOTHING

    @property
    def iterations_per_factor(self) -> float:
        return iterations_per_factor(self._workspace.scaled, self._system().fill)

    def _factored(self, tau: float) -> System:
        """The system, factored anew if a penalty has changed or another algorithm has used it."""
        system = self._system()
        same_penalties = tau == self._last_tau and self.sqrt_penalties is self._last_sqrt_penalties
        if not (same_penalties and system.rho is self._rho):
            self._last_tau = tau
            self._last_sqrt_penalties = self.sqrt_penalties
            self._rho = tau * self.sqrt_penalties**2
            system.factor(self._convexifier + self._proximal_weight * tau, self._rho)
        return system

    def solve_u(self, target: Floats, tau: float) -> Floats:
        p, sqrt_w = self._workspace.scaled, self.sqrt_penalties
        # Solving for changes lets later iterations correct this one's rounding error.
        top, bottom = _u_step_residuals(p, sqrt_w, tau, target, self._x, self._y)
        dx, dy = self._factored(tau).solve_with_rows(top, bottom)
        self._x = self._x + dx
        self._y = self._y + dy
        if self.adapts_penalties:
            # A large w would magnify the rounding error of Ax, so the equations give √w·Ax instead.
            return target + self._y / (tau * sqrt_w)
        return sqrt_w * p.A.times(self._x)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        p = self._workspace.scaled
        Bv = _projected(p, self.sqrt_penalties, target)
        # Both bounds of a term's row are its b, so Bv is −b there until the prox is applied.
        for rows, function in self._workspace.program.terms:
            Bv[rows] -= function.scaled_prox(Bv[rows] - target[rows], p.rows[rows], p.cost / tau)
        return Bv

    def adjoint_norm(self, x: Floats) -> float:
        return norm(self._workspace.scaled.A.transpose_times(self.sqrt_penalties * x))

    def point(self, state: State) -> tuple[Floats, Floats]:
        """The latest iterate's x and y."""
        return self._x, -self._last_sqrt_penalties * state.lam

    def estimate(self, state: State) -> Estimate:
        return self._next_estimate(*self.point(state))

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        self._x, y = self._start_from(arrays)
        p, sqrt_w = self._workspace.scaled, self.sqrt_penalties
        Au = sqrt_w * p.A.times(self._x)
        Bv = np.where(self.linear, _projected(p, sqrt_w, -Au), -Au)
        return Bv, -y / sqrt_w


@kernel
def _u_step_residuals(
    p: Scaled, sqrt_w: In, tau: float, target: In, x: In, y: In
) -> tuple[Floats, Floats]:
    """What x and y leave of the u-step's equations, Px + q + Aᵀy = 0 and Ax − y/ρ = target/√w."""
    rows = (target + y / (tau * sqrt_w)) / sqrt_w - times(p.A, x)
    return -times(p.P, x) - p.q - transpose_times(p.A, y), rows


@kernel
def _projected(p: Scaled, sqrt_w: In, target: In) -> Floats:
    """The Bv = −√w·v nearest to the target, for a v within the bounds."""
    Bv = np.empty(target.size)
    for i in range(target.size):
        Bv[i] = min(max(target[i], -sqrt_w[i] * p.upper[i]), -sqrt_w[i] * p.lower[i])
    return Bv
