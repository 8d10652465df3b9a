"""Remarks on columns, gathered so that one that is true of many columns is made only once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

_MOST_NAMES = 20
"""A remark names this many columns and counts the rest. It is a judgement of what is readable."""


class Remark(NamedTuple):
    text: str
    kind: str = ""
    """Of the remarks of one kind, the first is shown, followed by the names of the others' columns.
    A remark without a kind is merged only with those that have the same text."""
    column: str = ""


def gathered(remarks: Iterable[Remark]) -> list[str]:
    kinds: dict[str, list[Remark]] = {}
    for remark in remarks:
        kinds.setdefault(remark.kind or remark.text, []).append(remark)
    texts = []
    for first, *others in kinds.values():
        names = list(dict.fromkeys(one.column for one in others if one.column != first.column))
        likewise = f" Likewise {listed(names)}." if names else ""
        texts.append(first.text + likewise)
    return texts


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(repr, names[:_MOST_NAMES])) + more
