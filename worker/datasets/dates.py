"""Dates as people write them, and their parts as features: a trend, a month and a weekday.

A date is packed into one number, 10000·year + 100·month + day, with 0 for a part that it lacks.
Where the cell leaves open which number is the day, it is negative and has the two as written.
Its fraction holds two flags: that the year had two digits, and that points parted its numbers.
"""

import re
from functools import lru_cache
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from solvers.types import Floats

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_SPELLINGS = (
    "jan(?:uary?|vier|v)?|ene(?:ro)?",
    "feb(?:ruary?|rero)?|f[eé]v(?:rier|r)?",
    "m[aä]r(?:ch|zo?|s)?",
    "apr(?:il)?|a[vb]r(?:il)?",
    "mayo?|mai",
    "jun(?:e|io?)?|juin",
    "jul(?:y|io?)?|juil(?:let)?",
    "aug(?:ust)?|ao[uû]t|ago(?:sto)?",
    "sep(?:t|ti?emb(?:er|re))?",
    "o[ck]t(?:[ou]b(?:er|re))?",
    "nov(?:i?emb(?:er|re))?",
    "d[eéi][cz](?:i?emb(?:er|re))?",
)
_NAME = rf"(?P<name>{'|'.join(_SPELLINGS)})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:\.|st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)(?![\d:])"
_TIME = r"(?:$|,? \d\d?:)"
_FORMS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)\w*\.?,? )?{form}", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})([-/.]) ?(?P<month>\d\d?)\2 ?(?P<day>\d\d?)(?!\d)",
        rf"(?P<first>\d\d?)([-/.]) ?(?P<second>\d\d?)\2 ?{_YEAR}",
        r"(?P<year>\d{4})[-/M](?P<month>0[1-9]|1[0-2])$",
        r"(?P<year>(19|20)\d\d)[-/]\d\d$",  # a season
        r"(?P<month>\d\d?)/(?P<year>\d{4})$",
        r"(?P<year>\d{4})年(?:(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?)?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T\d",
        r"(?P<year>\d{4})[- ]?(?:Q(?P<quarter>[1-4])|W(?P<week>\d\d?))$",
        r"Q(?P<quarter>[1-4])[- /](?P<year>\d{4})$",
        rf"(?P<year>\d{{4}})[ -]{_NAME}(?:[ -](?P<day>\d\d?))?",
        rf"{_DAY}[ /-]?{_NAME}(?:,?[ /-]?{_YEAR}|{_TIME})",
        rf"{_NAME}[ /-]?{_DAY}(?:, ?|[ /-])(?:[\d:]{{8}} (?:\w+ )?)?{_YEAR}",
        rf"{_NAME}(?:[ /-]?(?=\d{{4}})|[/-]){_YEAR}",
        rf"{_NAME}[ /-]?{_DAY}{_TIME}",
    )
]
_SHORT_YEAR, _POINTS, FIRST_SHORT_YEAR = 0.25, 0.5, 1940
_CLOCK = re.compile(r"\d\d?:\d\d")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")


class Parts(NamedTuple):
    """Each is NaN where a date does not have it."""

    trend: Floats
    """In years."""
    month: Floats
    weekday: Floats
    """Both count from 0."""


def is_date(text: str) -> bool:
    """Or a time of day."""
    return bool(_CLOCK.match(text)) or not isnan(packed(text))


@lru_cache(1 << 16)
def packed(text: str) -> float:
    """NaN for what is no date."""
    found = next(filter(None, (form.match(text) for form in _FORMS)), None)
    if found is None:
        return nan
    given = {name: value for name, value in found.groupdict().items() if value}
    numbers = {name: int(value) for name, value in given.items() if name != "name"}
    year, month, day = (numbers.get(name, 0) for name in ("year", "month", "day"))
    flags = _SHORT_YEAR * (len(given.get("year", "")) == 2)
    if flags:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    if "first" in numbers:
        first, second = numbers["first"], numbers["second"]
        fits = 1 <= min(first, second) <= 12 and max(first, second) <= 31
        flags += _POINTS * (found[2] == ".")
        return -(10000 * year + 100 * first + second + flags) if fits else nan
    if "name" in given:
        month = 1 + [bool(re.fullmatch(one, given["name"], re.I)) for one in _SPELLINGS].index(True)
    elif "quarter" in numbers or "week" in numbers:
        month = (
            3 * numbers.get("quarter", 0) - 2
            if "quarter" in numbers
            else min(1 + numbers["week"] * 3 // 13, 12)
        )
    elif "month" in numbers and not month:
        return nan
    return 10000 * year + 100 * month + day + flags if month <= 12 and day <= 31 else nan


def are_serial_days(values: Floats) -> bool:
    """As a spreadsheet counts them, from 1990 to 2040."""
    return bool(((values >= 32874) & (values <= 51136) & (values % 1 == 0)).all())


def are_packed(values: Floats) -> bool:
    """As in 20240131."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    plausible = (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12)
    return bool((plausible & (day >= 1) & (day <= 31)).all())


def from_numbers(values: Floats) -> Floats:
    """Numbers that are packed already, or are a spreadsheet's days."""
    serial = (values > 1e4) & (values < 1e5)
    days = _SPREADSHEET_EPOCH + np.where(serial, values, 0).astype("timedelta64[D]")
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(int), 12)
    own = 10000 * (year + 1970) + 100 * (month + 1) + (days - months).astype(int) + 1
    return np.where(serial, own, np.where((values > 1.8e7) & (values < 2.2e7), values, nan))


def proves_day_first(dates: Floats) -> bool | None:
    """By days above 12. None if there are none to go by."""
    written = np.floor(-dates[dates < 0])
    firsts, seconds = int((written // 100 % 100 > 12).sum()), int((written % 100 > 12).sum())
    return None if firsts == seconds else firsts > seconds


def shows_day_first(dates: Floats) -> bool | None:
    """None if it is in doubt. With points, the day comes first unless the dates prove otherwise."""
    if (proved := proves_day_first(dates)) is not None or not (dates < 0).any():
        return bool(proved)
    return True if (-dates[dates < 0] % 1 >= _POINTS).all() else None


def has_short_years(dates: Floats) -> bool:
    return bool((np.abs(dates) % _POINTS == _SHORT_YEAR).any())


def parts(dates: Floats, day_first: bool) -> Parts:
    whole = np.abs(np.nan_to_num(dates)).astype(np.int64)
    year, month, day = whole // 10_000, whole // 100 % 100, whole % 100
    turned = (dates < 0) & np.where(day_first, day <= 12, month > 12)
    month, day = np.where(turned, day, month), np.where(turned, month, day)
    start = (12 * (year - 1970) + np.maximum(month - 1, 0)).astype("datetime64[M]")
    days = start.astype("datetime64[D]").astype(np.int64) + np.maximum(day - 1, 0)
    return Parts(
        np.where(year > 0, 1970 + days / 365.2425, nan),
        np.where((month > 0) & (month <= 12), month - 1, nan),
        np.where((year > 0) & (day > 0), (days + 3) % 7, nan),
    )
