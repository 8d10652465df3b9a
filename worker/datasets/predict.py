"""Apply a fitted model to new rows, lined up with the columns that it was trained on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, repeat
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.arrays import (
    LARGEST,
    missing_labels,
    require_finite,
    require_matrix,
    to_dense,
    to_labels,
    to_numbers,
    to_vector,
)
from solvers.inputs.fields import Array, ColumnOrArray, Columns, Identifier, Model, StoredArray
from solvers.inputs.labels import Labels
from solvers.problems.learning.problem import Learning
from solvers.types import Arrays, Floats, Indices, Json, Matrix
from worker.datasets.features import echo
from worker.datasets.features.column_cells import Flags
from worker.datasets.features.matrices import (
    feature_array,
    named_array,
    position_or_name,
    realigned,
    target_array,
)
from worker.datasets.features.new_rows import RowReader
from worker.datasets.features.offsets import combined, offset_fields
from worker.datasets.features.schema import OffsetColumn, Schema
from worker.datasets.features.selection import Selection
from worker.datasets.features.table import Table
from worker.datasets.source import StoredSource
from worker.datasets.stored import Dataset
from worker.store.bundle import Bundle
from worker.workload import PYTHON_VALUE_BYTES, weigh

_MOST_WARNINGS = 100
"""A judgement, which keeps the reply small for a table of very many columns."""
_PRODUCTS_PER_BYTE = 10
"""Predicting a row takes at most one product for each of the model's numbers. Work is weighed in
bytes, and this many products count as one, which takes some nanoseconds. It is a judgement."""

_OffsetReader = Callable[[OffsetColumn], Floats | None]
"""It gives the values of a column among the rows to predict, or None if they lack it."""


class NewRows(Model):
    """One of `X`, with the model's features in order, or `records` or a `dataset`, by name."""

    X: Array | None = None
    y: Array | None = None
    """The true targets for `X`, to score the predictions against."""
    records: Annotated[list[Json], Field(min_length=1)] | None = None
    """Rows as objects, keyed by column name."""
    dataset: Identifier | None = None
    target: Columns | None = None
    """The true targets among the columns. By default, those that the model was trained on."""
    offset: ColumnOrArray | None = None
    """For a model that has one: each row's offset, or its column. By default, the column that the
    model was trained on."""
    exposure: ColumnOrArray | None = None
    """The same for an exposure, whose logarithm is added."""
    drop_missing: bool = False
    """Skip the rows that have an empty or unreadable feature; `rows` lists the others."""


@dataclass(frozen=True)
class _Rows:
    """The rows to predict, as the model's inputs."""

    X: Matrix
    y: NDArray[Any] | None = None
    scored: Flags | None = None
    """Which rows have a target. None means all of them."""
    kept: Indices | None = None
    """The positions of these rows among those that were sent, if some were dropped."""
    as_given: Callable[[], echo.Echo] | None = None
    """It gives the text of all the rows that were sent. Without it, the rows are numbered."""
    offset: Floats | None = None

    def aligned_with(self, kept: Indices) -> "_Rows":
        """Cuts the targets and offsets down to the `kept` rows, which are all that X holds."""
        return replace(
            self,
            kept=kept,
            y=None if self.y is None else self.y[kept],
            scored=None if self.scored is None else self.scored[kept],
            offset=None if self.offset is None else self.offset[kept],
        )


class Prediction(NamedTuple):
    arrays: Arrays
    """Each has an entry for every row that was predicted."""
    metrics: Json
    warnings: list[str]


class Predictor:
    def __init__(self, problem: type[Learning], model: Bundle, source: StoredSource) -> None:
        self._problem = problem
        self._model = model
        self._source = source
        self._details: Json = model.meta["details"]
        self._schema = Schema.model_validate(self._details)
        self._imputes = "fills" in self._details
        self._reader = RowReader(self._schema, self._details["features"], self._imputes)
        self._warnings = self._reader.warnings

    def predict(self, request: NewRows) -> Prediction:
        return self._predicted(self._rows(request))

    def table(self, request: NewRows) -> Iterator[list[Any]]:
        """A header, and then each row as it was sent, followed by its predictions.

        A row that came in an array is shown by its number.
        """
        rows = self._rows(request)
        arrays = self._predicted(rows).arrays
        names = self._prediction_names(arrays)
        count = rows.X.shape[0]
        given = rows.as_given() if rows.as_given else echo.of_row_numbers(count)
        weigh(PYTHON_VALUE_BYTES * count * len(given.names))
        predictions = _prediction_cells(arrays, len(names))
        if rows.kept is not None:
            predictions = _with_blanks(predictions, rows.kept, len(names))
        lines = (cells + own for cells, own in zip(given.rows, predictions, strict=False))
        return chain([given.names + names], lines)

    def _prediction_names(self, arrays: Arrays) -> list[str]:
        """The names of the columns that `table` adds."""
        width = arrays["predictions"][:1].size
        names = ["prediction"]
        if width > 1:
            names = [f"prediction of {name}" for name in self._schema.target_names or range(width)]
        if "probabilities" in arrays:
            classes = self._details.get("classes", ())
            if len(classes) == 2:  # Only the second class's probability is given.
                classes = classes[1:]
            names += [f"probability of {label}" for label in classes]
        return names

    # Predicting and scoring.

    def _predicted(self, rows: _Rows) -> Prediction:
        features = self._details["features"]
        require_matrix(rows.X, "data.X")
        if rows.X.shape[1] != features:
            raise InvalidInput(
                "data.X", f"has {rows.X.shape[1]} columns, but the model has {features} features"
            )
        if rows.offset is not None:
            require_finite(rows.offset, "data.offset")
        with np.errstate(all="ignore"):
            arrays = self._outputs(rows)
            metrics = self._metrics(arrays, rows)
        shown = {name: one for name, one in arrays.items() if not name.startswith("_")}
        if rows.kept is not None:
            shown["rows"] = rows.kept
        return Prediction(shown, metrics, self._warnings[:_MOST_WARNINGS])

    def _outputs(self, rows: _Rows) -> Arrays:
        """The model's arrays for all rows. The first row shows how much room each one takes."""
        model = dict(self._model)
        count = rows.X.shape[0]
        weigh(count * sum(one.size for one in model.values()) // _PRODUCTS_PER_BYTE)
        if not isinstance(rows.X, np.ndarray):
            rows = replace(rows, X=sparse.csr_array(rows.X))
        first = self._piece(model, rows, slice(0, 1))
        if count == 1:
            return first
        width = sum(one.size for one in first.values())
        claim("data", count * sum(one.nbytes for one in first.values()))
        weigh(PYTHON_VALUE_BYTES * count * width)
        arrays = {name: np.empty((count, *x.shape[1:]), x.dtype) for name, x in first.items()}
        for piece in echo.pieces(count, width):
            for name, values in self._piece(model, rows, piece).items():
                arrays[name][piece] = values
        return arrays

    def _piece(self, model: Arrays, rows: _Rows, piece: slice) -> Arrays:
        X = self._problem.completed(self._details, rows.X[piece])
        require_finite(X, "data.X", np.arange(piece.start, piece.stop))
        offset = None if rows.offset is None else rows.offset[piece]
        arrays = self._problem.predict(model, self._details, X, offset)
        if not all(np.isfinite(one).all() for one in arrays.values() if one.dtype.kind == "f"):
            raise InvalidInput("data.X", "the scores overflow; these rows are far out of scale")
        return arrays

    def _metrics(self, arrays: Arrays, rows: _Rows) -> Json:
        """Scores the predictions of those rows that have a target."""
        y = rows.y
        if y is None:
            return {}
        if rows.scored is not None and not rows.scored.all():
            self._warnings.append(
                f"{int((~rows.scored).sum())} row(s) have no target, and are not scored."
            )
            y = y[rows.scored]
            arrays = {name: one[rows.scored] for name, one in arrays.items()}
        if not y.size:
            return {}
        if classes := self._details.get("classes"):
            known = Labels(classes)
            found = np.unique(y).tolist()
            unknown = [label for label in found if known.position(label) < 0]
            if unknown:
                self._warnings.append(
                    f"The target has labels that training never saw, {str(unknown[:10])[:300]}; "
                    f"the model knows {str(classes[:10])[:300]}."
                )
            if len(unknown) == len(found):
                return {}
        return self._problem.assess(arrays, self._details, y)

    # Reading the rows, in whichever form they come.

    def _rows(self, request: NewRows) -> _Rows:
        if sum(one is not None for one in (request.X, request.records, request.dataset)) != 1:
            raise InvalidInput("data", "give one of X, records and dataset")
        target = request.target
        targets = target if isinstance(target, list) or target is None else [target]
        selector = self._reader.selector
        if request.records is not None:
            return self._from_cells(selector.from_records(request.records, targets), request)
        if request.dataset is None:
            return self._usable(self._from_matrix(request), request)
        dataset = self._source.open(request.dataset)
        if dataset.manifest.kind == "table":
            return self._from_cells(selector.from_table(Table(dataset), targets), request)
        return self._usable(self._from_arrays(dataset, targets, request), request)

    def _usable(self, rows: _Rows, request: NewRows) -> _Rows:
        """Applies `drop_missing` to rows that came as arrays, by the rules for a table's rows."""
        if not request.drop_missing:
            return rows
        count = rows.X.shape[0]
        dropped = _unusable_rows(rows.X, self._imputes)
        if rows.offset is not None:
            dropped |= np.isnan(rows.offset)
        if dropped.all():
            raise InvalidInput("data", "every row has a missing or unusable value")

        if rows.y is not None:
            y = _by_row(rows.y, count)
            lacks_target = missing_labels(y).reshape(count, -1).any(axis=1)
            rows = replace(rows, y=y, scored=np.asarray(~lacks_target))
        if not dropped.any():
            return rows
        X = rows.X if isinstance(rows.X, np.ndarray) else sparse.csr_array(rows.X)
        claim("data", X.nbytes if isinstance(X, np.ndarray) else X.data.nbytes + X.indices.nbytes)
        kept = np.flatnonzero(~dropped)
        rows = replace(rows, X=X[kept], as_given=partial(echo.of_row_numbers, count))
        return rows.aligned_with(kept)

    def _from_cells(self, selection: Selection, request: NewRows) -> _Rows:
        """Reads the cells of a table or of records."""
        drop = request.drop_missing
        read_offset = partial(self._reader.offset_values, selection, drop=drop)
        offset = self._offset(request, selection.row_count, read_offset)
        X, kept = self._reader.features(selection, drop, offset)
        rows = _Rows(X, as_given=selection.as_given, offset=offset)
        if selection.targets:
            y, scored = self._reader.targets(selection, as_labels="classes" in self._details)
            rows = replace(rows, y=y, scored=scored)
        return rows if kept is None else rows.aligned_with(kept)

    def _from_matrix(self, request: NewRows) -> _Rows:
        """Reads the request's own `X` and `y`."""
        y: Any = request.y
        if isinstance(y, StoredArray):
            y = self._source.stored(y, "data.y")
        try:
            X = self._source.numbers(request.X, "data.X")
        except InvalidInput as error:
            if not any(entry.categories for entry in self._schema.encoding or ()):
                raise
            remedy = "To have categories encoded, give the rows as `records` or as a `dataset`"
            raise InvalidInput(error.field, f"{error.reason}. {remedy}") from None
        require_matrix(X, "data.X")
        offset = self._offset(request, X.shape[0], lambda _: None)
        return _Rows(X, None if y is None else to_labels(y, "data.y"), offset=offset)

    def _from_arrays(
        self, dataset: Dataset, targets: list[str | int] | None, request: NewRows
    ) -> _Rows:
        """Reads a dataset of arrays. Its matrix has either the training file's columns, or the
        model's features alone."""
        schema = self._schema
        X = dataset[feature_array(dataset)]
        width: int = schema.width or self._details["features"]
        if dataset.manifest.kind == "libsvm":
            nonzeros = X.nnz
            X = realigned(X, dataset.manifest.base, schema.base, width)
            if X.nnz < nonzeros:
                self._warnings.append(
                    f"Ignored {nonzeros - X.nnz} values of features that training never saw."
                )
        has_training_layout = X.shape[1] == width

        y = None
        targets = [position_or_name(one, schema.base) for one in targets or ()]
        columns = list[Any](targets or schema.target_columns or [target_array(dataset)])
        if isinstance(columns[0], str):
            y = named_array(dataset, columns[0], "data.target")
        elif has_training_layout and all(isinstance(i, int) and 0 <= i < width for i in columns):
            y = X[:, columns]

        read_offset = partial(_offset_in_arrays, dataset, X, schema.base, has_training_layout)
        offset = self._offset(request, X.shape[0], read_offset)
        if has_training_layout and schema.columns is not None:
            X = X[:, schema.columns]
        return _Rows(X, None if y is None else to_dense(y, "data.target"), offset=offset)

    def _offset(self, request: NewRows, row_count: int, read: _OffsetReader) -> Floats | None:
        """Each row's offset, with the logarithm of any exposure added."""
        found = {}
        for field, source in self._offset_sources(request).items():
            name = f"data.{field}"
            if isinstance(source, str):
                source = OffsetColumn(name=source)
            elif isinstance(source, int):
                source = OffsetColumn(name="", position=source)

            if isinstance(source, OffsetColumn):
                values = read(source)
                if values is None:
                    raise InvalidInput(
                        name,
                        f"the rows have no column {source.name or source.position!r}. Add it, or "
                        "give each row's value here",
                    )
            else:
                values = to_vector(self._source.numbers(source, name), name, row_count, "rows")
            found[field] = values
        if self._schema.has_offset and not found:
            raise InvalidInput("data.offset", "the model was fitted with one, so give each row's")
        return combined(found)

    def _offset_sources(self, request: NewRows) -> dict[str, Any]:
        """Under `offset` and `exposure`, the column or the array that each is to be read from.

        A field of the request replaces the same field of training. If the request has a field that
        training had no column for, training's columns are all dropped, so that none counts twice.
        """
        given = offset_fields(request)
        trained = self._schema.offset_columns
        if given and not self._schema.has_offset:
            raise InvalidInput(f"data.{next(iter(given))}", "the model was fitted without one")
        if given.keys() <= trained.keys():
            return trained | given
        return given


def _unusable_rows(X: Matrix, imputes: bool) -> Flags:
    """Which rows have a number that is too large, or a missing value that will not be filled."""

    def are_unusable(values: Floats) -> Flags:
        is_too_large = (values > LARGEST) | (values < -LARGEST)
        return is_too_large if imputes else is_too_large | np.isnan(values)

    if isinstance(X, np.ndarray):
        return np.asarray(are_unusable(X).any(axis=1))
    entries = X.tocoo()
    unusable = np.zeros(X.shape[0], dtype=bool)
    unusable[entries.row[are_unusable(entries.data)]] = True
    return unusable


def _by_row(y: NDArray[Any], count: int) -> NDArray[Any]:
    """The targets with one entry for each of `count` rows, even if they came as a single row."""
    if y.size % count:
        raise InvalidInput("data.y", f"has {y.size} entries, but there are {count} rows")
    return y.ravel() if y.size == count else y.reshape(count, -1)


def _prediction_cells(arrays: Arrays, width: int) -> Iterator[list[Any]]:
    """For each row that was predicted, its `width` predictions and probabilities."""
    columns = [arrays[name] for name in ("predictions", "probabilities") if name in arrays]
    for piece in echo.pieces(len(columns[0]), width):
        yield from np.column_stack([one[piece].astype(object) for one in columns]).tolist()


def _with_blanks(cells: Iterator[list[Any]], kept: Indices, width: int) -> Iterator[list[Any]]:
    """The cells of the `kept` rows, with empty cells in the place of each row that was dropped.

    Empty rows follow the last kept one without end, so the caller decides where to stop.
    """
    blank = [""] * width
    following = 0
    for row, own in zip(kept, cells, strict=True):
        yield from repeat(blank, row - following)
        yield own
        following = row + 1
    yield from repeat(blank)


def _offset_in_arrays(
    dataset: Dataset, X: Any, base: int, has_training_layout: bool, column: OffsetColumn
) -> Floats | None:
    """The values of an offset that is an array of the dataset or a column of X, if it is there."""
    if column.position is None:
        found = position_or_name(column.name, base)
        if isinstance(found, int) and found >= 0:
            column = OffsetColumn(name="", position=found)

    if column.position is None:
        if column.name not in dataset.manifest.arrays:
            return None
        values = dataset[column.name]
    else:
        # A column that also has a name is training's, so its position holds in that layout alone.
        if column.position >= X.shape[1] or (column.name and not has_training_layout):
            return None
        values = X[:, [column.position]]
    return to_vector(to_numbers(values, "data"), "data.offset", X.shape[0], "rows")
