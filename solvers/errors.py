"""The one error that bad input raises, and plain wording for pydantic's validation errors."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

# A reply can quote the request, so its size is limited. These are judgements, which leave room
# for any ordinary mistake.
_MOST_ERRORS = 20
_MOST_FIELD_CHARACTERS = 200
_MOST_REASON_CHARACTERS = 500


class InvalidInput(ValueError):
    """Input that cannot be used. `field` says where, `reason` says why and how to mend it."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.field = field
        self.reason = reason


class TooLarge(InvalidInput):
    """Refused for its size alone."""


@contextmanager
def explained() -> Iterator[None]:
    """Within it, the first of pydantic's errors is raised as `InvalidInput`."""
    try:
        yield
    except ValidationError as error:
        field, reason = explain(error.errors())[0]
        raise InvalidInput(field, reason) from None


def explain(errors: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Turn pydantic's errors into (field, reason) pairs that never echo bulky input."""
    return [
        (_field(error)[:_MOST_FIELD_CHARACTERS], _reason(error)[:_MOST_REASON_CHARACTERS])
        for error in list(errors)[:_MOST_ERRORS]
    ]


def _field(error: Mapping[str, Any]) -> str:
    """The dotted path to the faulty value, without the steps that are not in the request."""
    # A step such as "<number>" is the tag of a union's member; see `inputs/fields.py`.
    path = [str(step) for step in error["loc"] if not str(step).startswith("<")]
    if path[:1] == ["body"]:
        del path[0]
    if path[:1] == ["problem"] and len(path) > 2:
        del path[1]  # pydantic inserts the problem's type here
    return ".".join(path)


def _reason(error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        return "unknown field; remove it or check its spelling"
    if error["type"] == "union_tag_not_found":
        return "needs a `type`; GET /v1/problems lists them"
    reason = str(error["msg"]).removeprefix("Value error, ")
    if error["type"].endswith("than_equal"):  # pydantic writes a limit of 1e100 out in full
        words, _, limit = reason.rpartition(" ")
        return f"{words} {float(limit):.10g}"
    return reason
