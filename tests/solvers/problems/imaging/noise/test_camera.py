"""The default weight on pictures that were compressed or demosaiced."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from benchmarks import restoration_cases as cases
from benchmarks.camera_cases import ENCODINGS, jpeg, taken
from solvers import solve
from solvers.problems.imaging.noise.camera import is_demosaiced, jpeg_compression
from tests.solvers.problems.imaging.samples import CAMERA, IMAGES, decibels


@pytest.mark.parametrize(("quality", "step"), [(20, 29.3), (70, 7), (85, 3.7), (95, 1)])
@pytest.mark.parametrize("change", ["none", "cropped", "turned", "scaled"])
def test_a_jpegs_step_is_found(quality, step, change):
    picture = jpeg(cases.blurred(CAMERA, cases.gaussian(1))["image"], quality)
    changed = {"cropped": picture[3:, 5:], "turned": picture[::-1].T, "scaled": picture / 255}
    found = jpeg_compression(changed.get(change, picture)[None])
    assert found.step == pytest.approx(step, abs=0.1)
    assert found.level == pytest.approx(1 / 255 if change == "scaled" else 1)


@pytest.mark.parametrize("name", ["camera", "gravel", "astronaut", "checkerboard"])
@pytest.mark.parametrize("noise", [0, 5])
def test_the_marks_are_found_only_where_they_are(name, noise):
    plain, mosaic = (
        np.moveaxis(taken(name, encoding, noise, side=128, colour=True)[1], -1, 0)
        for encoding in ("uncompressed", "demosaiced")
    )
    assert not jpeg_compression(plain) and not is_demosaiced(plain)
    assert is_demosaiced(mosaic) or name == "checkerboard"


def losses(clean, problem):
    """In decibels: against the best of some other weights, and against the input."""
    chosen = solve(problem, tol=1e-3)
    weights = chosen.details["weight"] * 2.0 ** np.array([-2, -1, 1, 2, 3])
    others = [solve(problem | {"weight": one}, tol=1e-3) for one in weights.tolist()]
    own, *scores = (decibels(one.solution["image"], clean) for one in (chosen, *others))
    return max(scores) - own, decibels(problem["image"], clean) - own


@pytest.mark.parametrize("noise", [4, 15])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_denoising_is_within_1_db_of_the_best(encoding, noise):
    clean, image = taken("coffee", encoding, noise, side=160)
    to_the_best, to_the_input = losses(clean, {"type": "tv_denoising", "image": image})
    assert to_the_best < 1 and to_the_input < 0


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("encoding", ENCODINGS[1:])
def test_deblurring_is_within_1_db_of_the_best(encoding, width):
    clean, image = taken("coffee", encoding, 2, cases.gaussian(width), side=128)
    problem = {"type": "tv_restoration", "image": image, "psf": {"gaussian": width}}
    to_the_best, to_the_input = losses(clean, problem)
    assert to_the_best < 1 and to_the_input < 0


def test_a_demosaiced_pictures_channels_share_a_weight():
    _, image = taken("astronaut", "demosaiced", 10, side=160)
    assert (
        "channel_weights" not in solve({"type": "tv_denoising", "image": image}, tol=1e-2).details
    )


def test_a_small_blurred_jpeg_is_restored_as_well_as_with_a_good_weight():
    image = np.asarray(Image.open(IMAGES / "blurred_q75.jpg"), dtype=float)
    problem = {"type": "tv_restoration", "image": image, "psf": {"gaussian": 2}, "lower": 0}
    chosen, good = (solve(problem | weight, tol=1e-4) for weight in ({}, {"weight": 0.15}))
    assert 0.05 < chosen.details["weight"] < 0.6
    assert decibels(chosen.solution["image"], good.solution["image"]) > 35


def test_a_blur_with_no_noise_gets_no_noise_added():
    problem = cases.blurred(CAMERA[:96, :96], cases.shake(7))
    assert decibels(solve(problem, tol=1e-3).solution["image"], CAMERA[3:93, 3:93]) > 44


def test_dead_pixels_are_pointed_out():
    image = CAMERA.copy()
    image.flat[np.random.default_rng(0).choice(image.size, 40)] = 255
    for problem in ({"type": "tv_denoising"}, {"type": "tv_restoration", "weight": 1}):
        assert '`loss` "absolute"' in solve(problem | {"image": image}, tol=1e-2).warnings[-1]


@pytest.mark.parametrize("name", ["camera", "gravel", "text", "coins", "horse", "astronaut"])
@pytest.mark.parametrize("noise", [0, 40])
def test_detail_and_noise_are_not_taken_for_dead_pixels(name, noise):
    image = np.random.default_rng(0).normal(getattr(data, name)() * 1.0, noise)
    assert solve({"type": "tv_denoising", "image": image, "weight": 0}).warnings == []
