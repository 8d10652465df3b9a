"""A point-spread function, from an array or from the width of a Gaussian or a disk."""

from math import ceil
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_dense
from solvers.inputs.fields import Array, Model
from solvers.inputs.source import Source
from solvers.types import Floats

_Width = Annotated[float, Field(gt=0, le=1e9)]
_SUBPIXELS = 9


class Gaussian(Model):
    gaussian: _Width
    """Its deviation, in pixels. It is cut off at three times that, rounded up."""


class Disk(Model):
    disk: _Width
    """Its radius, in pixels. A pixel on the rim counts by how much of it the disk covers."""


def _form(value: Any) -> str:
    named = isinstance(value, dict) and next((k for k in ("gaussian", "disk") if k in value), None)
    return f"<{named or 'array'}>"


Psf = Annotated[
    Annotated[Gaussian, Tag("<gaussian>")]
    | Annotated[Disk, Tag("<disk>")]
    | Annotated[Array, Tag("<array>")],
    Discriminator(_form),
]


def psf_of(value: Any, source: Source, sides: tuple[int, ...]) -> Floats:
    """With as many axes as the picture has `sides`, and a sum of 1."""
    if isinstance(value, Gaussian | Disk):
        reach = ceil(3 * value.gaussian if isinstance(value, Gaussian) else value.disk - 0.5)
        shape = tuple(2 * reach + 1 if side > 1 else 1 for side in sides)
        _require_within(shape, sides)
        psf = (
            _gaussian(shape, value.gaussian)
            if isinstance(value, Gaussian)
            else _disk(shape, value.disk)
        )
    else:
        psf = _checked(
            to_dense(source.numbers(value, "psf"), "psf"),
            "image_dataset" in source.details(value),
            sides,
        )
    psf = psf / psf.max()
    return np.asarray(psf / psf.sum())


def _checked(psf: Floats, from_file: bool, sides: tuple[int, ...]) -> Floats:
    if not psf.size:
        raise InvalidInput("psf", "is empty")
    require_finite(psf, "psf")
    if from_file and psf.ndim == len(sides) + 1 and (psf == psf[..., :1]).all():
        psf = psf[..., 0]  # a grey picture that was saved in colour
    if psf.ndim > len(sides):
        raise InvalidInput(
            "psf", f"has shape {psf.shape}, but may have {len(sides)} axes: all channels share it"
        )
    if psf.min() < 0:
        at = [int(i) for i in np.unravel_index(psf.argmin(), psf.shape)]
        raise InvalidInput("psf", f"entry {at} (from 0) is {psf.min():g}; none may be negative")
    if not psf.any():
        raise InvalidInput("psf", "is empty: all of its entries are zero")
    psf = psf.reshape((1,) * (len(sides) - psf.ndim) + psf.shape)
    _require_within(psf.shape, sides)
    return psf


def _require_within(shape: tuple[int, ...], sides: tuple[int, ...]) -> None:
    if any(size > side for size, side in zip(shape, sides, strict=True)):
        sizes = ["×".join(map(str, one)) for one in (shape, sides)]
        raise InvalidInput("psf", f"is {sizes[0]}, which is larger than the picture, {sizes[1]}")


def _offsets(shape: tuple[int, ...]) -> tuple[Floats, ...]:
    return np.ix_(*(np.arange(size) - size // 2.0 for size in shape))


def _gaussian(shape: tuple[int, ...], deviation: float) -> Floats:
    return np.asarray(np.exp(-sum((x / max(deviation, 1e-3)) ** 2 for x in _offsets(shape)) / 2))


def _disk(shape: tuple[int, ...], radius: float) -> Floats:
    """The covered share of a pixel is exact along the last axis, and sampled along the others."""
    *others, last = _offsets(shape)
    steps, covered = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5, np.zeros(shape)
    for shifts in np.ndindex(*[_SUBPIXELS] * len(others)):
        squares = sum(
            (x + steps[at] * (x.size > 1)) ** 2 for x, at in zip(others, shifts, strict=True)
        )
        half = np.sqrt(np.maximum(max(radius, 1e-3) ** 2 - squares, 0))
        covered += np.maximum(np.minimum(last + 0.5, half) - np.maximum(last - 0.5, -half), 0)
    long = [axis for axis, size in enumerate(shape) if size > 1]
    return np.asarray(sum(covered.swapaxes(axis, long[-1]) for axis in long) if long else covered)
