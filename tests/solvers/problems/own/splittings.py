"""Small problems, written as a user would write them."""

import numpy as np

from aradmm import Splitting


def soft(x, threshold):
    size = np.abs(x)
    return x * (np.maximum(size - threshold, 0) / np.maximum(size, 1e-30))


def ridge_solver(X, y):
    """It minimises ½‖Xu − y‖² + τ/2 ‖u − target‖², in the type of X."""
    gram, correlations = X.conj().T @ X, X.conj().T @ y
    identity = np.eye(X.shape[1], dtype=X.dtype)
    return lambda target, tau: np.linalg.solve(gram + tau * identity, correlations + tau * target)


def elastic_net(X, y, l1=1.0, l2=0.0, **changes):
    def objective(u, v):
        return (
            np.linalg.norm(X @ v - y) ** 2 / 2 + l1 * np.abs(v).sum() + l2 * np.vdot(v, v).real / 2
        )

    parts = {
        "solve_u": ridge_solver(X, y),
        "solve_v": lambda target, tau: soft(tau * target, l1) / (tau + l2),
        "start": np.zeros(X.shape[1], X.dtype),
        "objective": objective,
    }
    return Splitting(**parts | changes)


def data(seed=0, rows=40, columns=12, dtype=np.float64):
    rng = np.random.default_rng(seed)
    X, truth = rng.normal(size=(rows, columns)), rng.normal(size=columns)
    if np.dtype(dtype).kind == "c":
        X, truth = X + 1j * rng.normal(size=X.shape), truth + 1j * rng.normal(size=columns)
    truth[::2] = 0
    return X.astype(dtype), (X @ truth + 0.3 * rng.normal(size=rows)).astype(dtype)
