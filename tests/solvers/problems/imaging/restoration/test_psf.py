"""Point-spread functions that have names, and those that were measured."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks import restoration_cases as cases
from solvers import solve
from solvers.inputs.source import Source
from solvers.problems.imaging.picture.layout import Layout
from solvers.problems.imaging.restoration.psf import Disk, Gaussian, psf_of
from tests.solvers.problems.imaging.samples import IMAGES, decibels

LAYOUT = Layout.of((99, 99), "image", False, None, True, False)


def test_named_blurs_have_their_widths():
    gaussian, disk = (
        psf_of(x, Source(), LAYOUT).values for x in (Gaussian(gaussian=2), Disk(disk=6))
    )
    assert gaussian == pytest.approx(cases.gaussian(2))
    assert disk.shape == (13, 13) and disk.max() == pytest.approx(1 / (np.pi * 36), rel=2e-3)
    assert disk == pytest.approx(disk.T) and disk == pytest.approx(disk[::-1])


def restored(psf, **fields):
    image = tifffile.imread(IMAGES / "blurred.tif")
    problem = {"type": "tv_restoration", "image": image, "psf": psf, "weight": 0.1} | fields
    result = solve(problem, tol=1e-4)
    score = decibels(result.solution["image"], tifffile.imread(IMAGES / "truth.tif"), 200)
    return score, " ".join(result.warnings)


def measured(name):
    if name == "in_a_corner":
        return np.fft.ifftshift(np.pad(measured("clean"), 5))
    if name == "raw_frame":
        frame = np.roll(np.pad(measured("clean"), 11), (4, -6), (0, 1))
        frame[2, 3] = 0.3  # It is a hot pixel, four times as bright as the bead.
        return np.random.default_rng(0).normal(100 + 40_000 * frame, 3)
    return tifffile.imread(IMAGES / f"psf_{name}.tif")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("camera_offset", "background of 100"),
        ("off_centre", "offset of (-3, 3)"),
        ("in_a_corner", "in a corner"),
        ("raw_frame", "on a background"),
    ],
)
def test_a_fault_is_named_and_its_remedy_works(name, words):
    _, warning = restored(measured(name))
    assert words in warning and "`prepare_psf`" in warning
    score, note = restored(measured(name), prepare_psf=True)
    assert score > restored(measured("clean"))[0] - 0.5 > 32 and "was prepared" in note
    assert restored(measured(name), prepare_psf=False)[1] == ""


@pytest.mark.parametrize("name", ["noise_below_zero", "larger_than_picture"])
def test_a_psf_that_could_not_be_used_is_prepared_unasked(name):
    score, note = restored(measured(name))
    assert score > 32.5 and "was prepared" in note


@pytest.mark.parametrize(
    "psf",
    [
        *(cases.box(size) for size in (2, 5, 8)),
        *(cases.shake(size) for size in (7, 11, 15)),
        *(cases.gaussian(2)[cut:-cut, cut:-cut] for cut in (1, 2, 3, 4)),
        np.eye(9),
        np.ones((1, 9)),
        np.pad([[1.0]], 4),
    ],
)
def test_a_sound_psf_gets_no_warning(psf):
    assert psf_of(psf, Source(), LAYOUT).warnings == []


@pytest.mark.parametrize(("widths", "is_noted"), [(1.5, True), ([0.3, 1.5, 1.5], False)])
def test_a_gaussian_on_three_planes(widths, is_noted):
    clean = np.stack([tifffile.imread(IMAGES / "truth.tif").astype(float)] * 3)
    image = ndimage.gaussian_filter(clean, widths, truncate=3.4)
    problem = {"type": "tv_restoration", "image": image, "psf": {"gaussian": widths}}
    result = solve(problem | {"volume": True, "weight": 0.01}, tol=1e-3)
    assert decibels(result.solution["image"], clean) > decibels(image, clean) + 10
    assert bool(result.warnings) == is_noted
