"""Two methods for low-rank least squares that are made of ridge regressions.

Unlike ADMM, they do not slow down when the columns' units differ.
"""

from dataclasses import dataclass

import numpy as np

from solvers.linalg.shifted import Cholesky
from solvers.problems.learning.algorithms.least_squares_admm import low_rank_penalty
from solvers.problems.learning.workspace.least_squares import LowRankWorkspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.types import TINY, Floats


@dataclass(frozen=True)
class Settings:
    """These are judgements. No benchmark is on record as having chosen them."""

    proximal_weight: float = 1e-11
    """Where there is no l2, this times ADMM's first τ takes its place. That is 1e-13 of a typical
    column's square, a few hundred roundings, which is enough for a Cholesky factor to exist."""
    refinements: int = 3
    """Collinear columns get this many steps of iterative refinement, by their accurate system."""
    smoothing: float = 1e-10
    """This share of the largest singular value is added to each, so that no weight is infinite."""


SETTINGS = Settings()


class RidgeRegression(Algorithm):
    """It leaves the nuclear norm out, and so gives the answer where that hardly counts.

    Without l2, each step is a proximal one from the last.
    """

    name = "ridge_regression"

    def __init__(self, workspace: LowRankWorkspace) -> None:
        self._workspace = workspace

    def steps(self, best: Best) -> Steps:
        workspace, l2 = self._workspace, self._workspace.penalty.ridge
        shift = l2 or SETTINGS.proximal_weight * low_rank_penalty(workspace)
        width = workspace.shape[0]
        W = np.zeros(workspace.shape)
        while True:
            # A ridge shrinks towards zero, and a proximal step towards the last W.
            centre = np.zeros_like(W) if l2 else W
            W = workspace.ridge.fit(workspace.y, centre, shift)
            fit = workspace.fit(W)
            system = None
            if workspace.penalty.too_weak(fit.noise, fit.loss).size:
                system = workspace.accurate_system(np.arange(width), np.full(width, l2))
            if system is not None:
                for _ in range(SETTINGS.refinements):
                    W = W + system.solve(fit.z - l2 * W)
                    fit = workspace.fit(W)
            yield Step(workspace.estimate(W, fit, witness=W))


class ReweightedLeastSquares(Algorithm):
    """Iteratively reweighted least squares (Fornasier, Rauhut and Ward, 2011).

    A step bounds each singular value by the parabola that touches it at the present W. That leaves
    one ridge regression for each right singular vector.
    """

    name = "reweighted_least_squares"

    def __init__(self, workspace: LowRankWorkspace) -> None:
        self._workspace = workspace
        self._W: Floats | None = None
        """Where its last turn ended."""

    def steps(self, best: Best) -> Steps:
        workspace, penalty = self._workspace, self._workspace.penalty
        if self._W is None:
            self._gram = workspace.design.gram() if workspace.gram is None else workspace.gram
            factor = Cholesky(self._gram, penalty.ridge + penalty.weight)
            self._W = factor.solve(workspace.design.transpose_times(workspace.y))
        while True:
            W = self._W = self._reweighted(self._W)
            yield Step(workspace.estimate(W, workspace.fit(W), witness=W))

    def _reweighted(self, W: Floats) -> Floats:
        penalty = self._workspace.penalty
        _, values, rotation = np.linalg.svd(W, full_matrices=False)
        rotated = W @ rotation.T
        z = self._workspace.fit(W).z @ rotation.T
        shifts = penalty.ridge + penalty.weight / (values + SETTINGS.smoothing * values[0] + TINY)
        for k, shift in enumerate(shifts):
            rotated[:, k] += Cholesky(self._gram, shift).solve(z[:, k] - shift * rotated[:, k])
        return np.asarray(rotated @ rotation)
