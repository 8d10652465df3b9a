"""The noise that robust PCA estimates, against the known truth."""

from itertools import product

import numpy as np
import pytest
from scipy import io

from solvers import solve
from solvers.problems.imaging.noise.matrix import matrix_noise
from tests.solvers.problems.imaging.samples import CAMERA, spiked


@pytest.mark.parametrize("noise", [0.25, 0.5])
def test_auto_noise_sees_quiet_video_of_whole_numbers(noise):
    background = CAMERA[::8, ::8]
    video = np.rint(background + np.random.default_rng(0).normal(0, noise, (40, 24, 24)))
    deviation = np.std(video - background)
    for frame, picture in enumerate(video):
        picture[frame // 2 : frame // 2 + 3, 5:8] += 60
    result = solve({"type": "robust_pca", "matrix": video, "noise": "auto"}, tol=1e-4)
    assert result.details["noise"] == pytest.approx(deviation, rel=0.15)
    assert result.details["rank"] == 1


def test_auto_noise_is_none_in_a_matrix_that_is_fitted_exactly():
    shapes = product(range(12, 22, 2), range(20, 66, 4), [1.0, 3.0, 255.0])
    matrices = [np.full(shape, value) for *shape, value in shapes]
    for matrix in (*matrices, np.add.outer(np.arange(40.0), np.arange(40))):
        result = solve({"type": "robust_pca", "matrix": matrix, "noise": "auto"})
        assert (result.status, result.details["noise"]) == ("converged", 0)


@pytest.mark.parametrize("shape", [(4, 6), (6, 8), (8, 20), (40, 60)])
@pytest.mark.parametrize("noise", [0, 2])
def test_auto_noise_does_not_take_a_small_matrixs_level_for_noise(shape, noise):
    matrix = 255 + noise * np.random.default_rng(0).normal(size=shape)
    result = solve({"type": "robust_pca", "matrix": matrix, "noise": "auto"})
    assert result.details["noise"] == pytest.approx(noise, rel=0.5)
    assert result.details["rank"] == 1


@pytest.mark.parametrize(
    ("rows", "columns", "rank", "noise"),
    [
        (100, 100, 5, 0.1),
        (200, 160, 3, 0.5),
        (40, 600, 2, 0.01),
        (300, 60, 4, 0.2),
        (60, 50, 3, 0.05),
        (200, 200, 10, 0.01),
    ],
)
def test_auto_noise_finds_the_rank(rows, columns, rank, noise):
    matrix = spiked(np.random.default_rng(0), rows, columns, rank, noise)
    result = solve({"type": "robust_pca", "matrix": matrix, "noise": "auto"})
    assert (result.status, result.details["rank"]) == ("converged", rank)
    assert np.linalg.matrix_rank(result.solution["low_rank"]) == rank
    assert result.details["noise"] == pytest.approx(noise, rel=0.25)


@pytest.mark.parametrize("added", [0, 2, 8])
def test_auto_noise_on_faces_whose_singular_values_fall_smoothly(public, added):
    faces = io.loadmat(public / "mat/face.mat")["set1"].astype(float)
    noise = matrix_noise(np.random.default_rng(0).normal(faces, added))
    assert max(0.9 * added, 0.5) < noise < np.hypot(1.2 * added, 2.5)
