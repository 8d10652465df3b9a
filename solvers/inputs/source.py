"""Where a problem's data comes from. The worker extends this with stored datasets."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.arrays import to_labels, to_numbers, to_vector
from solvers.inputs.blocks import Block, Blocks, LocalBlocks
from solvers.inputs.examples import Examples, from_arrays
from solvers.inputs.fields import InlineData, StoredArray, StoredData
from solvers.types import Floats, Json, Matrix


class Source:
    """Serves the arrays that a request holds itself."""

    def stored(self, reference: StoredArray, field: str) -> Matrix | NDArray[Any]:
        self._no_datasets(field)

    def stored_examples(self, data: Sequence[StoredData]) -> Examples:
        self._no_datasets("data")

    def program(self, reference: StoredArray) -> Json:
        """The fields of a whole program. One with cones has `terms`."""
        self._no_datasets("model")

    def inline_program(self, text: str) -> Json:
        """The same, of a file's text."""
        raise InvalidInput("model", "is read by a server or an aradmm.Program; here, pass arrays")

    def columns(self, dataset: str) -> list[str]:
        """The names of a table's columns."""
        self._no_datasets("data")

    def details(self, value: Any) -> Json:
        """What is known of an array beyond its values: column names, an image's bit depth."""
        return {}

    def training_rows(self, examples: Examples) -> Examples:
        """The rows to fit on. A source for one fold of a study leaves out the held-out rows."""
        return examples

    def distribute(self, blocks: Sequence[Block]) -> Blocks:
        """Place the blocks of a consensus problem. In-process, they stay here."""
        return LocalBlocks(blocks)

    def numbers(self, value: Any, field: str) -> Matrix:
        numbers = to_numbers(self._resolved(value, field), field)
        if isinstance(value, StoredArray) and isinstance(numbers, np.ndarray):
            # A view of the file is read-only. Anything else is a copy, made anew for each mention.
            claim(field, numbers.nbytes if numbers.flags.writeable else 0)
        return numbers

    def labels(self, value: Any, field: str) -> NDArray[Any]:
        return np.asarray(to_labels(self._resolved(value, field), field))

    def bound(self, value: Any, field: str, length: int, of: str, none: float) -> Floats:
        """A vector of `length` bounds, from one number for all or from an array.

        A null or NaN becomes `none`. `of` names what is bounded, for the error message.
        """
        if value is None:
            return np.full(length, none)
        if isinstance(value, int | float | str):
            number = float(value)
            return np.full(length, none if isnan(number) else number)
        vector = to_vector(self.numbers(value, field), field, length, of)
        return np.where(np.isnan(vector), none, vector)

    def examples(self, data: InlineData | StoredData | list[StoredData]) -> Examples:
        if not isinstance(data, InlineData):
            return self.stored_examples(data if isinstance(data, list) else [data])
        y = self.labels(data.y, "data.y")
        examples = from_arrays(self.numbers(data.X, "data.X"), y)
        examples.details.update(self.details(data.X))
        return replace(examples, impute=data.impute)

    def _resolved(self, value: Any, field: str) -> Any:
        return self.stored(value, field) if isinstance(value, StoredArray) else value

    @staticmethod
    def _no_datasets(field: str) -> NoReturn:
        raise InvalidInput(field, "datasets live in the service; in-process, pass the arrays")
