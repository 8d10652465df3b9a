"""The tuned kernels and shortcuts against the plain formulas."""

import numpy as np
import pytest
from scipy import sparse

from solvers.admm.loop import update
from solvers.admm.options import Options
from solvers.admm.splitting import State
from solvers.inputs.source import Source
from solvers.linalg import exact
from solvers.linalg.buffers import Buffers
from solvers.linalg.design import Design
from solvers.linalg.line_search import exact_step
from solvers.linalg.ridge import IterativeRidge, TallRidge, WideRidge
from solvers.linalg.singular import shrink_singular_values, singular_values
from solvers.problems.imaging.grid import Grid
from solvers.problems.imaging.tv_denoising import TvDenoising
from solvers.problems.learning.svm.margins import best_offset
from tests.solvers.variations import exact_scores


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_design_and_ridge(form, rng):
    X = rng.normal(size=(50, 40)) * (rng.random((50, 40)) < 0.5)
    weights, scale = rng.random(50), rng.random(40) + 0.5
    design = Design.of(form(X), weights).centred().scaled(scale)
    plain = np.sqrt(weights)[:, None] * (X - np.average(X, axis=0, weights=weights)) * scale
    w, y = rng.normal(size=40), rng.normal(size=50)
    np.testing.assert_allclose(design.times(w), plain @ w)
    np.testing.assert_allclose(design.transpose_times(y), plain.T @ y)
    np.testing.assert_allclose(design.squares(), (plain**2).sum(axis=0))
    np.testing.assert_allclose(design.gram(single=True), plain.T @ plain, atol=1e-4)
    np.testing.assert_allclose(design.row_gram(), plain @ plain.T, atol=1e-12)
    for ridge in (
        TallRidge(design, design.gram()),
        WideRidge(design),
        IterativeRidge(design, 1e-12),
    ):
        for shift in np.geomspace(1e-2, 1e2, 16):  # enough to switch to the eigendecomposition
            expected = np.linalg.solve(
                plain.T @ plain + shift * np.eye(40), plain.T @ y + shift * w
            )
            np.testing.assert_allclose(ridge.fit(y, w, shift), expected, atol=1e-8)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "shape", [(1, 1, 5), (1, 6, 1), (3, 4, 5), (2, 300, 301), (2, 3, 1, 4), (1, 70, 4, 5)]
)
def test_grid(periodic, shape, rng):
    spacing, x = rng.uniform(0.5, 2, len(shape) - 1), rng.normal(size=shape)
    grid, plain = Grid(shape[0], shape[1:], spacing, periodic, Buffers()), []
    for axis, step in enumerate(spacing, 1):
        plain.append(np.diff(x, axis=axis, append=x.take([0 if periodic else -1], axis)) / step)
    plain = np.ravel(plain)
    x, p = x.reshape(grid.shape), rng.normal(size=plain.size)
    np.testing.assert_allclose(grid.gradient(x), plain, atol=1e-14)
    assert np.vdot(grid.adjoint(p), x) == pytest.approx(p @ plain)
    assert grid.adjoint_norm(p) == pytest.approx(np.linalg.norm(grid.adjoint(p)))
    np.testing.assert_allclose(grid.smooth(grid.adjoint(plain, 3.0, x), 3.0), x, atol=1e-10)


@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (6,), (5, 2), (4, 5, 3), (300, 301, 2)])
def test_the_fused_update_is_the_plain_one(isotropic, boundary, shape, rng):
    fields = {"image": rng.normal(size=shape), "isotropic": isotropic, "boundary": boundary}
    problem = TvDenoising(type="tv_denoising", weight=0.7, **fields).build(Source())
    problem = problem.splitting(Options(method="aradmm"))
    problem.prepare(Options(method="aradmm"))
    Au, Bv, lam = rng.normal(size=(3, problem.size))
    state = State(1, Bv, lam, 0.6, 1.4)
    fused, plain = problem.fused_update(state, Au), update(problem, state, Au, None)
    for ours, expected in zip(fused, plain, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-12)


@pytest.mark.parametrize("threshold", [1e-9, 1e-3, 2.0])
def test_singular_values_of_a_graded_matrix(threshold, rng):
    left, right = (np.linalg.qr(rng.normal(size=(size, 12)))[0] for size in (40, 12))
    values = np.geomspace(1, 1e-11, 12)
    M = left * values @ right.T
    np.testing.assert_allclose(np.sort(singular_values(M))[::-1], values, atol=1e-11)
    expected = left * np.maximum(values - threshold, 0) @ right.T
    np.testing.assert_allclose(shrink_singular_values(M, threshold), expected, atol=1e-10)


def test_line_search_and_offset(rng):
    for _ in range(50):
        z, dz = rng.normal(size=(2, 30))
        low, high, slope = np.zeros(30), np.ones(30), -rng.exponential(5)
        t = exact_step(slope, 0.1, z, low, high, dz, dz)
        assert slope + 0.1 * t + dz @ ((z + t * dz).clip(0, 1) - z.clip(0, 1)) == pytest.approx(
            0, abs=1e-7
        )

        signs, costs = np.sign(dz), rng.random(30)
        offsets = np.append(signs - z, best_offset(z, signs, costs))
        losses = np.maximum(1 - signs * (z + offsets[:, None]), 0) @ costs
        assert losses[-1] == pytest.approx(losses.min())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("targets", [(), (2,)])
def test_exact_products_survive_cancellation(form, targets, rng):
    X = rng.normal(size=(70, 75)) + 1e12
    w, r = (rng.normal(size=(size, *targets)) for size in (75, 70))
    w, r = w - w.mean(axis=0), r - r.mean(axis=0)
    ours = exact.times(form(X), w, 0.25).value, exact.transpose_times(form(X), r).value
    np.testing.assert_allclose(ours[0], exact_scores(X, w, 0.25), rtol=1e-13)
    np.testing.assert_allclose(ours[1], exact_scores(X.T, r, 0.0), rtol=1e-13)
