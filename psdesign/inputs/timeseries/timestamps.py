"""Dates, clock times, ranges and time zones in one cell.

Dates are taken apart here because general parsers swap day and month cell by cell, in silence,
and know neither 24:00 nor month names outside English.
"""

import datetime
import re
import zoneinfo
from functools import lru_cache
from typing import NamedTuple

from psdesign.inputs.text import fold
from psdesign.units import DAY_S, HOUR_S

# Each month's name begins in one of these ways in English, Spanish, Portuguese, French, German or
# Italian.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|maer|mrz", "apr|abr|avr", "may|mai|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|aou", "sep|set", "oct|out|okt|ott", "nov", "dec|dic|dez",
)  # fmt: skip
_WEEKDAY = (
    r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|lunes|martes|miercoles|jueves|viernes|sabado|domingo"
    r"|(?:segunda|terca|quarta|quinta|sexta)(?:-feira)?"
    r"|(?:lun|mar|mercre|jeu|vendre|same|lune|marte|mercole|giove|vener)di|dimanche|sabato|domenica"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so"
    r"|lun|mar|mie|jue|vie|sab|dom|seg|ter|qua|qui|sex|mer|jeu|ven|sam|dim|gio)\.?"
)
_FIXED_ZONES_H = {
    "UTC": 0, "GMT": 0, "BST": 1, "WEST": 1, "CEST": 2, "MESZ": 2, "EEST": 3, "EST": -5, "EDT": -4,
    "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13, "BRT": -3, "JST": 9,
}  # fmt: skip
# Markets use these names for the local clock, in summer as in winter.
_LOCAL_ZONES = {
    "CET": "Europe/Paris", "MEZ": "Europe/Paris", "WET": "Europe/Lisbon", "EET": "Europe/Athens",
    "EPT": "America/New_York", "CPT": "America/Chicago", "PPT": "America/Los_Angeles",
}  # fmt: skip
_OFFSET = r"[-+](?:0?\d|1[0-4])(?::?[0-5]\d)?"
_ZONE_NAME = "|".join([*_FIXED_ZONES_H, *_LOCAL_ZONES]).lower()
_ZONE = rf"z|(?:utc|gmt)? ?{_OFFSET}|{_ZONE_NAME}"
_TIME = (
    r"(?P<hour>\d{1,2})[ab*]?(?:[:.h](?P<minute>\d\d)?)?(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h|hs|hrs?|[ab*])?"
)
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|(?:19|20)\d{6}"
    r"|\d\d?\.?[-/ ]?(?:de )?[a-z]{3,10}\.?[-/ ]?(?:de )?(?:\d{4}|\d\d)"
    r"|[a-z]{3,10}\.? \d\d?,? \d{4}"
)
# A date without a year is skipped, so its table is read as undated days.
_YEARLESS_DATE = r"(?:\d\d?[/.]\d\d?\.?|\d\d?[- ][a-z]{3}|[a-z]{3} \d\d?),? (?=\d\d?:)"
_TIMESTAMP = re.compile(
    rf"'?(?:{_WEEKDAY},? )??(?:(?P<date>{_DATE})(?:$|t|,? |[_:])|{_YEARLESS_DATE})?"
    rf"(?:{_TIME}(?: ?\(?(?P<zone>{_ZONE})\)?)?)?",
    re.ASCII,
)
_RANGE_SEPARATOR = re.compile(r"[-–—−/~]|to|\b(?:bis|a|as|al|alle|ate|hasta|until)\b")
_MAX_CELL_LENGTH = 90  # two timestamps with their zones


class Timestamp(NamedTuple):
    """A date, a time of day, or both. A date such as 01/02/2024 has two readings."""

    seconds: int | None  # after midnight, to the nearest minute; 24:00 is a whole day
    day_first: datetime.date | None = None
    month_first: datetime.date | None = None
    zone: str = ""  # as `zone_in` gives it

    @property
    def date(self) -> datetime.date | None:
        """The date read day first, or else month first; None where there is none."""
        return self.day_first or self.month_first


@lru_cache(maxsize=4096)
def parse_timestamp(text: str) -> Timestamp | None:
    """The date or time in a cell, or None. A bare number up to 24 is an hour.

    >>> parse_timestamp("7 pm").seconds, parse_timestamp("2024-01-10T00:30:00+01:00")[::3]
    (68400, (1800, 'UTC+01:00'))
    """
    match = len(text) < _MAX_CELL_LENGTH and _TIMESTAMP.fullmatch(fold(text).strip())
    if not match or not (match["date"] or match["hour"]):
        return None
    if not match["date"] and (match["zone"] or "").strip().startswith("-"):
        return None  # 06:00-08:00 is a range
    seconds = _time_of_day_s(match) if match["hour"] else None
    dates = _parse_date(match["date"]) if match["date"] else (None, None)
    if (match["hour"] and seconds is None) or (match["date"] and not any(dates)):
        return None
    return Timestamp(seconds, *dates, _zone_name(match["zone"] or ""))


def _time_of_day_s(match: re.Match[str]) -> int | None:
    """The matched time of day in seconds, to the nearest minute; None if it is no valid time."""
    hours, minutes = int(match["hour"]), int(match["minute"] or 0)
    if minutes > 59 or (match["half"] and hours > 12) or (match["second"] and not match["minute"]):
        return None
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] == "p" else 0)
    minutes += round(float((match["second"] or "0").replace(",", ".")) / 60)
    seconds = hours * HOUR_S + minutes * 60
    return seconds if seconds <= DAY_S else None


@lru_cache(maxsize=4096)
def _parse_date(text: str) -> tuple[datetime.date | None, datetime.date | None]:
    """The date read day first and month first. They are equal where its form leaves no doubt."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[a-z]{3,}", text):
        month = next((i for i, m in enumerate(_MONTHS, 1) if re.match(m, name[0])), 0)
        date = make_date(int(numbers[-1]), month, int(numbers[0])) if len(numbers) == 2 else None
        return date, date
    if len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return make_date(first, second, third), make_date(first, second, third)
    day_first = make_date(third, second, first)
    if "." in text and day_first:  # the countries that write dates with points put the day first
        return day_first, day_first
    return day_first, make_date(third, first, second)


def make_date(year: int, month: int, day: int) -> datetime.date | None:
    """The date, or None where there is no such date. A year of two digits is in this century."""
    try:
        return datetime.date(year + 2000 if year < 100 else year, month, day)
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=4096)
def parse_range(text: str) -> tuple[Timestamp, Timestamp] | None:
    """The start and end in a cell such as '06:00-08:00', with or without dates; or None."""
    plain = re.sub(r"^(from|von|de|das|dalle|desde) ", "", fold(text[:_MAX_CELL_LENGTH]).strip())
    marks = sorted(
        _RANGE_SEPARATOR.finditer(plain), key=lambda m: plain[m.end() : m.end() + 1] != " "
    )
    for mark in marks:  # one with a space after it first, as a bare hyphen may begin an offset
        start, end = parse_timestamp(plain[: mark.start()]), parse_timestamp(plain[mark.end() :])
        if start and end and start.seconds is not None and end.seconds is not None:
            return start, end
    return None


def parse_band(text: str) -> tuple[int, int] | None:
    """The start and end of a band of clock time, in seconds after midnight.

    >>> parse_band("22:00–06:00")
    (79200, 21600)
    """
    band = parse_range(text)
    if not band or any(stamp.date or stamp.zone for stamp in band):
        return None
    return band[0].seconds or 0, band[1].seconds or 0


def is_weekday(text: str) -> bool:
    return re.fullmatch(_WEEKDAY, fold(text)) is not None


def is_zone(text: str) -> bool:
    return zone_in(text) != "" and len(text.split()) == 1


def zone_in(text: str) -> str:
    """The time zone that a header, a title or a cell names; empty where it names none.

    >>> zone_in("MTU (CET/CEST)"), zone_in("datetime_utc"), zone_in("Time (GMT+1)")
    ('CET', 'UTC', 'UTC+01:00')
    """
    if region := re.search(r"\b(Africa|America|Asia|Australia|Europe|Pacific)/\w+", text):
        return region[0] if region[0] in zoneinfo.available_timezones() else ""
    capitals = _ZONE_NAME.upper().replace("WEST|", "")  # a price zone, more often
    match = re.search(
        rf"(?i:(?:utc|gmt) ?{_OFFSET})(?!\d)|^[-+](?:0\d|1[0-4]):[0-5]\d$"
        rf"|(?<![A-Z])(?:{capitals})(?![A-Za-z])|(?i:(?<![a-z])(?:utc|gmt|ept|cet)(?![a-z]))",
        text,
    )
    return _zone_name(match[0].lower()) if match else ""


def _zone_name(text: str) -> str:
    """A lower-case zone or offset in its standard form, such as CET or UTC+01:00."""
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", text):
        digits = re.sub(r"\D", "", offset[0])
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        return f"UTC{offset[1]}{hours:02d}:{minutes:02d}" if hours or minutes else "UTC"
    return "UTC" if text == "z" else text.upper()


@lru_cache(maxsize=64)
def time_zone(name: str) -> datetime.tzinfo:
    """The zone of a name that `zone_in` gives."""
    if name in _FIXED_ZONES_H:
        return datetime.timezone(datetime.timedelta(hours=_FIXED_ZONES_H[name]))
    if offset := re.fullmatch(r"UTC([-+])(\d\d):(\d\d)", name):
        size = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return datetime.timezone(size if offset[1] == "+" else -size)
    return zoneinfo.ZoneInfo(_LOCAL_ZONES.get(name, name))
