"""The proximal Newton step of a multinomial model, whose classes are coupled.

For one row, the Hessian in the scores is diag(m) − m·pᵀ, where p are the classes' probabilities and
m is p times the row's weight. `mass` holds m for every row.
"""

import numpy as np

from solvers.linalg.design import Design
from solvers.problems.learning.algorithms.lasso import on_gram, working_set
from solvers.problems.learning.algorithms.newton.quadratic_model import (
    QuadraticModel,
    Target,
    choose_columns,
)
from solvers.problems.learning.algorithms.newton.settings import SETTINGS
from solvers.problems.learning.model.group_penalty import GroupPenalty
from solvers.problems.learning.model.losses import multinomial
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.workspace.objective import Iterate, Objective
from solvers.types import Floats, Indices

_LEAST_CURVATURE = 1e-100
"""It keeps a class's total curvature above zero, as that is divided by."""


def multinomial_target(objective: Objective, start: Iterate, sweeps: int) -> Target:
    w = start.w
    mass = objective.loss.second(start.t).reshape(-1, objective.loss.outputs)
    slope = objective.slope(start.t)
    theta = slope.theta.reshape(mass.shape)
    chosen = working_set(w, slope.z, objective.penalty)
    is_small = (
        len(chosen) <= SETTINGS.most_coupled
        and len(chosen) * len(mass) <= SETTINGS.most_coupled_entries
    )
    if is_small and objective.design.held:
        step, level_change = _all_classes_at_once(objective, w, theta, slope.z, mass, chosen)
    elif isinstance(objective.penalty, GroupPenalty):
        step, level_change = _with_one_curvature(objective, w, theta, slope.z, mass, sweeps)
    else:
        step, level_change = _class_by_class(objective, w, theta, mass, sweeps)
    return Target(w + step, level_change)


def _all_classes_at_once(
    objective: Objective, w: Floats, theta: Floats, z: Floats, mass: Floats, chosen: Indices
) -> tuple[Floats, Floats]:
    """Eliminating the levels leaves a lasso on the Schur complement of the Hessian."""
    hessian, cross = _hessian(objective.design, chosen, mass)
    inverse: Floats = np.zeros((mass.shape[1], mass.shape[1]))
    if objective.intercept:
        level_hessian = multinomial.level_hessian(mass)
        inverse = np.asarray(np.linalg.pinv(level_hessian, SETTINGS.level_rank, hermitian=True))
    totals = theta.sum(axis=0)
    hessian -= cross @ inverse @ cross.T
    reduced_z = z[chosen] - cross @ (inverse @ totals)

    step = np.zeros_like(w)
    if chosen.size:
        lasso = on_gram(hessian, objective.penalty[chosen])
        step[chosen] = lasso.from_slope(reduced_z, w[chosen]) - w[chosen]
    return step, inverse @ (totals - step[chosen] @ cross)


def _hessian(design: Design, chosen: Indices, mass: Floats) -> tuple[Floats, Floats]:
    """Its block for the chosen coefficients, and its block between them and the levels."""
    features, classes = np.divmod(chosen, mass.shape[1])
    used, places = np.unique(features, return_inverse=True)
    X = design.columns(used).explicit().take(places, axis=1)

    # Between two classes, it is minus a Gram matrix.
    factors = np.sqrt(mass * multinomial.shares(mass))
    weighted = X * factors.take(classes, axis=1)
    hessian = -(weighted.T @ weighted)
    cross = -(weighted.T @ factors)

    # Within a class it is worked out afresh, as a difference would lose its digits.
    own = multinomial.own_curvature(mass)
    for k in range(mass.shape[1]):
        same = np.flatnonzero(classes == k)
        part = X.take(same, axis=1)
        hessian[np.ix_(same, same)] = (part.T * own[:, k]) @ part
        cross[same, k] = own[:, k] @ part
    return hessian, cross


def _with_one_curvature(
    objective: Objective, w: Floats, theta: Floats, z: Floats, mass: Floats, sweeps: int
) -> tuple[Floats, Floats]:
    """Groups tie the classes together, so these cannot take turns. Instead, each row's Hessian is
    replaced by a multiple of the identity that exceeds it, as in glmnet's grouped model. That
    leaves a group lasso for several targets."""
    classes = mass.shape[1]
    # Each row of a Hessian sums to zero, so Gershgorin's bound is twice its largest diagonal entry.
    curvature = 2 * multinomial.own_curvature(mass).max(axis=1) + _LEAST_CURVATURE
    W, Z = w.reshape(-1, classes), z.reshape(-1, classes)
    # The flat penalty repeats each feature's weights for every class, so the first class's serve.
    penalty = objective.penalty[np.arange(0, len(w), classes)]
    chosen = working_set(W, Z, penalty)
    design = objective.design.columns(chosen)
    model = QuadraticModel(design, objective.intercept, curvature, penalty[chosen], sweeps)
    target = model.minimum(W[chosen], theta, Z[chosen])
    step = np.zeros_like(W)
    step[chosen] = target.w - W[chosen]
    return step.ravel(), target.level_change + np.zeros(classes)


def _class_by_class(
    objective: Objective, w: Floats, theta: Floats, mass: Floats, sweeps: int
) -> tuple[Floats, Floats]:
    """One symmetric Gauss–Seidel sweep over the classes, on the quadratic model."""
    design, classes = objective.design, mass.shape[1]
    own = multinomial.own_curvature(mass) + _LEAST_CURVATURE
    probabilities = multinomial.shares(mass)
    new, level_change = w.copy(), np.zeros(classes)
    theta = theta.copy()
    forwards_and_back = [*range(classes), *range(classes - 2, -1, -1)]
    for k in forwards_and_back:
        entries = np.arange(k, len(w), classes)
        old, penalty = new[entries], objective.penalty[entries]
        z = design.transpose_times(theta[:, k])
        chosen = choose_columns(design, old, z, penalty).columns
        part = design if len(chosen) == len(old) else design.columns(chosen)
        model = QuadraticModel(part, objective.intercept, own[:, k].copy(), penalty[chosen], sweeps)
        target = model.minimum(old[chosen], theta[:, k], z[chosen])

        step = np.zeros(len(entries))
        step[chosen] = target.w - old[chosen]
        new[entries] = old + step
        level_change[k] += target.level_change

        # The model's slope changes in every class.
        change = design.times(step) + target.level_change
        own_theta = theta[:, k] - own[:, k] * change
        theta += mass * (probabilities[:, k] * change)[:, None]
        theta[:, k] = own_theta
    return _with_least_penalty(new, classes, objective.penalty) - w, level_change


def _with_least_penalty(w: Floats, classes: int, penalty: Penalty) -> Floats:
    """Moving a feature's coefficients alike in all classes leaves the loss as it is, and no one
    class can find that move. Their mean is the best for l2, and their median for l1."""
    W = w.reshape(-1, classes)
    shifts = [np.zeros((len(W), 1)), W.mean(axis=1, keepdims=True), np.median(W, 1)[:, None]]
    shifted = [(W - shift).ravel() for shift in shifts]
    within_bounds = [x for x in shifted if np.array_equal(penalty.clipped(x), x)]
    return min(within_bounds or [w], key=penalty.value)
