"""A denoising for one run: which splitting it takes, the stages that solve it, and its result.

| The method, and the data                                      | Is solved               |
|---------------------------------------------------------------|-------------------------|
| Ours, with a hole that is large for the weight                | as a restoration        |
| Ours, with anisotropic TV, no missing pixel and no wrapping   | by lines                |
| Anything else, and always under the paper's five methods      | by the gradient         |
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import ndimage

from solvers.algorithms.admm.algorithm import Admm
from solvers.linalg.buffers import Buffers
from solvers.problems.imaging.denoising.algorithms.gradient_splitting import (
    GradientSplitting,
    gradient_grid,
)
from solvers.problems.imaging.denoising.algorithms.line_splitting import (
    LineSplitting,
    copies_of_picture,
)
from solvers.problems.imaging.denoising.algorithms.lines import Lines, TautString
from solvers.problems.imaging.denoising.algorithms.region_averaging import (
    RegionAveraging,
    SplittingWithRegions,
)
from solvers.problems.imaging.denoising.certificate import certify
from solvers.problems.imaging.denoising.model import DenoisingModel
from solvers.problems.imaging.denoising.workspace import Workspace
from solvers.problems.imaging.noise.impulses import impulse_warnings
from solvers.problems.imaging.picture.fields import listed, weight_details
from solvers.problems.imaging.picture.grid import Grid
from solvers.problems.imaging.picture.layout import Layout
from solvers.problems.imaging.restoration.model import RestorationModel
from solvers.problems.imaging.restoration.operators import Operator
from solvers.problems.imaging.restoration.plan import RestorationInstance
from solvers.run.algorithm import Plan, Stage
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.run.task import Choice, Instance
from solvers.types import NOTHING, Arrays, Floats, Json


@dataclass(frozen=True)
class Settings:
    """The values are judgements. `test_accelerations.py` measures what each choice gains."""

    in_place_above: int = 100_000
    """With more entries in its vectors, ADMM works in place and without Anderson's method, whose
    history then costs more time than it saves."""
    first_turn_by_lines: int = 10
    """ADMM's iterations before the first region averaging. Too early a one is wasted."""
    first_turn_by_gradient: int = 80
    """The same for the paper's splitting, which takes many more iterations to find the regions."""
    slowest_filling: float = 100
    """If a hole would take more iterations than this to fill, by a rough count, the problem is
    solved as a restoration. That fills it sooner, but each of its iterations costs more."""


SETTINGS = Settings()

# What `memory` allows for.
_PICTURES = 6
_FIELDS = 4
_HISTORY_BYTES = 300
"""For each entry of ADMM's vectors, unless it works in place: the rule's and Anderson's memory."""

WeightSearch = Callable[[Floats, Layout], tuple[Floats, str]]
"""For an image, it returns each channel's weight, and words for the noise that they suit."""


class DenoisingInstance(Instance):
    """What the two splittings' instances share."""

    def __init__(self, model: DenoisingModel, details: Json, grid: Grid, vector_size: int) -> None:
        super().__init__()
        self.model = model
        self.details = details | weight_details(model.weights)
        self._grid = grid
        self._vector_size = vector_size

    def memory(self, options: Options) -> int:
        arrays = 8 * (_PICTURES + _FIELDS * self._grid.axes) * self._grid.size
        return arrays + _HISTORY_BYTES * min(self._vector_size, SETTINGS.in_place_above)

    def prepare(self, options: Options) -> None:
        self.workspace = Workspace(self.model, self._grid)

    def _works_in_place(self, options: Options) -> bool:
        return options.automatic and self._vector_size > SETTINGS.in_place_above

    def _admm_with_averaging(
        self, splitting: SplittingWithRegions, options: Options, warm: Arrays, first_turn: int
    ) -> Plan:
        admm = Admm.of(splitting, options, warm, self.warn)
        averaging = Stage(RegionAveraging(self.workspace, admm, splitting), budget=1)
        return admm.in_turns(between=lambda _: [averaging], turn=first_turn)

    def certify(self, best: Estimate, goal: float) -> Certificate:
        workspace = self.workspace
        x = workspace.with_levels(best.arrays["_image"])
        dual = best.witness.get("dual", best.arrays.get("_dual", NOTHING))
        if not dual.size:
            dual = np.zeros(workspace.field_size)
        return certify(self.model, self._grid, x, dual, earlier=workspace.measurement)

    def recall(self, saved: Estimate) -> Estimate:
        x = saved.arrays["_image"].reshape(self._grid.matrix_shape)
        return self.workspace.estimate(x, np.zeros(self.workspace.field_size))

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"image": self.model.image.shape}


class DenoisingByGradient(DenoisingInstance):
    def __init__(self, model: DenoisingModel, details: Json) -> None:
        grid = gradient_grid(model.layout)
        super().__init__(model, details, grid, grid.axes * grid.size)

    def plan(self, options: Options, warm: Arrays) -> Plan:
        splitting = GradientSplitting(self.workspace, self._works_in_place(options))
        return self._admm_with_averaging(splitting, options, warm, SETTINGS.first_turn_by_gradient)


class DenoisingByLines(DenoisingInstance):
    def __init__(self, model: DenoisingModel, details: Json) -> None:
        grid = model.layout.grid(Buffers())
        super().__init__(model, details, grid, copies_of_picture(model.layout) * grid.size)

    def plan(self, options: Options, warm: Arrays) -> Plan:
        lines = Lines(self.workspace)
        if options.leads and not lines.other_axes:
            yield Stage(TautString(lines), budget=1)
        splitting = LineSplitting(lines, self._works_in_place(options))
        yield from self._admm_with_averaging(splitting, options, warm, SETTINGS.first_turn_by_lines)


class Denoising(Choice):
    """The instance depends on the method, and on a weight that may have yet to be chosen."""

    def __init__(self, model: DenoisingModel, details: Json, search: WeightSearch | None) -> None:
        """With a `search`, the model's weights are replaced by what it finds."""
        # The memory estimate must allow for a restoration, if there may be a hole to fill.
        if model.has_missing:
            super().__init__(_as_restoration(model, details))
        else:
            super().__init__(DenoisingByGradient(model, details))
        self.details = details
        self._model = model
        self._search = search

    def instance(self, options: Options) -> Instance:
        model = self._model
        if self._search is not None:
            weights, noise = self._search(model.image, model.layout)
            self.warn(f"No weight was given: used {listed(weights)}, for {noise}.")
            model = replace(model, weights=weights)
        self.warnings += impulse_warnings(model.layout.planes(model.image))

        if options.automatic and _has_slow_hole(model):
            return _as_restoration(model, self.details)
        if options.automatic and _separates_into_lines(model):
            # The two kinds of TV are the same on a signal.
            anisotropic = replace(model.layout, isotropic=False)
            return DenoisingByLines(replace(model, layout=anisotropic), self.details)
        return DenoisingByGradient(model, self.details)


def _separates_into_lines(model: DenoisingModel) -> bool:
    layout = model.layout
    if model.has_missing or layout.periodic:
        return False
    return not layout.isotropic or len(layout.long_axes) < 2


def _has_slow_hole(model: DenoisingModel) -> bool:
    """In the paper's splitting, a missing pixel moves by about the weight in each iteration. It may
    have the image's whole range to cross, and starts later the deeper it lies in a hole."""
    if not model.has_missing or not model.weights.all():  # A restoration needs positive weights.
        return False
    missing = np.isnan(model.layout.planes(model.image))
    depth = max(int(np.max(ndimage.distance_transform_cdt(plane))) for plane in missing)
    value_range = np.nanmax(model.image) - np.nanmin(model.image)
    distance = depth * value_range * model.layout.spacing.max()
    return bool(distance > SETTINGS.slowest_filling * model.weights.min())


def _as_restoration(model: DenoisingModel, details: Json) -> RestorationInstance:
    """There the loss is a block of its own, so the weight does not limit how fast a hole fills."""
    identity = Operator(model.layout)
    restoration = RestorationModel(model.image, identity, "squared", -inf, inf, model.weights)
    return RestorationInstance(restoration, details, returns_full=False)
