"""Long series cut down to what a chart can show: whole days, or a few days in detail."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, Floats, Slots
from edgeagent.display.charts import edges

DETAIL_DAYS = 7


class ChartDays:
    """Groups a run of slots by local day. The mean of a day with no known value is NaN."""

    def __init__(self, calendar: Calendar, slots: Slots) -> None:
        numbers = calendar.wall_seconds(slots.starts) // DAY
        self._firsts = np.unique(numbers, return_index=True)[1]
        self._bounds = np.append(self._firsts, slots.count)
        self._slots = slots
        self.count = len(self._firsts)
        self.edges: Floats = edges(slots)[self._bounds]

    def means(self, values: Floats) -> Floats:
        known = np.add.reduceat(np.isfinite(values).astype(float), self._firsts)
        return self.sums(values) / np.where(known > 0, known, np.nan)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(np.nan_to_num(values), self._firsts)

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        return np.fmin.reduceat(values, self._firsts), np.fmax.reduceat(values, self._firsts)

    def part(self, first_day: int, end_day: int) -> tuple[slice, Floats]:
        """The slots of these days, clipped to the days that there are, and the slots' edges."""
        first, end = self._bounds[np.clip([first_day, end_day], 0, self.count)]
        return slice(first, end), edges(self._slots)[first : end + 1]

    def last(self) -> tuple[slice, Floats]:
        return self.part(self.count - DETAIL_DAYS, self.count)


def midnights(calendar: Calendar, days: Iterable[date]) -> Floats:
    return np.array([calendar.instant(day) for day in days], float)


def dates(calendar: Calendar, start: float, end: float) -> str:
    return f"{calendar.date_of(start)} to {calendar.date_of(end - 1)}"
