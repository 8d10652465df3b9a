"""The typed fields that problems are made of: numbers, arrays and references to datasets.

A field that takes several forms is a tagged union, so that a bad value is checked against only the
form that it resembles and gives one error. Tags are in angle brackets, by which `errors.explain`
knows to leave them out of a field's path. The docstrings of models are published in the schema.
"""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

_MOST_INLINE_CHARACTERS = 10**6
"""It is a judgement. Such a file is read within the request, and again for each rerun."""
ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"


class Model(BaseModel):
    """Refuses unknown fields, and numbers that are text, NaN or infinite."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _whole(value: Any) -> Any:
    """Let a number such as 3.0 or 1e4 pass as an integer."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _encodable(text: str) -> str:
    text.encode()  # a lone surrogate raises a ValueError here, not later in a reply
    return text


WHOLE = BeforeValidator(_whole)
Weight = Annotated[float, Field(ge=0, le=1e100)]
Positive = Annotated[float, Field(ge=1e-100, le=1e100)]
_AUTO = Discriminator(lambda value: "<auto>" if isinstance(value, str) else "<number>")
_Auto = Annotated[Literal["auto"], Tag("<auto>")]
AutoWeight = Annotated[Annotated[Weight, Tag("<number>")] | _Auto, _AUTO]
AutoPositive = Annotated[Annotated[Positive, Tag("<number>")] | _Auto, _AUTO]
Count = Annotated[int, Field(ge=1, le=10**9), WHOLE]
Identifier = Annotated[str, Field(pattern=ID_PATTERN)]
Text = Annotated[str, Field(max_length=1000), AfterValidator(_encodable)]
Column = Annotated[
    Annotated[Text, Tag("<name>")] | Annotated[int, Field(ge=0, le=2**31), Tag("<position>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<position>"),
]
Columns = Annotated[
    Annotated[Column, Tag("<one>")] | Annotated[list[Column], Field(min_length=1), Tag("<many>")],
    Discriminator(lambda value: "<many>" if isinstance(value, list) else "<one>"),
]


class SparseArray(Model):
    """A sparse matrix as zero-based coordinates. Repeated entries are summed."""

    shape: Annotated[list[Annotated[int, Field(ge=0, le=10**8)]], Field(min_length=2, max_length=2)]
    rows: list[int]
    cols: list[int]
    values: list[float]


class StoredArray(Model):
    """An array in an uploaded dataset."""

    dataset: Identifier
    array: Text | None = None
    """Which array or column, in a file that holds several."""

    @model_validator(mode="before")
    @classmethod
    def _is_no_bare_id(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError('must be an object, as in {"dataset": "ID"} for an upload')
        return value


class InlineFile(Model):
    """A small file, as its text."""

    text: Annotated[
        str, Field(min_length=1, max_length=_MOST_INLINE_CHARACTERS), AfterValidator(_encodable)
    ]


def _array_form(value: Any) -> str | None:
    if isinstance(value, dict):
        return "<stored>" if "dataset" in value else "<sparse>"
    if isinstance(value, list):
        return "<nested>"
    return "<native>" if hasattr(value, "ndim") else None


def _bound_form(value: Any) -> str:
    if isinstance(value, int | float):
        return "<number>"
    if isinstance(value, str):
        return "<endless>"
    return "<each>"


_NESTED = {
    "title": "Nested lists",
    "type": "array",
    "items": {"description": "A number, a label, null for a missing value, or another such list."},
}
# Nested lists pass through unchecked: `arrays.to_numbers` converts them in bulk, much faster.
Array = Annotated[
    Annotated[Any, WithJsonSchema(_NESTED), Tag("<nested>")]
    | Annotated[SparseArray, Tag("<sparse>")]
    | Annotated[StoredArray, Tag("<stored>")]
    | Annotated[SkipJsonSchema[Any], Tag("<native>")],
    Discriminator(
        _array_form,
        custom_error_type="array",
        custom_error_message="must be nested lists, a sparse matrix, or an upload as "
        '{"dataset": "ID"}',
    ),
]
ColumnOrArray = Annotated[
    Annotated[Column, Tag("<column>")] | Annotated[Array, Tag("<each>")],
    Discriminator(lambda value: "<column>" if isinstance(value, str | int) else "<each>"),
]
Bound = Annotated[
    Annotated[float, Field(allow_inf_nan=True), Tag("<number>")]
    | Annotated[Literal["inf", "-inf"], Tag("<endless>")]
    | Annotated[Array, Tag("<each>")],
    Discriminator(_bound_form),
]


class InlineData(Model):
    """Features and targets given as two arrays."""

    X: Array
    y: Array
    impute: bool = False
    """Fill each missing value in X with its column's median, and leave out rows with no target."""


class StoredData(Model):
    """Features and targets picked from an uploaded dataset."""

    dataset: Identifier
    target: Columns | None = None
    """The column to predict, by name or zero-based position. A LIBSVM file needs none."""
    features: Annotated[list[Column], Field(min_length=1)] | None = None
    """The columns to learn from. By default, all others that hold numbers or categories."""
    exclude: list[Column] = []
    """Columns to leave out."""
    dates: bool = False
    """Use columns of dates too, without naming them: as a trend, a month and a weekday."""
    weight: Column | None = None
    """A column that holds each row's weight."""
    offset: Column | None = None
    """A column that is added to each row's score."""
    exposure: Column | None = None
    """A column whose logarithm is added to each row's score, such as the time at risk."""
    drop_missing: bool = False
    """Drop the rows that have an empty or unreadable cell in a column in use."""
    impute: bool = False
    """Fill a missing number with the training median, and make a missing category a label of its
    own. Rows with no target are left out."""


def _data_form(value: Any) -> str | None:
    if isinstance(value, str):
        return None
    if isinstance(value, list):
        return "<parts>"
    return "<stored>" if isinstance(value, dict) and "dataset" in value else "<inline>"


Data = Annotated[
    Annotated[InlineData, Tag("<inline>")]
    | Annotated[StoredData, Tag("<stored>")]
    | Annotated[list[StoredData], Field(min_length=1, max_length=1024), Tag("<parts>")],
    Discriminator(
        _data_form,
        custom_error_type="data",
        custom_error_message='must be an object, as in {"dataset": "ID", "target": "price"} for an '
        'upload, or {"X": [[1, 2], [3, 4]], "y": [0, 1]}',
    ),
]
