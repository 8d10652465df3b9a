"""What every reader works with: the uploader's hints, the limits, notes and the output."""

from collections.abc import Sequence
from math import prod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from solvers.errors import InvalidInput, TooLarge
from solvers.inputs.arrays import LARGEST, compressed
from solvers.inputs.labels import EXACT_INTEGERS
from solvers.types import is_sparse
from worker.datasets.classes import has_one_value, looks_like_classes
from worker.datasets.remarks import Remark, gathered
from worker.datasets.stored import ArrayInfo, Description, Guess, Manifest, integers_name
from worker.settings import Settings
from worker.store.bundle import BundleWriter

Format = Literal[
    "csv",
    "json",
    "arff",
    "libsvm",
    "mps",
    "lp",
    "cbf",
    "sdpa",
    "mtx",
    "xlsx",
    "xls",
    "ods",
    "parquet",
    "feather",
    "npy",
    "npz",
    "mat",
    "png",
    "jpeg",
    "gif",
    "tiff",
]

LONGEST_NAME = 255
"""The name of an array or of a column is cut to this many characters. It is a judgement."""

# These sizes are judgements. They keep a dataset's record and its manifest small.
PREVIEW_ROWS = 5
PREVIEW_CHARACTERS = 100
_PREVIEW_ARRAY_COLUMNS = 10
_MOST_GUESSES = 1000
_MOST_NOTES = 200

CLASS_SAMPLE = 5000
"""About this many cells are sampled to tell whether a column holds classes. It is a judgement: a
larger sample is slower, and a smaller one may miss a rare class."""
_CELLS_PER_WRITE = 2**20
"""An array is converted to doubles 8 MB at a time, so that a large one is never copied whole. The
size is a judgement."""
_BYTES_PER_DOUBLE = 8
_BYTES_PER_NONZERO = 12
"""A double and its index of 32 bits."""


class Hints(BaseModel):
    """Form fields that override what the reader would guess."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    name: Annotated[str, Field(max_length=255)] | None = None
    """What to call the dataset. By default, the file's name."""
    format: Format | None = None
    """`csv` stands for any delimited text."""
    encoding: Annotated[str, Field(max_length=40)] | None = None
    """Such as `utf-8` or `cp1251`."""
    delimiter: Annotated[str, Field(pattern=r"^(tab|space|none|[\t -!#-/:-@\[-`{-~])$")] | None = (
        None
    )
    """One character, or `tab`, `space` or `none`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two then separates thousands."""
    header: bool | None = None
    """Whether the first row holds the columns' names."""
    skip_rows: Annotated[int, Field(ge=0, le=10_000)] | None = None
    """Lines above the table."""
    header_rows: Annotated[int, Field(ge=1, le=100)] | None = None
    """Rows that the header takes, with any units. The first full one gives the names."""
    skip_footer: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Rows to leave out at the end, such as totals and notes. 0 keeps them all."""
    row_numbers: bool | None = None
    """Whether the first column only numbers the rows."""
    categorical: str | None = None
    """Comma-separated columns to read as categories, whatever they hold."""
    numeric: str | None = None
    """Comma-separated columns to read as numbers, even if they look like codes or identifiers."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February. By default, the other dates show it."""
    sheet: str | None = None
    """The worksheet's name."""
    zero_based: bool | None = None
    """Whether a LIBSVM file's indices start at 0."""


def refusal(reason: str) -> InvalidInput:
    """The error for a file that cannot be read."""
    return InvalidInput("file", reason)


class Reading:
    """The state of one file's reading: what has been stored, and what the uploader will be told."""

    def __init__(self, bundle: BundleWriter, hints: Hints, limits: Settings) -> None:
        self.bundle = bundle
        self.hints = hints
        self.limits = limits
        self.manifest = Manifest()
        self.description = Description()
        self._notes: list[Remark] = []
        self._has_preview = False
        self._reserved_bytes = 0

    def note(self, text: str, kind: str = "", column: str = "") -> None:
        """Adds a note to the reply to the upload. Jobs do not repeat it."""
        self._notes.append(Remark(text, kind, column))

    def tell(
        self,
        field: str | None,
        text: str,
        column: int | None = None,
        kind: str = "",
        name: str = "",
    ) -> None:
        """Reports a guess that changes the data, in a note now and in a warning of each job.

        `field` is the one that overrides the guess. A guess about one column also has that
        column's position and `name`, and a `kind` by which it is gathered with others.
        """
        text += f"; `{field}` overrides this." if field else "."
        self.note(text, kind, name)
        if len(self.manifest.guesses) < _MOST_GUESSES:
            self.manifest.guesses.append(Guess(text=text, field=field, column=column, kind=kind))

    def require_bytes(self, count: int) -> None:
        if count > self.limits.max_decompressed_bytes:
            raise TooLarge(
                "file",
                f"unpacked, it is over the limit of {self.limits.max_decompressed_bytes} bytes "
                "(ARADMM_MAX_DECOMPRESSED_BYTES)",
            )

    def declare(self, shape: Sequence[int], nonzeros: int | None = None) -> None:
        """Checks an array that the file declares against the limits, before it is allocated."""
        if max(shape, default=0) > self.limits.max_dimension:
            raise TooLarge(
                "file",
                f"it declares the shape {tuple(shape)}, over the limit of "
                f"{self.limits.max_dimension} rows or columns (ARADMM_MAX_DIMENSION)",
            )
        if nonzeros is None:
            self.reserve(_BYTES_PER_DOUBLE * prod(shape))
        else:
            self.reserve(_BYTES_PER_NONZERO * nonzeros)

    def require_cells(self, count: int) -> None:
        """Refuses a table whose cells would be over the limit as doubles."""
        self.require_bytes(_BYTES_PER_DOUBLE * count)

    def reserve(self, count: int) -> None:
        """Counts so many more bytes towards the limit, before they are stored."""
        self._reserved_bytes += count
        self.require_bytes(self._reserved_bytes)

    def add_array(self, name: str, array: Any) -> None:
        """Stores an array and describes it. The largest array gives the dataset's preview."""
        name = name.encode(errors="replace").decode()[:LONGEST_NAME]
        if name in self.bundle.entries:
            raise refusal(f"it holds two arrays named {name!r}")
        if array.dtype.kind not in "biufUS":
            raise refusal(
                f"array {name!r} holds {array.dtype}, but only real numbers and text are read"
            )
        finite = self._write(name, array)
        shape = [int(size) for size in array.shape]
        self.manifest.arrays[name] = ArrayInfo(shape=shape, sparse=is_sparse(array), finite=finite)

        is_vector = not is_sparse(array) and array.size > 1 and array.size == max(shape)
        if is_vector:
            self._keep_long_integers(name, array)
            sample = np.ravel(array)[:: 1 + array.size // CLASS_SAMPLE]
            if array.dtype.kind in "US" or looks_like_classes(name, sample.astype(float)):
                self.description.labels.append(name)
            elif array.size and has_one_value(np.ravel(array)):
                self.description.constants.append(name)
        if not self._has_preview or prod(shape) > prod(self.description.shape):
            self.show(shape, _preview(array))

    def _write(self, name: str, array: Any) -> bool:
        """Writes numbers as float64, and text as it is. Returns False if it finds a NaN, or a
        number that is too large to use."""
        if is_sparse(array):
            if array.format in ("csr", "csc", "bsr"):
                array.check_format(full_check=True)
            matrix = compressed(array.tocsr(), "file")
            self.bundle.add(name, matrix)
            return bool((np.abs(matrix.data) <= LARGEST).all())
        if array.dtype.kind in "US":
            text = array.astype(str)
            "".join(text.ravel().tolist()).encode()  # This raises if it is not valid Unicode.
            self.bundle.add(name, text)
            return True
        if not array.ndim or not array.size:
            self.bundle.add(name, np.asarray(array, dtype=np.float64))
            return True
        finite = True
        rows_per_write = max(1, _CELLS_PER_WRITE * len(array) // array.size)
        for start in range(0, len(array), rows_per_write):
            rows = np.asarray(array[start : start + rows_per_write], dtype=np.float64)
            finite &= bool(rows.min() >= -LARGEST and rows.max() <= LARGEST)
            self.bundle.append(name, rows)
        return finite

    def _keep_long_integers(self, name: str, vector: Any) -> None:
        """Also stores a vector of integers exactly, if doubles would round them.

        It may hold labels or groups, which rounding would merge.
        """
        if vector.dtype.kind not in "iu" or integers_name(name) in self.bundle.entries:
            return
        integers = np.array(vector)
        if max(int(integers.max()), -int(integers.min())) >= EXACT_INTEGERS:
            self.bundle.add(integers_name(name), integers)

    def show(self, shape: list[int], preview: list[list[Any]]) -> None:
        """Sets the shape and the preview that the uploader sees."""
        self.description.shape = shape
        self.description.preview = preview
        self._has_preview = True

    def finish(self, file_format: str) -> Description:
        if not self._has_preview:
            raise refusal("it holds no array of numbers")
        self.bundle.meta = self.manifest.model_dump()
        return self.description.model_copy(
            update={
                "kind": self.manifest.kind,
                "format": file_format,
                "arrays": self.manifest.arrays,
                "notes": gathered(self._notes)[:_MOST_NOTES],
            }
        )


def _preview(array: Any) -> list[list[Any]]:
    """The array's first rows and columns, as values for JSON."""
    if is_sparse(array):
        array = array.tocsr()[:PREVIEW_ROWS][:, :_PREVIEW_ARRAY_COLUMNS].toarray()
    if not array.size:
        return []
    if array.ndim < 2:
        corner = np.atleast_1d(array)[:PREVIEW_ROWS, None]
    else:
        first_of_other_axes = (0,) * (array.ndim - 2)
        corner = array[:PREVIEW_ROWS, :_PREVIEW_ARRAY_COLUMNS, *first_of_other_axes]
    corner = np.asarray(corner)
    if corner.dtype.kind in "US":
        return [[str(cell)[:PREVIEW_CHARACTERS] for cell in row] for row in corner.astype(str)]
    rows = corner.astype(float).tolist()
    return [[cell if np.isfinite(cell) else None for cell in row] for row in rows]
