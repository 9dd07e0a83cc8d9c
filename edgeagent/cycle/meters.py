"""What the page shows of one meter under a wildcard: its last days, and its forecast."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.records import Snapshot
from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.cycle.alarms import Hindcast, expected_demand
from edgeagent.cycle.demand import demand
from edgeagent.forecast.episodes import WINDOW_DAYS
from edgeagent.forecast.types import Forecast
from edgeagent.settings import Settings


class Curves:
    """Series on the same slots, kept in single precision, since each of hundreds of meters has them."""

    def __init__(self, slots: Slots, *values: Floats) -> None:
        self._slots, self._values = slots, np.array(values, np.float32)

    def __iter__(self) -> Iterator[Series]:
        return (
            Series(self._slots.start, self._slots.step_seconds, each.astype(float)) for each in self._values
        )


class MeterReport(NamedTuple):
    past: Curves  # by the hour: as measured, and as forecast a day ahead
    forecast: Curves  # the mean, p10 and p90


class DayOutlook(NamedTuple):
    total: float  # in kWh or m3
    peak: float  # the slot furthest from zero, so also one of backfeed
    peak_at: int


def meter_report(
    settings: Settings, snapshot: Snapshot, name: str, forecast: Forecast, hindcast: Hindcast
) -> MeterReport:
    records, slots = snapshot.records, Slots.before(snapshot.now, WINDOW_DAYS + 2, settings.site.step_seconds)
    measured = demand(settings, records, name, slots).at_step(HOUR)
    expected = expected_demand(settings, records, name, measured.slots, hindcast).mean
    return MeterReport(
        Curves(measured.slots, measured.values, expected),
        Curves(forecast.slots, forecast.mean, forecast.p10, forecast.p90),
    )


def tomorrow(mean: Series, calendar: Calendar, now: float, day_start_minutes: int) -> DayOutlook | None:
    """For the day, or gas day, that begins on tomorrow's date. None if the forecast ends before it does."""
    today = calendar.date_of(now)
    start, end = (calendar.instant(today, day_start_minutes + days * DAY // 60) for days in (1, 2))
    if mean.end < end:
        return None
    day = mean.between(start, end)
    peak = int(np.abs(day.values).argmax())
    total = float(day.values.sum()) * day.slots.step_hours
    return DayOutlook(total, float(day.values[peak]), day.start + peak * day.step_seconds)
