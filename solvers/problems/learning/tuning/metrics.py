"""Scores on held-out rows. The problem's own loss is its own affair."""

import numpy as np
from scipy.special import log_expit, log_softmax

from solvers.errors import InvalidInput
from solvers.types import Arrays, Floats

RISING = ("accuracy", "balanced_accuracy", "auc")
"""The metrics for which more is better."""
OF_ERRORS = ("mse", "mae")


def require_suited(metric: str, classifies: bool, default: str, field: str) -> None:
    suited = ["loss", *(RISING if classifies else OF_ERRORS)]
    suited += [default] if default not in suited else []
    if metric not in suited:
        raise InvalidInput(field, f"{metric} does not suit this problem; use one of {suited}")


def of_errors(metric: str, errors: Floats, weights: Floats | None) -> Floats:
    """For each column."""
    sizes = np.abs(errors) if metric == "mae" else errors**2
    return np.asarray(sizes.mean(axis=0) if weights is None else weights @ sizes / weights.sum())


def score(metric: str, predicted: Arrays, y: Floats, weights: Floats | None) -> float:
    """A classifier's `y` has each row's place among the classes."""
    if metric in OF_ERRORS:
        errors = (predicted["predictions"].reshape(y.shape) - y).reshape(len(y), -1)
        return float(of_errors(metric, errors, weights).mean())
    scores, truth = predicted["scores"], y.astype(np.intp)
    weights = np.ones(len(y)) if weights is None else weights
    if metric == "log_loss" and scores.ndim == 1:
        return float(-np.average(log_expit(np.where(truth == 1, scores, -scores)), weights=weights))
    if metric == "log_loss":
        return float(-np.average(log_softmax(scores, 1)[np.arange(len(y)), truth], weights=weights))
    present, right = np.unique(truth), predicted["_codes"] == truth
    if metric == "accuracy":
        return float(np.average(right, weights=weights))
    if metric == "balanced_accuracy":
        return float(
            np.mean([np.average(right[truth == k], None, weights[truth == k]) for k in present])
        )
    if scores.ndim == 1:
        return _auc(scores, truth == 1, weights)
    scores = predicted.get("probabilities", scores)
    return float(np.mean([_auc(scores[:, k], truth == k, weights) for k in present]))


def _auc(scores: Floats, positive: np.typing.NDArray[np.bool_], weights: Floats) -> float:
    """The chance that a positive row outranks a negative one, with a tie as half."""
    ranks = np.unique(scores, return_inverse=True)[1]
    above, below = (np.bincount(ranks, weights * side) for side in (positive, ~positive))
    return float(above @ (np.cumsum(below) - below / 2) / (above.sum() * below.sum()))
