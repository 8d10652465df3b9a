"""The size of a TIFF's pixels, in the form in which a result's TIFF states it again."""

from contextlib import suppress
from math import isfinite
from typing import Any
from xml.etree import ElementTree

import tifffile

from solvers.types import Json

_MICRONS = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_LONGEST_UNIT = 20
"""A judgement: a longer text is unlikely to be the name of a unit."""
_LARGEST_RATIONAL = 4e9
"""A TIFF states a resolution as the ratio of two 32-bit integers."""


def pixel_size(file: Any, is_transposed: bool) -> Json:
    """`resolution` is the pixels in a unit, across and then down. That unit is the TIFF's own
    `resolution_unit`, unless there is a `unit` by name. `spacing` is the distance between slices.

    Metadata that makes no sense is left out, as the pixels can be used without it.
    """
    found: Json = {}
    with suppress(ValueError, TypeError, KeyError, ArithmeticError, ElementTree.ParseError):
        found = _from_tags(file) | (_from_ome(file.ome_metadata) if file.is_ome else {})
    resolution = found.get("resolution", ())
    can_be_stated = all(1 / _LARGEST_RATIONAL < one < _LARGEST_RATIONAL for one in resolution)
    if not resolution or not can_be_stated:
        return {}
    if is_transposed:
        found["resolution"] = resolution[::-1]
    if not isfinite(found.get("spacing", 0.0)):
        del found["spacing"]
    unit = found.get("unit", "")
    if not (len(unit) <= _LONGEST_UNIT and unit.isascii() and unit.isalpha()):
        found.pop("unit", None)
    return found


def _from_tags(file: Any) -> Json:
    page = file.pages.first
    if "XResolution" not in page.tags:
        return {}
    found: Json = {"resolution": list(map(float, page.resolution))}
    found["resolution_unit"] = int(tifffile.RESUNIT(page.resolutionunit))
    of_imagej = file.imagej_metadata or {}
    if "unit" in of_imagej:
        found["unit"] = _in_ascii(str(of_imagej["unit"]))
    if "spacing" in of_imagej:
        found["spacing"] = float(of_imagej["spacing"])
    return found


def _from_ome(xml: str) -> Json:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    sizes = {} if pixels is None else pixels.attrib
    if "PhysicalSizeX" not in sizes:
        return {}
    # Each axis has its own unit, which is by default the micrometre.
    microns = {
        axis: float(size) * _MICRONS[_in_ascii(sizes.get(f"PhysicalSize{axis}Unit", "um"))]
        for axis in "XYZ"
        if (size := sizes.get(f"PhysicalSize{axis}"))
    }
    found: Json = {"resolution": [1 / microns["X"], 1 / microns.get("Y", microns["X"])]}
    found |= {"resolution_unit": int(tifffile.RESUNIT.NONE), "unit": "um"}
    if "Z" in microns:
        found["spacing"] = microns["Z"]
    return found


def _in_ascii(unit: str) -> str:
    """ImageJ takes `um` for a micrometre, and itself writes the µ as an escape."""
    return unit.replace("\\u00B5", "u").replace("µ", "u").replace("μ", "u")
