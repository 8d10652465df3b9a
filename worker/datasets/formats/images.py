"""PNG, JPEG, GIF and TIFF, in the file's own units and the right way up."""

from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageSequence

from solvers.errors import TooLarge
from worker.datasets.colour_profile import channels_described
from worker.datasets.formats.pixel_size import pixel_size
from worker.datasets.reading import Reading, refusal
from worker.datasets.unpack import head

_CONVERTED = {"1": "L", "P": "RGB", "PA": "RGBA", "CMYK": "RGB", "YCbCr": "RGB", "RGBX": "RGB"}
"""Pillow's modes that are neither grey levels nor RGB, and the mode to which each is converted."""
_PNG_BIT_DEPTH_AT = 24
"""The place of the byte in a PNG's header that gives its bits per sample."""
_UPRIGHT = 1
"""The EXIF orientation of an image that needs no turning. The others are 2 to 8."""
_TRANSPOSING = (5, 6, 7, 8)
_ALPHA = tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA
_KINDS = tifffile.PHOTOMETRIC
_GREY = _KINDS.MINISBLACK, _KINDS.MINISWHITE
_CONVERTED_TIFF = {_KINDS.SEPARATED: "CMYK", _KINDS.YCBCR: "YCbCr"}
_JPEG = tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG
"""The compressions whose decoder converts YCbCr to RGB by itself."""


def read(path: Path, reading: Reading) -> None:
    Image.MAX_IMAGE_PIXELS = None  # our own limit applies
    with Image.open(path, formats=["PNG", "JPEG"]) as image:
        _require_pixels(image.width, image.height, reading)
        if image.format == "PNG":
            image.verify()
    with Image.open(path, formats=["PNG", "JPEG"]) as image:
        orientation = image.getexif().get(ExifTags.Base.Orientation, _UPRIGHT)
        _store([_pixels(image, path, reading)], orientation, reading)
        _store_profile(image.info.get("icc_profile"), reading)


class _Axes(NamedTuple):
    """What a TIFF's pages stand for. tifffile gives each axis a letter: Y and X for a page's rows
    and columns, S for the samples of a pixel, and C for channels that are on separate pages."""

    stack: str
    """The other axes, such as Z for depth or T for time."""
    has_channels: bool
    has_samples: bool

    @classmethod
    def of(cls, letters: str) -> "_Axes":
        stack = "".join(letter for letter in letters if letter not in "CYXS")
        return cls(stack, "C" in letters, "S" in letters)

    @property
    def stacked(self) -> int:
        """How many axes run across pages.

        Channels usually become the last axis. They count here if a pixel's samples have taken it.
        """
        return len(self.stack) + (1 if self.has_channels and self.has_samples else 0)


def read_tiff(path: Path, reading: Reading) -> None:
    with tifffile.TiffFile(path) as file:
        first: Any = file.pages.first
        pages = _full_size_pages(file)
        series = file.series[0]
        axes = _Axes.of(series.axes)
        if axes.stacked > 1 or series.size > len(pages) * first.size:
            raise refusal(f"its images have the axes {series.axes}; upload one stack, or a .npy")
        if file.is_ome and len(file.series) > 1:
            raise refusal(
                f"it holds {len(file.series)} separate images, such as stage positions; upload "
                "each as a file of its own"
            )
        total_height = first.imagelength * first.imagedepth * len(pages)
        _require_pixels(first.imagewidth, total_height, reading)
        _require_whole(file, pages, path)

        orientation = int(first.tags.valueof("Orientation", _UPRIGHT))
        planes = [_tiff_pixels(page, reading) for page in pages]
        if first.imagedepth > 1:  # Each page is a volume.
            planes = [plane for volume in planes for plane in volume]
        pages_are_channels = axes.has_channels and not axes.has_samples and len(planes) > 1
        if pages_are_channels:
            whole = np.moveaxis(np.reshape(planes, series.shape), series.axes.index("C"), -1)
            planes = list(whole) if axes.stack else [whole]
            reading.note(f"Its pages are {whole.shape[-1]} channels, which are the last axis.")
        has_alpha = bool(first.extrasamples) and first.extrasamples[-1] in _ALPHA
        _store(planes, orientation, reading, has_alpha)
        _store_profile(first.tags.valueof("InterColorProfile"), reading)

        # Inverting may have changed the pixels' type, but a result is written in the file's own.
        was_inverted = first.photometric == _KINDS.MINISWHITE and first.dtype != bool
        pixel_type = first.dtype if was_inverted else planes[0].dtype
        reading.manifest.tiff = {
            "type": pixel_type.name,
            "bands": pages_are_channels or not _is_colour(first),
            "channel_pages": pages_are_channels,
            "stack": (axes.stack or "Z") if len(planes) > 1 else "",
            "alpha": first.extrasamples[-1].name if has_alpha else None,
        } | pixel_size(file, is_transposed=orientation in _TRANSPOSING)
        if not _is_colour(first) and first.photometric not in _GREY:
            reading.note(f"Its colours are in {first.photometric.name}, and were kept as bands.")


def _full_size_pages(file: Any) -> list[Any]:
    """The pages that are not thumbnails. They must all be of one size and type."""
    pages = [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced] or pages[:1]
    if len({(page.shape, page.dtype) for page in pages}) > 1:
        raise refusal("it holds several images of different sizes or types; upload one")
    return pages


def _require_whole(file: Any, pages: list[Any], path: Path) -> None:
    """Refuses a TIFF whose pixels lie beyond its end, or whose last page points to another."""
    for one in pages:
        ends = map(sum, zip(one.dataoffsets, one.databytecounts, strict=True))
        if max(ends) > path.stat().st_size:
            raise refusal("it is cut short")
    with path.open("rb") as raw:
        raw.seek(file.pages.next_page_offset or 0)
        if raw.read(file.tiff.offsetsize).strip(b"\0"):
            raise refusal("it is cut short: a page is missing")


def _is_colour(page: Any) -> bool:
    """Whether `_tiff_pixels` gives red, green and blue, if it gives several channels."""
    converted = page.photometric in _CONVERTED_TIFF and page.dtype == np.uint8
    return converted or page.photometric in (_KINDS.RGB, _KINDS.PALETTE)


def read_gif(path: Path, reading: Reading) -> None:
    Image.MAX_IMAGE_PIXELS = None
    has_trailer = path.read_bytes().rstrip(b"\0\r\n").endswith(b"\0;")
    if not has_trailer:
        raise refusal("it is cut short")
    with Image.open(path, formats=["GIF"]) as image:
        _require_pixels(image.width, image.height * getattr(image, "n_frames", 1), reading)
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)]
    if all(map(_is_grey, frames)):
        frames = [frame[..., 0] for frame in frames]
    _store(frames, _UPRIGHT, reading)


def _is_grey(pixels: NDArray[Any]) -> bool:
    """Whether red, green and blue are equal in every pixel."""
    return bool((pixels[..., 1:3] == pixels[..., :1]).all())


def _tiff_pixels(page: Any, reading: Reading) -> NDArray[Any]:
    """A page's pixels, with any channels last, and with larger values for brighter ones."""
    pixels: NDArray[Any] = page.asarray()
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if page.photometric == _KINDS.PALETTE:
        # A palette has 16 bits for each colour, of which the upper 8 are kept.
        colours = np.moveaxis(page.colormap[:, pixels.astype(int)] >> 8, 0, -1).astype(np.uint8)
        return np.asarray(colours[..., 0] if _is_grey(colours) else colours)
    if pixels.dtype == bool:
        pixels = np.where(pixels, 255, 0).astype(np.uint8)
    if page.photometric == _KINDS.MINISWHITE:
        reading.note("Inverted the values, as the file says that zero is white.")
        if pixels.dtype.kind != "u":
            return np.asarray(pixels.max() + pixels.min() - pixels.astype(float))
        brightest = 255 if page.bitspersample == 1 else 2**page.bitspersample - 1
        return np.asarray(brightest - pixels)
    mode = _CONVERTED_TIFF.get(page.photometric) if _is_colour(page) else None
    if mode and not (mode == "YCbCr" and page.compression in _JPEG):
        reading.note(f"Converted mode {mode} to RGB.")
        height, width = pixels.shape[:2]
        image = Image.frombytes(mode, (width, height), pixels.tobytes())
        return np.asarray(image.convert("RGB"))
    return np.asarray(pixels)


def _require_pixels(width: int, height: int, reading: Reading) -> None:
    if width * height > reading.limits.max_pixels:
        raise TooLarge(
            "file",
            f"the image is {width}×{height}, over the limit of {reading.limits.max_pixels} pixels "
            "(ARADMM_MAX_PIXELS)",
        )


def _store(
    pages: list[NDArray[Any]], orientation: int, reading: Reading, alpha: bool = True
) -> None:
    """Stores the pages as one array. With `alpha`, the last of 2 or 4 channels is an opacity."""
    if orientation in range(2, 9):
        pages = [_turned(page, orientation) for page in pages]
        reading.note("Turned the image as its EXIF orientation says.")
    pixels = pages[0]
    if len(pages) > 1:
        pixels = np.stack(pages)
        reading.note(f"Its {len(pages)} pages are the first axis.")
        reading.manifest.pages = reading.description.pages = len(pages)
    depth = 8 * pixels.dtype.itemsize if pixels.dtype in (np.uint8, np.uint16) else None
    channels = pixels.shape[-1] if pages[0].ndim == 3 else 1
    if alpha and depth and channels in (2, 4):
        reading.bundle.add("_opacity", pixels[..., -1])
        pixels = pixels[..., 0] if channels == 2 else pixels[..., :3]
        reading.note("Set the alpha channel aside; it comes back with the result.")
    reading.declare(pixels.shape)
    reading.add_array("image", pixels)
    reading.manifest.kind = "image"
    reading.manifest.bit_depth = reading.description.bit_depth = depth


def _store_profile(profile: object, reading: Reading) -> None:
    """Stores a grey or RGB colour profile. A CMYK profile is dropped, as it no longer describes
    the pixels once they are converted to RGB."""
    if isinstance(profile, bytes) and channels_described(profile):
        reading.bundle.add("_profile", np.frombuffer(profile, np.uint8))


def _pixels(image: Any, path: Path, reading: Reading) -> NDArray[Any]:
    """The pixels of a PNG or a JPEG, as grey levels or as RGB, with any opacity last."""
    mode = image.mode
    is_deep_png = image.format == "PNG" and head(path, _PNG_BIT_DEPTH_AT + 1)[-1] == 16
    if is_deep_png and not mode.startswith("I"):  # Pillow would cut 16-bit colour down to 8.
        return np.asarray(imagecodecs.png_decode(path.read_bytes()))
    if mode not in _CONVERTED:
        return np.asarray(image)
    has_palette = mode == "P"
    target = "RGBA" if has_palette and "transparency" in image.info else _CONVERTED[mode]
    pixels = np.asarray(image.convert(target))
    if has_palette and _is_grey(pixels):
        pixels = pixels[..., [0, 3]] if target == "RGBA" else pixels[..., 0]
        target = "grey"
    reading.note(f"Converted mode {mode} to {target}.")
    return pixels


def _turned(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Undoes an EXIF orientation. Those from 5 to 8 are 1 to 4 with the axes swapped."""
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
        orientation -= 4
    if orientation in (3, 4):
        pixels = pixels[::-1]
    if orientation in (2, 3):
        pixels = pixels[:, ::-1]
    return pixels
