"""The one error that bad input raises, and plain wording for pydantic's findings."""

from collections.abc import Iterable, Mapping
from typing import Any


class InvalidInput(ValueError):
    """Input that cannot be used. `field` says where, `reason` says why and how to mend it."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.field = field
        self.reason = reason


class TooLarge(InvalidInput):
    """Refused for its size alone."""


def explain(findings: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Turn pydantic's findings into (field, reason) pairs that never echo bulky input."""
    pairs = []
    for finding in list(findings)[:20]:
        path = [str(part) for part in finding["loc"] if not str(part).startswith("<")]
        if path[:1] == ["body"]:
            del path[0]
        if path[:1] == ["problem"] and len(path) > 2:
            del path[1]  # pydantic inserts the problem's type here
        reason = str(finding["msg"]).removeprefix("Value error, ")
        if finding["type"].endswith("than_equal"):  # pydantic writes 1e100 out in full
            words, _, limit = reason.rpartition(" ")
            reason = f"{words} {float(limit):.10g}"
        if finding["type"] == "extra_forbidden":
            reason = "unknown field; remove it or check its spelling"
        elif finding["type"] == "union_tag_not_found":
            reason = "needs a `type`; GET /v1/problems lists them"
        pairs.append((".".join(path)[:200], reason[:500]))
    return pairs
