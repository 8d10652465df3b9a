"""A linear SVM's two specialists, as algorithms: where each starts, and when it gives up.

Their equations are in `dual_coordinates.py` and `augmented_lagrangian.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from solvers.algorithms.admm.splitting import State
from solvers.problems.learning.algorithms.augmented_lagrangian import MarginNewton
from solvers.problems.learning.algorithms.dual_coordinates import DualCoordinates
from solvers.problems.learning.algorithms.linear_svm_admm import LinearSvmSplitting
from solvers.problems.learning.workspace.linear_svm import LinearSvmWorkspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.run.progress import Progress


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical, and `benchmarks.suite` shows its effect."""

    # Coordinate descent.
    first_passes: int = 8
    """Its first step makes this many passes over the data, and each later step one more."""
    pivots_from_gap: float = 0.1
    """Pivots need a start that is this good, unless there are only a few rows."""
    few_rows: int = 100
    window: int = 2
    alternative: int = 12
    """These two are for the test of progress: the augmented Lagrangian method comes next, and gains
    a digit for the cost of about 12 steps."""
    promising_gap: float = 0.3
    """Once the gap is below this, `window` and `alternative` are doubled."""
    smallest_gap: float = 1e-13
    """It is about 500 roundings, so a step from there can gain nothing."""

    # The augmented Lagrangian method.
    restart_factor: int = 16
    """It goes on from its last turn, until ADMM has taken this many times the iterations that it
    had when the method began. ADMM's iterate is then the better start."""
    few_features: int = 200
    """Up to this many, its Newton system is always formed from the columns' Gram matrix."""
    mixed_units: float = 1e5
    """That Gram matrix is also preferred if a column's variance is this many times the median."""


SETTINGS = Settings()


class CoordinateDescent(Algorithm):
    name = "coordinate_descent"

    def __init__(self, workspace: LinearSvmWorkspace) -> None:
        self._workspace = workspace

    def steps(self, best: Best) -> Steps:
        workspace, design = self._workspace, self._workspace.design
        alpha = np.zeros(len(workspace.signs))
        if best.start:
            _, alpha = workspace.margins_and_multipliers(best.start)
        intercept = workspace.model.intercept
        dual = DualCoordinates(design, workspace.signs, workspace.costs, intercept, alpha)

        passes = count(SETTINGS.first_passes)
        # A step tries pivots first if it is given the scores, and otherwise only makes passes.
        scores = design.times(dual.w) if len(alpha) <= SETTINGS.few_rows else None
        level = 0.0
        progress = Progress()
        while not _has_stalled(progress):
            if scores is None or not dual.pivot(scores, level):
                dual.passes(next(passes))
            scores = design.times(dual.w)
            estimate = workspace.estimate(dual.w, scores, dual.alpha)
            yield Step(estimate)

            level = float(estimate.arrays["_level"])
            excess = estimate.objective - estimate.bound
            if not excess > SETTINGS.smallest_gap * estimate.objective:
                return "no further gain"
            gap = excess / estimate.objective
            progress.record(gap)
            if gap >= SETTINGS.pivots_from_gap:
                scores = None
        return "stalled"


def _has_stalled(progress: Progress) -> bool:
    patience = 2 if progress.least_error < SETTINGS.promising_gap else 1
    return progress.has_stalled(patience * SETTINGS.window, patience * SETTINGS.alternative)


class AugmentedLagrangian(Algorithm):
    """It starts from ADMM's iterate, with ADMM's τ for its penalty."""

    name = "augmented_lagrangian"

    def __init__(
        self,
        workspace: LinearSvmWorkspace,
        splitting: LinearSvmSplitting,
        admm_iterate: Callable[[], State | None],
    ) -> None:
        self._workspace = workspace
        self._splitting = splitting
        self._admm_iterate = admm_iterate
        self._began_at = 0
        """ADMM's iteration from which it last started."""

    def steps(self, best: Best) -> Steps:
        state = self._admm_iterate()
        if state is None:
            return ""
        if state.iteration >= SETTINGS.restart_factor * self._began_at:
            self._newton = self._started_from(state)
            self._began_at = state.iteration
        workspace, newton = self._workspace, self._newton
        while True:
            if newton.step():
                scores = workspace.design.times(newton.w)
                yield Step(workspace.estimate(newton.w, scores, newton.alpha))
            else:  # Within a round the multipliers stay the same, and so would the bound.
                yield Step()

    def _started_from(self, state: State) -> MarginNewton:
        workspace, squares = self._workspace, self._workspace.squares
        large = SETTINGS.mixed_units * workspace.typical_variance * len(workspace.signs)
        mixed_units = len(squares) <= SETTINGS.few_features or squares.max() > large
        return MarginNewton(
            workspace.design,
            workspace.signs,
            workspace.costs,
            workspace.model.intercept,
            mixed_units,
            self._splitting.w,
            self._splitting.level,
            np.clip(state.lam, 0, workspace.costs),
            state.tau,
        )
