"""Fields that have a value for each feature, and may give some of them by name."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.fields import Array, Bound, Text, Weight
from solvers.inputs.names import Names
from solvers.types import Json

UNNAMED = {"penalty_factors": 1.0, "coef_lower": -np.inf, "coef_upper": np.inf}
"""For each such field, the value of a feature that the user does not name."""


def is_named(value: Any) -> bool:
    """Whether a field's value maps names to numbers. A sparse matrix and a reference to a dataset
    are JSON objects too, but they hold lists or an id."""
    return isinstance(value, dict) and all(
        one is None or isinstance(one, int | float) or str(one) in ("inf", "-inf")
        for one in value.values()
    )


_FORM = Discriminator(lambda value: "<named>" if is_named(value) else "<listed>")
_Limit = Annotated[float, Field(allow_inf_nan=True)] | Literal["inf", "-inf"] | None
Factors = Annotated[
    Annotated[Array, Tag("<listed>")] | Annotated[dict[Text, Weight], Tag("<named>")], _FORM
]
Bounds = Annotated[
    Annotated[Bound, Tag("<listed>")] | Annotated[dict[Text, _Limit], Tag("<named>")], _FORM
]


def by_name(value: Any, details: Json, field: str) -> Any:
    """Expands values that are given by name into one for each feature. Any other form is returned
    as it is. The name of a categorical column stands for all of its features, but for any of them
    that is named itself."""
    if not is_named(value):
        return value
    if "feature_names" not in details:
        raise InvalidInput(
            field, "only a table's columns have names; give one value for each feature"
        )
    features_of = _features_by_name(details)
    names = Names(list(features_of), "feature")
    spans = list(features_of.values())
    given = [(spans[names.position(name, field)], number) for name, number in value.items()]
    # Whole columns are written first, so that a single feature overrides its column.
    given.sort(key=lambda pair: len(pair[0]), reverse=True)

    default = UNNAMED[field]
    values = np.full(len(details["feature_names"]), default)
    for span, number in given:
        values[span.start : span.stop] = default if number is None else float(number)
    return values


def _features_by_name(details: Json) -> dict[str, range]:
    """The features that each name stands for, whether it is a feature's name or a column's."""
    features = {name: range(j, j + 1) for j, name in enumerate(details["feature_names"])}
    return features | features_of_columns(details)


def features_of_columns(details: Json) -> dict[str, range]:
    """The features that each of a table's columns has become."""
    features = {}
    first_of_column: dict[str, int] = {}
    end = 0
    for entry in details.get("encoding", ()):  # A column may have several entries in a row.
        first = first_of_column.setdefault(entry["name"], end)
        end += len(entry["categories"]) if "categories" in entry else 1
        features[entry["name"]] = range(first, end)
    return features
