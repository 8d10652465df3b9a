"""Serve a problem its data from stored datasets, holding rows back for cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples, joined
from solvers.inputs.fields import StoredArray, StoredData
from solvers.problems.learning.cross_validation.folds import dealt
from solvers.types import Indices, Json, Matrix
from worker.datasets.features.matrices import (
    common_span,
    cone_fields,
    matrix_examples,
    named_array,
    program_fields,
)
from worker.datasets.features.table import Table
from worker.datasets.features.training import table_examples
from worker.datasets.inline import InlineSource
from worker.datasets.stored import Dataset

Opener = Callable[[str], Dataset]
"""It opens the dataset that has this id."""
Holdout = Callable[[Examples], NDArray[np.bool_]]
"""It marks the rows that are to be held back from training."""


class StoredSource(InlineSource):
    def __init__(self, opener: Opener, holdout: Holdout | None = None) -> None:
        self._opener = opener
        self._holdout = holdout
        self.opened: dict[str, Dataset] = {}
        self.held_out: Examples | None = None
        self.trained: Examples | None = None

    def open(self, dataset_id: str) -> Dataset:
        if dataset_id not in self.opened:
            self.opened[dataset_id] = self._opener(dataset_id)
        return self.opened[dataset_id]

    @property
    def warnings(self) -> list[str]:
        """The guesses about whole files. A guess about a column is told only if that is used."""
        guesses = (one for dataset in self.opened.values() for one in dataset.manifest.guesses)
        return list(dict.fromkeys(one.text for one in guesses if one.column is None))

    def stored(self, reference: StoredArray, field: str) -> Matrix | NDArray[Any]:
        bundle = self.open(reference.dataset)
        if bundle.manifest.kind != "table":
            array: Matrix = named_array(bundle, reference.array, field)
            return array
        table = Table(bundle)
        if reference.array is None:
            return table.matrix(field)
        position = table.names.position(reference.array, field)
        table.require_usable(position, field)
        if table.is_text(position):
            missing = table.missing_rows(position)
            if missing.any():
                raise table.cells(position).refuse(missing, "Fill it in")
        else:
            table.require_numbers(position, field)
        return table.column(position)

    def stored_examples(self, data: Sequence[StoredData]) -> Examples:
        bundles = [self.open(part.dataset) for part in data]
        kinds = {bundle.manifest.kind for bundle in bundles}
        if len(kinds) > 1:
            raise InvalidInput("data", f"the datasets must be of one kind, not {sorted(kinds)}")
        if kinds == {"table"}:
            return table_examples([Table(bundle) for bundle in bundles], data)
        span = common_span(bundles) if kinds == {"libsvm"} else None
        pairs = zip(bundles, data, strict=True)
        return joined([matrix_examples(bundle, part, span) for bundle, part in pairs])

    def program(self, reference: StoredArray) -> Json:
        bundle = self.open(reference.dataset)
        if bundle.manifest.kind == "cones" and reference.array is None:
            return cone_fields(bundle)
        if bundle.manifest.kind not in ("program", "arrays") or reference.array is not None:
            raise InvalidInput(
                "model", "must be a whole MPS, QPS, LP, CBF, SDPA, .mat or .npz file"
            )
        return program_fields(bundle)

    def columns(self, dataset: str) -> list[str]:
        return [column.name for column in self.open(dataset).manifest.columns]

    def details(self, value: Any) -> Json:
        """What it takes to return a result in the form of the image that `value` refers to."""
        if not isinstance(value, StoredArray):
            return {}
        manifest = self.open(value.dataset).manifest
        if manifest.kind != "image":
            return {}
        details: Json = {"bit_depth": manifest.bit_depth, "image_dataset": value.dataset}
        if manifest.tiff:
            details["tiff"] = manifest.tiff
        if manifest.pages:
            details["pages"] = True
        return details

    def training_rows(self, examples: Examples) -> Examples:
        if self._holdout is None:
            self.trained = examples
            return examples
        held = self._holdout(examples)
        self.held_out = examples.subset(np.flatnonzero(held))
        return replace(examples.subset(np.flatnonzero(~held)), held_out=True)


def fold_of_each_row(folds: int | list[int], examples: Examples, stratified: bool) -> Indices:
    """Each row's fold, from the request's list or from its count of folds.

    A count makes folds of consecutive rows, within each class if they are `stratified`. These are
    scikit-learn's unshuffled folds.
    """
    if isinstance(folds, list):
        assigned = examples.by_row(np.unique(folds, return_inverse=True)[1], "folds")
        if len(np.unique(assigned)) < len(set(folds)):
            raise InvalidInput("folds", "a fold has no row that is complete and has any weight")
        return assigned
    y = examples.y
    if folds > len(y):
        raise InvalidInput("folds", f"there are only {len(y)} rows; use fewer")
    groups = np.unique(y, return_inverse=True)[1] if stratified else np.zeros(len(y), dtype=np.intp)
    return dealt(folds, groups, np.arange(len(y)))
