"""Find columns and arrays by the names or positions that a request gives."""

import difflib
import unicodedata
from collections.abc import Sequence

from solvers.errors import InvalidInput


def _folded(name: str) -> str:
    return " ".join(
        unicodedata.normalize("NFKC", name).casefold().replace("_", " ").removeprefix("#").split()
    )


class Names:
    """An exact name wins; otherwise case, padding and underscores do not count."""

    def __init__(self, names: Sequence[str], what: str = "column") -> None:
        self._names, self._what = names, what
        self._exact = {name: position for position, name in enumerate(names)}
        self._loose: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._loose.setdefault(_folded(name), []).append(position)

    def find(self, name: str) -> int | None:
        loose = self._loose.get(_folded(name), [])
        return self._exact.get(name, loose[0] if len(loose) == 1 else None)

    def position(self, column: str | int, field: str) -> int:
        if isinstance(column, int):
            return checked_position(column, len(self._names), field)
        found = self.find(column)
        if found is None:
            shown = difflib.get_close_matches(column, self._names[:2000], 3) or self._names[:20]
            more = " and more" if len(shown) < len(self._names) else ""
            raise InvalidInput(
                field,
                f"there is no {self._what} {column!r}; the dataset has "
                f"{', '.join(map(repr, shown))}{more}",
            )
        return found


def checked_position(position: int, count: int, field: str) -> int:
    if not 0 <= position < count:
        raise InvalidInput(
            field, f"there is no column {position}; positions run from 0 to {count - 1}"
        )
    return position
