"""Each row's fold."""

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Data, InlineData, StoredArray
from solvers.inputs.source import Source
from solvers.problems.learning.fields import CrossValidation
from solvers.types import Indices

_MOST = 1000


def without_column(data: Data, cv: CrossValidation | None) -> Data:
    """A column that holds the folds is no feature."""
    if cv is None or not isinstance(cv.folds, str):
        return data
    if isinstance(data, InlineData):
        raise InvalidInput("cv.folds", "only a table has columns by name; give each row's fold")
    parts = data if isinstance(data, list) else [data]
    return [part.model_copy(update={"exclude": [*part.exclude, cv.folds]}) for part in parts]


def dealt(count: int, groups: Indices, order: Indices) -> Indices:
    """Each group's rows, taken in this order, are cut into runs of about the same length."""
    assigned, before = np.empty(len(groups), dtype=np.intp), 0
    for group in groups[np.sort(np.unique(groups, return_index=True)[1])]:
        rows = order[groups[order] == group]
        assigned[rows] = np.sort((before + np.arange(len(rows))) % count)
        before += len(rows)
    return assigned


def folds_of(cv: CrossValidation, data: Data, examples: Examples, source: Source) -> Indices:
    """Numbered from 0. A classifier's `examples` have each class's place as their target."""
    classes = examples.details.get("classes", [])
    groups = examples.y.astype(np.intp) if classes else np.zeros(examples.count, dtype=np.intp)
    if isinstance(cv.folds, int):
        if cv.folds > examples.count:
            raise InvalidInput("cv.folds", f"there are only {examples.count} rows; use fewer")
        if classes and (sizes := np.bincount(groups)).min() < cv.folds:
            raise InvalidInput(
                "cv.folds",
                f"class {classes[sizes.argmin()]!r} has only {sizes.min()} row(s), too few for "
                f"{cv.folds} folds; use fewer folds, or merge or drop the class",
            )
        return dealt(cv.folds, groups, np.random.default_rng(cv.seed).permutation(examples.count))
    given = [cv.folds]
    if isinstance(cv.folds, str) and not isinstance(data, InlineData):
        parts = data if isinstance(data, list) else [data]
        given = [StoredArray(dataset=part.dataset, array=cv.folds) for part in parts]
    labels = np.concatenate([source.labels(one, "cv.folds").ravel() for one in given])
    labels = examples.by_row(labels, "cv.folds")
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InvalidInput("cv.folds", "some row has no fold")
    names, assigned = np.unique(labels, return_inverse=True)
    if not 2 <= len(names) <= _MOST:
        raise InvalidInput("cv.folds", f"names {len(names)} fold(s), but needs from 2 to {_MOST}")
    for place, label in enumerate(classes):
        if len(np.unique(assigned[groups == place])) < 2:
            raise InvalidInput(
                "cv.folds", f"class {label!r} lies in one fold alone, so the others cannot learn it"
            )
    return assigned
