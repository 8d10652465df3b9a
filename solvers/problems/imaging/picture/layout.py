"""Which axes of an array are a picture's sides and which are channels, and how its TV is measured.

A request or a result holds a *picture*, with any channels last. The solvers work on its *planes*,
which have the channels first.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.errors import InvalidInput
from solvers.linalg.buffers import Buffers
from solvers.problems.imaging.picture.grid import Grid
from solvers.types import Floats

_MOST_USUAL_CHANNELS = 4
"""Red, green, blue and alpha. An array with more channels may have been meant as a volume."""

LEAST_COPIES = 10
"""No imaging problem is solved with fewer arrays of its picture's size; see each one's `memory`."""


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    """The shape of the unknown picture, with any channels last."""
    sides: tuple[int, ...]
    """The lengths of the axes along which differences are taken."""
    spacing: Floats
    """The step between samples along each of those axes."""
    isotropic: bool
    periodic: bool

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        field: str,
        volume: bool,
        spacing: list[float] | None,
        isotropic: bool,
        periodic: bool,
    ) -> "Layout":
        """Checks a request's shape and spacing. `field` is where the shape came from."""
        allowed_axes = (3, 4) if volume else (1, 2, 3)
        if len(shape) not in allowed_axes or not prod(shape):
            axes = "3 axes, or 4 with channels last," if volume else "1 to 3 axes"
            raise InvalidInput(field, f"must have {axes} and some values, not {shape}")
        sides = shape[:3] if volume else shape[:2]
        steps = spacing or [1.0] * len(sides)
        if len(steps) != len(sides):
            raise InvalidInput("spacing", f"needs a step for each of the {len(sides)} axes")
        return cls(shape, sides, np.array(steps), isotropic, periodic)

    @property
    def has_channel_axis(self) -> bool:
        return len(self.shape) > len(self.sides)

    @property
    def channels(self) -> int:
        return prod(self.shape[len(self.sides) :])

    @property
    def long_axes(self) -> list[int]:
        """The axes that have more than one pixel, and so have any differences."""
        return [axis for axis, side in enumerate(self.sides) if side > 1]

    def grid(self, buffers: Buffers) -> Grid:
        return Grid(self.channels, self.sides, self.spacing, self.periodic, buffers)

    def planes(self, image: Floats) -> Floats:
        """A view of the picture with its channels first, even if there is only one."""
        return np.moveaxis(image, -1, 0) if self.has_channel_axis else image[None]

    def picture(self, planes: Floats) -> Floats:
        """The inverse of `planes`."""
        return np.moveaxis(planes, 0, -1) if self.has_channel_axis else planes[0]

    def weights(self, weight: float | list[float]) -> Floats:
        """Turns a request's `weight` into one for each channel."""
        if isinstance(weight, list) and len(weight) != self.channels:
            raise InvalidInput(
                "weight", f"has {len(weight)} entries, but there are {self.channels} channels"
            )
        return np.full(self.channels, weight, dtype=float)

    def third_axis_warnings(self, volume: bool | None, pages: bool) -> list[str]:
        """If the request does not say whether it is of a volume, these say what was guessed."""
        if volume is not None:
            return []
        if pages:
            return [
                "The file's pages were taken as the slices of a volume; `volume` overrides this."
            ]
        if self.channels > _MOST_USUAL_CHANNELS:
            return [
                f"The array was taken as a picture with {self.channels} channels. If it is a "
                "volume, set `volume` to true; false silences this."
            ]
        return []
