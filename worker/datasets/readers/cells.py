"""What a table's cell means: a number in one of two notations, a gap, or text."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.types import Floats
from worker.datasets.readers.reading import refusal

GAPS = ["", "na", "n/a", "nan", "null", "?", "-", "--", ".", "#n/a", "<na>", "nat"]
# Making an array also has Arrow import pandas, if present: now, and not again for each file.
_GAP_ARRAY = pa.array(GAPS)
_GROUPING = " '\u00a0\u202f\u2009\u2019"
_MINUS = "\u2212"
_PADDING = " \t\n\u00a0\u202f\u3000\u200b"


def _notation(point: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d\d)*[{group}{_GROUPING}]\d{{3}})+"
    digits = rf"(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+"
    return rf"^[-+{_MINUS}]?(?:{digits})(?:[eEdD][-+]?\d+)?$"


NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_INFINITY = r"^[-+]?(?i:inf|infinity)$"
_ANY_NUMBER = re.compile("|".join([*NOTATIONS.values(), _INFINITY]), re.ASCII)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d|\d{4}-\d\d$"
    r"|(\d{1,2}[ -])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\.?[ -]\d{2}",
    re.IGNORECASE,
)
_DECORATED = re.compile(
    r"[-+(<>~=\"'\s]*([$€£¥₹]|[A-Z]{3} )?\s*-?\d([\d.,' ]*\d)?\s*"
    r"([%$€£¥)*\"-]|°\w?| [a-zA-Zµ/]{1,4}|[kcm]?[gm])?"
)


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.match(cell))


def is_text(cell: str) -> bool:
    return cell.lower() not in GAPS and not is_number(cell)


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def is_decorated_number(cell: str) -> bool:
    """Such as `12%`, `$1,200` or `3 kg`, which must not be taken for a category."""
    return bool(_DECORATED.fullmatch(cell))


def trimmed(cells: Any) -> Any:
    return pc.utf8_trim(cells, _PADDING)


def gaps(cells: Any) -> Any:
    return pc.is_in(pc.utf8_lower(cells), _GAP_ARRAY)


@dataclass
class Notation:
    """One decimal mark serves a whole file. It is settled by the first cells that show it."""

    notes: list[str]
    decimal: str | None = None
    point_is_likely: bool = True

    def learn(self, columns: list[tuple[str, Any]], first_row: int) -> None:
        if self.decimal is not None:
            return
        votes, doubt = {".": 0, ",": 0}, None
        for name, cells in columns:
            marked = pc.match_substring_regex(cells, "[.,]")
            if not pc.any(marked).as_py():
                continue
            rows = np.flatnonzero(marked.to_numpy(zero_copy_only=False))[:20_000]
            sample = trimmed(cells.take(rows))
            point, comma = (_matches(sample, NOTATIONS[mark]) for mark in ".,")
            votes["."] += int((point & ~comma).sum())
            votes[","] += int((comma & ~point).sum())
            for index in np.flatnonzero(point & comma)[:50]:
                cell = sample[int(index)].as_py()
                if doubt is None or ("," in cell and "," not in doubt[0]):
                    doubt = cell, name, first_row + int(rows[index]) + 1
        if any(votes.values()):
            self.decimal = max(votes, key=votes.__getitem__)
        elif doubt and (self.point_is_likely and "," not in doubt[0]):
            self.decimal = "."
        elif doubt:
            raise refusal(
                f"{doubt[0]!r} in row {doubt[2]}, column {doubt[1]!r} is ambiguous: its mark may "
                "separate decimals or thousands. Set the field `decimal` to . or ,"
            )
        if self.decimal == ",":
            self.notes.append("Read commas as decimal marks; the field `decimal` overrides this.")
        elif doubt:
            self.notes.append(
                f"Read {doubt[0]!r} with . as the decimal mark; `decimal` overrides this."
            )

    def plain(self, cells: Any) -> Floats | None:
        """Quickly, if every cell is a bare number."""
        if self.decimal == ",":
            return None
        try:
            return np.asarray(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            return None

    def numbers(self, cells: Any) -> Floats:
        """NaN where a trimmed cell is not a number."""
        decimal = self.decimal or "."
        valid = pc.match_substring_regex(cells, f"{NOTATIONS[decimal]}|{_INFINITY}")
        text = pc.if_else(valid, cells, "nan")
        group = "." if decimal == "," else ","
        text = pc.replace_substring_regex(text, f"[{group}{_GROUPING}]|^[+]", "")
        for old, new in ((decimal, "."), (_MINUS, "-"), ("d", "e"), ("D", "e")):
            text = pc.replace_substring(text, old, new)
        return np.asarray(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))


def _matches(cells: Any, pattern: str) -> Any:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)
