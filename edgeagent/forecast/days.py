"""Converts a series to a matrix of local days by time of day, and back."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from edgeagent.core.calendar import Calendar, day_date, weekdays
from edgeagent.core.memo import memoised
from edgeagent.core.series import DAY, MINUTE, Floats, Ints, Series, Slots, as_indices

SUNDAY = 6
_CHUNK_SLOTS = 16384  # years of 5-minute slots are folded in pieces, to bound the memory


class DayType(IntEnum):
    MONDAY = 0
    MIDWEEK = 1
    FRIDAY = 2
    SATURDAY = 3
    SUNDAY = 4  # or a public holiday


def weekdays_with_holidays(calendar: Calendar, day_numbers: Ints) -> Ints:
    """0 for Monday to 6 for Sunday, with public holidays as Sundays."""
    return np.where(calendar.holidays(day_numbers), SUNDAY, weekdays(day_numbers))


def day_types(calendar: Calendar, day_numbers: Ints) -> Ints:
    """The `DayType` of each day."""
    by_weekday = np.array([DayType.MONDAY, *[DayType.MIDWEEK] * 3, *list(DayType)[2:]], np.intp)
    return by_weekday[weekdays_with_holidays(calendar, day_numbers)]


@memoised(16)
def quantile_before(
    earlier: Floats, days: int, least_days: int, probability: float, ranks_up: float
) -> Floats:
    """For each of these days and the next, a quantile of the `days` before it, moved up by `ranks_up`.

    It is NaN where fewer than `least_days` of those are known.
    """
    padded, rows = np.concatenate([np.full(days, np.nan), earlier]), np.arange(len(earlier) + 1)
    windows = padded.take(rows[:, None] + np.arange(days))
    windows.sort(axis=1)
    known = np.convolve(np.isfinite(padded), np.ones(days), "valid")
    ranks = np.maximum((known - 1) * probability + ranks_up, 0).astype(np.intp)
    return np.where(known >= least_days, windows[rows, ranks], np.nan)


@dataclass(frozen=True)
class DayGrid:
    """Rows are local days, and columns are steps of the local clock from `start_minutes` past midnight.

    Every row is equally wide. When the clock goes back, the repeated hour shares its cells; when it goes
    forward, the skipped hour's cells belong to no slot.
    """

    calendar: Calendar
    first_day: int  # days since 1970
    count: int
    step_seconds: int
    start_minutes: int = 0

    @classmethod
    def covering(
        cls, calendar: Calendar, start: int, end: int, step_seconds: int, start_minutes: int = 0
    ) -> Self:
        """The fewest days that hold all of [start, end), and at least one."""
        first, last = (
            (calendar.wall_second(at) - start_minutes * MINUTE) // DAY for at in (start, max(start, end - 1))
        )
        return cls(calendar, first, max(1, last - first + 1), step_seconds, start_minutes)

    @property
    def width(self) -> int:
        return DAY // self.step_seconds

    @property
    def days(self) -> Ints:
        """The day number of each row."""
        return self.first_day + np.arange(self.count, dtype=np.int64)

    @property
    def types(self) -> Ints:
        """The `DayType` of each row."""
        return day_types(self.calendar, self.days)

    def start_of(self, row: int) -> int:
        """The instant at which a row begins. The row may lie outside the grid."""
        return self.calendar.instant(day_date(self.first_day + row), self.start_minutes)

    def cells(self, instants: Ints) -> Ints:
        """Positions in the flattened matrix: `// width` is the row. They may lie outside the grid."""
        origin = self.first_day * DAY + self.start_minutes * MINUTE
        return as_indices((self.calendar.wall_seconds(instants) - origin) // self.step_seconds)

    def row_of(self, at: int) -> int:
        """The row that holds an instant. It may lie outside the grid."""
        return (self.calendar.wall_second(at) - self.start_minutes * MINUTE) // DAY - self.first_day

    def fold(self, series: Series) -> Floats:
        """The series as a matrix: the mean of its known slots in each cell, and NaN where there are none."""
        if series.step_seconds > self.step_seconds:
            series = series.at_step(self.step_seconds)
        part = series.between(self.start_of(0) - DAY, self.start_of(self.count) + DAY)
        size = self.count * self.width
        sums, counts = np.zeros(size), np.zeros(size)
        for first in range(0, len(part.values), _CHUNK_SLOTS):
            values = part.values[first : first + _CHUNK_SLOTS]
            cells = self.cells(
                Slots(part.start + first * part.step_seconds, part.step_seconds, len(values)).starts
            )
            use = (cells >= 0) & (cells < size) & np.isfinite(values)
            sums += np.bincount(cells := cells[use], values[use], size)
            counts += np.bincount(cells, minlength=size)
        means: Floats = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0)
        return means.reshape(self.count, self.width)

    def unfold(self, matrix: Floats, slots: Slots) -> Floats:
        """The matrix's value at each slot's start, and NaN outside the grid. Leading axes are kept."""
        cells = self.cells(slots.starts)
        flat = matrix.reshape(*matrix.shape[:-2], -1)
        return np.where((cells >= 0) & (cells < flat.shape[-1]), flat.take(cells, -1, mode="clip"), np.nan)
