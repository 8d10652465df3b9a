"""The query parameters of a listing."""

from typing import Annotated

from fastapi import Query

from solvers.inputs.fields import ID_PATTERN

Limit = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[
    str | None,
    Query(pattern=r"^[0-9]{1,12}(\.[0-9]{1,9})?$", description="`next` from the page before."),
]


def next_cursor(positions: list[float], limit: int) -> str | None:
    """`positions` were fetched one beyond the limit, to tell whether there is more."""
    return repr(positions[limit - 1]) if len(positions) > limit else None


Account = Annotated[
    str | None,
    Query(
        pattern=ID_PATTERN, description="For an operator: whose to list, as /v1/accounts names it."
    ),
]
