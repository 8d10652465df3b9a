"""The fields of a TV restoration, and their checks. `../tv_restoration.py` adds its `build`."""

from dataclasses import replace
from math import inf, prod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.arrays import (
    compressed,
    observed,
    require_finite,
    require_matrix,
    require_visible,
    to_dense,
    to_vector,
)
from solvers.inputs.fields import Array, Bound, Count, Positive
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.imaging.noise.impulses import impulse_warnings
from solvers.problems.imaging.picture.fields import ByChannel, Spacing
from solvers.problems.imaging.picture.layout import LEAST_COPIES, Layout
from solvers.problems.imaging.picture.mask import masked
from solvers.problems.imaging.restoration.model import RestorationModel
from solvers.problems.imaging.restoration.operators import Blur, Operator
from solvers.problems.imaging.restoration.plan import (
    RestorationInstance,
    RestorationWithoutWeight,
    WeightSearch,
)
from solvers.problems.imaging.restoration.projection import Projection
from solvers.problems.imaging.restoration.psf import Psf, psf_of
from solvers.problems.imaging.restoration.sampling import Sampling
from solvers.problems.imaging.restoration.terms import Loss
from solvers.run.options import given
from solvers.run.task import Task
from solvers.types import Floats, Sparse

_Value = Annotated[float, Field(ge=-1e100, le=1e100)]


class RestorationFields(Problem):
    type: Literal["tv_restoration"]
    image: Array
    """What was measured: a signal, a grey picture, or height × width × channels. A null or NaN is
    unobserved. With an `operator`, one value for each of its rows."""
    psf: Psf | None = None
    """The blur: an array or a picture, `{"gaussian": σ}` or `{"disk": radius}`, in pixels."""
    operator: Array | None = None
    """In place of a blur, a matrix with a column for each pixel of `shape`, laid out by rows."""
    shape: Annotated[list[Count], Field(min_length=1, max_length=4)] | None = None
    """Of the picture that an `operator` measures. With `angles`, each side is by default the count
    of detectors."""
    weight: ByChannel[Positive] | None = None
    """One, or one for each channel. By default it is chosen from the data."""
    loss: Loss = "squared"
    """`squared` for Gaussian noise, `absolute` for impulses, and `poisson` for counts."""
    lower: _Value | None = None
    """No pixel of the answer is below this."""
    upper: _Value | None = None
    """No pixel of the answer is above this."""
    isotropic: bool = True
    """Measure each pixel's gradient by its length, not by the sum of its parts."""
    boundary: Literal["unknown", "periodic"] = "unknown"
    """`unknown` also restores the margin that the blur has drawn into the picture."""
    volume: bool | None = None
    """Take differences along three axes. Default: only for a file of several pages."""
    spacing: Spacing | None = None
    """The step between samples along each axis that has differences. Default 1."""
    mask: Array | None = None
    """A picture that is nonzero where a pixel is unobserved, as under a scratch."""
    prepare_psf: bool | None = None
    """Remove a measured psf's background and noise, centre it and crop it. Default: only if it has
    negative entries or is larger than the picture."""
    angles: Array | None = None
    """In degrees. `image` is then a sinogram, with a row for each detector and a column for each
    angle, as scikit-image's `radon` returns it."""
    background: Bound | None = None
    """For the `poisson` loss: a number or an array that is added to Kx."""

    formula = "loss(Kx, image) + weight‖∇x‖₁, with lower ≤ x ≤ upper"
    example = {
        "image": [
            [21, 18, 83, 146, 212, 207, 209],
            [17, 23, 86, 149, 208, 213, 211],
            [22, 19, 81, 144, 211, 209, 206],
            [19, 21, 60, 105, 147, 144, 149],
            [23, 17, 43, 61, 85, 81, 84],
            [18, 22, 19, 21, 17, 23, 20],
        ],
        "psf": [[1, 1, 1], [1, 1, 1], [1, 1, 1]],
        "weight": 1,
    }

    def task(self, source: Source, search: WeightSearch) -> Task:
        """Checks the data. If the request has no weight, `search` will choose one."""
        copies = LEAST_COPIES if self.operator is None and self.angles is None else 1
        image = to_dense(source.numbers(self.image, "image"), "image", copies)
        require_visible(image, "image")
        details = source.details(self.image)
        pages = bool(details.pop("pages", False)) and self.operator is None
        volume = given(self.volume, pages)
        image, warnings = masked(image, self.mask, source, volume)
        layout = self._layout(image, volume)
        model = self._model(source, layout, image, warnings)

        if isinstance(model.operator, Sampling):
            details = {}  # They describe the measurements' file, whose units are not the picture's.
        elif self.loss == "squared":
            warnings += impulse_warnings(layout.planes(image))
        if volume:
            details["frames"] = layout.shape[0]
        task: Task
        if self.weight is None:
            task = RestorationWithoutWeight(model, details, search)
        else:
            task = RestorationInstance(model, details)
        task.warnings += [*layout.third_axis_warnings(self.volume, pages), *warnings]
        return task

    def _layout(self, image: Floats, volume: bool) -> Layout:
        """That of the picture, without any margin that a blur adds."""
        kinds = [name for name in ("angles", "operator", "psf") if getattr(self, name) is not None]
        if len(kinds) > 1:
            raise InvalidInput(kinds[0], f"give this or `{kinds[1]}`, not both")
        if self.angles is not None:
            shape = _reconstructed_shape(image.shape, self.shape, volume)
        elif (self.operator is None) != (self.shape is None):
            raise InvalidInput("shape", "goes with `operator`; give both or neither")
        else:
            shape = tuple(self.shape or image.shape)
        field = "shape" if self.shape else "image"
        claim(field, 0, to_solve=8 * LEAST_COPIES * prod(shape))
        periodic = self.boundary == "periodic"
        return Layout.of(shape, field, volume, self.spacing, self.isotropic, periodic)

    def _model(
        self, source: Source, layout: Layout, image: Floats, warnings: list[str]
    ) -> RestorationModel:
        """It adds to the `warnings`."""
        lower = given(self.lower, -inf)
        upper = given(self.upper, inf)
        if lower > upper:
            raise InvalidInput("lower", f"is {lower:g}, which is above `upper`, {upper:g}")
        if image.size:
            observed(image, "image")  # This refuses an infinity, or an image of NaN alone.
        background = self._background(source, image)
        if self.loss == "poisson":
            if upper <= 0:
                raise InvalidInput("upper", "must be above 0 for the `poisson` loss")
            image = _counts(image, warnings)

        operator: Operator
        if self.angles is not None:
            operator = self._projection(source, layout, image, warnings)
            if self.loss == "poisson":
                image = _without_blind_rays(image, operator)
        elif self.operator is not None:
            operator = self._sampling(source, layout, image, background)
        elif self.psf is not None:
            psf = psf_of(self.psf, source, layout, self.prepare_psf)
            operator = Blur(layout, psf.values)
            warnings += psf.warnings
        else:
            operator = Operator(layout)
        weights = operator.layout.weights(given(self.weight, 1.0))  # A search replaces this 1.
        return RestorationModel(image, operator, self.loss, lower, upper, weights, background)

    def _background(self, source: Source, image: Floats) -> Floats | None:
        if self.background is None:
            return None
        if self.loss != "poisson":
            raise InvalidInput("background", "is for the `poisson` loss; subtract it from `image`")
        if isinstance(self.background, int | float | str):
            values = np.array(float(self.background))
        else:
            values = to_dense(source.numbers(self.background, "background"), "background")
        if values.shape not in ((), image.shape):
            raise InvalidInput(
                "background", f"has shape {values.shape}, but `image` has {image.shape}"
            )
        require_finite(np.atleast_1d(values), "background")
        if values.min(initial=0) < 0:
            raise InvalidInput("background", f"holds {values.min():g}, but may not be negative")
        return np.broadcast_to(values, image.shape)

    def _projection(
        self, source: Source, layout: Layout, image: Floats, warnings: list[str]
    ) -> Projection:
        slice_axes = len(layout.sides) - 2
        detectors, views = image.shape[slice_axes : slice_axes + 2]
        degrees = to_vector(source.numbers(self.angles, "angles"), "angles")
        require_finite(degrees, "angles")
        if len(degrees) != views:
            hint = "; transpose it" if len(degrees) == detectors else ""
            raise InvalidInput(
                "angles", f"has {len(degrees)} entries, but the sinogram has {views} columns{hint}"
            )
        if 0 < np.ptp(degrees) <= 2 * np.pi:
            warnings.append(
                f"The angles span only {np.ptp(degrees):.3g} degrees. If they are in radians, "
                "convert them."
            )
        return Projection(layout, detectors, degrees)

    def _sampling(
        self, source: Source, layout: Layout, image: Floats, background: Floats | None
    ) -> Sampling:
        stated = source.numbers(self.operator, "operator")
        require_matrix(stated, "operator")
        require_finite(stated, "operator")
        matrix = sparse.csr_array(stated)
        rows, columns = stated.shape

        # A matrix for a grey picture also serves each channel of measurements in colour.
        copies = image.shape[-1] if image.ndim > 1 and image.size != rows else 1
        if image.size != rows * copies:
            raise InvalidInput("operator", f"has {rows} rows, but `image` has {image.size} values")
        if copies > 1:
            layout = replace(layout, shape=(*layout.sides, copies))
        if columns * copies != prod(layout.shape):
            pixels = prod(layout.shape) // copies
            raise InvalidInput(
                "operator", f"has {columns} columns, but `shape` has {pixels} pixels"
            )
        if copies > 1:
            claim("operator", 8 * copies * (matrix.nnz + rows))
            matrix = sparse.csr_array(sparse.kron(matrix, sparse.eye_array(copies)))

        if not matrix.data.any():
            raise InvalidInput("operator", "all of its entries are zero, so it measures nothing")
        if self.loss == "poisson":
            unexplained = image if background is None else np.where(background > 0, 0.0, image)
            _require_rates(matrix, unexplained.ravel())
        if layout.channels > 1:  # The request has the channels last, and the model has them first.
            claim("shape", 32 * matrix.shape[1], to_solve=8 * LEAST_COPIES * matrix.shape[1])
            channel_of_column = np.arange(matrix.shape[1]) % layout.channels
            matrix = matrix[:, np.argsort(channel_of_column, kind="stable")]
        return Sampling.of(layout, compressed(matrix, "operator"))


def _reconstructed_shape(
    of_sinogram: tuple[int, ...], stated: list[int] | None, volume: bool
) -> tuple[int, ...]:
    """The shape of the unknown picture. Any slices and channels are the sinogram's own."""
    first = 1 if volume else 0  # This is the detectors' axis. A volume's slices come before it.
    if len(of_sinogram) - first not in (2, 3) or not prod(of_sinogram):
        raise InvalidInput("image", f"must be a sinogram, detectors × angles, not {of_sinogram}")
    slices = of_sinogram[:first]
    detectors = of_sinogram[first]
    channels = of_sinogram[first + 2 :]
    if stated is None:
        return (*slices, detectors, detectors, *channels)
    if len(stated) == 2:
        return (*slices, *stated, *channels)
    has_same_slices = tuple(stated[:first]) == slices
    has_same_channels = tuple(stated[first + 2 :]) == channels
    if len(stated) < 2 or not (has_same_slices and has_same_channels):
        raise InvalidInput("shape", "with `angles`, it is the picture's height and width")
    return tuple(stated)


def _without_blind_rays(sinogram: Floats, operator: Projection) -> Floats:
    """No picture explains a count on a ray that misses it, so such a ray counts as unobserved."""
    crosses = operator.crosses_the_picture()
    if operator.layout.has_channel_axis:
        crosses = crosses[..., None]
    return np.where(crosses, sinogram, np.nan)


def _counts(image: Floats, warnings: list[str]) -> Floats:
    """Subtracting a dark frame leaves some counts a little below zero."""
    least = np.fmin.reduce(image, None, initial=0)
    if least == 0:
        return image
    remedy = "give the raw counts as `image`, and the dark frame as `background`"
    if not np.nansum(image) > 0:
        raise InvalidInput(
            "image", f"holds {least:g}, but the `poisson` loss takes no negative count; {remedy}"
        )
    warnings.append(
        f"{np.sum(image < 0)} negative counts, down to {least:.4g}, were taken as zero. If a dark "
        f"frame was subtracted, it is more exact to {remedy}."
    )
    return np.maximum(image, 0.0)


def _require_rates(matrix: Sparse, counts: Floats) -> None:
    if matrix.data.min() < 0:
        raise InvalidInput("operator", "may have no negative entry for the `poisson` loss")
    if (blind := np.flatnonzero((matrix.sum(axis=1) == 0) & (counts > 0))).size:
        raise InvalidInput(
            "operator",
            f"row {blind[0]} (from 0) is zero, but its count is not; make that count null",
        )
