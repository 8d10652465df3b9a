"""Dates as people write them, and their parts as features: a trend, a month and a weekday.

A date is packed into one number, 10000·year + 100·month + day, with 0 for a part that it lacks.

A cell such as 01/02/2024 does not say which number is the day. Its packed date is negative, and
has the first number in the month's place and the second in the day's. `parts` puts them in order
once the whole column has been seen.

A cell such as 2010/11 may be a month or a season. It is packed as a month, and `as_seasons` takes
that away if the whole column shows seasons.

The fraction of a packed date holds the flags `_SEASON`, `_SHORT_YEAR` and `_POINTS`.
"""

import re
from functools import lru_cache
from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
"""The names of each month in English, French, German and Spanish, whole or shortened."""
_NAME = rf"(?P<name>{'|'.join(_SPELLINGS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:\.|st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)(?![\d:])"
_TIME = r"(?:$|,? \d\d?:)"
_FORMS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)\w*\.?,? )?{form}", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})([-/.]) ?(?P<month>\d\d?)\2 ?(?P<day>\d\d?)(?!\d)",  # 2024-01-31
        rf"(?P<first>\d\d?)([-/.]) ?(?P<second>\d\d?)\2 ?{_YEAR}",  # 31/01/2024, 1/31/24
        r"(?P<year>\d{4})[-/M](?P<month>0[1-9]|1[0-2])$",  # 2024-01
        r"(?P<year>(19|20)\d\d)[-/]\d\d$",  # a season, such as 2023/24
        r"(?P<month>\d\d?)/(?P<year>\d{4})$",  # 1/2024
        r"(?P<year>\d{4})年(?:(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?)?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T\d",  # 20240131T1200
        r"(?P<year>\d{4})[- ]?(?:Q(?P<quarter>[1-4])|W(?P<week>\d\d?))$",  # 2024Q1, 2024-W05
        r"Q(?P<quarter>[1-4])[- /](?P<year>\d{4})$",  # Q1 2024
        rf"(?P<year>\d{{4}})[ -]{_NAME}(?:[ -](?P<day>\d\d?))?",  # 2024 Jan 31
        rf"{_DAY}[ /-]?{_NAME}(?:,?[ /-]?{_YEAR}|{_TIME})",  # 31 Jan 2024, 31 Jan
        rf"{_NAME}[ /-]?{_DAY}(?:, ?|[ /-])(?:[\d:]{{8}} (?:\w+ )?)?{_YEAR}",  # Jan 31, 2024
        rf"{_NAME}(?:[ /-]?(?=\d{{4}})|[/-]){_YEAR}",  # Jan 2024, Jan-24
        rf"{_NAME}[ /-]?{_DAY}{_TIME}",  # Jan 31
    )
]
_CLOCK = re.compile(r"\d\d?:\d\d")
_TWO_YEARS = re.compile(r"(\d{4})[-/](\d\d)")

_SEASON = 0.125
"""The flag of a date that may be a year and the next, as 2010/11 may. It then has no other flag."""
_SHORT_YEAR = 0.25
"""The flag of a date whose year was written with two digits."""
_POINTS = 0.5
"""The flag of a date whose numbers were separated by points, as in 01.02.2024."""
FIRST_SHORT_YEAR = 1940
"""A year of two digits is taken to lie in the century from this one. It is a judgement between
dates of birth and dates in the future."""

_CLEARLY_MORE_EVEN = 10
"""A judgement. In the wrong order, the longest step of a monthly series is 354 times its shortest,
and that of a half-yearly one 60 times."""

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
"""A spreadsheet stores a date as its serial day: the count of days since this one."""
_NUMPY_EPOCH_YEAR = 1970
_NUMPY_EPOCH_WEEKDAY = WEEKDAYS.index("Thursday")
_DAYS_PER_YEAR = 365.2425
"""The mean in the Gregorian calendar."""

# The ranges in which a bare number may be a date are judgements. Wider ones would take more amounts
# for dates.
_FIRST_YEAR = 1800
_END_YEAR = 2200
FIRST_LIKELY_SERIAL_DAY = 32874
"""1 January 1990."""
_LAST_LIKELY_SERIAL_DAY = 51136
"""1 January 2040."""


class Parts(NamedTuple):
    """The parts of some dates. Each is NaN for a date that does not have it."""

    trend: Floats
    """The date in years, with a fraction."""
    month: Floats
    """0 is January."""
    weekday: Floats
    """0 is Monday."""


def is_date(text: str) -> bool:
    """Whether the text is a date or a time of day."""
    return bool(_CLOCK.match(text)) or not isnan(packed(text))


@lru_cache(1 << 16)
def packed(text: str) -> float:
    """The packed date that the text spells, or NaN if it is no date."""
    found = next(filter(None, (form.match(text) for form in _FORMS)), None)
    if found is None:
        return nan
    given = {name: value for name, value in found.groupdict().items() if value}

    year = int(given.get("year", 0))
    flags = 0.0
    if len(given.get("year", "")) == 2:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
        flags += _SHORT_YEAR
    years = _TWO_YEARS.fullmatch(text)
    if years and int(years[2]) == (year + 1) % 100:
        flags += _SEASON

    if "first" in given:  # Either of the two numbers may be the day.
        first, second = int(given["first"]), int(given["second"])
        if not 1 <= min(first, second) <= 12 or max(first, second) > 31:
            return nan
        separator = found[2]
        if separator == ".":
            flags += _POINTS
        return -(10000 * year + 100 * first + second + flags)

    month = _month(given)
    day = int(given.get("day", 0))
    if ("month" in given and month == 0) or month > 12 or day > 31:
        return nan
    return 10000 * year + 100 * month + day + flags


def _month(given: dict[str, str]) -> int:
    """The month, from 1, that the groups of a matched form give. It is 0 if they give none."""
    if "name" in given:
        matches = [bool(re.fullmatch(one, given["name"], re.IGNORECASE)) for one in _SPELLINGS]
        return 1 + matches.index(True)
    if "quarter" in given:
        return 1 + 3 * (int(given["quarter"]) - 1)
    if "week" in given:  # There are 13 weeks to 3 months.
        return min(1 + int(given["week"]) * 3 // 13, 12)
    return int(given.get("month", 0))


def are_serial_days(values: Floats) -> bool:
    """Whether all the numbers could be a spreadsheet's dates, from 1990 to 2040."""
    in_range = (values >= FIRST_LIKELY_SERIAL_DAY) & (values <= _LAST_LIKELY_SERIAL_DAY)
    return bool((in_range & (values % 1 == 0)).all())


def _unpacked(dates: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The years, months and days of positive packed dates that have no flags."""
    return dates // 10_000, dates // 100 % 100, dates % 100


def are_packed(values: Floats) -> bool:
    """Whether all the numbers could be dates that are written as 20240131 is."""
    year, month, day = _unpacked(values)
    is_year = (year >= _FIRST_YEAR) & (year < _END_YEAR)
    is_month = (month >= 1) & (month <= 12)
    is_day = (day >= 1) & (day <= 31)
    return bool((is_year & is_month & is_day).all())


def from_numbers(values: Floats) -> Floats:
    """Packed dates for the numbers that are serial days or are packed already. Others give NaN."""
    is_serial = (values > 1e4) & (values < 1e5)  # It has five digits.
    is_packed = (values > 10_000 * _FIRST_YEAR) & (values < 10_000 * _END_YEAR)

    days = _SPREADSHEET_EPOCH + np.where(is_serial, values, 0).astype("timedelta64[D]")
    months = days.astype("datetime64[M]")
    whole_years, whole_months = np.divmod(months.astype(int), 12)
    year = _NUMPY_EPOCH_YEAR + whole_years
    month = 1 + whole_months
    day = 1 + (days - months).astype(int)

    dates = np.where(is_packed, values, nan)
    return np.where(is_serial, 10000 * year + 100 * month + day, dates)


def proves_day_first(dates: Floats) -> bool | None:
    """Whether the day comes first, going by the numbers above 12, which cannot be months.

    The answer is None if there are as many of these in the first place as in the second.
    """
    _, first, second = _unpacked(np.floor(-dates[dates < 0]))
    days_first = int((first > 12).sum())
    days_second = int((second > 12).sum())
    if days_first == days_second:
        return None
    return days_first > days_second


def shows_day_first(dates: Floats) -> bool | None:
    """Whether the day comes first, by proof or by custom. The answer is None if it is in doubt."""
    proved = proves_day_first(dates)
    if proved is not None:
        return proved
    unordered = -dates[dates < 0]
    if not unordered.size:  # No date depends on the answer.
        return False
    if (unordered % 1 >= _POINTS).all():  # Those who write dates with points put the day first.
        return True
    return None


def is_regular_day_first(dates: Floats) -> bool | None:
    """Whether the dates are evenly spaced only if the day comes first, or only if it does not.

    Monthly dates that are read in the wrong order bunch up in one month of each year. The answer is
    None if neither order is clearly the more even.
    """
    distinct = np.unique(dates[np.isfinite(dates)])
    unevenness = {}
    for day_first in (False, True):
        steps = np.diff(np.unique(parts(distinct, day_first).trend))
        if len(steps) < 2:
            return None
        unevenness[day_first] = steps.max() / steps.min()
    for day_first in (False, True):
        if _CLEARLY_MORE_EVEN * unevenness[day_first] < unevenness[not day_first]:
            return day_first
    return None


def are_seasons(dates: Floats) -> bool:
    """Whether a column's dates such as 2010/11 are seasons, and not months.

    They are, unless more of its dates can only have a month, as 2010/12, than can only be a
    season, as 2012/13.
    """
    dates = np.abs(dates[np.isfinite(dates)])
    may_be_season = dates % 1 == _SEASON
    _, month, _ = _unpacked(np.floor(dates))
    only_seasons = (may_be_season & (month == 0)).sum()
    only_months = (~may_be_season & (month > 0)).sum()
    return bool(may_be_season.any() and only_seasons >= only_months)


def as_seasons(dates: Floats) -> Floats:
    """The dates, with each that may be a season reduced to its first year."""
    year, _, _ = _unpacked(dates)
    return np.where(dates % 1 == _SEASON, 10_000 * year, dates)


def has_short_years(dates: Floats) -> bool:
    return bool((np.abs(dates) % _POINTS == _SHORT_YEAR).any())


def parts(dates: Floats, day_first: bool) -> Parts:
    """Unpacks the dates. `day_first` decides those that could be read in either order."""
    year, month, day = _unpacked(np.abs(np.nan_to_num(dates)).astype(np.int64))
    # A number above 12 is the day, wherever it stands.
    first_is_day = day <= 12 if day_first else month > 12
    swapped = (dates < 0) & first_is_day
    month, day = np.where(swapped, day, month), np.where(swapped, month, day)

    months_since_epoch = 12 * (year - _NUMPY_EPOCH_YEAR) + np.maximum(month - 1, 0)
    start_of_month = months_since_epoch.astype("datetime64[M]").astype("datetime64[D]")
    days_since_epoch = start_of_month.astype(np.int64) + np.maximum(day - 1, 0)
    weekday = (days_since_epoch + _NUMPY_EPOCH_WEEKDAY) % 7
    return Parts(
        trend=np.where(year > 0, _NUMPY_EPOCH_YEAR + days_since_epoch / _DAYS_PER_YEAR, nan),
        month=np.where((month > 0) & (month <= 12), month - 1, nan),
        weekday=np.where((year > 0) & (day > 0), weekday, nan),
    )
