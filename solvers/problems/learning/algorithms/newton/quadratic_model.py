"""The subproblem of a proximal Newton step: a lasso with weighted rows, on a working set."""

from typing import NamedTuple

import numpy as np

from solvers.linalg.design import Design
from solvers.problems.learning.algorithms.group_lasso import GroupsOnGram
from solvers.problems.learning.algorithms.lasso import OnGram, lasso_on, working_set
from solvers.problems.learning.algorithms.newton.settings import SETTINGS
from solvers.problems.learning.model.penalties import Penalty
from solvers.types import TINY, Floats, Indices


class WorkingSet(NamedTuple):
    columns: Indices
    urgent: Indices
    """Those of them that violate the optimality conditions, or may."""


def choose_columns(design: Design, w: Floats, z: Floats, penalty: Penalty) -> WorkingSet:
    rows, width = design.shape
    every = np.arange(width)
    if width <= min(SETTINGS.all_columns_up_to, rows):
        return WorkingSet(every, every)
    zeros = SETTINGS.zeros_if_wide if width > rows else SETTINGS.zeros_if_tall
    chosen = working_set(w, z, penalty, zeros)
    if design.dense and SETTINGS.least_dense_saving * len(chosen) > width:
        return WorkingSet(every, every)
    return WorkingSet(chosen, chosen[penalty.exceeding(z)[chosen]])


class Target(NamedTuple):
    """Where a full step would lead."""

    w: Floats
    level_change: Floats


class QuadraticModel:
    """The loss as a quadratic in w, with the level at its best for each w, plus the penalty."""

    def __init__(
        self, design: Design, intercept: bool, curvature: Floats, penalty: Penalty, sweeps: int
    ) -> None:
        self._intercept = intercept
        self._curvature = curvature
        weighted = design.weighted(curvature)
        if intercept:
            weighted = weighted.centred()
            self._means = weighted.moved * weighted.scale
            self._total_curvature = curvature.sum()
        is_large = weighted.dense and weighted.stored > SETTINGS.single_precision_from
        rough = is_large and sweeps <= SETTINGS.single_precision_sweeps
        self._lasso = lasso_on(weighted, penalty, sweeps, rough) if weighted.shape[1] else None

    def minimum(self, w: Floats, theta: Floats, z: Floats) -> Target:
        """The loss's slope at w is −θ, and z is Xᵀθ. Under a group penalty, all three may have a
        column for each of several outputs."""
        total = theta.sum(axis=0)
        if self._lasso is None:
            new = w
        elif isinstance(self._lasso, OnGram | GroupsOnGram):
            if self._intercept:
                z = z - np.multiply.outer(self._means, total)
            new = self._lasso.from_slope(z, w)
        else:
            residual = (theta.T / np.sqrt(self._curvature + TINY)).T
            new = self._lasso.refine(residual, w)

        level_change = 0.0
        if self._intercept:
            level_change = total / self._total_curvature - np.einsum("i,i...", self._means, new - w)
        return Target(new, np.asarray(level_change))
