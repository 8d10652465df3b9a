"""Volumes and videos, from files through a server."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from aradmm import AradmmError, Client
from solvers import solve

FRAMES = np.random.default_rng(0).integers(200, size=(6, 9, 11), dtype=np.uint8)


@pytest.fixture(params=["tiff", "gif"])
def path(request, tmp_path):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(tmp_path / "frames", request.param, save_all=True, append_images=rest)
    return tmp_path / "frames"


@pytest.mark.parametrize(
    ("field", "problem"),
    [
        ("image", {"type": "tv_denoising", "volume": True, "spacing": [2, 1, 1], "weight": 20}),
        ("matrix", {"type": "robust_pca", "noise": 5}),
    ],
)
def test_pages_are_the_first_axis(server, path, field, problem):
    result = Client(server.url).solve(problem | {field: path})
    assert result.objective == pytest.approx(solve(problem | {field: FRAMES}).objective, 1e-5)
    assert {array.shape for array in result.solution.values()} == {FRAMES.shape}
    shown = Image.open(io.BytesIO(result.job.download("original.png?frame=4")))
    assert np.array_equal(shown, FRAMES[4])


@pytest.mark.parametrize("share", [0.4, 0.6, 0.9])
def test_a_stack_that_is_cut_short_is_refused(server, path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(AradmmError, match="cut short"):
        Client(server.url).upload(path)


def test_a_stack_over_time_and_depth_is_refused(server, tmp_path):
    tifffile.imwrite(
        tmp_path / "t.tif", FRAMES.reshape(2, 3, 9, 11), imagej=True, metadata={"axes": "TZYX"}
    )
    with pytest.raises(AradmmError, match="axes TZYX"):
        Client(server.url).upload(tmp_path / "t.tif")


def test_a_masked_pixel_is_filled_in(server):
    signal = np.ma.masked_equal([1, 1, 99, 1, 1], 99)
    result = Client(server.url).solve({"type": "tv_denoising", "image": signal, "weight": 1})
    assert result.solution["image"] == pytest.approx(np.ones(5))
