"""Formats numbers, units and times for people to read."""

import math
from collections.abc import Iterable
from datetime import datetime

from edgeagent.core.calendar import Calendar, format_duration

_UNITS = {"degC": "°C", "m3/h": "m³/h", "m3": "m³", "W/m2": "W/m²", "/kWh": "per kWh"}
_MINUS, _UNKNOWN = "\N{MINUS SIGN}", "\N{EN DASH}"


def instant(text: str) -> int:
    """Unix seconds of a message's time."""
    return int(datetime.fromisoformat(text).timestamp())


def unit(stored: str) -> str:
    return _UNITS.get(stored, stored)


def number(value: float | None, decimals: int | None = None) -> str:
    """The number as text, or a dash if unknown. Without `decimals`, about three significant figures."""
    if value is None or not math.isfinite(value):
        return _UNKNOWN
    places = decimals
    if places is None:
        places = min(4, max(0, 2 - math.floor(math.log10(abs(value) or 1))))
    text = f"{round(value, places) + 0.0:,.{places}f}"
    if decimals is None and "." in text:
        text = text.rstrip("0").rstrip(".")
    return text.replace(",", "\N{NARROW NO-BREAK SPACE}").replace("-", _MINUS)


def format_number(value: float) -> str:
    """For a terminal: four significant digits or more, or "-" for NaN. No energy gets an exponent."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e13 else f"{value:.4g}"


def amount(value: float | None, stored_unit: str, decimals: int | None = None) -> str:
    text = number(value, decimals)
    return text if text == _UNKNOWN else f"{text}\N{NO-BREAK SPACE}{unit(stored_unit)}".strip()


def count(how_many: int, noun: str) -> str:
    return f"{how_many} {noun}{'' if how_many == 1 else 's'}"


def listed(things: Iterable[str]) -> str:
    *others, last = list(things) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def duration(seconds: float | None) -> str:
    return _UNKNOWN if seconds is None else format_duration(seconds).replace(" ", "\N{NO-BREAK SPACE}")


def when(calendar: Calendar, at: float, now: float) -> str:
    """The local time, with "tomorrow", the weekday or the date if it is not today."""
    days = (calendar.date_of(at) - calendar.date_of(now)).days
    local = calendar.local(at)
    day = {0: "", 1: "tomorrow "}.get(days, f"{local:%a} " if 1 < days < 7 else f"{local.day} {local:%b} ")
    return f"{day}{local:%H:%M}"
