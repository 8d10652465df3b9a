"""A result's pictures as PNG, to look at, and as TIFF, in the type of the uploaded file."""

import io
import struct
import zlib
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from fastapi import HTTPException
from numpy.typing import NDArray

from worker.datasets.colour_profile import channels_described
from worker.store.bundle import Bundle

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_SENSOR_DEPTHS = (8, 10, 12, 14, 16)
_PNG_HEADER_BYTES = 33
"""The signature and the IHDR chunk, whose length is fixed."""


class _UsualRange(NamedTuple):
    white: int
    depth: int
    dimmest: float
    """An array is taken to have this range only if its bright values are above this."""


# These figures are judgements.
_USUAL_RANGES = (_UsualRange(1, 8, 0.1), _UsualRange(255, 8, 10), _UsualRange(65535, 16, 1000))
_PERCENTILES = (2, 98)
"""They stand for an array's dark and bright values, so that a few outliers do not count."""
_OVERSHOOT = 0.25
"""Noise may take those values beyond either end of the range, by this share."""
_SAMPLE_VALUES = 100_003
"""The percentiles are taken from at most this many values, evenly spaced."""


class Scale(NamedTuple):
    """The values that a PNG shows as black and as white, and its bits."""

    black: float
    white: float
    depth: int = 8


def scale_of(answer: Bundle, name: str) -> Scale:
    """A file of 8 or 16 bits keeps its units, and so does an array that fills a usual range.
    Anything else spans the range of the job's input, so that the two can be compared."""
    details = answer.meta["details"]
    original = None if name == "sparse" else answer.get("_original")
    values = (answer[name] if original is None else original).reshape(-1)
    if name != "sparse" and (depth := details.get("bit_depth")):
        used = depth
        if "tiff" in details and depth == 16:  # A camera's TIFF often fills only its lower bits.
            peak = np.nanmax(values)
            used = next((bits for bits in _SENSOR_DEPTHS if peak < 2**bits), depth)
        return Scale(0, 2**used - 1, depth)
    if original is not None and "image_dataset" not in details:
        stride = 1 + values.size // _SAMPLE_VALUES
        low, high = np.nanpercentile(values[::stride], _PERCENTILES)
        for white, depth, dimmest in _USUAL_RANGES:
            if dimmest < high <= (1 + _OVERSHOOT) * white and low >= -_OVERSHOOT * high:
                return Scale(0, white, depth)
    return Scale(float(np.nanmin(values)), float(np.nanmax(values)))


def png(array: NDArray[Any], name: str, answer: Bundle, frame: int) -> bytes:
    """Of a TIFF's bands it shows the first three, or the first of two."""
    details = answer.meta["details"]
    opacity = _opacity(answer, array)
    whole = array
    if details.get("frames"):
        if frame >= len(array):
            raise HTTPException(404, f"There are {len(array)} frames, counted from 0.")
        array = array[frame]
        if opacity is not None:
            opacity = opacity[frame]
    if array.ndim == 3 and "tiff" in details:
        array = array[..., :3] if array.shape[2] > 2 else array[..., 0]
    if not array.size or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] <= 4)):
        raise HTTPException(422, f"{name} has shape {whole.shape}, which is no image; use .npy.")
    black, white, depth = scale_of(answer, name if name in answer else "_original")
    pixels = _as(f"uint{depth}", (array - black) / (white - black or 1) * (2**depth - 1))
    profile = _profile(answer, np.atleast_3d(pixels).shape[2])
    if opacity is not None:
        pixels = np.dstack([pixels, opacity])
    return _with_profile(bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels))), profile)


def tiff(array: NDArray[Any], name: str, answer: Bundle) -> bytes:
    """With all frames and channels, in the picture's own units. Whole numbers are rounded and
    clipped to their type."""
    details = answer.meta["details"]
    file = io.BytesIO()
    known = details.get("tiff", {})
    is_stack = bool(details.get("frames") or known.get("stack"))
    frame_ndim = array.ndim - 1 if is_stack else array.ndim
    if not array.size or frame_ndim not in (2, 3):
        raise HTTPException(422, f"{name} has shape {array.shape}, which is no image; use .npy.")
    kind = known.get("type") or {8: "uint8", 16: "uint16"}.get(details.get("bit_depth"), "float64")
    pixels = _as("float64" if name == "sparse" else kind, array)
    if frame_ndim == 2:
        pixels = pixels[..., None]
    count = pixels.shape[-1]  # This is the number of channels.
    axes = (known.get("stack") or "Z") if is_stack else ""
    opacity = _opacity(answer, array)
    options: Any = {"iccprofile": _profile(answer, count)}
    if "resolution" in known:
        options |= {"resolution": known["resolution"], "resolutionunit": known["resolution_unit"]}
    # ImageJ's form is also the one that can name a unit, such as the micrometre.
    named = {key: known[key] for key in ("unit", "spacing") if key in known}
    suits_imagej = pixels.dtype in _IMAGEJ_TYPES and axes in ("", "Z", "T")
    is_grey = count == 1 and opacity is None
    has_metadata = named or known.get("stack") in ("Z", "T")
    has_channel_pages = known.get("channel_pages") and count > 1
    if (is_grey and has_metadata) or has_channel_pages:
        options |= {"imagej": suits_imagej, "photometric": "minisblack"}
        options["metadata"] = {"axes": f"{axes}CYX"} | named
        tifffile.imwrite(file, np.moveaxis(pixels, -1, -3), **options)
        return file.getvalue()

    colours = 3 if count >= 3 and not known.get("bands") else 1
    extra = ["unspecified"] * (count - colours)
    if opacity is not None and opacity.dtype == pixels.dtype:
        pixels = np.concatenate([pixels, opacity[..., None]], -1)
        extra.append(known.get("alpha") or "unassalpha")
    if pixels.shape[-1] > 1:
        options |= {"planarconfig": "contig", "extrasamples": extra}
    options |= {"photometric": "rgb" if colours == 3 else "minisblack"}
    if named:
        is_plain_colour = colours == 3 and not extra and pixels.dtype == np.uint8
        options |= {"imagej": suits_imagej and is_plain_colour, "metadata": named}
    tifffile.imwrite(file, pixels if pixels.shape[-1] > 1 else pixels[..., 0], **options)
    return file.getvalue()


def _opacity(answer: Bundle, array: NDArray[Any]) -> NDArray[Any] | None:
    """The upload's alpha channel, for an array whose pixels are the upload's. They are not if one
    colour picture was taken as a volume."""
    opacity = answer.get("_opacity")
    if opacity is None or array.shape[: opacity.ndim] != opacity.shape:
        return None
    return None if answer.meta["details"].get("frames") and opacity.ndim < 3 else opacity


def _profile(answer: Bundle, channels: int) -> bytes | None:
    """The upload's colour profile, if it is one for so many channels."""
    profile = answer["_profile"].tobytes() if "_profile" in answer else b""
    return profile if channels_described(profile) == channels else None


def _with_profile(encoded: bytes, profile: bytes | None) -> bytes:
    """Its chunk goes straight after the PNG's header: a name, a method of 0, and the profile."""
    if profile is None:
        return encoded
    content = b"iCCP" + b"profile\0\0" + zlib.compress(profile)
    chunk = struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))
    return encoded[:_PNG_HEADER_BYTES] + chunk + encoded[_PNG_HEADER_BYTES:]


def _as(kind: str, array: NDArray[Any]) -> NDArray[Any]:
    if np.dtype(kind).kind == "f":
        return array.astype(kind)
    limits = np.iinfo(kind)
    # As a double, the largest 64-bit integer rounds up to a value that would overflow its type.
    highest = min(float(limits.max), np.nextafter(limits.max + 1.0, 0))
    return np.asarray(np.clip(np.rint(np.nan_to_num(array)), limits.min, highest).astype(kind))
