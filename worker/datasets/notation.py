"""What one cell of text means: a number as people write it, a missing value or a label.

A number has two notations: with a point for its decimal mark (1,234.5), or with a comma (1.234,5).
An *amount* is a number that is bare or has a common unit, such as 12% or $5.

A missing value has two kinds of spelling. Those of `ALWAYS_MISSING`, such as NA, are missing in any
column. A *marker*, such as ** or ND, is missing among numbers, but may be a label among labels.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import nan

from solvers.inputs.labels import TRUTHS

ALWAYS_MISSING = (
    "",
    "na",
    "n/a",
    "nan",
    "null",
    "?",
    "-",
    "--",
    ".",
    "#n/a",
    "<na>",
    "nat",
    "\u2013",
    "\u2014",
)
GROUPING = " '\u00a0\u202f\u2009\u2019"
"""The spaces and apostrophes that may separate thousands, in either notation."""
MINUS = "\u2212"
INFINITY = r"^[-+]?(?i:inf|infinity)$"


def _notation(point: str, group: str) -> str:
    """The pattern of a number that has this decimal mark, and this mark between thousands."""
    # Groups of two digits are Indian, as in 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d\d)*[{group}{GROUPING}]\d{{3}})+"
    digits = rf"(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+"
    # Fortran writes its exponent with a D. That needs a fraction or a sign, as 1D2 may be a label.
    fortran = rf"\d*[{point}]\d+[dD][-+]?\d+|\d+[{point}]?[dD][-+]\d+"
    return rf"^[-+{MINUS}]?(?:(?:{digits})(?:[eE][-+]?\d+)?|{fortran})$"


NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
"""The pattern of a bare number, under each decimal mark."""
_PATTERNS = {mark: re.compile(f"{text}|{INFINITY}", re.ASCII) for mark, text in NOTATIONS.items()}

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－％", "0123456789.,-%")
_SYMBOLS = "$¢£¤¥\u20a0-\u20c0฿元円"
_CODES = (
    "usd|eur|gbp|chf|jpy|cny|rmb|cad|aud|nzd|inr|brl|mxn|sek|nok|dkk|pln|czk|huf|rub|zar|krw|hkd"
    "|sgd|try|aed|sar|ils|thb|idr|myr|php|ngn|kes|egp|uah|ron|clp|cop|ars|vnd|twd"
)
_CURRENCY = rf"[a-z]{{0,3}}[{_SYMBOLS}]|{_CODES}|(?:rs|rp|kr|s?fr)\.?|zł|kč"
_SIGN = rf"[-+{MINUS}\u2013]"
_QUANTITY = re.compile(
    # A currency, with a sign or a bracket on either side of it.
    rf"(?P<open>\()?\s*(?P<sign>{_SIGN})?\s*(?P<before>{_CURRENCY})?\s*(?P<inner>\(|{_SIGN})?\s*"
    # The number. A price may end as 12,- does.
    rf"(?P<digits>(?:[0-9](?:[0-9.,{GROUPING}]*[0-9])?|[.,][0-9]+)(?:e[-+]?[0-9]+)?)(?:[.,]-)?"
    # A unit, with the closing bracket on either side of it. A minus may also come last.
    rf"\s*(?P<early>\))?\s*(?P<after>(?:[%‰°{_SYMBOLS}]|[^\W\d_])(?:[^\W\d_]"
    rf"|[/°·.^ {_SYMBOLS}]){{0,14}}"
    r"(?:(?<=[m^])[23])?)?\s*(?P<close>\)|-)?",
    re.IGNORECASE,
)
_NO_AMOUNT = re.compile(rf"(?:{_CURRENCY})\s*-|-\s*(?:{_CURRENCY})", re.IGNORECASE)
"""An accountant's zero, such as `$ -`."""
_DIVISORS = {"%": 100, "‰": 1000}
_MULTIPLIERS = {"k": 1e3, "m": 1e6, "mn": 1e6, "b": 1e9, "bn": 1e9}
_MULTIPLE = re.compile(
    rf"(?P<before>{_CURRENCY})?(?P<suffix>{'|'.join(_MULTIPLIERS)}) ?(?P<after>[€£$]|{_CODES})?"
)
"""A unit such as that of $3M, 3 k€ or 3K."""
MULTIPLES = "thousands, millions or billions"
"""The unit of a column of plain counts that are written with K, M or B."""
_COMMON_UNIT = re.compile(
    rf"(?:{_CURRENCY})?|%|‰|°[cf]?|[kcmµμn]?(?:g|m|l|s|w|wh|hz|pa|v|j|cal)[23]?"
    r"|[kmgt]i?b|lb|oz|ft|in|mi|mph|km/h|m/|h|hr|min|sec|day|week|month|year|yr|sq ?ft|ha|ppm"
)
_ERROR = r"#[^\s\d!?]{2,12}0?[!?]|#(n/?[avd]|getting_data)|#{3,}|err:\d{3}"
"""A spreadsheet's errors, such as #DIV/0!."""
_SIGNS = "[*.?:_/#\u2013\u2014\u2026\u2020\u2021-]+"
MARKERS = rf"(?i)^({_ERROR}|{_SIGNS}|n[./]? ?[adr]\.?|\\n|[(\[](n/?a|[a-z])[)\]])$"
"""The pattern of a marker: an error, a run of punctuation, or a short code such as ND or (X)."""
_MARKER = re.compile(MARKERS)
_UNKNOWN = re.compile(
    r"unknown|unk|missing|none|nil|blank|error|invalid|refused|declined|unspecified|undefined|tb[ad]"
    r"|(not|no|don.?t) \w+|unbekannt|inconnu|desconocido",
    re.IGNORECASE,
)

_QUANTITY_SHORTER_THAN = 60
"""A cell of this many characters is taken for prose, without trying the slow pattern on it. The
length is a judgement."""

# A word among numbers is frequent if it has this share of the cells, or this many of them. Both are
# judgements. Lower ones would make features of typing errors, and higher ones would impute over
# words that carry meaning.
_FREQUENT_SHARE = 0.02
_FREQUENT_COUNT = 30
# Words among numbers are strays up to this share of the cells, or this many of them. Both are
# judgements: with more, the column probably does not hold one quantity.
STRAY_SHARE = 0.1
_STRAY_COUNT = 2


@dataclass(frozen=True)
class Quantity:
    digits: str
    """A bare number, in either notation."""
    unit: str
    """Its currency and its unit together, in lower case and in the singular; "" for none."""
    negative: bool


def quantity(text: str) -> Quantity | None:
    """The number and the unit of `12%`, `($1,200)` or `3 sq ft`. `< 100 DM` or `Mayfair 12` has
    none, and gives None."""
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if is_number(text):
        return Quantity(text, unit="", negative=False)
    if len(text) >= _QUANTITY_SHORTER_THAN:
        return None
    found = _QUANTITY.fullmatch(text)
    if found is None or not is_number(found["digits"]):
        return None

    # Accountants write a negative amount in brackets.
    opens_bracket = bool(found["open"]) or found["inner"] == "("
    closes_bracket = ")" in (found["early"], found["close"])
    if opens_bracket != closes_bracket:
        return None
    signs = found["sign"], found["inner"], found["close"]
    negative = opens_bracket or any(sign not in (None, "+") for sign in signs)

    before = (found["before"] or "").casefold().rstrip(".")
    after = unicodedata.normalize("NFKC", found["after"] or "").strip(" .").casefold()
    if len(after) > 2:  # The s of `days` is a plural, but that of `ms` is not.
        after = after.removesuffix("s")
    return Quantity(found["digits"], before + after, negative)


def number(text: str, decimal: str, unit: str = "") -> float:
    """The value of a number that has this decimal mark, in this unit.

    So 3% is 0.03, and $3K is 3000 in dollars. Any other text gives NaN.
    """
    found = quantity(text)
    if found is None:
        return 0.0 if unit and _NO_AMOUNT.fullmatch(text) else nan
    if not _PATTERNS[decimal].match(found.digits):
        return nan
    bare = re.sub(f"[{other_mark(decimal)}{GROUPING}]", "", found.digits)
    value = float(bare.replace(decimal, ".").replace(MINUS, "-").lower().replace("d", "e"))
    value = value * conversion(found.unit, unit) / _DIVISORS.get(found.unit, 1)
    return -value if found.negative else value


def _base_and_multiplier(unit: str) -> tuple[str, float]:
    found = _MULTIPLE.fullmatch(unit)
    if found is None:
        return unit, 1.0
    return found["before"] or found["after"] or MULTIPLES, _MULTIPLIERS[found["suffix"]]


def conversion(given: str, wanted: str) -> float:
    """The factor from one unit to another, or NaN if there is none.

    A number that is given with no unit is taken to be in the wanted one.
    """
    if given in ("", wanted):
        return 1.0
    base, multiplier = _base_and_multiplier(given)
    wanted_base, wanted_multiplier = _base_and_multiplier(wanted)
    # With no currency, a lone k or m may be the kelvin or the metre.
    if base != wanted_base or (base == MULTIPLES and wanted != MULTIPLES):
        return nan
    return multiplier / wanted_multiplier


def unit_of_multiples(amounts: Mapping[str, Quantity], has_bare: bool) -> str | None:
    """The unit that these cells share if they differ only by K, M or B, as $950K and $1.2M do.

    `has_bare` says that their column has other numbers too, which are not text.
    """
    units = {one.unit for one in amounts.values()}
    bases = {_base_and_multiplier(unit)[0] for unit in units - {""}}
    if len(bases) != 1:
        return None
    (base,) = bases
    if base != MULTIPLES:
        return base if len(units - {""}) > 1 else None
    # Beside bare numbers, 1.8m is more likely a length, and 12B a seat.
    is_telling = any(text.endswith(("k", "K", "M")) for text in amounts)
    return base if is_telling and (has_bare or len(units) > 1) else None


def other_mark(decimal: str) -> str:
    """The comma for a point, and the point for a comma."""
    return "," if decimal == "." else "."


def is_ambiguous(text: str) -> bool:
    """Whether the two notations read it as different numbers, as they do 1.500."""
    found = quantity(text)
    if found is None or not all(pattern.match(found.digits) for pattern in _PATTERNS.values()):
        return False
    return number(found.digits, ".") != number(found.digits, ",")


def is_number(text: str) -> bool:
    return any(pattern.match(text) for pattern in _PATTERNS.values())


def is_amount(text: str) -> bool:
    """Whether the text is a number, bare or with a common unit."""
    found = quantity(text)
    return found is not None and is_common_unit(found.unit)


def is_common_unit(text: str) -> bool:
    return text == MULTIPLES or bool(_COMMON_UNIT.fullmatch(text) or _MULTIPLE.fullmatch(text))


def is_always_missing(text: str) -> bool:
    return text.lower() in ALWAYS_MISSING


def is_marker(text: str) -> bool:
    return bool(_MARKER.match(text))


def is_missing(text: str) -> bool:
    """Whether the text is a missing value in a place where a number is expected."""
    return is_always_missing(text) or is_marker(text)


def markers_among(labels: Sequence[str]) -> list[str]:
    """Those of a column's labels that are markers of missing values, and not labels after all."""
    markers = [label for label in labels if is_marker(label)]
    signs = [marker for marker in markers if not any(map(str.isalnum, marker))]
    others = set(labels) - set(markers)
    has_words = any(character.isalnum() for label in others for character in label)
    runs_of_stars = sum(set(sign) == {"*"} for sign in signs)
    signs_are_ratings = not has_words or runs_of_stars > 1

    def is_label(marker: str) -> bool:
        if marker in signs:
            return signs_are_ratings
        return marker.isalpha() or marker[0] in "(["  # ND may be a test's result, and (a) a choice.

    return [marker for marker in markers if not is_label(marker)]


def means_unknown(word: str) -> bool:
    return bool(_UNKNOWN.fullmatch(word))


def is_frequent(count: int, cells: int) -> bool:
    """Whether a word that fills `count` of a numeric column's cells is too common for an error."""
    if count < 2:
        return False
    return count >= _FREQUENT_SHARE * cells or count >= _FREQUENT_COUNT


def are_strays(count: int, cells: int) -> bool:
    """Whether so many words among a numeric column's cells are few enough to be slips."""
    return count <= max(STRAY_SHARE * cells, _STRAY_COUNT)


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def is_text(text: str) -> bool:
    """Whether the cell is neither an amount nor a missing value."""
    return not is_missing(text) and not is_amount(text)


def truth(text: str) -> float:
    """1 or 0 for the words that spell a boolean; otherwise NaN."""
    return TRUTHS.get(text.casefold(), nan)


def written(value: float) -> str:
    """The shortest text of a number, with no .0 after a whole one."""
    return repr(float(value)).removesuffix(".0")
