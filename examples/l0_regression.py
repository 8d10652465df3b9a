"""Regression with a cost for each feature: minimise ½‖Xw − y‖² + l0·(the nonzero entries of w).

The problem is not convex. ADMM seeks a local solution, and which one it finds depends on τ.
"""

import numpy as np

import aradmm


def l0_regression(X, y, l0):
    values, vectors = np.linalg.eigh(X.T @ X)
    correlations = X.T @ y

    def solve_u(target, tau):
        return vectors @ (vectors.T @ (correlations + tau * target) / (values + tau))

    def solve_v(target, tau):
        return np.where(tau * target**2 > 2 * l0, target, 0)

    def objective(u, v):
        return np.sum((X @ v - y) ** 2) / 2 + l0 * np.count_nonzero(v)

    return aradmm.Splitting(solve_u, solve_v, np.zeros(X.shape[1]), objective=objective)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 40))
    y = X[:, :5] @ [3, -2, 2, 1.5, -1] + 0.3 * rng.normal(size=100)
    result = aradmm.solve(l0_regression(X, y, l0=1))
    print(result.status, "with the features", np.flatnonzero(result.solution["v"]))
