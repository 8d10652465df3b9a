"""A sparse inverse covariance. Run this file, or name it in a server's setting `plugins`."""

from typing import Annotated

import numpy as np
from pydantic import Field

import aradmm


@aradmm.plugin(
    formula="−log det Θ + trace(covariance·Θ) + l1·Σ over i ≠ j of |Θᵢⱼ|",
    example={"covariance": [[2, 1, 0.4], [1, 2, 0.9], [0.4, 0.9, 2]], "l1": 0.1},
)
def graphical_lasso(covariance: np.ndarray, l1: Annotated[float, Field(ge=0)] = 0.1):
    """Estimates a sparse inverse covariance matrix, which the solution has as v."""
    is_square = covariance.ndim == 2 and covariance.shape == covariance.T.shape
    if not (is_square and np.allclose(covariance, covariance.T, atol=1e-6 * covariance.max())):
        raise ValueError("covariance must be a symmetric matrix")
    weights = l1 * (1 - np.eye(len(covariance)))

    def solve_u(target, tau):
        values, vectors = np.linalg.eigh(target - covariance / tau)
        return vectors * (values + np.sqrt(values**2 + 4 / tau)) / 2 @ vectors.T

    def solve_v(target, tau):
        return target - np.clip(target, -weights / tau, weights / tau)

    def objective(u, v):
        return -np.linalg.slogdet(u)[1] + np.sum(covariance * u) + np.sum(weights * np.abs(u))

    return aradmm.Splitting(solve_u, solve_v, np.zeros(covariance.shape), objective=objective)


if __name__ == "__main__":
    walks = np.random.default_rng(0).normal(size=(200, 30)).cumsum(axis=1)
    print(aradmm.compare(graphical_lasso(np.corrcoef(walks.T), l1=0.1)))
