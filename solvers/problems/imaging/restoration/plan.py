"""A restoration for one run: its model, the stages that solve it, and its result."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from solvers.algorithms.admm.algorithm import Admm
from solvers.problems.imaging.picture.fields import listed, weight_details
from solvers.problems.imaging.restoration.algorithms import dual_projection
from solvers.problems.imaging.restoration.algorithms.blocks import Blocks
from solvers.problems.imaging.restoration.algorithms.dual_projection import DualProjection
from solvers.problems.imaging.restoration.algorithms.splitting import (
    FROM_THE_MEASUREMENTS,
    RestorationSplitting,
)
from solvers.problems.imaging.restoration.certificate import certify_picture, objective_floor
from solvers.problems.imaging.restoration.model import RestorationModel
from solvers.run.algorithm import Plan, Stage
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.run.task import Choice, Instance
from solvers.types import Arrays, Floats, Json


@dataclass(frozen=True)
class Settings:
    """Each value is a judgement, and `benchmarks.restoration` shows its effect."""

    shortest_turn: int = 10
    """The fewest iterations in one of ADMM's turns, each of which ends with a certificate."""
    turn_divisor: int = 6
    """A turn has the iterations so far over this. Longer turns spend less on certificates, but run
    further past the first iterate that would do."""

    # The budget of dual projection after a turn, in its checks of the bound.
    iterations_per_check: int = 20
    """It may take one check for so many of ADMM's iterations, which is half as many steps."""
    fewest_checks: int = 3
    most_checks: int = 40

    search_time_divisor: float = 3
    """The search for a weight starts no trial after the time limit over this."""


SETTINGS = Settings()

# What `memory` allows for.
_VECTORS_IN_PLACE = 4
_VECTORS_OTHERWISE = 10
"""The paper's methods keep earlier iterates too."""
_PICTURES = 8
"""Arrays of the torus's size, such as the measurements, the answers and their spectra."""


class SearchWatch:
    """Tells a search for a weight when to end, and passes its progress on."""

    def __init__(self, task: Choice, seconds: float) -> None:
        self.is_cancelled = task.is_cancelled
        self._report = task.report_trials
        self._deadline = time.perf_counter() + seconds
        self._trials = 0
        self._report(0)

    def must_end(self) -> bool:
        return self.is_cancelled() or time.perf_counter() > self._deadline

    def count_trial(self) -> None:
        self._trials += 1
        self._report(self._trials)


WeightSearch = Callable[[RestorationModel, SearchWatch], Floats]
"""It returns each channel's weight."""


class RestorationInstance(Instance):
    def __init__(self, model: RestorationModel, details: Json, returns_full: bool = True) -> None:
        """With `returns_full`, the solution has all of x as `full`, besides the measured part."""
        super().__init__()
        self.model = model
        self.details = details | weight_details(model.weights)
        self._returns_full = returns_full
        self._picture_key = "full" if returns_full else "image"
        self._blocks = Blocks(model)

    def memory(self, options: Options) -> int:
        K = self.model.operator
        vectors = _VECTORS_IN_PLACE if options.automatic else _VECTORS_OTHERWISE
        return 8 * (vectors * self._blocks.size + _PICTURES * K.torus.size) + K.bytes

    def prepare(self, options: Options) -> None:
        self.objective_floor = objective_floor(self.model)
        self.objective_origin = self.model.least_loss
        self._splitting = RestorationSplitting(
            self._blocks,
            picture_key=self._picture_key,
            in_place=options.automatic,
            separate_penalties=options.preconditions,
            adapts_penalties=options.automatic and options.preconditions,
        )

    def plan(self, options: Options, warm: Arrays) -> Plan:
        """ADMM has turns that grow slowly. After each, dual projection may tighten its bound."""
        if not warm and options.automatic:  # The paper's methods start from zero.
            warm = FROM_THE_MEASUREMENTS
        admm = Admm.of(self._splitting, options, warm, self.warn)
        limit = options.iteration_limit
        done = 0
        while True:
            turn = max(SETTINGS.shortest_turn, done // SETTINGS.turn_divisor)
            if done < limit:
                turn = min(turn, limit - done)
            done += turn
            if not (options.polishes or options.borrows):
                yield Stage(admm, turn)
                continue
            # If the run ends here whatever the gap is, then any tighter bound is worth having.
            gap_decides = options.stops_on == "gap" and done < limit
            goal = options.tolerance if gap_decides else inf
            projection = DualProjection(admm, self._splitting, goal)
            bound_stages = [Stage(projection, _projection_budget(done))]
            # `bounds` takes a function that returns the stages, as a list's `copy` does.
            yield Stage(admm, turn, bounds=bound_stages.copy)

    def certify(self, best: Estimate, goal: float) -> Certificate:
        """The multipliers are too large to keep, so a bound counts only if it came certified."""
        certificate = best.certificate or self._certify_picture(best.arrays)
        K = self.model.operator
        x = certificate.arrays["_image"]
        arrays = {"image": K.layout.picture(x[K.measured])}
        if self._returns_full:
            arrays["full"] = K.layout.picture(x)
        return replace(certificate, arrays=arrays)

    def _certify_picture(self, arrays: Arrays) -> Certificate:
        x = np.array(arrays["_image"]).reshape(self.model.operator.grid.planes_shape)
        return certify_picture(self.model, x)

    def finish(self, best: Certificate) -> Certificate:
        arrays = dict(best.arrays)
        if self.model.operator.keeps_constants:  # The measurements are a picture, to be shown.
            arrays["_original"] = self.model.measurements
        return replace(best, arrays=arrays | self._splitting.arrays_for_warm_start())

    def recall(self, saved: Estimate) -> Estimate:
        return Estimate.of(self._certify_picture(saved.arrays))

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {self._picture_key: self.model.operator.layout.shape}


def _projection_budget(iterations: int) -> int:
    checks = max(SETTINGS.fewest_checks, iterations // SETTINGS.iterations_per_check)
    return dual_projection.SETTINGS.check_every * min(checks, SETTINGS.most_checks)


class RestorationWithoutWeight(Choice):
    """The search for its weight takes several solves, so it waits until the job runs."""

    def __init__(self, model: RestorationModel, details: Json, search: WeightSearch) -> None:
        super().__init__(RestorationInstance(model, details))
        self.details = details
        self._model = model
        self._search = search

    def instance(self, options: Options) -> RestorationInstance:
        seconds = (options.time_limit or inf) / SETTINGS.search_time_divisor
        watch = SearchWatch(self, seconds)
        weights = self._search(self._model, watch)
        message = f"No weight was given: used {listed(weights)}."
        if watch.must_end():
            message += (
                f" {'A cancel' if self.is_cancelled() else 'The time limit'} cut its choice short."
            )
        self.warn(message)
        return RestorationInstance(replace(self._model, weights=weights), self.details)
