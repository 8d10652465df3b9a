"""Weights, warm starts, sparse data and the image options, against independent solvers."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from skimage.restoration import denoise_tv_chambolle
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from solvers import InvalidInput, solve
from solvers.inputs.source import Source
from solvers.problems import PROBLEM_ADAPTER, PROBLEMS
from solvers.run.options import Options
from solvers.run.series import begin
from tests.samples import EXPECTED, classification, reference, regression

LINEAR = ["elastic_net", "low_rank_least_squares", "logistic_regression", "linear_svm"]


def test_weighted_standardised_elastic_net():
    X, y = regression()
    weights = np.random.default_rng(1).uniform(0, 2, len(y))
    scaler = StandardScaler().fit(X, sample_weight=weights)
    peer = ElasticNet(alpha=12 / weights.sum(), l1_ratio=10 / 12, tol=1e-14)
    peer.fit(scaler.transform(X), y, sample_weight=weights)
    fields = {"l1": 10, "l2": 2, "sample_weight": weights, "standardize": True}
    ours = solve({"type": "elastic_net", "data": {"X": X, "y": y}} | fields).solution
    np.testing.assert_allclose(ours["coef"], peer.coef_ / scaler.scale_, atol=1e-8)
    np.testing.assert_array_equal(ours["coef"] == 0, peer.coef_ == 0)


@pytest.mark.parametrize("class_weight", ["balanced", {"1": 3.0}])
def test_class_weights(class_weight):
    X, y = classification()
    theirs = {1: 3.0} if isinstance(class_weight, dict) else class_weight
    common = {"data": {"X": X, "y": y}, "class_weight": class_weight}
    svm = SVC(kernel="linear", class_weight=theirs, tol=1e-10).fit(X, y)
    logistic = LogisticRegression(
        l1_ratio=1, solver="saga", class_weight=theirs, tol=1e-10, max_iter=10**5
    ).fit(X, y)
    for kind, peer in (("linear_svm", svm), ("logistic_regression", logistic)):
        ours = solve({"type": kind} | common).solution
        np.testing.assert_allclose(ours["coef"], peer.coef_[0], atol=1e-4)
        np.testing.assert_allclose(ours["intercept"], peer.intercept_[0], atol=1e-4)


@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly", "precomputed"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_kernels(kernel, standardize, form):
    X, y = classification()
    X = X @ X.T if kernel == "precomputed" else X
    standardize &= kernel != "precomputed"
    scaled = StandardScaler().fit_transform(X) if standardize else X
    peer = SVC(kernel=kernel, C=2, tol=1e-10).fit(scaled, y)
    fields = {"data": {"X": form(X), "y": y}, "C": 2, "kernel": kernel, "standardize": standardize}
    result = solve({"type": "kernel_svm"} | fields)
    scores = PROBLEMS["kernel_svm"].scores(result.arrays, result.details, form(X))
    np.testing.assert_allclose(scores, peer.decision_function(scaled), atol=2e-3)
    if not standardize:
        assert result.solution["intercept"] == pytest.approx(peer.intercept_[0], abs=2e-3)


def test_an_indefinite_kernel_is_refused():
    data = {"X": [[1, 2], [2, 1]], "y": [0, 1]}
    with pytest.raises(InvalidInput, match="semidefinite"):
        solve({"type": "kernel_svm", "data": data, "kernel": "precomputed"})


@pytest.mark.parametrize("kind", LINEAR)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_a_huge_offset_changes_only_the_intercept(kind, form):
    X, y = classification()
    X = np.round(X * 1024) / 1024
    near, far = (solve({"type": kind, "data": {"X": form(X + s), "y": y}}) for s in (0, 2.0**31))
    assert far.status == "converged"
    assert far.objective == pytest.approx(near.objective, rel=2e-6)


@pytest.mark.parametrize("kind", LINEAR)
def test_wide_sparse_data_stays_sparse(kind):
    rng = np.random.default_rng(0)
    X = sparse.random_array((3500, 40_000), density=3e-4, rng=rng, format="csr")
    y = np.sign(X @ rng.normal(size=40_000) + 0.5)
    solve({"type": kind, "data": {"X": X[:50], "y": y[:50]}})  # loads the kernels
    tracemalloc.start()
    result = solve({"type": kind, "data": {"X": X, "y": y}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "converged"
    assert peak < 8 * 3500**2  # neither Gram matrix was formed, let alone a dense X


@pytest.mark.parametrize("name", EXPECTED)
def test_warm_starts(name):
    problem = reference(name)
    cold = solve(problem, polish=False)
    again = solve(problem, polish=False, warm_start=cold)
    assert again.status == "converged"
    assert again.iterations <= max(cold.iterations / 2, 6)
    weight = next((key for key in ("l1", "nuclear", "C", "weight") if key in problem), None)
    if weight:
        problem[weight] *= 1.2
        warm = solve(problem, warm_start=cold)
        assert warm.objective == pytest.approx(solve(problem).objective, rel=2e-6)


@pytest.mark.parametrize("name", ["elastic_net", "tv_denoising", "robust_pca"])
def test_resuming_repeats_the_uninterrupted_run(name):
    def fresh():
        problem = PROBLEM_ADAPTER.validate_python(reference(name)).build(Source())
        return begin(problem, Options(method="aradmm", max_iterations=20))

    whole = [row.primal_residual for row in fresh().iterate()]
    first, second = fresh(), fresh()
    begun = [row.primal_residual for _, row in zip(range(7), first.iterate(), strict=False)]
    second.resume(first.checkpoint())
    assert begun + [row.primal_residual for row in second.iterate()] == pytest.approx(whole)


@pytest.mark.parametrize("shape", [(60,), (14, 17), (9, 8, 3)])
def test_isotropic_tv_matches_scikit_image(shape):
    image = np.random.default_rng(0).random(shape)
    axis = 2 if len(shape) == 3 else None
    peer = denoise_tv_chambolle(image, 0.1, eps=0, max_num_iter=4000, channel_axis=axis)
    ours = solve({"type": "tv_denoising", "image": image, "weight": 0.1, "isotropic": True})
    np.testing.assert_allclose(ours.solution["image"], peer, atol=2e-3)


@pytest.mark.parametrize("unit", [1 / 255, 1])
@pytest.mark.parametrize("shape", [(64, 64), (2000,)])
def test_tv_estimates_its_weight(unit, shape):
    clean = unit * np.broadcast_to(100.0 * (np.arange(shape[-1]) // (shape[-1] // 4) % 2), shape)
    noisy = clean + unit * 15 * np.random.default_rng(0).normal(size=shape)
    result = solve({"type": "tv_denoising", "image": noisy})
    assert np.std(result.solution["image"] - clean) < 0.5 * np.std(noisy - clean)
    assert "No weight was given" in result.warnings[0]


def test_robust_pca_fills_gaps_and_keeps_exact_zeros():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 70))
    spikes, unseen = rng.random(truth.shape) < 0.03, rng.random(truth.shape) < 0.1
    matrix = np.where(unseen, np.nan, truth + 10 * spikes)
    solution = solve({"type": "robust_pca", "matrix": matrix}).solution
    np.testing.assert_allclose(solution["low_rank"], truth, atol=1e-3)
    assert not solution["sparse"][unseen].any()
    assert np.mean(solution["sparse"] == 0) > 0.9


@pytest.mark.parametrize("limit", [{"max_iterations": 3}, {"time_limit": 1e-9}])
def test_other_endings_are_truthful_and_suggest_a_remedy(limit):
    result = solve(reference("robust_pca"), **limit)
    assert result.status in limit
    assert result.gap > 1e-6
    assert f"Raise {result.status}" in result.message
