"""A mask marks the pixels that are to be filled in."""

import numpy as np
import pytest
from skimage import data

from solvers import solve
from tests.solvers.problems.imaging.samples import CAMERA, decibels


def scratched(clean):
    rows, columns = np.indices(clean.shape[:2])
    mask = (np.abs(rows - 0.6 * columns - 10) < 1.5) | (np.abs(columns - 40) < 1)
    image = clean.copy()
    image[mask] = 255
    return image, mask


@pytest.mark.parametrize("kind", ["tv_denoising", "tv_restoration"])
@pytest.mark.parametrize("name", ["camera", "astronaut", "coins", "gravel", "grass", "chelsea"])
def test_a_clean_pictures_intact_pixels_stay_as_they_were(kind, name):
    clean = getattr(data, name)()[100:228, 150:278].astype(float)
    image, mask = scratched(clean)
    result = solve({"type": kind, "image": image, "mask": 255 * mask}, tol=1e-4)
    assert result.status == "converged"
    assert np.array_equal(np.rint(result.solution["image"][~mask]), clean[~mask])
    assert decibels(result.solution["image"], clean) > decibels(image, clean) + 12


def test_a_noisy_picture_is_denoised_too():
    image, mask = scratched(np.random.default_rng(0).normal(CAMERA, 10))
    x = solve({"type": "tv_denoising", "image": image, "mask": mask}, tol=1e-3).solution["image"]
    assert decibels(x[~mask], CAMERA[~mask]) > decibels(image[~mask], CAMERA[~mask]) + 3


@pytest.mark.parametrize("fields", [{"type": "tv_denoising"}, {"psf": {"gaussian": 1}}])
def test_it_is_the_same_as_missing_pixels(fields):
    image, mask = scratched(CAMERA[:48, :48])
    problem = {"type": "tv_restoration", "weight": 2} | fields
    marked = solve(problem | {"image": image, "mask": mask})
    assert marked.objective == solve(problem | {"image": np.where(mask, np.nan, image)}).objective


def test_one_that_seems_inverted_gets_a_warning():
    image, mask = scratched(CAMERA[:48, :48])
    result = solve({"type": "tv_denoising", "image": image, "mask": ~mask, "weight": 2}, tol=1e-2)
    assert "Nonzero means unobserved" in result.warnings[0]


@pytest.mark.parametrize(("volume", "line"), [(True, np.s_[:, 2, 5]), (False, np.s_[2, 5, :])])
def test_a_flat_mask_on_a_cube_serves_its_slices_or_else_its_channels(volume, line):
    cube, mask = np.ones((8, 8, 8)), np.zeros((8, 8))
    cube[line], mask[2, 5] = 1e4, 1
    problem = {"type": "tv_denoising", "image": cube, "mask": mask, "volume": volume, "weight": 1}
    assert solve(problem).solution["image"] == pytest.approx(1, abs=0.01)


def test_one_that_marks_nothing_gets_a_warning():
    problem = {"type": "tv_denoising", "image": CAMERA, "mask": 0 * CAMERA, "weight": 0}
    assert "marks no pixel" in solve(problem).warnings[0]
