"""Fields that have a value for each feature, and may give some of them by name."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.fields import Array, Bound, Text, Weight
from solvers.inputs.names import Names
from solvers.types import Json

UNNAMED = {"penalty_factors": 1.0, "coef_lower": -np.inf, "coef_upper": np.inf}
"""What each such field has for a feature that it does not name."""


def is_named(value: Any) -> bool:
    """A sparse matrix and a dataset's reference are objects too, but hold lists or an id."""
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
    """A value for each feature, in place of some by name. The name of a column of categories
    stands for all of its features, unless one of those is named itself."""
    if not is_named(value):
        return value
    if "feature_names" not in details:
        raise InvalidInput(
            field, "only a table's columns have names; give one value for each feature"
        )
    features = details["feature_names"]
    places, start = {name: slice(j, j + 1) for j, name in enumerate(features)}, 0
    starts: dict[str, int] = {}
    for entry in details.get("encoding", ()):  # a column may have several, one after another
        first = starts.setdefault(entry["name"], start)
        start += len(entry.get("categories", [None]))
        places[entry["name"]] = slice(first, start)
    names, spans = Names(list(places), "feature"), list(places.values())
    given = [(spans[names.position(name, field)], one) for name, one in value.items()]
    each = np.full(len(features), others := UNNAMED[field])
    for span, one in sorted(given, key=lambda pair: pair[0].start - pair[0].stop):
        each[span] = others if one is None else float(one)
    return each
