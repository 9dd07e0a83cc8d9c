"""Parses the date and time of day in one cell, in the many ways that they are written."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from edgeagent.core.calendar import day_number
from edgeagent.core.series import DAY, HOUR, MINUTE
from edgeagent.tools.importing.labels import month_of

ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1971, 2099  # 1970 is a device whose clock was not set

_WORD = r"[^\W\d_]{2,12}\.?"
_DATE = (
    r"\d{4}(?:[-/.] ?|年)\d\d?(?:[-/.] ?|月)\d\d?[.日]?"
    r"|\d\d?(?:[-/.] ?)\d\d?(?:[-/.] ?)(?:\d{4}|\d\d)\.?"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_WORD}[-/, ]{{0,2}}(?:de )?(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[-/ ]\d\d?(?:st|nd|rd|th)?(?:, ?|[-/ ])\d{{4}}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=[T _])"
)
_PERIOD = re.compile(rf"\d{{4}}[-/](?:W\d\d|\d\d)|\d\d?[-/](?:19|20)\d\d|{_WORD}[- ]\d{{4}}", re.IGNORECASE)
_QUARTER = re.compile(r"(?P<year>\d{4})[-/ ]?Q(?P<last>[1-4])|Q(?P<first>[1-4])[-/ ]?(?P<after>\d{4})", re.I)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?::|h|(?<=[ T]\d\d)\.|(?<=[ T]\d)\.|(?<=[T_]\d\d))(?P<minute>\d\d)"
    r"(?:[:.]?(?P<second>\d\d(?:[.,]\d{1,9})?))?|(?<=T\d\d)|(?= ?[ap]\.? ?m))"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?| ?(?:uhr|uur|h)\b)?"
)
_ZONE = r"(?:(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?(?: [A-Z]{3,4})?|\(?(?-i:[A-Z]{3,5}|Z|z)\)?)"
_STAMP = re.compile(
    rf"(?:(?:{_WORD},? )??(?P<date>{_DATE})(?!\d)(?:$|[T_]|,? (?:- |at |um |klo |kl\.? )?|[,-]))?"
    rf"(?:{_CLOCK} ?(?P<zone>{_ZONE})?(?:\[[\w/]+\])?)?",
    re.IGNORECASE,
)
_RANGE_MARK = re.compile(r" ?[-\u2013/] ?| (?:to|bis|tot|a|à|til) ")
_LONGEST = 90


class Stamp(NamedTuple):
    """A cell's date as written, its seconds past midnight and its zone as written. Each may be absent."""

    date: str | None
    seconds: float | None
    zone: str | None


def parse(text: str) -> tuple[Stamp, ...]:
    """One stamp, two for a range such as "00:00 - 00:15", or none."""
    if len(text) > _LONGEST:
        return ()
    # Most dates have ten characters, and both halves recur, so this finds them in the cache.
    if text[10:11] in ("T", " ") and _is_date(text[:10]) and (rest := _after_date(text[10:])):
        return (Stamp(text[:10], rest.seconds, rest.zone),)
    text = " ".join(text.replace("\u2212", "-").split())
    whole = _stamp(text)
    if whole and (whole.date or not (whole.zone or "").startswith("-")):  # "00:00-01:00" has no offset
        return (whole,)
    for mark in _RANGE_MARK.finditer(text):
        first, last = _stamp(text[: mark.start()]), _stamp(re.sub(r" ?\(.*\)$", "", text[mark.end() :]))
        if first and last:
            return first, last
    if found := _QUARTER.fullmatch(text):
        month = 3 * int(found["last"] or found["first"]) - 2
        text = f"{found['year'] or found['after']}-{month:02}"
    return (Stamp(text, None, None),) if _PERIOD.fullmatch(text) and day_of(text, "ymd") else ()


@lru_cache(maxsize=64)
def _is_date(text: str) -> bool:
    return _stamp(text) == (text, None, None)


@lru_cache(maxsize=4096)
def _after_date(text: str) -> Stamp | None:
    return _stamp("2000-01-01" + text)


def _stamp(text: str) -> Stamp | None:
    match = _STAMP.fullmatch(text)
    if not match or not (match["date"] or match["hour"]):
        return None
    if match["date"] and not _numbers(match["date"])[0]:
        return None
    if not match["hour"]:
        return Stamp(match["date"], None, None)
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    seconds = hour * HOUR + minute * MINUTE + second
    # 24:00 ends a day, and 25:00 the long day of autumn.
    valid = minute < 60 and second < 60 and (seconds <= DAY or seconds == DAY + HOUR)
    return Stamp(match["date"], seconds, match["zone"]) if valid else None


@lru_cache(maxsize=64)
def _numbers(text: str) -> tuple[tuple[int, ...], str | None]:
    """A date's numbers, and their order if the date shows it. No numbers if its month name is unknown."""
    digits = re.findall(r"\d+", text)
    numbers = [int(part) for part in digits]
    if len(digits[0]) == 8:
        return (numbers[0] // 10000, numbers[0] // 100 % 100, numbers[0] % 100), "ymd"
    year_first = len(digits[0]) == 4
    if name := re.search(r"[^\W\d_]{3,}", re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b", "", text)):
        month = month_of(name[0])
        if month is None:
            return (), None
        numbers.insert(1, month)
    if len(numbers) == 2:  # a month
        return ((*numbers, 1), "ymd") if year_first else ((1, *numbers), "dmy")
    return tuple(numbers), "ymd" if year_first else "dmy" if name else None


@lru_cache(maxsize=64)
def day_of(text: str, order: str) -> int | None:
    """A date's day number, read in this order unless it shows its own. None if there is no such day."""
    try:
        if week := re.fullmatch(r"(\d{4})[-/][Ww](\d\d)", text):
            day = date.fromisocalendar(int(week[1]), int(week[2]), 1)
        else:
            numbers, own_order = _numbers(text)
            part = dict(zip(own_order or order, numbers, strict=True))
            century = 0 if part["y"] > 99 else 2000 if part["y"] < 71 else 1900
            day = date(part["y"] + century, part["m"], part["d"])
    except ValueError:
        return None
    return day_number(day) if FIRST_YEAR <= day.year <= LAST_YEAR else None


def offset_of(text: str) -> int | None:
    """Seconds ahead of UTC for "Z", "UTC", "+02:00", "GMT-5" and the like."""
    if text.upper().strip("()") in ("Z", "UTC", "GMT"):
        return 0
    match = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?(?: [A-Z]+)?", text.upper())
    if not match or int(match[2]) > 14:
        return None
    return (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) * (-1 if match[1] == "-" else 1)


# Times that are written as one number.
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?")
_EPOCH = re.compile(r"[1-3]\d{9}(?:[.,]\d{1,9}|\d{3}(?:\.0+)?|\d{6}|\d{9})?")
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d{1,15})?(?:e0)?")
_SERIAL_OF_EPOCH = 25569  # spreadsheets count days from 30 December 1899


def is_numeric_stamp(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_COMPACT, _EPOCH, _SERIAL))


def is_compact_date(text: str) -> bool:
    """Whether it has the form YYYYMMDD."""
    return len(text) == 8 and bool(_COMPACT.fullmatch(text))


def from_numbers(texts: list[str]) -> list[str]:
    """Unix times, spreadsheet day counts and runs of digits, written out. Other text is left as it is."""
    # Ten digits such as 2024010112 fit two forms, so the whole column decides.
    compact = all(_COMPACT.fullmatch(text) for text in texts if _EPOCH.fullmatch(text))
    return [_written_out(text, compact) for text in texts]


def _written_out(text: str, compact: bool) -> str:
    if compact and (match := _COMPACT.fullmatch(text)):
        day = f"{text[:4]}-{text[4:6]}-{text[6:8]}"
        return f"{day}T{match[2]}:{match[3] or '00'}:{match[4] or '00'}" if match[2] else day
    if _EPOCH.fullmatch(text):
        fraction = re.sub(r"\D", "", text[10:])[:6] or "0"
        return f"{_iso(int(text[:10]))}.{fraction}Z"
    if _SERIAL.fullmatch(text):
        return _iso(round((float(text.replace(",", ".")) - _SERIAL_OF_EPOCH) * DAY))
    return text


def _iso(seconds: int) -> str:
    day = date.fromordinal(date(1970, 1, 1).toordinal() + seconds // DAY)
    return f"{day}T{seconds % DAY // HOUR:02}:{seconds % HOUR // MINUTE:02}:{seconds % MINUTE:02}"
