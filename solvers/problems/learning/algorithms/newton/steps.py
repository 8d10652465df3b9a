"""The proximal Newton method (Lee, Sun and Saunders, 2014), on a working set as in glmnet.

For min L(Xw + b) + R(w) with a smooth L, each step minimises L's quadratic model plus R itself,

    −θᵀXd + ½ dᵀXᵀDXd + R(w + d),  where θ = −L′ and D = L″,

which is a lasso with weighted rows, and then backtracks along d until the objective falls. It ends
when a full step gains nothing, or when the line search fails.
"""

from collections.abc import Iterator

import numpy as np

from solvers.problems.learning.algorithms.newton.classes import multinomial_target
from solvers.problems.learning.algorithms.newton.quadratic_model import (
    QuadraticModel,
    Target,
    WorkingSet,
    choose_columns,
)
from solvers.problems.learning.algorithms.newton.settings import SETTINGS
from solvers.problems.learning.workspace.objective import Iterate, Objective, ObjectiveWorkspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.types import Indices


class Newton(Algorithm):
    name = "newton"

    def __init__(self, workspace: ObjectiveWorkspace, effort: int) -> None:
        """`effort` is ADMM's iterations so far. More allow each step's lasso more sweeps."""
        self._workspace = workspace
        self._sweeps = SETTINGS.sweeps_per_effort * effort

    def steps(self, best: Best) -> Steps:
        workspace, objective = self._workspace, self._workspace.objective
        point = self._start(best)
        is_wide = len(point.w) > len(point.t)
        method = _on_working_sets if objective.loss.outputs == 1 else _for_several_classes
        for count, new in enumerate(method(objective, point, self._sweeps), 1):
            gain = point.objective - new.objective
            point = new
            small = SETTINGS.nearly_done * point.objective

            # On wide data a bound costs more than a step, which sees only its working set. So it
            # is worked out after 1, 2, 4, ... steps, and once the gains are small.
            wants_bound = not is_wide or count.bit_count() == 1 or gain < small
            bound = objective.quick_bound(point) if wants_bound else 0.0

            gained_nothing = gain <= SETTINGS.rounding * point.objective
            will_gain_nothing = point.decrease == 0 and point.objective - bound < small
            was_full_step = point.decrease < np.inf
            is_final = was_full_step and (gained_nothing or will_gain_nothing)
            yield Step(workspace.estimate(point, bound), final=is_final)

        yield Step(workspace.estimate(point, 0.0), final=True)  # The line search has failed.
        return "no further gain"

    def _start(self, best: Best) -> Iterate:
        """The best answer so far, unless the model with no features is better."""
        starts = [self._workspace.iterate_of({})]
        if best.start:
            starts.insert(0, self._workspace.iterate_of(best.start))
        return min(starts, key=lambda one: np.nan_to_num(one.objective, nan=np.inf))


def _for_several_classes(objective: Objective, point: Iterate, sweeps: int) -> Iterator[Iterate]:
    while new := _line_search(objective, point, multinomial_target(objective, point, sweeps)):
        point = new
        yield point


def _on_working_sets(objective: Objective, point: Iterate, sweeps: int) -> Iterator[Iterate]:
    """It keeps to one set until that has little left to give, and a column outside it has more."""

    def wanted_at(point: Iterate) -> WorkingSet:
        z = objective.slope(point.t).z
        return choose_columns(objective.design, point.w, z, objective.penalty)

    def steps_on(columns: Indices, point: Iterate) -> Iterator[Iterate]:
        start = point._replace(w=point.w[columns])
        return _on_all_columns(objective.on_columns(columns), start, sweeps)

    width = len(point.w)
    columns = wanted_at(point).columns
    steps = steps_on(columns, point)
    first_gain = 0.0
    while new := next(steps, None):
        gain = point.objective - new.objective
        if not first_gain:
            first_gain = gain
        w = np.zeros(width)
        w[columns] = new.w
        point = new._replace(w=w)

        has_slowed = gain <= first_gain / SETTINGS.renewal_factor or new.decrease == 0
        if has_slowed and len(columns) < width:
            first_gain = 0.0
            wanted = wanted_at(point)
            is_outside = np.ones(width, dtype=bool)
            is_outside[columns] = False
            if is_outside[wanted.urgent].any():
                columns = wanted.columns
                point = point._replace(decrease=np.inf)
                steps = steps_on(columns, point)
        yield point


def _on_all_columns(objective: Objective, point: Iterate, sweeps: int) -> Iterator[Iterate]:
    """A quadratic model serves again after a full step, while the scores stay near to its own."""
    loss = objective.loss
    model, made_at = None, point.t
    while True:
        if model is None or point.decrease == np.inf or not loss.alike(made_at, point.t):
            made_at = point.t
            model = QuadraticModel(
                objective.design,
                objective.intercept,
                loss.second(made_at),
                objective.penalty,
                sweeps,
            )
        slope = objective.slope(point.t)
        new = _line_search(objective, point, model.minimum(point.w, slope.theta, slope.z))
        if new is None:
            return
        if point.objective - new.objective > SETTINGS.large_gain * point.objective:
            new = _extrapolated(objective, new)

        # If the gains go on falling by the same ratio, the next is new.decrease²/point.decrease.
        negligible = SETTINGS.negligible_gain * new.objective
        if new.decrease**2 <= negligible * point.decrease < np.inf:
            new = new._replace(decrease=0.0)
        point = new
        yield point


def _line_search(objective: Objective, start: Iterate, target: Target) -> Iterate | None:
    """Halves the step until the objective does not rise."""
    change = objective.scores(target.w - start.w, target.level_change)
    for halvings in range(SETTINGS.most_halvings):
        length = 0.5**halvings
        w = start.w + length * (target.w - start.w) if halvings else target.w
        w = objective.penalty.clipped(w)
        t = start.t + length * change
        value = objective.value(w, t)
        if value <= start.objective * (1 + SETTINGS.rounding):
            decrease = np.inf if halvings else max(start.objective - value, 0.0)
            return Iterate(w, start.level + length * target.level_change, t, value, decrease)
    return None


def _extrapolated(objective: Objective, point: Iterate) -> Iterate:
    """Multiplies the whole model for as long as that helps.

    On separable classes the loss dies away with the size of the model, and Newton's steps fall far
    short. A model with bounds is left alone, as it would cross them.
    """
    if objective.penalty.lower.size:
        return point
    null, factor = objective.null_scores, SETTINGS.extrapolation
    for _ in range(SETTINGS.most_extrapolations):
        w = factor * point.w
        t = null + factor * (point.t - null)
        value = objective.value(w, t)
        if not value < point.objective:
            break
        point = Iterate(w, factor * point.level, t, value)
    return point
