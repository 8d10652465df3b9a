"""Counts on a background, and counts from which one was subtracted."""

import cvxpy as cp
import numpy as np
import pytest
import tifffile
from scipy import signal

from benchmarks import restoration_cases as cases
from solvers import solve
from tests.solvers.problems.imaging.samples import IMAGES, decibels, differences


@pytest.mark.parametrize("method", ["auto", "aradmm"])
@pytest.mark.parametrize("lower", [None, 0])
@pytest.mark.parametrize("kind", ["identity", "blur", "matrix"])
def test_it_reaches_clarabels_optimum_with_a_true_gap(kind, lower, method):
    rng, shape = np.random.default_rng(1), (7, 8)
    fields = {"identity": {}, "blur": {"psf": cases.box(3)}}.get(kind)
    K = np.eye(56)
    if kind == "blur":
        K = np.array([signal.convolve(e.reshape(shape), fields["psf"], "valid") for e in K])
        K = K.reshape(56, -1).T
    elif kind == "matrix":
        K = rng.random((40, 56)) * (rng.random((40, 56)) < 0.2)
        K[0] = 0  # Only the background explains this count.
        fields = {"operator": K, "shape": list(shape)}
    background = rng.uniform(2, 6, len(K))
    counts = rng.poisson(K @ np.repeat([0.0, 9], 28) + background).astype(float)
    is_seen = np.arange(len(K)) != 3

    x = cp.Variable(56)
    means = (K @ x + background)[is_seen]
    variation = sum(cp.norm1(D @ x) for D in differences(shape, [1, 1], periodic=False))
    objective = cp.sum(means) - counts[is_seen] @ cp.log(means) + 0.3 * variation
    least = cp.Problem(cp.Minimize(objective), [] if lower is None else [x >= 0]).solve("CLARABEL")

    measured = {"identity": shape, "blur": (5, 6), "matrix": (40,)}[kind]
    problem = {"type": "tv_restoration", "loss": "poisson", "weight": 0.3, "lower": lower}
    problem |= {"image": np.where(is_seen, counts, np.nan).reshape(measured), "isotropic": False}
    problem |= {"background": background.reshape(measured)} | fields
    result = solve(problem, method=method, stop="gap", tol=1e-5, max_iterations=20_000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(least, abs=2e-5 * abs(least))


def test_dark_subtracted_counts_are_accepted_with_a_note():
    image, psf, truth = (
        tifffile.imread(IMAGES / f"{name}.tif")
        for name in ("counts_dark_subtracted", "psf_clean", "truth")
    )
    problem = {"type": "tv_restoration", "image": image, "psf": psf, "loss": "poisson", "lower": 0}
    result = solve(problem | {"weight": 0.02}, tol=1e-4)
    assert decibels(result.solution["image"], truth, 200) > 25.5
    assert "`background`" in result.warnings[0]


@pytest.mark.slow
def test_the_weight_is_chosen_on_tiles_with_their_own_background():
    clean = 60 * cases.photograph("camera", 300)
    background = np.broadcast_to(np.linspace(5, 50, 300), clean.shape)
    counts = np.random.default_rng(0).poisson(clean + background)
    problem = {"type": "tv_restoration", "image": counts, "loss": "poisson", "lower": 0}
    result = solve(problem | {"background": background}, tol=1e-3)
    assert decibels(result.solution["image"], clean) > decibels(counts - background, clean) + 8
