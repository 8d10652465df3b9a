"""Say a thing once, however many columns it is true of."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

_MOST_NAMES = 20


class Remark(NamedTuple):
    text: str
    kind: str = ""
    """Those of one kind are gathered into the first. One without a kind stands alone."""
    column: str = ""


def gathered(remarks: Iterable[Remark]) -> list[str]:
    kinds: dict[str, list[Remark]] = {}
    for remark in remarks:
        kinds.setdefault(remark.kind or remark.text, []).append(remark)
    texts = []
    for first, *others in kinds.values():
        names = [*dict.fromkeys(one.column for one in others if one.column != first.column)]
        texts.append(first.text + (f" Likewise {listed(names)}." if names else ""))
    return texts


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(repr, names[:_MOST_NAMES])) + more
