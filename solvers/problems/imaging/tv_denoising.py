"""Total-variation denoising of signals, images and volumes."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from solvers.algorithms.admm.splitting import Splitting
from solvers.errors import InvalidInput
from solvers.inputs.arrays import observed, to_dense
from solvers.inputs.fields import Array, Weight
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.imaging.tv_gradient import GradientSplitting
from solvers.problems.imaging.tv_lines import LineSplitting
from solvers.problems.imaging.tv_model import Picture
from solvers.problems.imaging.tv_weight import default_weight
from solvers.run.options import Options
from solvers.run.task import Choice, Task
from solvers.types import Json


class TvDenoising(Problem):
    """Removes noise from a signal, an image or a volume, keeps its edges and fills its gaps."""

    type: Literal["tv_denoising"]
    image: Array
    """A signal, a grey image, or height × width × channels. Channels are denoised separately.
    A null or NaN is an unobserved pixel."""
    weight: Weight | None = None
    """In the image's own units. By default it is estimated from the noise."""
    isotropic: bool = False
    """Measure each pixel's gradient by its length, not by the sum of its parts."""
    boundary: Literal["reflect", "periodic"] = "reflect"
    volume: bool | None = None
    """Take differences along three axes. Default: only for a file of several pages."""
    spacing: list[Annotated[float, Field(ge=1e-12, le=1e12)]] | None = None
    """The step between samples along each axis that has differences. Default 1."""

    formula = "½‖x − image‖² + weight‖∇x‖₁"
    example = {
        "image": [
            [12, 31, 18, 205, 228, 211],
            [27, 9, 22, 219, 198, 224],
            [16, 24, 35, 231, 216, 203],
            [21, 14, 8, 209, 222, 235],
        ],
        "weight": 15,
    }

    def build(self, source: Source) -> Task:
        image, details = (
            to_dense(source.numbers(self.image, "image"), "image"),
            source.details(self.image),
        )
        pages = bool(details.pop("pages", False))
        volume = pages if self.volume is None else self.volume
        if image.ndim not in ((3, 4) if volume else (1, 2, 3)) or not image.size:
            axes = "3 axes, or 4 with channels last," if volume else "1 to 3 axes"
            raise InvalidInput("image", f"must have {axes} and some values, not {image.shape}")
        sides = image.shape[: 3 if volume else 2]
        if len(self.spacing or sides) != len(sides):
            raise InvalidInput("spacing", f"needs a step for each of the {len(sides)} axes")
        spacing = np.array(self.spacing or [1.0] * len(sides))
        if image.ndim == 1:
            sides, spacing = (*sides, 1), np.tile(spacing, 2)
        periodic, gaps = self.boundary == "periodic", not observed(image, "image")
        picture = Picture(image, sides, spacing, self.weight or 0.0, self.isotropic, periodic, gaps)
        task = _Denoising(
            picture, details | ({"frames": len(image)} if volume else {}), self.weight is None
        )
        if self.volume is None and pages:
            task.warn(
                "The file's pages were taken as the slices of a volume; `volume` overrides this."
            )
        elif self.volume is None and image.ndim == 3 and image.shape[2] > 4:
            task.warn(
                f"The array was taken as a picture with {image.shape[2]} channels. If it is a "
                "volume, set `volume` to true; false silences this."
            )
        return task


class _Denoising(Choice):
    def __init__(self, picture: Picture, details: Json, estimates: bool) -> None:
        super().__init__(GradientSplitting(picture, details))
        self._picture, self.details, self._estimates = picture, details, estimates

    def instance(self, options: Options) -> Splitting:
        picture = (
            replace(self._picture, weight=self._weight()) if self._estimates else self._picture
        )
        details = self.details | {"weight": picture.weight}
        line = sum(side > 1 for side in picture.sides) < 2
        separable = (line or not picture.isotropic) and not (picture.gaps or picture.periodic)
        if not (options.automatic and separable):
            return GradientSplitting(picture, details)
        if picture.image.ndim == 1:  # as a row, it lies in one run of memory
            picture = replace(picture, sides=picture.sides[::-1])
        return LineSplitting(replace(picture, isotropic=False), details)

    def _weight(self) -> float:
        weight, noise = default_weight(self._picture)
        self.warn(f"No weight was given: used {weight:.4g}, for noise of about {noise:.4g}.")
        return weight
