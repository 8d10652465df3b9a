"""PNG, JPEG and TIFF, in the file's own units and the right way up."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from worker.datasets.readers.reading import Reading, TooLarge, refusal
from worker.datasets.readers.unpack import head

_CONVERTED = {"1": "L", "P": "RGB", "PA": "RGBA", "CMYK": "RGB", "YCbCr": "RGB", "RGBX": "RGB"}


def read(path: Path, reading: Reading) -> None:
    Image.MAX_IMAGE_PIXELS = None  # our own limit applies
    with Image.open(path, formats=["PNG", "JPEG", "TIFF"]) as image:
        if image.width * image.height > reading.limits.max_pixels:
            raise TooLarge(
                "file",
                f"the image is {image.width}×{image.height}, over the limit of "
                f"{reading.limits.max_pixels} pixels (ARADMM_MAX_PIXELS)",
            )
        if image.format == "PNG":
            image.verify()
    # Given a path, Pillow maps a raw TIFF with its turned size, and scrambles it.
    with path.open("rb") as file, Image.open(file) as image:
        if image.format == "TIFF" and getattr(image, "n_frames", 1) > 1:
            raise refusal("it holds several images; upload one page, or the stack as .npy")
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        pixels, upright = _pixels(image, path, reading)
    if orientation in range(2, 9):
        pixels = pixels if upright else _turned(pixels, orientation)
        reading.notes.append("Turned the image as its EXIF orientation says.")
    depth = 8 * pixels.dtype.itemsize if pixels.dtype.kind == "u" else None
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        reading.bundle.add("_opacity", pixels[..., -1])
        pixels = pixels[..., 0] if pixels.shape[2] == 2 else pixels[..., :3]
        reading.notes.append("Set the alpha channel aside; it comes back with the result.")
    reading.declare(pixels.shape)
    reading.add_array("image", pixels)
    reading.manifest.kind = "image"
    reading.manifest.bit_depth = reading.description.bit_depth = depth


def _pixels(image: Any, path: Path, reading: Reading) -> tuple[NDArray[Any], bool]:
    """Also says whether the decoder has applied the orientation already."""
    # Pillow would cut 16-bit colour down to 8.
    if image.format == "PNG" and head(path, 26)[24] == 16 and not image.mode.startswith("I"):
        return imagecodecs.png_decode(path.read_bytes()), False
    if image.format == "TIFF" and image.mode in ("RGB", "RGBA") and image.tag_v2[258][0] == 16:
        pixels = imagecodecs.tiff_decode(path.read_bytes())
        return np.moveaxis(pixels, 0, 2) if image.tag_v2.get(284) == 2 else pixels, False
    upright, mode = image.format == "TIFF", image.mode
    if mode not in _CONVERTED:
        return np.asarray(image), upright
    target = "RGBA" if mode == "P" and "transparency" in image.info else _CONVERTED[mode]
    pixels = np.asarray(image.convert(target))
    if mode == "P" and (pixels[..., 1:3] == pixels[..., :1]).all():
        pixels, target = (pixels[..., [0, 3]] if target == "RGBA" else pixels[..., 0]), "grey"
    reading.notes.append(f"Converted mode {mode} to {target}.")
    return pixels, upright


def _turned(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    rows, columns = [(1, 1), (1, -1), (-1, -1), (-1, 1)][(orientation - 1) % 4]
    return pixels[::rows, ::columns]
