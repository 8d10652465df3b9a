"""A sinogram's reconstruction, against scikit-image's projection and back-projection."""

import numpy as np
import pytest
from skimage.transform import iradon, radon

from benchmarks import restoration_cases as cases
from solvers import solve
from solvers.run.options import Options
from solvers.stating import task_of
from tests.solvers.problems.imaging.samples import decibels

ANGLES = np.linspace(0, 180, 30, endpoint=False)


def operator_of(image, angles, **fields):
    problem = {"type": "tv_restoration", "image": image, "angles": angles, "weight": 1} | fields
    return task_of(problem).model.operator


@pytest.mark.parametrize("shape", [(16, 16), (17, 17), (12, 19)])
def test_the_matrix_is_scikit_images_radon(shape):
    rng = np.random.default_rng(0)
    picture, angles = np.pad(rng.random(np.subtract(shape, 4)), 2), rng.uniform(-200, 400, 9)
    sinogram = radon(picture, angles, circle=False)
    K = operator_of(sinogram, angles, shape=list(shape))
    assert K.times(picture) == pytest.approx(sinogram.ravel(), abs=1e-9)


@pytest.mark.parametrize("axis", [0, -1])
def test_slices_and_channels_are_projected_alike(axis):
    pictures = np.pad(np.random.default_rng(0).random((3, 6, 6)), [(0, 0), (4, 4), (4, 4)])
    sinograms = np.stack([radon(one, ANGLES) for one in pictures], axis)
    K = operator_of(sinograms, ANGLES, volume=axis == 0)
    assert K.times(pictures) == pytest.approx(sinograms.ravel(), abs=1e-9)


@pytest.mark.parametrize(("noise", "fields"), [(0, {}), (0.3, {"lower": 0})])
def test_thirty_views_beat_filtered_back_projection_by_4_db(noise, fields):
    clean = cases.photograph("shepp_logan_phantom", 64)
    sinogram = np.random.default_rng(0).normal(radon(clean, ANGLES), noise)
    problem = {"type": "tv_restoration", "image": sinogram, "angles": ANGLES} | fields
    result = solve(problem, tol=1e-3)
    assert decibels(result.solution["image"], clean) > decibels(iradon(sinogram, ANGLES), clean) + 4


def test_counts_on_rays_that_miss_the_picture_are_left_out():
    clean = 20 * cases.photograph("shepp_logan_phantom", 24)
    counts = np.random.default_rng(0).poisson(radon(clean, ANGLES, circle=False) + 0.2)
    problem = {"type": "tv_restoration", "image": counts, "angles": ANGLES, "shape": [24, 24]}
    result = solve(problem | {"loss": "poisson", "lower": 0, "weight": 0.3}, tol=1e-3)
    assert result.status == "converged"
    assert np.corrcoef(result.solution["image"].ravel(), clean.ravel())[0, 1] > 0.8


def test_a_huge_picture_is_sized_without_its_matrix():
    problem = {"type": "tv_restoration", "image": np.ones((8, 30)), "angles": ANGLES}
    assert task_of(problem | {"shape": [10**5, 10**5]}).memory(Options()) > 10**13


def test_angles_that_seem_to_be_radians_get_a_warning():
    problem = {"type": "tv_restoration", "image": np.ones((8, 30)), "angles": np.radians(ANGLES)}
    assert "radians" in task_of(problem).warnings[0]
