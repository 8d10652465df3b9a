"""Apply a fitted model to new rows, lined up with the columns that it was trained on."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, require_matrix, to_dense, to_labels
from solvers.inputs.examples import ALL
from solvers.inputs.fields import Array, Columns, Identifier, Model, StoredArray
from solvers.problems.learning.problem import Learning
from solvers.types import Json, Matrix
from worker.datasets.matrices import feature_array, named_array, realigned, target_array
from worker.datasets.source import StoredSource
from worker.datasets.tables import Table, require_encodable
from worker.store.bundle import Bundle


class NewRows(Model):
    """Either `X`, with the model's features in order, or a `dataset`, matched by column name."""

    X: Array | None = None
    y: Array | None = None
    """The true targets for `X`, to score the predictions against."""
    dataset: Identifier | None = None
    target: Columns | None = None
    """The dataset's true targets. By default, the column that the model was trained on."""
    drop_missing: bool = False
    """Skip the rows that have an empty or unreadable feature; `rows` lists the others."""


class Predictor:
    def __init__(self, problem: type[Learning], model: Bundle, source: StoredSource) -> None:
        self._problem, self._model, self._source = problem, model, source
        self._details: Json = model.meta["details"]
        self._extras: Json = {"warnings": []}

    def predict(self, rows: NewRows) -> Json:
        if (rows.X is None) == (rows.dataset is None):
            raise InvalidInput("data", "give either X or dataset")
        X, y = self._given(rows) if rows.dataset is None else self._stored(rows.dataset, rows)
        require_matrix(X, "data.X")
        if X.shape[1] != self._details["features"]:
            raise InvalidInput(
                "data.X",
                f"has {X.shape[1]} columns, but the model has {self._details['features']} features",
            )
        require_finite(X, "data.X")
        with np.errstate(all="ignore"):
            arrays = self._problem.predict(dict(self._model), self._details, X)
            if not np.isfinite(arrays["scores"]).all():
                raise InvalidInput("data.X", "the scores overflow; these rows are far out of scale")
            metrics = {} if y is None else self._problem.assess(arrays, self._details, y)
        return {name: array.tolist() for name, array in arrays.items()} | metrics | self._extras

    def _given(self, rows: NewRows) -> tuple[Matrix, NDArray[Any] | None]:
        y = self._source.stored(rows.y, "data.y") if isinstance(rows.y, StoredArray) else rows.y
        try:
            X = self._source.numbers(rows.X, "data.X")
        except InvalidInput as error:
            if not any("categories" in entry for entry in self._details.get("encoding", ())):
                raise
            remedy = "To have categories encoded, upload the rows and give their `dataset`"
            raise InvalidInput(error.field, f"{error.reason}. {remedy}") from None
        return X, None if y is None else to_labels(y, "data.y")

    def _stored(self, dataset: str, rows: NewRows) -> tuple[Matrix, NDArray[Any] | None]:
        bundle = self._source.open(dataset)
        wanted = (
            rows.target if isinstance(rows.target, list) or rows.target is None else [rows.target]
        )
        if bundle.manifest.kind == "table":
            return self._from_table(Table(bundle), wanted, rows.drop_missing)
        details, X = self._details, bundle[feature_array(bundle)]
        width: int = details.get("width") or details["features"]
        if bundle.manifest.kind == "libsvm":
            stored, X = X.nnz, realigned(X, bundle.manifest.base, details.get("base", 1), width)
            if X.nnz < stored:
                self._warn(f"Ignored {stored - X.nnz} values of features that training never saw.")
        y, wanted = None, wanted or details.get("target_columns") or [target_array(bundle)]
        if isinstance(wanted[0], str):
            y = named_array(bundle, wanted[0], "data.target")
        elif X.shape[1] == width and all(isinstance(i, int) and i < width for i in wanted):
            y = X[:, wanted]
        if X.shape[1] == width and "columns" in details:
            X = X[:, details["columns"]]
        return X, None if y is None else to_dense(y, "data.target")

    def _from_table(
        self, table: Table, wanted: list[str | int] | None, drop: bool
    ) -> tuple[Matrix, NDArray[Any] | None]:
        encoding = self._details.get("encoding")
        names = self._details.get("target_names", [])
        if wanted is None:
            found = [table.names.find(name) for name in names]
            targets = [] if None in found else [i for i in found if i is not None]
        else:
            targets = [table.names.position(column, "data.target") for column in wanted]
        if encoding is None or not (table.has_header and self._details["has_header"]):
            features, targets = self._by_position(table, targets, wanted is not None)
            encoding = encoding or [{} for _ in features]
        else:
            features = [table.names.position(entry["name"], "data") for entry in encoding]
        require_encodable(table, features, encoding)
        kept = table.complete_rows(features, drop)
        examples = table.encoded(features, encoding)
        if targets and not all(table.columns[i].complete for i in targets):
            self._warn("The target column has gaps, so the predictions are not scored.")
            targets = []
        if targets:
            examples = replace(examples, y=table.targets(targets))
        if examples.details["unseen"]:
            self._warn(
                f"{examples.details['unseen']} cells hold a category that training never saw."
            )
        if kept is not None:
            examples, self._extras["rows"] = examples.subset(kept), kept.tolist()
        return examples.take(ALL), examples.y if targets else None

    def _by_position(
        self, table: Table, targets: list[int], named: bool
    ) -> tuple[list[int], list[int]]:
        """Without names on both sides, only the training file's layout or the bare features fit."""
        details = self._details
        if len(table.columns) == details.get("width") and "columns" in details:
            return details["columns"], targets if named else details["target_columns"]
        targets = targets if named else []
        features = table.default_features(set(targets))[0]
        needed = len(details["encoding"]) if "encoding" in details else details["features"]
        if len(features) != needed:
            raise InvalidInput(
                "data",
                f"columns can only be matched by position here, and the table has {len(features)} "
                f"where the model needs {needed}. Add a header, or name the target",
            )
        self._warn("The columns were matched by position, not by name.")
        return features, targets

    def _warn(self, text: str) -> None:
        self._extras["warnings"].append(text)
