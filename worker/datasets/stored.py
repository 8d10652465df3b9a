"""A dataset as it is stored: its record in Redis, and the manifest of its bundle."""

from pathlib import Path
from typing import Literal

from solvers.types import Json
from worker.store.bundle import Bundle
from worker.store.job import Stored
from worker.store.records import Record

Kind = Literal["table", "libsvm", "arrays", "image", "program"]
ColumnType = Literal["number", "category", "row_number", "date", "text", "mixed", "empty"]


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
    categories: list[str] | None = None


class Manifest(Stored):
    kind: Kind = "arrays"
    arrays: dict[str, ArrayInfo] = {}
    columns: list[StoredColumn] = []
    has_header: bool = False
    base: int = 0
    """The index of a LIBSVM file's first column."""
    bit_depth: int | None = None
    program: Json = {}
    """A program's fields that are not arrays."""


class Dataset(Bundle):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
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
    nonzeros: int | None = None
    bit_depth: int | None = None
    preview: list[list[float | str | None]] = []
    notes: list[str] = []
    """Every guess that was made."""


class DatasetRecord(Record):
    kind = "dataset"

    description: Description
