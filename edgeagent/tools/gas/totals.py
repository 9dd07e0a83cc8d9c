"""Demand as totals of days, weeks, months or quarters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from edgeagent.core.calendar import Calendar, day_date, day_number
from edgeagent.core.errors import UserError
from edgeagent.core.series import HOUR, Floats, Ints, Series, as_indices
from edgeagent.forecast.days import DayGrid, day_types
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.methods.tables import mean_of_known
from edgeagent.forecast.weather import interpolate_short_gaps

Period = Literal["day", "week", "month", "quarter"]

SEASONS: dict[Period, int] = {"day": 7, "week": 52, "month": 12, "quarter": 4}
MONTHS: dict[Period, int] = {"month": 1, "quarter": 3}
LEAST_COVER = 0.8  # a period that is known for less than this is missing; the others are scaled up
_WEATHER_COVER = 0.75


@dataclass(frozen=True)
class Totals:
    """Consecutive periods; NaN is missing. `weather` has period means, and may run on past `amounts`."""

    period: Period
    first: date
    amounts: Floats
    weather: Mapping[str, Floats] = field(default_factory=dict)
    are_means: bool = False  # the rows were written as a rate, such as MW, and so stay means

    @classmethod
    def of_rows(cls, starts: Sequence[date], amounts: Floats, weather: Mapping[str, Floats]) -> Self:
        """Totals from rows in order that are one kind of period apart. Some rows may be left out."""
        period = _period_of(starts)
        empty = cls(period, starts[0].replace(day=1) if period in MONTHS else starts[0], np.zeros(0))
        places = [empty.index(start) for start in starts]

        def placed(values: Floats) -> Floats:
            spaced = np.full(places[-1] + 1, np.nan)
            spaced[places] = values
            return spaced

        return cls(
            period, empty.first, placed(amounts), {k: placed(v) for k, v in weather.items()}
        )._trimmed()

    @classmethod
    def of_slots(
        cls, demand: Series, weather: Mapping[str, Series], calendar: Calendar, start_minutes: int = 0
    ) -> Self:
        """The totals of local days, or of gas days. A rate per hour becomes an amount: kW gives kWh."""
        start = min(series.start for series in (demand, *weather.values()))
        end = max(series.end for series in (demand, *weather.values()))
        grid = DayGrid.covering(calendar, start, end, HOUR, start_minutes)
        seconds = np.diff([grid.start_of(row) for row in range(grid.count + 1)])
        known = np.isfinite(demand.values)
        rows = grid.cells(demand.slots.starts[known]) // grid.width
        counts = np.bincount(rows, None, grid.count)
        sums = np.bincount(rows, demand.values[known], grid.count)
        enough = counts * demand.step_seconds >= LEAST_COVER * seconds
        amounts = np.where(enough, sums / np.maximum(counts, 1) * seconds / HOUR, np.nan)
        means = {role: _day_means(grid, series) for role, series in weather.items()}
        return cls("day", day_date(grid.first_day), amounts, means)._trimmed()

    @property
    def season(self) -> int:
        return SEASONS[self.period]

    def start(self, index: int) -> date:
        if self.period not in MONTHS:
            return self.first + timedelta(days=index * (7 if self.period == "week" else 1))
        year, month = divmod(self.first.year * 12 + self.first.month - 1 + index * MONTHS[self.period], 12)
        return date(year, month + 1, 1)

    def index(self, day: date) -> int:
        """The period that holds a day. It may lie outside the amounts."""
        if self.period in MONTHS:
            return ((day.year - self.first.year) * 12 + day.month - self.first.month) // MONTHS[self.period]
        return (day - self.first).days // (7 if self.period == "week" else 1)

    def edges(self, count: int) -> Ints:
        """The day numbers on which the first `count` periods begin, and the one after them."""
        if self.period == "day":
            return day_number(self.first) + np.arange(count + 1, dtype=np.int64)
        return np.array([day_number(self.start(index)) for index in range(count + 1)])

    def by(self, period: Period) -> "Totals":
        """Gathered into longer periods. Weeks begin on Monday. One cut off at either end is left out."""
        if period == self.period:
            return self
        if (self.period, period) == ("month", "quarter"):
            return self._by_day().by(period)
        if self.period != "day":
            raise UserError(f"The rows are {self.period}s, which cannot be turned into {period}s.")
        first = self.first - timedelta(self.first.weekday() if period == "week" else self.first.day - 1)
        first = first.replace(month=first.month - (first.month - 1) % MONTHS.get(period, 1))
        frame = Totals(period, first, np.zeros(0))
        longest = max(map(len, (self.amounts, *self.weather.values())))
        edges = frame.edges(frame.index(self.start(longest - 1)) + 1) - day_number(self.first)

        def means(values: Floats) -> Floats:
            parts = (
                values[max(a, 0) : b] if a >= 0 and b <= len(values) else [np.nan] for a, b in pairwise(edges)
            )
            return np.array([_means(np.array([part]), LEAST_COVER)[0] for part in parts])

        weather = {role: means(values) for role, values in self.weather.items()}
        amounts = means(self.amounts) * (1 if self.are_means else np.diff(edges))
        return Totals(period, first, amounts, weather, self.are_means)._trimmed()

    def after(self, older: "Totals") -> "Totals":
        """These totals, preceded by the periods of `older` that come before them."""
        count = older.index(self.first) if len(self.amounts) else len(older.amounts)
        if count <= 0:
            return self

        def joined(early: Floats | None, late: Floats) -> Floats:
            padded = np.append([] if early is None else early, np.full(count, np.nan))
            return np.append(padded[:count], late)

        weather = {role: joined(older.weather.get(role), values) for role, values in self.weather.items()}
        return Totals(self.period, older.first, joined(older.amounts, self.amounts), weather)._trimmed()

    def past(self, count: int, horizon: int, calendar: Calendar) -> PeriodHistory:
        """What is known after `count` periods. The weather ahead is as forecast, where that is recorded."""
        weather = {
            role: np.append(values[:count], self.weather.get(f"{role}_forecast", values)[count:][:horizon])
            for role, values in self.weather.items()
        }
        types = day_types(calendar, self.edges(count + horizon)[:-1]) if self.period == "day" else None
        return PeriodHistory(self.amounts[:count].copy(), self.season, weather, types)

    def _by_day(self) -> "Totals":
        def spread(values: Floats) -> Floats:
            return np.repeat(values, as_indices(np.diff(self.edges(len(values)))))

        amounts = self.amounts / (1 if self.are_means else np.diff(self.edges(len(self.amounts))))
        weather = {role: spread(values) for role, values in self.weather.items()}
        return Totals("day", self.first, spread(amounts), weather, self.are_means)

    def _trimmed(self) -> Self:
        known = np.flatnonzero(np.isfinite(self.amounts))
        first, end = (int(known[0]), int(known[-1]) + 1) if len(known) else (0, 0)
        weather = {role: values[first:] for role, values in self.weather.items()}
        return replace(self, first=self.start(first), amounts=self.amounts[first:end], weather=weather)


def daily_means(weather: Series, calendar: Calendar) -> dict[date, float]:
    grid = DayGrid.covering(calendar, weather.start, weather.end, HOUR)
    means = zip(grid.days.tolist(), _day_means(grid, weather).tolist(), strict=True)
    return {day_date(day): mean for day, mean in means if np.isfinite(mean)}


def _day_means(grid: DayGrid, weather: Series) -> Floats:
    return _means(
        interpolate_short_gaps(grid.fold(weather).ravel(), 6).reshape(grid.count, -1), _WEATHER_COVER
    )


def _means(table: Floats, cover: float) -> Floats:
    return np.where(np.isfinite(table).mean(axis=1) >= cover, mean_of_known(table, axis=1), np.nan)


def _period_of(starts: Sequence[date]) -> Period:
    gaps = np.diff([day_number(start) for start in starts])
    if not len(gaps):
        raise UserError("One row is too few to tell whether the rows are days, weeks, months or quarters.")
    months = np.diff([start.year * 12 + start.month for start in starts])
    if gaps.min() == 1 and np.median(gaps) < 7:
        return "day"
    if gaps.min() == 7 and not (gaps % 7).any():
        return "week"
    if gaps.min() >= 28 and months.min() == 1:
        return "month"
    if months.min() == 3 and not (months % 3).any():
        return "quarter"
    odd = int(gaps.argmin())
    raise UserError(
        f"The rows must be days, weeks, months or quarters, but {starts[odd + 1]} follows {starts[odd]}."
    )
