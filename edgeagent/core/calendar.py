"""The site's local clock and public holidays."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from edgeagent.core.series import DAY, HOUR, MINUTE, Bools, Ints

EPOCH = date(1970, 1, 1)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_BLOCK_SECONDS = 512 * DAY


@dataclass(frozen=True)
class Calendar:
    """A time zone, and optionally a country such as "NL" or "DE-BY" for its public holidays."""

    timezone: str
    country: str | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def local(self, at: float) -> datetime:
        return datetime.fromtimestamp(at, self.zone)

    def iso(self, at: float) -> str:
        """ISO 8601 to the second, with the local offset."""
        return self.local(at).isoformat(timespec="seconds")

    def weekday_time(self, at: float) -> str:
        """A local time within the week, for people: "Mon 18:30"."""
        return f"{self.local(at):%a %H:%M}"

    def date_of(self, at: float) -> date:
        return self.local(at).date()

    def instant(self, day: date, minutes: int = 0) -> int:
        """The instant when the local clock shows `minutes` past that day's midnight; 1440 is the next one.

        A time that occurs twice gives its first occurrence. A skipped time moves later by the clock's jump.
        """
        return _instant(self.timezone, day, minutes)

    def next_time(self, minutes: int, after: float) -> int:
        """The first instant after this one at which the local clock shows `minutes` past midnight."""
        today = self.date_of(after)
        return next(at for days in range(3) if (at := self.instant(today + timedelta(days), minutes)) > after)

    def wall_seconds(self, instants: Ints) -> Ints:
        """Local clock readings as seconds since 1970: `// DAY` numbers the day, `% DAY` is the time."""
        if not len(instants):
            return instants
        blocks = range(int(instants.min()) // _BLOCK_SECONDS, int(instants.max()) // _BLOCK_SECONDS + 1)
        changes, offsets = _offsets_in(self.timezone, blocks)
        return instants + offsets.take(changes.searchsorted(instants, side="right") - 1)

    def wall_second(self, at: int) -> int:
        """As `wall_seconds`, for one instant."""
        return int(at) + (self.local(at).utcoffset() or timedelta()) // timedelta(seconds=1)

    def hour_step_seconds(self, at: float) -> int:
        """The longest slot that never straddles a local hour at about this time: an hour, in most zones."""
        block = int(at) // _BLOCK_SECONDS
        return math.gcd(HOUR, *_offsets_in(self.timezone, range(block - 1, block + 1))[1].tolist())

    def is_holiday(self, day: date) -> bool:
        return self.country is not None and day_number(day) in _holidays(self.country, day.year)

    def holidays(self, day_numbers: Ints) -> Bools:
        """Which of these local days are public holidays."""
        if self.country is None or not len(day_numbers):
            return np.zeros(len(day_numbers), bool)
        years = range(day_date(day_numbers.min()).year, day_date(day_numbers.max()).year + 1)
        holiday_numbers = {day for year in years for day in _holidays(self.country, year)}
        return np.isin(day_numbers, np.array(list(holiday_numbers), np.int64), kind="table")


def clock_minutes(value: object) -> int:
    """Minutes past midnight, from a time or a text such as "07:30". Raises ValueError."""
    if isinstance(value, time):
        return value.hour * 60 + value.minute
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::00)?", value.strip()) if isinstance(value, str) else None
    if not match or (minutes := int(match[1]) * 60 + int(match[2])) > 1440:
        raise ValueError('must be a time of day from "00:00" to "24:00"')
    return minutes


def day_number(day: date) -> int:
    """Days since 1970-01-01."""
    return (day - EPOCH).days


def day_date(number: int | np.integer) -> date:
    return EPOCH + timedelta(days=int(number))


def weekdays(day_numbers: Ints) -> Ints:
    """0 for Monday to 6 for Sunday."""
    return (day_numbers + EPOCH.weekday()) % 7


@lru_cache(maxsize=32)
def _instant(timezone: str, day: date, minutes: int) -> int:
    return int((datetime.combine(day, time(), ZoneInfo(timezone)) + timedelta(minutes=minutes)).timestamp())


@lru_cache(maxsize=32)
def _offsets_in(timezone: str, blocks: range) -> tuple[Ints, Ints]:
    changes, offsets = np.array([each for block in blocks for each in _offsets(timezone, block)], np.int64).T
    return changes.copy(), offsets.copy()


@lru_cache(maxsize=256)
def _offsets(timezone: str, block: int) -> list[tuple[int, int]]:
    """(instant, UTC offset from then on) at the start of a block of time and at each change in it."""
    zone = ZoneInfo(timezone)

    def offset(at: int) -> int:
        return round(datetime.fromtimestamp(at, zone).replace(tzinfo=UTC).timestamp()) - at

    start = block * _BLOCK_SECONDS
    found = [(start, offset(start))]
    for day in range(start, start + _BLOCK_SECONDS, DAY):
        if offset(day + DAY) != found[-1][1]:
            change = next(at for at in range(day, day + DAY + 1, 900) if offset(at) != found[-1][1])
            found.append((change, offset(change)))
    return found


@lru_cache(maxsize=256)
def _holidays(country: str, year: int) -> frozenset[int]:
    import holidays

    code, _, region = country.partition("-")
    return frozenset(map(day_number, holidays.country_holidays(code, subdiv=region or None, years=year)))


def format_duration(seconds: float) -> str:
    """A rounded duration for a message, such as "90 s" or "3 days"."""
    for unit_seconds, name in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")):
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {name}"
    return f"{max(0, seconds):.0f} s"
