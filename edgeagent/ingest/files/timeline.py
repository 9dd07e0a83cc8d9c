"""Each row's time, as the file's clock showed it."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints
from edgeagent.ingest.files import clock, stamps
from edgeagent.ingest.files.clock import Walls
from edgeagent.ingest.files.filler import data_rows
from edgeagent.ingest.files.hints import Hints
from edgeagent.ingest.files.table import Column, Table
from edgeagent.ingest.files.time_columns import Moment, Side, moments_of, start_and_end, texts_of

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ZONE_HOURS = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "WET": 0, "WEST": 1}
_NOTHING = stamps.Stamp(None, None, None)


@dataclass(frozen=True)
class Timeline:
    table: Table  # only its rows of data
    walls: Walls
    ends: Walls | None
    whole_days: bool  # no time of day is given
    side: Side | None  # what the file says that `walls` mark
    timezone: str  # of the walls that have no offset
    site_timezone: str
    used: frozenset[int]  # the numbers of all columns that hold times
    facts: dict[str, str]


class _Cells(NamedTuple):
    """A column's stamps, row by row. An absent date is -1, and an absent number NaN."""

    date_texts: list[str]
    dates: Ints
    seconds: Floats
    offsets: Floats


def timeline_of(table: Table, timezone: str, hints: Hints) -> Timeline:
    moments = moments_of(table, hints.time_column)
    start, end = start_and_end(moments)
    zone, zone_fact = _zone(table, start, timezone, hints)
    fixed = stamps.offset_of(zone)
    zone = zone if fixed is None else "UTC"
    parsed = {c: _cells(table, c, zone) for moment in filter(None, [start, end]) for c in moment.columns}
    rows = data_rows(table, parsed[start.date][0].dates >= 0, start.date)
    reader = _Reader(table, rows, zone, parsed, hints.dates)
    walls, ends = reader.walls(start, 0), None
    if end or len(parsed[start.columns[-1]]) > 1:
        ends = reader.ends(start, end, walls)
    if not np.isnan(walls.offsets).any() and not start.numbered:
        zone_fact = "as each time says"
    for found in filter(None, [walls, ends]) if fixed is not None else ():
        found.offsets[np.isnan(found.offsets)] = fixed
    seconds = parsed[start.columns[-1]][0].seconds[rows]
    side = "start" if ends or reader.numbered else start.side or ("end" if (seconds >= DAY).any() else None)
    used = moments if not hints.time_column else [*moments, *_other_moments(table)]
    columns = f"{start}, to {end}" if end else str(start)
    return Timeline(
        table.take(rows),
        walls,
        ends,
        whole_days=not reader.numbered and not np.nan_to_num(seconds).any(),
        side=side,
        timezone=zone,
        site_timezone=timezone,
        used=frozenset(column.number for moment in used for column in moment.columns),
        facts={"time": ", ".join([columns, *reader.order_fact]), "zone": zone_fact},
    )


def _other_moments(table: Table) -> list[Moment]:
    try:
        return moments_of(table, None)
    except UserError:
        return []


def _zone(table: Table, start: Moment, timezone: str, hints: Hints) -> tuple[str, str]:
    """The zone of times without an offset, and how it is known."""
    if hints.file_timezone:
        return hints.file_timezone, f"{hints.file_timezone}, from --file-timezone"
    titles = (" ".join(row) for row in table.titles)
    # A title with a date in it tells when the file was made, by some server's clock.
    for text in (str(start), *(title for title in titles if not re.search(r"\d[-./]\d+[-./]\d", title))):
        named = re.search(r"\b[A-Z][a-z]+(/[A-Z]\w+){1,2}", text)
        if named and "Date" not in named[0] and named[0] in zoneinfo.available_timezones():
            return named[0], f"{named[0]}, as the file says"
        utc = re.search(
            r"(?i)(?:(?<![a-z])|(?-i:(?=U)))(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z/])", text
        )
        if utc and stamps.offset_of(utc[0]) is not None:
            return utc[0].upper(), f"{utc[0].upper()}, as the file says"
    return timezone, f"{timezone}, since the file names none (--file-timezone)"


def _cells(table: Table, column: Column, timezone: str) -> list[_Cells]:
    """The column's stamps, and if it holds ranges, their ends too."""
    parsed = [stamps.parse(text) for text in texts_of(column)]
    found = []
    for place in range(max(1, max(map(len, parsed)))):
        dates, seconds, zones = zip(
            *(one[place] if len(one) > place else _NOTHING for one in parsed), strict=True
        )
        date_codes = {text: code for code, text in enumerate(dict.fromkeys(filter(None, dates)))}
        offsets = {zone: _offset(zone, timezone) for zone in set(zones) if zone}
        if unknown := next((zone for zone, offset in offsets.items() if offset is None), None):
            row = np.argmax(column.codes == zones.index(unknown))
            raise table.fault(
                row, f'"{unknown}" is no offset of {timezone}. Give the zone with --file-timezone'
            )
        found.append(
            _Cells(
                list(date_codes),
                np.array([date_codes.get(text, -1) for text in dates])[column.codes],
                np.array(seconds, float)[column.codes],
                np.array([offsets.get(zone) for zone in zones], float)[column.codes],
            )
        )
    return found


def _offset(text: str, timezone: str) -> float | None:
    """Of "+02:00", or of an abbreviation. Most of those mean several things, so the zone must know them."""
    if (offset := stamps.offset_of(text)) is not None:
        return offset
    name = text.strip("()")
    seasons = [datetime(2024, month, 1, tzinfo=zoneinfo.ZoneInfo(timezone)) for month in (1, 7)]
    known = {day.tzname(): stamps.offset_of(day.strftime("%z")) for day in seasons}
    return _ZONE_HOURS[name] * HOUR if name in _ZONE_HOURS else known.get(name)


class _Reader:
    """Joins the dates and times of day of a table's data rows."""

    def __init__(
        self, table: Table, rows: Bools, timezone: str, parsed: dict[Column, list[_Cells]], order: str | None
    ) -> None:
        self.table, self.rows, self.timezone, self.parsed = table, np.flatnonzero(rows), timezone, parsed
        self.order = order
        self.order_fact: list[str] = []
        self.numbered = False

    def walls(self, moment: Moment, place: int) -> Walls:
        """The moment's first stamps, or with `place` 1 the ends of its ranges."""
        times = self.parsed[moment.columns[-1]][place]
        dates = times if (times.dates[self.rows] >= 0).any() else self.parsed[moment.date][0]
        self._require(dates.dates[self.rows] >= 0, moment.date, "is not a date")
        seconds, offsets = times.seconds[self.rows], times.offsets[self.rows]
        days = self._days(dates, moment.date, np.nan_to_num(seconds))
        if moment.clock and moment.numbered:
            counts = [float(text) if text.isdecimal() else np.nan for text in moment.clock.texts]
            return self._counted(days, np.array(counts)[moment.clock.codes[self.rows]], moment.clock)
        if moment.clock or place:
            self._require(
                ~np.isnan(seconds) | (moment.clock is None), moment.columns[-1], "is not a time of day"
            )
        seconds = np.nan_to_num(seconds)  # a spreadsheet leaves out the time at midnight
        lone = len(self.parsed) == len(moment.columns) and len(self.parsed[moment.columns[-1]]) == 1
        if lone and seconds.min() == HOUR and seconds.max() >= DAY and not (seconds % HOUR).any():
            return (
                self._counted(days, seconds / HOUR, moment.columns[-1])
                if np.isnan(offsets).all()
                else Walls(days * DAY + seconds, offsets)
            )
        self._require(seconds <= DAY, moment.columns[-1], "is not a time of day")
        return Walls(days * DAY + seconds, offsets)

    def ends(self, start: Moment, end: Moment | None, starts: Walls) -> Walls:
        found = self.walls(end, 0) if end else self.walls(start, 1)
        dateless = end.borrows_date if end else (self.parsed[start.columns[-1]][1].dates < 0).all()
        if dateless:  # an end up to an hour before its start is autumn's change, not midnight
            length = found.seconds - starts.seconds
            passed = (length < -HOUR) | ((length == 0) & (np.median(length) == 0))
            return Walls(found.seconds + DAY * passed, found.offsets)
        return found

    def _require(self, holds: Bools, column: Column, complaint: str) -> None:
        if not holds.all():
            row = self.rows[holds.argmin()]
            raise self.table.fault(row, f'"{column.text(row):.60}" in {column} {complaint}')

    def _days(self, cells: _Cells, column: Column, seconds: Floats) -> Floats:
        """Day numbers. The order of day and month is settled once, by the first column of dates."""
        readings: dict[str, Floats] = {}
        for order in [self.order] if self.order else stamps.ORDERS:
            numbers = np.array([stamps.day_of(text, order) for text in cells.date_texts], float)
            days = numbers[cells.dates[self.rows]]
            if not any(np.array_equal(days, other, equal_nan=True) for other in readings.values()):
                readings[order] = days
        valid = {order: days for order, days in readings.items() if not np.isnan(days).any()}
        if not valid:
            likeliest = min(readings.values(), key=lambda days: np.isnan(days).sum())
            years = f"{stamps.FIRST_YEAR} to {stamps.LAST_YEAR}"
            how = f" when read {_ORDER_NAMES[self.order]}" if self.order else ""
            self._require(~np.isnan(likeliest), column, f"is not a day of the years {years}{how}")
        order = _likeliest_order(valid, seconds, column.text(self.rows[0]))
        if order is None:
            example = self.rows[np.ptp(np.array(list(valid.values())), axis=0).argmax()]
            flags = " or ".join(f"--dates {order} ({_ORDER_NAMES[order]})" for order in valid)
            raise self.table.fault(example, f'"{column.text(example)}" could be several days. Pass {flags}')
        if len(readings) > 1:
            self.order, self.order_fact = order, [_ORDER_NAMES[order]]
        return valid[order]

    def _counted(self, days: Floats, counts: Floats, column: Column) -> Walls:
        """Slots that are numbered through the day, of which a day with a clock change has more or fewer."""
        self._require(~np.isnan(counts), column, "is not the number of an hour")
        self.numbered = True
        counts = counts - (counts.min() > 0)
        step = HOUR if counts.max() < 25 else HOUR / 2 if counts.max() < 50 else HOUR / 4
        midnight, next_midnight = (clock.first_instants((days + n) * DAY, self.timezone) for n in (0, 1))
        walls = Walls(days * DAY + counts * step, np.full(len(days), np.nan))
        for day in np.unique(days[next_midnight - midnight != DAY]):
            rows = np.flatnonzero(days == day)
            given, rank = np.unique(counts[rows], return_inverse=True)
            if len(given) * step == next_midnight[rows[0]] - midnight[rows[0]]:
                walls.seconds[rows], walls.offsets[rows] = midnight[rows] + rank * step, 0
        self._require((counts * step < DAY) | (walls.offsets == 0), column, "is past the end of its day")
        return walls


def _likeliest_order(valid: dict[str, Floats], seconds: Floats, example: str) -> str | None:
    """None if the file does not show which is meant."""
    if len(valid) == 1:
        return next(iter(valid))
    # Rows within the day that run on through midnight show which number counts the days.
    if np.ptp(seconds) > HOUR:
        runs = {order: np.count_nonzero(np.diff(np.unique(days)) == 1) for order, days in valid.items()}
        best, second = sorted(runs, key=lambda order: -runs[order])[:2]
        if runs[best] > 2 * runs[second]:
            return best
    dotted = re.search(r"\d\. ?\d\d?\. ?\d", example)  # nobody who writes dots puts the month first
    return "dmy" if dotted and "dmy" in valid else None
