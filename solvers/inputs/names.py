"""Find columns and arrays by the names or positions that a request gives."""

import difflib
import unicodedata
from collections.abc import Sequence

from solvers.errors import InvalidInput

# For the message about an unknown name. These are judgements, which keep it quick and short.
_MOST_COMPARED = 2000
_MOST_SUGGESTED = 3
_MOST_LISTED = 20


def _folded(name: str) -> str:
    """Normalise case, underscores and spacing, and drop the # that may open a header line."""
    text = unicodedata.normalize("NFKC", name).casefold()
    words = text.replace("_", " ").removeprefix("#").split()
    return " ".join(words)


class Names:
    """An exact name wins; otherwise case, padding and underscores do not count."""

    def __init__(self, names: Sequence[str], what: str = "column") -> None:
        self._names = names
        self._what = what
        self._exact = {name: position for position, name in enumerate(names)}
        self._loose: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._loose.setdefault(_folded(name), []).append(position)

    def find(self, name: str) -> int | None:
        """Its position, or None if it matches no name, or loosely matches several."""
        if name in self._exact:
            return self._exact[name]
        matches = self._loose.get(_folded(name), [])
        return matches[0] if len(matches) == 1 else None

    def position(self, column: str | int, field: str) -> int:
        if isinstance(column, int):
            return checked_position(column, len(self._names), field)
        found = self.find(column)
        if found is None:
            others = self.suggestions(column)
            raise InvalidInput(
                field, f"there is no {self._what} {column!r}; the dataset has {others}"
            )
        return found

    def suggestions(self, unknown: str) -> str:
        """A list of the names that are most like an unknown one, or else of the first few."""
        similar = difflib.get_close_matches(unknown, self._names[:_MOST_COMPARED], _MOST_SUGGESTED)
        shown = similar or self._names[:_MOST_LISTED]
        more = " and more" if len(shown) < len(self._names) else ""
        return ", ".join(map(repr, shown)) + more


def checked_position(position: int, count: int, field: str) -> int:
    if not 0 <= position < count:
        raise InvalidInput(
            field, f"there is no column {position}; positions run from 0 to {count - 1}"
        )
    return position
