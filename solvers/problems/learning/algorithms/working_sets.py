"""Solve an elastic net in rounds, each on a working set of columns.

A round takes the nonzero coefficients and the zeros that are nearest to joining them, and solves
the problem on those alone, by `lasso.py` or `group_lasso.py`. The gradient over all columns then
picks the next set.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solvers.problems.learning.algorithms.lasso import OnGram, lasso_on, on_gram, working_set
from solvers.problems.learning.workspace.least_squares import ElasticNetWorkspace, Fit
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.types import Floats, Indices


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical, and `benchmarks.suite` shows its effect."""

    zeros_per_row: int = 4
    """The zeros that a working set takes in, for each row of the data. A lasso has at most as many
    nonzeros as rows, and the Gram matrix costs the square of the set's size."""
    fewest_zeros: int = 150
    most_zeros: int = 1000
    sweeps_per_effort: int = 20
    """The sweeps of coordinate descent that a round may take, for each of ADMM's iterations."""

    pivots_alone_up_to: int = 64
    """On a larger set, coordinate descent first finds most of the zeros, which saves pivots."""
    sweeps_before_pivots: int = 30
    first_sweeps: tuple[int, ...] = (1, 4)
    """From w = 0, a small set gets these runs of sweeps first. Each gives an early answer."""

    collinear_steps_up_to: int = 1000
    """With more features, finding collinear ones is costly, and waits until the rounds stall."""
    stall: float = 1e-9
    """A round that gains less than this share of the objective has stalled."""


SETTINGS = Settings()


class WorkingSets(Algorithm):
    """It takes the name of whichever method made its last step."""

    name = OnGram.name

    def __init__(self, workspace: ElasticNetWorkspace, effort: int) -> None:
        """`effort` is ADMM's iterations so far. More allow more sweeps of coordinate descent."""
        self._workspace = workspace
        self._sweeps = SETTINGS.sweeps_per_effort * effort

    def steps(self, best: Best) -> Steps:
        workspace, penalty = self._workspace, self._workspace.penalty
        w = workspace.internal(best.start)[0] if best.start else np.zeros(workspace.shape)
        w = penalty.clipped(w)
        fit = workspace.fit(w)
        zeros = SETTINGS.zeros_per_row * workspace.model.examples.count
        zeros = min(max(zeros, SETTINGS.fewest_zeros), SETTINGS.most_zeros)
        while True:
            chosen = working_set(w, fit.z, penalty, zeros)
            before = fit.loss + penalty.value(w)
            for name, solution in self._solutions(chosen, fit, w[chosen]):
                self.name = name
                w = w.copy()
                w[chosen] = solution
                fit = workspace.fit(w)
                estimate = workspace.estimate(w, fit)
                yield Step(estimate)

            has_stalled = before - estimate.objective <= SETTINGS.stall * before
            if len(w) <= SETTINGS.collinear_steps_up_to or has_stalled:
                sharper = self._collinear_step(w, fit, estimate.objective)
                if sharper is not None:
                    self.name = OnGram.name
                    w, fit = sharper, workspace.fit(sharper)
                    yield Step(workspace.estimate(w, fit))

    def _solutions(self, chosen: Indices, fit: Fit, w: Floats) -> Iterable[tuple[str, Floats]]:
        """Ever better coefficients for the chosen columns, each with the method that found it."""
        workspace, penalty = self._workspace, self._workspace.penalty[chosen]
        if workspace.gram is not None:
            lasso = on_gram(workspace.gram[chosen].take(chosen, axis=1), penalty)
            return lasso.steps(fit.z[chosen], w, _sweeps_before_pivots(w))
        if fit.residual is None or not chosen.size:
            return [(self.name, w)]
        on_columns = lasso_on(workspace.design.columns(chosen), penalty, self._sweeps)
        solution = on_columns.refine(fit.residual, w)
        return [(on_columns.name, solution)]

    def _collinear_step(self, w: Floats, fit: Fit, objective: float) -> Floats | None:
        """A Newton step for columns that are too collinear for the Gram matrix.

        It moves the coefficients that are at no kink or bound, until the first of them reaches one.
        """
        workspace = self._workspace
        if not workspace.penalty_is_too_weak(fit, objective):
            return None
        free = workspace.penalty.free(w)
        if not free.size:
            return None
        penalty, old = workspace.penalty[free], w[free]
        system = workspace.accurate_system(free, penalty.l2)
        if system is None:
            return None

        step = system.solve(fit.z[free] - penalty.nearest_subgradient(old, fit.z[free]))
        stops = np.clip(old + step, *penalty.piece(old))
        lengths = np.where(stops != old + step, (stops - old) / step, np.inf)
        length = min(lengths.min(), 1.0)
        w = w.copy()
        w[free] = np.where(lengths == length, stops, old + length * step)
        return w


def _sweeps_before_pivots(w: Floats) -> tuple[int, ...]:
    if len(w) > SETTINGS.pivots_alone_up_to:
        return (SETTINGS.sweeps_before_pivots,)
    return () if w.any() else SETTINGS.first_sweeps
