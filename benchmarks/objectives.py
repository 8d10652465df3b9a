"""Each problem's objective by its plain formula, which settles whether a peer has arrived."""

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel


def _sparsity(problem, w):
    """What `l1` multiplies. Without groups or several targets, it is ‖w‖₁."""
    groups = problem.get("feature_groups", np.arange(len(w)))
    squares = np.bincount(groups, (w**2).reshape(len(w), -1).sum(axis=1))
    return np.sqrt(np.bincount(groups) * squares).sum()


def objective(problem, solution):
    kind = problem["type"]
    if kind == "tv_denoising":
        x = solution["image"]
        steps = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)]
        each = np.sqrt(sum(s**2 for s in steps)) if problem["isotropic"] else np.abs(steps)
        return np.sum((x - problem["image"]) ** 2) / 2 + problem["weight"] * each.sum()
    if kind == "robust_pca":
        L = solution["low_rank"]
        return np.linalg.norm(L, "nuc") + problem["weight"] * np.abs(problem["matrix"] - L).sum()
    if kind == "quadratic_program":
        x, q = solution["x"], problem.get("batch", problem)["q"]
        return np.sum(x @ problem["P"] * x) / 2 + np.sum(q * x)
    X, y = problem["data"].values()
    if kind == "kernel_svm":
        used = np.flatnonzero(solution["alpha"])
        beta, K = (y * solution["alpha"])[used], rbf_kernel(X[used], gamma=problem["kernel_gamma"])
        return beta @ K @ beta / 2 - np.abs(beta).sum()
    w = solution["coef"]
    scores = X @ w + solution["intercept"] + problem.get("offset", 0)
    if "loss" in problem:
        p = problem.get("power", 1)
        rising = scores if p == 2 else np.exp((2 - p) * scores) / (2 - p)
        falling = -scores if p == 1 else np.exp((1 - p) * scores) / (p - 1)
        return (
            np.sum(rising + y * falling)
            + problem["l1"] * np.abs(w).sum()
            + problem["l2"] * w @ w / 2
        )
    if kind == "linear_svm":
        return w @ w / 2 + problem["C"] * np.maximum(1 - y * scores, 0).sum()
    if kind == "logistic_regression":
        return np.logaddexp(0, -y * scores).sum() + problem["l1"] * _sparsity(problem, w)
    smooth = np.sum((scores - y) ** 2) / 2 + problem["l2"] * np.sum(w**2) / 2
    if kind == "elastic_net":
        return smooth + problem["l1"] * _sparsity(problem, w)
    return smooth + problem["nuclear"] * np.linalg.norm(w, "nuc")
