"""The proximal augmented Lagrangian method for a quadratic program, as in QPALM (Hermans, Themelis
and Patrinos, 2022). A round minimises, from the last round's x̄ and y,

    ½xᵀPx + qᵀx + σ/2 ‖x − x̄‖² + Σ ρ/2 dist²(Ax + y/ρ, the bounds),

and then sets y to ρ times what lies outside the bounds. That is ADMM's own augmented Lagrangian,
minimised over u and v together. Each semismooth Newton step solves the KKT system of the rows that
are active, and an exact line search decides which join or leave.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.linalg.kernels import In, Out, kernel
from solvers.linalg.line_search import exact_step
from solvers.linalg.vectors import inner, largest, norm
from solvers.problems.programs.algorithms.kkt import System
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.problems.programs.workspace import Workspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.progress import Progress
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Sizes are in scaled units. Where no reason is given, a value is empirical, and
    `benchmarks.quadratic` shows its effect."""

    window: int = 41
    """The rounds over which its progress is judged. Only ADMM comes next, which may never reach the
    tolerance, so any gain at all is reason to go on."""
    most_steps_in_round: int = 200
    stalled_decrease: float = 1e-13
    """A Newton step that gains less than this share of the round's terms is lost in rounding."""
    first_equality_penalty: float = 3000.0
    """Other rows begin with ρ = 1."""
    first_proximal_weight: float = 1e-4
    least_proximal_weight: float = 1e-20
    most_raised_proximal_weight: float = 1e-3
    """From here, σ is no longer raised to make room for a larger ρ."""
    stable_ratio: float = 1e14
    """If the largest ρ is over this times the proximal weight σ, LDLᵀ loses every digit."""
    slow_fall: float = 0.3
    """If the primal error keeps more than this share of itself through a round, ρ is raised. If the
    dual error does, σ is lowered."""
    negligible_share: float = 0.01
    """Neither is done for an error that is below this share of the other."""
    penalty_growth: tuple[float, float] = (2.0, 30.0)
    """The least and the most by which a row's ρ is raised. Between them, the factor is
    `growth_slope` times the row's share of the largest violation."""
    growth_slope: float = 90.0
    proximal_decrease: float = 10.0
    fade: float = 0.05
    """An inactive row keeps this share of its weight in each step, so that it does not zigzag."""
    least_weight: float = 1e-20
    """A weight that has faded below this times its ρ no longer matters, and becomes zero."""


SETTINGS = Settings()


class AugmentedLagrangian(Algorithm):
    """Goes on from its last turn, unless it got stuck or a ray has been found since."""

    name = "augmented_lagrangian"
    checkpoint_key = "AugmentedLagrangian"

    def __init__(
        self,
        workspace: Workspace,
        system: Callable[[], System],
        convexifier: Floats,
        start: Callable[[Best], tuple[Floats, Floats]],
        settings: Settings = SETTINGS,
    ) -> None:
        """`convexifier` is the least diagonal that makes P positive definite."""
        self._workspace = workspace
        self._system = system
        self._convexifier = convexifier
        self._start = start
        self._settings = settings
        self._rounds: _Rounds | None = None
        self._knew_ray = False

    def steps(self, best: Best) -> Steps:
        progress = Progress()
        while not progress.has_stalled(self._settings.window, alternative=np.inf):
            rounds = self._current_rounds(best)
            change = rounds.step()
            self.state = {"x": rounds.x, "y": rounds.y}
            if change is None:
                # Within a round there is an answer only if the run has none yet.
                yield Step(None if best.candidate else self.latest(), *rounds.residuals)
                continue
            answer = self._workspace.examine_step(rounds.x, rounds.y, *change)
            yield Step(answer, *rounds.residuals)
            if answer.error is not None:
                progress.record(answer.error)
        self._rounds = None
        self.state = {}
        return "stalled"

    def _current_rounds(self, best: Best) -> "_Rounds":
        knows_ray = self._workspace.findings.ray is not None
        if self._rounds is not None and knows_ray == self._knew_ray:
            return self._rounds
        x, y = (self.state["x"], self.state["y"]) if self.state else self._start(best)
        if knows_ray:  # The iterate has run off along it, so feasibility is sought from zero.
            x, y = np.zeros_like(x), np.zeros_like(y)
        scaled = self._workspace.scaled
        self._rounds = _Rounds(scaled, self._system(), x, y, self._convexifier, self._settings)
        self._knew_ray = knows_ray
        return self._rounds

    def latest(self) -> Estimate | None:
        return self._workspace.examine(*self._rounds.inner_point) if self._rounds else None


class _Rounds:
    def __init__(
        self,
        program: Scaled,
        system: System,
        x: Floats,
        y: Floats,
        convexifier: Floats,
        settings: Settings,
    ) -> None:
        self.x, self.y = x, y
        self._program = program
        self._system = system
        self._convexifier = convexifier
        self._settings = settings
        self._rho = np.where(program.lower == program.upper, settings.first_equality_penalty, 1.0)
        self._sigma = settings.first_proximal_weight
        self._weights = np.zeros(len(y))
        """Each row's weight in the Newton system: its ρ while it is active."""
        self._errors = np.inf, np.inf
        """The primal and the dual one, at the end of the last round."""
        self._low = np.repeat([0.0, -np.inf], len(y))
        self._high = np.repeat([np.inf, 0.0], len(y))
        """The range of each upper bound's multiplier, and then of each lower bound's."""
        self._begin_round()

    def _begin_round(self) -> None:
        p = self._program
        # The multiplier that each upper bound, then each lower one, would have if it were active.
        self._trial = self.y + self._rho * (p.A.times(self.x) - np.stack([p.upper, p.lower]))
        self._slope = p.P.times(self.x) + p.q
        self._dx = np.zeros_like(self.x)
        self._steps = 0
        self._update_gradient()

    def _update_gradient(self) -> None:
        at_upper, at_lower = self._trial
        self._next_y = np.maximum(at_upper, 0) + np.minimum(at_lower, 0)
        self._gradient = self._slope + self._program.A.transpose_times(self._next_y)

    @property
    def inner_point(self) -> tuple[Floats, Floats]:
        """The x and y that the round would give if it ended now."""
        return self.x + self._dx, self._next_y

    def step(self) -> tuple[Floats, Floats] | None:
        """If it ends a round, returns how x and y changed in that round."""
        sigma = self._sigma + self._convexifier
        decrease = self._newton_step(sigma)
        dx, dy = self._dx, self._next_y - self.y
        violation = np.abs(dy) / self._rho
        size = norm(self.x + dx)
        self.residuals = largest(violation), largest(self._gradient - sigma * dx)
        # Each error is weighed by what it can do to the objective.
        primal = norm(violation) * norm(self._next_y)
        dual = norm(sigma * dx) * size
        solved = norm(self._gradient) * size <= max(primal, dual)
        terms = inner(violation, np.abs(dy)) + inner(dx, sigma * dx)
        stalled = decrease <= self._settings.stalled_decrease * terms
        if not (solved or stalled or self._steps >= self._settings.most_steps_in_round):
            return None
        self.x, self.y = self.x + dx, self._next_y
        if solved or stalled:
            self._adapt(primal, dual, violation)
        self._begin_round()
        return dx, dy

    def _newton_step(self, sigma: Floats) -> float:
        """Returns about how far the augmented Lagrangian fell."""
        p, settings = self._program, self._settings
        upper, lower = self._trial
        _reweigh(upper, lower, self._rho, settings.fade, settings.least_weight, self._weights)
        self._system.factor(sigma, self._weights)
        step = -self._system.solve(self._gradient)

        row_change = p.A.times(step)
        trial_change = self._rho * row_change
        slope_change = p.P.times(step) + sigma * step
        slope = inner(self._gradient, step)
        # The line search sees each row twice, for its upper bound and for its lower one.
        length = exact_step(
            slope,
            inner(step, slope_change),
            self._trial.ravel(),
            self._low,
            self._high,
            np.concatenate([trial_change, trial_change]),
            np.concatenate([row_change, row_change]),
        )
        self._steps += 1
        if not length:
            return 0.0
        self._dx += length * step
        self._slope += length * slope_change
        self._trial += length * trial_change
        self._update_gradient()
        return -length * slope

    def _adapt(self, primal: float, dual: float, violation: Floats) -> None:
        """Raises ρ if the primal error is slow to fall, and lowers σ if the dual one is."""
        settings = self._settings
        old_primal, old_dual = self._errors
        self._errors = primal, dual
        if primal > max(settings.slow_fall * old_primal, settings.negligible_share * dual):
            growth = settings.growth_slope * violation / largest(violation)
            self._rho = self._rho * np.clip(growth, *settings.penalty_growth)
        if dual > max(settings.slow_fall * old_dual, settings.negligible_share * primal):
            lowered = self._sigma / settings.proximal_decrease
            self._sigma = max(lowered, settings.least_proximal_weight)

        # The ratio of ρ to σ must stay stable. The side with the smaller error gives way.
        if primal > dual and self._sigma < settings.most_raised_proximal_weight:
            self._sigma = max(self._sigma, largest(self._rho) / settings.stable_ratio)
        self._rho = np.minimum(self._rho, settings.stable_ratio * self._sigma)


@kernel
def _reweigh(upper: In, lower: In, rho: In, fade: float, least: float, weights: Out) -> None:
    """An active row gets its ρ. Any other's weight fades, until it is too small to matter."""
    for i in range(rho.size):
        weights[i] = rho[i] if upper[i] >= 0 or lower[i] <= 0 else fade * weights[i]
        if weights[i] < least * rho[i]:
            weights[i] = 0.0
