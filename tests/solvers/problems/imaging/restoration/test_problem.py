"""The checks of a restoration's fields."""

import numpy as np
import pytest

from solvers import InvalidInput, solve

MATRIX = {"psf": None, "operator": np.ones((20, 6)), "shape": [2, 3]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"psf": []}, "psf: is empty"),
        ({"psf": [[0, 0]]}, "psf: is empty"),
        ({"psf": [[1, -0.5]]}, r"psf: entry \[0, 1\].*negative"),
        ({"psf": [[1, None]]}, "psf: row 0, column 1"),
        ({"psf": np.ones((5, 1))}, "psf: is 5×1, which is larger than the picture, 4×5"),
        ({"psf": {"gaussian": 1e9}}, "larger than the picture"),
        ({"psf": {"disk": 0}}, "psf.disk"),
        ({"psf": np.ones((2, 2, 2))}, "all channels share it"),
        ({"psf": np.ones((2, 2, 2))}, "set `volume` to true"),
        ({"psf": {"gaussian": [1, 1, 1]}}, "each of the 2 axes.*`volume`"),
        ({"psf": [[1, -0.01]], "prepare_psf": False}, "negative"),
        ({"image": np.full((4, 5), 1e-200)}, "image: its largest value is 1e-200"),
        ({"mask": np.ones((4, 5))}, "mask: is nonzero everywhere"),
        ({"mask": np.eye(5, 4)}, r"mask: has shape \(5, 4\)"),
        ({"background": 1}, "background: is for the `poisson` loss"),
        ({"loss": "poisson", "background": -1}, "background: holds -1"),
        ({"loss": "poisson", "background": "inf"}, "background"),
        ({"loss": "poisson", "background": [1, 2]}, "background: has shape"),
        ({"angles": [0, 1, 2, 3, 4]}, "not both"),
        ({"psf": None, "angles": [0, 1, 2, 3]}, "has 5 columns; transpose it"),
        ({"psf": None, "angles": [0], "image": [1, 2]}, "must be a sinogram"),
        ({"psf": None, "angles": [0, 1, 2, 3, 4], "shape": [4]}, "height and width"),
        ({"lower": 2, "upper": 1}, "lower: is 2"),
        ({"weight": 0}, "weight"),
        ({"weight": [1, 2]}, "weight: has 2 entries"),
        ({"shape": [4, 5]}, "shape: goes with `operator`"),
        ({"loss": "poisson", "image": [[1, -1]]}, "negative count"),
        ({"loss": "poisson", "upper": 0}, "upper: must be above 0"),
        (MATRIX | {"psf": [[1]]}, "not both"),
        (MATRIX | {"shape": None}, "shape: goes with `operator`"),
        (MATRIX | {"shape": [3, 3]}, "has 6 columns, but `shape` has 9 pixels"),
        (MATRIX | {"operator": np.ones((7, 6))}, "has 7 rows, but `image` has 20 values"),
        (MATRIX | {"operator": np.zeros((20, 6))}, "measures nothing"),
        (MATRIX | {"operator": -np.ones((20, 6)), "loss": "poisson"}, "no negative entry"),
        (MATRIX | {"operator": np.eye(20, 6), "loss": "poisson"}, "row 6"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InvalidInput, match=message):
        solve({"type": "tv_restoration", "image": np.ones((4, 5)), "psf": [[1]]} | change)
