"""The programs in `examples/` are short, run as they stand, and give right answers."""

import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import fft
from skimage.data import camera
from sklearn.covariance import graphical_lasso as scikit_learns
from sklearn.datasets import load_wine

import aradmm
from examples.graphical_lasso import graphical_lasso
from examples.l0_regression import l0_regression
from examples.plug_and_play import reconstruction

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.py"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_it_is_short_and_runs(example):
    assert len(example.read_text().splitlines()) < 40
    run = subprocess.run([sys.executable, example], capture_output=True, text=True)
    assert run.returncode == 0 and "converged" in run.stdout, run.stderr


@pytest.mark.parametrize("l1", [0.02, 0.1, 0.5])
def test_the_graphical_lasso_is_scikit_learns(l1):
    covariance = np.corrcoef(load_wine().data.T)
    ours = aradmm.solve(graphical_lasso(covariance, l1), tol=1e-8).solution["v"]
    _, theirs = scikit_learns(covariance, l1, tol=1e-10, enet_tol=1e-12, max_iter=1000)
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    np.testing.assert_array_equal(ours == 0, theirs == 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_l0_regression_finds_the_best_subset_of_a_clear_signal(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 8))
    y = X @ rng.permutation([3, -2, 2, 0, 0, 0, 0, 0]) + 0.2 * rng.normal(size=60)
    subsets = [list(one) for size in range(1, 9) for one in combinations(range(8), size)]
    best = min(np.linalg.lstsq(X[:, subset], y)[1][0] / 2 + len(subset) for subset in subsets)
    result = aradmm.solve(l0_regression(X, y, l0=1))
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_plug_and_play_beats_filling_with_zeros():
    truth = camera()[::8, ::8] / 255
    lines = np.abs(fft.fftfreq(64, 1 / 64))
    is_measured = ((lines < 6) | (lines % 3 == 0))[:, None]
    samples = is_measured * fft.fft2(truth, norm="ortho")
    result = aradmm.solve(reconstruction(samples, is_measured, strength=0.005))
    plain = fft.ifft2(samples, norm="ortho").real
    assert (result.status, result.objective) == ("converged", None)
    assert np.std(result.solution["v"] - truth) < 0.9 * np.std(plain - truth)
