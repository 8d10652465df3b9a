"""Read long runs of an LP file's plainest statements as arrays, and not token by token.

Nearly all of a large file is such statements. Each pattern here is matched against the kinds of the
tokens, whose letters `Tokens` lists. It admits only what `lp.py` would read in the same way and
without a remark.
"""

import re
from math import inf

import numpy as np
from numpy.typing import NDArray

from solvers.types import Floats, Indices
from worker.datasets.programs.draft import Draft
from worker.datasets.programs.lp_tokens import Tokens

_SHORTEST_RUN = 8
"""A run needs this many statements. It is a judgement of how many can be read one at a time, in
the time that it takes to set up the arrays."""

# A row that has a name, and is followed by another such row, as in `c1: 2 x - y <= 4`.
_ROW = rb"v:[-+]?n?v(?:[-+]n?v)*+[<>=][-+]?n(?=v:)"
# `-inf <= x <= 4`, `1 <= x`, `x >= 1` or `x free`.
_BOUND = rb"(?:[-+]?n|-i)<v(?:<(?:[-+]?n|\+?i)|(?![<>=]))|v[<>=][-+]?n|vf"
_ROWS = re.compile(rb"(?:%b){%d,}+" % (_ROW, _SHORTEST_RUN))
_BOUNDS = re.compile(rb"(?:%b){%d,}+" % (_BOUND, _SHORTEST_RUN))


class _Run:
    """The tokens from the cursor to `end`, with places counted from the cursor."""

    def __init__(self, tokens: Tokens, end: int) -> None:
        self._tokens = tokens
        self.length = end - tokens.at
        # Blanks after the run let any place look at its neighbours. Negative places find them too.
        self._ids = np.append(tokens.ids[tokens.at : end], np.zeros(4, np.int32))
        self._kinds = np.frombuffer(tokens.kinds[tokens.at : end] + b"    ", np.uint8)

    def places_of(self, kinds: bytes) -> Indices:
        return np.flatnonzero(np.isin(self._kinds, list(kinds)))

    def is_any(self, places: Indices, kinds: bytes) -> NDArray[np.bool_]:
        return np.isin(self._kinds[places], list(kinds))

    def texts(self, places: Indices) -> list[str]:
        return list(map(self._tokens.vocabulary.__getitem__, self._ids[places].tolist()))

    def signed(self, places: Indices) -> Floats:
        """The numbers there, with the signs before them. A name counts as 1."""
        sizes = np.where(self.is_any(places, b"v"), 1.0, self._tokens.values[self._ids[places]])
        return np.where(self.is_any(places - 1, b"-"), -sizes, sizes)

    def limits_after(self, relations: Indices) -> Floats:
        has_sign = self.is_any(relations + 1, b"+-")
        return self.signed(np.where(has_sign, relations + 2, relations + 1))


def read_rows(tokens: Tokens, draft: Draft) -> bool:
    """Reads a run of rows at the cursor into the draft. Returns whether there was one."""
    found = _ROWS.match(tokens.kinds, tokens.at)
    if found is None:
        return False
    run = _Run(tokens, found.end())
    names = run.places_of(b"v")
    is_label = run.is_any(names + 1, b":")
    labels, variables = names[is_label], names[~is_label]

    rows = len(draft.row_names) + np.searchsorted(labels, variables) - 1
    columns = _columns(run.texts(variables), draft)
    has_number = run.is_any(variables - 1, b"n")
    coefficients = run.signed(np.where(has_number, variables - 1, variables))
    draft.A.extend(rows, columns, coefficients)

    relations = run.places_of(b"<>=")
    limits = run.limits_after(relations)
    draft.row_names += run.texts(labels)
    draft.lower += np.where(run.is_any(relations, b"<"), -inf, limits).tolist()
    draft.upper += np.where(run.is_any(relations, b">"), inf, limits).tolist()
    tokens.skip(run.length)
    return True


def read_bounds(tokens: Tokens, draft: Draft) -> bool:
    """Reads a run of bounds at the cursor into the draft. Returns whether there was one."""
    found = _BOUNDS.match(tokens.kinds, tokens.at)
    if found is None:
        return False
    run = _Run(tokens, found.end())
    variables = run.places_of(b"v")
    columns = np.array(list(map(draft.bounded_variable, run.texts(variables))))

    # NaN stands for a side on which the statement says nothing.
    lower = np.where(run.is_any(variables - 1, b"<"), run.signed(variables - 2), np.nan)
    trailing = run.limits_after(variables + 1)
    lower = np.where(run.is_any(variables + 1, b">="), trailing, lower)
    upper = np.where(run.is_any(variables + 1, b"<="), trailing, np.nan)
    is_free = run.is_any(variables + 1, b"f")
    lower[is_free], upper[is_free] = -inf, inf

    for bounds, values in (draft.x_lower, lower), (draft.x_upper, upper):
        stated = ~np.isnan(values)
        bounds.update(zip(columns[stated].tolist(), values[stated].tolist(), strict=True))
    tokens.skip(run.length)
    return True


def _columns(names: list[str], draft: Draft) -> Indices:
    for name in dict.fromkeys(names):
        draft.variable(name)
    return np.array(list(map(draft.variables.__getitem__, names)), dtype=np.intp)
