"""A psf that was measured, as by photographing a bead, and the faults that it may have.

A stated psf is used as it is, with a warning for each fault. *Preparing* it mends them: its peak is
moved from the corners to the middle, the camera's offset and noise are removed, and it is cropped
around its centre of mass.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from solvers.problems.imaging.noise.statistics import deviation_by_median
from solvers.types import Floats, Mask


@dataclass(frozen=True)
class Settings:
    """Each value is a judgement. The tests try them on beads, and on blurs that have no fault."""

    least_side: int = 5
    """Along a shorter axis, a psf has no border to speak of."""
    flat_ratio: float = 1.2
    least_peak_ratio: float = 1.5
    """The border is a background if the ring inside it is at most `flat_ratio` times as bright, and
    the peak is at least this many times as bright."""
    least_background_share: float = 0.05
    """A background with less of the psf's sum does little harm."""
    least_offset: float = 1.0
    offset_per_width: float = 0.75
    """A psf is off its centre if it is further than both that many pixels and this share of its
    root-mean-square radius. A camera's shake is seldom centred, and need not be."""
    wrapped_ratio: float = 2.0
    """Its origin is in a corner if moving that to the middle makes it this many times narrower."""
    noise_deviations: float = 3.0
    most_hot_pixels: int = 2
    rim: int = 2
    """An entry is kept if it is above `noise_deviations` times the noise, in a group of more than
    `most_hot_pixels`. So is a rim of this many pixels around it, for the tails."""
    negligible: float = 1e-4
    """Entries below this share of the peak are cropped."""


SETTINGS = Settings()
_REMEDY = "If it was measured, set `prepare_psf` to true."


def faults(psf: Floats) -> list[str]:
    """A warning for each fault of a psf that has no negative entry."""
    if _is_wrapped(psf):
        return [
            "The psf's origin seems to be in a corner, as an FFT has it, but its middle is taken "
            f"for its centre. Shift it to the middle, as by `fftshift`. {_REMEDY}"
        ]
    found = []
    background = _background(psf)
    share = background * psf.size / psf.sum()
    if share > SETTINGS.least_background_share:
        found.append(
            f"The psf seems to lie on a background of {background:.4g}, such as a camera's offset, "
            f"which is {share:.0%} of its sum and counts as blur. Subtract it. {_REMEDY}"
        )
    above = np.maximum(psf - background, 0)
    offset = _offset(above)
    if np.abs(offset).max() > max(SETTINGS.least_offset, SETTINGS.offset_per_width * _width(above)):
        found.append(
            f"The psf is off its centre, by an offset of {_listed(offset)} pixels, so the result "
            f"is shifted the other way. Crop it around its centre. {_REMEDY}"
        )
    return found


def prepared(psf: Floats) -> tuple[Floats, str]:
    """The mended psf, and a note of what was done to it."""
    done = []
    if _is_wrapped(np.maximum(psf - np.median(psf), 0)):
        psf = np.fft.fftshift(psf)
        done.append("its origin was moved from a corner to the middle")
    if background := _background(psf):
        psf = psf - background
        if background > SETTINGS.negligible * psf.max():
            done.append(f"a background of {background:.4g} was subtracted")
    if psf.min() < 0:
        # Merely raising negative noise to zero would leave the positive noise as a background.
        psf = np.where(_support(psf), np.maximum(psf, 0), 0.0)
        done.append("its negative entries and the noise around it were set to zero")

    offset = np.rint(_offset(psf)).astype(int)
    if offset.any():
        done.append(f"it was centred, from an offset of {_listed(offset)} pixels")
    cropped = _cropped(psf, np.array(psf.shape) // 2 + offset)
    if cropped.shape != psf.shape:
        done.append(f"its frame became {'×'.join(map(str, cropped.shape))}")
    return cropped, f"The psf was prepared: {'; '.join(done) or 'it needed no change'}."


def _listed(offset: Floats) -> str:
    rounded = np.round(offset, 1) + 0.0  # Adding zero turns −0 into 0.
    return "(" + ", ".join(f"{one:.3g}" for one in rounded) + ")"


def _depths(shape: tuple[int, ...]) -> Floats:
    """Each entry's distance from the border, along the axes that have one."""
    depths = np.full(shape, np.inf)
    for side, places in zip(shape, np.indices(shape, sparse=True), strict=True):
        if side >= SETTINGS.least_side:
            depths = np.minimum(depths, np.minimum(places, side - 1 - places))
    return depths


def _background(psf: Floats) -> float:
    """The level of a flat border, or else zero. A blur's own tails keep falling to the edge."""
    depths = _depths(psf.shape)
    if depths.min() > 0:
        return 0.0
    border, inside = (float(np.median(psf[depths == depth])) for depth in (0, 1))
    is_flat = inside <= SETTINGS.flat_ratio * border
    has_peak = psf.max() >= SETTINGS.least_peak_ratio * border
    return border if border > 0 and is_flat and has_peak else 0.0


def _support(psf: Floats) -> Mask:
    """The entries that stand above the noise in groups, and their neighbours."""
    is_bright = psf > SETTINGS.noise_deviations * deviation_by_median(-psf[psf < 0])
    neighbours = np.ones((3,) * psf.ndim, dtype=bool)
    labels, _ = ndimage.label(is_bright, neighbours)
    is_kept = is_bright & (np.bincount(labels.ravel())[labels] > SETTINGS.most_hot_pixels)
    if not is_kept.any():  # The blur is itself that narrow.
        is_kept.flat[psf.argmax()] = True
    return np.asarray(ndimage.binary_dilation(is_kept, neighbours, SETTINGS.rim))


def _offset(psf: Floats) -> Floats:
    """The offset of the centre of mass from the middle entry."""
    return np.asarray(np.subtract(ndimage.center_of_mass(psf), np.array(psf.shape) // 2))


def _width(psf: Floats) -> float:
    """The root-mean-square distance from the centre of mass."""
    centre = np.reshape(ndimage.center_of_mass(psf), (-1,) + (1,) * psf.ndim)
    squares = np.sum((np.indices(psf.shape) - centre) ** 2, axis=0)
    return float(np.sqrt(np.sum(psf * squares) / psf.sum()))


def _is_wrapped(psf: Floats) -> bool:
    if not psf.any():
        return False
    return bool(_width(psf) > SETTINGS.wrapped_ratio * _width(np.fft.fftshift(psf)))


def _cropped(psf: Floats, centre: Floats) -> Floats:
    """The least window around the centre that holds all that matters. It may need zeros added."""
    places = np.argwhere(psf > SETTINGS.negligible * psf.max())
    reaches = np.abs(places - centre).max(axis=0)
    padded = np.pad(psf, [(reach, reach) for reach in reaches])
    window = (slice(at, at + 2 * reach + 1) for at, reach in zip(centre, reaches, strict=True))
    return padded[tuple(window)]
