"""The fields of a TV denoising, and their checks."""

from functools import partial
from typing import Literal

from solvers.inputs.arrays import observed, require_visible, to_dense
from solvers.inputs.fields import Array, Weight
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.imaging.denoising.model import DenoisingModel
from solvers.problems.imaging.denoising.plan import Denoising
from solvers.problems.imaging.denoising.weight import default_weights
from solvers.problems.imaging.picture.fields import ByChannel, Spacing
from solvers.problems.imaging.picture.layout import LEAST_COPIES, Layout
from solvers.problems.imaging.picture.mask import masked
from solvers.run.options import given


class TvDenoising(Problem):
    """Denoises a signal, an image or a volume, keeps its edges and fills in missing values."""

    type: Literal["tv_denoising"]
    image: Array
    """A signal, a grey image, or height × width × channels. Channels are denoised separately.
    A null or NaN is an unobserved pixel."""
    weight: ByChannel[Weight] | None = None
    """In the image's own units: one, or one for each channel. By default it suits the noise."""
    isotropic: bool = False
    """Measure each pixel's gradient by its length, not by the sum of its parts."""
    boundary: Literal["reflect", "periodic"] = "reflect"
    volume: bool | None = None
    """Take differences along three axes. Default: only for a file of several pages."""
    spacing: Spacing | None = None
    """The step between samples along each axis that has differences. Default 1."""
    mask: Array | None = None
    """A picture that is nonzero where a pixel is unobserved, as under a scratch."""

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

    def build(self, source: Source) -> Denoising:
        image = to_dense(source.numbers(self.image, "image"), "image", LEAST_COPIES)
        require_visible(image, "image")
        details = source.details(self.image)
        pages = bool(details.pop("pages", False))
        volume = given(self.volume, pages)
        image, of_mask = masked(image, self.mask, source, volume)
        periodic = self.boundary == "periodic"
        layout = Layout.of(image.shape, "image", volume, self.spacing, self.isotropic, periodic)
        weights = layout.weights(given(self.weight, 0.0))  # A search replaces this 0.
        model = DenoisingModel(image, layout, weights, has_missing=not observed(image, "image"))

        if volume:
            details["frames"] = len(image)
        search = partial(default_weights, has_mask=self.mask is not None)
        task = Denoising(model, details, search if self.weight is None else None)
        task.warnings += [*layout.third_axis_warnings(self.volume, pages), *of_mask]
        return task
