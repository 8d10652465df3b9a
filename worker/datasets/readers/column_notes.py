"""What the uploader, and each job, is told about a column."""

import re

import numpy as np

from solvers.inputs.labels import folded
from solvers.types import Floats
from worker.datasets.readers import totals
from worker.datasets.readers.column import are_serial_days
from worker.datasets.readers.reading import Reading
from worker.datasets.stored import LEFT_OUT, StoredColumn


def tell_of(
    entry: StoredColumn, position: int, words: list[str], first: Floats, reading: Reading
) -> None:
    """`words` are its labels, and `first` its first numbers."""
    subject, kind = f"Column {entry.name!r}", entry.type

    def tell(field: str | None, text: str) -> None:
        reading.tell(field, f"{subject} {text}", position)

    if kind in LEFT_OUT:
        reading.notes.append(
            f"{subject} holds {LEFT_OUT[kind]}, so it is no feature unless `features` names it."
        )
    elif kind == "mixed":
        reading.notes.append(
            f"{subject} mixes numbers and text. Exclude it, or name it in `categorical`."
        )
    elif kind == "category":
        reading.notes.append(f"{subject} holds categories, to be one-hot encoded.")
        if entry.numbers and not entry.literal:
            tell("numeric", "holds numbers that look like codes, and was read as categories")
        if entry.optional:
            tell("exclude", "is often empty, which was read as having none of its labels")
        if twins := _lookalikes(words):
            tell(
                None,
                f"has both {twins[0]!r} and {twins[1]!r}, which are kept apart. If they mean "
                "the same, spell them alike",
            )
        if total := next(filter(totals.is_total_label, words), None):
            tell(None, f"has the label {total!r}. If those rows sum up others, remove them")
    elif entry.unit:
        how = (
            "percentages, so that 3% is 0.03" if entry.unit == "%" else f"numbers in {entry.unit!r}"
        )
        tell("categorical", f"was read as {how}")
    elif words and all(re.fullmatch(r"\d+[eE]\d+", word) for word in words):
        tell("categorical", f"was read as numbers, with {words[0]!r} as a power of ten")
    elif (
        len(first) >= 8
        and first[0] > 3e4
        and are_serial_days(first)
        and (np.diff(first) >= 0).all()
    ):
        tell("exclude", "may hold a spreadsheet's dates, and was read as numbers")
    if kind == "number" and not entry.complete:
        example = (
            f", such as {entry.stray[0][1]!r} in row {entry.stray[0][0] + 1}" if entry.stray else ""
        )
        reading.notes.append(f"{subject} has cells that are empty or not finite numbers{example}.")


def _lookalikes(labels: list[str]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for label in labels:
        if seen.setdefault(folded(label), label) != label:
            return seen[folded(label)], label
    return None
