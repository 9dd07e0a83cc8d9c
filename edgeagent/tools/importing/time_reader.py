"""Reads columns of dates and times of day into local times, and skips the rows that are not data."""

import re
from array import array
from collections import defaultdict
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints
from edgeagent.tools.importing import local_time, numbers, timestamps
from edgeagent.tools.importing.closing_rows import closing_rows
from edgeagent.tools.importing.labels import mentions
from edgeagent.tools.importing.local_time import LocalTimes, offset_in
from edgeagent.tools.importing.table import CellTable, Column
from edgeagent.tools.importing.time_columns import TimeColumns, texts_of
from edgeagent.tools.importing.values import is_numeric, values_of

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NOTHING = timestamps.Stamp(None, None, None)


class _ParsedStamps(NamedTuple):
    """A column's stamps, row by row. An absent date is -1, and an absent number NaN."""

    date_texts: list[str | None]
    dates: Ints
    seconds: Floats
    offsets: Floats


class LocalTimeReader:
    """Reads the time of each row of data.

    The order of day and month is settled once, by the first column of dates.
    """

    def __init__(
        self, table: CellTable, start: TimeColumns, end: TimeColumns | None, timezone: str, order: str | None
    ) -> None:
        self.order = order
        self.ends_days = False  # 24:00 has been seen
        self._table, self._start, self._end, self._timezone = table, start, end, timezone
        self._cells = {
            column: self._parsed(column) for column in (*start.columns, *(end.columns if end else ()))
        }
        dates, last = self._cells[start.date][0].dates, start.columns[-1]
        seconds = self._cells[last][0].seconds
        is_total = closing_rows(table, dates, seconds)
        if start.clock:  # a day's total under the day's date, with its name in place of a time
            is_total |= (dates >= 0) & np.isnan(seconds) & last.where(_names_total)
        _check_undated_rows(table.take(~is_total), dates[~is_total] >= 0, start.date.take(~is_total))
        self.is_data = (dates >= 0) & ~is_total
        self._rows = np.flatnonzero(self.is_data)
        self.has_only_dates = bool(np.isnan(self._cells[start.columns[-1]][0].seconds).all())

    def read(self) -> tuple[LocalTimes, LocalTimes | None]:
        """Each row's time, and its end if the file gives one."""
        start, end, last = self._start, self._end, self._start.columns[-1]
        days, seconds, offsets = self._parts(start, 0)
        if start.numbered:
            counts = np.array([float(text) if text.isdecimal() else np.nan for text in last.texts])
            return self._numbered_slots(days, counts[last.codes[self._rows]], last)
        if end or len(self._cells[last]) > 1:
            starts = LocalTimes(days * DAY + seconds, offsets)
            days, seconds, offsets = self._parts(end, 0) if end else self._parts(start, 1)
            ends = LocalTimes(days * DAY + seconds, offsets)
            if end.borrows_date if end else (self._cells[last][1].dates < 0).all():
                length = ends.seconds - starts.seconds  # up to an hour less is autumn's change, not midnight
                ends.seconds[(length < -HOUR) | ((length == 0) & (np.median(length) == 0))] += DAY
            return starts, ends
        if (
            seconds.min() == HOUR
            and seconds.max() >= DAY
            and not (seconds % HOUR).any()
            and np.isnan(offsets).all()
        ):
            return self._numbered_slots(days, seconds / HOUR, last)
        self._require(seconds <= DAY, last, "is not a time of day")
        self.ends_days = bool((seconds == DAY).any())
        return LocalTimes(days * DAY + seconds, offsets), None

    def _parsed(self, column: Column) -> list[_ParsedStamps]:
        """The column's stamps, and if it holds ranges, their ends too."""
        # Each distinct date, time of day and zone gets a code: a million stamps would fill the memory.
        dates: dict[str | None, int] = defaultdict(count().__next__)
        times: dict[tuple[float | None, str | None], int] = defaultdict(count().__next__)
        codes = array("i")
        has_ranges = False
        for text in texts_of(column):
            first, last, *_ = *timestamps.parse(text), _NOTHING, _NOTHING
            codes.extend((dates[first.date], times[first[1:]], dates[last.date], times[last[1:]]))
            has_ranges |= last is not _NOTHING
        stamps_per_cell = 2 if has_ranges else 1
        pairs = np.frombuffer(codes, np.int32).reshape(-1, 2, 2)[:, :stamps_per_cell][column.codes]
        offsets = {zone: zone and offset_in(zone, self._timezone) for zone in {zone for _, zone in times}}
        for (_, zone), code in times.items():
            if zone and offsets[zone] is None:
                complaint = f'"{zone}" is no offset of {self._timezone}. Give the zone with --file-timezone'
                raise self._table.error_at((pairs[:, :, 1] == code).any(axis=1).argmax(), complaint)
        seconds, ahead = np.array([(at, offsets[zone]) for at, zone in times], np.float64).T
        return [
            _ParsedStamps(
                list(dates), np.where(date == dates.get(None), -1, date), seconds[time], ahead[time]
            )
            for date, time in pairs.transpose(1, 2, 0)
        ]

    def _parts(self, time: TimeColumns, place: int) -> tuple[Floats, Floats, Floats]:
        """The day, seconds past midnight and UTC offset of each row. `place` 1 gives the ends of ranges."""
        rows, last = self._rows, time.columns[-1]
        times = self._cells[last][place]
        dates = times if (times.dates[rows] >= 0).any() else self._cells[time.date][0]
        self._require(dates.dates[rows] >= 0, time.date, "is not a date")
        if time.clock and not time.numbered:
            self._require(~np.isnan(times.seconds[rows]), last, "is not a time of day")
        seconds = np.nan_to_num(times.seconds[rows])  # a spreadsheet leaves out the time at midnight
        days = self._days(dates, time.date, seconds)
        return days, _with_late_midnights(days, seconds), times.offsets[rows]

    def _require(self, holds: Bools, column: Column, complaint: str) -> None:
        if not holds.all():
            row = self._rows[holds.argmin()]
            raise self._table.error_at(row, f'"{column.text(row):.60}" in {column} {complaint}')

    def _days(self, cells: _ParsedStamps, column: Column, seconds: Floats) -> Floats:
        """Each row's day number. Raises UserError if no order of day and month fits, or several do."""
        readings: dict[str, Floats] = {}
        for order in [self.order] if self.order else timestamps.ORDERS:
            numbers = np.array([text and timestamps.day_of(text, order) for text in cells.date_texts], float)
            days = numbers[cells.dates[self._rows]]
            if not any(np.array_equal(days, other, equal_nan=True) for other in readings.values()):
                readings[order] = days
        valid = {order: days for order, days in readings.items() if not np.isnan(days).any()}
        if not valid:
            likeliest = min(readings.values(), key=lambda days: np.isnan(days).sum())
            years = f"{timestamps.FIRST_YEAR} to {timestamps.LAST_YEAR}"
            how = f" when read {ORDER_NAMES[self.order]}" if self.order else ""
            self._require(~np.isnan(likeliest), column, f"is not a day of the years {years}{how}")
        best, *others = _likely_orders(valid, seconds, column.text(self._rows[0]))
        if others:
            row = self._rows[np.argmax(valid[best] != valid[others[0]])]
            flags = " or ".join(f"--dates {order} ({ORDER_NAMES[order]})" for order in (best, *others))
            raise self._table.error_at(row, f'"{column.text(row)}" could be several days. Pass {flags}')
        if len(readings) > 1:
            self.order = best
        return valid[best]

    def _numbered_slots(self, days: Floats, counts: Floats, column: Column) -> tuple[LocalTimes, LocalTimes]:
        """The starts and ends of slots that are numbered through the day.

        A day with a clock change has more or fewer of them.
        """
        self._require(counts <= 100, column, "is not the number of an hour")
        if counts.min() > 0:  # numbered from 1
            counts = counts - 1
        step = HOUR if counts.max() < 25 else HOUR / 2 if counts.max() < 50 else HOUR / 4
        midnight, next_midnight = (
            local_time.first_instants((days + n) * DAY, self._timezone) for n in (0, 1)
        )
        local = LocalTimes(days * DAY + counts * step, np.full(len(days), np.nan))
        for day in np.unique(days[next_midnight - midnight != DAY]):
            rows = np.flatnonzero(days == day)
            given, rank = np.unique(counts[rows], return_inverse=True)
            if len(given) * step == next_midnight[rows[0]] - midnight[rows[0]]:
                local.seconds[rows], local.offsets[rows] = midnight[rows] + rank * step, 0
        self._require((counts * step < DAY) | (local.offsets == 0), column, "is past the end of its day")
        return local, LocalTimes(local.seconds + step, local.offsets)


def _names_total(text: str) -> bool:
    return not text[:1].isdigit() and mentions(text, "total", "summary")


def _likely_orders(valid: dict[str, Floats], seconds: Floats, example: str) -> list[str]:
    """The likely orders of day, month and year: more than one if the file does not show which is meant."""
    runs = {order: np.count_nonzero(np.diff(np.unique(days)) == 1) for order, days in valid.items()}
    most = max(runs.values())
    # Rows within the day that run on through midnight show which number counts the days.
    # Daily rows do not: 01/01, 02/01 and 03/01 could be months.
    likely = [
        order for order in valid if 2 * runs[order] >= most or (order != "ymd" and np.ptp(seconds) <= HOUR)
    ]
    if "ymd" in likely and runs["ymd"] > max((runs[order] for order in valid if order != "ymd"), default=-1):
        return ["ymd"]
    likely = [order for order in likely if order != "ymd"]  # rare with two digits for the year
    dotted = re.search(r"\d\. ?\d\d?\. ?\d", example)  # nobody who writes dots puts the month first
    return ["dmy"] if dotted and "dmy" in likely else likely


def _with_late_midnights(days: Floats, seconds: Floats) -> Floats:
    """The seconds past midnight, with 00:00 read as 24:00 if it ends each day under that day's date."""
    local = days * DAY + seconds
    arrivals = np.flatnonzero((seconds[1:] == 0) & (np.diff(local) != 0))
    late = len(arrivals) and seconds[0] and (days[arrivals + 1] == days[arrivals]).all()
    return (
        np.where(seconds == 0, DAY, seconds) if late and (seconds[arrivals] >= DAY - HOUR).all() else seconds
    )


def _check_undated_rows(table: CellTable, dated: Bools, dates: Column) -> None:
    """Raise UserError unless each row without a date is a total, a note, or a repeated header or title.

    Skipping any other row could lose a reading unnoticed.
    """
    header = [column.name for column in table.columns]
    last = len(dated) - 1 - int(dated[::-1].argmax())
    in_titles = False  # going upwards from a repeated header, as in downloads that were joined
    faults = []
    for row in np.flatnonzero(~dated)[::-1].tolist():
        cells = table.row(row)
        is_header = [" ".join(cell.split()) for cell in cells] == header
        in_titles = is_header or (in_titles and bool(table.titles) and not dated[row + 1])
        is_known = in_titles or _is_total_or_note(cells, dates.text(row), after_data=row > last)
        at_edge = row > last or not dated[:row].any()
        if not (is_known or (at_edge and not dates.text(row)[:1].isdigit() and _adds_up(table, dated, row))):
            faults.append(row)
            if len(faults) > 1000:
                break
    if faults:
        row = faults[-1] if len(faults) <= 1000 else int(dated.argmin())
        found = (
            f'"{dates.text(row):.60}" in {dates} is not a date or time'
            if dates.text(row)
            else f"{dates} is empty"
        )
        raise table.error_at(row, f"{found}. Mend the line, or delete it")


def _adds_up(table: CellTable, dated: Bools, row: int) -> bool:
    """Whether a number in this row is the sum of its column, as in a row of totals with no name."""
    for column in table.columns:
        if numbers.split(column.text(row)) and is_numeric(column):
            with suppress(UserError):
                values = values_of(table, column, None, None)
                parts = np.nan_to_num(values[dated])
                if np.count_nonzero(parts) > 1 and np.isclose(values[row], parts.sum(), rtol=0.005):
                    return True
    return False


def _is_total_or_note(cells: list[str], date: str, after_data: bool) -> bool:
    filled = [cell for cell in cells if any(character.isalnum() for character in cell)]
    if not filled or filled[0].startswith("#") or all(map(numbers.is_missing, filled)):
        return True
    if date[:1].isdigit():
        return False
    if any(mentions(cell, "total", "summary") for cell in filled):
        return True
    return after_data and not any(map(numbers.split, filled))
