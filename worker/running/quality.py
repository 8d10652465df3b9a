"""How good a fitted model is, in its target's own units, and how much its features vary."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from solvers.inputs.examples import ALL, Examples
from solvers.problems.learning.cross_validation.metrics import score
from solvers.problems.learning.cross_validation.scores import SHOWN_CLASSES
from solvers.problems.learning.problem import Learning
from solvers.run.result import Result
from solvers.types import Arrays, Floats, Json, Matrix
from worker.jobs.loading import Loaded
from worker.running.leaks import leaks

# These limits are judgements. Larger samples would give steadier figures, and delay the result.
_MOST_SAMPLE_BYTES = 2 * 10**7
_MOST_KERNEL_ROWS = 2000
"""A kernel SVM's sample is limited in rows, as each must be compared with every support vector."""
_LEAST_SAMPLE_ROWS = 100
_MOST_FEATURES = 10**4
"""A wider model gets no `feature_spreads`, which are kept as JSON."""


def model_details(loaded: Loaded, result: Result) -> Json:
    """What to add to a fitted model's details: its `quality`, a classifier's `confusion`, and the
    `feature_spreads` and `feature_rows`.

    It also adds any warning of target leakage to the result. A distributed fit gets none of these,
    as its rows are not in this process.
    """
    rows = loaded.source.trained
    problem = loaded.request.problem
    if rows is None or not isinstance(problem, Learning) or problem.traits.distributed:
        return {}
    sample = _sample(rows, has_kernel="kernel" in result.details)
    X = problem.completed(result.details, sample.take(ALL))
    result.warnings.extend(leaks(result.details, X, sample.y))

    path = result.path or {}
    details: Json = {}
    quality = _on_held_out(path, rows)
    if quality:
        confusion = path.get("confusion")
    else:
        predicted = problem.predict(result.arrays, result.details, X, sample.offset)
        figures = problem.assess(predicted, result.details, sample.y, sample.weights)
        quality = {"rows": "training"} | figures
        confusion = _confusion(problem, result.details, predicted, sample)
    if confusion is not None:
        details["confusion"] = confusion

    if problem.classifies:
        # An accuracy from the confusion matrix counts rows, so its baseline must do so too.
        weights = None if "confusion" in path else rows.weights
        quality["guessing"] = _largest_class_share(rows.y, weights)
    else:
        variance = _target_variance(rows)
        quality["r2"] = 1 - quality["rmse"] ** 2 / variance if variance else None

    if np.isfinite([quality.get("rmse", 0.0), quality.get("r2") or 0.0]).all():
        details["quality"] = quality
    if "coef" in result.arrays and rows.width <= _MOST_FEATURES:
        details["feature_spreads"] = _spreads(X)
        if sample.count == rows.count:
            details["feature_rows"] = _non_baseline_counts(X).tolist()
    return details


def _sample(rows: Examples, has_kernel: bool) -> Examples:
    """All of the rows if they are few, or else a random sample that is the same each time."""
    if has_kernel:
        affordable = _MOST_KERNEL_ROWS
    else:
        affordable = _MOST_SAMPLE_BYTES * rows.count // (rows.nbytes + 1)
    count = min(rows.count, max(affordable, _LEAST_SAMPLE_ROWS))
    chosen = np.random.default_rng(0).permutation(rows.count)[:count]
    return rows.subset(np.sort(chosen))


def _largest_class_share(labels: NDArray[Any], weights: Floats | None) -> float:
    """The accuracy of always guessing the commonest class."""
    _, codes = np.unique(labels, return_inverse=True)
    totals = np.bincount(codes, weights)
    return float(totals.max() / totals.sum())


def _target_variance(rows: Examples) -> float:
    """The weighted variance of the target, or its mean over several targets."""
    y = rows.y.astype(float).reshape(rows.count, -1)
    squares = (y - np.average(y, axis=0, weights=rows.weights)) ** 2
    return float(np.average(squares.mean(axis=1), weights=rows.weights))


def _on_held_out(path: Json, rows: Examples) -> Json:
    """The accuracy or RMSE that the job's own cross-validation found, or nothing."""
    if "confusion" in path:
        total = np.sum(path["confusion"])
        if total:
            return {"rows": "held_out", "accuracy": float(np.trace(path["confusion"]) / total)}
    if path.get("metric") == "mse":
        mse = path["scores"][path["index"]]
        if mse is not None:
            return {"rows": "held_out", "rmse": mse**0.5}
    has_one_target = rows.y.size == rows.count
    if has_one_target and "predictions" in path and None not in path["predictions"]:
        errors = np.subtract(path["targets"], path["predictions"])
        return {"rows": "held_out", "rmse": float(np.sqrt(np.mean(errors**2)))}
    return {}


def _confusion(
    problem: Learning, details: Json, predicted: Arrays, rows: Examples
) -> list[list[int]] | None:
    """The counts of rows by true class and then by predicted class."""
    if not problem.classifies or len(details["classes"]) > SHOWN_CLASSES:
        return None
    truth = problem.targets(rows, details).y.astype(int)
    known = truth >= 0  # A class whose rows all have the weight 0 is not in the model.
    counts = np.zeros((len(details["classes"]),) * 2, dtype=int)
    np.add.at(counts, (truth[known], predicted["_codes"][known]), 1)
    return [row.tolist() for row in counts]


def _spreads(X: Matrix) -> list[float]:
    """Each feature's standard deviation. For a constant, its absolute value, or 1 if that is 0."""
    if isinstance(X, np.ndarray):
        mean = X.mean(axis=0)
        deviation = X.std(axis=0)
    else:
        mean = np.ravel(X.mean(axis=0))
        mean_square = np.ravel((sparse.csr_array(X) ** 2).mean(axis=0))
        deviation = np.sqrt(np.maximum(mean_square - mean**2, 0))
    if_constant = np.where(mean != 0, np.abs(mean), 1.0)
    spreads = np.where(deviation > 0, deviation, if_constant)
    return list(map(float, np.nan_to_num(spreads)))


def _non_baseline_counts(X: Matrix) -> NDArray[np.intp]:
    """For each feature, how many rows differ from its baseline, which is 0 or its largest value,
    whichever is commoner."""
    row_count, width = X.shape
    if isinstance(X, np.ndarray):
        nonzero = np.count_nonzero(X, axis=0)
        at_largest = np.count_nonzero(X.max(axis=0) == X, axis=0)
    else:
        entries = sparse.coo_array(X)
        largest = entries.max(axis=0).toarray().ravel()
        nonzero = np.bincount(entries.col[entries.data != 0], minlength=width)
        at_largest = np.bincount(entries.col[entries.data == largest[entries.col]], minlength=width)
    counts: NDArray[np.intp] = np.minimum(nonzero, row_count - at_largest)
    return counts


def validation(loaded: Loaded, result: Result) -> Json:
    """A summary's `validation` and `held_out`, on the rows that a study's fold held out."""
    held = loaded.source.held_out
    problem = loaded.request.problem
    metric = loaded.metric
    if held is None or not isinstance(problem, Learning) or not result.arrays:
        return {}
    X = problem.completed(result.details, held.take(ALL))
    predicted = problem.predict(result.arrays, result.details, X, held.offset)
    figures = problem.assess(predicted, result.details, held.y, held.weights)
    weights = np.ones(held.count) if held.weights is None else held.weights

    value = figures["accuracy"] if problem.classifies else figures["rmse"] ** 2
    if metric is not None:
        coded = problem.targets(held, result.details)
        fitted = problem.model_copy(update=result.chosen or {})
        with np.errstate(all="ignore"):
            value = _scored_by(fitted, metric, predicted, coded)
        if np.isfinite(value):
            figures[metric] = value

    if metric == "balanced_accuracy":
        strata = _accuracy_by_class(held.y, predicted["_codes"] == coded.y, weights)
    else:
        strata = {"all": [held.count, weights.sum(), value]}
    return {"validation": figures, "held_out": strata if np.isfinite(value) else None}


def _accuracy_by_class(labels: NDArray[Any], is_right: NDArray[np.bool_], weights: Floats) -> Json:
    """For each class, its count of rows, their weight and their accuracy."""
    strata = {}
    for label in np.unique(labels).tolist():
        in_class = labels == label
        accuracy = np.average(is_right[in_class], weights=weights[in_class])
        strata[str(label)] = [in_class.sum(), weights[in_class].sum(), accuracy]
    return strata


def _scored_by(problem: Learning, metric: str, predicted: Arrays, held: Examples) -> float:
    """The value of a metric. `mean_loss` leaves out the least loss that any prediction can have."""
    if metric == "loss":
        return problem.mean_loss(predicted, held) + problem.least_loss(held)
    if metric == "deviance":
        return 2 * problem.mean_loss(predicted, held)
    if metric == "log_loss":
        return problem.mean_loss(predicted, held)
    return score(metric, predicted, held.y, held.weights)
