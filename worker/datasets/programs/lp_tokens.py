"""Split an LP file into tokens.

There are two ways to do so. In CPLEX's grammar spaces are optional, so `2x-y` is an expression.
Gurobi, SCIP and PuLP put spaces between all tokens and write names as they were given, so in their
files `2x-y` is one name.
"""

import re
from array import array
from collections import defaultdict
from itertools import count
from math import inf, isnan, nan
from typing import TextIO

import numpy as np

from worker.datasets.programs.draft import INFINITE, LineError, number_in

END_OF_FILE = ""
SIGNS = ("+", "-")
RELATIONS = {"<=": "<", "=<": "<", "<": "<", ">=": ">", "=>": ">", ">": ">", "=": "=", "==": "="}
PUNCTUATION = frozenset({*SIGNS, *RELATIONS, "->", "*", "/", "^", ":", "[", "]", END_OF_FILE})
INFINITIES = ("inf", "infinity")

_OPERATOR = r"->|[<>=]=|=[<>]|[-+*/^:<>=\[\]\n]"
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_FORTRAN = r"[0-9]*\.[0-9]+[dD][-+][0-9]{2,3}(?!\S)"
"""It needs its point and a space after it, as `3d+20x` is a sum of two terms."""
_NUMBER = rf"(?=[0-9.])(?>{_FORTRAN}|{_DECIMAL})"
_INDEX = r"\[(?:[^\[\]\n]|\[[^\[\]\n]{0,255}\]){0,255}+\]|\([^()\s]{0,255}+\)"
"""What stands in brackets within a name is part of it, whatever it holds."""

_ROW_NAME = r"(?<!\S)[^-+:<>=\[\s][^:<>=\[\s]{0,255}+(?=:)"
"""Any word before a colon is a name."""
_CPLEX_NAME = rf"\S(?:[^-+*^:<>=\[\]\s(]+|{_INDEX}|\()*+"
CPLEX_TOKEN = re.compile(rf" *+({_OPERATOR}|{_ROW_NAME}|{_NUMBER}|{_CPLEX_NAME})")

_END_OF_WORD = r"(?![^\s\]])"
_SPACE_IN_TUPLE = r"(?<=,) (?=[^()\s]*[,)])"
"""SCIP keeps the spaces of a name that was made from a Python tuple, such as `x(1, 2)`."""
_SPACED_NAME = rf"\S(?:[^\s:^\[]+|{_INDEX}|\[|:(?=\S)|\^(?!2?{_END_OF_WORD})|{_SPACE_IN_TUPLE})*+"
"""It runs to the next space, less the colon of a label or the ^2 of a square."""
SPACED_TOKEN = re.compile(rf" *+({_OPERATOR}|{_NUMBER}{_END_OF_WORD}|{_SPACED_NAME})")

_COMMENT = re.compile(r"\\(.*)")
_BLOCK = 1 << 20
"""About this many characters are split at a time. It is a judgement, which bounds the memory."""
_NEWLINE = 0
"""The id of a line's end."""


class Tokens:
    """A file's tokens, with a cursor that moves through them.

    `vocabulary` has each different token once, and `ids` gives each token's place in it. `values`
    goes with the vocabulary, and is NaN for a token that is no number. `kinds` has a letter for
    each token:

        n  a number of a usual size     v  a name that could be nothing else
        i  inf or infinity              f  free
        + - < > = :  those marks        ?  anything else
    """

    def __init__(self, file: TextIO, pattern: re.Pattern[str], keywords: set[str]) -> None:
        self.at = 0
        self.comments: list[str] = []

        id_of: defaultdict[str, int] = defaultdict(count(1).__next__, {"\n": _NEWLINE})
        with_newlines = array("i")
        while block := file.read(_BLOCK) + file.readline():
            self.comments += _COMMENT.findall(block)
            texts = pattern.findall(_COMMENT.sub("", block))
            with_newlines.extend(map(id_of.__getitem__, texts))
        is_newline = np.asarray(with_newlines) == _NEWLINE
        self.ids = np.asarray(with_newlines)[~is_newline]
        self.vocabulary = list(id_of)

        # Memory views give plain integers, and give them faster than NumPy does.
        self._ids = self.ids.data
        self._lines = (1 + np.cumsum(is_newline, dtype=np.int32))[~is_newline].data
        self._count = len(self.ids)

        values = list(map(_value, self.vocabulary))
        kinds = [_kind(*token, keywords) for token in zip(self.vocabulary, values, strict=True)]
        self.values = np.array(values)
        self.kinds = np.frombuffer("".join(kinds).encode(), np.uint8)[self.ids].tobytes()

    def peek(self, ahead: int = 0) -> str:
        at = self.at + ahead
        return self.vocabulary[self._ids[at]] if at < self._count else END_OF_FILE

    def take(self) -> str:
        text = self.peek()
        self.at += 1
        return text

    def skip(self, how_many: int) -> None:
        self.at += how_many

    def number(self, ahead: int = 0) -> float | None:
        """The value of a token that is written in digits. `inf` is not, and could be a name."""
        at = self.at + ahead
        if at >= self._count or self.kinds[at] not in b"n?":
            return None
        value: float = self.values.item(self._ids[at])
        return None if isnan(value) else value

    def line(self, ahead: int = 0) -> int:
        """The line of a token. The end of the file is on the last line that has one."""
        if not self._count:
            return 1
        return int(self._lines[min(self.at + ahead, self._count - 1)])

    def first_line_of(self, text: str) -> int:
        first = np.argmax(self.ids == self.vocabulary.index(text))
        return self.line(int(first) - self.at)

    def starts_line(self, ahead: int = 0) -> bool:
        at = self.at + ahead
        return not 0 < at < self._count or self._lines[at] != self._lines[at - 1]

    def error(self, reason: str) -> LineError:
        """An error at the next token."""
        if self.peek() == END_OF_FILE:
            reason = "expected `end` after this, so the file may be cut short"
        return LineError(self.line(), reason)


def _value(text: str) -> float:
    if text[0] in "0123456789.":
        value = number_in(text)
        return nan if value is None else value
    return inf if text.lower() in INFINITIES else nan


def _kind(text: str, value: float, keywords: set[str]) -> str:
    if text[0].isalpha() or text[0] == "_":
        word = text.lower()
        if word in INFINITIES:
            return "i"
        if word == "free":
            return "f"
        return "?" if word in keywords else "v"
    if value < INFINITE:
        return "n"
    return text if text in (*SIGNS, ":") else RELATIONS.get(text, "?")
