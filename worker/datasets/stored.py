"""A dataset as it is stored: its record in Redis, and the manifest of its bundle."""

from pathlib import Path
from typing import Literal

from solvers.types import Json
from worker.store.bundle import Bundle
from worker.store.job import Stored
from worker.store.records import Record

Kind = Literal["table", "libsvm", "arrays", "image", "program", "cones"]
ColumnType = Literal["number", "category", "row_number", "date", "text", "mixed", "empty"]
LEFT_OUT: dict[ColumnType, str] = {
    "row_number": "row numbers or identifiers",
    "empty": "nothing",
    "date": "dates or times",
    "text": "free text or identifiers",
}
"""The types of column that are no features by default, and what a message says that each holds."""


def integers_name(array: str) -> str:
    """Where a bundle keeps the exact values of a vector of integers that doubles would round."""
    return f"integers/{array}"


class ArrayInfo(Stored):
    shape: list[int]
    sparse: bool
    finite: bool = True


class StoredColumn(Stored):
    name: str
    type: ColumnType
    numbers: int
    """How many of its cells are numbers."""
    stray: list[tuple[int, str]]
    """The first few cells that are text, with their rows."""
    complete: bool
    """Whether every cell is usable."""
    unit: str = ""
    literal: bool = False
    """It was declared to hold categories, so that words such as NA are labels."""
    optional: bool = False
    """It is often empty, so an empty cell means that none of its labels applies, and is not a
    missing value."""
    labelled: bool = False
    """Whether the bundle has `labels/N`, a JSON list of cells' text, and `codes/N`: each row's
    position in it, or −1 for a cell that is empty or a number with only one reading."""
    spelled: bool = False
    """Whether its numbers' spellings were kept. A cell such as 3.10 then has a label, and a number
    without one was written with no such zero."""
    markers: list[str] = []
    """The labels that are missing values in this column, though they would not be in every one."""
    day_first: bool | None = None
    """Whether the day comes before the month, if the uploader said so."""
    categories: list[str] | None = None
    """Format 1 kept the labels here, and only for a column without numbers."""


class Guess(Stored):
    """A guess of the reader's that changes the data, so that each job must be warned of it."""

    text: str
    field: str | None
    """The field that overrides it."""
    column: int | None = None
    """The column that it is about, or None if it is about the whole file."""
    kind: str = ""
    """Guesses of one kind are gathered into one warning."""


class Manifest(Stored):
    kind: Kind = "arrays"
    arrays: dict[str, ArrayInfo] = {}
    columns: list[StoredColumn] = []
    has_header: bool = False
    first_row: list[str] = []
    """The text of the row that was, or was not, taken for a header."""
    last_rows: list[list[str]] = []
    """The text of the rows that were left out as totals."""
    decimal: str | None = None
    """The decimal mark, if the file showed it or the uploader gave it."""
    likely_decimal: str | None = None
    """The decimal mark that the file was read with, even if that was a guess."""
    delimiter: str | None = None
    guesses: list[Guess] = []
    base: int = 0
    """The index of a LIBSVM file's first column."""
    bit_depth: int | None = None
    pages: int | None = None
    tiff: Json = {}
    """What it takes to write a TIFF like the one that was read."""
    program: Json = {}
    """A program's fields that are not arrays."""


class Dataset(Bundle):
    def __init__(self, path: Path, dataset_id: str = "") -> None:
        super().__init__(path, f"dataset {dataset_id}")
        self.manifest = Manifest.model_validate(self.meta)


class Description(Stored):
    """What the uploader is told."""

    name: str = ""
    kind: Kind = "arrays"
    format: str = ""
    bytes: int = 0
    shape: list[int] = []
    """Of the table, the image, the constraint matrix or the largest array."""
    arrays: dict[str, ArrayInfo] = {}
    columns: list[str] | None = None
    column_types: list[ColumnType] | None = None
    labels: list[str] = []
    """The columns or vectors that look like classes: text, two values, or a few whole numbers
    that are no count."""
    constants: list[str] = []
    """The numeric columns or vectors that have only one value."""
    nonzeros: int | None = None
    bit_depth: int | None = None
    pages: int | None = None
    preview: list[list[float | str | None]] = []
    notes: list[str] = []
    """Every guess that was made."""


class DatasetRecord(Record):
    kind = "dataset"

    description: Description
    fingerprint: str = ""
    """A hash of the file and its form's fields, if it came with an idempotency key."""
