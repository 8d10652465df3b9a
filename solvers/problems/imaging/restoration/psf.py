"""A point-spread function, from an array or from the width of a Gaussian or a disk."""

from itertools import product
from math import ceil
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_dense
from solvers.inputs.fields import Array, Model
from solvers.inputs.source import Source
from solvers.problems.imaging.picture.layout import Layout
from solvers.problems.imaging.restoration.measured_psf import faults, prepared
from solvers.run.options import given
from solvers.types import Floats

_Width = Annotated[float, Field(gt=0, le=1e9)]
_LEAST_WIDTH = 1e-3
"""A narrower blur is a single pixel all the same, and its square might underflow."""
_MOST_NEGATIVE = 0.25
"""An entry that is negative by more than this share of the peak is no noise, so the array is no
blur. The share is a judgement."""
_VOLUME_HINT = ". If the picture is a volume, set `volume` to true"
_SUBPIXELS = 9
"""The samples across a pixel of a disk. More are slower and more exact. The count is odd, so that
one passes through the middle of however small a disk."""


class Gaussian(Model):
    gaussian: Annotated[
        Annotated[_Width, Tag("<number>")]
        | Annotated[list[Annotated[float, Field(ge=0, le=1e9)]], Tag("<each>")],
        Discriminator(lambda value: "<each>" if isinstance(value, list) else "<number>"),
    ]
    """Its deviation in pixels, or one for each axis. It is cut off at 3σ, rounded up."""


class Disk(Model):
    disk: _Width
    """Its radius, in pixels. A pixel on the rim counts by how much of it the disk covers."""


def _form(value: Any) -> str:
    if isinstance(value, dict) and "gaussian" in value:
        return "<gaussian>"
    if isinstance(value, dict) and "disk" in value:
        return "<disk>"
    return "<array>"


Psf = Annotated[
    Annotated[Gaussian, Tag("<gaussian>")]
    | Annotated[Disk, Tag("<disk>")]
    | Annotated[Array, Tag("<array>")],
    Discriminator(_form),
]


class StatedPsf(NamedTuple):
    values: Floats
    """With as many axes as the picture has sides, and a sum of 1."""
    warnings: list[str]


def psf_of(value: Any, source: Source, layout: Layout, prepare: bool | None = None) -> StatedPsf:
    sides = layout.sides
    warnings: list[str] = []
    if isinstance(value, Gaussian):
        psf, warnings = _gaussian_within(value.gaussian, layout)
    elif isinstance(value, Disk):
        shape = tuple(2 * ceil(value.disk - 0.5) + 1 if side > 1 else 1 for side in sides)
        _require_within(shape, sides)
        psf = _disk(shape, value.disk)
    else:
        stated = to_dense(source.numbers(value, "psf"), "psf")
        from_file = "image_dataset" in source.details(value)
        psf, warnings = _usable(_checked(stated, from_file, sides), sides, prepare)
    psf = psf / psf.max()  # This keeps the sum from overflowing.
    return StatedPsf(psf / psf.sum(), warnings)


def _gaussian_within(width: float | list[float], layout: Layout) -> tuple[Floats, list[str]]:
    """It must fit along the picture's longest axis. A thin volume has it cut off sooner."""
    sides = layout.sides
    if isinstance(width, list) and len(width) != len(sides):
        hint = _VOLUME_HINT if len(width) == len(sides) + 1 else ""
        raise InvalidInput("psf.gaussian", f"needs a width for each of the {len(sides)} axes{hint}")
    deviations = np.broadcast_to(width, len(sides))
    wanted = [
        2 * ceil(3 * one) + 1 if n > 1 else 1 for one, n in zip(deviations, sides, strict=True)
    ]
    if max(wanted) > max(sides):
        _require_within(tuple(wanted), sides)

    # Without wrapping, a pixel may draw on the whole of the picture's depth, to either side. With
    # it, the psf has room for the longest odd length that fits.
    room = [n - 1 + n % 2 if layout.periodic else 2 * n - 1 for n in sides]
    shape = tuple(map(min, wanted, room))
    offsets = zip(_offsets(shape), np.maximum(deviations, _LEAST_WIDTH), strict=True)
    psf = np.exp(-sum((x / deviation) ** 2 for x, deviation in offsets) / 2)
    if all(size <= side for size, side in zip(wanted, sides, strict=True)):
        return psf, []
    note = f"The Gaussian reaches beyond the picture's {_sized(sides)} pixels"
    if list(shape) != wanted:
        note += f", and was cut to {_sized(shape)}"
    return psf, [f"{note}. A list gives each axis its own width."]


def _checked(psf: Floats, from_file: bool, sides: tuple[int, ...]) -> Floats:
    if not psf.size:
        raise InvalidInput("psf", "is empty")
    require_finite(psf, "psf")
    if from_file and psf.ndim == len(sides) + 1 and (psf == psf[..., :1]).all():
        psf = psf[..., 0]  # It is a grey picture that was saved in colour.
    if psf.ndim > len(sides):
        hint = _VOLUME_HINT if psf.ndim == 3 else ""
        raise InvalidInput(
            "psf",
            f"has shape {psf.shape}, but may have {len(sides)} axes: all channels share it{hint}",
        )
    if not psf.any():
        raise InvalidInput("psf", "is empty: all of its entries are zero")
    return psf.reshape((1,) * (len(sides) - psf.ndim) + psf.shape)


def _usable(psf: Floats, sides: tuple[int, ...], prepare: bool | None) -> tuple[Floats, list[str]]:
    """By default, it is prepared only if it could not be used as it is."""
    least_allowed = 0.0 if prepare is False else -_MOST_NEGATIVE * max(psf.max(), 0.0)
    if psf.min() < least_allowed:
        at = [int(i) for i in np.unravel_index(psf.argmin(), psf.shape)]
        raise InvalidInput(
            "psf", f"entry {at} (from 0) is {psf.min():g}; only slight noise may be negative"
        )
    is_too_large = any(size > side for size, side in zip(psf.shape, sides, strict=True))
    if given(prepare, is_too_large or psf.min() < 0):
        psf, note = prepared(psf)
        warnings = [note]
    else:
        warnings = [] if prepare is False else faults(psf)
    _require_within(psf.shape, sides)
    return psf, warnings


def _sized(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def _require_within(shape: tuple[int, ...], sides: tuple[int, ...]) -> None:
    if any(size > side for size, side in zip(shape, sides, strict=True)):
        raise InvalidInput(
            "psf", f"is {_sized(shape)}, which is larger than the picture, {_sized(sides)}"
        )


def _offsets(shape: tuple[int, ...]) -> tuple[Floats, ...]:
    """Each pixel's offset from the middle along each axis, shaped to broadcast."""
    return np.ix_(*(np.arange(size) - size // 2.0 for size in shape))


def _disk(shape: tuple[int, ...], radius: float) -> Floats:
    """The covered share of a pixel is exact along the last axis, and sampled along the others."""
    radius = max(radius, _LEAST_WIDTH)
    *others, last = _offsets(shape)
    shifts = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
    covered = np.zeros(shape)
    for subpixel in product(shifts, repeat=len(others)):
        shifted = [
            x + shift if x.size > 1 else x for x, shift in zip(others, subpixel, strict=True)
        ]
        half_chord = np.sqrt(np.maximum(radius**2 - sum(x**2 for x in shifted), 0))
        overlap = np.minimum(last + 0.5, half_chord) - np.maximum(last - 0.5, -half_chord)
        covered += np.maximum(overlap, 0)

    # Letting each axis in turn be the exact one makes the disk symmetric.
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if not long_axes:
        return covered
    return np.asarray(sum(covered.swapaxes(axis, long_axes[-1]) for axis in long_axes))
