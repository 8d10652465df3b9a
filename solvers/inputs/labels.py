"""Find a label among those that a model knows, however it is spelled this time."""

import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def folded(label: str) -> str:
    """Without what saving a file another way can change: case, spacing, a full stop."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())


def _as_number(label: Any) -> float | None:
    text = folded(str(label))
    with suppress(ValueError):
        return TRUTHS[text] if text in TRUTHS else float(text)
    return None


class Labels:
    """An exact match wins; then the same folded text; then the same number or truth value. A
    spelling that would fit two labels fits neither."""

    def __init__(self, known: Sequence[Any]) -> None:
        self._keys: list[Callable[[Any], object]] = [str, lambda one: folded(str(one)), _as_number]
        self._positions: list[dict[Any, int]] = [{} for _ in self._keys]
        for key, positions in zip(self._keys, self._positions, strict=True):
            for position, label in enumerate(known):
                positions[key(label)] = -1 if key(label) in positions else position
            positions.pop(None, None)

    def position(self, label: Any) -> int:
        """−1 if it is none of them."""
        for key, positions in zip(self._keys, self._positions, strict=True):
            if key(label) in positions:
                return positions[key(label)]
        return -1
