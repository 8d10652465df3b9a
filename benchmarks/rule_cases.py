"""Unlike problems on which to compare the rules for τ. Each seed gives a fresh set."""

import numpy as np
from scipy import fft, linalg, sparse
from skimage.data import camera
from sklearn.datasets import load_breast_cancer, load_digits

from aradmm import Splitting
from examples.graphical_lasso import graphical_lasso
from examples.l0_regression import l0_regression
from examples.plug_and_play import reconstruction
from tests.samples import reference


def soft(x, threshold):
    return x * np.maximum(1 - threshold / np.maximum(np.abs(x), 1e-300), 0)


def sorted_digits(blocks, seed):
    """The rows are sorted by digit, so nearly every block has one class and its own curvature."""
    X, digits = load_digits(return_X_y=True)
    rng = np.random.default_rng(seed)
    order = np.argsort(rng.permutation(10)[digits], kind="stable")
    y = np.isin(digits, rng.permutation(10)[:5])
    data = {"X": X[order] / 16, "y": y[order].astype(float)}
    return {"type": "logistic_regression", "data": data, "l1": 1.0, "blocks": blocks}


def unlike_sites(rng, blocks=32, rows=60, columns=20):
    """Each block's features have their own scale, as the data of different sites might."""
    scales = np.repeat(10 ** rng.uniform(-1, 1, blocks), rows)
    X = scales[:, None] * rng.normal(size=(blocks * rows, columns))
    y = X @ rng.normal(size=columns) / 4 + rng.logistic(size=len(X)) > 0
    data = {"X": X, "y": y.astype(float)}
    return {"type": "logistic_regression", "data": data, "l1": 1.0, "blocks": blocks}


def tumour_correlations(rng):
    X = load_breast_cancer().data
    return graphical_lasso(np.corrcoef(X[rng.permutation(len(X))[:300]].T), l1=0.1)


def sparse_regression(rng):
    X = rng.normal(size=(200, 80)) @ linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(80)))
    truth = np.where(rng.random(80) < 0.15, rng.choice([-1, 1], 80) * rng.uniform(1, 3, 80), 0)
    return l0_regression(X, X @ truth + 0.5 * rng.normal(size=200), l0=2)


def fourier_samples(rng):
    top, left = rng.integers(0, 64, 2)
    picture = camera()[top::7, left::7][:64, :64] / 255
    frequencies = np.abs(fft.fftfreq(64, 1 / 64)).astype(int)
    is_measured = ((rng.random(33) < 0.3)[frequencies] | (frequencies < 6))[:, None]
    samples = fft.fft2(picture + 0.02 * rng.normal(size=picture.shape), norm="ortho")
    return reconstruction(is_measured * samples, is_measured, strength=0.005)


def basis_pursuit(rng):
    """The least ℓ1 norm among the complex solutions of Au = y."""
    A = rng.normal(size=(60, 200)) + 1j * rng.normal(size=(60, 200))
    truth = np.zeros(200, complex)
    truth[:12] = rng.normal(size=12) + 1j * rng.normal(size=12)
    y, inverse = A @ truth, np.linalg.pinv(A)
    return Splitting(
        lambda target, tau: target - inverse @ (A @ target - y),
        lambda target, tau: soft(target, 1 / tau),
        np.zeros(200, complex),
    )


def nearest_correlation(rng, side=40):
    """The nearest semidefinite matrix with a unit diagonal, in a weighted Frobenius norm."""
    entries = np.corrcoef(rng.normal(size=(side, 20))) + 0.1 * rng.normal(size=(side, side))
    weights = 10 ** rng.uniform(-1, 1, (side, side))
    entries, weights = (entries + entries.T) / 2, (weights + weights.T) / 2

    def solve_u(target, tau):
        u = (weights * entries + tau * target) / (weights + tau)
        np.fill_diagonal(u, 1)
        return u

    def solve_v(target, tau):
        values, vectors = np.linalg.eigh(target)
        return vectors * values.clip(0) @ vectors.T

    return Splitting(solve_u, solve_v, np.zeros((side, side)))


def trend_filter(rng, length=300):
    """A piecewise-linear fit: least squares, and the ℓ1 norm of the second differences."""
    signal = np.cumsum(np.repeat(rng.normal(size=6), length // 6)) + 3 * rng.normal(size=length)
    D = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(length - 2, length))
    values, vectors = np.linalg.eigh((D.T @ D).toarray())

    def solve_u(target, tau):
        return vectors @ (vectors.T @ (signal + tau * (D.T @ target)) / (1 + tau * values))

    return Splitting(solve_u, lambda t, tau: soft(t, 50 / tau), np.zeros(length - 2), A=D)


def problems(seed=0):
    """The first eight are the reference problems, which no seed changes."""
    rng = np.random.default_rng(seed)
    return {
        "Elastic net": reference("elastic_net"),
        "Low-rank least squares": reference("low_rank_least_squares"),
        "Quadratic program": reference("quadratic_program"),
        "Linear SVM": reference("linear_svm"),
        "Kernel SVM": reference("kernel_svm"),
        "TV denoising": reference("tv_denoising"),
        "Robust PCA": reference("robust_pca"),
        "Logistic, 2 blocks": reference("logistic_regression"),
        "Logistic, 32 blocks of unlike scales": unlike_sites(rng),
        "Logistic, sorted digits in 128 blocks": sorted_digits(128, seed),
        "Own: graphical lasso": tumour_correlations(rng),
        "Own: ℓ0 regression": sparse_regression(rng),
        "Own: plug-and-play": fourier_samples(rng),
        "Own: complex basis pursuit": basis_pursuit(rng),
        "Own: nearest correlation matrix": nearest_correlation(rng),
        "Own: trend filter": trend_filter(rng),
    }
